"""The native vector env as Stable-Baselines3's `VecEnv`. Needs the `sb3` extra."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from energy_gym.envs.vector import EnergyVectorEnv
from energy_gym.errors import ParameterError
from energy_gym.extras import library
from energy_gym.lookup import actions_of
from energy_gym.parameters import flag, optional, seed_number
from energy_gym.registry import TRAINING_STEPS

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = library("stable_baselines3.common.vec_env").VecEnv


class NativeVecEnv(VecEnv):
    """Gives what `DummyVecEnv` gives over single envs in `Monitor`, from one kernel call a step.

    Building a dict of physical values for each env takes longer than the step. `physical_info=False`
    leaves them out, and keeps what Stable-Baselines3 itself reads.
    """

    def __init__(self, envs: EnergyVectorEnv, physical_info: bool = True) -> None:
        if not isinstance(envs, EnergyVectorEnv) or envs.autoreset_mode is not AutoresetMode.SAME_STEP:
            raise ParameterError("envs must be an unwrapped native vector env with same-step autoreset")
        self.native, self.problem = envs, envs.problem
        self._physical_info = flag("physical_info", physical_info)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def _rows(self, info: dict[str, Any], chosen: Any = slice(None)) -> list[dict[str, Any]]:
        keys = [key for key in (*self.problem.dynamics.info_keys, "regret") if key in info]
        if not self._physical_info:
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
            self.reset_infos[i] = {
                key: infos[i][key] for key in self.problem.dynamics.info_keys if key in last
            }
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

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        single = {"observation_space": "single_observation_space", "action_space": "single_action_space"}
        return [getattr(self.native, single.get(attr_name, attr_name)) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ParameterError("the native envs share their attributes, so set_attr takes no indices")
        setattr(self.native, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"the native envs have action_masks and render, but no method {method_name!r}"
            )
        answers = getattr(self.native, method_name)()
        return [None if answers is None else answers[i] for i in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs


def make_vec_env(
    env: Any,
    n_envs: int = 1,
    seed: int | None = None,
    *,
    physical_info: bool = True,
    regret: bool = False,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
    **changes: Any,
) -> NativeVecEnv:
    """`n_envs` copies of an env or an id, for Stable-Baselines3. Further keywords are those of `gym.make`."""
    actions = actions_of(env, **changes)
    if max_episode_steps is None and actions.problem.horizon is None:
        max_episode_steps = TRAINING_STEPS
    native = EnergyVectorEnv(
        actions.problem, n_envs, actions.kind, regret, AutoresetMode.SAME_STEP, max_episode_steps, render_mode
    )
    envs = NativeVecEnv(native, physical_info)
    if optional(seed_number)("seed", seed) is not None:
        envs.seed(seed)
    return envs
