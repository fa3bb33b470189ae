"""Many episodes in one kernel call a step."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from energy_gym.envs.fixed import Fixed, FixedActionSpace
from energy_gym.envs.registry import KeepsTables
from energy_gym.envs.regret import regret_meter
from energy_gym.errors import ParameterError, unknown
from energy_gym.pictures.rendering import RENDER_METADATA, Viewer, rendered
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.simulation.actions import observation_space
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.simulator import NO_LIMIT, Simulator, new_states, require_room_for
from energy_gym.simulation.states import Start
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import flag, integer, optional, seed_number, sequence, table
from energy_gym.support.randomness import streams_of


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).lower().replace("-", "").replace("_", "") == known.value.lower():
            return known
    raise unknown("autoreset_mode", mode, [known.value for known in AutoresetMode])


class EnergyVectorEnv(KeepsTables, VectorEnv[Observations, Any, Any]):
    """Many copies of an `EnergyEnv` that step together in compiled code. `gym.make_vec` returns it.

    After `reset(seed=s)`, copy i behaves like a single env that was reset with the seed s + i.

    Args:
        problem: A `Problem`, or its id.
        num_envs: The number of copies.
        actions: The action space: `"discrete"` or `"box"`. None takes the problem's default.
        regret: Whether `info["regret"]` gives the money that each action loses against the best one.
        autoreset_mode: When a copy starts again after its episode ends: at the next step, in the same step, or never
            by itself.
        max_episode_steps: The number of steps after which an episode is truncated. None is the id's own limit, and −1
            is no limit.
        physical_info: Whether `info` holds physical values, such as the price and the stored energy. False is faster.
        **parameters: Parameters of the problem to change, such as `capacity_mwh`.
    """

    problem: Fixed[Problem] = Fixed()
    """The `Problem` that every copy runs."""
    single_action_space: Any = FixedActionSpace()
    """The action space of one copy."""

    def __init__(
        self,
        problem: str | Problem,
        num_envs: int = 1,
        actions: str | None = None,
        regret: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = -1,
        render_mode: str | None = None,
        physical_info: bool = True,
        **parameters: Any,
    ) -> None:
        self.num_envs = integer(1, 10**12)("num_envs", num_envs)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**RENDER_METADATA, "autoreset_mode": self.autoreset_mode}
        self._actions = actions_of(problem, actions, **parameters)
        vars(self).update(problem=self._actions.problem, single_action_space=self._actions.space)
        if max_episode_steps is None:
            max_episode_steps = -1 if self.problem.horizon else TRAINING_STEPS
        self._limit = integer(1, NO_LIMIT)(
            "max_episode_steps", NO_LIMIT if max_episode_steps == -1 else max_episode_steps
        )
        require_room_for(self.problem, self.num_envs, "num_envs")

        self.single_observation_space = observation_space(self.problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._meter = regret_meter(self.problem, regret)
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(self.problem, render_mode, self.num_envs)
        if not flag("physical_info", physical_info) and render_mode is not None:
            raise ParameterError("render_mode draws from info, so it needs physical_info=True")
        states = new_states(self.problem, np.zeros(self.num_envs, np.uint64))
        self._simulator = Simulator(self.problem, states, physical_info)
        self._keys = self.problem.dynamics.info_keys if physical_info else ()
        self._mask_keys = tuple(f"_{key}" for key in self._keys)
        self._everyone = np.ones(self.num_envs, bool)
        self._seeded_from: np.random.Generator | None = None

    @property
    def regret(self) -> bool:
        """Whether `info` holds the regret."""
        return self._meter is not None

    @property
    def max_episode_steps(self) -> int | None:
        return None if self._limit == NO_LIMIT else self._limit

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        options = table("options", options)
        chosen = np.array(options.pop("reset_mask", self._everyone))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise ParameterError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if self._seeded_from is None and not chosen.all():
            raise ResetNeeded("reset every env before resetting some")
        start = Start(self.problem, options, self.num_envs)
        if (
            start.states is not None
            and start.states["step"].any()
            and self._limit <= (self.problem.horizon or 0)
        ):
            raise ParameterError(
                "a later observation does not go with a max_episode_steps within the horizon"
            )
        self._seed(seed, chosen)
        states = self._simulator.states
        states["scenario"][chosen] = start.scenario
        observations, infos = self._simulator.reset(chosen)
        if start.chosen:
            observations = start.place(states, chosen, infos)
        states["scenario"] = -1
        info = self._info(infos, chosen)
        if self._meter is not None:
            info.update(regret=np.zeros(self.num_envs), _regret=chosen)
        if self._viewer is not None:
            self._viewer.begin(
                np.flatnonzero(chosen), states["step"][chosen], {key: info[key][chosen] for key in self._keys}
            )
        return observations, info

    def _seed(self, seed: Any, chosen: Flags) -> None:
        """Give the `chosen` envs their random streams, from one seed, a seed for each, or the env's own generator."""
        seeds: Any = [None] * self.num_envs
        if isinstance(seed, list | tuple | np.ndarray):
            seeds = sequence(optional(seed_number), self.num_envs)("seed", seed)
        elif seed is not None:
            seed = seed_number("seed", seed)
            super().reset(seed=seed)
            seeds = range(seed, seed + self.num_envs)
        streams = self._simulator.states["stream"]
        if self._seeded_from is not self.np_random:
            streams[chosen] = self.np_random.integers(2**64, size=chosen.sum(), dtype=np.uint64)
        self._seeded_from = self.np_random
        given = [i for i in np.flatnonzero(chosen).tolist() if seeds[i] is not None]
        streams[given] = streams_of([seeds[i] for i in given])

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        states = self._simulator.states
        if self._seeded_from is None or (
            self.autoreset_mode is AutoresetMode.DISABLED and states["done"].any()
        ):
            raise ResetNeeded(
                "call reset() before step(); with autoreset disabled, also for envs that have ended"
            )
        controls = self._actions.to_controls(actions, self.num_envs)
        extra = {}
        if self._meter is not None:
            stepping = ~states["done"]
            regrets = np.zeros(self.num_envs)
            regrets[stepping] = self._meter(states[stepping], controls[stepping])
            extra = {"regret": regrets, "_regret": self._everyone.copy()}

        observations, rewards, terminated, truncated, infos, ended = self._simulator.step(
            controls, self._limit
        )
        if ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            observations, info = self._restart(terminated | truncated, observations, infos, extra)
        elif self._keys:
            info = self._info(infos, self._everyone.copy())
            info.update(extra)
        else:
            info = extra
        if self._viewer is not None:
            self._viewer.note(np.arange(self.num_envs), states["step"], info, rewards)
        return observations, rewards, terminated, truncated, info

    def _restart(
        self, ended: Flags, last_seen: Observations, last_infos: Floats, extra: dict[str, Any]
    ) -> tuple[Observations, dict[str, Any]]:
        """Start the episodes that ended, and report their last step as Gymnasium's `SyncVectorEnv` does."""
        final_observations = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended):
            final_observations[i] = last_seen[i]
        observations, infos = self._simulator.reset(ended)
        infos[~ended, : len(self._keys)] = last_infos[~ended]
        last_infos[~ended] = 0.0
        info = self._info(infos, self._everyone.copy())
        final_info = self._info(last_infos, ended)
        if extra:
            info.update(regret=extra["regret"] * ~ended, _regret=extra["_regret"])
            final_info.update(regret=extra["regret"] * ended, _regret=ended)
        info.update(final_obs=final_observations, _final_obs=ended, final_info=final_info, _final_info=ended)
        return observations, info

    def _info(self, values: Floats, present: Flags) -> dict[str, Any]:
        """A vector `info`: a column of `values` under each key, and which envs have it under `_key`."""
        info = dict.fromkeys(self._mask_keys, present)
        info.update(zip(self._keys, values.T))  # noqa: B905 (strictness costs a tenth of this method)
        return info

    def action_masks(self) -> Flags:
        """For each copy and Discrete action: whether the battery can carry the action out unchanged."""
        return self._simulator.masks()

    def render(self) -> Any:
        """A frame or a line of text for each env."""
        return rendered(self._viewer, self.num_envs)

    def close_extras(self, **kwargs: Any) -> None:
        if self._viewer is not None:
            self._viewer.close()
