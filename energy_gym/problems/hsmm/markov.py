"""Markov models of `HSMMStorage`, which forget the age of a run and merge its hidden states into groups."""

import numpy as np

from energy_gym.problems.battery import Conditions
from energy_gym.problems.hsmm.crossing import CrossingProcess
from energy_gym.problems.hsmm.merging import merged_chain
from energy_gym.problems.hsmm.rules import AMOUNT
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.levels import LevelModel
from energy_gym.support.arrays import Floats, Integers


def _chain_of_groups(process: CrossingProcess, groups: Integers) -> tuple[Floats, Floats]:
    """The transitions between `groups`, and the probability of each cell within each group."""
    membership = np.eye(groups.max() + 1)[groups]
    return merged_chain(process.laws, membership)


def merged_model(problem: HSMMStorage, price_groups: Integers, wind_groups: Integers) -> LevelModel:
    """A model for the exact solver, in which the groups of the price and of the wind are two Markov chains.

    Each of `price_groups` and `wind_groups` is (classes, cells of one sign), and holds the number of a group. A
    reward is the mean over the cells of the two groups. The model's start law is left at 0.
    """
    model = problem.dynamics.model
    moves = problem.dynamics.controls
    price_chain, price_cell_shares = _chain_of_groups(problem.price_process, price_groups)
    wind_chain, wind_cell_shares = _chain_of_groups(problem.wind_process, wind_groups)
    at_unit_price = Conditions(1.0, model.winds[:-1, :, AMOUNT, None], model.loads[:-1, None, None])
    volumes = wind_cell_shares @ problem.reward(at_unit_price, moves)  # (steps, wind groups, moves)
    prices = model.prices[:-1, :, AMOUNT] @ price_cell_shares.T  # (steps, price groups)
    rewards = prices[:, :, None, None] * volumes[:, None]
    cells = len(price_chain) * len(wind_chain)
    return LevelModel(
        rewards=rewards.reshape(problem.steps, cells, len(moves)),
        lowest_move=-problem.reach,
        holding=np.zeros(model.top + 1),
        chains=(price_chain, wind_chain),
        start=np.broadcast_to(0.0, (problem.steps, cells, model.top + 1)),
        discount=1.0,
    )
