"""How long a forecast error has kept its sign: a summary of the past that any observer can make.

Such a stretch of steps is a *run*. It is written as its age in steps, with the sign of the error.
"""

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Integers


def extend_runs(runs: Memory, above: Flags, fresh: Flags) -> Integers:
    """Each episode's run after one more step.

    `runs` is a policy's memory: None, or a tuple of one array with the runs so far. `above` says where the new error
    is positive, and `fresh` where an episode has just started.
    """
    signs = np.where(above, 1, -1)
    if runs is None:
        return signs
    if not isinstance(runs, tuple | list) or np.shape(runs) != (1, len(above)):
        raise ParameterError("state must be what predict returned for the previous observations, or None")
    (so_far,) = runs
    ended = fresh | (so_far * signs < 0)
    return signs + np.where(ended, 0, so_far).astype(np.int64)


def age_bins(runs: Integers, bins: int) -> Integers:
    """The bin of each run's age. The bins hold the ages 1, 2, 3 to 4, 5 to 8 and so on, and the last holds the rest."""
    ages = np.maximum(np.abs(runs), 1)
    return np.minimum(np.ceil(np.log2(ages)), bins - 1).astype(np.int64)
