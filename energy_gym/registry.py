"""Gymnasium ids, and the way from any spelling of an id to its problem."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from energy_gym.errors import unknown
from energy_gym.instances import INSTANCES

if TYPE_CHECKING:
    from energy_gym.problems.base import Problem

TRAINING_STEPS = 960
"""Where a training episode of an endless problem is truncated."""


def family_of(name: str) -> str:
    return name.partition("-")[0]


# Reversed, so that a bare family name ends up with the instance that is listed first.
_MEANINGS = {family_of(name): name for name in reversed(INSTANCES)} | {name: name for name in INSTANCES}


def names() -> list[str]:
    """The short id of every problem, such as `WindStorage-P02`."""
    return list(INSTANCES)


def env_id(name: str) -> str:
    return f"EnergyGym/{name}-v0"


def short_name(spelling: str) -> str:
    """The instance that a short id, a full id or a bare family name stands for."""
    name = spelling.removeprefix("energy_gym:").removeprefix("EnergyGym/").removesuffix("-v0")
    if name not in _MEANINGS:
        raise unknown("environment", name, _MEANINGS)
    return _MEANINGS[name]


def problem_class(name: str) -> "type[Problem]":
    module, _, attribute = INSTANCES[short_name(name)].problem.partition(":")
    return getattr(import_module(f"energy_gym.problems.{module}"), attribute)


def make_problem(name: str, /, **changes: Any) -> "Problem":
    """The problem behind an id, with any of its parameters changed."""
    name = short_name(name)
    return problem_class(name).create(**{**INSTANCES[name].parameters, **changes, "name": name})


def register_all() -> None:
    for spelling, name in _MEANINGS.items():
        if env_id(spelling) in gymnasium.registry:
            continue
        # The environments check the order of calls and their own input, so two wrappers are spared.
        gymnasium.register(
            env_id(spelling),
            entry_point="energy_gym.envs.single:EnergyEnv",
            vector_entry_point="energy_gym.envs.vector:EnergyVectorEnv",
            max_episode_steps=TRAINING_STEPS if INSTANCES[name].endless else None,
            order_enforce=False,
            disable_env_checker=True,
            kwargs={"problem": name},
        )
