"""What `solve` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.simulation.policy import Policy
from energy_gym.simulation.states import states_shown
from energy_gym.solvers.critic import ExactCritic, Reference
from energy_gym.support.arrays import Floats
from energy_gym.support.machine import require_memory

_PAIRS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Solution:
    """The optimum of a problem, or a bracket around it, with the policy that attains it."""

    kind: str
    """`"exact"`, `"bracket"`, or `"hindsight"` on recorded prices."""
    value: float
    """The expected return of `policy` from the start distribution."""
    upper: float
    """No policy's expected return is higher. It equals `value` where the solution is exact."""
    baseline: float
    """The expected return of the policy that scores 0."""
    error_bound: float | None
    """The optimum and the value of `policy` are proven to lie this close to `value`. None for a bracket."""
    lower_se: float
    upper_se: float
    """The standard errors of a bracket's ends."""
    details: dict[str, Any] = field(repr=False)
    """Further figures, which depend on the family."""
    policy: Policy = field(repr=False)
    problem: Problem = field(repr=False)
    _reference: Reference | None = field(default=None, repr=False, compare=False)

    @property
    def lower(self) -> float:
        return self.value

    @property
    def exact(self) -> bool:
        """False for a bracket. The best schedule in hindsight is exact for the prices that it was given."""
        return self.kind != "bracket"

    def _critic(self, wanted: str) -> ExactCritic:
        if not isinstance(self._reference, ExactCritic):
            has = "only a bracket" if self.kind == "bracket" else "only the best schedule in hindsight"
            raise ParameterError(f"{wanted} needs an exact value function; {self.problem.name} has {has}")
        return self._reference

    def values(self, observations: Any) -> Any:
        """V*, of one observation or of each in a batch. It is 0 after the last step of a finite horizon."""
        critic = self._critic("values")
        states, ended, lone = states_shown(self.problem, observations, "observations")
        values = np.where(ended, 0.0, critic.values_at(states))
        return float(values[0]) if lone else values

    def q_values(self, observations: Any) -> Floats:
        """Q*, by Discrete action, of one observation or of each in a batch. A move is cut as in `step`."""
        critic = self._critic("q_values")
        controls = self.problem.dynamics.controls
        states, ended, lone = states_shown(self.problem, observations, "observations")
        require_memory(8.0 * len(states) * len(controls), f"q_values of {len(states):,} observations")
        values = np.empty((len(states), len(controls)))
        rows = max(_PAIRS_AT_ONCE // len(controls), 1)
        for first in range(0, len(states), rows):
            part = states[first : first + rows]
            regrets = critic.shortfall(part.repeat(len(controls)), np.tile(controls, len(part)))
            values[first : first + rows] = critic.values_at(part)[:, None] - regrets.reshape(len(part), -1)
        values[ended] = 0.0
        return values[0] if lone else values

    def to_mdp(self) -> dict[str, Any]:
        """The keywords of QuantEcon's `DiscreteDP`, with a sparse row for each state and Discrete action.

        Time is part of the state. A finite horizon has `beta` 1 and one more state, the last, in which it rests.

        Returns:
            `R`, `Q`, `beta`, `s_indices` and `a_indices`. The dict also has the attributes `observations`, of each
            state but that last one, and `start`, the chance of starting in each state.
        """
        return self._critic("to_mdp").to_mdp()

    def as_dict(self) -> dict[str, Any]:
        """The figures, as JSON can hold them."""
        names = (
            "kind",
            "exact",
            "value",
            "lower",
            "upper",
            "baseline",
            "error_bound",
            "lower_se",
            "upper_se",
        )
        identity = {"id": self.problem.name, "fingerprint": self.problem.fingerprint}
        return {**identity, **{name: getattr(self, name) for name in names}, **self.details}
