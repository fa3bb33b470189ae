"""Stable-Baselines3's algorithms as agents. torch loads when one is made."""

import inspect
import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any, ClassVar

import numpy as np

from energy_gym.actions import Actions
from energy_gym.arrays import Flags, Floats, Observations
from energy_gym.errors import ParameterError, unknown
from energy_gym.extras import library
from energy_gym.machine import require_memory
from energy_gym.parameters import (
    Check,
    Parameters,
    choice,
    flag,
    fraction,
    integer,
    number,
    parameter,
    positive,
    table,
)
from energy_gym.policy import Memory
from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.registry import family_of
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import fits_in, shares_of, steps_of

_SET_HERE = {"self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"}

_COUNTS = ("n_steps", "batch_size", "n_epochs", "buffer_size", "target_update_interval", "policy_delay")
_CHECKS: dict[str, Check] = {
    **dict.fromkeys(_COUNTS, integer(1)),
    **dict.fromkeys(
        ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps"), fraction
    ),
    **dict.fromkeys(("learning_rate", "exploration_fraction"), number(0, 1, above=True)),
    **dict.fromkeys(("clip_range", "max_grad_norm"), positive),
    **dict.fromkeys(("vf_coef", "target_policy_noise", "target_noise_clip", "ent_coef"), number(0)),
    "learning_starts": integer(0, 10**12),
}
"""Stable-Baselines3 would take a bad value of these, and fail or learn nothing much later."""


def _plain_values(name: str, value: Any) -> dict[str, Any]:
    values = table(name, value)
    for key, item in values.items():
        if key in _CHECKS and not (key == "ent_coef" and str(item).startswith("auto")):
            values[key] = _CHECKS[key](key, item)
    try:
        return json.loads(json.dumps(values, allow_nan=False))
    except (TypeError, ValueError):
        raise ParameterError(
            f"{name} must hold finite numbers, text, lists and dicts, not {value!r}"
        ) from None


@dataclass(frozen=True, kw_only=True)
class DeepSettings(Parameters):
    steps: int = parameter(100_000, integer(1, 10**12), "Steps to train for, over all envs")
    envs: int = parameter(16, integer(1, 10**6), "Envs side by side")
    space: str = parameter("discrete", choice("discrete", "box"), "The action space that it trains in")
    frames: int = parameter(1, integer(1, 1000), "Latest observations that it sees")
    anneal: bool = parameter(False, flag, "Whether the learning rate falls linearly to 0")
    options: dict[str, Any] = parameter(
        None, _plain_values, "Any other keyword goes to the algorithm's constructor"
    )


def tuned_settings(algorithm: str, problem_name: str) -> dict[str, Any]:
    tables = tomllib.loads(resources.files(__package__).joinpath("deep.toml").read_text())[algorithm]
    shared = {key: value for key, value in tables.items() if not key[0].isupper()}
    return {**shared, **tables.get(family_of(problem_name), {})}


def _global_generators() -> tuple[Any, Any]:
    return np.random.get_state(), library("torch").get_rng_state()  # noqa: NPY002


class DeepAgent(Agent):
    """Trains on normalised rewards and raw observations. `model` is the Stable-Baselines3 model."""

    algorithm: ClassVar[str]
    network: ClassVar[str] = "MlpPolicy"
    Settings = DeepSettings

    @classmethod
    def _algorithm(cls) -> Any:
        module, _, name = cls.algorithm.partition(":")
        return getattr(library(module), name)

    @classmethod
    def setting_names(cls) -> set[str]:
        return (
            super().setting_names()
            | inspect.signature(cls._algorithm().__init__).parameters.keys() - _SET_HERE
        )

    @classmethod
    def full_settings(cls, problem: Problem, settings: dict[str, Any]) -> Parameters:
        # A saved agent brings its `options`, and owes nothing to today's defaults.
        tuned = (
            {}
            if "options" in settings
            else {"gamma": problem.gamma, **tuned_settings(cls.name, problem.name)}
        )
        given = {**tuned, **settings}
        own = {key: given.pop(key) for key in ("steps", "envs", "space", "frames", "anneal") if key in given}
        options = _plain_values("options", given.pop("options", {}))
        return DeepSettings(**own, options={**options, **given})

    def initial_arrays(self) -> dict[str, Any]:
        algorithm, settings = self._algorithm(), self.settings
        for key in settings.options.keys() - self.setting_names():
            raise unknown("setting", key, sorted(self.setting_names()))

        # The networks are small: more threads make them slower, and results would depend on the machine.
        library("torch").set_num_threads(1)
        wrappers, options = (
            library("stable_baselines3.common.vec_env"),
            _plain_values("options", settings.options),
        )
        kept = options.get(
            "buffer_size", 1 if "learning_starts" in options else options.get("n_steps", 1) * settings.envs
        )
        require_memory(
            8.0 * kept * (settings.frames * len(self.problem.dynamics.features) + 8), "n_steps or buffer_size"
        )
        self._trained_in = Actions(self.problem, settings.space)
        envs = library("energy_gym.sb3").make_vec_env(self._trained_in, settings.envs, physical_info=False)
        try:
            if settings.anneal:
                rate = float(options["learning_rate"])
                options["learning_rate"] = lambda share_left: rate * max(share_left, 0.0)
            envs = wrappers.VecFrameStack(envs, settings.frames) if settings.frames > 1 else envs
            envs = wrappers.VecNormalize(envs, norm_obs=False, gamma=options.get("gamma", self.problem.gamma))
            self.model = algorithm(
                self.network, envs, seed=self.seed % 2**32, device="cpu", **self._extras(), **options
            )
        except (AssertionError, TypeError, ValueError, KeyError, RuntimeError) as error:
            raise ParameterError(f"{self.name} refuses the settings {settings.options}: {error}") from None
        # It seeds env i with seed + i, so neighbouring seeds would train on nearly the same prices.
        envs.seed((self.seed % 2**32) << 32)
        # Its own logger would leave an empty folder behind for each call of `learn`.
        self.model.set_logger(library("stable_baselines3.common.logger").Logger(None, []))
        self._generators = _global_generators()
        return self._weights()

    def _extras(self) -> dict[str, Any]:
        """Keywords of the constructor that TOML cannot hold."""
        return {}

    def _weights(self) -> dict[str, Any]:
        """Views of the network's tensors, so they follow its training."""
        return {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}

    def adopt(self, arrays: dict[str, Any]) -> None:
        super().adopt(arrays)
        saved, self.arrays = self.arrays, self._weights()
        for name, weights in self.arrays.items():
            weights[...] = saved[name]

    def run_training(self, report: Callable[[Stage], None]) -> None:
        model, steps = self.model, self.settings.steps

        def stage(share: float) -> Stage:
            episodes = [episode["r"] for episode in model.ep_info_buffer]
            return Stage(share, model.num_timesteps, float(np.mean(episodes)) if episodes else None)

        def on_step(_locals: Any, _globals: Any) -> bool:
            if model.num_timesteps // model.n_envs % 32 == 1 and model.num_timesteps < steps:
                report(stage(model.num_timesteps / steps))
            return True

        # It draws from the global generators, which anything may have used since it seeded them.
        np.random.set_state(self._generators[0])  # noqa: NPY002
        library("torch").set_rng_state(self._generators[1])
        model.learn(steps, on_step, log_interval=None)
        self._generators = _global_generators()
        report(stage(1.0))

    def _predict(self, seen: Observations, memory: Memory, starts: Flags) -> tuple[Any, Memory]:
        return self.model.predict(seen, memory, starts, deterministic=True)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        seen, width = observations, observations.shape[1]
        if self.settings.frames > 1:
            earlier = (
                np.zeros((len(seen), width * self.settings.frames), np.float32)
                if memory is None
                else memory[-1]
            )
            seen, memory = (
                np.hstack([earlier[:, width:] * ~starts[:, None], seen]),
                (memory and memory[:-1]) or None,
            )
        chosen, memory = self._predict(seen, memory, starts)
        if self.settings.frames > 1:
            memory = (*(memory or ()), seen)
        return self._trained_in.to_controls(chosen, len(seen)), memory


class PPO(DeepAgent):
    name = "ppo"
    algorithm = "stable_baselines3:PPO"


class A2C(DeepAgent):
    name = "a2c"
    algorithm = "stable_baselines3:A2C"


class DQN(DeepAgent):
    name = "dqn"
    algorithm = "stable_baselines3:DQN"


class SAC(DeepAgent):
    name = "sac"
    algorithm = "stable_baselines3:SAC"


class TD3(DeepAgent):
    name = "td3"
    algorithm = "stable_baselines3:TD3"

    def _extras(self) -> dict[str, Any]:
        """TD3 does not explore unless it is given noise."""
        size = self.problem.dynamics.box_size
        return {
            "action_noise": library("stable_baselines3.common.noise").NormalActionNoise(
                np.zeros(size), np.full(size, 0.3)
            )
        }


class MaskablePPO(DeepAgent):
    name = "maskable-ppo"
    algorithm = "sb3_contrib:MaskablePPO"
    problems = "the storage families; no bid is ever masked"
    kinds = (Battery,)

    def _predict(self, seen: Observations, memory: Memory, starts: Flags) -> tuple[Any, Memory]:
        latest = seen[:, -len(self.problem.dynamics.features) :]
        return self.model.predict(
            seen,
            deterministic=True,
            action_masks=fits_in(shares_of(latest)[:, None] + steps_of(self.problem)),
        )


class RecurrentPPO(DeepAgent):
    name = "recurrent-ppo"
    algorithm = "sb3_contrib:RecurrentPPO"
    network = "MlpLstmPolicy"

    @property
    def curve_points(self) -> int:
        """With memory, each score on an endless problem takes a long simulation."""
        return super().curve_points if self.problem.horizon else 3


_CLASSES: tuple[type[Agent], ...] = (PPO, A2C, DQN, SAC, TD3, MaskablePPO, RecurrentPPO)
ALGORITHMS = {kind.name: kind for kind in _CLASSES}
