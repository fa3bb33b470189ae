"""The exact values of any policy without memory."""

from dataclasses import dataclass, field
from typing import Any

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.scoring.player import player_for
from energy_gym.scoring.report import score_of
from energy_gym.solvers.critic import ValueTables
from energy_gym.solvers.solution import q_values_of, values_of
from energy_gym.solvers.solve import exact_critic, reference_for
from energy_gym.support.arrays import Floats


@dataclass(frozen=True)
class PolicyValues:
    """A policy's true values. They stay as they are if the policy changes later."""

    value: float
    """The expected return from the start distribution."""
    score: float
    """0 for the baseline and 1 for the optimum."""
    problem: Problem = field(repr=False)
    _tables: ValueTables = field(repr=False, compare=False)

    def values(self, observations: Any) -> Any:
        """V of the policy, at one observation of the unwrapped env or at each in a batch."""
        return values_of(self.problem, self._tables, observations)

    def q_values(self, observations: Any) -> Floats:
        """Q of the policy, by Discrete action, at one observation of the unwrapped env or at each in a batch."""
        return q_values_of(self.problem, self._tables, observations)


def policy_values(policy: Any, env: Any, **changes: Any) -> PolicyValues:
    """The exact value of a policy, and its V and Q at every state, on a problem with an exact optimum.

    Args:
        policy: A deterministic policy without memory, in any form that `evaluate` takes. Or an object with
            `probabilities(observations)`, which gives a row of probabilities of the Discrete actions for each
            observation in a batch. Or a Stable-Baselines3 model, whose draws count if `deterministic` is False.
        env: An id, or an env.
        **changes: As in `evaluate`.

    Returns:
        The policy's `value`, and its `values` and `q_values` as functions of observations.
    """
    player = player_for(policy, env, draw=True, **changes)
    if player.abilities.samples and not player.caller.draws:
        raise ParameterError(
            "policy_values needs a deterministic policy, or one whose probabilities of Discrete actions are known"
        )
    problem = player.problem
    tables = player.exact_tables(exact_critic(problem, "policy_values"))
    _, figures = reference_for(problem)
    return PolicyValues(
        tables.anchor, score_of(tables.anchor, figures.value, figures.baseline), problem, tables
    )
