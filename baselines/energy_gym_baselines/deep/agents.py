"""Stable-Baselines3's algorithms as agents. torch loads when one is made."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np

from energy_gym.adapters.stable_baselines import lstm_state_of_first, predict_batch, stacked
from energy_gym.errors import ParameterError, unknown_keyword
from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.extras import library
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import fits_in, shares_of, steps_of
from energy_gym_baselines.deep.settings import EXTRACTOR_KEYS, DeepSettings, deep_settings

_SET_HERE = {"self", "policy", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"}


def _global_generators() -> tuple[Any, Any]:
    return np.random.get_state(), library("torch").get_rng_state()  # noqa: NPY002


def _set_global_generators(states: tuple[Any, Any]) -> None:
    np.random.set_state(states[0])  # noqa: NPY002
    library("torch").set_rng_state(states[1])


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Limit torch to one thread, and put the caller's number back afterwards.

    The networks are small: more threads make them slower, and results would depend on the machine.
    """
    torch = library("torch")
    callers = torch.get_num_threads()
    if callers == 1:  # Perhaps another thread set it, and that thread will put it back.
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(callers)


class DeepAgent(Agent):
    """Trains on normalised rewards and raw observations. `model` is the Stable-Baselines3 model."""

    algorithm: ClassVar[str]
    network: ClassVar[str] = "MlpPolicy"
    least_rollouts: ClassVar[int] = 40
    """Under a cap."""
    Settings = DeepSettings
    can_sample = True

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
        return deep_settings(cls.name, problem, settings)

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        """A rollout is never cut, so `steps` is a whole number of them. The number of envs follows the budget."""
        options, envs = settings.options, settings.envs
        if "learning_starts" in options:
            # One update follows each step of all envs, so envs and updates share a change of budget evenly.
            ratio, each = samples / settings.steps, options.get("train_freq", 1)
            envs = max(int(envs * 2.0 ** round(math.log2(ratio) / 2)), 1)
            changes = {"learning_starts": min(options["learning_starts"], samples // 4)}
            if "target_update_interval" in options:
                changes["target_update_interval"] = math.ceil(
                    options["target_update_interval"] * min(ratio, 1)
                )
        else:
            each, changes = options["n_steps"], {}
        while envs > 1 and envs * each * cls.least_rollouts > samples:
            envs //= 2
        envs = settings.envs if "envs" in given else envs
        if "batch_size" in options and "learning_starts" not in options:
            changes["batch_size"] = max(options["batch_size"] * envs // settings.envs, 2)
        return {"steps": max(samples - samples % (envs * each), 1), "envs": envs, **changes}

    @_one_torch_thread()
    def initial_arrays(self) -> dict[str, Any]:
        algorithm, settings = self._algorithm(), self.settings
        from energy_gym_baselines.deep import parts

        for key in settings.options.keys() - self.setting_names():
            raise unknown_keyword("setting", key, sorted(self.setting_names()))
        if settings.peers > 1 and "gae_lambda" not in self.setting_names():
            raise ParameterError(f"peers compare advantages, and {self.name} has none")

        wrappers, options = library("stable_baselines3.common.vec_env"), deepcopy(settings.options)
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
            gamma = options.get("gamma", self.problem.gamma)
            envs = parts.Rewards(envs, gamma, settings.centre, settings.reward_scale)
            self.model = algorithm(
                self.network, envs, seed=self.seed % 2**32, device="cpu", **self._with_objects(options)
            )
        except (AssertionError, TypeError, ValueError, KeyError, RuntimeError) as error:
            raise ParameterError(f"{self.name} refuses the settings {settings.options}: {error}") from None
        # It seeds env i with seed + i, so neighbouring seeds would train on nearly the same prices.
        seed = (self.seed % 2**32) << 32
        envs.seed(seed)
        self._callbacks = [parts.Peers(envs, settings.peers, seed)] if settings.peers > 1 else []
        # Its own logger would leave an empty folder behind for each call of `learn`.
        self.model.set_logger(library("stable_baselines3.common.logger").Logger(None, []))
        self._generators = _global_generators()
        return self._weights()

    def _with_objects(self, options: dict[str, Any]) -> dict[str, Any]:
        """The constructor's keywords, with the objects that TOML cannot hold."""
        from energy_gym_baselines.deep import parts

        settings, dynamics, network = (
            self.settings,
            self.problem.dynamics,
            dict(options.get("policy_kwargs") or {}),
        )
        if "activation_fn" in network:
            network["activation_fn"] = parts.activation(network["activation_fn"])
        if settings.gains:
            for key in sorted(network.keys() & EXTRACTOR_KEYS):
                raise ValueError(f"{key} cannot go with gains; set gains={{}}")
            gains = [settings.gains.get(each.name, 1.0) for each in dynamics.features] * settings.frames
            network |= {
                "features_extractor_class": parts.Gains,
                "features_extractor_kwargs": {"gains": gains},
            }
        if "action_noise" in options:
            options["action_noise"] = parts.Noise(options["action_noise"], settings.envs, dynamics.box_size)
        return {**options, "policy_kwargs": network}

    def _weights(self) -> dict[str, Any]:
        """Views of the network's tensors, so they follow its training."""
        return {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}

    def adopt(self, arrays: dict[str, Any]) -> None:
        super().adopt(arrays)
        saved, self.arrays = self.arrays, self._weights()
        for name, weights in self.arrays.items():
            weights[...] = saved[name]

    @_one_torch_thread()
    def run_training(self, report: Callable[[Stage], None]) -> None:
        model, steps = self.model, self.settings.steps

        def stage(share: float) -> Stage:
            episodes = [episode["r"] for episode in model.ep_info_buffer]
            return Stage(share, model.num_timesteps, float(np.mean(episodes)) if episodes else None)

        def on_step(_locals: Any, _globals: Any) -> bool:
            if model.num_timesteps // model.n_envs % 32 == 1 and model.num_timesteps < steps:
                report(stage(model.num_timesteps / steps))
            return True

        reporting = library("stable_baselines3.common.callbacks").ConvertCallback(on_step)
        # It draws from the global generators, which anything may have used since it seeded them.
        callers = _global_generators()
        _set_global_generators(self._generators)
        try:
            model.learn(steps, [reporting, *self._callbacks], log_interval=None)
        finally:
            self._generators = _global_generators()
            _set_global_generators(callers)
        report(stage(1.0))

    def _masks(self, observations: Observations) -> dict[str, Any]:
        return {}

    @_one_torch_thread()
    def decide(
        self, observations: Observations, memory: Memory, starts: Flags, deterministic: bool = True
    ) -> tuple[Floats, Memory]:
        seen, frames = observations, self.settings.frames
        if frames > 1:
            seen = stacked(memory and memory[-1], seen, frames, starts)
            memory = (memory and memory[:-1]) or None
        keywords = {"state": memory, "episode_start": starts, "deterministic": deterministic}
        chosen, memory = predict_batch(self.model, seen, **keywords, **self._masks(observations))
        if frames > 1:
            memory = (*(memory or ()), seen)
        return self._trained_in.to_controls(chosen, len(seen)), memory

    def sample(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self.decide(observations, memory, starts, deterministic=False)


class PPO(DeepAgent):
    name = "ppo"
    algorithm = "stable_baselines3:PPO"


class A2C(DeepAgent):
    name = "a2c"
    algorithm = "stable_baselines3:A2C"
    least_rollouts = 300  # Each gives one update.


class DQN(DeepAgent):
    name = "dqn"
    algorithm = "stable_baselines3:DQN"
    problems = "every problem with Discrete actions; StorageFleet has none"

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        return not problem.dynamics.control_shape


class SAC(DeepAgent):
    name = "sac"
    algorithm = "stable_baselines3:SAC"


class TD3(DeepAgent):
    name = "td3"
    algorithm = "stable_baselines3:TD3"

    def _with_objects(self, options: dict[str, Any]) -> dict[str, Any]:
        """TD3 does not explore unless it is given noise."""
        return super()._with_objects({"action_noise": 0.3, **options})


class MaskablePPO(DeepAgent):
    name = "maskable-ppo"
    algorithm = "sb3_contrib:MaskablePPO"
    problems = "the storage families; no bid is ever masked, and StorageFleet has no Discrete actions"
    kinds = (Battery,)

    def _masks(self, observations: Observations) -> dict[str, Any]:
        return {"action_masks": fits_in(shares_of(observations)[:, None] + steps_of(self.problem))}


class RecurrentPPO(DeepAgent):
    name = "recurrent-ppo"
    algorithm = "sb3_contrib:RecurrentPPO"
    network = "MlpLstmPolicy"
    has_long_memory = True

    def memory_of_first(self, memory: tuple[Any, ...], count: int) -> Memory:
        """The memory holds the LSTM's two states, and then any stacked frames."""
        return *lstm_state_of_first(memory[:2], count), *(frames[:count] for frames in memory[2:])


_CLASSES: tuple[type[Agent], ...] = (PPO, A2C, DQN, SAC, TD3, MaskablePPO, RecurrentPPO)
ALGORITHMS = {kind.name: kind for kind in _CLASSES}
