"""Runs the wrappers of a vector env on one episode at a time.

The wrappers expect a vector env beneath them. They get a stand-in whose envs are all one and the same single
env. From above, the result looks like a single env again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np


def repeated(value: Any, count: int) -> Any:
    """A batch that holds `value` `count` times. Dicts and tuples are batched entry by entry."""
    if isinstance(value, Mapping):
        return {key: repeated(item, count) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(repeated(item, count) for item in value)
    return np.repeat(np.asarray(value)[None], count, axis=0)


def first_of(batch: Any) -> Any:
    """The first env's part of a batch. Gymnasium's masks in `info`, whose keys start with `_`, are left out."""
    if isinstance(batch, Mapping):
        return {key: first_of(item) for key, item in batch.items() if not str(key).startswith("_")}
    if isinstance(batch, tuple):
        return tuple(map(first_of, batch))
    return batch[0]


def attribute_of(layers: list[Any], name: str) -> Any:
    """The attribute of the outermost layer that has it. `layers` are listed from the inside out."""
    for layer in reversed(layers):
        if hasattr(layer, name):
            return getattr(layer, name)
    raise AttributeError(f"no layer of the env has the attribute {name!r}")


def relink(innermost: Any, wrappers: list[Any], link: str) -> Any:
    """Put `wrappers` around `innermost`, through their attribute `link`. Returns the outermost."""
    inner = innermost
    for wrapper in wrappers:
        setattr(wrapper, link, inner)
        inner = wrapper
    return inner


class StandIn:
    """Takes the place of the vector env `replaced`. Each of its envs is the single env that has `layers`."""

    def __init__(self, layers: list[Any], replaced: Any) -> None:
        self._layers = layers
        self._env = layers[-1]
        self._replaced = replaced
        self._count = replaced.num_envs
        self.next_seed: int | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_replaced"), name)

    def _reset_the_env(self) -> tuple[Any, dict[str, Any]]:
        seed, self.next_seed = self.next_seed, None
        return self._env.reset(seed=seed)

    def get_attr(self, name: str, *_indices: Any, **_keywords: Any) -> list[Any]:
        return [attribute_of(self._layers, name)] * self._count

    def call(self, name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        attribute = attribute_of(self._layers, name)
        return [attribute(*arguments, **keywords) if callable(attribute) else attribute] * self._count

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return self.call(name, *arguments, **keywords)


class _GymnasiumStandIn(StandIn):
    def _batched_info(self, info: dict[str, Any]) -> Any:
        masks = {f"_{key}": True for key in info}
        return repeated({**info, **masks}, self._count)

    def reset(self, **_keywords: Any) -> Any:
        observation, info = self._reset_the_env()
        return repeated(observation, self._count), self._batched_info(info)

    def step(self, actions: Any) -> Any:
        *outcome, info = self._env.step(first_of(actions))
        return *repeated(tuple(outcome), self._count), self._batched_info(info)


class GymnasiumLane:
    """A single env beneath Gymnasium's vector `wrappers`. It relinks them, and the caller puts them back."""

    def __init__(self, layers: list[Any], wrappers: list[Any]) -> None:
        self._stand_in = _GymnasiumStandIn(layers, wrappers[0].env)
        self._outermost = relink(self._stand_in, wrappers, "env")
        self._wrappers = wrappers
        self.action_space = self._outermost.single_action_space

    def reset(self, seed: int | None = None) -> tuple[Any, Any]:
        self._stand_in.next_seed = seed
        return first_of(self._outermost.reset(seed=seed))

    def step(self, action: Any) -> tuple[Any, ...]:
        return first_of(self._outermost.step(repeated(action, self._outermost.num_envs)))

    def action_masks(self) -> Any:
        for wrapper in reversed(self._wrappers):
            if hasattr(type(wrapper), "action_masks"):
                return wrapper.action_masks()[0]
        return self._stand_in.call("action_masks")[0]
