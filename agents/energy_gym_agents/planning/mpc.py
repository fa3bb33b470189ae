"""Model-predictive control: plan on expected prices, make the first move, and plan again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery, Conditions
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.problems.levels import LevelProblem, best_of_moves
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, integer, parameter
from energy_gym_agents.agent import Agent
from energy_gym_agents.greedy import STORAGE_FAMILIES, LevelGrid, controls_under_table

_PLANS_AT_ONCE = 256


@dataclass(frozen=True, kw_only=True)
class MPCSettings(Parameters):
    lookahead: int = parameter(
        96, integer(1, 10**6), "Steps in a plan; what is left after them is worth nothing"
    )


@kernel(allocates=True, fastmath=REORDERED)
def _plan(grid: LevelGrid, rewards: Floats, lengths: Integers, discount: float) -> Floats:
    """By plan and level: the value of the best schedule from the second step on."""
    ahead, best = np.zeros((len(rewards), grid.top + 1)), np.empty(grid.top + 1)
    for plan in range(len(rewards)):
        row = ahead[plan]
        for step in range(lengths[plan] - 1, 0, -1):
            row -= grid.rents
            best_of_moves(rewards[plan, step], 1.0, grid.lowest_move, row, best)
            for level in range(len(row)):
                row[level] = discount * best[level]
    return ahead


class MPC(Agent):
    """A rolling-horizon plan on the model's expected price, wind and load."""

    name = "mpc"
    uses = "model"
    problems = f"{STORAGE_FAMILIES}; StorageFleet"
    kinds = (Battery, StorageFleet)
    Settings = MPCSettings

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        return super().fits(problem) and not isinstance(problem, MarkovStorage)

    def initial_arrays(self) -> dict[str, Any]:
        self._joint = None
        if isinstance(self.problem, StorageFleet):
            from energy_gym_agents.planning.joint_plan import JointPlan  # It loads HiGHS.

            self._joint = JointPlan(self.problem, self.settings.lookahead)
            return {}
        self._grid = LevelGrid.of(self.problem)
        self._steps = min(self.settings.lookahead, self.problem.horizon or self.settings.lookahead)
        require_memory(
            50.0 * _PLANS_AT_ONCE * self._steps * len(self._grid.controls), f"lookahead={self._steps:,}"
        )
        self._known: Floats | None = None
        return {}

    def _plans(self, observations: Observations) -> Floats:
        problem, plans = self.problem, [np.empty((0, self._grid.top + 1))]
        for first in range(0, len(observations), _PLANS_AT_ONCE):
            seen = observations[first : first + _PLANS_AT_ONCE]
            expected = Conditions(*(part[..., None] for part in problem.forecast(seen, self._steps)))
            left = (
                problem.horizon - problem.clock(seen) if problem.horizon else np.full(len(seen), self._steps)
            )
            plans.append(
                _plan(
                    self._grid,
                    problem.reward(expected, self._grid.controls),
                    np.minimum(left, self._steps),
                    problem.gamma,
                )
            )
        return np.concatenate(plans)

    def _remembered_plans(self, observations: Observations) -> Floats:
        """Where the exogenous states are few, each is planned for once."""
        if self._known is None:
            self._known = np.full(self.problem.table_shape, np.nan)
        phases, cells, _ = self.problem.locate(observations)
        new = np.flatnonzero(np.isnan(self._known[phases, cells, 0]))
        new = new[np.unique(phases[new] * self._known.shape[1] + cells[new], return_index=True)[1]]
        self._known[phases[new], cells[new]] = self._plans(observations[new])
        return self._known[phases, cells]

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        if self._joint:
            return self.problem.controls_towards(self._joint, observations), None
        plans = self._remembered_plans if isinstance(self.problem, LevelProblem) else self._plans
        return controls_under_table(self.problem, observations, plans(observations)), None
