"""A quantity that moves at random between a few cells, whatever the battery does."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.markov.periods import places_of
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import integer, numbers_in, probabilities


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain for `MarkovStorage`, such as a price, a load or an inflow."""

    values: Any
    """By cell, or by period and cell."""
    transitions: Any
    """The chance of each next cell, a row for each cell. Or one such matrix for each period that it leaves."""
    start: Any = None
    """The chance of each cell in period 0. By default they are equal."""

    def __post_init__(self) -> None:
        values = numbers_in("values", self.values, (1, 2))
        cells, transitions = values.shape[-1], probabilities("transitions", self.transitions, (2, 3))
        start = probabilities("start", np.full(cells, 1 / cells) if self.start is None else self.start, (1,))
        for name, array, shape in (("transitions", transitions, (cells, cells)), ("start", start, (cells,))):
            if array.shape[-2:] != shape:
                raise ParameterError(f"{name} has shape {array.shape}, but values has {cells} cells")
        for name, array in (("values", values), ("transitions", transitions), ("start", start)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if len({len(self.values_by_period), len(self.steps_by_period)} - {1}) > 1:
            raise ParameterError(f"values has {len(values)} periods, but transitions has {len(transitions)}")

    @property
    def cells(self) -> int:
        return len(self.start)

    @property
    def values_by_period(self) -> Floats:
        return self.values.reshape(-1, self.cells)

    @property
    def steps_by_period(self) -> Floats:
        """With rows that sum to 1 to the last bit."""
        steps = self.transitions.reshape(-1, self.cells, self.cells)
        return steps / steps.sum(axis=2, keepdims=True)

    @property
    def periods(self) -> int:
        """1 if it is the same in every period."""
        return max(self.values.size // self.cells, self.transitions.size // self.cells**2)

    def as_dict(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def fit(cls, series: Any, cells: int = 5, periods: int = 1) -> Self:
        """The chain that a record follows. Each period's values are cut into equally likely cells, each at its mean.

        Args:
            series: One value a step, with NaN for gaps. Period 0 is the first value's. Where a pandas index shows
                that the periods make a day or a week, it is midnight, or Monday's, on the index's clock. Times
                that an index lacks are gaps. A week of business days has 5 periods.
            cells: How many.
            periods: Steps until the pattern repeats, such as 24 for hourly values.
        """
        cells, periods = integer(1, 5000)("cells", cells), integer(1, 10**6)("periods", periods)
        require_memory(40.0 * periods * cells**2, "this number of cells and periods")
        values = numbers_in("series", series, (1,), gaps=True)
        places = places_of(getattr(series, "index", None), ~np.isnan(values), periods)
        known = ~np.isnan(values) & (places.periods >= 0)
        values, period = values[known], places.periods[known]
        follows = np.diff(places.steps[known]) == 1
        cell, means = np.zeros(len(values), np.int64), np.empty((periods, cells))
        shares = np.empty((periods, cells))
        for each in range(periods):
            own = np.flatnonzero(period == each)
            if len(own) < max(cells, 2):
                raise ParameterError(
                    f"series has {len(own)} values in period {each}, too few for cells={cells} and periods={periods}"
                )
            cell[own] = _cells_of(values[own], cells)
            counts = np.bincount(cell[own], minlength=cells)
            used = np.flatnonzero(counts)  # Ties leave cells empty. They are never entered.
            means[each] = np.interp(
                np.arange(cells), used, np.bincount(cell[own], values[own])[used] / counts[used]
            )
            shares[each] = counts / len(own)
        pairs, steps = np.flatnonzero(follows), np.zeros((periods, cells, cells))
        np.add.at(steps, (period[pairs], cell[pairs], cell[pairs + 1]), 1)
        if not len(pairs):
            raise ParameterError("series has no two values in a row")
        # One more step in each row, spread as all periods' are, speaks for a cell that was seldom left.
        later = np.roll(shares, -1, axis=0)[:, None]
        prior = steps.sum(axis=0) * (later > 0)
        prior = np.where(prior.any(axis=2, keepdims=True), prior, later)
        steps += prior / prior.sum(axis=2, keepdims=True)
        steps /= steps.sum(axis=2, keepdims=True)
        return cls(means, steps, shares[0]) if periods > 1 else cls(means[0], steps[0], shares[0])


def _cells_of(values: Floats, cells: int) -> Integers:
    """A value that many share, such as no sun, takes one cell and leaves the others to the rest."""
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= cells:
        return which
    totals, ends = np.cumsum(counts), [-1]
    for left in range(cells, 1, -1):
        taken = totals[ends[-1]] if ends[-1] >= 0 else 0
        end = np.abs(totals - taken - (totals[-1] - taken) / left).argmin()
        ends.append(int(np.clip(end, ends[-1] + 1, len(distinct) - left)))
    return np.searchsorted(ends[1:], which)
