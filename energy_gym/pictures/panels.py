"""Price above stored energy: the panels of every picture of an episode."""

from typing import Any

import numpy as np

from energy_gym.pictures.figures import COLOURS, add_axes
from energy_gym.problems.base import Labels


class Panels:
    def __init__(self, figure: Any, labels: Labels) -> None:
        self.figure, (self.price, self.stored) = figure, add_axes(figure, 2, sharex=True)
        self.price.set(ylabel=labels.price)
        self.stored.set(ylabel=labels.stored, xlabel=f"{labels.time.capitalize()}s from the start")

    def draw(self, hours: Any, prices: Any, *stored: Any, **style: Any) -> list[Any]:
        """Replaces what was drawn. Prices hold between `hours`; stored energies stand at them. Returns their lines."""
        for line in [*self.price.lines, *self.stored.lines]:
            line.remove()
        self.price.step(
            hours,
            np.append(prices, prices[-1:] if len(prices) else np.nan),
            where="post",
            color="0.25",
            linewidth=1.2,
        )
        looks = [(colour, dashes) for dashes in ("-", "--") for colour in COLOURS] * len(stored)
        return [
            self.stored.plot(hours[: len(each)], each, color=colour, linestyle=dashes, **style)[0]
            for each, (colour, dashes) in zip(stored, looks, strict=False)
        ]
