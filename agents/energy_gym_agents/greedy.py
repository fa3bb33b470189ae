"""Choosing a battery's move from its reward and a value of the level that it leaves.

A *share* is a level as a part of the usable capacity, from 0 to 1. A *gain* is a reward less that of idling.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.battery import Battery
from energy_gym.problems.levels import Index
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.problems.outcomes import successors
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule

STORAGE_FAMILIES = "WindStorage, BatteryArbitrage, SingleNode and HSMMStorage"

_SLACK = 1e-6
"""Levels are read from single-precision observations."""
_CONTINUOUS_LEVELS = 32
"""A grid over a continuous level has at least this many intervals."""
_LEVEL_COLUMN = 0
_ACTIONS_AT_ONCE = 100_000


def shares_of(observations: Observations) -> Floats:
    """How full the battery is, from 0 to 1."""
    return np.clip((observations[..., _LEVEL_COLUMN].astype(np.float64) + 1) / 2, 0, 1)


def gains_of(problem: Battery, observations: Observations, controls: Floats | None = None) -> Floats:
    """By observation and control: what the control earns beyond idling. By default, of every Discrete action.

    Wind earns the rest of the reward whatever is done, so to a learner that part is noise.
    """
    conditions = problem.conditions(observations)
    controls = problem.dynamics.controls if controls is None else controls
    return problem.reward(conditions, controls) - problem.reward(conditions, 0.0)


def steps_of(problem: Battery) -> Floats:
    """The share of the capacity that each Discrete action moves."""
    return problem.dynamics.controls * problem.share_moved


@rule
def fits_in(share: Any) -> Any:
    """Whether a share lies between empty and full. Takes a number or an array."""
    return (share >= -_SLACK) & (share <= 1 + _SLACK)


@rule
def best_under_polynomial(gains: Floats, steps: Floats, share: float, coefficients: Floats) -> int:
    """The feasible action with the most gain + Σ coefficients[k] · level^(k + 1), for a level from −1 to 1."""
    best_action = 0
    best_total = -np.inf
    for action in range(len(steps)):
        next_share = share + steps[action]
        level = 2 * next_share - 1
        value = 0.0
        for power in range(len(coefficients) - 1, -1, -1):  # Horner's rule.
            value = (value + coefficients[power]) * level
        total = gains[action] + value
        # Written with `not`, the test still picks a feasible action if the weights have diverged to NaN.
        if fits_in(next_share) and not total <= best_total:
            best_action = action
            best_total = total
    return best_action


@kernel(allocates=True)
def polynomial_actions(gains: Floats, steps: Floats, shares: Floats, coefficients: Floats) -> Integers:
    """For each observation, the feasible action with the most gain + a polynomial value of the level that it leaves.

    `gains` has shape (observations, actions), and `steps` is the share that each action moves. `shares` has shape
    (observations,). `coefficients` has shape (observations, degree), and starts with the linear term.
    """
    actions = np.empty(len(shares), np.int64)
    for i in range(len(shares)):
        actions[i] = best_under_polynomial(gains[i], steps, shares[i], coefficients[i])
    return actions


def best_controls(problem: Battery, observations: Observations, worth: Floats) -> Floats:
    """The feasible control with the most reward + `worth`, which is the later value by observation and action."""
    next_shares = shares_of(observations)[:, None] + steps_of(problem)
    totals = gains_of(problem, observations) - problem.rent_when_full * next_shares + worth
    return problem.dynamics.controls[np.where(fits_in(next_shares), totals, -np.inf).argmax(axis=1)]


def _interpolated(ahead: Floats, lower: Integers, fraction: Floats) -> Floats:
    """Each row of `ahead`, at the points that lie `fraction` of the way from the levels `lower` to the next ones."""
    low = np.take_along_axis(ahead, lower, 1)
    high = np.take_along_axis(ahead, lower + 1, 1)
    return low + fraction * (high - low)


def controls_under_holding_values(
    problem: MarkovStorage, index: Index, ahead: Floats, rows: Integers
) -> Floats:
    """For each state of `index`, the control with the most reward + mean of ahead[its row, next holding].

    A holding is the level together with the further states. `rows` has an entry for each state.
    """
    effects = problem.effects
    actions = np.empty(len(rows), np.int64)
    states_at_once = math.ceil(_ACTIONS_AT_ONCE / len(effects.controls))
    for first in range(0, len(rows), states_at_once):
        batch = slice(first, first + states_at_once)
        phases, cells, holdings = (part[batch, None] for part in index)
        reached = successors(effects, phases, cells, holdings, effects.controls)
        actions[batch] = reached.mean_of(ahead, rows[batch, None]).argmax(axis=1)
    return problem.dynamics.controls[actions]


def controls_under_table(problem: Battery, observations: Observations, ahead: Floats) -> Floats:
    """For each observation, the feasible control with the most reward + value of the level that it leaves.

    `ahead` holds those values by observation and level, at evenly spaced levels from empty to full.
    """
    if isinstance(problem, MarkovStorage):
        return controls_under_holding_values(
            problem, problem.locate(observations), ahead, np.arange(len(ahead))
        )
    top = ahead.shape[1] - 1
    positions = np.clip(shares_of(observations)[:, None] + steps_of(problem), 0, 1) * top
    lower = np.minimum(positions.astype(np.int64), top - 1)
    return best_controls(problem, observations, _interpolated(ahead, lower, positions - lower))


class LevelGrid(NamedTuple):
    """The problem's own levels, or a grid over a continuous level."""

    top: int
    """The level of a full battery."""
    lowest_move: int
    """The fastest discharge, in levels. It is at most 0."""
    controls: Floats
    """Of each whole move, from the lowest up."""
    rents: Floats
    """By level after the move: what a step costs."""

    @classmethod
    def of(cls, problem: Battery) -> "LevelGrid":
        """The grid for `problem`. Over a continuous level it is fine enough that a step can move a whole level."""
        if problem.top_level is not None:
            top = problem.top_level
            controls = problem.dynamics.controls
            lowest = int(controls[0])
        else:
            top = max(_CONTINUOUS_LEVELS, math.ceil(1 / problem.share_moved - 1e-9))
            lowest = -min(int(problem.share_moved * top + 1e-9), top)
            controls = np.arange(lowest, 1 - lowest) / (top * problem.share_moved)
        return cls(top, lowest, controls, problem.rent_when_full * np.linspace(0, 1, top + 1))
