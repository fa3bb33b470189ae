"""What an observer of `HSMMStorage` believes about the two runs, in each observation mode."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import from_unit
from energy_gym.problems.hsmm.belief import begin_belief, update_belief
from energy_gym.problems.hsmm.crossing import TERCILES, Laws
from energy_gym.problems.hsmm.storage import RAW, HSMMStorage
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import kernel

WIDTH, AGE, CELL = range(3)


class Beliefs(NamedTuple):
    """One belief a row, in the form that `belief` describes."""

    weights: Floats
    marks: Integers
    """The width, the age and the cell."""


@kernel()
def _filter(laws: Laws, cells: Integers, starts: Flags, weights: Floats, marks: Integers) -> None:
    """Update each episode's row in place."""
    for i in range(len(cells)):
        if starts[i]:
            width, age = laws.hazard.shape[1], 0
            begin_belief(laws, weights[i], width, age, cells[i])
        else:
            width, age, cell = marks[i, WIDTH], marks[i, AGE], marks[i, CELL]
            width, age = update_belief(laws, weights[i], width, age, cell, cells[i])
        marks[i, WIDTH], marks[i, AGE], marks[i, CELL] = width, age, cells[i]


def _carried(laws: Laws, count: int, weights: Any, marks: Any) -> Beliefs:
    """A copy of a belief that came back through `predict`'s state, once it is safe for the kernels."""
    weights, marks = np.array(weights, np.float64, order="C"), np.array(marks, np.int64, order="C")
    ages = laws.hazard.shape[1]
    shaped = weights.shape == (count, ages, TERCILES) and marks.shape == (count, 3)
    if not (shaped and (marks >= 0).all() and (marks <= (ages, ages - 1, 2 * laws.half - 1)).all()):
        raise ParameterError("state must be what predict returned for the previous observations, or None")
    return Beliefs(weights, marks)


def filtered(
    laws: Laws, cells: Integers, starts: Flags, earlier: Any = None, in_place: bool = False
) -> Beliefs:
    """The beliefs after seeing `cells`."""
    if earlier is None:
        beliefs = Beliefs(
            np.zeros((len(cells), laws.hazard.shape[1], TERCILES)), np.zeros((len(cells), 3), np.int64)
        )
    else:
        beliefs = Beliefs(*earlier) if in_place else _carried(laws, len(cells), *earlier)
    _filter(laws, cells, starts, *beliefs)
    return beliefs


def _with_known_age(weights: Any, ages: Any, cells: Any) -> Beliefs:
    marks = np.stack([np.ones_like(cells), ages, cells], axis=1, dtype=np.int64)
    return Beliefs(np.array(weights[:, None], np.float64, order="C"), marks)


def certainties(states: States) -> tuple[Beliefs, Beliefs]:
    """The true price and wind runs, as beliefs."""
    price, wind = (
        _with_known_age(np.eye(TERCILES)[run[:, 0] % TERCILES], run[:, 1], run[:, 2])
        for run in (states["price"], states["wind"])
    )
    return price, wind


def track(
    problem: HSMMStorage,
    observations: Observations,
    memory: Any = None,
    starts: Any = False,
    in_place: bool = False,
) -> tuple[Beliefs, Beliefs, Any]:
    """The price beliefs, the wind beliefs and the memory to pass next time. Time 0 always starts afresh.

    With `in_place`, the memory is trusted and overwritten.
    """
    model, cells = problem.dynamics.model, problem.error_cells(observations)
    laws = model.price_laws, model.wind_laws
    if model.mode != RAW:
        beliefs = []
        for own_laws, own_cells, first in zip(laws, cells, (6, 10), strict=True):
            ages = own_laws.hazard.shape[1]
            age = np.minimum(from_unit(observations[:, first], ages), ages - 1)
            weights = np.maximum(observations[:, first + 1 : first + 1 + TERCILES].astype(np.float64), 1e-300)
            beliefs.append(_with_known_age(weights / weights.sum(axis=1, keepdims=True), age, own_cells))
        return beliefs[0], beliefs[1], None

    if memory is not None and not (isinstance(memory, tuple | list) and len(memory) == 4):
        raise ParameterError("state must be what predict returned for the previous observations, or None")
    fresh = starts | (problem.clock(observations) == 0) | (memory is None)
    price = filtered(laws[0], cells[0], fresh, memory and memory[:2], in_place)
    wind = filtered(laws[1], cells[1], fresh, memory and memory[2:], in_place)
    return price, wind, (*price, *wind)
