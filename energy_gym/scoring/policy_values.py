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
    """What `policy_values` returns: a policy's exact values. They stay as they are if the policy changes later."""

    value: float
    """The policy's expected return from the start of an episode."""
    score: float
    """The policy's score, on which the baseline has 0 and the optimum 1."""
    problem: Problem = field(repr=False)
    """The problem on which the policy was valued."""
    _tables: ValueTables = field(repr=False, compare=False)

    def values(self, observations: Any) -> Any:
        """The policy's value V: its expected return from a state onwards.

        Args:
            observations: One observation of the unwrapped env, or a batch with one in each row.
        """
        return values_of(self.problem, self._tables, observations)

    def q_values(self, observations: Any) -> Floats:
        """The policy's value Q of each Discrete action: the expected return of taking it, and then following the
        policy.

        Args:
            observations: One observation of the unwrapped env, or a batch with one in each row.
        """
        return q_values_of(self.problem, self._tables, observations)


def policy_values(policy: Any, env: Any, **changes: Any) -> PolicyValues:
    """Compute a policy's exact expected return, and its value functions V and Q at every state.

    The problem must have an exact optimum.

    Args:
        policy: A deterministic policy without memory, in any form that `evaluate` takes. Or an object with
            `probabilities(observations)`, which gives a row of probabilities of the Discrete actions for each
            observation in a batch. Or a Stable-Baselines3 model, which is valued as a random policy if
            `deterministic` is False.
        env: An id, or an env.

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
