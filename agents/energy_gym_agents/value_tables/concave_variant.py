"""The settings of `concave-adp`, and what each of its variants must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic

from energy_gym.errors import no_effect
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.parameters import Parameters, integer, optional, parameter, positive
from energy_gym_agents.agent import ProblemType, Stage

Arrays = dict[str, Floats]
"""What the agent has learned, by name."""

NewEpisodes = Callable[[int], States]
"""Gives that many fresh episodes to train on."""


@dataclass(frozen=True, kw_only=True)
class ConcaveSettings(Parameters):
    """The settings of `concave-adp`."""

    samples: int = parameter(4_000_000, integer(1, 10**12), "Transitions to learn from; 500,000 on a fleet")
    price_bins: int = parameter(24, integer(1, 1000), "In each period, and of each of your own chains")
    wind_bins: int | None = parameter(
        None, optional(integer(1, 1000)), "10; 2 where there are over 24 periods; 1 with memory"
    )
    age_bins: int | None = parameter(
        None, optional(integer(0, 16)), "Of the age of the price's run in HSMMStorage: 6, or 0 for no memory"
    )
    patience: float = parameter(
        25.0, positive, "a in the stepsize a / (a + visits); 5 on a fleet, or with memory"
    )


class ConcaveVariant(ABC, Generic[ProblemType]):
    """How `concave-adp` learns and acts on one kind of problem. The agent keeps the arrays, and passes them in."""

    default_settings: ClassVar[dict[str, float]] = {}
    """The defaults that differ from those of `ConcaveSettings`."""
    has_memory: ClassVar[bool] = False
    """Whether it remembers the age of the price's run, and so heeds `age_bins`."""

    def __init__(self, problem: ProblemType, settings: ConcaveSettings) -> None:
        self.problem = problem
        self.settings = settings
        if settings.age_bins and not self.has_memory:
            no_effect("age_bins", "it is for the runs of HSMMStorage")

    @abstractmethod
    def initial_arrays(self) -> Arrays:
        """The arrays before any learning."""

    @abstractmethod
    def train(self, arrays: Arrays, new_episodes: NewEpisodes) -> Iterator[Stage]:
        """Learn from sampled paths, and write the results into `arrays`."""

    @abstractmethod
    def decide(
        self, arrays: Arrays, observations: Observations, memory: Memory, starts: Flags
    ) -> tuple[Floats, Memory]:
        """The greedy control for each observation, and the new memory."""
