"""Time and memory at ten times the size, against what the work needs."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import energy_gym
from benchmarks.envs import vector
from benchmarks.timing import Row, medians
from benchmarks.waits import backtester


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def solver(name: str, **changes: Any) -> Callable[[], Any]:
    return partial(energy_gym.solve, name, cache=False, **changes)


def growing() -> Iterator[Row]:
    storage, bidding = "WindStorage-P02", "HourAheadBidding-E1"
    # A sweep costs states × (price cells + wind cells + moves), and finer levels bring more moves.
    cases = {
        "levels, P02": (
            solver(storage),
            solver(storage, levels=321),
            321 / 33 * (30 + 201) / (30 + 21),
            321 / 33,
        ),
        "price cells, P02": (
            solver(storage),
            solver(storage, price_cells=200),
            10 * (210 + 21) / (30 + 21),
            10,
        ),
        "horizon, E1": (solver(bidding), solver(bidding, hours=240), 10, 10),
        "envs, P02": (*(vector(f"EnergyGym/{storage}-v0", 50, count) for count in (1024, 10_240)), 10, 10),
        "days, a backtest": (backtester(200), backtester(2000), 10, 10),
        "batteries, 1,024 fleets": (
            *(vector("EnergyGym/StorageFleet-v0", 50, batteries=n) for n in (8, 80)),
            10,
            10,
        ),
    }
    for label, (small, large, time_needed, memory_needed) in cases.items():
        before, after = medians([small, large], 5)
        ours = f"{after / before:.0f}× time, {peak_bytes(large) / peak_bytes(small):.0f}× memory"
        needed = f"{time_needed:.0f}× time, {memory_needed:.0f}× memory"
        yield (
            f"Ten times the {label}",
            "what the work needs",
            ours,
            needed,
            f"{after / before / time_needed:.1f}× the time",
        )
