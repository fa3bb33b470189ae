"""The look that all pictures share. They need no display and leave pyplot's state alone."""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from energy_gym.problems.base import Labels

AnyFigure = Figure | SubFigure
"""A whole figure, or the part of one that holds a single picture."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PRICE_LABEL = Labels().price
STORED_LABEL = Labels().stored
HOURS_LABEL = "Hours from the start"


def literal(text: object) -> str:
    """`text` with its dollar signs escaped, so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def mark_whole_numbers(axis: Axis) -> None:
    """Put the ticks of `axis` at whole numbers, even if that leaves just one."""
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def blank_figure(height: float) -> Figure:
    """A figure without axes that is as wide as a README, and `height` inches high."""
    return Figure(figsize=(8.5, height), dpi=110, layout="constrained")


def add_axes(figure: AnyFigure, rows: int = 1, columns: int = 1, **options: Any) -> Sequence[Axes]:
    """Add a grid of axes to `figure`, and return them row by row. `options` go to matplotlib's `subplots`."""
    all_axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return all_axes


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 4.5, **sharing: Any
) -> tuple[Figure, Sequence[Axes]]:
    """A figure and its grid of axes, row by row. `sharing` is matplotlib's `sharex` and `sharey`."""
    figure = blank_figure(height)
    return figure, add_axes(figure, rows, columns, **sharing)


def add_legend(
    figure: AnyFigure, marks: Sequence[Artist], labels: Iterable[object], columns: int = 4, **options: Any
) -> None:
    """Add a legend below the axes, with a label for each of `marks`. `options` go to matplotlib's `legend`."""
    # matplotlib leaves out a label that starts with an underscore. The leading space prevents that.
    texts = [f" {literal(label)}" for label in labels]
    figure.legend(marks, texts, loc="outside lower center", ncols=columns, frameon=False, **options)
