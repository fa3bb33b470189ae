"""A crossing-state process with its hidden states merged into groups, as a Markov chain."""

import numpy as np

from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES, Laws, cell_of
from energy_gym.support.arrays import Floats, Integers


def cells_by_class(laws: Laws) -> Integers:
    """(classes, cells of one sign): the number of each cell among the cells of both signs."""
    return cell_of(laws.half, np.arange(CLASSES)[:, None], np.arange(laws.half))


def next_means(laws: Laws, quantities: Floats) -> Floats:
    """The expectation, a step later, of `quantities` that depend on the class and the cell.

    `quantities` is (classes, cells of one sign, quantities), and the result is (classes, ages, cells of one sign,
    quantities). It is (1 − hazard) times the mean if the run goes on, plus hazard times the mean if it ends.
    """
    if_going_on = np.einsum("cef,cfq->ceq", laws.stay, quantities)
    at_opening = np.einsum("cf,cfq->cq", laws.entry, quantities)
    at_opposite_opening = at_opening.reshape(2, TERCILES, -1)[::-1]
    switch_by_sign = laws.switch.reshape(2, TERCILES, TERCILES)
    if_ending = np.einsum("sct,stq->scq", switch_by_sign, at_opposite_opening).reshape(CLASSES, -1)
    hazard = laws.hazard[:, :, None, None]
    return (1 - hazard) * if_going_on[:, None] + hazard * if_ending[:, None, None]


def merged_chain(laws: Laws, membership: Floats) -> tuple[Floats, Floats]:
    """The stationary process, seen as a Markov chain on groups of its hidden states.

    `membership` is (classes, cells of one sign, groups), and sums to 1 over the groups. Returns the transition
    probabilities, of shape (groups, groups), and the law of the cell in each group, of shape (groups, cells).
    """
    mass = laws.stationary[..., None] * membership[:, None] + 1e-300  # No group may be empty.
    flows = np.einsum("caeg,caeh->gh", mass, next_means(laws, membership))
    mass_by_sign = mass.reshape(2, -1, *membership.shape[1:]).sum(axis=1)
    cells = mass_by_sign.reshape(2 * laws.half, -1).T
    return flows / flows.sum(axis=1, keepdims=True), cells / cells.sum(axis=1, keepdims=True)
