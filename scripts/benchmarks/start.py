"""The wait in a new process."""

import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.envs import FAMILIES
from benchmarks.timing import Row, in_new_process, medians, seconds

FIRST_STEP = """
import os, gymnasium as gym, energy_gym
env = gym.make("EnergyGym/{}-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
os._exit(0)  # Shutting the interpreter down is no part of the wait.
"""


def starting() -> Iterator[Row]:
    ours, theirs = medians(
        [partial(in_new_process, f"import {name}") for name in ("energy_gym", "gymnasium")], 15
    )
    yield (
        "import energy_gym",
        "import gymnasium",
        f"{ours:.3f} s",
        f"{theirs:.3f} s",
        f"{ours / theirs:.2f}× the time",
    )
    with tempfile.TemporaryDirectory() as folder:
        works = [
            partial(in_new_process, FIRST_STEP.format(name), NUMBA_CACHE_DIR=f"{folder}/{name}")
            for name in FAMILIES
        ]
        times = {"compiling": [seconds(work) for work in works], "kernels cached": medians(works, 3)}
    for label, each in times.items():
        slowest = FAMILIES[each.index(max(each))]
        yield (
            f"New process to one step, {label}; slowest is {slowest}",
            "",
            f"{min(each):.2f} to {max(each):.2f} s",
            "",
            "",
        )
