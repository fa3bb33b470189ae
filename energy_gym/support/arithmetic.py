"""numpy's functions for a `@rule`: in Python they take arrays, and in a kernel they are quicker on numbers."""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from energy_gym.support.quick_compiler import RULE_OPTIONS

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


def _minimum(first: Any, second: Any) -> Any:
    return second if second < first else first


def _maximum(first: Any, second: Any) -> Any:
    return second if second > first else first


# No NaN gets as far as a kernel, so one comparison does for a minimum or a maximum.
_INLINED = {"forceinline": True, **RULE_OPTIONS}
overload(lesser, strict=False, jit_options=_INLINED)(lambda first, second: _minimum)
overload(greater, strict=False, jit_options=_INLINED)(lambda first, second: _maximum)
overload(exponential, strict=False, jit_options=_INLINED)(lambda power: _exponential_inline)
