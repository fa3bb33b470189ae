"""Episodes of a policy, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.arrays import States
from energy_gym.lookup import actions_of
from energy_gym.machine import require_memory
from energy_gym.parameters import integer, optional, seed_number
from energy_gym.problems.base import Problem
from energy_gym.progress import Tick, silent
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
    states = new_states(problem, streams_of([seed_number("seed", seed)]))
    if problem.scenarios == 1:
        states["scenario"] = 0
    return _play(Player(policy, actions, pipeline_for(policy, env, problem, None)), problem, states, steps)[
        0
    ].rename_axis("step")


def play_record(policy: Any, env: Any, tick: Tick = silent) -> pd.DataFrame:
    """The same for every episode of a market env, indexed by the start of each step's interval."""
    actions = actions_of(env)
    problem: Any = actions.problem
    states = new_states(problem, np.zeros(problem.scenarios, np.uint64))
    states["scenario"] = np.arange(problem.scenarios)
    episodes = _play(
        Player(policy, actions, pipeline_for(policy, env, problem, None)),
        problem,
        states,
        problem.horizon,
        tick,
    )
    return pd.concat(
        each.set_axis(problem.step_times(number)) for number, each in enumerate(episodes)
    ).rename_axis("interval_start")


def _play(
    player: Player, problem: Problem, states: States, steps: int, tick: Tick = silent
) -> list[pd.DataFrame]:
    simulator, columns = Simulator(problem, states), ["reward", *problem.dynamics.info_keys]
    require_memory(16.0 * steps * len(states) * len(columns), f"steps={steps:,}")
    observations, table = simulator.reset()[0], np.empty((len(states), steps, len(columns)))
    lengths = np.full(len(states), steps)
    for step in range(steps):
        transition = simulator.step(player(simulator, observations, step == 0))
        observations, table[:, step, 0], table[:, step, 1:] = (
            transition.observations,
            transition.rewards,
            transition.infos,
        )
        if transition.ended:
            lengths[transition.terminated & (lengths == steps)] = step + 1
            if (lengths <= step + 1).all():
                break
        if step % 256 == 0:
            tick(step / steps)
    return [pd.DataFrame(rows[:length], columns=columns) for rows, length in zip(table, lengths, strict=True)]
