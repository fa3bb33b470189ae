"""What the Stable-Baselines3 agents add to their algorithms. Importing this loads torch."""

import numpy as np
import torch
from gymnasium import Space
from numpy.typing import NDArray
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from energy_gym.errors import unknown

_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "SiLU", "GELU")


class Gains(FlattenExtractor):
    """Multiplies each entry of the observation, so that a small network can draw a sharp threshold in it."""

    def __init__(self, observation_space: Space, gains: list[float]) -> None:
        super().__init__(observation_space)
        self._gains = torch.tensor(gains, dtype=torch.float32)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return super().forward(observations) * self._gains


class Rewards(VecNormalize):
    """Normalises rewards, and leaves observations as they are.

    Centring changes no policy's rank, since no action changes an episode's length. It spares the critic a large offset.
    """

    def __init__(self, envs: VecEnv, gamma: float, centre: bool, scale: float) -> None:
        super().__init__(envs, norm_obs=False, gamma=gamma)
        self._centre = centre
        self._scale = scale
        self._mean = 0.0
        self._steps = 0

    def _update_reward(self, reward: NDArray[np.floating]) -> None:
        if self._centre:
            self._steps += 1
            self._mean += (float(reward.mean()) - self._mean) / self._steps
        super()._update_reward(reward - self._mean)

    def normalize_reward(self, reward: NDArray[np.floating]) -> NDArray[np.floating]:
        return self._scale * super().normalize_reward(reward - self._mean)


class Peers(BaseCallback):
    """Puts groups of envs on one random path, and takes its peers' mean advantage off each env's.

    What peers share is luck, and none hangs on another's actions. So the gradient loses noise and gains no bias
    (Mao et al., 2019).
    """

    def __init__(self, envs: VecEnv, size: int, seed: int) -> None:
        super().__init__()
        self._groups = np.arange(envs.num_envs) // size
        envs.unwrapped._seeds = [seed + group for group in self._groups.tolist()]

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        advantages = self.locals["rollout_buffer"].advantages  # By step and env.
        _, first_of_group, group_sizes = np.unique(self._groups, return_index=True, return_counts=True)
        group_sums = np.add.reduceat(advantages, first_of_group, axis=1)
        sums_of_peers = group_sums[:, self._groups] - advantages
        advantages -= sums_of_peers / np.maximum(group_sizes[self._groups] - 1, 1)


class Noise(VectorizedActionNoise):
    """Normal noise for all envs in one draw. A draw for each would take longer than the training."""

    def __init__(self, deviation: float, envs: int, size: int) -> None:
        super().__init__(NormalActionNoise(np.zeros(size), np.full(size, deviation)), envs)
        self._deviation = deviation
        self._shape = (envs, size)

    def __call__(self) -> NDArray[np.float32]:
        return np.random.normal(0, self._deviation, self._shape).astype(np.float32)  # noqa: NPY002


def activation(name: str) -> type[torch.nn.Module]:
    """The class of torch's activation function called `name`."""
    if name not in _ACTIVATIONS:
        raise unknown("activation_fn", name, _ACTIVATIONS)
    return getattr(torch.nn, name)
