"""Episodes of a policy, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.scoring.player import Player, player_for
from energy_gym.simulation.episodes import Steps, steps_to_score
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
    """Play an episode from each of `states`, and keep every step, episode after episode.

    Args:
        player: Plays the policy.
        states: Episodes that wait for a reset.
        steps: The most steps of an episode.
        tick: Receives the progress.
        itemised: Where a market settles many steps at once, give each step its own price and reward.
        **options: `seeds` for the wrappers, or levels at which the batteries are `held`.
    """
    bytes_a_step = states.itemsize + 8 * (len(player.problem.dynamics.info_keys) + 4)
    require_memory(3.0 * steps * len(states) * bytes_a_step, f"steps={steps:,}")
    blocks: list[Steps] = []
    player.play(states, steps, blocks.append, tick, **options)
    order = np.argsort(np.concatenate([block.episodes for block in blocks]), kind="stable")
    played = Steps(*(np.concatenate(column)[order] for column in zip(*blocks, strict=True)))
    by_step = player.problem.itemised(played.states, played.controls) if itemised else None
    if by_step is None:
        return played
    rewards, infos = by_step
    return played._replace(rewards=rewards, infos=infos)


def as_table(problem: Problem, steps: Steps) -> pd.DataFrame:
    """A row for each step, with its reward and each value of its `info`."""
    columns = ["reward", *problem.dynamics.info_keys]
    return pd.DataFrame(np.column_stack([steps.rewards, steps.infos]), columns=columns)


def one_episode(player: Player, steps: int | None, seed: int, itemised: bool = True) -> Steps:
    """The steps of the episode that `reset(seed=seed)` starts: `steps` of them, or by default all, or 288."""
    problem = player.problem
    seed = seed_number("seed", seed)
    steps = optional(integer(1))("steps", steps) or problem.horizon or _ENDLESS_STEPS
    states = new_states(problem, streams_of([seed]))
    if problem.scenarios == 1:
        states["scenario"] = 0
    return all_steps(player, states, min(steps, problem.horizon or steps), itemised=itemised, seeds=[seed])


def play_episode(
    policy: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any
) -> pd.DataFrame:
    """Play one episode, and return a table with the reward and the `info` of each step.

    Args:
        steps: The most steps to play. By default the episode runs to its end, or for 288 steps if it has none.
        seed: The episode is the one that `reset(seed=seed)` starts.
    """
    player = player_for(policy, env, **changes)
    return as_table(player.problem, one_episode(player, steps, seed, itemised=False)).rename_axis("step")


def recorded_steps(player: Player, tick: Tick = silent) -> tuple[Steps, pd.DatetimeIndex]:
    """Every episode of a market env, and the start of each step's interval."""
    problem = player.problem
    if not isinstance(problem, RecordedMarket):
        raise ParameterError(f"{problem.name} has no recorded prices to play")
    steps = all_steps(player, recorded_states(problem), steps_to_score(problem), tick)
    if player.departure:
        raise ParameterError(f"the whole record cannot be played: {player.departure}")
    first, *later = map(problem.step_times, range(problem.scenarios))
    return steps, pd.DatetimeIndex(first.append(later))


def play_record(policy: Any, env: Any, tick: Tick = silent, **changes: Any) -> pd.DataFrame:
    """The reward and `info` of each step of a market env's whole record, indexed by the start of its interval.

    A day-ahead market's settlement is spread over the day's intervals.
    """
    player = player_for(policy, env, **changes)
    steps, times = recorded_steps(player, tick)
    return as_table(player.problem, steps).set_axis(times).rename_axis("interval_start")
