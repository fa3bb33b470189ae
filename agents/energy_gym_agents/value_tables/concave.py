"""The agent `concave-adp`, and the choice of its variant."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import Parameters
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import STORAGE_FAMILIES
from energy_gym_agents.value_tables.concave_tables import ChainTable, PriceWindTable, RunAgeTable, path_length
from energy_gym_agents.value_tables.concave_variant import ConcaveSettings, ConcaveVariant
from energy_gym_agents.value_tables.separable import FleetSlopes


def _variant_class(problem: Problem, age_bins: int | None) -> type[ConcaveVariant]:
    """The variant that serves `problem`. `age_bins=0` asks for one without memory."""
    if isinstance(problem, StorageFleet):
        return FleetSlopes
    if isinstance(problem, MarkovStorage):
        return ChainTable
    if isinstance(problem, HSMMStorage) and age_bins != 0:
        return RunAgeTable
    return PriceWindTable


class ConcaveADP(Agent[Battery | StorageFleet, ConcaveSettings]):
    """Learns a concave, piecewise-linear value of stored energy from sampled paths, and acts greedily on it.

    It keeps a separate value function for each period, range of prices and range of wind. On a fleet, each battery
    has its own.
    """

    name = "concave-adp"
    uses = "simulator"
    problems = f"{STORAGE_FAMILIES}; MarkovStorage without further states; StorageFleet"
    kinds = (Battery, StorageFleet)
    Settings = ConcaveSettings

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        """Its values are functions of the level alone, so they have no place for a further state."""
        return super().fits(problem) and not (isinstance(problem, MarkovStorage) and problem.states)

    @classmethod
    def full_settings(cls, problem: Problem, settings: dict[str, Any]) -> Parameters:
        defaults = _variant_class(problem, settings.get("age_bins")).default_settings
        return super().full_settings(problem, {**defaults, **settings})

    @classmethod
    def within(
        cls,
        problem: Battery | StorageFleet,
        settings: ConcaveSettings,
        samples: int,
        given: Collection[str] = (),
    ) -> dict[str, Any]:
        length = problem.steps if isinstance(problem, StorageFleet) else path_length(problem)
        return {"samples": max(samples - samples % length, 1)}

    @cached_property
    def _variant(self) -> ConcaveVariant:
        return _variant_class(self.problem, self.settings.age_bins)(self.problem, self.settings)

    def initial_arrays(self) -> dict[str, Any]:
        return self._variant.initial_arrays()

    def train(self) -> Iterator[Stage]:
        return self._variant.train(self.arrays, self.episodes)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._variant.decide(self.arrays, observations, memory, starts)
