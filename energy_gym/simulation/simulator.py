"""Many episodes of a problem side by side, without Gymnasium's conventions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.compatibility.stored import is_of_earlier_release, unpickled_states
from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem, require_discrete
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.compiled import bound_to_types
from energy_gym.support.machine import require_memory

NO_LIMIT = 2**62


class Transition(NamedTuple):
    """What one step of many episodes gives, with one row an episode."""

    observations: Observations
    rewards: Floats
    terminated: Flags
    truncated: Flags
    infos: Floats
    """One row an episode, one column for each of the problem's `info_keys`."""
    ended: int
    """How many episodes were terminated or truncated."""


def require_room_for(problem: Problem, count: int, what: str) -> None:
    """Refuse `count` episodes side by side if they would not fit in memory. `what` names the argument that asks."""
    dynamics = problem.dynamics
    each = dynamics.state_dtype.itemsize + 32 * (len(dynamics.features) + len(dynamics.info_keys))
    require_memory(float(count) * each, f"{what}={count:,}")


def new_states(problem: Problem, streams: NDArray[np.uint64]) -> States:
    """An episode for each random stream. They wait for a reset."""
    states = np.zeros(len(streams), problem.dynamics.state_dtype)
    states["stream"] = streams
    states["scenario"] = -1
    states["done"] = True
    return states


def recorded_states(problem: Problem) -> States:
    """One episode for each that a market problem has on record."""
    states = new_states(problem, np.zeros(problem.scenarios, np.uint64))
    states["scenario"] = np.arange(problem.scenarios)
    return states


def _checked_states(problem: Problem, states: States) -> States:
    """`states` themselves, which must be the problem's. Only those that an earlier release pickled are converted.

    Such a pickle calls the constructor of `Simulator`, so this cannot be left to `__setstate__`.
    """
    dtype = problem.dynamics.state_dtype
    if states.dtype == dtype:
        return states
    if is_of_earlier_release(states, dtype):
        return unpickled_states(states, dtype)
    raise ParameterError(f"states are not those of {problem.name or 'this problem'}: their dtype differs")


class Simulator:
    """Runs many episodes of a problem side by side. An agent may read and set their `states` between steps.

    Its methods take controls, and do not check them. `Actions.to_controls` makes safe controls from actions.

    Args:
        states: The state of each episode, such as `Agent.episodes` gives. The array is changed in place.
        infos: Whether `step` fills in the values of `info`, such as the price. False is faster.
    """

    def __init__(self, problem: Problem, states: States, infos: bool = True) -> None:
        self.problem = problem
        self._states = _checked_states(problem, states)
        self._step: Any = None
        self._dynamics = dynamics = problem.dynamics
        self._observation_shape = len(states), len(dynamics.features)
        self._info_shape = len(states), len(dynamics.info_keys)
        self._step_info_shape = self._info_shape if infos else (len(states), 0)
        self._control_shape = len(states), *dynamics.control_shape

    @property
    def states(self) -> States:
        return self._states

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.problem, self.states, self._step_info_shape[1] > 0)

    def reset(self, chosen: Flags | None = None) -> tuple[Observations, Floats]:
        """Start episodes. Returns the observation of every episode, and the `info` values of those that started.

        Args:
            chosen: For each episode, whether to start it. None starts all.
        """
        chosen = np.ones(len(self.states), bool) if chosen is None else chosen
        observations = np.empty(self._observation_shape, np.float32)
        infos = np.zeros(self._info_shape)
        self._dynamics.kernels.reset_many(self._dynamics.model, self.states, chosen, observations, infos)
        return observations, infos

    def observe(self) -> Observations:
        """The present observation of each episode. No step is taken."""
        return self.reset(np.zeros(len(self.states), bool))[0]

    def step(self, controls: Floats, limit: int = NO_LIMIT) -> Transition:
        """Take one step in each episode. An episode that had ended starts again instead, with a reward of 0.

        Args:
            limit: The number of steps after which an episode is truncated. The default is in effect no limit.
        """
        observations = np.empty(self._observation_shape, np.float32)
        infos = np.empty(self._step_info_shape)
        rewards = np.empty(len(observations))
        ends = np.empty((2, len(observations)), bool)
        usable = (
            controls.shape == self._control_shape
            and controls.dtype == rewards.dtype
            and controls.flags.carray
        )
        if not usable:  # The kernel is bound to one type of array, and checks nothing.
            controls = np.array(controls, np.float64).reshape(self._control_shape)
        arguments = self._dynamics.model, self._states, controls, limit, observations, rewards, ends, infos
        self._step = self._step or bound_to_types(self._dynamics.kernels.step_many, *arguments)
        ended = self._step(*arguments)
        return Transition(observations, rewards, ends[0], ends[1], infos, ended)

    def masks(self) -> Flags:
        """For each episode and Discrete action: whether the action would be carried out unchanged."""
        require_discrete(self.problem, "action_masks")
        controls = self._dynamics.controls
        masks = np.empty((len(self.states), len(controls)), bool)
        self._dynamics.kernels.mask_many(self._dynamics.model, self.states, controls, masks)
        return masks


def exogenous_paths(problem: Problem, states: States, steps: int) -> tuple[States, Observations]:
    """The states and observations of idle episodes, by episode and step. No action changes prices, wind or load."""
    simulator = Simulator(problem, states.copy())
    observations = simulator.reset()[0]
    all_states = np.empty((len(states), steps), states.dtype)
    all_observations = np.empty((len(states), steps, observations.shape[1]), np.float32)
    controls = np.zeros((len(states), *problem.dynamics.control_shape))
    for step in range(steps):
        all_states[:, step] = simulator.states
        all_observations[:, step] = observations
        observations = simulator.step(controls).observations
    return all_states, all_observations
