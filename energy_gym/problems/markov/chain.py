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
    """A Markov chain for `MarkovStorage`: a quantity that changes at random, such as a price, a load or an inflow.

    At each step the chain is in one of a few cases, which are called *cells*. No action changes it.
    """

    values: Any
    """The value in each cell, with the shape (cells,) or (periods, cells).

    A dict of such arrays gives several quantities that move together.
    """
    transitions: Any
    """The chance of each next cell, with a row for each present cell.

    The shape is (cells, cells), or (periods, cells, cells) for the step out of each period.
    """
    start: Any = None
    """The chance of each cell in period 0. By default all cells are equally likely."""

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
        """Each quantity's values by its name, with the shape (periods, cells). A single quantity is named `label`."""
        by_name = self.values if isinstance(self.values, dict) else {label: self.values}
        return {name: values.reshape(-1, self.cells) for name, values in by_name.items()}

    @property
    def arrays(self) -> list[Floats]:
        """A list of the chain's arrays: the values of each quantity, then `transitions`, then `start`."""
        values = self.values.values() if isinstance(self.values, dict) else [self.values]
        return [*values, self.transitions, self.start]

    @property
    def values_by_period(self) -> Any:
        """`values` with the shape (periods, cells), or a dict of such arrays."""
        by_name = self.named_values("")
        return by_name if isinstance(self.values, dict) else by_name[""]

    @property
    def steps_by_period(self) -> Floats:
        """`transitions` with the shape (periods, cells, cells), and with each row rescaled to sum to 1."""
        steps = self.transitions.reshape(-1, self.cells, self.cells)
        return steps / steps.sum(axis=2, keepdims=True)

    @property
    def periods(self) -> int:
        """The number of periods after which the chain's tables repeat. It is 1 if they never change."""
        return max(self.transitions.size // self.cells**2, *map(len, self.named_values("").values()))

    def as_dict(self, pack_large: bool = False) -> dict[str, Any]:
        """The chain as a dict that JSON can hold.

        Args:
            pack_large: Whether to write each large array as one string, which is quicker to copy than nested lists.
        """

        def stored(array: Floats) -> Any:
            return packed(array) if pack_large and array.size > _LARGE_ARRAY else array.tolist()

        law = {"transitions": stored(self.transitions), "start": stored(self.start)}
        if isinstance(self.values, dict):
            return {"named_values": [[name, stored(values)] for name, values in self.values.items()], **law}
        return {"values": stored(self.values), **law}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Make a chain from a dict.

        Args:
            stored: A result of `as_dict`, or a dict of the keywords of `Chain`.
        """

        def restored(value: Any) -> Any:
            return unpacked(value) if is_packed(value) else value

        keywords = {name: restored(value) for name, value in stored.items()}
        if "named_values" in keywords:
            keywords["values"] = {name: restored(values) for name, values in keywords.pop("named_values")}
        return cls(**keywords)

    @classmethod
    def fit(cls, series: Any, cells: int = 5, periods: int = 1) -> Self:
        """Fit a chain to a recorded series.

        The values of each period are sorted into equally likely cells. Each cell gets the mean of its values.

        Args:
            series: One value for each step, with NaN for gaps. A DataFrame gives a chain with one quantity for each
                column, and a row with a NaN is a gap. Times that a pandas index lacks are gaps too.
            cells: The number of cells. The columns of a DataFrame share them.
            periods: The number of steps until the pattern repeats, such as 24 for a day of hourly values, or 5 for a
                week of business days. Period 0 is that of the first value. But if a pandas index shows that the
                periods make a day or a week, period 0 starts at midnight, or at midnight on Monday, on the index's
                clock.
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
