"""The policy for `HSMMStorage` that takes the errors for Markov chains, and so needs no memory."""

from typing import Any

from energy_gym.errors import ParameterError
from energy_gym.problems.hsmm.markov import merged_model
from energy_gym.problems.hsmm.merging import cells_by_class
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Memoryless, Policy
from energy_gym.solvers.exact.level_values import best_moves, solve_tables
from energy_gym.support.arrays import Floats, Observations


def markov_policy(env: Any, /, **changes: Any) -> Policy:
    """The policy that would be optimal if the price and wind errors of `env` were Markov chains.

    Each chain has the stationary one-step transitions of its error. The policy ignores how long a run has lasted, so
    its distance from the optimum measures what memory is worth. `changes` replace parameters of the problem.
    """
    actions = actions_of(env, **changes)
    problem = actions.problem
    if not isinstance(problem, HSMMStorage):
        raise ParameterError(f"markov_policy is for HSMMStorage, not {problem.name}")
    price_groups = cells_by_class(problem.price_process.laws)
    wind_groups = cells_by_class(problem.wind_process.laws)
    model = merged_model(problem, price_groups, wind_groups)
    ahead = solve_tables(model).ahead

    def choose(observations: Observations) -> Floats:
        steps, levels = problem.steps_and_levels(observations)
        price_cells, wind_cells = problem.error_cells(observations)
        joint_cells = price_cells * len(problem.wind_process.values) + wind_cells
        return best_moves(model, ahead, (steps, joint_cells, levels))

    return Policy(actions, Memoryless(choose))
