"""What the Stable-Baselines3 agents add to their algorithms. Importing this loads torch."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from energy_gym.errors import unknown

_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU", "GELU")


class Gains(FlattenExtractor):
    """Multiplies each entry of the observation, so that a small network can draw a sharp threshold in it."""

    def __init__(self, observation_space: Any, gains: list[float]) -> None:
        super().__init__(observation_space)
        self._gains = torch.tensor(gains, dtype=torch.float32)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return super().forward(observations) * self._gains


class Rewards(VecNormalize):
    """Normalises rewards, and leaves observations as they are.

    Centring changes no policy's rank, since no action changes an episode's length. It spares the critic a large offset.
    """

    def __init__(self, envs: Any, gamma: float, centre: bool, scale: float) -> None:
        super().__init__(envs, norm_obs=False, gamma=gamma)
        self._centre, self._scale, self._mean, self._steps = centre, scale, 0.0, 0

    def _update_reward(self, reward: Any) -> None:
        if self._centre:
            self._steps += 1
            self._mean += (float(reward.mean()) - self._mean) / self._steps
        super()._update_reward(reward - self._mean)

    def normalize_reward(self, reward: Any) -> Any:
        return self._scale * super().normalize_reward(reward - self._mean)


class Noise(VectorizedActionNoise):
    """Normal noise for all envs in one draw. A draw for each would take longer than the training."""

    def __init__(self, deviation: float, envs: int, size: int) -> None:
        super().__init__(NormalActionNoise(np.zeros(size), np.full(size, deviation)), envs)
        self._deviation, self._shape = deviation, (envs, size)

    def __call__(self) -> Any:
        return np.random.normal(0, self._deviation, self._shape).astype(np.float32)  # noqa: NPY002


def activation(name: str) -> Any:
    if name not in _ACTIVATIONS:
        raise unknown("activation_fn", name, _ACTIVATIONS)
    return getattr(torch.nn, name)
