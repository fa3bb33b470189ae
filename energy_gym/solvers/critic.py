"""What a solver leaves behind, for playing its policy and for scoring others."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations, States

Ask = Callable[[States], Floats]
"""What a policy without memory does in some states: a control for each, or a row of probabilities of each action."""


class ValueTables(Protocol):
    """The values V and Q of one policy in every state."""

    @property
    def anchor(self) -> float:
        """The mean of V over the start states."""

    def values_at(self, states: States) -> Floats:
        """V: the expected discounted sum of the rewards that `step` will give."""

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """V(s) − Q(s, a). It is negative where the action is better than the policy's own."""


@dataclass(frozen=True)
class Figures:
    """The numbers of a solution.

    Attributes:
        kind: `"exact"`, `"bracket"` or `"hindsight"`.
        value: The expected return of the solver's policy.
        upper: No policy's expected return is higher.
        baseline: The expected return of the policy that scores 0.
        error_bound: How far `value` may be from the optimum. None for a bracket.
        lower_se: The standard error of `value`.
        upper_se: The standard error of `upper`.
        details: Further figures, which depend on the family.
    """

    kind: str
    value: float
    upper: float
    baseline: float
    error_bound: float | None = 0.0
    lower_se: float = 0.0
    upper_se: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)


class Reference(ABC):
    """The best policy known for a problem."""

    slow = False
    """Whether its figures are worth keeping on disk. Such a reference builds its tables when they are used."""
    narrows = False
    """Whether it takes the `width` of its bracket."""
    arrays: dict[str, Any] = {}  # noqa: RUF012
    """What `figures` leaves that is kept on disk with them."""

    def adopt(self, arrays: dict[str, Any]) -> None:
        """Take over the `arrays` of an earlier run, in place of a call of `figures`."""
        self.arrays = arrays

    @abstractmethod
    def figures(self) -> Figures:
        """Compute the optimum, or its bracket, and the baseline's value."""

    @abstractmethod
    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """The best known control for each observation, and the new memory."""


class Critic(Reference):
    """A reference with a value function V.

    For any V and any policy, the expected return is `anchor` less the expected discounted sum of
    shortfalls. The closer V is to the policy's own value, the less that sum varies.
    """

    anchor: float
    """The mean of V over the start states."""

    @property
    def largest_value(self) -> float:
        """The greatest size of V in any state, or else at the start."""
        return abs(self.anchor)

    @abstractmethod
    def shortfall(self, states: States, controls: Floats) -> Floats:
        """V(s) − Q(s, a), where Q is the expected reward plus the expected discounted V of the next state."""


class ExactCritic(Critic):
    """A critic whose V is optimal, so that its shortfall is the regret."""

    @abstractmethod
    def value_of(self, ask: Ask) -> float:
        """The expected return of a deterministic policy without memory, without sampling."""

    def tables_of(self, ask: Ask) -> ValueTables:
        """The values of a policy without memory, deterministic or not. It is asked in every state."""
        raise NotImplementedError(f"{type(self).__name__} must define tables_of")

    def mixtures(self) -> Callable[[float], ValueTables]:
        """A function from a share to the values of acting at random with that chance, and otherwise by `decide`."""
        raise NotImplementedError(f"{type(self).__name__} must define mixtures")

    def values_at(self, states: States) -> Floats:
        """V*: the sum of the rewards that `step` will give."""
        raise NotImplementedError(f"{type(self).__name__} must define values_at")

    def to_mdp(self) -> Any:
        """The problem as a list of states and a sparse matrix of transitions."""
        raise NotImplementedError(f"{type(self).__name__} must define to_mdp")
