"""What is specific to the Farama Foundation's libraries, Gymnasium and Minari."""

from typing import Any

import numpy as np

from energy_gym.adapters.roles import Role, inherits_from, role_among
from energy_gym.support.arrays import Observations

TIME_LIMIT = "gymnasium.wrappers.common.TimeLimit"
DATA_COLLECTOR = "minari.data_collector.data_collector.DataCollector"

ROLES = {
    "gymnasium.core.Wrapper": Role.PASSES_ON,
    "gymnasium.core.RewardWrapper": Role.CHANGES_REWARDS,
    "gymnasium.wrappers.common.Autoreset": Role.PASSES_ON,
    "gymnasium.wrappers.common.RecordEpisodeStatistics": Role.PASSES_ON,
    "gymnasium.wrappers.stateful_reward.NormalizeReward": Role.CHANGES_REWARDS,
    "gymnasium.wrappers.common.OrderEnforcing": Role.CHECKS,
    "gymnasium.wrappers.common.PassiveEnvChecker": Role.CHECKS,
    TIME_LIMIT: Role.LIMITS_TIME,
    "gymnasium.wrappers.rendering.HumanRendering": Role.RECORDS,
    "gymnasium.wrappers.rendering.RecordVideo": Role.RECORDS,
    "gymnasium.wrappers.rendering.RenderCollection": Role.RECORDS,
    DATA_COLLECTOR: Role.RECORDS,
    "gymnasium.vector.sync_vector_env.SyncVectorEnv": Role.HOLDS_ENVS,
    "gymnasium.vector.async_vector_env.AsyncVectorEnv": Role.HOLDS_PROCESSES,
    "gymnasium.vector.vector_env.VectorWrapper": Role.PASSES_ON,
    "gymnasium.vector.vector_env.VectorRewardWrapper": Role.CHANGES_REWARDS,
    "gymnasium.wrappers.vector.common.RecordEpisodeStatistics": Role.PASSES_ON,
    "gymnasium.wrappers.vector.dict_info_to_list.DictInfoToList": Role.PASSES_ON,
    "gymnasium.wrappers.vector.stateful_reward.NormalizeReward": Role.CHANGES_REWARDS,
    "gymnasium.wrappers.vector.rendering.HumanRendering": Role.RECORDS,
    "gymnasium.wrappers.vector.rendering.RecordVideo": Role.RECORDS,
}

# In an env these go on learning, as they would in a plain loop. So they are not in ROLES.
_NORMALISERS = {
    "gymnasium.wrappers.stateful_observation.NormalizeObservation": Role.NORMALISES,
    "gymnasium.wrappers.vector.stateful_observation.NormalizeObservation": Role.NORMALISES,
}


def is_normaliser(layer: Any) -> bool:
    """Whether `layer` is a `NormalizeObservation`, single or vector, or any subclass of one."""
    return any(inherits_from(layer, name) for name in _NORMALISERS)


def is_plain_normaliser(layer: Any) -> bool:
    """Whether `layer` is a `NormalizeObservation` that normalises by Gymnasium's own code."""
    return role_among(_NORMALISERS, layer) is Role.NORMALISES


class FrozenStatistics:
    """The mean and variance of a `NormalizeObservation`, as they stand when this is made."""

    def __init__(self, normaliser: Any) -> None:
        self._mean = np.array(normaliser.obs_rms.mean)
        self._variance = np.array(normaliser.obs_rms.var)
        self._epsilon = normaliser.epsilon
        self.shape = self._mean.shape

    def __call__(self, observations: Observations) -> Observations:
        """One observation or a batch, normalised."""
        scaled = (observations - self._mean) / np.sqrt(self._variance + self._epsilon)
        return scaled.astype(np.float32)

    def impose_on(self, normaliser: Any) -> None:
        """Make another `NormalizeObservation` use these statistics, and stop learning."""
        normaliser.obs_rms.mean = self._mean
        normaliser.obs_rms.var = self._variance
        normaliser.epsilon = self._epsilon
        normaliser.update_running_mean = False
