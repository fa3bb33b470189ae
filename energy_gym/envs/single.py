"""One episode at a time."""

import sys
from dataclasses import fields
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from energy_gym.adapters.stack import Summary, summary_in_worker
from energy_gym.compatibility.stored import unpickled_states
from energy_gym.envs.fixed import Fixed, FixedActionSpace, KeptByWrapper, fixed_error
from energy_gym.envs.registry import KeepsTables
from energy_gym.envs.regret import regret_meter
from energy_gym.pictures.rendering import RENDER_METADATA, Viewer, rendered
from energy_gym.problems.base import Problem
from energy_gym.simulation.actions import observation_space
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.simulation.states import Start
from energy_gym.support.arrays import Flags, Observations
from energy_gym.support.compiled import bound_to_types
from energy_gym.support.parameters import seed_number
from energy_gym.support.randomness import streams_of

_FLOAT32 = np.dtype(np.float32)
_WHOLE_NUMBERS = (int, np.int64)


class EnergyEnv(KeepsTables, gymnasium.Env[Observations, Any]):
    """The Gymnasium env that `gym.make` builds for every id. Its problem and kind of action cannot be changed later.

    Args:
        problem: A `Problem`, or its id.
        actions: The action space: `"discrete"` or `"box"`. None takes the problem's default.
        regret: Whether `info["regret"]` gives the money that each action loses against the best one, V*(s) − Q*(s,
            a). It is 0 after `reset`.
        **parameters: Parameters of the problem to change, such as `capacity_mwh`.
    """

    # A copy, since Gymnasium's SyncVectorEnv writes to it.
    metadata = dict(RENDER_METADATA)  # noqa: RUF012
    problem: Fixed[Problem] = Fixed()
    """The `Problem` that the env runs, with all its parameters."""
    action_space: Any = FixedActionSpace()
    """A `Discrete` or a `Box` space, as `actions` chose."""
    max_episode_steps = KeptByWrapper()
    _tap: Any = None

    def __init__(
        self,
        problem: str | Problem,
        actions: str | None = None,
        regret: bool = False,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if parameters.get("max_episode_steps", 0) is None:  # The id's own limit, which gym.make applies.
            del parameters["max_episode_steps"]
        self._actions = actions_of(problem, actions, **parameters)
        vars(self).update(problem=self._actions.problem, action_space=self._actions.space)
        self.observation_space = observation_space(self.problem)
        self._meter = regret_meter(self.problem, regret)
        self._states = new_states(self.problem, np.zeros(1, np.uint64))
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(self.problem, render_mode, 1)
        self._running = False
        self._seeded_from: np.random.Generator | None = None
        self._bind()

    @property
    def regret(self) -> bool:
        """Whether `info` holds the regret."""
        return self._meter is not None

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> Any:
        """Set the attribute `name` to `value`, with Gymnasium's `options`. A parameter of the problem is refused."""
        parameters = {"actions", *(item.name for item in fields(self.problem))} - {"name"}
        if name in parameters and not hasattr(self, name):
            raise fixed_error(name)
        return super().set_wrapper_attr(name, value, **options)

    def _bind(self) -> None:
        """Keep at hand all that `reset` and `step` need. A step takes microseconds, so each lookup would show."""
        dynamics = self.problem.dynamics
        kernels = dynamics.kernels
        self._model = dynamics.model
        self._keys = dynamics.info_keys
        self._width = len(dynamics.features)
        self._controls = dynamics.controls.tolist() if self._actions.discrete else []
        self._box_shape = None if self._actions.discrete else (dynamics.box_size,)
        # Where a control is a vector, each step's control is written into this one row.
        self._rows = np.zeros((1, *dynamics.control_shape))
        self._vector = self._rows[0] if kernels.vectors else None

        observation = np.empty(self._width, np.float32)
        self._reset = bound_to_types(kernels.reset_one, self._model, self._states, observation)
        self._step = bound_to_types(kernels.step_one, self._model, self._states, self._rows[0], observation)
        self._read_box: Any = None
        if kernels.vectors:
            self._read_box = bound_to_types(kernels.read_boxes, 0, self._rows, self._rows)
        elif not (self._actions.discrete or dynamics.has_long_box):
            self._read_box = bound_to_types(kernels.read_box, self._model, 0.0, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        if self._tap is not None:
            self._tap.copied = True
        return {
            **self.__dict__,
            "_tap": None,
            "_model": None,
            "_reset": None,
            "_step": None,
            "_read_box": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._states = unpickled_states(self._states, self.problem.dynamics.state_dtype)
        self._bind()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. Returns its first observation and `info`.

        Args:
            options: Where to start. `observation` starts in the state that it shows. `stored_mwh` sets the stored
                energy. The name of a further state sets that state.
        """
        start = None if options is None else Start(self.problem, options, 1)
        if seed is not None:
            super().reset(seed=seed_number("seed", seed))
            self._states["stream"] = streams_of([seed])
        elif self._seeded_from is not self.np_random:
            self._states["stream"] = self.np_random.integers(2**64, dtype=np.uint64)
        self._seeded_from = self.np_random
        self._states["scenario"] = start.scenario if start else -1
        observation = np.empty(self._width, _FLOAT32)
        values = self._reset(self._model, self._states, observation)
        if start and start.chosen:
            infos = np.array([values])
            observation = start.place(self._states, np.ones(1, bool), infos)[0]
            values = infos[0].tolist()
        self._running = True
        info = dict(zip(self._keys, values, strict=False))
        if self._meter is not None:
            info["regret"] = 0.0
        if self._viewer is not None:
            self._viewer.begin(0, int(self._states["step"][0]), info)
        return observation, info

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("call reset() before step(), and again after an episode terminates")
        if type(action) in _WHOLE_NUMBERS and 0 <= action < len(self._controls):
            control = self._controls[action]
        else:
            control = self._control_of(action)
        regret = None if self._meter is None else self._meter(self._states, np.array([control]))
        observation = np.empty(self._width, _FLOAT32)
        reward, terminated, truncated, values = self._step(self._model, self._states, control, observation)
        self._running = not terminated
        info = dict(zip(self._keys, values))  # noqa: B905 (a keyword slows the call)
        if regret is not None:
            info["regret"] = float(regret[0])
        if self._viewer is not None:
            self._viewer.note(0, int(self._states["step"][0]), info, reward)
        return observation, reward, terminated, truncated, info

    def _control_of(self, action: Any) -> Any:
        """The control of an action. A well-formed Box action takes a shortcut, and any other the full checks."""
        if self._read_box and type(action) is np.ndarray and action.shape == self._box_shape:
            if self._vector is None:
                numbers = action.tolist()
                first, last = numbers[0], numbers[-1]
                if type(first) is type(last) is float and first == first and last == last:  # Neither is NaN.
                    return self._read_box(self._model, first, last)
            elif action.dtype.kind == "f":
                self._vector[:] = action
                if self._read_box(0, self._rows, self._rows):
                    return self._vector
        return self._actions.to_controls(action, None)[0]

    def action_masks(self) -> Flags:
        """For each Discrete action, whether the battery can carry it out unchanged.

        Any other action is still accepted, and becomes the nearest one that can be carried out.
        """
        return Simulator(self.problem, self._states).masks()[0]

    def _summary_of_wrappers(self) -> Summary:
        """Scoring has a vector env's worker process call this, to learn how the env is wrapped there."""
        return summary_in_worker(self, sys._getframe(1).f_locals)

    def render(self) -> Any:
        return rendered(self._viewer)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
