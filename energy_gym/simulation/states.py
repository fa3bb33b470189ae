"""The states that users name: by an observation, or by the options of `reset`."""

from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import START_OPTIONS, Problem
from energy_gym.simulation.actions import observation_batch
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.parameters import numbers_in, table

_KEPT = ("stream", "scenario", "cut", "done")


def states_shown(problem: Problem, observations: Any, name: str) -> tuple[States, Flags, bool]:
    """The states, which of them follow the last step, and whether there was a lone observation."""
    features = problem.dynamics.features
    batch, lone = observation_batch(name, observations, len(features))
    states = problem.states_seen(batch)
    shown, clock = Simulator(problem, states).observe(), problem.dynamics.columns.get("time")
    ended = batch[:, clock] == 1 if clock is not None and problem.horizon else np.zeros(len(batch), bool)
    wrong = ~np.isclose(batch, shown, 1e-5, 1e-5)
    # What moves with time has moved once more after the last step.
    wrong[ended, 1:] = np.abs(batch[ended, 1:]) > [max(-each.low, each.high) for each in features[1:]]
    for row, column in np.argwhere(wrong)[:1]:
        raise ParameterError(
            f"{name}{'' if lone else f'[{row}]'} is no state of {problem.name}: its {features[column].name} is "
            f"{batch[row, column]:.6g}, and the nearest state's is {shown[row, column]:.6g}; "
            "observations must be the unwrapped env's"
        )
    return states, ended, lone


def _levels(problem: Problem, value: Any) -> Floats:
    if "levels" in (problem.dynamics.state_dtype.names or ()):
        raise ParameterError(f"stored_mwh is for one battery, and {problem.name} is a fleet; use observation")
    stored = numbers_in("stored_mwh", value, (0, 1)).reshape(-1)
    wanted = (stored - problem.floor_mwh) / problem.usable_mwh * problem.full_level
    levels = np.clip(wanted if problem.top_level is None else np.rint(wanted), 0, problem.full_level)
    for i in np.flatnonzero(np.abs(levels - wanted) > 1e-6 * min(problem.full_level, 1000))[:1]:
        steps = f" in steps of {problem.usable_mwh / problem.top_level:.9g}" if problem.top_level else ""
        raise ParameterError(
            f"stored_mwh must be from {problem.floor_mwh:g} to {problem.capacity_mwh:g}{steps}, not {stored[i]:g}; "
            f"the nearest is {problem.stored_mwh(levels[i]):.9g}"
        )
    return levels


class Start:
    """The options of a reset of `count` envs, checked before anything changes. Each gives one value, or one an env."""

    def __init__(self, problem: Problem, options: Any, count: int) -> None:
        own, self._problem = table("options", options), problem
        given = {name: own.pop(name) for name in START_OPTIONS if name in own}
        self.scenario, self.chosen = problem.scenario(own), bool(given)
        self.states = self._levels = None
        if "observation" in given:
            states, ended, _ = states_shown(problem, given["observation"], "observation")
            if ended.any():
                raise ParameterError("observation follows the last step, so no episode can start there")
            self.states = self._for_each("observation", states, count)
        if "stored_mwh" in given:
            self._levels = self._for_each("stored_mwh", _levels(problem, given["stored_mwh"]), count)

    @staticmethod
    def _for_each(name: str, values: Any, count: int) -> Any:
        if len(values) not in (1, count):
            raise ParameterError(f"{name} has {len(values)} entries for {count} env{'s' * (count > 1)}")
        return np.broadcast_to(values, count)

    def place(self, states: States, chosen: Flags, infos: Floats) -> Observations:
        """Change the `chosen` states and their `infos`, which a reset has just drawn. Returns every observation."""
        problem, keys = self._problem, self._problem.dynamics.info_keys
        if self.states is not None:
            for name in set(states.dtype.names or ()).difference(_KEPT):
                states[name][chosen] = self.states[name][chosen]
        if self._levels is not None:
            states["level"][chosen] = self._levels[chosen]
        seen = Simulator(problem, states).observe()
        info = {} if self.states is None else problem.info_at(seen[chosen])
        info[problem.labels.stored_key] = problem.stored_mwh(states["level"][chosen])
        for key in info.keys() & keys:
            infos[chosen, keys.index(key)] = info[key]
        return seen
