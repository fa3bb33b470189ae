"""The states that users name: by an observation, or by the options of `reset`."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import START_OPTIONS, Problem
from energy_gym.simulation.actions import observation_batch
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.parameters import numbers_in, table

_FIELDS_OF_THE_EPISODE = ("stream", "scenario", "cut", "done")
"""These fields of a state's record say which episode it belongs to. No observation shows them."""


class ShownStates(NamedTuple):
    """The states that some observations show."""

    states: States
    ended: Flags
    """Which observations follow the last step of a finite horizon."""
    lone: bool
    """Whether there was one observation, and not a batch."""


def _follow_the_last_step(problem: Problem, observations: Observations) -> Flags:
    time_column = problem.dynamics.columns.get("time")
    if time_column is None or not problem.horizon:
        return np.zeros(len(observations), bool)
    return observations[:, time_column] == 1


def states_shown(problem: Problem, observations: Any, name: str) -> ShownStates:
    """The states behind one observation or a batch. What no state would show is refused as `name`."""
    features = problem.dynamics.features
    batch, lone = observation_batch(name, observations, len(features))
    states = problem.states_seen(batch)
    nearest = Simulator(problem, states).observe()
    ended = _follow_the_last_step(problem, batch)
    wrong = ~np.isclose(batch, nearest, 1e-5, 1e-5)
    # What moves with time has moved once more after the last step, so there it just has to be within its bounds.
    bounds = [max(-feature.low, feature.high) for feature in features[1:]]
    wrong[ended, 1:] = np.abs(batch[ended, 1:]) > bounds
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ParameterError(
            f"{name}{'' if lone else f'[{row}]'} is no state of {problem.name}: its {features[column].name} is "
            f"{batch[row, column]:.6g}, and the nearest state's is {nearest[row, column]:.6g}; "
            "observations must be the unwrapped env's"
        )
    return ShownStates(states, ended, lone)


def _levels_that_store(problem: Problem, stored_mwh: Any) -> Floats:
    """The level that holds each energy. One that lies between two levels, or outside the store, is refused."""
    if "levels" in (problem.dynamics.state_dtype.names or ()):
        raise ParameterError(f"stored_mwh is for one battery, and {problem.name} is a fleet; use observation")
    stored = numbers_in("stored_mwh", stored_mwh, (0, 1)).reshape(-1)
    wanted = (stored - problem.floor_mwh) / problem.usable_mwh * problem.full_level
    levels = np.clip(wanted if problem.top_level is None else np.rint(wanted), 0, problem.full_level)
    missed = np.abs(levels - wanted) > 1e-6 * min(problem.full_level, 1000)
    if missed.any():
        first = missed.argmax()
        steps = f" in steps of {problem.usable_mwh / problem.top_level:.9g}" if problem.top_level else ""
        raise ParameterError(
            f"stored_mwh must be from {problem.floor_mwh:g} to {problem.capacity_mwh:g}{steps}, "
            f"not {stored[first]:g}; the nearest is {problem.stored_mwh(levels[first]):.9g}"
        )
    return levels


def _values_of_further_state(name: str, size: int, given: Any) -> Floats:
    values = numbers_in(name, given, (0, 1)).reshape(-1)
    wrong = (values != np.rint(values)) | (values < 0) | (values >= size)
    if wrong.any():
        raise ParameterError(f"{name} must be a whole number from 0 to {size - 1}, not {values[wrong][0]:g}")
    return values


def _one_for_each_env(name: str, values: Any, count: int) -> Any:
    if len(values) not in (1, count):
        raise ParameterError(
            f"{name} has {len(values)} entries for {count} {'env' if count == 1 else 'envs'}"
        )
    return np.broadcast_to(values, count)


class Start:
    """The options of a reset of `count` envs, checked before anything changes. Each gives one value, or one an env.

    Attributes:
        scenario: The recorded episode to play, or −1 for a random one.
        chosen: Whether the options name a state or a level to start at.
        states: The states that the option `observation` shows, or None.
    """

    def __init__(self, problem: Problem, options: Any, count: int) -> None:
        self._problem = problem
        of_the_family = table("options", options)
        sizes = problem.further_state_sizes
        given = {name: of_the_family.pop(name) for name in (*START_OPTIONS, *sizes) if name in of_the_family}
        self.scenario = problem.scenario(of_the_family)
        self.chosen = bool(given)
        self.states: States | None = None
        self._levels: Floats | None = None
        if "observation" in given:
            shown = states_shown(problem, given["observation"], "observation")
            if shown.ended.any():
                raise ParameterError("observation follows the last step, so no episode can start there")
            self.states = _one_for_each_env("observation", shown.states, count)
        if "stored_mwh" in given:
            levels = _levels_that_store(problem, given["stored_mwh"])
            self._levels = _one_for_each_env("stored_mwh", levels, count)
        self._further_states = {
            name: _one_for_each_env(name, _values_of_further_state(name, size, given[name]), count)
            for name, size in sizes.items()
            if name in given
        }

    def place(self, states: States, chosen: Flags, infos: Floats) -> Observations:
        """Change the `chosen` states and their `infos`, which a reset has just drawn. Returns every observation."""
        problem = self._problem
        if self.states is not None:
            for name in set(states.dtype.names or ()).difference(_FIELDS_OF_THE_EPISODE):
                states[name][chosen] = self.states[name][chosen]
        if self._levels is not None:
            states["level"][chosen] = self._levels[chosen]
        further_states = problem.further_states(states)
        for name, values in self._further_states.items():
            further_states[name][chosen] = values[chosen]
        observations = Simulator(problem, states).observe()

        info = {} if self.states is None else problem.info_at(observations[chosen])
        info[problem.labels.stored_key] = problem.stored_mwh(states["level"][chosen])
        info.update({name: values[chosen] for name, values in further_states.items()})
        for column, key in enumerate(problem.dynamics.info_keys):
            if key in info:
                infos[chosen, column] = info[key]
        return observations
