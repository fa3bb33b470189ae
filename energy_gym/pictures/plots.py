"""Pictures of what policies do. Each call returns a matplotlib figure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from energy_gym.errors import ParameterError
from energy_gym.pictures import maps
from energy_gym.pictures.figures import AnyFigure, add_legend, blank_figure, literal
from energy_gym.pictures.panels import Panels
from energy_gym.problems.base import Problem
from energy_gym.scoring import survey
from energy_gym.scoring.episode import as_table, one_episode
from energy_gym.scoring.player import player_for, problem_changes
from energy_gym.simulation.episodes import Steps
from energy_gym.simulation.lookup import actions_of
from energy_gym.solvers.solve import solve
from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import seed_number

BEST = {"exact": "optimal", "bracket": "best known", "hindsight": "hindsight"}
"""By the kind of a solution: what a picture calls its policy."""

_HEIGHTS = {"episode": 4.5, "policy": 3.4, "regret": 3.6}
"""By the kind of a picture: its height in inches. An overview has them all, in this order."""
_FURTHER_HEIGHTS = {"episode": 1.2, "policy": 2.4, "regret": 3.0}
"""By the kind of a picture: the inches that the row of a further state or a choice adds."""
_MARKET_HOURS = 72
"""How much of an episode on recorded prices is drawn beside the best policy's."""


class _Entry(NamedTuple):
    """A policy to be drawn, and the env in which it is played."""

    policy: Any
    env: Any


def _further_series(problem: Problem, episode: Steps, table: pd.DataFrame) -> dict[str, Floats]:
    """Each further state and each choice, at the n + 1 boundaries of an episode's n steps."""
    series = {}
    for name, before_each_step in problem.further_states(episode.states).items():
        series[name] = np.append(before_each_step[0], table[name])
    for name in survey.choice_names(problem):
        series[name] = np.append(table[name], table[name].iloc[-1])
    return series


class Plotter:
    """Plays a policy, or a dict of named ones, in `env`, and draws what they do.

    `options` are keywords of `evaluate`: changes to the problem, and `normalization`.
    """

    def __init__(self, policies: Any, env: Any, seed: int = 0, **options: Any) -> None:
        self.named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
        if not self.named:
            raise ParameterError("policies must hold at least one policy")
        self._env = env
        self._seed = seed_number("seed", seed)
        self._options = options
        self._actions = actions_of(env, **problem_changes(options))
        self._problem = self._actions.problem

    def figure(self, kind: str) -> Figure:
        """The picture of one kind: `"episode"`, `"policy"` or `"regret"`. `"overview"` has all three."""
        draw = {"episode": self._draw_episode, "policy": self._draw_policy, "regret": self._draw_regret}
        if kind != "overview":
            figure = blank_figure(self.height(kind))
            draw[kind](figure)
            return figure

        heights = [self.height(kind_of_part) for kind_of_part in _HEIGHTS]
        figure = blank_figure(sum(heights))
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
        for kind_of_part, part in zip(_HEIGHTS, parts, strict=True):
            draw[kind_of_part](part)
        return figure

    def height(self, kind: str) -> float:
        """The inches that a picture of an `"episode"`, a `"policy"` or a `"regret"` needs."""
        further_rows = len(self._problem.further_state_sizes)
        if kind != "regret":
            further_rows += len(survey.choice_names(self._problem))
        return _HEIGHTS[kind] + further_rows * _FURTHER_HEIGHTS[kind]

    def draw_episodes(self, figure: AnyFigure, steps: int | None, with_the_best: bool = False) -> None:
        """Draw at most `steps` steps of one episode: its prices, and each policy's states and choices."""
        problem = self._problem
        labels = problem.labels
        entries = self._entries(with_the_best)
        tables = []
        stored = []
        further = []
        for entry in entries.values():
            player = player_for(entry.policy, entry.env, **self._options)
            episode = one_episode(player, steps, self._seed)
            table = as_table(problem, episode)
            stored_at_start = problem.stored_mwh(episode.states["level"][0])
            tables.append(table)
            stored.append(np.append(stored_at_start, table[labels.stored_key]))
            further.append(_further_series(problem, episode, table))

        # All policies meet the same prices, but a user's wrapper may end an episode early.
        prices = labels.prices_in(max(tables, key=len)).to_numpy()
        hours = np.arange(len(prices) + 1, dtype=float) * problem.step_hours
        panels = Panels(figure, labels, list(further[0]))
        lines = panels.draw(hours, prices, *stored)
        for further_name in panels.further:
            panels.draw_further(further_name, hours, *(series[further_name] for series in further))
        for line, name in zip(lines, entries, strict=True):
            line.set_label(literal(name))
        figure.suptitle(literal(problem.name))
        add_legend(figure, lines, entries)

    def _entries(self, with_the_best: bool) -> dict[object, _Entry]:
        """The policies by name. The best policy plays the problem itself, without the user's wrappers."""
        entries = {name: _Entry(policy, self._env) for name, policy in self.named.items()}
        if with_the_best:
            solution = solve(self._actions)
            entries.setdefault(BEST[solution.kind], _Entry(solution.policy, self._actions))
        return entries

    def _draw_episode(self, figure: AnyFigure) -> None:
        """Draw an episode of each policy and of the best one."""
        steps = round(_MARKET_HOURS / self._problem.step_hours) if self._problem.scenarios else None
        self.draw_episodes(figure, steps, with_the_best=True)

    def _draw_policy(self, figure: AnyFigure) -> None:
        """Draw a map of the moves of each policy and of the best one."""
        moves = {
            name: survey.moves_by_level(entry.policy, entry.env, self._seed, **self._options)
            for name, entry in self._entries(with_the_best=True).items()
        }
        maps.draw_moves(figure, self._problem, moves)

    def _draw_regret(self, figure: AnyFigure) -> None:
        """Draw the regret of the policy that is listed first."""
        name, policy = next(iter(self.named.items()))
        rows = survey.regret_by_step(policy, self._env, self._seed, **self._options)
        maps.draw_regret(figure, self._problem, name, rows)


def plot_episode(policies: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any) -> Figure:
    """Draw the price and the stored energy through one episode, for one policy or several.

    Each further state and each choice of the problem has a panel too.

    Args:
        steps: The most steps to play. By default the episode runs to its end, or for 288 steps if it has none.
    """
    plotter = Plotter(policies, env, seed, **changes)
    figure = blank_figure(plotter.height("episode"))
    plotter.draw_episodes(figure, steps)
    return figure


def plot_policy(policies: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """Draw what a policy does at each price and level of stored energy, as a map beside that of the optimal policy.

    Each square of the map is a mean over whatever else the policy sees, such as wind and time. Each further state and
    each choice of the problem adds a row of maps.
    """
    return Plotter(policies, env, seed, **changes).figure("policy")


def plot_regret(policy: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """Draw where a policy loses money against the optimal one. That loss is its regret.

    The loss is split by price, by stored energy and by any further states. If time matters, it is also split by hour.
    """
    return Plotter(policy, env, seed, **changes).figure("regret")


def plot_overview(policies: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """Draw `plot_episode`, `plot_policy` and `plot_regret` in one figure, beside the optimal policy.

    If there are several policies, the regret is that of the first.
    """
    return Plotter(policies, env, seed, **changes).figure("overview")
