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
from energy_gym_agents.planning.chain_planner import ChainPlanner
from energy_gym_agents.planning.planners import BatteryPlanner, FleetPlanner, Planner, RememberingPlanner

_PLANNERS: dict[type, Callable[..., Planner]] = {
    StorageFleet: FleetPlanner,
    MarkovStorage: ChainPlanner,
    LevelProblem: RememberingPlanner,
    Battery: BatteryPlanner,
}
"""By class of problem: its planner, made from the problem and the lookahead."""


def _planner_class(problem: Problem) -> Callable[..., Planner]:
    """The entry of `_PLANNERS` for the problem's own class, or else for its nearest base class."""
    return next(_PLANNERS[base] for base in type(problem).__mro__ if base in _PLANNERS)


@dataclass(frozen=True, kw_only=True)
class MPCSettings(Parameters):
    """The settings of `mpc`."""

    lookahead: int = parameter(
        96,
        integer(1, 10**6),
        "The number of steps that a plan covers. Energy left after them counts for nothing. On a "
        "MarkovStorage with a last step, the default is the whole episode",
    )


class MPC(Agent[Battery | StorageFleet, MPCSettings]):
    """Model predictive control. It plans ahead as if all random quantities will take their expected values.

    It carries out the plan's first move, and plans again at the next step.
    """

    name = "mpc"
    uses = "model"
    problems = f"{STORAGE_FAMILIES}; MarkovStorage and the challenges; StorageFleet"
    kinds = (Battery, StorageFleet)
    Settings = MPCSettings

    @classmethod
    def full_settings(cls, problem: Problem, settings: dict[str, Any]) -> Parameters:
        """A finite `MarkovStorage` is planned to its end, where a terminal reward may be due or a budget runs out."""
        if isinstance(problem, MarkovStorage) and problem.horizon:
            settings = {"lookahead": problem.horizon, **settings}
        return super().full_settings(problem, settings)

    def initial_arrays(self) -> dict[str, Any]:
        self._planner = _planner_class(self.problem)(self.problem, self.settings.lookahead)
        return {}

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._planner.first_controls(observations), None
