"""Maps over price and stored energy, or price and a further state: of what policies do, and of what a policy loses.

The tables that are drawn here come from `scoring/survey.py`. A table of *cells* has a row for each amount of stored
energy, or for each value of a further state, and a column for each bin of prices. A column is named by its bin's
median price.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from energy_gym.pictures.figures import COLOURS, AnyFigure, add_axes, literal, mark_whole_numbers
from energy_gym.problems.base import Labels, Problem
from energy_gym.scoring import survey
from energy_gym.support.arrays import Floats

_REGRET_LEVELS = 13
"""The most rows in a map of regret."""
_NEVER_REACHED = "0.75"
"""The grey of a further state that a policy does not reach, since white is a move of 0."""
_MOST_BARS = 48
"""In the chart of regret by hour. If there are more hours, each bar covers several."""


class _Colours(NamedTuple):
    """A colour scale: the name of one of matplotlib's colour maps, and the values at its two ends."""

    name: str
    lowest: float
    highest: float

    @classmethod
    def around_zero(cls, name: str, maps: Sequence[pd.DataFrame]) -> "_Colours":
        """A scale that covers all `maps` and has 0 in its middle."""
        limit = max(cells.abs().max().max() for cells in maps) or 1
        return cls(name, -limit, limit)


def draw_moves(figure: AnyFigure, problem: Problem, moves: Mapping[object, pd.DataFrame]) -> None:
    """Draw maps of what policies do, with a column for each policy. All maps of moves share a colour scale.

    The first row has the mean move by stored energy. Then comes a row with the mean move by each further state, and
    a row with the mean of each choice by stored energy.
    `moves` holds, by the name of a policy, its table from `survey.moves_by_level`.
    """
    labels = problem.labels
    states = problem.further_state_sizes
    choices = survey.choice_names(problem)
    tables = list(moves.values())
    all_axes = add_axes(figure, 1 + len(states) + len(choices), len(tables), sharey="row")
    rows_of_axes = (all_axes[first : first + len(tables)] for first in range(0, len(all_axes), len(tables)))
    move_label = f"Mean move ({labels.rate})\n← discharge    charge →"

    def draw_row(
        maps: list[pd.DataFrame], colours: _Colours, y_label: str, colour_label: str
    ) -> Sequence[Axes]:
        """Fill the next row, and return its axes."""
        panels = next(rows_of_axes)
        for axes, cells in zip(panels, maps, strict=True):
            mesh = _draw_cells(axes, cells, colours, labels.price)
            if len(maps) > 3:  # The panels are too narrow for labels on one line.
                axes.tick_params(axis="x", labelrotation=90)
                axes.set(xlabel=labels.price.replace(" (", "\n("))
        panels[0].set(ylabel=y_label)
        figure.colorbar(mesh, ax=panels, label=colour_label)
        return panels

    by_level = [survey.cells_of(problem, rows, survey.MOST_LEVELS, "power_mw", "mean") for rows in tables]
    by_state = {
        state: [survey.cells_by_state(problem, rows, state, "power_mw", "mean") for rows in tables]
        for state in states
    }
    move_colours = _Colours.around_zero("RdBu", list(chain(by_level, *by_state.values())))
    draw_row(by_level, move_colours, labels.stored, move_label)
    for state, maps in by_state.items():
        panels = draw_row(maps, move_colours, literal(state), move_label)
        for axes in panels:
            mark_whole_numbers(axes.yaxis)
            axes.set_facecolor(_NEVER_REACHED)
    for choice in choices:
        column = survey.choice_column(choice)
        maps = [survey.cells_of(problem, rows, survey.MOST_LEVELS, column, "mean") for rows in tables]
        taken = pd.concat([rows[column] for rows in tables])
        lowest, highest = taken.min(), taken.max()
        colours = _Colours("viridis", lowest, highest if highest > lowest else lowest + 1)
        draw_row(maps, colours, labels.stored, f"Mean {literal(choice)}")

    for axes, name in zip(all_axes, moves, strict=False):
        axes.set_title(literal(name), fontsize=10)
    figure.suptitle(f"Moves on {literal(problem.name)}")


def draw_regret(figure: AnyFigure, problem: Problem, name: object, rows: pd.DataFrame) -> None:
    """Draw the regret of the policy called `name`: as a map, and as bars by hour or else by price.

    Each further state adds a row, which splits the same regret by that state's values.
    Regret is the money that a policy loses against the best one. `rows` is the table from `survey.regret_by_step`.
    """
    rows = rows.assign(regret=rows["regret"].round(12))  # Or rounding errors would fill the colour scale.
    cells = survey.cells_of(problem, rows, _REGRET_LEVELS, "regret", "sum")
    left, right, *further_axes = add_axes(figure, 1 + len(problem.further_state_sizes), 2)
    _draw_regret_map(figure, left, cells, problem.labels.price)
    left.set(ylabel=problem.labels.stored)
    left.set_title("Regret (money) by state", fontsize=10)
    if rows["hour"].any():
        _draw_regret_by_hour(right, rows, problem)
    else:
        _draw_regret_by_price(right, cells, problem.labels)
    for number, state in enumerate(problem.further_state_sizes):
        cells = survey.cells_by_state(problem, rows, state, "regret", "sum")
        map_axes, bar_axes = further_axes[2 * number : 2 * number + 2]
        _draw_regret_map(figure, map_axes, cells, problem.labels.price)
        map_axes.set(ylabel=literal(state))
        mark_whole_numbers(map_axes.yaxis)
        _draw_regret_by_further_state(bar_axes, cells, state)

    loss = round(rows["regret"].sum(), 2) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    best = "hindsight" if problem.scenarios else "the optimum"
    figure.suptitle(f"Where {literal(name)} falls {loss:,.2f} short of {best}")


def _draw_regret_map(figure: AnyFigure, axes: Axes, cells: pd.DataFrame, price_label: str) -> None:
    """Draw the map of regret and its colour scale. The scale goes below 0 only if a cell does."""
    mesh = _draw_cells(axes, cells, _Colours.around_zero("PuOr_r", [cells]), price_label)
    scale = figure.colorbar(mesh, ax=axes)
    if not (cells < 0).any().any():
        scale.ax.set_ylim(bottom=0)


def _draw_regret_by_further_state(axes: Axes, cells: pd.DataFrame, name: str) -> None:
    """Draw the sum of the regret at each value of the further state `name` as bars."""
    widths = np.diff(_row_edges(cells))
    axes.bar(cells.index, cells.sum(axis=1), 0.85 * widths, color=COLOURS[1])
    mark_whole_numbers(axes.xaxis)
    axes.set(xlabel=literal(name))
    axes.set_title(f"Regret (money) by {literal(name)}", fontsize=10)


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


def _row_edges(cells: pd.DataFrame) -> Floats:
    """Where the rows of `cells` begin and end. A row reaches halfway to its neighbours."""
    middles = cells.index.to_numpy()
    if len(middles) == 1:
        return middles + np.array([-0.5, 0.5])
    # The first and the last row get a neighbour by reflection.
    padded = np.concatenate([[2 * middles[0] - middles[1]], middles, [2 * middles[-1] - middles[-2]]])
    return (padded[1:] + padded[:-1]) / 2


def _draw_cells(axes: Axes, cells: pd.DataFrame, colours: _Colours, price_label: str) -> QuadMesh:
    """Draw `cells` as coloured rectangles. One without a value stays blank."""
    _mark_prices(axes, cells.columns, price_label)
    axes.grid(False)
    price_edges = np.arange(len(cells.columns) + 1) - 0.5
    return axes.pcolormesh(
        price_edges,
        _row_edges(cells),
        cells,
        cmap=colours.name,
        vmin=colours.lowest,
        vmax=colours.highest,
        rasterized=True,
    )


def _mark_prices(axes: Axes, prices: pd.Index, label: str) -> None:
    """Label the horizontal axis, on which bin `i` stands at position `i`, with up to six of the bins' prices."""
    ticks = np.unique(np.linspace(0, len(prices) - 1, 6).round().astype(int))
    texts = [format(price, ",.0f" if abs(price) >= 10 else ".2g") for price in prices[ticks]]
    axes.set_xticks(ticks, texts)
    axes.set(xlabel=label)
