"""The Gymnasium ids."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from energy_gym.problems.catalogue import INSTANCES, MEANINGS, TRAINING_STEPS, env_id

if TYPE_CHECKING:  # Registering the ids must load nothing heavy.
    from energy_gym.envs.fixed import Fixed
    from energy_gym.problems.base import Problem

_ENTRY_POINT = "energy_gym.envs.single:EnergyEnv"
_OPEN_ENDED_ENTRY_POINT = "energy_gym.envs.open_ended:make_env"


class _OpenEnded(EnvSpec):
    """The class of the spec in some stored vector envs. Such a spec opens as a plain one."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, entry_point=_OPEN_ENDED_ENTRY_POINT)
        self.__class__ = EnvSpec  # type: ignore[assignment]


class KeepsTables:
    """An env's `spec` holds the tables of the functions that it was made with, so that it can be stored."""

    problem: "Fixed[Problem]"

    @property
    def spec(self) -> Any:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            spec.kwargs = self.problem.keywords_to_store(dict(spec.kwargs))
            if isinstance(self, gymnasium.Env):
                # A made env's spec states its limit, or that it has none, so no default is left to choose.
                if spec.kwargs.get("max_episode_steps", 0) is None:
                    del spec.kwargs["max_episode_steps"]
                if spec.entry_point == _OPEN_ENDED_ENTRY_POINT:
                    spec.entry_point = _ENTRY_POINT
        vars(self)["spec"] = spec


def register_all() -> None:
    for spelling, name in MEANINGS.items():
        if env_id(spelling) in gymnasium.registry:
            continue
        endless = INSTANCES[name].endless
        open_ended = endless is None  # Its keywords decide, so the env chooses its default limit.
        # The environments check the order of calls and their own input, so two wrappers are spared.
        gymnasium.register(
            env_id(spelling),
            entry_point=_OPEN_ENDED_ENTRY_POINT if open_ended else _ENTRY_POINT,
            vector_entry_point="energy_gym.envs.vector:EnergyVectorEnv",
            max_episode_steps=TRAINING_STEPS if endless else None,
            order_enforce=False,
            disable_env_checker=True,
            kwargs={"problem": name, "max_episode_steps": None} if open_ended else {"problem": name},
        )
