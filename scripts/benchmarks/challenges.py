"""Making and solving each challenge, beside a backward pass in plain NumPy over the same tables."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import energy_gym
from benchmarks.timing import Row, in_new_process, medians
from energy_gym.problems import base
from energy_gym.problems.catalogue import INSTANCES, env_id, family_of, make_problem


def plain_backward_pass(problem: Any) -> float:
    """The optimum of a challenge. Each period takes whole arrays over (cell, states..., choices..., level, move).

    It is given the problem's tables, and finds the optimum alone. It leaves out what no challenge needs: more than one
    chain, and next states that are fractions.
    """
    (chain,) = problem.chains.values()
    states = list((problem.states or {}).values())
    choices = len(problem.choices or {})
    axes = 3 + len(states) + choices
    moves = np.arange(problem.moves[0], problem.moves[-1] + 1)
    cell = np.arange(chain.cells).reshape(-1, *[1] * (axes - 1))
    level = np.arange(problem.levels).reshape(*[1] * (axes - 2), -1, 1)
    fitting = np.clip(np.array(problem.moves), -level, problem.top_level - level)
    made = None if problem.allowed is None else problem._grid.moves_carried_out(problem.allowed.array)
    decisions = (*range(axes - 2 - choices, axes - 2), axes - 1)
    shape = chain.cells, *(state.size for state in states), problem.levels

    def look_up(table: Any, period: int, move: Any) -> Any:
        now = table[period % len(table)]
        return now if now.shape[-1] == 1 else np.take_along_axis(now, move - moves[0], axis=-1)

    ahead = np.zeros(shape)
    if problem.terminal is not None:
        ahead += problem.terminal.array[0, ..., 0]
    for period in reversed(range(problem.periods)):
        move = fitting if made is None else look_up(made, period, fitting).astype(np.int64)
        further = [look_up(state.next.array, period, move).astype(np.int64) for state in states]
        totals = look_up(problem.reward.array, period, move) + ahead[cell, *further, level + move]
        values = np.broadcast_to(totals.max(axis=decisions), shape)
        ahead = (chain.transitions @ values.reshape(chain.cells, -1)).reshape(shape)
    return float(chain.start @ values[:, *(state.start for state in states), problem.start_level])


def _make_and_solve(name: str) -> float:
    base._shared_dynamics.cache_clear()
    return energy_gym.solve(gym.make(env_id(name)), cache=False).value


def solving() -> Iterator[Row]:
    for name in INSTANCES:
        if family_of(name) == "Challenge":
            problem = make_problem(name)
            assert np.isclose(_make_and_solve(name), plain_backward_pass(problem), rtol=1e-9)
            ours, theirs = medians(
                [partial(_make_and_solve, name), partial(plain_backward_pass, problem)], 15
            )
            times = f"{1000 * ours:.1f} ms", f"{1000 * theirs:.1f} ms"
            yield f"Make and solve {name}", "A NumPy backward pass", *times, f"{theirs / ours:.1f}× as fast"
    yield from solving_large()


LARGE = """
import json, time, gymnasium as gym, numpy as np, energy_gym
from energy_gym import Chain, State
steps = np.eye(10) * 0.5 + 0.05
started = time.perf_counter()
env = gym.make(
    "EnergyGym/MarkovStorage-v0",
    levels=20,
    chains={{"price": Chain(np.arange(10.0), steps)}},
    states={{
        "peak": State({peak}, lambda peak, price, move: np.maximum(0.9 * peak, price + move) // 1),
        "budget": State({budget}, lambda budget, move: budget + np.minimum(move, 0), start=9),
    }},
    allowed=lambda budget, move: -move <= budget,
    reward=lambda price, move, peak: -price * move - 0.01 * peak,
    {time}
)
solution = energy_gym.solve(env)
peak = int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) / 1e6
print(json.dumps([solution.details["states"], time.perf_counter() - started, peak]))
"""


def solving_large() -> Iterator[Row]:
    """Each in a new process, whose peak memory is read."""
    cases = {
        "over 1,000 periods": {"peak": 10, "budget": 10, "time": "periods=1000"},
        "endless, at a discount of 0.5": {"peak": 100, "budget": 1000, "time": "discount=0.5"},
    }
    for label, sizes in cases.items():
        states, seconds, gigabytes = in_new_process(LARGE.format(**sizes))
        yield f"Solve {states:,} states, {label}", "", f"{seconds:.1f} s, {gigabytes:.2f} GB", "", ""
