"""A crossing-state process with its hidden states merged into groups, as a Markov chain."""

import numpy as np

from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES, Laws, cell_of
from energy_gym.support.arrays import Floats, Integers


def cells_by_class(laws: Laws) -> Integers:
    """The cell of each class and cell within its sign."""
    return cell_of(laws.half, np.arange(CLASSES)[:, None], np.arange(laws.half))


def next_means(laws: Laws, quantities: Floats) -> Floats:
    """By class, age and cell: the mean, a step later, of quantities given by class and cell."""
    going_on = np.einsum("cef,cfq->ceq", laws.stay, quantities)
    opening = np.einsum("cf,cfq->cq", laws.entry, quantities).reshape(2, TERCILES, -1)[::-1]
    crossed = np.einsum("sct,stq->scq", laws.switch.reshape(2, TERCILES, TERCILES), opening).reshape(
        CLASSES, -1
    )
    hazard = laws.hazard[:, :, None, None]
    return (1 - hazard) * going_on[:, None] + hazard * crossed[:, None, None]


def merged_chain(laws: Laws, membership: Floats) -> tuple[Floats, Floats]:
    """Transitions between groups, and each group's law of cells, in the stationary process.

    `membership[class, cell, group]` sums to 1 over groups.
    """
    mass = laws.stationary[..., None] * membership[:, None] + 1e-300
    flows = np.einsum("caeg,caeh->gh", mass, next_means(laws, membership))
    cells = mass.reshape(2, -1, *membership.shape[1:]).sum(axis=1).reshape(2 * laws.half, -1).T
    return flows / flows.sum(axis=1, keepdims=True), cells / cells.sum(axis=1, keepdims=True)
