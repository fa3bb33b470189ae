"""The information-relaxation bound of Brown, Smith & Sun (2010).

Each simulated path is optimised in hindsight, but every step pays a *penalty*. That is an estimate V̂ of the value of
the state that came next, less its expectation given what was known. A policy that cannot see ahead pays nothing on
average. So the mean of the results is an upper bound for every such policy, whatever V̂ is.

With V̂ = 0 the bound is that of perfect foresight. With the optimal V̂, hindsight gains nothing on any path.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from energy_gym.problems.base import Problem
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.solvers.critic import Figures
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads
from energy_gym.support.progress import Tick, silent

_PATHS_AT_ONCE = 32


class Outlook(NamedTuple):
    """What hindsight needs to know of one path, on a grid of levels."""

    moves: Floats
    """(steps, moves), in levels. A fraction lands between two levels, and the values there are interpolated."""
    rewards: Floats
    """(steps, moves): the reward of each move."""
    values: Floats
    """(steps, levels): the estimate V̂."""
    ahead: Floats
    """(steps, levels after the move): the discounted expectation of the next V̂, given what is known."""


@rule
def interpolated(row: Floats, position: float) -> float:
    """The value of `row` at a fractional index, on the straight line between its two nearest entries."""
    lower = min(max(int(position), 0), len(row) - 2)
    return row[lower] + (position - lower) * (row[lower + 1] - row[lower])


@rule
def _try_move(move: float, reward: float, after: Floats, best: Floats) -> None:
    """best[l] = max(best[l], reward + after[l + move]) at each level l from which the move fits.

    `after` has one spare entry at its end, which gets no weight.
    """
    levels = len(best)
    whole = math.floor(move + 1e-9)
    fraction = move - whole if move - whole > 1e-9 else 0.0
    longest = whole + 1 if fraction > 0 else whole
    first = max(-whole, 0)
    end = min(levels - longest, levels)
    starts = best[first:]
    lower = after[first + whole :]
    upper = after[first + whole + 1 :]
    for k in range(end - first):
        starts[k] = max(starts[k], reward + lower[k] + fraction * (upper[k] - lower[k]))


@kernel(allocates=True, fastmath=REORDERED)
def hindsight_excess(outlook: Outlook, discount: float) -> Floats:
    """For each start level, how far a path's optimum in hindsight, net of the penalties, lies above V̂.

    That is D_0, where D_T = 0 and

        D_t(l) = max over moves m of  reward_t(m) + ahead_t(l + m) + discount · D_{t+1}(l + m) − V̂_t(l)
    """
    steps, levels = outlook.values.shape
    excess = np.zeros(levels)
    after = np.zeros(levels + 1)
    for step in range(steps - 1, -1, -1):
        for level in range(levels):
            after[level] = outlook.ahead[step, level] + discount * excess[level]
            excess[level] = -1e300
        for index in range(outlook.moves.shape[1]):
            _try_move(outlook.moves[step, index], outlook.rewards[step, index], after, excess)
        for level in range(levels):
            excess[level] -= outlook.values[step, level]
    return excess


def over_paths(
    problem: Problem,
    states: States,
    steps: int,
    work: Callable[[States, Observations], ArrayLike],
    tick: Tick = silent,
) -> Floats:
    """Simulate `steps` steps from each of `states`, and call `work` with each path's states and observations.

    The calls are shared among all cores. Returns their results, one row a path.
    """
    paths, observations = exogenous_paths(problem, states, steps)
    results: list[ArrayLike] = []
    for first in range(0, len(states), _PATHS_AT_ONCE):
        batch = range(first, min(first + _PATHS_AT_ONCE, len(states)))
        results += in_threads(lambda path: work(paths[path], observations[path]), batch)
        tick(len(results) / len(states))
    return np.array(results)


def mean_and_error(samples: Floats) -> tuple[float, float]:
    """The mean of independent `samples`, and its standard error."""
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples)))


def bracket(lower: Floats, upper: Floats, baseline: float, details: dict[str, float]) -> Figures:
    """The figures of a bracket, from two returns on each path that are both net of the penalties.

    `lower` holds a policy's returns, and `upper` the optima in hindsight. `baseline` is the value that scores 0.
    """
    lower_mean, lower_error = mean_and_error(lower)
    upper_mean, upper_error = mean_and_error(upper)
    _, gap_error = mean_and_error(upper - lower)
    return Figures(
        kind="bracket",
        value=lower_mean,
        upper=max(upper_mean, lower_mean),
        baseline=baseline,
        error_bound=None,
        lower_se=lower_error,
        upper_se=upper_error,
        details={"paths": len(lower), "gap_se": gap_error, **details},
    )
