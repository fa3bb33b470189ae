"""The look that all pictures share. They need no display and leave pyplot's state alone."""

from typing import Any

from matplotlib.figure import Figure

from energy_gym.problems.base import Labels

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PRICE_LABEL, STORED_LABEL, HOURS_LABEL = Labels().price, Labels().stored, "Hours from the start"


def literal(text: object) -> str:
    """Keeps matplotlib from reading a user's text as a formula."""
    return str(text).replace("$", r"\$")


def blank_figure(height: float) -> Figure:
    """As wide as a README."""
    return Figure(figsize=(8.5, height), dpi=110, layout="constrained")


def add_axes(figure: Any, rows: int = 1, columns: int = 1, **options: Any) -> Any:
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return axes


def new_figure(rows: int = 1, columns: int = 1, height: float = 4.5, **sharing: Any) -> tuple[Figure, Any]:
    figure = blank_figure(height)
    return figure, add_axes(figure, rows, columns, **sharing)


def add_legend(figure: Any, marks: list[Any], labels: Any, columns: int = 4, **options: Any) -> None:
    """Below the axes. The space keeps a label that starts with an underscore from being left out."""
    texts = [f" {literal(label)}" for label in labels]
    figure.legend(marks, texts, loc="outside lower center", ncols=columns, frameon=False, **options)
