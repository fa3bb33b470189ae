"""Episodes of a policy, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.arrays import Flags, Floats, States
from energy_gym.machine import require_memory
from energy_gym.parameters import integer, optional, seed_number
from energy_gym.problems.base import Problem
from energy_gym.progress import Tick, silent
from energy_gym.randomness import streams_of
from energy_gym.scoring.player import player_for
from energy_gym.simulator import Simulator, new_states, recorded_states
from energy_gym.solvers.rollout import Play

_ENDLESS_STEPS = 288


def play_steps(
    play: Play, problem: Problem, states: States, steps: int, tick: Tick = silent
) -> tuple[dict[str, Floats], Flags]:
    """By episode and step: the reward and each value of `info`, and whether the episode got that far."""
    simulator, columns = Simulator(problem, states), ["reward", *problem.dynamics.info_keys]
    require_memory(24.0 * steps * len(states) * len(columns), f"steps={steps:,}")
    observations, table = simulator.reset()[0], np.empty((len(columns), len(states), steps))
    lengths = np.full(len(states), steps)
    for step in range(steps):
        transition = simulator.step(play(simulator, observations, step == 0))
        observations = transition.observations
        table[0, :, step], table[1:, :, step] = transition.rewards, transition.infos.T
        if transition.ended:
            lengths[(transition.terminated | transition.truncated) & (lengths == steps)] = step + 1
            if (lengths <= step + 1).all():
                break
        if step % 256 == 0:
            tick(step / steps)
    return dict(zip(columns, table, strict=True)), np.arange(steps) < lengths[:, None]


def in_rows(table: dict[str, Floats], played: Flags) -> pd.DataFrame:
    return pd.DataFrame({name: column[played] for name, column in table.items()})


def opening_mwh(problem: Problem, states: States) -> Floats:
    """What is stored as each of `states` starts."""
    return Simulator(problem, states.copy()).reset()[1][:, problem.dynamics.info_keys.index("stored_mwh")]


def episode_of(play: Play, problem: Problem, steps: int | None, seed: int) -> tuple[pd.DataFrame, float]:
    """One episode's rows, and what is stored at its start."""
    steps = optional(integer(1))("steps", steps) or problem.horizon or _ENDLESS_STEPS
    states = new_states(problem, streams_of([seed_number("seed", seed)]))
    if problem.scenarios == 1:
        states["scenario"] = 0
    opening, steps = float(opening_mwh(problem, states)[0]), min(steps, problem.horizon or steps)
    return in_rows(*play_steps(play, problem, states, steps)).rename_axis("step"), opening


def play_episode(
    policy: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any
) -> pd.DataFrame:
    """The reward and `info` of each step, on the path that `reset(seed=seed)` starts.

    Without `steps` the episode runs to its end, or for 288 steps if it has none. Further keywords are
    `normalization`, `deterministic` and changes to the problem, as in `evaluate`.
    """
    return episode_of(*player_for(policy, env, **changes), steps, seed)[0]


def play_record(policy: Any, env: Any, tick: Tick = silent, **changes: Any) -> pd.DataFrame:
    """The same for every episode of a market env, indexed by the start of each step's interval."""
    player, problem = player_for(policy, env, **changes)
    rows = in_rows(*play_steps(player, problem, recorded_states(problem), problem.horizon, tick))
    first, *later = map(problem.step_times, range(problem.scenarios))
    return rows.set_axis(first.append(later)).rename_axis("interval_start")
