"""Markov models of `HSMMStorage` that forget the age: hidden states merged into groups."""

from typing import Any

import numpy as np

from energy_gym.problems.battery import Conditions
from energy_gym.problems.hsmm.crossing import CrossingProcess
from energy_gym.problems.hsmm.merging import merged_chain
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.levels import LevelModel
from energy_gym.support.arrays import Integers


def merged_model(problem: HSMMStorage, price_groups: Integers, wind_groups: Integers) -> LevelModel:
    """The model whose chains are the groups, which are given by class and cell. Its start is not used."""

    def merged(process: CrossingProcess, groups: Integers) -> Any:
        return merged_chain(process.laws, np.eye(groups.max() + 1)[groups])

    model, moves = problem.dynamics.model, problem.dynamics.controls
    price_chain, price_cells = merged(problem.price_process, price_groups)
    wind_chain, wind_cells = merged(problem.wind_process, wind_groups)
    volumes = wind_cells @ problem.reward(
        Conditions(1.0, model.winds[:-1, :, 0, None], model.loads[:-1, None, None]), moves
    )
    rewards = (model.prices[:-1, :, 0] @ price_cells.T)[:, :, None, None] * volumes[:, None]
    rewards = rewards.reshape(problem.steps, -1, len(moves))
    start = np.broadcast_to(0.0, (*rewards.shape[:2], model.top + 1))
    return LevelModel(rewards, -problem.reach, np.zeros(model.top + 1), (price_chain, wind_chain), start, 1.0)
