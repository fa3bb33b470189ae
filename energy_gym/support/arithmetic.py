"""numpy's functions for a `@rule`: in Python they take arrays, and in a kernel they are quicker on numbers."""

import math
from typing import Any

import numpy as np
from numba.extending import overload

_SIXTEENTHS = 256
_POWERS = np.exp(np.arange(-_SIXTEENTHS, _SIXTEENTHS + 1) / 16)


def lesser(first: Any, second: Any) -> Any:
    return np.minimum(first, second)


def greater(first: Any, second: Any) -> Any:
    return np.maximum(first, second)


def exponential(power: Any) -> Any:
    return np.exp(power)


def _exponential_inline(power: float) -> float:
    """A table and a Taylor series, good to the last two bits. A call to the C library took a fifth of a step."""
    sixteenths = np.rint(16 * power)
    if not abs(sixteenths) <= _SIXTEENTHS:
        return math.exp(power)
    x = power - sixteenths / 16
    square = x * x
    higher = 1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040))
    base = _POWERS[np.uint64(np.int64(sixteenths) + _SIXTEENTHS)]
    return base + base * (x + square * (0.5 + x * (1 / 6) + square * higher))


# No NaN gets as far as a kernel, so one instruction does for a minimum or a maximum.
overload(lesser, strict=False)(lambda first, second: lambda first, second: min(first, second))
overload(greater, strict=False)(lambda first, second: lambda first, second: max(first, second))
overload(exponential, strict=False, jit_options={"forceinline": True})(lambda power: _exponential_inline)
