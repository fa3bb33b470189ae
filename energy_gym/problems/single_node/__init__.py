"""Storage with different buying and selling prices."""

from collections.abc import Iterator
from itertools import product

from energy_gym.problems import Instance

PLACE = 3


def instances() -> Iterator[tuple[str, Instance]]:
    """The thirteen classes of Dokka & Frimpong (2019), at high and at low efficiency."""
    winds = (None, None, None, None, 0.5, 1.0, 1.5, 2.0, 0.5, 1.0, 1.5, 0.5, 1.0)
    prices = (0.5, 1.0, 2.5, 5.0, 5.0, 5.0, 5.0, 5.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    for (label, loss), row in product((("High", 0.05), ("Low", 0.3)), range(13)):
        parameters = {"loss": loss, "wind_deviation": winds[row], "price_deviation": prices[row]}
        if row >= 11:
            parameters["jump_probability"] = 0.0
        yield (
            f"SingleNode-S{row + 1:02}{label}",
            Instance("single_node.problem:SingleNode", parameters, "exact"),
        )
