"""Storage with different buying and selling prices."""

from collections.abc import Iterator

from energy_gym.problems import Instance

PLACE = 3


def instances() -> Iterator[tuple[str, Instance]]:
    """The thirteen classes of Dokka & Frimpong (2019), at high and at low efficiency."""
    # The deviation of the wind's step, the deviation of the price's step, and whether the price can jump.
    classes = (
        (None, 0.5, True),
        (None, 1.0, True),
        (None, 2.5, True),
        (None, 5.0, True),
        (0.5, 5.0, True),
        (1.0, 5.0, True),
        (1.5, 5.0, True),
        (2.0, 5.0, True),
        (0.5, 1.0, True),
        (1.0, 1.0, True),
        (1.5, 1.0, True),
        (0.5, 1.0, False),
        (1.0, 1.0, False),
    )
    for efficiency, loss in (("High", 0.05), ("Low", 0.3)):
        for number, (wind_deviation, price_deviation, has_jumps) in enumerate(classes, 1):
            parameters = {"loss": loss, "wind_deviation": wind_deviation, "price_deviation": price_deviation}
            if not has_jumps:
                parameters["jump_probability"] = 0.0
            instance = Instance("single_node.problem:SingleNode", parameters, "exact")
            yield f"SingleNode-S{number:02}{efficiency}", instance
