"""Frozen sets of parameters that check themselves, so that no bad value reaches a kernel."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from energy_gym.errors import ParameterError, unknown_keyword

Check = Callable[[str, Any], Any]
"""Takes a name and a value. Returns the value in its plain Python type, or raises `ParameterError`."""

LARGEST = 1e9
"""The default limit on any number. Products of a few such numbers stay far from overflow."""
LARGEST_MONEY = 1e18


def _refuse(name: str, wanted: str, value: Any) -> ParameterError:
    shown = " ".join(repr(value).split())
    return ParameterError(f"{name} must be {wanted}, not {shown if len(shown) < 60 else shown[:57] + '...'}")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> Check:
    """A check for `parameter` that accepts a number from `low` to `high`. With `above`, `low` itself is refused."""
    wanted = f"a number above {low:g} and at most {high:g}" if above else f"a number from {low:g} to {high:g}"

    def check(name: str, value: Any) -> float:
        if not (_is_real(value) and low <= value <= high) or (above and value == low):
            raise _refuse(name, wanted, value)
        return float(value)

    return check


def integer(low: int = 0, high: int = int(LARGEST)) -> Check:
    """A check for `parameter` that accepts a whole number from `low` to `high`."""

    def check(name: str, value: Any) -> int:
        if not (_is_real(value) and low <= value <= high and value == math.floor(value)):
            raise _refuse(name, f"a whole number from {low:,} to {high:,}", value)
        return int(value)

    return check


def choice(*options: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not (isinstance(value, str) and value in options):
            raise _refuse(name, "one of " + ", ".join(map(repr, options)), value)
        return value

    return check


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, "True or False", value)
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _refuse(name, "text", value)
    return value


def table(name: str, value: Any) -> dict[str, Any]:
    """None is an empty one."""
    if not (value is None or (isinstance(value, dict) and all(isinstance(key, str) for key in value))):
        raise _refuse(name, "a dict with names for keys", value)
    return dict(value or {})


def optional(inner: Check) -> Check:
    return lambda name, value: None if value is None else inner(name, value)


def sequence(inner: Check, length: int | None = None) -> Check:
    def check(name: str, value: Any) -> tuple[Any, ...]:
        listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
        if not listed or len(value) == 0 or length not in (None, len(value)):
            raise _refuse(name, f"a list of {length or 'one or more'} values", value)
        return tuple(inner(f"each of {name}", item) for item in value)

    return check


def numbers_in(name: str, value: Any, axes: tuple[int, ...], gaps: bool = False) -> Any:
    """A copy as an array of floats, with one of these numbers of `axes`. With `gaps`, it may hold NaN."""
    try:
        array = np.asarray(value)
        array = np.array(value.to_numpy(float, na_value=np.nan)) if array.dtype == object and gaps else array
    except (ValueError, TypeError, AttributeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or array.ndim not in axes or not array.size:
        raise _refuse(name, f"an array of numbers with {' or '.join(map(str, axes))} axes", value)
    for place in np.argwhere(~(np.abs(array) <= LARGEST_MONEY) & ~(gaps & np.isnan(array)))[:1]:
        raise _refuse(
            f"{name}{place.tolist()}", f"a number within ±{LARGEST_MONEY:g}", float(array[tuple(place)])
        )
    return np.array(array, np.float64, order="C") + 0.0


def probabilities(name: str, value: Any, axes: tuple[int, ...]) -> Any:
    """As `numbers_in`, with a law along the last axis."""
    array = numbers_in(name, value, axes)
    for place in np.argwhere(array < 0)[:1]:
        raise _refuse(f"{name}{place.tolist()}", "a probability", float(array[tuple(place)]))
    sums = array.sum(axis=-1, keepdims=True)
    for place in np.argwhere(np.abs(sums - 1) > 1e-6)[:1]:
        row = f"the row {name}{place[:-1].tolist()}" if array.ndim > 1 else name
        raise ParameterError(f"{row} must sum to 1, not {sums[tuple(place)]:.7g}")
    return array


def nested(kind: "type[Parameters]") -> Check:
    """An instance of `kind`, or a dict of its parameters."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return kind.create(**value)
        if not isinstance(value, kind):
            raise _refuse(name, f"a {kind.__name__} or a dict of its parameters", value)
        return value

    return check


positive = number(1e-6)
fraction = number(0, 1)
seed_number = integer(0, 2**128)


def parameter(default: Any, check: Check, doc: str) -> Any:
    """Declare a parameter of a problem, or a setting of an agent, as a field of its dataclass.

    Args:
        default: The value that is used if none is given.
        check: A function of the name and a value, such as `number(0, 1)`. It returns the value, or raises a
            `ParameterError`.
        doc: What the parameter means, with its unit. `energy-gym list` and the manual show it.
    """
    return field(default=default, metadata={"check": check, "doc": doc})


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameters:
    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, item.metadata["check"](item.name, getattr(self, item.name)))

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [item.name for item in fields(cls)]

    @classmethod
    def create(cls, /, **values: Any) -> Self:
        """The constructor, with a suggestion for a mistyped keyword."""
        known = cls.parameter_names()
        for name in values:
            if name not in known:
                raise unknown_keyword("parameter", name, known)
        return cls(**values)

    def as_dict(self) -> dict[str, Any]:
        """The values as JSON can hold them, and as `create` takes them."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {
            name: value.as_dict() if hasattr(type(value), "as_dict") else value
            for name, value in values.items()
        }
