"""What `solve` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.simulation.policy import MixedPolicy, Policy
from energy_gym.simulation.states import states_shown
from energy_gym.solvers.critic import ExactCritic, Reference, ValueTables
from energy_gym.support.arrays import Floats
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import number, seed_number

_PAIRS_AT_ONCE = 2**18


def values_of(problem: Problem, tables: ValueTables, observations: Any) -> Any:
    """V at one observation or at each in a batch. It is 0 after the last step of a finite horizon."""
    states, ended, lone = states_shown(problem, observations, "observations")
    values = np.where(ended, 0.0, tables.values_at(states))
    return float(values[0]) if lone else values


def q_values_of(problem: Problem, tables: ValueTables, observations: Any) -> Floats:
    """Q by Discrete action, at one observation or at each in a batch."""
    controls = problem.dynamics.controls
    states, ended, lone = states_shown(problem, observations, "observations")
    require_memory(8.0 * len(states) * len(controls), f"q_values of {len(states):,} observations")
    values = np.empty((len(states), len(controls)))
    rows = max(_PAIRS_AT_ONCE // len(controls), 1)
    for first in range(0, len(states), rows):
        part = states[first : first + rows]
        shortfalls = tables.shortfall(part.repeat(len(controls)), np.tile(controls, len(part)))
        values[first : first + rows] = tables.values_at(part)[:, None] - shortfalls.reshape(len(part), -1)
    values[ended] = 0.0
    return values[0] if lone else values


def _share_that_scores(score_at: Callable[[float], float], wanted: float) -> float:
    """The chance of acting at random that gives the `wanted` score.

    The score falls from 1 as that chance grows. It need not fall all the way, so a score below that of the random
    policy is refused only after the lowest one has been searched for.
    """
    from scipy.optimize import brentq, minimize_scalar

    if wanted > 1:
        raise ParameterError(f"no policy scores {wanted:g}: the optimal one scores 1")
    score_at = cache(score_at)
    if score_at(0.0) <= wanted or wanted == 1:
        return 0.0
    worst = 1.0
    if score_at(worst) > wanted:
        inside = minimize_scalar(score_at, bounds=(0, 1), method="bounded", options={"xatol": 0.01}).x
        worst = min(worst, float(inside), key=score_at)
    if score_at(worst) > wanted + 1e-9:
        raise ParameterError(
            f"no mixture of the optimal and the random policy scores {wanted:g}; "
            f"their scores run from {score_at(worst):.4f} to 1"
        )
    if score_at(worst) >= wanted:
        return worst
    return float(brentq(lambda share: score_at(share) - wanted, 0.0, worst, xtol=1e-12))


@dataclass(frozen=True)
class Solution:
    """What `solve` returns: the optimum of a problem, and a policy that reaches it.

    A problem that is too large to solve exactly gets a *bracket*: a lower and an upper bound on the optimum. On
    recorded prices the optimum is *hindsight*: the most that can be earned with all prices known in advance.
    """

    kind: str
    """The kind of result: `"exact"`, `"bracket"` or `"hindsight"`."""
    value: float
    """The expected return of `policy` from the start of an episode. In a bracket it is the lower bound."""
    upper: float
    """An upper bound on every policy's expected return. It equals `value` if the solution is exact."""
    baseline: float
    """The expected return of the baseline, which is the simple policy that scores 0."""
    error_bound: float | None
    """The optimum and the value of `policy` are proven to lie this close to `value`. None for a bracket."""
    lower_se: float
    """The standard error of a bracket's lower bound. It is 0 if that bound is not sampled."""
    upper_se: float
    """The standard error of a bracket's upper bound. It is 0 if that bound is not sampled."""
    details: dict[str, Any] = field(repr=False)
    """A dict of further figures, which depend on the family."""
    policy: Policy = field(repr=False)
    """The optimal policy. In a bracket it is the best policy known."""
    problem: Problem = field(repr=False)
    """The problem that was solved."""
    _reference: Reference | None = field(default=None, repr=False, compare=False)

    @property
    def lower(self) -> float:
        return self.value

    @property
    def exact(self) -> bool:
        """Whether `value` is the optimum itself.

        It is False for a bracket, and for hindsight whose two bounds did not meet.
        """
        return self.kind != "bracket" and self.details.get("closed", True)

    def _critic(self, wanted: str) -> ExactCritic:
        if not isinstance(self._reference, ExactCritic):
            has = "only a bracket" if self.kind == "bracket" else "only the best schedule in hindsight"
            raise ParameterError(f"{wanted} needs an exact value function; {self.problem.name} has {has}")
        return self._reference

    def values(self, observations: Any) -> Any:
        """The optimal value V*: the highest expected return from a state onwards. The solution must be exact.

        It is 0 after the last step of an episode.

        Args:
            observations: One observation of the unwrapped env, or a batch with one in each row.
        """
        return values_of(self.problem, self._critic("values"), observations)

    def q_values(self, observations: Any) -> Floats:
        """The optimal value Q* of each Discrete action: the expected return of taking it, and then acting optimally.

        The solution must be exact. A move that the battery cannot make is cut, as it is in `step`.

        Args:
            observations: One observation of the unwrapped env, or a batch with one in each row.
        """
        return q_values_of(self.problem, self._critic("q_values"), observations)

    def policy_with_score(self, score: float, seed: int = 0) -> MixedPolicy:
        """A policy whose exact score is `score`. At each step it takes either the optimal action or a random one.

        Args:
            score: The score wanted. It may lie between the score of the random policy and 1.
            seed: The seed of the policy's random actions.

        Returns:
            A policy with `predict` and `probabilities`. Its `random_share` is the chance of acting at random.
        """
        critic = self._critic("policy_with_score")
        score = number()("score", score)
        seed = seed_number("seed", seed)
        if not self.policy.actions.discrete:
            raise ParameterError("policy_with_score needs Discrete actions; solve with actions='discrete'")
        gain = self.value - self.baseline
        if gain <= 1e-9 * abs(self.value):
            raise ParameterError(f"the baseline of {self.problem.name} is optimal, so no policy has a score")
        mixture = critic.mixtures()
        share = _share_that_scores(lambda share: (mixture(share).anchor - self.baseline) / gain, score)
        return MixedPolicy(self.policy.actions, critic.decide, share, seed)

    def to_mdp(self) -> dict[str, Any]:
        """The problem as a Markov decision process, in the keywords of QuantEcon's `DiscreteDP`.

        The transitions are sparse, with a row for each state and Discrete action. Time is part of the state. A
        problem with a last step has `beta` 1 and one extra state, which comes last and is never left.

        Returns:
            `R`, `Q`, `beta`, `s_indices` and `a_indices`. The dict also has two attributes. `observations` has the
            observation of each state but the extra one. `start` has the chance of starting in each state.
        """
        return self._critic("to_mdp").to_mdp()

    def as_dict(self) -> dict[str, Any]:
        """The solution's figures, as a dict that JSON can hold."""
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
