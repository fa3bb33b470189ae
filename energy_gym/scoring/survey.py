"""What a policy does, and what it loses, by price and stored energy."""

import math
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.arrays import Floats, Observations
from energy_gym.problems.arbitrage import MarketArbitrage
from energy_gym.problems.base import Problem, nearest
from energy_gym.problems.battery import Battery
from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.randomness import spawn_streams
from energy_gym.scoring.episode import in_rows, opening_mwh, play_record, play_steps
from energy_gym.scoring.evaluate import episodes_to_score
from energy_gym.scoring.player import player_for
from energy_gym.simulator import Simulator, new_states, recorded_states
from energy_gym.solvers.critic import Critic
from energy_gym.solvers.rollout import steps_to_score
from energy_gym.solvers.solve import reference_for, solve

MOST_LEVELS = 33
_STEPS_A_LEVEL = 4000
_STRETCH = 96
"""Steps of each path, where the paths have no end of their own."""
_PRICE_BINS = 20


def _spread_levels(problem: Problem, most: int) -> Floats:
    """Levels from empty to full, about evenly spaced."""
    levels = np.linspace(0, problem.full_level, most)
    return levels if problem.top_level is None else np.unique(np.rint(levels))


def _stored_mwh(problem: Problem, levels: Any) -> Floats:
    return problem.floor_mwh + problem.usable_mwh * np.asarray(levels, np.float64) / problem.full_level


def moves_by_level(policy: Any, env: Any, seed: int, **changes: Any) -> pd.DataFrame:
    """Rows of `price`, `stored_mwh` and `power_mw`, the rate at which the stored energy then changes.

    A battery is held at each level while prices, wind and load run their course. So every level meets the
    same conditions, and a policy with memory has a true history to remember.
    """
    player, problem = player_for(policy, env, **changes)
    levels = _spread_levels(problem, MOST_LEVELS)
    steps = min(problem.horizon or _STRETCH, _STEPS_A_LEVEL)
    if isinstance(problem, MarketArbitrage):  # Short episodes start all over the record.
        steps = min(steps, _STRETCH)
        problem = problem.with_changes(episode_hours=steps * problem.step_hours)
    streams = spawn_streams(seed, math.ceil(_STEPS_A_LEVEL / steps), "survey")
    held = np.tile(levels, len(streams))

    def play(simulator: Simulator, _observations: Observations, starting: bool) -> Floats:
        problem.set_levels(simulator.states, held)
        return player(simulator, simulator.observe(), starting)

    table, played = play_steps(play, problem, new_states(problem, streams.repeat(len(levels))), steps)
    if isinstance(problem, Bidder) and steps > 1:  # Its last step settles two hours.
        played[np.arange(len(played)), played.sum(axis=1) - 1] = False
    stored = np.broadcast_to(_stored_mwh(problem, held)[:, None], played.shape)[played]
    power = (table["stored_mwh"][played] - stored) / problem.step_hours
    return pd.DataFrame({"price": table["price"][played], "stored_mwh": stored, "power_mw": power})


def _behind_hindsight(own: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    best, times = play_record(solve(problem).policy, problem), pd.DatetimeIndex(own.index)
    stored = own["stored_mwh"]
    before = stored.groupby(times.date).shift() if problem.scenarios > 1 else stored.shift()
    return pd.DataFrame(
        {
            "price": own["price"].to_numpy(),
            "stored_mwh": before.fillna(opening_mwh(problem, recorded_states(problem))[0]).to_numpy(),
            "hour": times.hour,
            "regret": (best["reward"].to_numpy() - own["reward"].to_numpy()) / problem.scenarios,
        }
    )


def regret_by_step(policy: Any, env: Any, seed: int, **changes: Any) -> pd.DataFrame:
    """Rows of `price`, `stored_mwh` before the step, `hour` and `regret`, from the episodes that `evaluate` plays.

    `regret` is discounted and divided by the number of episodes, so it sums to the policy's expected loss.
    On recorded prices it is what hindsight earns in the step less what the policy does.
    """
    player, problem = player_for(policy, env, **changes)
    critic, figures = reference_for(problem)
    if not isinstance(critic, Critic):
        return _behind_hindsight(play_record(policy, env, **changes), problem)
    steps, episodes, notes = steps_to_score(problem), episodes_to_score(problem, None, seed), []

    def play(simulator: Simulator, observations: Observations, starting: bool) -> Floats:
        controls, states = player(simulator, observations, starting), simulator.states
        clock = problem.clock(observations) if isinstance(problem, Battery) else states["step"]
        notes.append(np.array([states["level"], clock, critic.shortfall(states, controls)]))
        return controls

    table, played = play_steps(play, problem, episodes, steps)
    levels, clock, shortfalls = np.stack(notes, axis=-1)
    regrets = shortfalls * problem.gamma ** np.arange(steps) / len(episodes)
    # A bracket's approximate values start a little off its lower end. That is no step's doing.
    regrets += (figures.value - critic.anchor) * np.abs(regrets) / (np.abs(regrets).sum() or 1.0)
    columns = {
        "price": table["price"],
        "stored_mwh": _stored_mwh(problem, levels),
        "hour": np.floor(clock * problem.step_hours + 1e-9),
        "regret": regrets,
    }
    return in_rows(columns, played)


def cells_of(problem: Problem, rows: pd.DataFrame, levels: int, column: str, how: str) -> pd.DataFrame:
    """By stored energy and price. Price bins are equally likely, and each is named by its median."""
    prices, stored = rows["price"].to_numpy(), _stored_mwh(problem, _spread_levels(problem, levels))
    edges = np.unique(prices)
    if len(edges) > _PRICE_BINS:
        edges = np.quantile(prices, np.arange(_PRICE_BINS) / _PRICE_BINS)
    medians = rows["price"].groupby(np.searchsorted(edges, prices, side="right")).transform("median")
    cells = rows[column].groupby([stored[nearest(stored, rows["stored_mwh"])], medians]).agg(how)
    return cells.unstack().reindex(stored)
