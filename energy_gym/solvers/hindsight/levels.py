"""Hindsight on the paths of a `LevelProblem`."""

from dataclasses import replace

import numpy as np

from energy_gym.problems.levels import LevelModel, LevelProblem
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.simulator import exogenous_paths, new_states
from energy_gym.solvers.brackets.relaxation import Outlook, hindsight_excess, mean_and_error
from energy_gym.solvers.critic import Figures
from energy_gym.solvers.exact.levels import LevelCritic
from energy_gym.solvers.exact.sweeps import expect, pack_chains
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.randomness import spawn_streams

PAPER_PATHS = 2000


def _ahead_of(model: LevelModel, values: Floats) -> Floats:
    later = np.roll(values, -1, axis=0)
    if model.discount == 1:
        later[-1] = 0.0
    ahead, (matrices, sizes) = np.empty_like(later), pack_chains(model.chains)
    for phase in range(len(later)):
        expect(
            matrices[phase % len(matrices)],
            sizes,
            later[phase].ravel(),
            ahead[phase].ravel(),
            np.empty(later[phase].size),
        )
    return model.discount * ahead + model.holding


def path_bounds(problem: LevelProblem, states: States, steps: int, values: Floats | None = None) -> Floats:
    """The relaxed optimum of each path, charged by `values`. Without them it is perfect foresight."""
    model = problem.level_model()
    values = np.zeros(problem.table_shape) if values is None else values
    ahead, moves = _ahead_of(model, values), np.tile(problem.dynamics.controls, (steps, 1))

    def bound(phase: Integers, cell: Integers, level: Integers) -> float:
        outlook = Outlook(moves, model.rewards[phase, cell], values[phase, cell], ahead[phase, cell])
        return (outlook.values[0] + hindsight_excess(outlook, model.discount))[level[0]]

    paths = problem.index_of(exogenous_paths(problem, states, steps)[0])
    return np.array([bound(*path) for path in zip(*paths, strict=True)])


class SingleNodeCritic(LevelCritic):
    """Adds the reference of Dokka & Frimpong (2019): the mean of each path's optimum in hindsight."""

    def figures(self) -> Figures:
        figures, problem = super().figures(), self.problem
        states = new_states(problem, spawn_streams(0, PAPER_PATHS, "evaluate"))
        # The optimal policy's mean return is known, and on each path it shares most of hindsight's luck.
        played = returns(problem, states.copy(), play_with(self.decide))
        lead, error = mean_and_error(path_bounds(problem, states, problem.table_shape[0]) - played)
        return replace(
            figures, details={**figures.details, "hindsight": figures.value + lead, "hindsight_se": error}
        )
