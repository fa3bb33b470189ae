"""The layers of whatever a user passes as an env: its wrappers, its vector env and the env beneath them."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium

from energy_gym.adapters import farama, stable_baselines
from energy_gym.adapters.roles import HARMLESS, Role, full_name, inherits_from, role_among

_OUR_ENV = "energy_gym.envs.single.EnergyEnv"
_OTHER_INTERFACES = (
    "torchrl.envs.common.EnvBase",
    "pettingzoo.utils.env.AECEnv",
    "pettingzoo.utils.env.ParallelEnv",
)
"""Envs that have `reset` and `step`, but not Gymnasium's."""
_ROLES = {
    _OUR_ENV: Role.OUR_ENV,
    "energy_gym.envs.vector.EnergyVectorEnv": Role.OUR_VECTOR_ENV,
    **farama.ROLES,
    **stable_baselines.ROLES,
}
"""All that is known to be safe. Any other layer is played through its own `reset` and `step`, or refused."""

WHAT_TO_PASS = (
    "pass the id or one Gymnasium env in Gymnasium wrappers, and let the policy itself do anything else that "
    "changes observations or actions"
)


def role_of(layer: Any) -> Role:
    return role_among(_ROLES, layer)


def names_of(layers: list[Any]) -> str:
    return ", ".join(type(layer).__name__ for layer in layers)


def is_our_env(layer: Any) -> bool:
    """Whether `layer` is the project's single env, or any subclass of it."""
    return inherits_from(layer, _OUR_ENV)


def _can_step(thing: Any) -> bool:
    return callable(getattr(thing, "step", None))


def _is_vector_wrapper(layer: Any) -> bool:
    return issubclass(type(layer), gymnasium.vector.VectorWrapper) or stable_baselines.is_vec_wrapper(layer)


def _is_vector_env(layer: Any) -> bool:
    return issubclass(type(layer), gymnasium.vector.VectorEnv) or stable_baselines.is_vec_env(layer)


def _envs_held_by(proxy: Any) -> list[Any]:
    """The objects with `reset` and `step` that `proxy` holds. Nothing is asked of it, since it may forward that."""
    held = gc.get_referents(proxy)
    held += [value for each in held if type(each) is dict for value in each.values()]
    envs = {
        id(each): each
        for each in held
        if not isinstance(each, type) and hasattr(each, "reset") and _can_step(each)
    }
    if len(envs) > 1:
        return [each for each in envs.values() if hasattr(each, "unwrapped")]
    return list(envs.values())


def _target_of(layer: Any) -> Any:
    """The env whose own methods answer every call that is made on `layer`. That is `layer`, unless it just forwards."""
    target = getattr(layer.step, "__self__", layer)
    methods = ("reset", "step", "step_async", "step_wait", "action_masks", "env_method", "call")
    forwards = all(getattr(layer, name, None) == getattr(target, name, None) for name in methods)
    return target if forwards else layer


def _beneath(layer: Any) -> list[Any]:
    """The layers of this process that lie directly beneath `layer`."""
    if stable_baselines.is_vec_wrapper(layer):
        return [layer.venv]
    if issubclass(type(layer), gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        return [layer.env]
    if _is_vector_env(layer):
        return list(layer.envs) if role_of(layer) is Role.HOLDS_ENVS else []
    if is_our_env(layer) or any(inherits_from(layer, name) for name in _OTHER_INTERFACES):
        return []
    if _target_of(layer) is not layer:
        return [_target_of(layer)]
    held = _envs_held_by(layer)
    return held if len(held) == 1 else []


def layers_of(env: Any) -> Iterator[Any]:
    """Every layer of `env` from the outside in. A layer is yielded before it is looked into."""
    if _can_step(env):
        yield env
        for inner in _beneath(env):
            yield from layers_of(inner)


class Summary(NamedTuple):
    """What matters about the wrappers of one env in a vector env. It can be sent between processes."""

    acting: tuple[str, ...] = ()
    """The names of the wrappers that may change what a policy sees or does, apart from `ActionMasker`."""
    masks: bool = False
    """Whether it has sb3-contrib's `ActionMasker`."""
    limit: int | None = None
    changes_rewards: bool = False
    regret: bool = False
    """Whether the env's `info` holds the regret."""

    def plays_like(self, other: "Summary") -> bool:
        return (self.acting, self.masks, self.limit) == (other.acting, other.masks, other.limit)


@dataclass(frozen=True)
class Stack:
    """The layers of an env. Wrappers are listed from the inside out. Of a vector env, the first env stands for all."""

    base: Any = None
    """What lies beneath all wrappers: a single env, a native vector env or envs in other processes. None for an id."""
    single: list[Any] = field(default_factory=list)
    """The wrappers of the single env, and any proxies around it."""
    vector: list[Any] = field(default_factory=list)
    """The wrappers of the vector env."""
    replaced: Any = None
    """The vector env in whose place `base` was made for scoring, if any."""
    obstacle: str = ""
    """Why these layers cannot be played as they are, if they cannot."""

    @classmethod
    def of(cls, env: Any) -> "Stack":
        if not _can_step(env):
            return cls()
        if _is_vector_wrapper(env):
            inner = cls.of(_beneath(env)[0])
            if not (inner.obstacle or _is_vector_env(_target_of(_beneath(env)[0])) or inner.vector):
                return cls._unknown(_beneath(env)[0])
            return replace(inner, vector=[*inner.vector, env])
        if _is_vector_env(env):
            return cls._of_vector_env(env)
        if is_our_env(env):
            return cls(env)
        return cls._of_wrapper_or_proxy(env)

    @classmethod
    def _unknown(cls, layer: Any) -> "Stack":
        return cls(layer, obstacle=f"there is no telling what {type(layer).__name__} does to an env")

    @classmethod
    def _of_vector_env(cls, envs: Any) -> "Stack":
        role = role_of(envs)
        if role is Role.UNKNOWN:
            return cls._unknown(envs)
        if role is Role.OUR_VECTOR_ENV and stable_baselines.is_vec_env(envs):
            return cls.of(envs.native)
        if role is not Role.HOLDS_ENVS:
            return cls(envs)
        first, *others = (cls.of(env) for env in envs.envs)
        if any(not other.summary().plays_like(first.summary()) for other in others):
            return replace(first, obstacle=f"the envs of {type(envs).__name__} are not wrapped alike")
        return first

    @classmethod
    def _of_wrapper_or_proxy(cls, layer: Any) -> "Stack":
        held = _beneath(layer)
        if not issubclass(type(layer), gymnasium.Wrapper) and held and _target_of(layer) is held[0]:
            return cls.of(held[0])
        if not held or _is_vector_env(_target_of(held[0])):
            return cls._unknown(layer)
        inner = cls.of(held[0])
        if inherits_from(layer, farama.DATA_COLLECTOR) and role_of(layer) is not Role.RECORDS:
            inner = replace(inner, obstacle=f"{type(layer).__name__} would add the episodes to its data set")
        return replace(inner, single=[*inner.single, layer])

    @property
    def outermost(self) -> Any:
        """The single env in all its wrappers, or None if there is none in this process."""
        return [self.base, *self.single][-1] if is_our_env(self.base) else None

    @property
    def acting(self) -> list[Any]:
        """The layers, apart from a vector env's wrappers, that may change what a policy sees or does."""
        wrappers = [layer for layer in self.single if role_of(layer) not in HARMLESS]
        own_base = self.base is not None and role_of(self.base) is Role.UNKNOWN
        return [self.base, *wrappers] if own_base else wrappers

    @property
    def acting_on_vectors(self) -> list[Any]:
        """The wrappers of the vector env that may change what a policy sees or does."""
        return [layer for layer in self.vector if role_of(layer) not in HARMLESS]

    @property
    def has_unknown_vector_wrapper(self) -> bool:
        return any(role_of(layer) is Role.UNKNOWN for layer in self.vector)

    def without_idle_vector_wrappers(self) -> "Stack":
        """Less the vector wrappers that play no part in a score.

        A harmless wrapper stays if an unknown one lies above it, which may read the rewards or `info` that it gives.
        """
        kept: list[Any] = []
        is_read = False
        for layer in reversed(self.vector):
            role = role_of(layer)
            films = role is Role.RECORDS and not stable_baselines.is_monitor(layer)
            if role not in HARMLESS or (is_read and not films):
                kept.insert(0, layer)
            is_read = is_read or role is Role.UNKNOWN
        return replace(self, vector=kept)

    @property
    def time_limits(self) -> list[Any]:
        """The single env's `TimeLimit` wrappers."""
        return [layer for layer in self.single if inherits_from(layer, farama.TIME_LIMIT)]

    @property
    def limit(self) -> int | None:
        """The lowest of all time limits."""
        limits = [layer._max_episode_steps for layer in self.time_limits]
        limits.append(self.elsewhere.limit)
        if role_of(self.base) is Role.OUR_VECTOR_ENV:
            limits.append(self.base.max_episode_steps)
        return min(filter(None, limits), default=None)

    def summary(self) -> Summary:
        others = [layer for layer in self.acting if full_name(type(layer)) != stable_baselines.ACTION_MASKER]
        names = tuple(type(layer).__name__ for layer in others)
        return Summary(
            acting=names,
            masks=len(others) < len(self.acting),
            limit=self.limit,
            changes_rewards=any(role_of(layer) is Role.CHANGES_REWARDS for layer in self.single),
            regret=is_our_env(self.base) and self.base.regret,
        )

    @cached_property
    def elsewhere(self) -> Summary:
        """The wrappers in other processes. They need not pickle, so each process sums up its own."""
        if role_of(self.base) is not Role.HOLDS_PROCESSES:
            return Summary()
        ask_each = self.base.env_method if stable_baselines.is_vec_env(self.base) else self.base.call
        summaries = ask_each("_summary_of_wrappers")
        return Summary(
            tuple(dict.fromkeys(name for each in summaries for name in each.acting)),
            any(each.masks for each in summaries),
            min(filter(None, (each.limit for each in summaries)), default=None),
            any(each.changes_rewards for each in summaries),
            summaries[0].regret,
        )


def summary_in_worker(env: Any, worker_variables: dict[str, Any]) -> Summary:
    """The summary of the wrappers around our `env`, which a vector env's worker process holds.

    An env does not know its wrappers, and a worker offers no way to reach them. But the workers of Gymnasium and of
    Stable-Baselines3 both keep the outermost one in their variable `env`. Anything else counts as an unknown wrapper.
    """
    stack = Stack.of(worker_variables.get("env"))
    if stack.base is env or stack.obstacle:
        return stack.summary()
    return Summary(acting=("that the worker hides",))
