"""Price, stored energy and any further states and choices: the panels of every picture of an episode."""

from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from energy_gym.pictures.figures import COLOURS, AnyFigure, add_axes, literal, mark_whole_numbers
from energy_gym.problems.base import Labels
from energy_gym.support.arrays import Floats

_FURTHER_HEIGHT = 0.7
"""Of the panel of a further state or a choice, as a share of the price's."""


def _looks() -> Iterator[dict[str, Any]]:
    """The colour and the dashes of the first policy's lines, of the second's, and so on."""
    for dashes, colour in cycle(product(("-", "--"), COLOURS)):
        yield {"color": colour, "linestyle": dashes}


class Panels:
    """Axes that share their time axis: `price` at the top, then `stored`, and then `further`.

    `further` has a panel for each of `further_names`, which are the names of further states or of choices.
    """

    def __init__(self, figure: AnyFigure, labels: Labels, further_names: Sequence[str] = ()) -> None:
        self.figure = figure
        heights = [1.0, 1.0] + [_FURTHER_HEIGHT] * len(further_names)
        all_axes = add_axes(figure, len(heights), sharex=True, height_ratios=heights)
        self.price, self.stored = all_axes[:2]
        self.further = dict(zip(further_names, all_axes[2:], strict=True))
        self.price.set(ylabel=labels.price)
        self.stored.set(ylabel=labels.stored)
        for name, axes in self.further.items():
            axes.set(ylabel=literal(name))
            mark_whole_numbers(axes.yaxis)
        all_axes[-1].set(xlabel=f"{labels.time.capitalize()}s from the start")

    def draw(
        self, hours: Floats, prices: Floats, *stored: Floats | Sequence[float], **style: Any
    ) -> list[Line2D]:
        """Replace what was drawn, and return a line for each series in `stored`.

        `hours` holds the n + 1 boundaries of n steps. Each of the n `prices` holds from one boundary to the next.
        Each series in `stored` gives the stored energy at the boundaries, and may end early.
        `style` goes to matplotlib's `plot` for these series.
        """
        for line in [*self.price.lines, *self.stored.lines]:
            line.remove()

        # The last price is repeated, so that it reaches the last boundary.
        closing_price = prices[-1:] if len(prices) else np.nan
        self.price.step(hours, np.append(prices, closing_price), where="post", color="0.25", linewidth=1.2)

        lines = []
        for series, look in zip(stored, _looks(), strict=False):
            lines += self.stored.plot(hours[: len(series)], series, **look, **style)
        return lines

    def draw_further(self, name: str, hours: Floats, *values: Floats, **style: Any) -> None:
        """Replace what was drawn on the panel of the further state or the choice `name`.

        Each series in `values` has a number for each boundary in `hours`, and may end early. A number holds until
        the next boundary. `style` goes to matplotlib's `step`.
        """
        axes = self.further[name]
        for line in list(axes.lines):
            line.remove()
        for series, look in zip(values, _looks(), strict=False):
            axes.step(hours[: len(series)], series, where="post", **look, **style)
        if any((series % 1).any() for series in values):  # A choice may offer fractions.
            axes.locator_params(axis="y", integer=False)
