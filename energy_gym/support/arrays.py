"""Names for the array types, and a form of arrays for JSON."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Observations = NDArray[np.float32]
States = NDArray[Any]
"""One record an episode, with the fields of the problem's `Dynamics.state_dtype`."""


def packed(array: Floats) -> dict[str, Any]:
    """An array of floats as its shape and one text, which keeps every bit."""
    doubles = np.ascontiguousarray(array, "<f8")
    return {"shape": list(array.shape), "doubles": base64.b64encode(doubles.data).decode()}


def is_packed(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("doubles"), str)


def unpacked(stored: dict[str, Any]) -> Floats:
    """The array that `packed` stands for."""
    return np.frombuffer(base64.b64decode(stored["doubles"]), "<f8").reshape(stored["shape"])
