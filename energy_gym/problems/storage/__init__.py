"""A battery beside a wind farm and a load, trading at one price."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from energy_gym.problems import Instance

PLACE = 1


def _discrete_storage() -> Iterator[tuple[str, Instance]]:
    """The instances P01-P20, from Table 1 of Moazeni, Scott & Powell (2019)."""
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
    """The instances C01-C10, from Table 2 of Moazeni, Scott & Powell (2019)."""
    cases = (
        (0.1, 2.5, 0.81, 0.1),
        (0.1, 5.0, 0.81, 0.1),
        (0.0, 1.0, 0.81, 0.1),
        (0.1, 5.0, 0.81, 0.1),
        (0.1, 2.5, 0.81, 1.0),
        (0.1, 2.5, 0.70, 1.0),
        (0.0, 1.0, 0.81, 0.1),
        (0.1, 5.0, 0.81, 1.0),
        (0.1, 5.0, 0.70, 1.0),
        (0.2, 2.5, 0.81, 1.0),
    )
    for number, (wind_ratio, capacity, efficiency, c_rate) in enumerate(cases, 1):
        parameters = {
            "wind_ratio": wind_ratio,
            "capacity_mwh": capacity,
            "round_trip_efficiency": efficiency,
            "c_rate": c_rate,
            "load_mw": 1.0 if wind_ratio else 0.0,
            "seasonal": number <= 3,
        }
        family = "WindStorage" if wind_ratio else "BatteryArbitrage"
        instance = Instance("storage.continuous:ContinuousStorage", parameters, "bracket", endless=True)
        yield f"{family}-C{number:02}", instance


def instances() -> list[tuple[str, Instance]]:
    """The named problems of this folder: the discrete ones, then the continuous ones."""
    return [*_discrete_storage(), *_continuous_storage()]
