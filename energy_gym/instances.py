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


def _single_node() -> Iterator[tuple[str, Instance]]:
    """The thirteen classes of Dokka & Frimpong (2019), at high and at low efficiency."""
    winds = (None, None, None, None, 0.5, 1.0, 1.5, 2.0, 0.5, 1.0, 1.5, 0.5, 1.0)
    prices = (0.5, 1.0, 2.5, 5.0, 5.0, 5.0, 5.0, 5.0, 1.0, 1.0, 1.0, 1.0, 1.0)
    for (label, loss), row in product((("High", 0.05), ("Low", 0.3)), range(13)):
        parameters = {"loss": loss, "wind_deviation": winds[row], "price_deviation": prices[row]}
        if row >= 11:
            parameters["jump_probability"] = 0.0
        yield f"SingleNode-S{row + 1:02}{label}", Instance("single_node:SingleNode", parameters, "exact")


def _hidden_runs() -> Iterator[tuple[str, Instance]]:
    """The twelve cases of Durante, Nascimento & Powell (2017): day, wind forecast, MWh and MW."""
    rows = (
        *(("mild", 1, 5, 1), ("cool", 1, 5, 1), ("hot", 1, 5, 1), ("mild", 1, 5, 5)),
        *(("cool", 2, 4, 4), ("cool", 2, 4, 1), ("hot", 1, 10 / 3, 5), ("hot", 1, 10 / 3, 1)),
        *(("mild", 2, 2, 0.5), ("mild", 2, 4, 1), ("hot", 2, 5, 1), ("hot", 2, 2.5, 1)),
    )
    for number, row in enumerate(rows, 1):
        parameters = dict(zip(("day", "wind_forecast", "capacity_mwh", "power_mw"), row, strict=True))
        if number == 9:
            parameters["unit_mwh"] = 1 / 24
        yield f"HSMMStorage-H{number:02}", Instance("hsmm.storage:HSMMStorage", parameters, "bracket")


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
    **dict(_continuous_storage()),
    **dict(_bidding()),
    **dict(_single_node()),
    **dict(_hidden_runs()),
    "MarketBidding": Instance("bidding.market:MarketBidding", {}, "hindsight"),
    "MarketArbitrage": Instance("arbitrage:MarketArbitrage", {}, "hindsight"),
}
