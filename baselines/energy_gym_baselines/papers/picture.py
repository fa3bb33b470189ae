"""An experiment's cells as a picture."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from energy_gym.pictures.figures import COLOURS, literal, new_figure
from energy_gym_baselines.papers.experiment import Experiment


def plot_cells(experiment: Experiment, cells: list[dict[str, Any]]) -> Figure:
    """Our figures as dots with their intervals, and the paper's as crosses."""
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
