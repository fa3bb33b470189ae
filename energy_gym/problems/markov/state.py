"""A further state of a `MarkovStorage`, beside the level."""

from dataclasses import dataclass
from typing import Any

from energy_gym.support.parameters import integer


@dataclass(frozen=True, eq=False)
class State:
    """A whole number that the policy's actions change, such as the month's peak or the cycles that are left."""

    size: int
    """It runs from 0 to one less than this."""
    next: Any
    """Its value after a step, as a function of the values before it. The result is clipped to the range, and a
    fraction goes at random to one of its two neighbours."""
    start: int = 0
    """Its value when an episode starts."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", integer(1, 10**6)("a State's size", self.size))
