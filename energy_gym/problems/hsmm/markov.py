"""Markov models of `HSMMStorage` that forget the age: hidden states merged into groups."""

from typing import Any

import numpy as np

from energy_gym.arrays import Floats, Integers
from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES, CrossingProcess, Laws, cell_of
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.levels import LevelModel
from energy_gym.problems.storage import physics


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


def merged_model(problem: HSMMStorage, price_groups: Integers, wind_groups: Integers) -> LevelModel:
    """The model whose chains are the groups, which are given by class and cell. Its start is not used."""

    def merged(process: CrossingProcess, groups: Integers) -> Any:
        return merged_chain(process.laws, np.eye(groups.max() + 1)[groups])

    model, moves = problem.dynamics.model, problem.dynamics.controls
    price_chain, price_cells = merged(problem.price_process, price_groups)
    wind_chain, wind_cells = merged(problem.wind_process, wind_groups)
    winds, loads = model.winds[:-1, :, 0, None], model.loads[:-1, None, None]
    volumes = wind_cells @ physics.earnings(
        moves * model.unit_mwh, 1.0, winds, loads, model.efficiency, model.rate_mwh
    )
    rewards = (model.prices[:-1, :, 0] @ price_cells.T)[:, :, None, None] * volumes[:, None]
    rewards = rewards.reshape(problem.steps, -1, len(moves))
    start = np.broadcast_to(0.0, (*rewards.shape[:2], model.top + 1))
    return LevelModel(rewards, -problem.reach, np.zeros(model.top + 1), (price_chain, wind_chain), start, 1.0)
