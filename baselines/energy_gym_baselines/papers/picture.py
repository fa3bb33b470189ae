"""An experiment's cells as a picture."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from energy_gym.pictures.figures import COLOURS, add_legend, literal, new_figure
from energy_gym_baselines.papers.experiment import Experiment


def _plot_curves(experiment: Experiment, cells: list[dict[str, Any]]) -> Figure:
    """Means as lines, and single runs as dots."""
    curves: dict[str, dict[str, list[Any]]] = {}
    for cell in cells:
        problem, _, size = cell["row"].partition(", N=")
        curves.setdefault(problem, {}).setdefault(cell["column"], []).append((int(size), cell))
    (figure, panels), marks = new_figure(1, len(curves), 3.8, sharey=True), {}
    colours = dict(zip(dict.fromkeys(cell["column"] for cell in cells), COLOURS, strict=False))
    for axes, (problem, own) in zip(panels, curves.items(), strict=True):
        for column, points in own.items():
            sizes, colour = [size for size, _ in points], colours[column]
            (marks[column],) = axes.plot(sizes, [cell["ours"] for _, cell in points], color=colour)
            runs = [[run[experiment.measure] for run in cell["runs"]] for _, cell in points]
            axes.plot(sizes, runs, ".", color=colour, alpha=0.5, ms=4)
        axes.set(xscale="log", xlabel="N", title=problem, xticks=sizes)
    panels[0].set(ylabel=experiment.measure.capitalize(), ylim=(max(panels[0].get_ylim()[0], -1), 1.05))
    figure.suptitle(literal(experiment.title))
    add_legend(figure, list(marks.values()), marks, columns=5, fontsize=9)
    return figure


def plot_cells(experiment: Experiment, cells: list[dict[str, Any]]) -> Figure:
    """Our figures as dots with their intervals, and the paper's as crosses."""
    if experiment.curves:
        return _plot_curves(experiment, cells)
    cells = [cell for cell in cells if cell["row"] != "total"]
    rows, columns = (list(dict.fromkeys(cell[key] for cell in cells)) for key in ("row", "column"))
    figure, (axes,) = new_figure()
    for number, column in enumerate(columns):
        own = [cell for cell in cells if cell["column"] == column]
        places = np.array([rows.index(cell["row"]) for cell in own]) + 0.6 * (
            (number + 0.5) / len(columns) - 0.5
        )
        colour, margins = (
            COLOURS[number % len(COLOURS)],
            [np.nan_to_num(cell["ci"][1] - cell["ours"]) for cell in own],
        )
        axes.errorbar(
            places,
            [cell["ours"] for cell in own],
            margins,
            fmt="o",
            ms=4,
            lw=1,
            color=colour,
            label=literal(column),
        )
        axes.plot(places, np.array([cell["paper"] for cell in own], float), "x", ms=5, color=colour)
    if any(cell["paper"] is not None for cell in cells):
        axes.plot([], [], "x", color="0.3", label="the paper")
    if experiment.measure == "seconds":
        axes.set_yscale("log")
    else:  # One wide interval must not flatten the rest.
        shown = [value for cell in cells for value in (cell["ours"], cell["paper"]) if value is not None]
        axes.set_ylim(min(shown) - 0.1 * np.ptp(shown) - 0.1, max(shown) + 0.1 * np.ptp(shown) + 0.1)
    axes.set_xticks(range(len(rows)), rows, rotation=90 if sum(map(len, rows)) > 70 else 0, fontsize=8)
    axes.set(title=literal(experiment.title), ylabel=experiment.measure.replace("_", " ").capitalize())
    figure.legend(
        loc="outside lower center",
        ncols=len(columns) + 1 if len(columns) < 6 else 4,
        frameon=False,
        fontsize=9,
    )
    return figure
