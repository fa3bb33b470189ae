"""Turns a user's function into a table, with no axis that the function does not need.

The axes are the period, each chain, each further state, each choice, the level and the move. An axis that a table does
not depend on has the size 1. The first axis has the size `periods_per_day` if the table is the same every day.
"""

import hashlib
import inspect
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.markov.chain import Chain
from energy_gym.support.arrays import Flags, Floats, Integers, packed, unpacked
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import LARGEST_MONEY

_SPOT_CHECKS = np.random.default_rng(0).random((8, 16))
"""Where in a table a function is asked about one state alone, as shares of each axis."""
_HINT = "it must work on each element of arrays, so use np.where and np.maximum for if and max"


@dataclass(frozen=True, eq=False)
class Table:
    """What a function gives in every state."""

    array: Floats
    made_for: str = ""
    """A digest of the values that the function was given. The table holds for no others. Empty if that is not known."""
    gaps_under: str = ""
    """If the function gave no number for some moves that are not allowed: a digest of the table of allowed moves."""

    def as_dict(self) -> dict[str, Any]:
        return {**packed(self.array), "made_for": self.made_for, "gaps_under": self.gaps_under}


def _digest(*parts: Any) -> str:
    """Of some arrays, and of anything else by its text."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + np.ascontiguousarray(part, "<f8").tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:16]


class _Argument(NamedTuple):
    """Something that a function may name."""

    axis: int
    values: Any
    """By period, or in one row for all periods, and by place along its axis."""


def arguments_of(name: str, function: Any) -> list[inspect.Parameter]:
    """The parameters of the user's function `name`."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be a function that names its arguments") from None


def largest_axis(sizes: Mapping[str, int]) -> str:
    """The sizes of some axes in words, and which is the largest."""
    listed = " × ".join(f"{size:,} {name}" for name, size in sizes.items() if size > 1)
    return f"{listed}; the largest axis is {max(sizes, key=sizes.__getitem__)}"


def over_periods(array: Any, periods: int) -> Any:
    """A table whose first axis has a row for each of `periods`, unless it has one row for all."""
    return array if len(array) in (1, periods) else array[np.arange(periods) % len(array)]


def _first_cycle(array: Floats, axis: int, length: int) -> Floats:
    """The first `length` entries along an axis, if they repeat all along it. Otherwise the whole array."""
    if array.shape[axis] <= length:
        return array
    along = array.swapaxes(0, axis)
    # Most tables that vary do so between their two ends, which takes little time to see.
    ends_agree = (along[-1] == along[(len(along) - 1) % length]).all()
    repeats = ends_agree and (along[length:] == along[:-length]).all()
    return along[:length].swapaxes(0, axis) if repeats else array


def _element(array: Any, place: Any) -> Any:
    """One element, with its axes kept. An axis of size 1 takes any place."""
    return np.array(array[tuple(map(operator.mod, place, array.shape))], ndmin=array.ndim)


def _joint_shape(inputs: dict[str, Any], axes: int) -> tuple[int, ...]:
    """The shape to which arrays with that many `axes` broadcast."""
    return tuple(map(max, zip((1,) * axes, *(array.shape for array in inputs.values()), strict=True)))


def _in_words(inputs: dict[str, Any], place: Any) -> str:
    named = [f"{name}={_element(array, place).item():g}" for name, array in inputs.items()]
    return ", ".join(named) or "every state"


def _caller(name: str, function: Any, in_order: list[str], axes: int) -> Callable[[dict[str, Any]], Floats]:
    """Calls `function` on named arrays, of which those `in_order` are positional. Gives a number for each element."""

    def call(inputs: dict[str, Any]) -> Floats:
        shape = _joint_shape(inputs, axes)
        copies = {key: array.copy() for key, array in inputs.items()}  # The function may write to them.
        positional = [copies.pop(key) for key in in_order]
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(function(*positional, **copies))
        except Exception as error:  # A user's function can raise anything.
            raise ParameterError(f"{name} raised {type(error).__name__}: {error}; {_HINT}") from error
        try:
            numbers = result.astype(np.float64, casting="same_kind", copy=False)
            return numbers if numbers.shape == shape else np.broadcast_to(numbers, shape)
        except (TypeError, ValueError):
            raise ParameterError(
                f"{name} gave {result.dtype} of shape {result.shape}, not a number for each state; {_HINT}"
            ) from None

    return call


def _require_elementwise(
    name: str, call: Callable[..., Floats], inputs: dict[str, Any], array: Floats
) -> None:
    """Ask about a few states alone. `np.max(move, 0)` or a mean runs without complaint, and gives a wrong table."""
    shape = np.array(array.shape)
    spots = (_SPOT_CHECKS[:, : array.ndim] * shape).astype(int).tolist()
    for place in dict.fromkeys(map(tuple, [*spots, [0] * array.ndim, (shape - 1).tolist()])):
        alone = call({key: _element(values, place) for key, values in inputs.items()}).item()
        among = array[place]
        if not (
            math.isclose(alone, among, rel_tol=1e-5, abs_tol=1e-9)
            or (math.isnan(alone) and math.isnan(among))
        ):
            raise ParameterError(
                f"{name} gives {alone:g} at {_in_words(inputs, place)} alone, and {among:g} among other "
                f"states; {_HINT}, and draw nothing at random"
            )


@dataclass(frozen=True)
class Grid:
    """The axes of a problem's tables."""

    periods: Integers
    chains: dict[str, Chain]
    levels: int
    moves: Integers
    """Every whole move between the extremes, since a move that is cut may be any of them."""
    state_sizes: Mapping[str, int] = field(default_factory=dict)
    choices: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    periods_per_day: int = 0
    """0 unless there is more than one day."""

    @cached_property
    def axis_sizes(self) -> dict[str, int]:
        """The full size of each axis, by its name."""
        return {
            "periods": len(self.periods),
            **{f"cells of {name}": chain.cells for name, chain in self.chains.items()},
            **{f"values of {name}": size for name, size in self.state_sizes.items()},
            **{f"options of {name}": len(options) for name, options in self.choices.items()},
            "levels": self.levels,
            "moves": len(self.moves),
        }

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axis_sizes.values())

    @cached_property
    def _arguments(self) -> dict[str, _Argument]:
        by_axis: list[Mapping[str, Any]] = [chain.named_values(label) for label, chain in self.chains.items()]
        by_axis += [{name: np.arange(size)[None]} for name, size in self.state_sizes.items()]
        by_axis += [{name: np.array([options])} for name, options in self.choices.items()]
        by_axis += [{"level": np.arange(self.levels)[None]}, {"move": self.moves[None]}]
        return {
            name: _Argument(axis, values)
            for axis, named in enumerate(by_axis, 1)
            for name, values in named.items()
        }

    @cached_property
    def _digest_of_arguments(self) -> str:
        named = [part for name, argument in self._arguments.items() for part in (name, argument.values)]
        return _digest(self.periods, *named)

    @property
    def names(self) -> list[str]:
        """All that a function of a state and an action may name."""
        quantities = [name for name in self._arguments if name not in ("level", "move")]
        return ["period", "level", "move", *quantities]

    @property
    def names_of_the_state(self) -> list[str]:
        return [name for name in self.names if name != "move" and name not in self.choices]

    @property
    def sums(self) -> tuple[Integers, Flags]:
        """By level and move: level + move, and whether that is in range."""
        sums = np.arange(self.levels)[:, None] + self.moves
        return sums, (sums >= 0) & (sums < self.levels)

    def _inputs(self, names: list[str], whose: str) -> dict[str, Any]:
        """For each of `names`, an array with all axes. Together they broadcast to every state that they tell apart."""
        arguments = {name: self._arguments[name] for name in names if name != "period"}
        daily = "period" not in names and all(
            len(each.values) in (1, self.periods_per_day) for each in arguments.values()
        )
        times = self.periods[: self.periods_per_day] if daily and self.periods_per_day else self.periods
        inputs = {}
        for name in names:
            shape = [1] * len(self.shape)
            if name == "period":
                inputs[name] = times.reshape(-1, *shape[1:])
                continue
            axis, values = arguments[name]
            if len(values) > 1:
                values = values[times % len(values)]
            shape[0], shape[axis] = values.shape
            inputs[name] = values.reshape(shape)

        sizes = _joint_shape(inputs, len(self.shape))
        axes = largest_axis(dict(zip(self.axis_sizes, sizes, strict=True)))
        require_memory(
            48.0 * math.prod(sizes), f"the table of {whose}, with {math.prod(sizes):,} entries ({axes}),"
        )
        if "level" in inputs and "move" in inputs:
            # A move that does not fit is shown at the nearest level where it does.
            inputs["level"] = np.clip(inputs["level"], -inputs["move"], self.levels - 1 - inputs["move"])
        return inputs

    def _named_by(self, name: str, function: Any, offered: list[str]) -> tuple[list[str], list[str]]:
        """Which of the `offered` names `function` takes, and which of those it takes by position alone."""
        named, in_order = [], []
        takes_everything = False
        for parameter in arguments_of(name, function):
            if parameter.kind is parameter.VAR_KEYWORD:
                takes_everything = True
            elif parameter.kind is parameter.VAR_POSITIONAL:
                continue
            elif parameter.name in offered:
                named.append(parameter.name)
                if parameter.kind is parameter.POSITIONAL_ONLY:
                    in_order.append(parameter.name)
            elif parameter.name in ("move", *self.choices) and parameter.default is parameter.empty:
                raise ParameterError(
                    f"{name} sees the state alone, so it cannot name {parameter.name!r}; "
                    f"it may name {', '.join(offered)}"
                )
            elif parameter.default is parameter.empty:
                raise ParameterError(f"{name} has an {unknown('argument', parameter.name, offered)}")
        return offered if takes_everything else named, in_order

    def _evaluated(self, name: str, function: Any, offered: list[str], largest: float, allowed: Any) -> Table:
        named, in_order = self._named_by(name, function, offered)
        inputs = self._inputs(named, name)
        call = _caller(name, function, in_order, len(self.shape))
        array = call(inputs)
        has_unusable = not (-largest <= array.min() and array.max() <= largest)  # NaN fails both.
        if has_unusable:
            unusable = ~(np.abs(array) <= largest)
            matters = unusable
            if allowed is not None:  # What a function gives for a move that is never made does no harm.
                matters = over_periods(unusable, len(self.periods)) & (
                    over_periods(allowed, len(self.periods)) > 0
                )
            if matters.any():
                place = np.argwhere(matters)[0] % array.shape
                value = f"{array[tuple(place)]:g}".replace("nan", "NaN")
                raise ParameterError(
                    f"{name} is {value} at {_in_words(inputs, place)}; it must be a number within ±{LARGEST_MONEY:g}"
                )
        _require_elementwise(name, call, inputs, array)
        if has_unusable:
            return Table(np.where(unusable, 0.0, array), gaps_under=_digest(allowed))
        return Table(array)

    def _stored(self, name: str, given: Any, offered: list[str], allowed: Any) -> Table:
        """A table that was made earlier, once it is known to fit these axes."""
        notes = given if isinstance(given, dict) else getattr(given, "__dict__", {})
        gaps_under = notes.get("gaps_under", "")
        if notes.get("made_for", "") not in ("", self._digest_of_arguments):
            raise ParameterError(
                f"the table of {name} was made for other levels, moves, periods, chains, states or choices; "
                f"give {name} again, as a function"
            )
        if gaps_under and gaps_under != _digest(allowed):
            raise ParameterError(
                f"the table of {name} was made for another allowed; give {name} again, as a function"
            )
        hidden_axes = [each.axis for key, each in self._arguments.items() if key not in offered]
        try:
            array = given.array if isinstance(given, Table) else unpacked(given)
            fits = (
                len(array) in (1, self.periods_per_day, len(self.periods))
                and all(size in (1, full) for size, full in zip(array.shape[1:], self.shape[1:], strict=True))
                and all(array.shape[axis] == 1 for axis in hidden_axes)
            )
            if fits and np.abs(array).max() <= LARGEST_MONEY:
                return Table(array, gaps_under=gaps_under)
        except (TypeError, ValueError, KeyError, IndexError):
            pass
        raise ParameterError(
            f"{name} must be a function, or its table in such a problem, not {repr(given)[:60]}"
        )

    def compact(self, array: Floats) -> Table:
        """`array` without the axes on which it does not depend. So functions that agree give the same table."""
        if min(array.shape[-2:]) > 1:
            idle = array.take(np.flatnonzero(self.moves == 0), axis=-1)
            if (array == idle)[..., self.sums[1]].all():
                array = idle
        if self.periods_per_day:
            array = _first_cycle(array, 0, self.periods_per_day)
        for axis in range(array.ndim):
            array = _first_cycle(array, axis, 1)
        array = np.add(array, 0.0, order="C")  # That turns −0 into 0.
        array.flags.writeable = False
        return Table(array, self._digest_of_arguments)

    def tabulate(
        self,
        name: str,
        given: Any,
        offered: list[str],
        highest: int | None = None,
        allowed: Table | None = None,
    ) -> Table:
        """The table of a function, or an earlier table checked against these axes.

        Args:
            name: What errors call it.
            given: The function, or its table.
            offered: The arguments that the function may name.
            highest: For a next level or state, the highest value. The table is clipped to that range.
            allowed: The table of the allowed moves, if not all are.
        """
        allowed_array = None if allowed is None else allowed.array
        if callable(given):
            largest = LARGEST_MONEY if highest is None else np.inf
            table = self._evaluated(name, given, offered, largest, allowed_array)
        else:
            table = self._stored(name, given, offered, allowed_array)
        array = table.array
        if highest is not None:
            array = np.clip(array, 0, highest)
            whole = np.rint(array)
            array = np.where(np.abs(array - whole) < 1e-9, whole, array)
        return replace(self.compact(array), gaps_under=table.gaps_under)

    def state_in_words(self, table: Floats, place: Any) -> str:
        """The state at a `place` of a table, by all the names that vary along the table's axes."""
        words = [f"period={place[0]}"] if len(table) > 1 else []
        for name, (axis, values) in self._arguments.items():
            if table.shape[axis] > 1 and name != "move":
                words.append(f"{name}={values[place[0] % len(values), place[axis]]:g}")
        return ", ".join(words) or "every state"

    def moves_carried_out(self, allowed: Floats) -> Floats:
        """The table of the move that is made in place of each: while it is not `allowed`, it shrinks by 1 towards 0."""
        made = np.where(allowed > 0, self.moves, 0).astype(np.float64)
        idle = int(np.flatnonzero(self.moves == 0)[0])
        made[..., idle:] = np.maximum.accumulate(made[..., idle:], axis=-1)
        made[..., idle::-1] = np.minimum.accumulate(made[..., idle::-1], axis=-1)
        return made
