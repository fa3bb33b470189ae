"""A further state of a `MarkovStorage`, beside the level."""

from dataclasses import dataclass
from typing import Any

from energy_gym.support.parameters import integer


@dataclass(frozen=True, eq=False)
class State:
    """A further state of a `MarkovStorage`: a whole number beside the level that the policy's actions change.

    Examples are the month's highest demand so far, and the cycles that a warranty still allows.
    """

    size: int
    """The number of values. The state runs from 0 to `size` − 1."""
    next: Any
    """A function that gives the state's value after a step.

    It takes arguments like those of `reward`. The result is clipped to the range, and a fraction is rounded up or
    down at random.
    """
    start: int = 0
    """The state's value when an episode starts."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", integer(1, 10**6)("a State's size", self.size))
