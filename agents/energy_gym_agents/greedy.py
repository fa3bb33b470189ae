"""Choosing a battery's move from its reward and a value of the level that it leaves."""

import math
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.battery import Battery
from energy_gym.problems.effects import outcome, places_of
from energy_gym.problems.levels import feasible_move
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.compiled import kernel, rule

STORAGE_FAMILIES = "WindStorage, BatteryArbitrage, SingleNode and HSMMStorage"

_SLACK = 1e-6
"""Levels are read from single-precision observations."""
_CONTINUOUS_LEVELS = 32


def shares_of(observations: Observations) -> Floats:
    """How full the battery is, from 0 to 1."""
    return np.clip((observations[..., 0].astype(np.float64) + 1) / 2, 0, 1)


def gains_of(problem: Battery, observations: Observations, controls: Floats | None = None) -> Floats:
    """What each control earns beyond idling. Wind earns the rest whatever is done, and it is noise to a learner."""
    conditions = problem.conditions(observations)
    controls = problem.dynamics.controls if controls is None else controls
    return problem.reward(conditions, controls) - problem.reward(conditions, 0.0)


def steps_of(problem: Battery) -> Floats:
    """The share of the capacity that each Discrete action moves."""
    return problem.dynamics.controls * problem.share_moved


@rule
def fits_in(share: Any) -> Any:
    return (share >= -_SLACK) & (share <= 1 + _SLACK)


@rule
def best_under_polynomial(gains: Floats, steps: Floats, share: float, coefficients: Floats) -> int:
    """The feasible action with the most gain + Σ coefficients[k] · level^(k + 1), for a level from −1 to 1."""
    best, most = 0, -np.inf
    for action in range(len(steps)):
        level, worth = 2 * (share + steps[action]) - 1, 0.0
        for power in range(len(coefficients) - 1, -1, -1):
            worth = (worth + coefficients[power]) * level
        if fits_in(share + steps[action]) and not gains[action] + worth <= most:
            best, most = action, gains[action] + worth
    return best


@kernel(allocates=True)
def polynomial_actions(gains: Floats, steps: Floats, shares: Floats, coefficients: Floats) -> Any:
    actions = np.empty(len(shares), np.int64)
    for i in range(len(shares)):
        actions[i] = best_under_polynomial(gains[i], steps, shares[i], coefficients[i])
    return actions


def best_controls(problem: Battery, observations: Observations, worth: Floats) -> Floats:
    """The feasible control with the most reward + `worth`, which is given by observation and action."""
    after = shares_of(observations)[:, None] + steps_of(problem)
    totals = gains_of(problem, observations) - problem.rent_when_full * after + worth
    return problem.dynamics.controls[np.where(fits_in(after), totals, -np.inf).argmax(axis=1)]


def _between(ahead: Floats, lower: Any, share: Floats) -> Floats:
    low, high = np.take_along_axis(ahead, lower, 1), np.take_along_axis(ahead, lower + 1, 1)
    return low + share * (high - low)


def controls_under_table(problem: Battery, observations: Observations, ahead: Floats) -> Floats:
    """`best_controls`, for one row an observation of values at evenly spaced levels."""
    if isinstance(problem, MarkovStorage):
        effects, (phase, cell, level) = (
            problem.dynamics.model.effects,
            np.array(problem.locate(observations))[..., None],
        )
        moves = feasible_move(level, effects.moves, effects.top)
        rewards, lower, share = outcome(
            effects, places_of(effects, phase, effects.cells_of(cell)), level, moves
        )
        return problem.dynamics.controls[(rewards + _between(ahead, lower, share)).argmax(axis=1)]
    top = ahead.shape[1] - 1
    positions = np.clip(shares_of(observations)[:, None] + steps_of(problem), 0, 1) * top
    lower = np.minimum(positions.astype(np.int64), top - 1)
    return best_controls(problem, observations, _between(ahead, lower, positions - lower))


class LevelGrid(NamedTuple):
    """The problem's own levels, or a grid over a continuous level."""

    top: int
    lowest_move: int
    controls: Floats
    """Of each whole move, from the lowest up."""
    rents: Floats

    @classmethod
    def of(cls, problem: Battery) -> "LevelGrid":
        if problem.top_level is not None:
            top, controls = problem.top_level, problem.dynamics.controls
            lowest = int(controls[0])
        else:
            top = max(_CONTINUOUS_LEVELS, math.ceil(1 / problem.share_moved - 1e-9))
            lowest = -min(int(problem.share_moved * top + 1e-9), top)
            controls = np.arange(lowest, 1 - lowest) / (top * problem.share_moved)
        return cls(top, lowest, controls, problem.rent_when_full * np.linspace(0, 1, top + 1))
