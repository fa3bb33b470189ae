"""Plays one long record as many stretches side by side, for a policy whose move depends on the observation alone.

Each stretch starts from a guessed level and runs on into the next one, whose steps it overwrites. It stops where it
reaches the state that is stored there, as it soon does once both have gone to one level. What is left is the
one episode that a plain loop plays.
"""

from typing import Any

import numpy as np

from energy_gym.simulation.episodes import Play, Steps
from energy_gym.simulation.simulator import Simulator, recorded_states
from energy_gym.support.progress import Tick, silent

_ROUNDING = 2.0**-25
"""Levels this close, in capacities, are as good as one to an observation in single precision."""
_MOST_REPLAYS = 3
"""Where stretches do not meet, the first one goes on alone after this many times the record's steps."""


def whole_record(problem: Any, play: Play, tick: Tick = silent) -> Steps:
    total, opening = problem.horizon, Simulator(problem, recorded_states(problem))
    opening.reset()
    length = max(round(48 / problem.step_hours), int(1.5 * total**0.5))
    fronts = opening.states.repeat(-(-total // length))
    fronts["step"] = fronts["moment"] = length * np.arange(len(fronts))
    states, controls = np.zeros(total, fronts.dtype), np.empty((total, *problem.dynamics.control_shape))
    rewards, infos = np.empty(total), np.empty((total, len(problem.dynamics.info_keys)))
    states["step"], played, simulator = -1, 0, Simulator(problem, fronts)
    seen = simulator.observe()
    while len(fronts):
        at = fronts["step"].copy()
        controls[at] = chosen = play(simulator, seen, True)
        states[at] = fronts
        step = simulator.step(chosen)
        rewards[at], infos[at], played = step.rewards, step.infos, played + len(at)
        stored = states[np.minimum(at + 1, total - 1)]
        near = np.abs(stored["level"] - fronts["level"]) <= _ROUNDING * problem.capacity_mwh
        np.copyto(stored["level"], fronts["level"], where=near)
        going = ~step.terminated & (stored != fronts)
        if played > _MOST_REPLAYS * total and going[1:].any():
            states["step"][at[0] + 1 :], going = -1, np.arange(len(at)) == 0
        seen = step.observations
        if not going.all():
            fronts, seen = fronts[going], seen[going]
            simulator = Simulator(problem, fronts)
        if not at[0] % 32:
            tick(min(played / total / 1.5, 0.9))
    return Steps(np.zeros(total, np.int64), np.arange(total), states, controls, rewards, infos)
