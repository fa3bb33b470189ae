"""What an observer of `HSMMStorage` believes about the runs of the price and the wind, in each observation mode."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from energy_gym.errors import ParameterError
from energy_gym.problems.base import from_unit
from energy_gym.problems.hsmm.belief import begin_belief, update_belief
from energy_gym.problems.hsmm.crossing import TERCILES, Laws
from energy_gym.problems.hsmm.rules import RAW, SEEN_PRICE_RUN, SEEN_WIND_RUN
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel

WIDTH, AGE, CELL = range(3)
"""The columns of `Beliefs.marks`."""

Memory = tuple[Floats, Integers, Floats, Integers]
"""What `track` carries from step to step: the fields of the price's `Beliefs`, then those of the wind's."""

_BAD_MEMORY = "state must be what predict returned for the previous observations, or None"


class Beliefs(NamedTuple):
    """Beliefs about one process's run, with a row for each episode."""

    weights: Floats
    """(episodes, room, terciles): weights[i, j, tercile] is the chance of that tercile and of the age AGE + j."""
    marks: Integers
    """(episodes, 3): how many ages are possible (WIDTH), the youngest of them (AGE), and the error seen (CELL)."""


@kernel()
def _filter(laws: Laws, cells: Integers, starts: Flags, weights: Floats, marks: Integers) -> None:
    """Update each episode's belief in place with the cell that it sees. At a start, any age is possible."""
    for i in range(len(cells)):
        mark = marks[i]
        if starts[i]:
            mark[WIDTH] = laws.hazard.shape[1]
            mark[AGE] = 0
            begin_belief(laws, weights[i], mark[WIDTH], mark[AGE], cells[i])
        else:
            mark[WIDTH], mark[AGE] = update_belief(
                laws, weights[i], mark[WIDTH], mark[AGE], mark[CELL], cells[i]
            )
        mark[CELL] = cells[i]


def _checked_copy(laws: Laws, count: int, weights: ArrayLike, marks: ArrayLike) -> Beliefs:
    """A copy of `count` beliefs that came back from a user through `predict`. Kernels check no index, so this does."""
    beliefs = Beliefs(np.array(weights, np.float64, order="C"), np.array(marks, np.int64, order="C"))
    ages = laws.hazard.shape[1]
    if beliefs.weights.shape != (count, ages, TERCILES) or beliefs.marks.shape != (count, 3):
        raise ParameterError(_BAD_MEMORY)
    highest_marks = ages, ages - 1, 2 * laws.half - 1
    if (beliefs.marks < 0).any() or (beliefs.marks > highest_marks).any():
        raise ParameterError(_BAD_MEMORY)
    return beliefs


def filtered(
    laws: Laws,
    cells: Integers,
    starts: Flags,
    earlier: tuple[Floats, Integers] | None = None,
    in_place: bool = False,
) -> Beliefs:
    """The beliefs after each episode has seen its one of `cells`.

    `earlier` holds the beliefs of the step before, which do not count where `starts` is set. With `in_place` they are
    trusted and overwritten. Otherwise they are checked and copied.
    """
    count = len(cells)
    if earlier is None:
        beliefs = Beliefs(np.zeros((count, laws.hazard.shape[1], TERCILES)), np.zeros((count, 3), np.int64))
    elif in_place:
        beliefs = Beliefs(*earlier)
    else:
        beliefs = _checked_copy(laws, count, *earlier)
    _filter(laws, cells, starts, beliefs.weights, beliefs.marks)
    return beliefs


def with_known_age(tercile_chances: Floats, ages: Integers, cells: Integers) -> Beliefs:
    """Beliefs in which the age is certain. `tercile_chances` is (episodes, terciles)."""
    marks = np.empty((len(cells), 3), np.int64)
    marks[:, WIDTH] = 1
    marks[:, AGE] = ages
    marks[:, CELL] = cells
    return Beliefs(np.array(tercile_chances[:, None], np.float64, order="C"), marks)


def _observed(laws: Laws, observations: Observations, age_column: int, cells: Integers) -> Beliefs:
    """The beliefs that the `belief` and `full` modes show, as an age followed by the chance of each tercile."""
    age_count = laws.hazard.shape[1]
    ages = np.minimum(from_unit(observations[:, age_column], age_count), age_count - 1)
    shown = observations[:, age_column + 1 : age_column + 1 + TERCILES]
    chances = np.maximum(shown.astype(np.float64), 1e-300)
    return with_known_age(chances / chances.sum(axis=1, keepdims=True), ages, cells)


def track(
    problem: HSMMStorage,
    observations: Observations,
    memory: Memory | None = None,
    starts: Flags | bool = False,
    in_place: bool = False,
) -> tuple[Beliefs, Beliefs, Memory | None]:
    """The beliefs about the price, the beliefs about the wind, and the memory to pass with the next observations.

    Only the `raw` mode needs a memory. An episode starts afresh where `starts` is set, and at time 0. With `in_place`,
    the memory is trusted and overwritten.
    """
    model = problem.dynamics.model
    price_cells, wind_cells = problem.error_cells(observations)
    if model.mode != RAW:
        price = _observed(model.price_laws, observations, SEEN_PRICE_RUN, price_cells)
        wind = _observed(model.wind_laws, observations, SEEN_WIND_RUN, wind_cells)
        return price, wind, None

    earlier_price = None
    earlier_wind = None
    if memory is not None:
        if not isinstance(memory, tuple | list) or len(memory) != 4:
            raise ParameterError(_BAD_MEMORY)
        price_weights, price_marks, wind_weights, wind_marks = memory
        earlier_price = Beliefs(price_weights, price_marks)
        earlier_wind = Beliefs(wind_weights, wind_marks)
    fresh = starts | (problem.clock(observations) == 0) | (memory is None)
    price = filtered(model.price_laws, price_cells, fresh, earlier_price, in_place)
    wind = filtered(model.wind_laws, wind_cells, fresh, earlier_wind, in_place)
    return price, wind, (price.weights, price.marks, wind.weights, wind.marks)
