"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Observations = NDArray[np.float32]
States = NDArray[Any]
"""One record an episode, with the fields of the problem's `Dynamics.state_dtype`."""
