"""Which shortcuts are sound for a policy.

No shortcut is taken unless the policy is known to allow it. The project's own policies declare what they allow.
Stable-Baselines3's models are known through their adapter. A user's policy may declare `side_by_side`.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from energy_gym.adapters import stable_baselines
from energy_gym.simulation.policy import Policy
from energy_gym.support.objects import is_ours
from energy_gym.support.parameters import flag, optional


class Abilities(NamedTuple):
    """What is known about a policy. The defaults assume nothing."""

    side_by_side: bool = False
    """It takes a batch of observations, and keeps all its memory in the `state` that it returns."""
    repeatable: bool = False
    """Its action depends on the observation alone, so steps may be decided in any order."""
    steady: bool = False
    """It remembers a few steps at most, so it cannot behave otherwise late in an episode than early."""
    samples: bool = False
    """It draws its actions at random, because `deterministic=False` asks it to."""
    state_of_first: Callable[[Any, int], Any] | None = None
    """Takes its `state` and a count, and gives the state of that many first episodes."""
    probabilities: Callable[[Any, Callable[[], Any]], Any] | None = None
    """Takes a batch of observations and a function for their masks. Gives the probability of each Discrete action."""
    acts_by_probabilities: bool = False
    """Its actions are known to be draws from those probabilities."""
    certain: bool = False
    """It is known to leave nothing to chance."""


def _stated_probabilities(policy: Any) -> Callable[[Any, Any], Any] | None:
    if not callable(getattr(policy, "probabilities", None)):
        return None
    return lambda observations, _masks: policy.probabilities(observations)


def _of_model(model: Any, deterministic: bool) -> Abilities:
    recurrent = stable_baselines.is_recurrent(model)
    probabilities = None if deterministic else stable_baselines.probabilities_of(model)
    return Abilities(
        side_by_side=True,
        probabilities=probabilities,
        acts_by_probabilities=probabilities is not None,
        certain=deterministic,
        repeatable=deterministic and not recurrent,
        steady=not recurrent,
        samples=not deterministic,
        state_of_first=stable_baselines.lstm_state_of_first,
    )


def _of_policy(policy: Policy, deterministic: bool) -> Abilities:
    """A user's subclass inherits declarations that its own code may not keep, so those count for our classes alone."""
    samples = policy.can_sample and not deterministic
    if not is_ours(type(policy)):
        return Abilities(
            side_by_side=policy.side_by_side is True,
            samples=samples,
            probabilities=_stated_probabilities(policy),
        )
    probabilities = policy.action_probabilities(deterministic)
    return Abilities(
        probabilities=None
        if probabilities is None
        else lambda observations, _masks: probabilities(observations),
        acts_by_probabilities=probabilities is not None and policy.runs_our_code,
        certain=policy.runs_our_code and not (samples or policy.is_random),
        side_by_side=policy.side_by_side is True,
        repeatable=policy.repeatable,
        steady=policy.runs_our_code and not policy.has_long_memory,
        samples=samples,
        state_of_first=policy.memory_of_first,
    )


def _declares_side_by_side(policy: Any) -> bool:
    """A proxy that forwards the attribute has declared nothing about its own code."""
    return inspect.getattr_static(policy, "side_by_side", None) is not None and policy.side_by_side is True


def abilities_of(policy: Any, deterministic: bool, side_by_side: bool | None = None) -> Abilities:
    """What `policy` allows. If `side_by_side` is given, it overrules what the policy declares."""
    if issubclass(type(policy), Policy):
        abilities = _of_policy(policy, deterministic)
    elif stable_baselines.is_plain_model(policy):
        abilities = _of_model(policy, deterministic)
    else:
        abilities = Abilities(
            side_by_side=_declares_side_by_side(policy), probabilities=_stated_probabilities(policy)
        )
    if optional(flag)("side_by_side", side_by_side) is None:
        return abilities
    return abilities._replace(side_by_side=bool(side_by_side))
