"""Storage under forecast errors that come in runs of hidden length, after Durante et al. (2017)."""

from collections.abc import Iterator

from energy_gym.problems import Instance

PLACE = 4
TERCILES = 3
"""A run is short, medium or long."""
CLASSES = 2 * TERCILES
"""The three terciles below the forecast, then the three above it."""


def instances() -> Iterator[tuple[str, Instance]]:
    """The twelve cases of Durante, Nascimento & Powell (2017): day, wind forecast, MWh and MW."""
    cases = (
        ("mild", 1, 5, 1),
        ("cool", 1, 5, 1),
        ("hot", 1, 5, 1),
        ("mild", 1, 5, 5),
        ("cool", 2, 4, 4),
        ("cool", 2, 4, 1),
        ("hot", 1, 10 / 3, 5),
        ("hot", 1, 10 / 3, 1),
        ("mild", 2, 2, 0.5),
        ("mild", 2, 4, 1),
        ("hot", 2, 5, 1),
        ("hot", 2, 2.5, 1),
    )
    for number, (day, wind_forecast, capacity, power) in enumerate(cases, 1):
        parameters = {"day": day, "wind_forecast": wind_forecast, "capacity_mwh": capacity, "power_mw": power}
        if number == 9:  # At this power a step would not move one whole level of the usual size.
            parameters["unit_mwh"] = 1 / 24
        yield f"HSMMStorage-H{number:02}", Instance("hsmm.storage:HSMMStorage", parameters, "bracket")
