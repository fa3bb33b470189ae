"""A quantity that moves at random between a few cells, whatever the battery does."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError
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
                that the periods make a day or a week, it is midnight, or Monday's, on the index's clock.
            cells: How many.
            periods: Steps until the pattern repeats, such as 24 for hourly values.
        """
        cells, periods = integer(1, 5000)("cells", cells), integer(1, 10**6)("periods", periods)
        require_memory(40.0 * periods * cells**2, "this number of cells and periods")
        values = numbers_in("series", series, (1,), gaps=True)
        period, follows = _places(getattr(series, "index", None), len(values), periods)
        known = ~np.isnan(values)
        cell, means = np.zeros(len(values), np.int64), np.empty((periods, cells))
        shares = np.empty((periods, cells))
        for each in range(periods):
            own = np.flatnonzero(known & (period == each))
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
        pairs, steps = np.flatnonzero(follows & known[:-1] & known[1:]), np.zeros((periods, cells, cells))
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


def _places(index: Any, count: int, periods: int) -> tuple[Integers, Any]:
    """The period of each value, and whether the next value is one step later."""
    steps = np.arange(count)
    if hasattr(index, "tz_localize") and hasattr(index, "normalize") and count > 1:
        times = index.values.astype("M8[s]").astype(np.int64)
        gaps = np.diff(times)
        if index.hasnans or gaps.min() <= 0:
            raise ParameterError("the times of series must rise")
        clock = index.tz_localize(None).values.astype("M8[s]").astype(np.int64) - 4 * 86_400  # From a Monday.
        # Local days differ in length, so daily values are counted on the clock.
        times = clock if gaps.min() >= 23 * 3600 else times
        step = np.diff(times).min()
        if not (np.diff(times) % step).any():
            steps = (times - times[0]) // step
            if step * periods in (86_400, 7 * 86_400):
                return clock // step % periods, np.diff(steps) == 1
    return steps % periods, np.diff(steps) == 1
