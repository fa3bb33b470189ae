"""Model-predictive control: plan on expected prices, make the first move, and plan again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.problems.levels import LevelProblem
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import Parameters, integer, parameter
from energy_gym_agents.agent import Agent
from energy_gym_agents.greedy import STORAGE_FAMILIES
from energy_gym_agents.planning.planners import BatteryPlanner, FleetPlanner, Planner, RememberingPlanner

_PLANNERS: dict[type, Callable[..., Planner] | None] = {
    StorageFleet: FleetPlanner,
    MarkovStorage: None,
    LevelProblem: RememberingPlanner,
    Battery: BatteryPlanner,
}
"""By class of problem: its planner, made from the problem and the lookahead. None means that it has no planner."""


def _planner_class(problem: Problem) -> Callable[..., Planner] | None:
    """The entry of `_PLANNERS` for the problem's own class, or else for its nearest base class."""
    for problem_class in type(problem).__mro__:
        if problem_class in _PLANNERS:
            return _PLANNERS[problem_class]
    return None


@dataclass(frozen=True, kw_only=True)
class MPCSettings(Parameters):
    """The settings of `mpc`."""

    lookahead: int = parameter(
        96, integer(1, 10**6), "Steps in a plan; what is left after them is worth nothing"
    )


class MPC(Agent[Battery | StorageFleet, MPCSettings]):
    """A rolling-horizon plan on the model's expected price, wind and load."""

    name = "mpc"
    uses = "model"
    problems = f"{STORAGE_FAMILIES}; StorageFleet"
    kinds = (Battery, StorageFleet)
    Settings = MPCSettings

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        return super().fits(problem) and _planner_class(problem) is not None

    def initial_arrays(self) -> dict[str, Any]:
        planner_class = _planner_class(self.problem)
        assert planner_class is not None  # `fits` has refused any other problem.
        self._planner = planner_class(self.problem, self.settings.lookahead)
        return {}

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._planner.first_controls(observations), None
