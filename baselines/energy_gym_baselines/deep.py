"""Stable-Baselines3's algorithms as agents. torch loads when one is made."""

import inspect
import json
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module, resources
from typing import Any, ClassVar

import numpy as np

from energy_gym.arrays import Flags, Floats, Observations
from energy_gym.errors import ParameterError, unknown
from energy_gym.lookup import actions_of
from energy_gym.parameters import Parameters, integer, parameter
from energy_gym.policy import Memory
from energy_gym.registry import family_of
from energy_gym_agents.agent import Agent, Stage

_STAGES = 50
_SET_HERE = {"self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"}


def _plain_values(name: str, value: Any) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(dict(value), allow_nan=False))
    except (TypeError, ValueError):
        raise ParameterError(
            f"{name} must hold finite numbers, text, lists and dicts, not {value!r}"
        ) from None


@dataclass(frozen=True, kw_only=True)
class DeepSettings(Parameters):
    steps: int = parameter(100_000, integer(1, 10**12), "Steps to train for, over all envs")
    envs: int = parameter(16, integer(1, 10**6), "Envs side by side")
    options: dict[str, Any] = parameter(None, _plain_values, "Keywords of the algorithm's constructor")


def tuned_settings(algorithm: str, problem_name: str) -> dict[str, Any]:
    table = tomllib.loads(resources.files(__package__).joinpath("deep.toml").read_text())[algorithm]
    shared = {key: value for key, value in table.items() if not key[0].isupper()}
    return {**shared, **table.get(family_of(problem_name), {})}


class DeepAgent(Agent):
    """Trains on normalised rewards and raw observations. `model` is the Stable-Baselines3 model.

    Keywords beyond `steps` and `envs` go to the algorithm's constructor.
    """

    algorithm: ClassVar[str]
    Settings = DeepSettings

    def __init__(self, env: Any, seed: int = 0, **settings: Any) -> None:
        actions = actions_of(env)
        if "options" not in settings:  # A saved agent brings all its settings, whatever today's defaults are.
            settings = {
                "gamma": actions.problem.gamma,
                **tuned_settings(self.name, actions.problem.name),
                **settings,
            }
        own = {key: settings.pop(key) for key in ("steps", "envs") if key in settings}
        options = _plain_values("options", settings.pop("options", {}))
        super().__init__(actions, seed, **own, options={**options, **settings})

    def initial_arrays(self) -> dict[str, Any]:
        from energy_gym.sb3 import make_vec_env

        module, _, name = self.algorithm.partition(":")
        algorithm = getattr(import_module(module), name)
        known = inspect.signature(algorithm.__init__).parameters.keys() - _SET_HERE
        for key in self.settings.options.keys() - known:
            raise unknown("setting", key, ["steps", "envs", *sorted(known)])

        import torch
        from stable_baselines3.common.vec_env import VecNormalize

        # The networks are small: more threads make them slower, and results would depend on the machine.
        torch.set_num_threads(1)
        options = _plain_values("options", self.settings.options)
        envs = make_vec_env(self.actions, self.settings.envs, physical_info=False)
        try:
            scaled = VecNormalize(envs, norm_obs=False, gamma=options.get("gamma", self.problem.gamma))
            self.model = algorithm("MlpPolicy", scaled, seed=self.seed % 2**32, device="cpu", **options)
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise ParameterError(f"{self.name} refuses the settings {options}: {error}") from None
        return self._weights()

    def _weights(self) -> dict[str, Any]:
        """Views of the network's tensors, so they follow its training."""
        return {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}

    def adopt(self, arrays: dict[str, Any]) -> None:
        super().adopt(arrays)
        saved, self.arrays = self.arrays, self._weights()
        for name, weights in self.arrays.items():
            weights[...] = saved[name]

    def train(self) -> Iterator[Stage]:
        begun, steps = self.model.num_timesteps, self.settings.steps
        while (done := self.model.num_timesteps - begun) < steps:
            self.model.learn(
                min(steps // _STAGES + 1, steps - done), reset_num_timesteps=False, log_interval=None
            )
            episodes = [episode["r"] for episode in self.model.ep_info_buffer]
            done = self.model.num_timesteps - begun
            yield Stage(min(done / steps, 1.0), done, float(np.mean(episodes)) if episodes else None)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        chosen, memory = self.model.predict(observations, memory, starts, deterministic=True)
        return self.actions.to_controls(chosen, len(observations)), memory


class PPO(DeepAgent):
    """Proximal policy optimisation."""

    name = "ppo"
    algorithm = "stable_baselines3:PPO"


ALGORITHMS: dict[str, type[Agent]] = {kind.name: kind for kind in (PPO,)}
