"""The named problems: each is a problem class and the parameters in which it leaves the defaults."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple


class Instance(NamedTuple):
    """`problem` names a class under `energy_gym.problems`, so that listing ids imports no numba."""

    problem: str
    parameters: dict[str, Any]
    reference: str
    endless: bool = False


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


def _bidding() -> Iterator[tuple[str, Instance]]:
    """Tables 1 and 4 of Jiang & Powell (2015)."""
    spiky = {"season_hours": 12, "noise_low": -10, "noise_high": 40}
    cosine = {**spiky, "trend": "cos", "spike_entry": 0.9, "spike_exit": 0.5}
    milder = {"spike_entry": 0.8, "spike_exit": 0.7}
    rows: dict[str, tuple[int, int, int, dict[str, Any]]] = {
        "A1": (24, 6, 8, {"aging": "constant"}),
        "B1": (24, 6, 8, {}),
        "C1": (36, 6, 8, {"aging": "constant"}),
        "D1": (24, 12, 12, {"noise": "uniform"}),
        "E1": (24, 12, 12, {}),
        "F1": (36, 18, 18, {}),
        "A2": (24, 4, 6, cosine),
        "B2": (24, 4, 8, {**cosine, **milder, "trend": "sin"}),
        "C2": (12, 8, 6, cosine),
        "D2": (12, 6, 8, {**cosine, **milder}),
        "E2": (12, 8, 10, {**cosine, "trend": "sin"}),
        "F2": (12, 10, 8, {**cosine, **milder}),
    }
    for label, (hours, capacity, life, rest) in rows.items():
        parameters = {"hours": hours, "capacity_mwh": capacity, "cycle_life": life, **rest}
        yield f"HourAheadBidding-{label}", Instance("bidding.stylised:StylisedBidding", parameters, "exact")


INSTANCES: dict[str, Instance] = {
    **dict(_discrete_storage()),
    **dict(_bidding()),
    "MarketBidding": Instance("bidding.market:MarketBidding", {}, "hindsight"),
}
