"""A battery that bids an hour ahead into a real-time market."""

from collections.abc import Iterator
from typing import Any

from energy_gym.problems import Instance

PLACE = 2


def instances() -> Iterator[tuple[str, Instance]]:
    """The instances of Tables 1 and 4 of Jiang & Powell (2015), by name."""
    spiky = {"season_hours": 12, "noise_low": -10, "noise_high": 40}
    cosine = {**spiky, "trend": "cos", "spike_entry": 0.9, "spike_exit": 0.5}
    milder = {"spike_entry": 0.8, "spike_exit": 0.7}
    # Hours, capacity, cycle life, and any other parameters.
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
