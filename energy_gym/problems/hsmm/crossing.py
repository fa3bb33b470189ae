"""The crossing-state process of Durante, Nascimento & Powell (2017), a hidden semi-Markov model of forecast errors.

A *run* is a stretch of errors of one sign. Each run has one of six hidden *classes*: short, medium and long below the
forecast, then short, medium and long above it. An error is a *cell* of a grid, whose lower half is negative. A run's
*age* counts from 0, and the last age in an array stands for all later ones.

At each step the run ends with the chance hazard[class, age]. If it goes on, its next cell follows `stay`. If it ends,
`switch` picks the tercile of a run of the other sign, and `entry` picks that run's first cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from energy_gym.errors import ParameterError
from energy_gym.problems.hsmm import CLASSES, TERCILES
from energy_gym.problems.hsmm.fitting import counted_laws, errors_of
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import (
    LARGEST,
    Check,
    Parameters,
    integer,
    parameter,
    positive,
    seed_number,
)
from energy_gym.support.randomness import draw, sampling_table, streams_of, uniform

RUN_CLASS, RUN_AGE, RUN_CELL = range(3)
"""The entries of an array that holds the state of a run."""


class Laws(NamedTuple):
    """The process as kernels read it. Cells are numbered within their sign here."""

    half: int
    """How many cells each sign has."""
    hazard: Floats
    """(classes, ages): the chance that the run ends."""
    stay: Floats
    """(classes, half, half): the law of the next cell, if the run goes on."""
    switch: Floats
    """(classes, terciles): the law of the next run's tercile."""
    entry: Floats
    """(classes, half): the law of a run's first cell."""
    stationary: Floats
    """(classes, ages, half): the long-run probability of each hidden state."""
    stay_table: NDArray[np.uint32]
    """Draws the next cell. It has a row for each class and cell."""
    switch_table: NDArray[np.uint32]
    """Draws the next run's tercile and first cell together. It has a row for each class."""
    stationary_table: NDArray[np.uint32]
    """Draws a class, an age and a cell together. It has one row."""


@rule
def cell_of(half: int, run_class: Any, own_cell: Any) -> Any:
    """The number among all cells of `own_cell`, which counts within the class's sign. Takes numbers or arrays."""
    return run_class // TERCILES * half + own_cell


@rule
def first_run(laws: Laws, state: Any) -> tuple[int, int, int]:
    """Draw a class, an age and a cell from the stationary law, with the random stream of `state`."""
    drawn = draw(state, laws.stationary_table, 0)
    class_and_age, own_cell = divmod(drawn, laws.half)
    run_class, age = divmod(class_and_age, laws.hazard.shape[1])
    return run_class, age, cell_of(laws.half, run_class, own_cell)


@rule
def next_run(laws: Laws, state: Any, run_class: int, age: int, cell: int) -> tuple[int, int, int]:
    """Draw the class, the age and the cell a step later, with the random stream of `state`."""
    is_above = run_class >= TERCILES
    first_cell = laws.half if is_above else 0
    if uniform(state) >= laws.hazard[np.uint64(run_class), np.uint64(age)]:
        own_cell = draw(state, laws.stay_table, run_class * laws.half + cell - first_cell)
        return run_class, min(age + 1, laws.hazard.shape[1] - 1), first_cell + own_cell
    drawn = draw(state, laws.switch_table, run_class)
    tercile = (drawn >= laws.half) + (drawn >= 2 * laws.half)  # Quicker than a division.
    own_cell = drawn - tercile * laws.half
    first_opposite_class = 0 if is_above else TERCILES
    first_opposite_cell = laws.half - first_cell
    return first_opposite_class + tercile, 0, first_opposite_cell + own_cell


@kernel()
def _simulate(laws: Laws, states: States, path: Integers) -> None:
    """Fill `path`, of shape (steps, 3), with a stationary path from the stream of the one record in `states`."""
    run_class, age, cell = first_run(laws, states[0])
    for step in range(len(path)):
        path[step, RUN_CLASS] = run_class
        path[step, RUN_AGE] = age
        path[step, RUN_CELL] = cell
        run_class, age, cell = next_run(laws, states[0], run_class, age, cell)


def _array(dimensions: int, low: float, high: float) -> Check:
    """The check of a parameter that is an array with these `dimensions`, of numbers from `low` to `high`."""

    def check(name: str, value: Any) -> Floats:
        try:
            array = np.array(value, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            array = np.array(np.nan)
        if array.ndim != dimensions or array.size == 0 or not ((low <= array) & (array <= high)).all():
            raise ParameterError(
                f"{name} must be a {dimensions}-dimensional array of numbers from {low:g} to {high:g}"
            )
        return array

    return check


def _normalised(rows: Floats) -> Floats:
    """`rows`, scaled to sum to exactly 1 along their last axis."""
    return rows / rows.sum(axis=-1, keepdims=True)


def _class_shares(switch: Floats) -> Floats:
    """The long-run share of runs that have each class. From run to run, the class is a Markov chain."""
    chain = np.zeros((CLASSES, CLASSES))
    chain[:TERCILES, TERCILES:] = switch[:TERCILES]
    chain[TERCILES:, :TERCILES] = switch[TERCILES:]
    # The equations are  shares · chain = shares,  and that the shares sum to 1.
    equations = np.vstack([chain.T - np.eye(CLASSES), np.ones(CLASSES)])
    right_side = np.append(np.zeros(CLASSES), 1.0)
    shares, *_ = np.linalg.lstsq(equations, right_side, rcond=None)
    return np.maximum(shares, 0)


def _stationary_law(hazard: Floats, stay: Floats, switch: Floats, entry: Floats) -> Floats:
    """(classes, ages, cells of one sign): the long-run probability of each hidden state.

    It is in proportion to the visits that one run pays to the state. For each class,

        visits(age 0) = share of the class · entry,    visits(age + 1) = (1 − hazard(age)) · visits(age) · stay

    The last age stands for all later ones, so its visits are the sum of a geometric series of matrices.
    """
    half = entry.shape[1]
    visits = np.empty((*hazard.shape, half))
    visits[:, 0] = _class_shares(switch)[:, None] * entry
    for age in range(1, visits.shape[1]):
        survival = 1 - hazard[:, age - 1, None]
        visits[:, age] = survival * np.einsum("ce,cef->cf", visits[:, age - 1], stay)
    series = np.linalg.inv(np.eye(half) - (1 - hazard[:, -1, None, None]) * stay)
    visits[:, -1] = np.maximum(np.einsum("ce,cef->cf", visits[:, -1], series), 0)
    return visits / visits.sum()


@dataclass(frozen=True, kw_only=True, eq=False)
class CrossingProcess(Parameters):
    """A random process of forecast errors that stay above or below the forecast for a while. Make one with `fit`.

    A *run* is a stretch of errors of one sign, and its *age* counts its steps from 0. Each run has one of six hidden
    *classes*: short, medium and long below the forecast, and then the same three above it. An error takes one of a
    few values, which are called *cells*.

    In Durante, Nascimento & Powell (2017), `stay` is g, `switch` is A and `entry` is h.
    """

    values: Floats = parameter(
        None,
        _array(1, -LARGEST, LARGEST),
        "The error in each cell, in ascending order. Half of the cells lie below the forecast",
    )
    hazard: Floats = parameter(
        None, _array(2, 0, 1), "The chance that a run ends at this step, with the shape (classes, ages)"
    )
    stay: Floats = parameter(
        None,
        _array(3, 0, 1),
        "The chance of each next cell if the run goes on, with the shape (classes, cells of one sign, "
        "cells of one sign)",
    )
    switch: Floats = parameter(
        None,
        _array(2, 0, 1),
        "The chance that the next run is short, medium or long, with a row for each class",
    )
    entry: Floats = parameter(
        None,
        _array(2, 0, 1),
        "The chance of each cell of its sign at a run's first step, with a row for each class",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        half = len(self.values) // 2
        if len(self.values) % 2 or (np.diff(self.values) <= 0).any():
            raise ParameterError("values must ascend, with as many cells below the forecast as above it")
        if len(self.hazard) != CLASSES or not self.hazard[:, -1].all():
            raise ParameterError(f"hazard must have {CLASSES} rows, and be above 0 at the last age")
        for name, shape in {"stay": (half, half), "switch": (TERCILES,), "entry": (half,)}.items():
            rows = getattr(self, name)
            if rows.shape != (CLASSES, *shape) or np.abs(rows.sum(axis=-1) - 1).max() > 1e-3:
                raise ParameterError(f"{name} must have shape {(CLASSES, *shape)}, with rows that sum to 1")

    @classmethod
    def fit(
        cls, forecast: ArrayLike, actual: ArrayLike, cells: int = 12, oldest: int = 48
    ) -> "CrossingProcess":
        """Fit the process to the errors of a forecast. An error is the actual value minus the forecast.

        Args:
            forecast: The forecast, with one value for each step. NaN marks a gap.
            actual: The values that came true, at the same steps. NaN marks a gap.
            cells: The number of values that an error of each sign can take.
            oldest: The age, in steps, from which the chance that a run ends stays constant.
        """
        cells = integer(1, 100)("cells", cells)
        oldest = integer(1, 1000)("oldest", oldest)
        return cls(**counted_laws(errors_of(forecast, actual), cells, oldest))

    def as_dict(self) -> dict[str, Any]:
        """The arrays as nested lists, which JSON can hold."""
        return {name: array.tolist() for name, array in super().as_dict().items()}

    @cached_property
    def laws(self) -> Laws:
        """The process in the form that kernels read."""
        stay = _normalised(self.stay)
        switch = _normalised(self.switch)
        entry = _normalised(self.entry)
        half = entry.shape[1]
        stationary = _stationary_law(self.hazard, stay, switch, entry)
        opposite_entry = entry.reshape(2, TERCILES, half)[::-1].repeat(TERCILES, axis=0)
        openings = switch[:, :, None] * opposite_entry  # (classes, next tercile, first cell)
        return Laws(
            half=half,
            hazard=self.hazard,
            stay=stay,
            switch=switch,
            entry=entry,
            stationary=stationary,
            stay_table=sampling_table(stay),
            switch_table=sampling_table(openings.reshape(CLASSES, -1)),
            stationary_table=sampling_table(stationary.ravel()),
        )

    @property
    def cell_shares(self) -> Floats:
        """The share of the time that the error spends in each cell, in the long run."""
        return self.laws.stationary.reshape(2, -1, self.laws.half).sum(axis=1).ravel()

    @property
    def deviation(self) -> float:
        """The standard deviation of the error, in the long run."""
        mean = self.cell_shares @ self.values
        return float(np.sqrt(self.cell_shares @ (self.values - mean) ** 2))

    def scaled(self, deviation: float) -> Self:
        """A copy of the process, with its errors scaled so that their standard deviation is `deviation`."""
        return replace(self, values=self.values * positive("deviation", deviation) / self.deviation)

    def hidden_path(self, steps: int, seed: int = 0) -> Integers:
        """Draw a random path of the hidden state. Each step has a row with the run's class, its age and the cell.

        The first row is drawn from the long-run distribution.
        """
        require_memory(32.0 * integer(1, 10**12)("steps", steps), f"steps={steps:,}")
        path = np.empty((int(steps), 3), np.int64)
        states = np.zeros(1, [("stream", "u8")])
        states["stream"] = streams_of([seed_number("seed", seed)])
        _simulate(self.laws, states, path)
        return path

    def simulate(self, steps: int, seed: int = 0) -> Floats:
        """Draw a random path of errors, with one for each step. The first is drawn from the long-run distribution."""
        return self.values[self.hidden_path(steps, seed)[:, RUN_CELL]]
