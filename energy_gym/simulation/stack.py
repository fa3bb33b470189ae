"""The wrappers around whatever a user passes as an env."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium

from energy_gym.support.objects import package_of

_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3")
_PASSING_ON = {"Wrapper", "RewardWrapper", "VectorWrapper", "VectorRewardWrapper", "VecEnv", "VecEnvWrapper"}
RECORDERS = {"Monitor", "VecMonitor", "RecordVideo", "VecVideoRecorder", "RenderCollection", "HumanRendering"}
"""They write files or open windows, so scoring steps past them."""
_WATCHERS = RECORDERS | {
    *("", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
    *("NormalizeReward", "DictInfoToList", "VecCheckNan"),
}


def _plain(name: str) -> str:
    """Importing rl_zoo3 puts its own PatchedTimeLimit in the place of Gymnasium's."""
    return name.removeprefix("Patched")


def kind_of(layer: Any) -> str:
    """The library class whose code a wrapper steps by: "" if it passes all on, and "other" for a user's code."""
    kinds = set()
    for name in ("reset", "step", "step_async", "step_wait", "action_masks"):
        method = vars(layer).get(name) or getattr(type(layer), name, None)
        if method is not None:
            known = package_of(method) in _LIBRARIES and name not in vars(layer)
            kinds.add(_plain(method.__qualname__.partition(".")[0]) if known else "other")
    kinds -= _PASSING_ON
    return "other" if len(kinds) > 1 else "".join(kinds)


def names_of(layers: list[Any]) -> str:
    return ", ".join(type(layer).__name__ for layer in layers)


@dataclass(frozen=True)
class Stack:
    """Wrappers are listed from the inside out. Of a vector env, the first env stands for all."""

    base: Any = None
    """What lies beneath all wrappers: a single env, a native vector env, or envs in other processes."""
    single: list[Any] = field(default_factory=list)
    vector: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, env: Any) -> "Stack":
        if isinstance(env, gymnasium.Wrapper):
            inner = cls.of(env.env)
            return replace(inner, single=[*inner.single, env])
        if hasattr(env, "venv") or isinstance(env, gymnasium.vector.VectorWrapper):
            inner = cls.of(env.venv if hasattr(env, "venv") else env.env)
            return replace(inner, vector=[*inner.vector, env])
        if getattr(env, "envs", None):
            return cls.of(env.envs[0])
        return cls(getattr(env, "native", env))

    @property
    def outermost(self) -> Any:
        """The single env in all its wrappers, or None if there is none in this process."""
        return [self.base, *self.single][-1] if isinstance(self.base, gymnasium.Env) else None

    @property
    def acting(self) -> list[Any]:
        """The single env's wrappers that may change what a policy sees or does. So may a subclass of the env."""
        own = isinstance(self.base, gymnasium.Env) and package_of(type(self.base)) != "energy_gym"
        return [self.base] * own + [layer for layer in self.single if kind_of(layer) not in _WATCHERS]

    @property
    def acting_on_vectors(self) -> list[Any]:
        return [layer for layer in self.vector if kind_of(layer) not in _WATCHERS]

    def _remote_names(self) -> list[str]:
        """Wrappers in other processes need not pickle, but they tell their names."""
        if not hasattr(self.base, "processes"):
            return []
        described = (self.base.env_method if hasattr(self.base, "env_method") else self.base.call)("__str__")
        return list(map(_plain, re.findall(r"<(\w+)(?=<)", described[0].partition("<EnergyEnv")[0] + "<")))

    @property
    def acting_elsewhere(self) -> list[str]:
        return [name for name in self._remote_names() if name not in _WATCHERS and "Reward" not in name]

    @property
    def time_limits(self) -> list[Any]:
        return [layer for layer in self.single if "_max_episode_steps" in vars(layer)]

    @property
    def limit(self) -> int | None:
        """The lowest of its time limits."""
        limits = [layer._max_episode_steps for layer in self.time_limits]
        if "TimeLimit" in self._remote_names():
            limits += self.base.get_attr("_max_episode_steps")
        native = getattr(self.base, "max_episode_steps", None)
        return min([*limits, native] if native else limits, default=None)
