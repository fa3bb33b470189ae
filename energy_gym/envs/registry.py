"""The Gymnasium ids."""

import threading
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from energy_gym.problems.catalogue import INSTANCES, MEANINGS, TRAINING_STEPS, env_id

_latest = threading.local()


class _OpenEnded(EnvSpec):
    """An id whose keywords decide whether it ends. `gym.make` asks for its limit just after making the env."""

    @property
    def max_episode_steps(self) -> int | None:
        return getattr(_latest, "limit", None)

    @max_episode_steps.setter
    def max_episode_steps(self, _limit: int | None) -> None:
        pass


class KeepsTables:
    """An env's `spec` holds the tables of the functions that it was made with, so that it pickles."""

    problem: Any

    @property
    def spec(self) -> Any:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            tables = {
                key: vars(self.problem).get(key, each) for key, each in spec.kwargs.items() if callable(each)
            }
            spec.kwargs = {**spec.kwargs, **tables}
            if spec.kwargs.get("max_episode_steps", 0) is None and isinstance(self, gymnasium.Env):
                del spec.kwargs["max_episode_steps"]
            _latest.limit = None if self.problem.horizon else TRAINING_STEPS
        vars(self)["spec"] = spec


def register_all() -> None:
    for spelling, name in MEANINGS.items():
        if env_id(spelling) in gymnasium.registry:
            continue
        # The environments check the order of calls and their own input, so two wrappers are spared.
        gymnasium.register(
            env_id(spelling),
            entry_point="energy_gym.envs.single:EnergyEnv",
            vector_entry_point="energy_gym.envs.vector:EnergyVectorEnv",
            max_episode_steps=TRAINING_STEPS if INSTANCES[name].endless else None,
            order_enforce=False,
            disable_env_checker=True,
            kwargs={"problem": name},
        )
        if INSTANCES[name].endless is None:
            spec = gymnasium.registry[env_id(spelling)]
            spec.__class__, spec.kwargs["max_episode_steps"] = _OpenEnded, None
