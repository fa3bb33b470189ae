"""One env beneath a user's vector wrappers, so that their own code runs on an episode at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def _repeated(value: Any, count: int) -> Any:
    if isinstance(value, Mapping):
        return {key: _repeated(item, count) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_repeated(item, count) for item in value)
    return np.repeat(np.asarray(value)[None], count, axis=0)


def _first(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _first(item) for key, item in value.items() if not str(key).startswith("_")}
    return tuple(map(_first, value)) if isinstance(value, tuple) else value[0]


class _Copies:
    """Stands in for a vector env of either library. All its envs are one and the same, and never restart."""

    def __init__(self, env: Any, replaced: Any) -> None:
        self._env, self._replaced, self._count = env, replaced, replaced.num_envs
        self._of_sb3 = hasattr(replaced, "step_wait")
        self.next_seed: int | None = None
        self.info: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_replaced"), name)

    def _infos(self, info: dict[str, Any]) -> Any:
        return _repeated({**info, **{f"_{key}": True for key in info}}, self._count)

    def reset(self, **_keywords: Any) -> Any:
        seen, self.info = self._env.reset(seed=self.next_seed)
        seen, self.next_seed = _repeated(seen, self._count), None
        return seen if self._of_sb3 else (seen, self._infos(self.info))

    def step(self, actions: Any) -> Any:
        seen, reward, terminated, truncated, info = self._env.step(_first(actions))
        if not self._of_sb3:
            return *_repeated((seen, reward, terminated, truncated), self._count), self._infos(info)
        done, info = terminated or truncated, {**info, "TimeLimit.truncated": truncated and not terminated}
        infos = [{**info, "terminal_observation": seen} if done else dict(info) for _ in range(self._count)]
        return *_repeated((seen, np.float32(reward), done), self._count), infos

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        return self.step(self._pending)

    def get_attr(self, name: str, *_indices: Any, **_keywords: Any) -> list[Any]:
        return [self._env.get_wrapper_attr(name)] * self._count

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [self._env.get_wrapper_attr(name)(*arguments, **keywords)] * self._count

    call = env_method


class Lane:
    """Looks like a single env. It relinks `layers`, listed from the inside out; the caller puts them back."""

    def __init__(self, env: Any, layers: list[Any]) -> None:
        self._of_sb3 = hasattr(layers[0], "venv")
        link = "venv" if self._of_sb3 else "env"
        self._copies = inner = _Copies(env, getattr(layers[0], link))
        for layer in layers:
            setattr(layer, link, inner)
            inner = layer
        self._outer: Any = inner
        self.action_space = getattr(inner, "action_space" if self._of_sb3 else "single_action_space")
        self.get_wrapper_attr = env.get_wrapper_attr

    def reset(self, seed: int | None = None) -> tuple[Any, Any]:
        self._copies.next_seed = seed
        if self._of_sb3:
            return _first(self._outer.reset()), self._copies.info
        return _first(self._outer.reset(seed=seed))

    def step(self, action: Any) -> tuple[Any, ...]:
        result = _first(self._outer.step(_repeated(action, self._outer.num_envs)))
        return (*result[:3], False, result[3]) if self._of_sb3 else result
