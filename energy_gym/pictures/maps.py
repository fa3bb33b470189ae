"""Maps over price and stored energy: of what policies do, and of what a policy loses.

The tables that are drawn here come from `scoring/survey.py`. A table of *cells* has a row for each amount of stored
energy and a column for each bin of prices. A column is named by its bin's median price.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from energy_gym.pictures.figures import COLOURS, AnyFigure, add_axes, literal
from energy_gym.problems.base import Labels, Problem
from energy_gym.scoring import survey

_REGRET_LEVELS = 13
"""The most rows in a map of regret."""
_MOST_BARS = 48
"""In the chart of regret by hour. If there are more hours, each bar covers several."""


def draw_moves(figure: AnyFigure, problem: Problem, moves: Mapping[object, pd.DataFrame]) -> None:
    """Draw a map of each policy's mean move, side by side and on one colour scale.

    `moves` holds, by the name of a policy, its table from `survey.moves_by_level`.
    """
    labels = problem.labels
    maps = {
        name: survey.cells_of(problem, rows, survey.MOST_LEVELS, "power_mw", "mean")
        for name, rows in moves.items()
    }
    limit = max(_largest_magnitude(cells) for cells in maps.values())
    panels = add_axes(figure, 1, len(maps), sharey=True)
    for axes, (name, cells) in zip(panels, maps.items(), strict=True):
        mesh = _draw_cells(axes, cells, limit, "RdBu", labels.price)
        axes.set_title(literal(name), fontsize=10)
        if len(maps) > 3:  # The panels are too narrow for labels on one line.
            axes.tick_params(axis="x", labelrotation=90)
            axes.set(xlabel=labels.price.replace(" (", "\n("))
    panels[0].set(ylabel=labels.stored)
    figure.colorbar(mesh, ax=panels, label=f"Mean move ({labels.rate})\n← discharge    charge →")
    figure.suptitle(f"Moves on {literal(problem.name)}")


def draw_regret(figure: AnyFigure, problem: Problem, name: object, rows: pd.DataFrame) -> None:
    """Draw the regret of the policy called `name`: as a map, and as bars by hour or else by price.

    Regret is the money that a policy loses against the best one. `rows` is the table from `survey.regret_by_step`.
    """
    rows = rows.assign(regret=rows["regret"].round(12))  # Or rounding errors would fill the colour scale.
    cells = survey.cells_of(problem, rows, _REGRET_LEVELS, "regret", "sum")
    left, right = add_axes(figure, 1, 2)
    _draw_regret_by_state(figure, left, cells, problem.labels)
    if rows["hour"].any():
        _draw_regret_by_hour(right, rows, problem)
    else:
        _draw_regret_by_price(right, cells, problem.labels)

    loss = round(rows["regret"].sum(), 2) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    best = "hindsight" if problem.scenarios else "the optimum"
    figure.suptitle(f"Where {literal(name)} falls {loss:,.2f} short of {best}")


def _draw_regret_by_state(figure: AnyFigure, axes: Axes, cells: pd.DataFrame, labels: Labels) -> None:
    """Draw the map of regret and its colour scale. The scale goes below 0 only if a cell does."""
    mesh = _draw_cells(axes, cells, _largest_magnitude(cells), "PuOr_r", labels.price)
    scale = figure.colorbar(mesh, ax=axes)
    if not (cells < 0).any().any():
        scale.ax.set_ylim(bottom=0)
    axes.set(ylabel=labels.stored)
    axes.set_title("Regret (money) by state", fontsize=10)


def _draw_regret_by_hour(axes: Axes, rows: pd.DataFrame, problem: Problem) -> None:
    """Draw the sum of the regret in each hour, or in each group of hours, as bars."""
    time_unit = problem.labels.time
    hours_per_bar = np.ceil((rows["hour"].max() + 1) / _MOST_BARS)
    first_hour_of_bar = rows["hour"] // hours_per_bar * hours_per_bar
    sums = rows["regret"].groupby(first_hour_of_bar).sum()
    axes.bar(sums.index, sums, 0.85 * hours_per_bar, align="edge", color=COLOURS[1])

    repeats_daily = (problem.scenarios or not problem.horizon) and time_unit == "hour"
    axes.set(xlabel="Hour of the day" if repeats_daily else f"{time_unit.capitalize()}s from the start")
    axes.set_title(f"Regret (money) by {time_unit}", fontsize=10)


def _draw_regret_by_price(axes: Axes, cells: pd.DataFrame, labels: Labels) -> None:
    """Draw the sum of the regret in each bin of prices as bars."""
    axes.bar(np.arange(len(cells.columns)), cells.sum(), color=COLOURS[1])
    _mark_prices(axes, cells.columns, labels.price)
    axes.set_title(f"Regret (money) by {labels.price_key}", fontsize=10)


def _largest_magnitude(cells: pd.DataFrame) -> float:
    return cells.abs().max().max()


def _draw_cells(axes: Axes, cells: pd.DataFrame, limit: float, colour_map: str, price_label: str) -> QuadMesh:
    """Draw `cells` in colours that run from `-limit` to `limit`, or from -1 to 1 if `limit` is 0."""
    _mark_prices(axes, cells.columns, price_label)
    axes.grid(False)
    price_edges = np.arange(len(cells.columns) + 1) - 0.5

    # A row reaches halfway to its neighbours. The first and the last get a neighbour by reflection.
    stored = cells.index.to_numpy()
    padded = np.concatenate([[2 * stored[0] - stored[1]], stored, [2 * stored[-1] - stored[-2]]])
    stored_edges = (padded[1:] + padded[:-1]) / 2

    limit = limit or 1
    return axes.pcolormesh(
        price_edges, stored_edges, cells, cmap=colour_map, vmin=-limit, vmax=limit, rasterized=True
    )


def _mark_prices(axes: Axes, prices: pd.Index, label: str) -> None:
    """Label the horizontal axis, on which bin `i` stands at position `i`, with up to six of the bins' prices."""
    ticks = np.unique(np.linspace(0, len(prices) - 1, 6).round().astype(int))
    texts = [format(price, ",.0f" if abs(price) >= 10 else ".2g") for price in prices[ticks]]
    axes.set_xticks(ticks, texts)
    axes.set(xlabel=label)
