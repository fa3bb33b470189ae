"""The native vector env as Stable-Baselines3's `VecEnv`. Needs the `sb3` extra."""

import inspect
import time
from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from energy_gym.adapters.roles import Role, inherits_from
from energy_gym.adapters.stable_baselines import MONITOR
from energy_gym.adapters.stack import Stack, names_of, role_of
from energy_gym.envs.fixed import Fixed, fixed_error
from energy_gym.envs.vector import EnergyVectorEnv
from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.base import Problem
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.extras import library
from energy_gym.support.objects import held_by, package_of
from energy_gym.support.parameters import flag, integer, optional, seed_number

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn
else:
    VecEnv = library("stable_baselines3.common.vec_env").VecEnv

_FIXED_SETTINGS = ("problem", "actions", "render_mode", "regret", "max_episode_steps", "autoreset_mode")
"""What `set_attr` refuses to change, beside the problem's parameters."""


class NativeVecEnv(VecEnv):
    """A fast Stable-Baselines3 `VecEnv`, which steps all its envs in one compiled call. `make_vec_env` builds it.

    It gives the same results as a `DummyVecEnv` of single envs that are each wrapped in `Monitor`.

    Args:
        envs: The vector env that makes the steps.
        physical_info: Whether `info` holds physical values, such as the price and the stored energy. Building them
            takes longer than the step. If False, `info` keeps just what Stable-Baselines3 itself reads.
    """

    problem: Fixed[Problem] = Fixed()
    """The `Problem` that every env runs."""

    def __init__(self, envs: EnergyVectorEnv, physical_info: bool = True) -> None:
        if not isinstance(envs, EnergyVectorEnv) or envs.autoreset_mode is not AutoresetMode.SAME_STEP:
            raise ParameterError("envs must be an unwrapped native vector env with same-step autoreset")
        self.native = envs
        self.problem = envs.problem
        self._physical_info = flag("physical_info", physical_info)
        self._returns = np.zeros(envs.num_envs)
        self._lengths = np.zeros(envs.num_envs, np.int64)
        self._started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def _info_dicts(
        self, info: dict[str, Any], chosen: slice | NDArray[np.intp] = slice(None)
    ) -> list[dict[str, Any]]:
        """Turn the native `info`, a dict of arrays, into a dict of floats for each of the `chosen` envs."""
        keys = list(self.problem.dynamics.info_keys) if self._physical_info else []
        if "regret" in info:
            keys.append("regret")
        if not keys:
            return [{} for _ in range(len(self._returns[chosen]))]
        values_by_env = np.array([info[key][chosen] for key in keys]).T.tolist()
        return [dict(zip(keys, values, strict=True)) for values in values_by_env]

    def reset(self) -> "VecEnvObs":
        if any(options != self._options[0] for options in self._options):
            raise ParameterError("reset options must be the same for every env")
        observations, info = self.native.reset(seed=list(self._seeds), options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._info_dicts(info)
        self._returns[:] = 0.0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._pending = actions

    def step_wait(self) -> "VecEnvStepReturn":
        observations, rewards, terminated, truncated, info = self.native.step(self._pending)
        self._returns += rewards
        self._lengths += 1
        dones = terminated | truncated
        infos = self._info_dicts(info)
        for env_info in infos:
            env_info["TimeLimit.truncated"] = False

        # An env that has ended has restarted too. The native `info` describes its new episode, and has the last step
        # under "final_info". Stable-Baselines3 wants the last step in `infos`, and the new episode in `reset_infos`.
        ended = np.flatnonzero(dones)
        final_infos = self._info_dicts(info["final_info"], ended) if len(ended) else []
        for env, final_info in zip(ended.tolist(), final_infos, strict=True):
            self.reset_infos[env] = {key: infos[env][key] for key in final_info}
            final_info["episode"] = self._close_episode(env)
            final_info["TimeLimit.truncated"] = bool(truncated[env] and not terminated[env])
            final_info["terminal_observation"] = info["final_obs"][env]
            infos[env] = final_info
        return observations, rewards.astype(np.float32), dones, infos

    def _close_episode(self, env: int) -> dict[str, float]:
        """What `Monitor` reports of an episode: its return, its length and the time. The counts then start anew."""
        summary = {
            "r": round(float(self._returns[env]), 6),
            "l": int(self._lengths[env]),
            "t": round(time.time() - self._started, 6),
        }
        self._returns[env] = 0.0
        self._lengths[env] = 0
        return summary

    def close(self) -> None:
        self.native.close()

    def _attribute(self, name: str, env: int) -> Any:
        """The attribute `name` as the env with the index `env` would have it, if it were a single env."""
        if name in ("action_masks", "render"):
            return lambda: self.env_method(name, indices=env)[0]
        if name == "get_wrapper_attr":
            return lambda wanted: self._attribute(wanted, env)
        if name == "has_wrapper_attr":
            return self.has_attr
        if name in ("reset", "step", "close"):
            raise AttributeError(f"the native envs have no {name} of their own; they run together")
        return getattr(self.native, f"single_{name}" if name.endswith("_space") else name)

    def has_attr(self, attr_name: str) -> bool:
        try:
            self._attribute(attr_name, 0)
        except AttributeError:
            return False
        return True

    def get_attr(self, attr_name: str, indices: "VecEnvIndices" = None) -> list[Any]:
        return [self._attribute(attr_name, env) for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: "VecEnvIndices" = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ParameterError("the native envs share their attributes, so set_attr takes no indices")
        if attr_name in (*_FIXED_SETTINGS, *self.problem.as_dict()):
            raise fixed_error(attr_name)
        setattr(self.native, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: "VecEnvIndices" = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name in ("action_masks", "render"):
            answers = getattr(self.native, method_name)(*method_args, **method_kwargs)
            return [None if answers is None else answers[i] for i in self._get_indices(indices)]
        if method_name == "set_wrapper_attr":
            name, value, *_ = method_args
            self.set_attr(name, value, indices)
            return [True] * self.num_envs
        return [method(*method_args, **method_kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: "VecEnvIndices" = None
    ) -> list[bool]:
        """For each env in `indices`: whether `wrapper_class` is `Monitor`, whose work these envs do."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs


def _copies(stack: Stack, count: int, changed: dict[str, Any]) -> VecEnv:
    """A `DummyVecEnv` of `count` deep copies of the wrapped env, each in a `Monitor` unless it has one.

    `changed` holds the keywords that the user gave with the env. They are refused, since a copy cannot heed them.
    """
    wrappers = names_of(_beyond_native(stack))
    if changed:
        raise ParameterError(
            f"env is wrapped in {wrappers}, so give {', '.join(changed)} to gym.make instead"
        )

    # `deepcopy` does not copy functions, so one that holds the env would go on reading the original.
    functions = [each for layer in stack.single for each in vars(layer).values() if inspect.isfunction(each)]
    captured = held_by([each for each in functions if package_of(each) != "gymnasium"], gymnasium.Env)
    advice = "use Stable-Baselines3's make_vec_env with a function that builds the env"
    if any(each.unwrapped is stack.base for each in captured):
        raise ParameterError(f"a function in {wrappers} reads this very env, and copies would too; {advice}")
    monitor = library("stable_baselines3.common.monitor").Monitor

    def make_copy() -> gymnasium.Env[Any, Any]:
        try:
            copy = deepcopy(stack.outermost)
        except Exception as error:  # A user's wrapper can raise anything.
            raise ParameterError(f"cannot copy env in {wrappers}: {error}; {advice}") from None
        copy.unwrapped.np_random = np.random.default_rng()  # Or all would meet the same prices.
        return copy if any(isinstance(layer, monitor) for layer in stack.single) else monitor(copy)

    return library("stable_baselines3.common.vec_env").DummyVecEnv([make_copy] * count)


def _is_built_into_native(layer: Any) -> bool:
    """Whether the native env does this wrapper's work: a time limit, a check, or a `Monitor` that writes no file."""
    if role_of(layer) is Role.RECORDS and inherits_from(layer, MONITOR):
        return layer.results_writer is None
    return role_of(layer) in (Role.LIMITS_TIME, Role.CHECKS)


def _beyond_native(stack: Stack) -> list[Any]:
    """The layers whose work the native env does not do itself."""
    own_base = [layer for layer in stack.acting if layer is stack.base]
    return own_base + [layer for layer in stack.single if not _is_built_into_native(layer)]


def _require_copyable(stack: Stack) -> None:
    """Refuse an env that cannot be copied whole, such as a vector env in wrappers of its own."""
    if stack.obstacle:
        raise ParameterError(f"cannot copy env, since {stack.obstacle}; pass a single Gymnasium env")
    for layer in stack.single:
        if not issubclass(type(layer), gymnasium.Env):
            raise ParameterError(f"cannot copy {names_of([layer])}, which is no Gymnasium env")
    outside = [type(layer).__name__ for layer in stack.vector] + list(stack.elsewhere.acting)
    if stack.elsewhere.masks:
        outside.append("ActionMasker")
    if outside:
        raise ParameterError(f"cannot copy the wrapper {outside[0]} of a vector env; pass a single env")


def _inherited_settings(stack: Stack) -> dict[str, Any]:
    """The keywords that make a native vector env behave like the user's env.

    A `max_episode_steps` of None stands for the problem's usual time limit, and -1 for no limit.
    """
    if stack.base is None:
        return {"max_episode_steps": None}
    made_without_gym_make = getattr(stack.base, "spec", None) is None and stack.outermost
    # gym.make sets the usual limit, so an env from there that has none was meant to have none.
    limit = None if stack.limit is None and made_without_gym_make else stack.limit or -1
    return {
        "regret": getattr(stack.base, "regret", False),
        "render_mode": stack.base.render_mode,
        "max_episode_steps": limit,
    }


def _native(actions: Actions, count: int, settings: dict[str, Any], physical_info: bool) -> NativeVecEnv:
    """`count` native envs, which restart in the step that ends them, as Stable-Baselines3 expects."""
    envs = EnergyVectorEnv(
        actions.problem, count, actions.kind, autoreset_mode=AutoresetMode.SAME_STEP, **settings
    )
    return NativeVecEnv(envs, physical_info)


def make_vec_env(
    env: Any,
    n_envs: int = 1,
    seed: int | None = None,
    *,
    physical_info: bool = True,
    regret: bool | None = None,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
    **changes: Any,
) -> VecEnv:
    """Make a Stable-Baselines3 `VecEnv` with several copies of an env.

    Args:
        env: An id, or an env, whose wrappers, time limit, regret and render mode the copies keep.
        n_envs: The number of copies.
        seed: Env i is seeded with `seed` + i.
        physical_info: Whether `info` holds physical values, such as the price. False is faster.
        regret: Whether `info["regret"]` gives the money that each action loses against the best one.
        max_episode_steps: The number of steps after which an episode is truncated, or -1 for no limit.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`.
        **changes: Parameters of the problem, and `actions`.

    Returns:
        The native vector env, or a `DummyVecEnv` if the env has wrappers that must run for each copy.
    """
    actions = actions_of(env, **changes)
    stack = Stack.of(env)
    _require_copyable(stack)
    settings = {"regret": regret, "max_episode_steps": max_episode_steps, "render_mode": render_mode}
    given = {name: value for name, value in settings.items() if value is not None}
    if _beyond_native(stack):
        envs = _copies(stack, integer(1, 10**6)("n_envs", n_envs), given | changes)
        if not flag("physical_info", physical_info):
            no_effect("physical_info=False", "wrapped envs are stepped one by one")
    else:
        envs = _native(actions, n_envs, _inherited_settings(stack) | given, physical_info)
    if optional(seed_number)("seed", seed) is not None:
        envs.seed(seed)
    return envs
