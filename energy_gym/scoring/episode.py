"""Episodes of a policy, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.scoring.player import Player, player_for
from energy_gym.simulation.episodes import Steps
from energy_gym.simulation.simulator import new_states, recorded_states
from energy_gym.support.arrays import States
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import integer, optional, seed_number
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import streams_of

_ENDLESS_STEPS = 288


def all_steps(
    player: Player, states: States, steps: int, tick: Tick = silent, itemised: bool = True, **options: Any
) -> Steps:
    """Every step, episode after episode. If `itemised`, each has its own price and reward, however late."""
    each = states.itemsize + 8 * (len(player.problem.dynamics.info_keys) + 4)
    require_memory(3.0 * steps * len(states) * each, f"steps={steps:,}")
    blocks: list[Steps] = []
    player.play(states, steps, blocks.append, tick, **options)
    order = np.argsort(np.concatenate([block.episodes for block in blocks]), kind="stable")
    played = Steps(*(np.concatenate(column)[order] for column in zip(*blocks, strict=True)))
    own = player.problem.itemised(played.states, played.controls) if itemised else None
    return played if own is None else played._replace(rewards=own[0], infos=own[1])


def as_table(problem: Problem, steps: Steps) -> pd.DataFrame:
    """The reward and each value of `info`."""
    columns = ["reward", *problem.dynamics.info_keys]
    return pd.DataFrame(np.column_stack([steps.rewards, steps.infos]), columns=columns)


def one_episode(player: Player, steps: int | None, seed: int, itemised: bool = True) -> Steps:
    problem, seed = player.problem, seed_number("seed", seed)
    steps = optional(integer(1))("steps", steps) or problem.horizon or _ENDLESS_STEPS
    states = new_states(problem, streams_of([seed]))
    if problem.scenarios == 1:
        states["scenario"] = 0
    return all_steps(player, states, min(steps, problem.horizon or steps), itemised=itemised, seeds=[seed])


def play_episode(
    policy: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any
) -> pd.DataFrame:
    """The reward and `info` of each step, on the path that `reset(seed=seed)` starts.

    Without `steps` the episode runs to its end, or for 288 steps if it has none.
    """
    player = player_for(policy, env, **changes)
    return as_table(player.problem, one_episode(player, steps, seed, itemised=False)).rename_axis("step")


def recorded_steps(player: Player, tick: Tick = silent) -> tuple[Steps, pd.DatetimeIndex]:
    """Every episode of a market env, and the start of each step's interval."""
    problem: Any = player.problem
    steps = all_steps(player, recorded_states(problem), problem.horizon, tick)
    if player.departure:
        raise ParameterError(f"the whole record cannot be played: {player.departure}")
    first, *later = map(problem.step_times, range(problem.scenarios))
    return steps, first.append(later)


def play_record(policy: Any, env: Any, tick: Tick = silent, **changes: Any) -> pd.DataFrame:
    """As `play_episode` for every episode of a market env, indexed by the start of each step's interval.

    A day-ahead market's settlement is spread over the day's intervals.
    """
    player = player_for(policy, env, **changes)
    steps, times = recorded_steps(player, tick)
    return as_table(player.problem, steps).set_axis(times).rename_axis("interval_start")
