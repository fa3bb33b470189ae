"""What a policy does, and what it loses, by price, stored energy and each further state.

A user names the further states and the choices. Their columns have a space in their names, such as `"state peak"`,
so that they cannot be mistaken for another column.
"""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.problems.base import Problem, nearest
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.scoring.episode import all_steps, as_table, play_record, recorded_steps
from energy_gym.scoring.player import Player, player_for, problem_changes
from energy_gym.scoring.sampling import episodes_to_score, steps_that_matter
from energy_gym.simulation.episodes import ROWS_AT_ONCE, Steps
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.solvers.solve import reference_for, solve
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.randomness import spawn_streams

MOST_LEVELS = 33
_STEPS_A_LEVEL = 4000
_STRETCH = 96
"""Steps of each path, where the paths have no end of their own."""
_PRICE_BINS = 20
_MOST_STATE_BINS = 50


def state_column(name: str) -> str:
    """The column that holds the further state `name` before each step."""
    return f"state {name}"


def choice_column(name: str) -> str:
    """The column that holds the value taken for the choice `name`."""
    return f"choice {name}"


def choice_names(problem: Problem) -> list[str]:
    """The decisions that a policy makes beside the move."""
    return list(problem.choices or ()) if isinstance(problem, MarkovStorage) else []


def _state_columns(problem: Problem, played: Steps) -> dict[str, Integers]:
    return {state_column(name): values for name, values in problem.further_states(played.states).items()}


def _spread_levels(problem: Problem, most: int) -> Floats:
    """Levels from empty to full, about evenly spaced."""
    levels = np.linspace(0, problem.full_level, most)
    return levels if problem.top_level is None else np.unique(np.rint(levels))


def moves_by_level(policy: Any, env: Any, seed: int, **changes: Any) -> pd.DataFrame:
    """Rows of `price`, `stored_mwh` and `power_mw`, the rate at which the stored energy then changes.

    A battery is held at each level while prices, wind and load run their course. So every level meets the
    same conditions, and a policy with memory has a true history to remember. Further states are not held:
    they follow from what the policy does. Each further state and each choice has a column too.
    """
    problem = actions_of(env, **problem_changes(changes)).problem
    steps = _STRETCH if problem.cut_for_training else min(problem.horizon or 0, _STEPS_A_LEVEL)
    player = player_for(policy, env, **{**changes, **problem.in_stretches(steps)})
    levels = _spread_levels(problem, MOST_LEVELS)
    steps_a_level = _STEPS_A_LEVEL
    if problem.further_state_sizes:  # Their maps need many steps, even if there are few levels.
        steps_a_level = _STEPS_A_LEVEL * MOST_LEVELS // len(levels)
    streams = spawn_streams(seed, math.ceil(steps_a_level / steps), "survey")
    states = new_states(player.problem, streams.repeat(len(levels)))
    played = all_steps(player, states, steps, held=np.tile(levels, len(streams)))

    table = as_table(problem, played)
    stored = problem.stored_mwh(played.states["level"])
    labels = problem.labels
    change_an_hour = (table[labels.stored_key] - stored) / problem.step_hours
    power = table[labels.move_key] if labels.move_key else change_an_hour
    rows = pd.DataFrame({"price": labels.prices_in(table), "stored_mwh": stored, "power_mw": power})
    choices = {choice_column(name): table[name] for name in choice_names(problem)}
    rows = rows.assign(**_state_columns(problem, played), **choices)
    not_last = np.diff(played.episodes, append=-1) == 0
    return rows[not_last] if problem.long_last_step and not_last.any() else rows


def _regret_table(problem: Problem, played: Steps, hours: Any, regrets: Floats) -> pd.DataFrame:
    prices = problem.labels.prices_in(as_table(problem, played))
    stored = problem.stored_mwh(played.states["level"])
    rows = pd.DataFrame({"price": prices, "stored_mwh": stored, "hour": hours, "regret": regrets})
    return rows.assign(**_state_columns(problem, played))


def _regret_against_values(player: Player, critic: Critic, figures: Figures, seed: int) -> pd.DataFrame:
    problem = player.problem
    episodes = episodes_to_score(problem, problem.pilot_episodes, seed)
    played = all_steps(player, episodes, steps_that_matter(problem, critic, figures))
    if player.departure:
        warnings.warn(f"{player.departure}, so the regret shown is not the whole loss", stacklevel=3)
    blocks = [slice(first, first + ROWS_AT_ONCE) for first in range(0, len(played.states), ROWS_AT_ONCE)]
    regrets = np.concatenate(
        [critic.shortfall(played.states[rows], played.controls[rows]) for rows in blocks]
    )
    regrets *= problem.gamma**played.numbers / len(episodes)
    # A bracket's approximate values start a little off its lower end. That is no step's doing, so all share it.
    regrets += (figures.value - critic.anchor) * np.abs(regrets) / (np.abs(regrets).sum() or 1.0)
    clock = problem.clock(Simulator(problem, played.states).observe())
    return _regret_table(problem, played, np.floor(clock * problem.step_hours + 1e-9), regrets)


def _regret_against_hindsight(player: Player) -> pd.DataFrame:
    problem = player.problem
    played, times = recorded_steps(player)
    best = play_record(solve(problem).policy, problem)
    regrets = (best["reward"].to_numpy() - played.rewards) / problem.scenarios
    return _regret_table(problem, played, times.hour, regrets)


def regret_by_step(policy: Any, env: Any, seed: int, **changes: Any) -> pd.DataFrame:
    """Rows of `price`, `stored_mwh` before the step, `hour` and `regret`, from whole episodes of `evaluate`'s.

    `regret` is discounted and divided by the number of episodes, so it sums to the policy's expected loss.
    On recorded prices it is what hindsight earns in the step less what the policy does.
    Each further state has a column too.
    """
    player = player_for(policy, env, **changes)
    reference, figures = reference_for(player.problem)
    if isinstance(reference, Critic):
        return _regret_against_values(player, reference, figures, seed)
    return _regret_against_hindsight(player)


def _price_bins(rows: pd.DataFrame) -> pd.Series:
    """For each row: the median price of its bin. The bins are equally likely, or else hold one price each."""
    prices = rows["price"].to_numpy()
    edges = np.unique(prices)
    if len(edges) > _PRICE_BINS:
        edges = np.quantile(prices, np.arange(_PRICE_BINS) / _PRICE_BINS)
    return rows["price"].groupby(np.searchsorted(edges, prices, side="right")).transform("median")


def cells_of(problem: Problem, rows: pd.DataFrame, levels: int, column: str, how: str) -> pd.DataFrame:
    """A table of one `column` of `rows`, with a row for each stored energy and a column for each bin of prices.

    There are at most `levels` energies. The price bins are equally likely, and each is named by its median.
    `how` is the pandas aggregate of each cell, such as `"mean"`.
    """
    stored = problem.stored_mwh(_spread_levels(problem, levels))
    cells = rows[column].groupby([stored[nearest(stored, rows["stored_mwh"])], _price_bins(rows)]).agg(how)
    return cells.unstack().reindex(stored)


def cells_by_state(problem: Problem, rows: pd.DataFrame, name: str, column: str, how: str) -> pd.DataFrame:
    """A table of one `column` of `rows`, by the value of the further state `name` and by bins of prices.

    If the state has many values, equally many share each row, which is named by their middle.
    `how` is the pandas aggregate of each cell, such as `"mean"`.
    """
    size = problem.further_state_sizes[name]
    width = math.ceil(size / _MOST_STATE_BINS)
    middles = np.arange(0, size, width) + (width - 1) / 2
    state_bins = middles[rows[state_column(name)].to_numpy() // width]
    cells = rows[column].groupby([state_bins, _price_bins(rows)]).agg(how)
    return cells.unstack().reindex(middles)
