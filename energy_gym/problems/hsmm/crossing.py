"""The crossing-state process: forecast errors as runs of one sign, each of a hidden class.

There are six classes: short, medium and long runs below the forecast, then the same above it. An error
is a *cell* of a grid; the lower half of the cells is negative. Ages count from 0 in arrays, and the last
age stands for all later ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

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


class Laws(NamedTuple):
    """The process as kernels read it. `half` cells belong to each sign, and laws index cells within a sign."""

    half: int
    hazard: Floats
    stay: Floats
    switch: Floats
    entry: Floats
    stationary: Floats
    stay_table: NDArray[np.uint32]
    switch_table: NDArray[np.uint32]
    stationary_table: NDArray[np.uint32]


@rule
def cell_of(half: int, run_class: Any, own_cell: Any) -> Any:
    return run_class // TERCILES * half + own_cell


@rule
def first_run(laws: Laws, state: Any) -> tuple[int, int, int]:
    """A class, an age and a cell from the stationary law."""
    rest, own_cell = divmod(draw(state, laws.stationary_table, 0), laws.half)
    run_class, age = divmod(rest, laws.hazard.shape[1])
    return run_class, age, cell_of(laws.half, run_class, own_cell)


@rule
def next_run(laws: Laws, state: Any, run_class: int, age: int, cell: int) -> tuple[int, int, int]:
    """The class, age and cell a step later."""
    base = laws.half if run_class >= TERCILES else 0
    if uniform(state) >= laws.hazard[np.uint64(run_class), np.uint64(age)]:
        own_cell = draw(state, laws.stay_table, run_class * laws.half + cell - base)
        return run_class, min(age + 1, laws.hazard.shape[1] - 1), base + own_cell
    drawn = draw(state, laws.switch_table, run_class)
    tercile = (drawn >= laws.half) + (drawn >= 2 * laws.half)  # Quicker than a division.
    own_cell = drawn - tercile * laws.half
    return tercile + (0 if base else TERCILES), 0, laws.half - base + own_cell


@kernel()
def _simulate(laws: Laws, states: States, path: Integers) -> None:
    run_class, age, cell = first_run(laws, states[0])
    for step in range(len(path)):
        path[step, 0], path[step, 1], path[step, 2] = run_class, age, cell
        run_class, age, cell = next_run(laws, states[0], run_class, age, cell)


def _array(dimensions: int, low: float, high: float) -> Check:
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


def _rows_of_one(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class CrossingProcess(Parameters):
    """Make one with `fit`. In the paper, `stay` is g, `switch` is A and `entry` is h."""

    values: Floats = parameter(None, _array(1, -LARGEST, LARGEST), "The error in each cell, ascending")
    hazard: Floats = parameter(None, _array(2, 0, 1), "By class and age: the chance that the run ends")
    stay: Floats = parameter(None, _array(3, 0, 1), "By class and cell: the next cell, if the run goes on")
    switch: Floats = parameter(None, _array(2, 0, 1), "By class: the tercile of the next run")
    entry: Floats = parameter(None, _array(2, 0, 1), "By class: the cell in which a run starts")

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
    def fit(cls, forecast: Any, actual: Any, cells: int = 12, oldest: int = 48) -> "CrossingProcess":
        """The process of the errors of `forecast` against `actual`, two series at the same regular times.

        NaN marks a gap. `cells` is the number of error values for each sign. The hazard is constant from the age
        `oldest` on.
        """
        sizes = integer(1, 100)("cells", cells), integer(1, 1000)("oldest", oldest)
        return cls(**counted_laws(errors_of(forecast, actual), *sizes))

    def as_dict(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in super().as_dict().items()}

    @cached_property
    def laws(self) -> Laws:
        stay, switch, entry = map(_rows_of_one, (self.stay, self.switch, self.entry))
        half = entry.shape[1]
        # Each run's class follows a chain of its own. Within a run, the cell's law is carried from age to age.
        chain = np.zeros((CLASSES, CLASSES))
        chain[:TERCILES, TERCILES:], chain[TERCILES:, :TERCILES] = switch[:TERCILES], switch[TERCILES:]
        balance = np.vstack([chain.T - np.eye(CLASSES), np.ones(CLASSES)])
        shares = np.maximum(np.linalg.lstsq(balance, np.eye(CLASSES + 1)[-1], rcond=None)[0], 0)
        visits = np.empty((*self.hazard.shape, half))
        visits[:, 0] = shares[:, None] * entry
        for age in range(1, visits.shape[1]):
            visits[:, age] = (1 - self.hazard[:, age - 1, None]) * np.einsum(
                "ce,cef->cf", visits[:, age - 1], stay
            )
        lingering = np.linalg.inv(np.eye(half) - (1 - self.hazard[:, -1, None, None]) * stay)
        visits[:, -1] = np.maximum(np.einsum("ce,cef->cf", visits[:, -1], lingering), 0)
        visits /= visits.sum()

        openings = switch[:, :, None] * entry.reshape(2, TERCILES, half)[::-1].repeat(TERCILES, axis=0)
        tables = map(sampling_table, (stay, openings.reshape(CLASSES, -1), visits.ravel()))
        return Laws(half, self.hazard, stay, switch, entry, visits, *tables)

    @property
    def cell_shares(self) -> Floats:
        """The stationary probability of each cell."""
        return self.laws.stationary.reshape(2, -1, self.laws.half).sum(axis=1).ravel()

    @property
    def deviation(self) -> float:
        """The stationary standard deviation of the error."""
        return float(np.sqrt(self.cell_shares @ (self.values - self.cell_shares @ self.values) ** 2))

    def scaled(self, deviation: float) -> Self:
        """The same runs, with errors whose standard deviation is `deviation`."""
        return replace(self, values=self.values * positive("deviation", deviation) / self.deviation)

    def hidden_path(self, steps: int, seed: int = 0) -> Integers:
        """A stationary path: one row of class, age and cell for each step."""
        require_memory(32.0 * integer(1, 10**12)("steps", steps), f"steps={steps:,}")
        states, path = np.zeros(1, [("stream", "u8")]), np.empty((int(steps), 3), np.int64)
        states["stream"] = streams_of([seed_number("seed", seed)])
        _simulate(self.laws, states, path)
        return path

    def simulate(self, steps: int, seed: int = 0) -> Floats:
        """A stationary path of errors."""
        return self.values[self.hidden_path(steps, seed)[:, 2]]
