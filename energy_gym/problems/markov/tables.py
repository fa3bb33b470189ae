"""A user's function as a table over period, each chain, level and move, with no axis that it does not need."""

import base64
import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.markov.chain import Chain
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import LARGEST_MONEY

_SPOT_CHECKS = 8
_HINT = "it must work on each element of arrays, so use np.where and np.maximum for if and max"


@dataclass(frozen=True, eq=False)
class Table:
    array: Floats

    def as_dict(self) -> dict[str, Any]:
        return {
            "shape": list(self.array.shape),
            "doubles": base64.b64encode(self.array.astype("<f8").data).decode(),
        }


def arguments_of(name: str, function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be a function that names its arguments") from None


@dataclass(frozen=True)
class Grid:
    """The axes of a problem's tables."""

    periods: Integers
    chains: dict[str, Chain]
    levels: int
    moves: Integers
    """Every whole move between the extremes, since a cut one may be any of them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.periods), *(each.cells for each in self.chains.values()), self.levels, len(self.moves)

    def _along(self, values: Any, axis: int) -> Any:
        return np.expand_dims(values, tuple(set(range(len(self.shape))) - {axis % len(self.shape)}))

    def _inputs(self, names: list[str], whose: str) -> dict[str, Any]:
        inputs = {"period": self._along(self.periods, 0)}
        for axis, (name, chain) in enumerate(self.chains.items(), 1):
            values = chain.values_by_period[self.periods if len(chain.values_by_period) > 1 else [0]]
            inputs[name] = np.expand_dims(values, tuple(set(range(len(self.shape))) - {0, axis}))
        level, move = self._along(np.arange(self.levels), -2), self._along(self.moves, -1)
        inputs |= {"level": level, "move": move}
        sizes = [max([1, *(inputs[name].shape[axis] for name in names)]) for axis in range(len(self.shape))]
        count = math.prod(sizes)
        require_memory(48.0 * count, f"the table of {whose}, with {count:,} entries,")
        if {"level", "move"} <= set(
            names
        ):  # A move that does not fit is shown at the nearest level where it does.
            inputs["level"] = np.clip(level, -move, self.levels - 1 - move)
        return {name: inputs[name] for name in names}

    def _state(self, inputs: dict[str, Any], place: Any) -> str:
        return (
            ", ".join(f"{name}={_at(array, place).item():g}" for name, array in inputs.items())
            or "every state"
        )

    def _evaluated(self, name: str, function: Any, offered: list[str]) -> Floats:
        arguments = [each for each in arguments_of(name, function) if each.kind is not each.VAR_POSITIONAL]
        everything = any(each.kind is each.VAR_KEYWORD for each in arguments)
        for each in arguments:
            if each.name not in offered and each.default is each.empty and each.kind is not each.VAR_KEYWORD:
                raise ParameterError(f"{name} has an {unknown('argument', each.name, offered)}")
        named = offered if everything else [each.name for each in arguments if each.name in offered]
        in_order = [
            each.name for each in arguments if each.kind is each.POSITIONAL_ONLY and each.name in named
        ]
        inputs = self._inputs(named, name)

        def call(arrays: dict[str, Any]) -> Floats:
            own, shape = {key: array.copy() for key, array in arrays.items()}, [1] * len(self.shape)
            shape = list(np.broadcast_shapes(shape, *(array.shape for array in own.values())))
            try:
                with np.errstate(all="ignore"):
                    result = np.asarray(function(*map(own.pop, in_order), **own))
            except Exception as error:  # A user's function can raise anything.
                raise ParameterError(f"{name} raised {type(error).__name__}: {error}; {_HINT}") from error
            try:
                return np.broadcast_to(result.astype(np.float64, casting="same_kind"), shape)
            except (TypeError, ValueError):
                raise ParameterError(
                    f"{name} gave {result.dtype} of shape {result.shape}, not a number for each state; {_HINT}"
                ) from None

        array = call(inputs)
        for place in np.argwhere(~(np.abs(array) <= (np.inf if name == "next_level" else LARGEST_MONEY)))[:1]:
            raise ParameterError(
                f"{name} is {array[tuple(place)]:g} at {self._state(inputs, place)}; it must be a number "
                f"within ±{LARGEST_MONEY:g}".replace("nan at", "NaN at")
            )
        # np.max(move, 0) or a mean runs without complaint, and gives a wrong table.
        spots = np.random.default_rng(0).integers(array.shape, size=(_SPOT_CHECKS, array.ndim))
        for place in (*spots, np.zeros(array.ndim, int), np.array(array.shape) - 1):
            alone, among = (
                call({key: _at(each, place) for key, each in inputs.items()}).item(),
                array[tuple(place)],
            )
            if not np.isclose(alone, among, 1e-5, 1e-9):
                raise ParameterError(
                    f"{name} gives {alone:g} at {self._state(inputs, place)} alone, and {among:g} among other "
                    f"states; {_HINT}, and draw nothing at random"
                )
        return array

    def _stored(self, name: str, given: Any) -> Floats:
        try:
            if isinstance(given, Table):
                array = given.array
            else:
                array = np.frombuffer(base64.b64decode(given["doubles"]), "<f8").reshape(given["shape"])
            fits = all(size in (1, full) for size, full in zip(array.shape, self.shape, strict=True))
            if fits and np.abs(array).max() <= LARGEST_MONEY:
                return array
        except (TypeError, ValueError, KeyError, IndexError):
            pass
        raise ParameterError(
            f"{name} must be a function, or its table in such a problem, not {repr(given)[:60]}"
        )

    def tabulate(self, name: str, given: Any, offered: list[str]) -> Table:
        """Functions that agree on every state give the same table."""
        array = self._evaluated(name, given, offered) if callable(given) else self._stored(name, given)
        if name == "next_level":
            array = np.clip(array, 0, self.levels - 1)
            array = np.where(np.abs(array - np.rint(array)) < 1e-9, np.rint(array), array)
        if min(array.shape[-2:]) > 1:
            idle = array.take(np.flatnonzero(self.moves == 0), axis=-1)
            array = idle if (array == idle)[..., self.sums[1]].all() else array
        for axis in range(array.ndim):
            array = first if (array == (first := array.take([0], axis))).all() else array
        array = np.ascontiguousarray(array + 0.0)
        array.flags.writeable = False
        return Table(array)

    @property
    def sums(self) -> tuple[Integers, Any]:
        """level + move, and whether it is in range."""
        sums = np.arange(self.levels)[:, None] + self.moves
        return sums, (sums >= 0) & (sums < self.levels)


def _at(array: Any, place: Any) -> Any:
    """One element, with its axes kept."""
    return array[
        tuple(slice(i, i + 1) if size > 1 else slice(1) for i, size in zip(place, array.shape, strict=True))
    ]
