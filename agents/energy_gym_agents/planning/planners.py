"""The planners of `mpc`. Each solves the deterministic problem in which all that is random takes its expected value.

To serve another kind of problem, write a `Planner` here, and list it in `_PLANNERS` in mpc.py.
"""

from typing import Protocol

import numpy as np

from energy_gym.problems.battery import Battery, Conditions
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.problems.levels import LevelProblem, best_of_moves
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym_agents.greedy import LevelGrid, controls_under_table

_PLANS_AT_ONCE = 256


class Planner(Protocol):
    """What `mpc` asks of the planner for one kind of problem."""

    def first_controls(self, observations: Observations) -> Floats:
        """The first control of the best plan from each observation."""


@kernel(allocates=True, fastmath=REORDERED)
def _backward_induction(grid: LevelGrid, rewards: Floats, lengths: Integers, discount: float) -> Floats:
    """By plan and level after the first move: the value of the best schedule from the second step on.

    `rewards` has shape (plans, steps, moves), and each plan uses its first `lengths[plan]` steps. From ahead = 0,

        ahead[level] ← discount · max over moves of  rewards[step, move] + (ahead − rent)[level + move].
    """
    ahead = np.zeros((len(rewards), grid.top + 1))
    best = np.empty(grid.top + 1)
    for plan in range(len(rewards)):
        values = ahead[plan]
        for step in range(lengths[plan] - 1, 0, -1):
            for level in range(len(values)):
                values[level] -= grid.rents[level]
            best_of_moves(rewards[plan, step], 1.0, grid.lowest_move, values, best)
            for level in range(len(values)):
                values[level] = discount * best[level]
    return ahead


class BatteryPlanner:
    """Plans one battery by backward induction over a grid of levels, on the problem's forecast."""

    def __init__(self, problem: Battery, lookahead: int) -> None:
        self.problem = problem
        self._grid = LevelGrid.of(problem)
        self._steps = min(lookahead, problem.horizon or lookahead)
        rewards_at_once = _PLANS_AT_ONCE * self._steps * len(self._grid.controls)
        require_memory(50.0 * rewards_at_once, f"lookahead={self._steps:,}")

    def first_controls(self, observations: Observations) -> Floats:
        return controls_under_table(self.problem, observations, self.values_ahead(observations))

    def values_ahead(self, observations: Observations) -> Floats:
        """By observation and level after the first move: what the rest of the plan earns."""
        ahead = np.empty((len(observations), self._grid.top + 1))
        for first in range(0, len(observations), _PLANS_AT_ONCE):
            batch = slice(first, first + _PLANS_AT_ONCE)
            ahead[batch] = self._plan(observations[batch])
        return ahead

    def _plan(self, observations: Observations) -> Floats:
        """The values ahead of one batch. No plan reaches beyond the end of its episode."""
        problem = self.problem
        forecast = problem.forecast(observations, self._steps)
        with_axis_for_moves = Conditions(*(part[..., None] for part in forecast))
        rewards = problem.reward(with_axis_for_moves, self._grid.controls)
        lengths = np.full(len(observations), self._steps)
        if problem.horizon:
            lengths = np.minimum(lengths, problem.horizon - problem.clock(observations))
        return _backward_induction(self._grid, rewards, lengths, problem.gamma)


class RememberingPlanner(BatteryPlanner):
    """Plans a battery whose exogenous states are few. Each of them is planned for once, and the values are kept."""

    problem: LevelProblem
    _known: Floats | None = None
    """By phase, cell and level: the values ahead, or NaN where no plan has been made."""

    def values_ahead(self, observations: Observations) -> Floats:
        if self._known is None:
            self._known = np.full(self.problem.table_shape, np.nan)
        phases, cells, _ = self.problem.locate(observations)
        unplanned = np.flatnonzero(np.isnan(self._known[phases, cells, 0]))
        exogenous_states = phases[unplanned] * self._known.shape[1] + cells[unplanned]
        _, first_of_each = np.unique(exogenous_states, return_index=True)
        new = unplanned[first_of_each]
        self._known[phases[new], cells[new]] = super().values_ahead(observations[new])
        return self._known[phases, cells]


class FleetPlanner:
    """Plans all batteries of a fleet together, as one linear program on the expected prices."""

    def __init__(self, problem: StorageFleet, lookahead: int) -> None:
        from energy_gym_agents.planning.joint_plan import JointPlan  # It loads HiGHS.

        self.problem = problem
        self._next_levels = JointPlan(problem, lookahead)

    def first_controls(self, observations: Observations) -> Floats:
        return self.problem.controls_towards(self._next_levels, observations)
