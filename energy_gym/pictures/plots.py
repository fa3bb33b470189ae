"""Pictures of what policies do. Each call returns a matplotlib figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from energy_gym.errors import ParameterError
from energy_gym.pictures.figures import (
    COLOURS,
    add_axes,
    add_legend,
    blank_figure,
    literal,
)
from energy_gym.pictures.panels import Panels
from energy_gym.scoring import survey
from energy_gym.scoring.episode import as_table, one_episode
from energy_gym.scoring.player import player_for, problem_changes
from energy_gym.simulation.lookup import actions_of
from energy_gym.solvers.solve import solve
from energy_gym.support.parameters import seed_number

_HEIGHTS = {"episode": 4.5, "policy": 3.4, "regret": 3.6}
BEST = {"exact": "optimal", "bracket": "best known", "hindsight": "hindsight"}
_REGRET_LEVELS, _MOST_BARS, _MARKET_HOURS = 13, 48, 72


def _mark_prices(axes: Any, prices: Any, label: str) -> None:
    ticks = np.unique(np.linspace(0, len(prices) - 1, 6).round().astype(int))
    axes.set_xticks(ticks, [format(price, ",.0f" if abs(price) >= 10 else ".2g") for price in prices[ticks]])
    axes.set(xlabel=label)


def _draw_cells(axes: Any, cells: pd.DataFrame, limit: float, colours: str, label: str) -> Any:
    _mark_prices(axes, cells.columns, label)
    axes.grid(False)
    stored = cells.index.to_numpy()
    padded = np.concatenate([[2 * stored[0] - stored[1]], stored, [2 * stored[-1] - stored[-2]]])
    edges = np.arange(cells.shape[1] + 1) - 0.5, (padded[1:] + padded[:-1]) / 2
    return axes.pcolormesh(*edges, cells, cmap=colours, vmin=-limit or -1, vmax=limit or 1, rasterized=True)


class Plotter:
    """Draws a policy, or a dict of named ones. Further keywords are as in `evaluate`."""

    def __init__(self, policies: Any, env: Any, seed: int = 0, **options: Any) -> None:
        self.named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
        if not self.named:
            raise ParameterError("policies must hold at least one policy")
        self._env, self._seed, self._options = env, seed_number("seed", seed), options
        self._actions = actions_of(env, **problem_changes(options))
        self._problem, self._labels = self._actions.problem, self._actions.problem.labels

    def _entries(self, with_the_best: bool) -> dict[Any, tuple[Any, Any]]:
        """Each policy with its env. The best policy plays the problem itself, without the user's wrappers."""
        entries = {name: (policy, self._env) for name, policy in self.named.items()}
        if with_the_best:
            solution = solve(self._actions)
            entries.setdefault(BEST[solution.kind], (solution.policy, self._actions))
        return entries

    def draw_episodes(self, figure: Any, steps: int | None, with_the_best: bool = False) -> None:
        problem, entries = self._problem, self._entries(with_the_best)
        episodes = [
            one_episode(player_for(*each, **self._options), steps, self._seed) for each in entries.values()
        ]
        tables = [as_table(problem, each) for each in episodes]
        prices = self._labels.prices_in(max(tables, key=len)).to_numpy()
        stored = [
            [problem.stored_mwh(episode.states["level"][0]), *rows[self._labels.stored_key]]
            for episode, rows in zip(episodes, tables, strict=True)
        ]
        marks = Panels(figure, self._labels).draw(
            np.arange(len(prices) + 1) * problem.step_hours, prices, *stored
        )
        for mark, label in zip(marks, entries, strict=True):
            mark.set_label(literal(label))
        figure.suptitle(literal(problem.name))
        add_legend(figure, marks, entries)

    def _draw_episode(self, figure: Any) -> None:
        steps = round(_MARKET_HOURS / self._problem.step_hours) if self._problem.scenarios else None
        self.draw_episodes(figure, steps, with_the_best=True)

    def _draw_policy(self, figure: Any) -> None:
        named = self._entries(with_the_best=True)
        moves = [survey.moves_by_level(*each, self._seed, **self._options) for each in named.values()]
        maps = [
            survey.cells_of(self._problem, rows, survey.MOST_LEVELS, "power_mw", "mean") for rows in moves
        ]
        panels = add_axes(figure, 1, len(maps), sharey=True)
        limit = max(each.abs().max().max() for each in maps)
        for axes, name, cells in zip(panels, named, maps, strict=True):
            mesh = _draw_cells(axes, cells, limit, "RdBu", self._labels.price)
            axes.set_title(literal(name), fontsize=10)
            if len(maps) > 3:
                axes.tick_params(axis="x", labelrotation=90)
                axes.set(xlabel=self._labels.price.replace(" (", "\n("))
        panels[0].set(ylabel=self._labels.stored)
        figure.colorbar(mesh, ax=panels, label=f"Mean move ({self._labels.rate})\n← discharge    charge →")
        figure.suptitle(f"Moves on {literal(self._problem.name)}")

    def _draw_regret(self, figure: Any) -> None:
        problem, (name, policy) = self._problem, next(iter(self.named.items()))
        rows = survey.regret_by_step(policy, self._env, self._seed, **self._options)
        rows["regret"] = rows["regret"].round(12)
        cells = survey.cells_of(problem, rows, _REGRET_LEVELS, "regret", "sum")
        left, right = add_axes(figure, 1, 2)
        scale = figure.colorbar(
            _draw_cells(left, cells, cells.abs().max().max(), "PuOr_r", self._labels.price), ax=left
        )
        if not (cells < 0).any().any():
            scale.ax.set_ylim(bottom=0)
        left.set(ylabel=self._labels.stored)
        left.set_title("Regret (money) by state", fontsize=10)
        if rows["hour"].any():
            width = np.ceil((rows["hour"].max() + 1) / _MOST_BARS)
            sums = rows["regret"].groupby(rows["hour"] // width * width).sum()
            right.bar(sums.index, sums, 0.85 * width, align="edge", color=COLOURS[1])
            daily = (problem.scenarios or not problem.horizon) and self._labels.time == "hour"
            right.set(
                xlabel="Hour of the day" if daily else f"{self._labels.time.capitalize()}s from the start"
            )
        else:
            right.bar(np.arange(cells.shape[1]), cells.sum(), color=COLOURS[1])
            _mark_prices(right, cells.columns, self._labels.price)
        right.set_title(
            f"Regret (money) by {self._labels.time if rows['hour'].any() else self._labels.price_key}",
            fontsize=10,
        )
        loss, best = round(rows["regret"].sum(), 2) + 0.0, "hindsight" if problem.scenarios else "the optimum"
        figure.suptitle(f"Where {literal(name)} falls {loss:,.2f} short of {best}")

    def figure(self, kind: str) -> Figure:
        """`"episode"`, `"policy"`, `"regret"`, or all three as `"overview"`."""
        kinds = list(_HEIGHTS) if kind == "overview" else [kind]
        heights = [_HEIGHTS[each] for each in kinds]
        figure = blank_figure(sum(heights))
        parts: Any = figure.subfigures(len(kinds), height_ratios=heights) if len(kinds) > 1 else [figure]
        for each, part in zip(kinds, parts, strict=True):
            getattr(self, f"_draw_{each}")(part)
        return figure


def plot_episode(policies: Any, env: Any, steps: int | None = None, seed: int = 0, **changes: Any) -> Figure:
    """Price and stored energy along one path. `steps` is as in `play_episode`."""
    plotter, figure = Plotter(policies, env, seed, **changes), blank_figure(_HEIGHTS["episode"])
    plotter.draw_episodes(figure, steps)
    return figure


def plot_policy(policies: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """A policy, or a dict of named ones, as a map over price and stored energy, beside the optimal policy.

    A cell is the mean over whatever else a policy sees, such as wind and time.
    """
    return Plotter(policies, env, seed, **changes).figure("policy")


def plot_regret(policy: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """The policy's expected loss, split by price and stored energy, and by hour where time matters."""
    return Plotter(policy, env, seed, **changes).figure("regret")


def plot_overview(policies: Any, env: Any, seed: int = 0, **changes: Any) -> Figure:
    """An episode and the map, each beside the optimal policy's, and the regret of the policy listed first."""
    return Plotter(policies, env, seed, **changes).figure("overview")
