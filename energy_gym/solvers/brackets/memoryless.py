"""The policy for `HSMMStorage` that takes the errors for Markov chains, and so needs no memory."""

from typing import Any

from energy_gym.errors import ParameterError
from energy_gym.problems.hsmm.markov import merged_model
from energy_gym.problems.hsmm.merging import cells_by_class
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Memoryless, Policy
from energy_gym.solvers.exact.levels import best_moves, solve_tables
from energy_gym.support.arrays import Floats, Observations


def markov_policy(env: Any, /, **changes: Any) -> Policy:
    """Optimal for the chains with the errors' stationary one-step transitions."""
    actions = actions_of(env, **changes)
    problem = actions.problem
    if not isinstance(problem, HSMMStorage):
        raise ParameterError(f"markov_policy is for HSMMStorage, not {problem.name}")
    model = merged_model(
        problem, cells_by_class(problem.price_process.laws), cells_by_class(problem.wind_process.laws)
    )
    ahead = solve_tables(model).ahead

    def choose(observations: Observations) -> Floats:
        (steps, levels), (price, wind) = (
            problem.steps_and_levels(observations),
            problem.error_cells(observations),
        )
        return best_moves(model, ahead, (steps, price * len(model.chains[1]) + wind, levels))

    return Policy(actions, Memoryless(choose))
