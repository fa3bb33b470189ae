"""Price above stored energy: the panels of every picture of an episode."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from energy_gym.pictures.figures import COLOURS, AnyFigure, add_axes
from energy_gym.problems.base import Labels
from energy_gym.support.arrays import Floats


class Panels:
    """Two axes that share their time axis: `price` above and `stored` below."""

    def __init__(self, figure: AnyFigure, labels: Labels) -> None:
        self.figure = figure
        self.price, self.stored = add_axes(figure, 2, sharex=True)
        self.price.set(ylabel=labels.price)
        self.stored.set(ylabel=labels.stored, xlabel=f"{labels.time.capitalize()}s from the start")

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

        looks = cycle(product(("-", "--"), COLOURS))
        lines = []
        for series in stored:
            dashes, colour = next(looks)
            lines += self.stored.plot(hours[: len(series)], series, color=colour, linestyle=dashes, **style)
        return lines
