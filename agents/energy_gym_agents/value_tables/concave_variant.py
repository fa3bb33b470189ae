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

    samples: int = parameter(
        4_000_000,
        integer(1, 10**12),
        "The number of sampled steps to learn from. On a fleet the default is 500,000",
    )
    price_bins: int = parameter(
        24,
        integer(1, 1000),
        "The number of ranges (bins) into which each period's prices are sorted. On a MarkovStorage it "
        "applies to each chain",
    )
    wind_bins: int | None = parameter(
        None,
        optional(integer(1, 1000)),
        "The number of bins of the wind. None means 10, or 2 with over 24 periods, or 1 with `age_bins` "
        "in use, or `price_bins` on a MarkovStorage",
    )
    age_bins: int | None = parameter(
        None,
        optional(integer(0, 16)),
        "On HSMMStorage: the number of bins of how long the price has stayed on one side of its forecast. "
        "None means 6, and 0 remembers nothing",
    )
    patience: float = parameter(
        25.0,
        positive,
        "The a in the learning rate a / (a + visits). A larger one keeps the rate high for longer. The "
        "default is 5 on a fleet, or with `age_bins` in use",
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
