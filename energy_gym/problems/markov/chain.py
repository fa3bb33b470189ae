"""A quantity that moves at random between a few cells, whatever the battery does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.markov.periods import places_of
from energy_gym.support.arrays import Floats, Integers, is_packed, packed, unpacked
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import integer, numbers_in, probabilities

_LARGE_ARRAY = 1000


def _checked_values(values: Any) -> dict[str, Floats]:
    """The values of each quantity. A lone one is called `values`."""
    if not isinstance(values, Mapping):
        return {"values": numbers_in("values", values, (1, 2))}
    by_name = {name: numbers_in(f"values[{name!r}]", each, (1, 2)) for name, each in values.items()}
    if not by_name:
        raise ParameterError("values must hold at least one quantity")
    cells = {array.shape[-1] for array in by_name.values()}
    periods = {array.size // array.shape[-1] for array in by_name.values()} - {1}
    if len(cells) > 1 or len(periods) > 1:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in by_name.items())
        raise ParameterError(f"the values of one chain must agree in their cells and periods: {shapes}")
    return by_name


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain for `MarkovStorage`, such as a price, a load or an inflow."""

    values: Any
    """By cell, or by period and cell. Or a dict of such arrays, for several quantities that move together."""
    transitions: Any
    """The chance of each next cell, a row for each cell. Or one such matrix for each period that it leaves."""
    start: Any = None
    """The chance of each cell in period 0. By default they are equal."""

    def __post_init__(self) -> None:
        by_name = _checked_values(self.values)
        cells = next(iter(by_name.values())).shape[-1]
        transitions = probabilities("transitions", self.transitions, (2, 3))
        start = probabilities("start", np.full(cells, 1 / cells) if self.start is None else self.start, (1,))
        for name, array, shape in (("transitions", transitions, (cells, cells)), ("start", start, (cells,))):
            if array.shape[-2:] != shape:
                raise ParameterError(f"{name} has shape {array.shape}, but values has {cells} cells")
        values = by_name if isinstance(self.values, Mapping) else by_name["values"]
        vars(self).update(values=values, transitions=transitions, start=start)
        for array in self.arrays:
            array.flags.writeable = False
        value_periods = max(array.size // cells for array in by_name.values())
        if len({value_periods, len(self.steps_by_period)} - {1}) > 1:
            raise ParameterError(
                f"values has {value_periods} periods, but transitions has {len(transitions)}"
            )

    @property
    def cells(self) -> int:
        return len(self.start)

    def named_values(self, label: str) -> dict[str, Floats]:
        """Each quantity's values by period and cell. A lone quantity has the chain's own `label` for its name."""
        by_name = self.values if isinstance(self.values, dict) else {label: self.values}
        return {name: values.reshape(-1, self.cells) for name, values in by_name.items()}

    @property
    def arrays(self) -> list[Floats]:
        """The values of each quantity, the transitions and the start."""
        values = self.values.values() if isinstance(self.values, dict) else [self.values]
        return [*values, self.transitions, self.start]

    @property
    def values_by_period(self) -> Any:
        """The values by period and cell, or a dict of those."""
        by_name = self.named_values("")
        return by_name if isinstance(self.values, dict) else by_name[""]

    @property
    def steps_by_period(self) -> Floats:
        """The transitions by period, with rows that sum to 1 to the last bit."""
        steps = self.transitions.reshape(-1, self.cells, self.cells)
        return steps / steps.sum(axis=2, keepdims=True)

    @property
    def periods(self) -> int:
        """1 if it is the same in every period."""
        return max(self.transitions.size // self.cells**2, *map(len, self.named_values("").values()))

    def as_dict(self, pack_large: bool = False) -> dict[str, Any]:
        """The chain as JSON can hold it. With `pack_large`, a large array is one text, which is quick to copy."""

        def stored(array: Floats) -> Any:
            return packed(array) if pack_large and array.size > _LARGE_ARRAY else array.tolist()

        law = {"transitions": stored(self.transitions), "start": stored(self.start)}
        if isinstance(self.values, dict):
            return {"named_values": [[name, stored(values)] for name, values in self.values.items()], **law}
        return {"values": stored(self.values), **law}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The chain that `as_dict` describes, or that has these keywords."""

        def restored(value: Any) -> Any:
            return unpacked(value) if is_packed(value) else value

        keywords = {name: restored(value) for name, value in stored.items()}
        if "named_values" in keywords:
            keywords["values"] = {name: restored(values) for name, values in keywords.pop("named_values")}
        return cls(**keywords)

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
