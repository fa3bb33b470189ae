"""Threads, forks and spawns."""

import multiprocessing
import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest

import energy_gym
from energy_gym.support.machine import thread_count
from support import make_vec


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_worker_solves_on_one_thread_after_its_parent_used_several(method):
    script = f"""
import multiprocessing, energy_gym
from functools import partial
from energy_gym.support.machine import thread_count
solve = partial(energy_gym.solve, "HourAheadBidding-F1", cache=False)
value = solve().value
with multiprocessing.get_context("{method}").Pool(1) as pool:
    print(pool.apply(thread_count), pool.apply(solve).value == value)
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200).stdout
        == "1 True\n"
    )


def test_the_number_of_threads_changes_no_result_and_none_is_left(monkeypatch):
    results, before = [], threading.active_count()
    for count in (1, 3):
        monkeypatch.setenv("ENERGY_GYM_THREADS", str(count))
        assert thread_count() == count
        solutions = (
            energy_gym.solve("HourAheadBidding-F1", cache=False),
            energy_gym.solve("HSMMStorage-H01", steps=6, cache=False),
        )
        results.append([solution.as_dict() for solution in solutions])
    assert results[0] == results[1]
    assert threading.active_count() == before


def test_envs_in_spawned_processes_match_the_native_ones():
    keywords = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    apart, native = (
        gym.make_vec("energy_gym:EnergyGym/WindStorage-P02-v0", 2, **keywords),
        make_vec("WindStorage-P02", 2),
    )
    try:
        assert np.array_equal(apart.reset(seed=0)[0], native.reset(seed=0)[0])
        assert np.array_equal(apart.step([0, 20])[1], native.step([0, 20])[1])
        assert energy_gym.solve(apart).value == energy_gym.solve(native).value
    finally:
        apart.close()
