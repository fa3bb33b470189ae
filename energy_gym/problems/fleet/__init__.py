"""Unlike batteries whose joint trade moves the price."""

from collections.abc import Iterator

from energy_gym.problems import Instance

PLACE = 7


def instances() -> Iterator[tuple[str, Instance]]:
    """Fleets of 2 to 32 batteries."""
    for count in (2, 4, 8, 16, 32):
        yield (
            f"StorageFleet-N{count:02}",
            Instance("fleet.problem:StorageFleet", {"batteries": count}, "bracket"),
        )
