"""Hindsight on simulated paths of a problem whose levels and outside states are discrete.

A *phase* is a step of the episode or a time of day, and a *cell* is one outside state, such as a price and a wind.
"""

from dataclasses import replace

import numpy as np

from energy_gym.problems.levels import LevelModel, LevelProblem
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.simulator import exogenous_paths, new_states
from energy_gym.solvers.brackets.relaxation import Outlook, hindsight_excess, mean_and_error
from energy_gym.solvers.critic import Figures
from energy_gym.solvers.exact.levels import LevelCritic
from energy_gym.solvers.exact.sweeps import expect, pack_chains
from energy_gym.support.arrays import Floats, States
from energy_gym.support.randomness import spawn_streams

PAPER_PATHS = 2000
"""The number of paths over which `SingleNodeCritic` averages hindsight."""


def _expected_next_values(model: LevelModel, values: Floats) -> Floats:
    """For each phase, cell and level after the move: the discounted expectation of `values` in the next phase.

    The reward for holding that level is added. Both arrays have the shape (phases, cells, levels).
    """
    next_values = np.roll(values, -1, axis=0)
    if model.discount == 1:  # The episode ends after its last phase.
        next_values[-1] = 0.0
    matrices, sizes = pack_chains(model.chains)
    expected = np.empty_like(next_values)
    scratch = np.empty(next_values[0].size)
    for phase in range(len(next_values)):
        transitions = matrices[phase % len(matrices)]
        expect(transitions, sizes, next_values[phase].ravel(), expected[phase].ravel(), scratch)
    return model.discount * expected + model.holding


def path_bounds(problem: LevelProblem, states: States, steps: int, values: Floats | None = None) -> Floats:
    """The optimum in hindsight over `steps` steps of the path that each of `states` starts.

    Without `values` this is plain perfect foresight. With them, each step is charged the value of the state that came
    next less its expectation, which gives the information-relaxation bound of Brown, Smith & Sun (2010).
    """
    model = problem.level_model()
    if values is None:
        values = np.zeros(problem.table_shape)
    expected = _expected_next_values(model, values)
    moves = np.tile(problem.dynamics.controls, (steps, 1))
    path_states, _ = exogenous_paths(problem, states, steps)
    phases, cells, levels = problem.index_of(path_states)  # Each has the shape (paths, steps).

    bounds = np.empty(len(states))
    for path in range(len(states)):
        visited = phases[path], cells[path]
        outlook = Outlook(moves, model.rewards[visited], values[visited], expected[visited])
        by_start_level = outlook.values[0] + hindsight_excess(outlook, model.discount)
        bounds[path] = by_start_level[levels[path, 0]]
    return bounds


class SingleNodeCritic(LevelCritic):
    """The exact critic, with the reference of Dokka & Frimpong (2019): the mean of each path's optimum in hindsight."""

    def figures(self) -> Figures:
        figures = super().figures()
        problem = self.problem
        states = new_states(problem, spawn_streams(0, PAPER_PATHS, "evaluate"))
        steps = problem.table_shape[0]
        # The optimal policy's mean return is known, and on each path it shares most of hindsight's luck. So
        # hindsight's lead over that policy is estimated, which varies much less than hindsight itself.
        optimal_returns = returns(problem, states.copy(), play_with(self.decide))
        lead, standard_error = mean_and_error(path_bounds(problem, states, steps) - optimal_returns)
        details = {**figures.details, "hindsight": figures.value + lead, "hindsight_se": standard_error}
        return replace(figures, details=details)
