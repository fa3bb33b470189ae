"""The native vector env as Stable-Baselines3's `VecEnv`. Needs the `sb3` extra."""

import inspect
import time
from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from energy_gym.adapters.roles import Role, inherits_from
from energy_gym.adapters.stable_baselines import MONITOR
from energy_gym.adapters.stack import Stack, names_of, role_of
from energy_gym.envs.fixed import Fixed, fixed_error
from energy_gym.envs.vector import EnergyVectorEnv
from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.base import Problem
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.extras import library
from energy_gym.support.objects import held_by, package_of
from energy_gym.support.parameters import flag, integer, optional, seed_number

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = library("stable_baselines3.common.vec_env").VecEnv

_FIXED_SETTINGS = ("problem", "actions", "render_mode", "regret", "max_episode_steps", "autoreset_mode")


class NativeVecEnv(VecEnv):
    """Gives what `DummyVecEnv` gives over single envs in `Monitor`, from one kernel call a step of `envs`.

    Building a dict of physical values for each env takes longer than the step. If `physical_info` is False they
    are left out, and what Stable-Baselines3 itself reads is kept.
    """

    problem: Fixed[Problem] = Fixed()

    def __init__(self, envs: EnergyVectorEnv, physical_info: bool = True) -> None:
        if not isinstance(envs, EnergyVectorEnv) or envs.autoreset_mode is not AutoresetMode.SAME_STEP:
            raise ParameterError("envs must be an unwrapped native vector env with same-step autoreset")
        self.native, self.problem = envs, envs.problem
        self._physical_info = flag("physical_info", physical_info)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def _rows(self, info: dict[str, Any], chosen: Any = slice(None)) -> list[dict[str, Any]]:
        keys = [*self.problem.dynamics.info_keys * self._physical_info, *["regret"] * ("regret" in info)]
        if not keys:
            return [{} for _ in self._returns[chosen]]
        return [
            dict(zip(keys, row, strict=True))
            for row in np.array([info[key][chosen] for key in keys]).T.tolist()
        ]

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise ParameterError("reset options must be the same for every env")
        observations, info = self.native.reset(seed=list(self._seeds), options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._rows(info)
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self.native.step(self._pending)
        self._returns += rewards
        self._lengths += 1
        dones, infos = terminated | truncated, self._rows(info)
        for row in infos:
            row["TimeLimit.truncated"] = False
        ended = np.flatnonzero(dones)
        for i, last in zip(ended, self._rows(info["final_info"], ended) if len(ended) else [], strict=True):
            self.reset_infos[i] = {key: infos[i][key] for key in last}
            seconds = round(time.time() - self._started, 6)
            last["episode"] = {
                "r": round(float(self._returns[i]), 6),
                "l": int(self._lengths[i]),
                "t": seconds,
            }
            last["TimeLimit.truncated"] = bool(truncated[i] and not terminated[i])
            last["terminal_observation"] = info["final_obs"][i]
            infos[i], self._returns[i], self._lengths[i] = last, 0.0, 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.native.close()

    def _attribute(self, name: str, env: int) -> Any:
        """As one of the envs would have it, if it were a single env."""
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

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [self._attribute(attr_name, env) for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ParameterError("the native envs share their attributes, so set_attr takes no indices")
        if attr_name in (*_FIXED_SETTINGS, *self.problem.as_dict()):
            raise fixed_error(attr_name)
        setattr(self.native, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name in ("action_masks", "render"):
            answers = getattr(self.native, method_name)(*method_args, **method_kwargs)
            return [None if answers is None else answers[i] for i in self._get_indices(indices)]
        if method_name == "set_wrapper_attr":
            self.set_attr(method_args[0], method_args[1], indices)
            return [True] * self.num_envs
        return [method(*method_args, **method_kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs


def _copies(stack: Stack, count: int, changed: dict[str, Any]) -> VecEnv:
    """A `DummyVecEnv` of deep copies, each in a `Monitor` unless it has one."""
    wrappers = names_of(_beyond_native(stack))
    if changed:
        raise ParameterError(
            f"env is wrapped in {wrappers}, so give {', '.join(changed)} to gym.make instead"
        )
    functions = [each for layer in stack.single for each in vars(layer).values() if inspect.isfunction(each)]
    captured = held_by([each for each in functions if package_of(each) != "gymnasium"], gymnasium.Env)
    advice = "use Stable-Baselines3's make_vec_env with a function that builds the env"
    if any(each.unwrapped is stack.base for each in captured):
        raise ParameterError(f"a function in {wrappers} reads this very env, and copies would too; {advice}")
    monitor = library("stable_baselines3.common.monitor").Monitor

    def one() -> Any:
        try:
            copy = deepcopy(stack.outermost)
        except Exception as error:  # A user's wrapper can raise anything.
            raise ParameterError(f"cannot copy env in {wrappers}: {error}; {advice}") from None
        copy.unwrapped.np_random = np.random.default_rng()  # Or all would meet the same prices.
        return copy if any(isinstance(layer, monitor) for layer in stack.single) else monitor(copy)

    return library("stable_baselines3.common.vec_env").DummyVecEnv([one] * count)


def _is_built_into_native(layer: Any) -> bool:
    if role_of(layer) is Role.RECORDS and inherits_from(layer, MONITOR):
        return layer.results_writer is None
    return role_of(layer) in (Role.LIMITS_TIME, Role.CHECKS)


def _beyond_native(stack: Stack) -> list[Any]:
    """The layers whose work the native env does not do itself."""
    own_base = [layer for layer in stack.acting if layer is stack.base]
    return own_base + [layer for layer in stack.single if not _is_built_into_native(layer)]


def _require_copyable(stack: Stack) -> None:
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
    """Copies of an env or an id, for Stable-Baselines3.

    Args:
        env: An id, or an env, whose wrappers, time limit, regret and render mode the copies keep.
        n_envs: How many.
        seed: Env i is seeded with `seed` + i.
        physical_info: False leaves the physical values out of `info`, which is faster.
        regret: As in `gym.make`.
        max_episode_steps: As in `gym.make`.
        render_mode: As in `gym.make`.
        **changes: Parameters of the problem, and `actions`.

    Returns:
        The native vector env, or a `DummyVecEnv` if the env has wrappers that must run for each copy.
    """
    actions, stack = actions_of(env, **changes), Stack.of(env)
    _require_copyable(stack)
    given: dict[str, Any] = {
        "regret": regret,
        "max_episode_steps": max_episode_steps,
        "render_mode": render_mode,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if _beyond_native(stack):
        envs = _copies(stack, integer(1, 10**6)("n_envs", n_envs), given | changes)
        if not flag("physical_info", physical_info):
            no_effect("physical_info=False", "wrapped envs are stepped one by one")
    else:
        own: dict[str, Any] = {"max_episode_steps": None}
        if stack.base is not None:
            own = {"regret": getattr(stack.base, "regret", False), "render_mode": stack.base.render_mode}
            own["max_episode_steps"] = stack.limit or -1
            if stack.limit is None and getattr(stack.base, "spec", None) is None and stack.outermost:
                own["max_episode_steps"] = None  # It was made without gym.make, which sets the limit.
        mode = AutoresetMode.SAME_STEP
        native = EnergyVectorEnv(actions.problem, n_envs, actions.kind, autoreset_mode=mode, **own | given)
        envs = NativeVecEnv(native, physical_info)
    if optional(seed_number)("seed", seed) is not None:
        envs.seed(seed)
    return envs
