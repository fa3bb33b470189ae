"""What `solve` returns."""

from dataclasses import dataclass, field
from typing import Any

from energy_gym.problems.base import Problem
from energy_gym.simulation.policy import Policy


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

    @property
    def lower(self) -> float:
        return self.value

    @property
    def exact(self) -> bool:
        """False for a bracket. The best schedule in hindsight is exact for the prices that it was given."""
        return self.kind != "bracket"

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
