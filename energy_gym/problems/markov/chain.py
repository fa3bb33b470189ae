"""A quantity that moves at random between a few cells, whatever the battery does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.markov import fitting
from energy_gym.support.arrays import Floats, is_packed, packed, unpacked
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
        """The chain from what `as_dict` has `stored`, or from a dict of its keywords."""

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
                that an index lacks are gaps. A week of business days has 5 periods. A DataFrame gives a chain with
                a value for each column, and a row with a NaN is a gap.
            cells: How many. The columns of a DataFrame share them.
            periods: Steps until the pattern repeats, such as 24 for hourly values.
        """
        cells, periods = integer(1, 5000)("cells", cells), integer(1, 10**6)("periods", periods)
        require_memory(40.0 * periods * cells**2, "this number of cells and periods")
        columns = fitting.columns_of(series) if hasattr(series, "columns") else None
        if columns is None:
            rows = numbers_in("series", series, (1,), gaps=True)[:, None]
        else:
            rows = np.column_stack(list(columns.values()))
        means, transitions, shares = fitting.estimate(rows, getattr(series, "index", None), cells, periods)
        if periods == 1:
            means = means[0]
            transitions = transitions[0]
        if columns is None:
            return cls(means[..., 0], transitions, shares[0])
        return cls({name: means[..., place] for place, name in enumerate(columns)}, transitions, shares[0])
