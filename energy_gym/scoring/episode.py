"""One episode of a policy, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.lookup import actions_of
from energy_gym.parameters import integer, optional, seed_number
from energy_gym.randomness import streams_of
from energy_gym.scoring.player import Player
from energy_gym.scoring.wrappers import pipeline_for
from energy_gym.simulator import Simulator, new_states

_ENDLESS_STEPS = 288


def play_episode(
    policy: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any
) -> pd.DataFrame:
    """The reward and `info` of each step, on the path that `reset(seed=seed)` starts.

    Without `steps` the episode runs to its end, or for 288 steps if it has none.
    """
    actions = actions_of(env, **changes)
    problem = actions.problem
    steps = optional(integer(1))("steps", steps) or problem.horizon or _ENDLESS_STEPS
    player = Player(policy, actions, pipeline_for(policy, env, problem, None))
    simulator = Simulator(problem, new_states(problem, streams_of([seed_number("seed", seed)])))
    if problem.scenarios == 1:
        simulator.states["scenario"] = 0
    observations, rows = simulator.reset()[0], []
    for step in range(steps):
        transition = simulator.step(player(simulator, observations, step == 0))
        rows.append(np.append(transition.rewards, transition.infos))
        observations = transition.observations
        if transition.ended:
            break
    return pd.DataFrame(rows, columns=["reward", *problem.dynamics.info_keys]).rename_axis("step")
