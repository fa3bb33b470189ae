"""An exact problem as a list of states and a sparse matrix, for other people's solvers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.problems.bidding.model import BiddingModel
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.problems.levels import LevelModel, LevelProblem
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.machine import require_memory


class MDP(dict[str, Any]):
    """The keywords of QuantEcon's `DiscreteDP`, with the observation and the starting chance of each state."""

    observations: Observations
    start: Floats


def _require_room(problem: Problem, pairs: float, entries: float) -> None:
    require_memory(
        64.0 * pairs + 40.0 * entries, f"to_mdp of {problem.name}, with {entries:,.0f} transitions,"
    )


def _assembled(
    problem: Problem, states: States, start: Floats, of_phase: Callable[[int], tuple[Floats, Any]]
) -> MDP:
    """`of_phase` gives the rewards of a phase's pairs, and their chances of each state of the next phase."""
    from scipy import sparse

    phases = len(start)
    states_a_phase = start[0].size
    actions = len(problem.dynamics.controls)
    finite = bool(problem.horizon)  # There is one more state then, in which the problem rests.
    count = len(states) + finite
    rewards, blocks = [], []

    def resting(rows: int) -> Any:
        return sparse.csr_matrix(
            (np.ones(rows), np.full(rows, count - 1), np.arange(rows + 1)), (rows, count)
        )

    for phase in range(phases):
        reward, block = of_phase(phase)
        columns = block.indices.astype(np.int64) + (phase + 1) % phases * states_a_phase
        block = sparse.csr_matrix((block.data, columns, block.indptr), (reward.size, count))
        rewards.append(reward.ravel())
        blocks.append(resting(reward.size) if finite and phase + 1 == phases else block)
    s_indices, a_indices = np.divmod(np.arange(len(states) * actions + finite), actions)
    rewards.append(np.zeros(int(finite)))
    transitions = sparse.vstack([*blocks, resting(int(finite))], "csr")
    transitions.eliminate_zeros()
    transitions.sort_indices()
    mdp = MDP(
        R=np.concatenate(rewards), Q=transitions, beta=problem.gamma, s_indices=s_indices, a_indices=a_indices
    )
    mdp.observations = Simulator(problem, states).observe()
    mdp.start = np.append(start, np.zeros(int(finite)))
    return mdp


def _rows(chances: Floats, columns: Any, width: int) -> Any:
    """A sparse row for each row of `chances`, which lie in `columns`."""
    from scipy import sparse

    rows = np.arange(len(chances)).repeat(chances.shape[1])
    matrix = sparse.csr_matrix((chances.ravel(), (rows, columns.ravel())), (len(chances), width))
    matrix.eliminate_zeros()
    return matrix


def mdp_of_levels(problem: LevelProblem, model: LevelModel) -> MDP:
    """A step is the action's move to a holding, followed by the step of the chains. So it is a product of matrices."""
    from scipy import sparse

    phases, cells, holdings = model.start.shape
    controls = problem.dynamics.controls
    chains = [chain.reshape(-1, *chain.shape[-2:]) for chain in model.chains]
    pairs = float(model.start.size) * len(controls)
    next_cells = math.prod(np.count_nonzero(chain) * chain.shape[-1] / chain.size for chain in chains)
    next_holdings = 2 * 2 ** model.effects.rounded_states.bit_count() if model.effects else 1
    _require_room(problem, pairs, pairs * next_cells * next_holdings)
    cell, holding, action = np.indices((cells, holdings, len(controls))).reshape(3, -1)
    moves = model.fitted(holding, controls[action])

    def of_phase(phase: int) -> tuple[Floats, Any]:
        reached = model.successors((np.full(len(cell), phase), cell, holding), moves)
        landings = _rows(reached.chances, cell[:, None] * holdings + reached.holdings, cells * holdings)
        steps = sparse.identity(holdings)
        for chain in reversed(chains):
            steps = sparse.kron(sparse.csr_matrix(chain[phase % len(chain)]), steps, "csr")
        rewards = reached.rewards + (reached.chances * model.holding[reached.holdings]).sum(axis=1)
        return rewards, landings @ steps

    every: Any = np.unravel_index(np.arange(model.start.size), (phases, cells, holdings))
    return _assembled(problem, problem.states_at(every), model.start, of_phase)


def mdp_of_bidding(problem: StylisedBidding, model: BiddingModel) -> MDP:
    """A state is the hour, the price regime, the battery (its level and remaining life) and the standing bid."""
    bids = model.kinds.shape[1]
    shape = problem.regimes, len(model.weights), bids
    pairs = float(problem.hours) * math.prod(shape) * bids
    _require_room(problem, pairs, 3 * problem.regimes * pairs)
    regime, battery, bid, placed = np.indices((*shape, bids)).reshape(4, -1)
    # By pair, next regime and outcome of the hour.
    next_regime = np.arange(problem.regimes)[:, None]
    next_battery = model.successors[battery, None]
    next_bid = placed[:, None, None]
    columns = np.ravel_multi_index((next_regime, next_battery, next_bid), shape)

    def of_phase(hour: int) -> tuple[Floats, Any]:
        kind = model.kinds[hour, bid]
        chances = model.chances[hour, regime, :, :, kind]
        rewards = model.money(hour)[regime, battery, kind] if hour > 0 else np.zeros(len(bid))
        if hour + 1 == problem.hours:  # The last step settles its own bid too.
            last_money = model.money(hour + 1)[next_regime, next_battery, model.kinds[hour + 1, next_bid]]
            rewards += (chances * last_money).sum(axis=(1, 2))
        return rewards, _rows(chances.reshape(len(bid), -1), columns, math.prod(shape))

    start = np.zeros((problem.hours, *shape))
    start[0, 0, problem.cycle_life, problem.widest_bid] = 1.0
    states = np.zeros(start.size, problem.dynamics.state_dtype)
    states["step"], states["regime"], batteries, states["bid"] = np.indices(start.shape).reshape(4, -1)
    states["level"], states["life"] = np.divmod(batteries, problem.cycle_life + 1)
    return _assembled(problem, states, start, of_phase)
