"""How long a forecast error has kept its sign: a summary of the past that any observer can make."""

from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.support.arrays import Flags, Integers


def followed(runs: Any, above: Flags, fresh: Flags) -> Integers:
    """Each run after one more step: the steps seen of it, with its sign."""
    if runs is not None and not (isinstance(runs, tuple | list) and np.shape(runs) == (1, len(above))):
        raise ParameterError("state must be what predict returned for the previous observations, or None")
    signs = np.where(above, 1, -1)
    return (
        signs
        if runs is None
        else signs + np.where(fresh | (runs[0] * signs < 0), 0, runs[0]).astype(np.int64)
    )


def age_bins(runs: Integers, bins: int) -> Integers:
    """They hold the ages 1, 2, 3 to 4, 5 to 8 and so on."""
    return np.minimum(np.ceil(np.log2(np.maximum(np.abs(runs), 1))), bins - 1).astype(np.int64)
