"""The entry point of an id whose keywords decide whether its episodes end, such as `MarkovStorage`."""

import inspect
from types import FrameType
from typing import Any

import gymnasium

from energy_gym.envs.single import EnergyEnv
from energy_gym.problems.catalogue import TRAINING_STEPS


def _leaves_the_limit_to_us(caller: FrameType | None) -> bool:
    """Whether `caller` is a call of `gym.make` that was given no limit, by a keyword or by a spec.

    `gym.make` does not hand `max_episode_steps` on to an entry point, and for −1 it adds no wrapper either. Its
    own arguments are the one place where "no limit" differs from "the default limit", so they are read there.
    """
    if caller is None or caller.f_globals.get("__name__") != gymnasium.envs.registration.__name__:
        return False
    arguments = caller.f_locals
    spec = arguments.get("id")
    return arguments.get("max_episode_steps") is None and getattr(spec, "max_episode_steps", None) is None


def make_env(**keywords: Any) -> gymnasium.Env[Any, Any]:
    """An `EnergyEnv`. If its problem is endless and the user chose no limit, it has the usual time limit."""
    env = EnergyEnv(**keywords)
    frame = inspect.currentframe()
    if env.problem.horizon is None and _leaves_the_limit_to_us(frame and frame.f_back):
        return gymnasium.wrappers.TimeLimit(env, TRAINING_STEPS)
    return env


# `gym.make` looks here for the render modes.
make_env.metadata = EnergyEnv.metadata  # type: ignore[attr-defined]
