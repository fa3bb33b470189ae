"""A battery beside a wind farm and a load, trading at one price."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from energy_gym.problems import Instance

PLACE = 1


def _discrete_storage() -> Iterator[tuple[str, Instance]]:
    """Table 1 of Moazeni, Scott & Powell (2019)."""
    sites: list[dict[str, Any]] = [
        {"capacity_mwh": capacity, "wind_ratio": wind} for capacity, wind in product((2.5, 5.0), (0.1, 0.2))
    ]
    sites.append({"capacity_mwh": 1.0, "wind_ratio": 0.0, "load_mw": 0.0, "seasonal": True})
    for number, (site, efficiency, c_rate) in enumerate(product(sites, (0.81, 0.70), (0.1, 1.0)), 1):
        parameters = {**site, "round_trip_efficiency": efficiency, "c_rate": c_rate}
        if number == 16:
            parameters["wind_cells"] = 1
        family = "WindStorage" if site["wind_ratio"] else "BatteryArbitrage"
        instance = Instance("storage.discrete:DiscreteStorage", parameters, "exact", endless=True)
        yield f"{family}-P{number:02}", instance


def _continuous_storage() -> Iterator[tuple[str, Instance]]:
    """Table 2 of the same paper: wind ratio, MWh, round trip and C-rate."""
    rows = (
        *((0.1, 2.5, 0.81, 0.1), (0.1, 5.0, 0.81, 0.1), (0.0, 1.0, 0.81, 0.1), (0.1, 5.0, 0.81, 0.1)),
        *((0.1, 2.5, 0.81, 1.0), (0.1, 2.5, 0.70, 1.0), (0.0, 1.0, 0.81, 0.1), (0.1, 5.0, 0.81, 1.0)),
        *((0.1, 5.0, 0.70, 1.0), (0.2, 2.5, 0.81, 1.0)),
    )
    for number, row in enumerate(rows, 1):
        parameters = dict(
            zip(("wind_ratio", "capacity_mwh", "round_trip_efficiency", "c_rate"), row, strict=True)
        )
        parameters |= {"load_mw": 1.0 if row[0] else 0.0, "seasonal": number <= 3}
        instance = Instance("storage.continuous:ContinuousStorage", parameters, "bracket", endless=True)
        yield f"{'WindStorage' if row[0] else 'BatteryArbitrage'}-C{number:02}", instance


def instances() -> list[tuple[str, Instance]]:
    return [*_discrete_storage(), *_continuous_storage()]
