"""The information-relaxation bound of Brown, Smith & Sun (2010).

Optimise each simulated path in hindsight, but charge each step V̂(level, what came next) less its
expectation given what was known. No policy that cannot see ahead pays anything on average, so the mean
of the results bounds every such policy, whatever V̂ is. With V̂ = 0 this is perfect foresight; with the
optimal V̂, hindsight gains nothing on any path.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.solvers.critic import Figures
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads
from energy_gym.support.progress import Tick, silent

_PATHS_AT_ONCE = 32


class Outlook(NamedTuple):
    """One path, a row a step, on a grid of levels."""

    moves: Floats
    """In levels. A fraction lands between two levels, and the values there are interpolated."""
    rewards: Floats
    """Of each move."""
    values: Floats
    """V̂ by level."""
    ahead: Floats
    """By level after the move: the discounted expectation of the next V̂, given what is known."""


@rule
def interpolated(row: Any, position: float) -> float:
    lower = min(max(int(position), 0), len(row) - 2)
    return row[lower] + (position - lower) * (row[lower + 1] - row[lower])


@kernel(allocates=True, fastmath=REORDERED)
def hindsight_excess(outlook: Outlook, discount: float) -> Floats:
    """By start level: the charged optimum in hindsight, less V̂.

    D_t(l) = max over moves m of  r_t(m) + ahead_t(l + m) + γ·D_{t+1}(l + m),  less V̂_t(l);   D_T = 0
    """
    levels = outlook.values.shape[1]
    excess, after = np.zeros(levels), np.zeros(levels + 1)
    for step in range(len(outlook.values) - 1, -1, -1):
        for level in range(levels):
            after[level] = outlook.ahead[step, level] + discount * excess[level]
            excess[level] = -1e300
        for index in range(outlook.moves.shape[1]):
            move, reward = outlook.moves[step, index], outlook.rewards[step, index]
            whole = math.floor(move + 1e-9)
            part = move - whole if move - whole > 1e-9 else 0.0
            first, last = max(-whole, 0), min(levels - whole - (part > 0), levels)
            into, lower, upper = excess[first:], after[first + whole :], after[first + whole + 1 :]
            for k in range(last - first):
                into[k] = max(into[k], reward + lower[k] + part * (upper[k] - lower[k]))
        for level in range(levels):
            excess[level] -= outlook.values[step, level]
    return excess


def over_paths(
    problem: Problem,
    states: States,
    steps: int,
    work: Callable[[States, Observations], Any],
    tick: Tick = silent,
) -> Floats:
    """`work` on the path that each of `states` starts, on all cores."""
    paths, seen = exogenous_paths(problem, states, steps)
    results: list[Any] = []
    for first in range(0, len(states), _PATHS_AT_ONCE):
        numbers = range(first, min(first + _PATHS_AT_ONCE, len(states)))
        results += in_threads(lambda path: work(paths[path], seen[path]), numbers)
        tick(len(results) / len(states))
    return np.array(results)


def mean_and_error(samples: Floats) -> tuple[float, float]:
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples)))


def bracket(lower: Floats, upper: Floats, baseline: float, details: dict[str, float]) -> Figures:
    """From a policy's charged returns and the relaxed optima, on the same paths."""
    (value, lower_se), (bound, upper_se) = mean_and_error(lower), mean_and_error(upper)
    details = {"paths": len(lower), "gap_se": mean_and_error(upper - lower)[1], **details}
    return Figures("bracket", value, max(bound, value), baseline, None, lower_se, upper_se, details)
