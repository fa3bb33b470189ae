"""From the worth of stored energy, or from a path of prices, to a move on `MarketArbitrage` or `MarketSite`.

A step's money is straight between a few changes of the level. Along each such *piece* a stored MWh has one price, and
the battery goes along it towards the level at which a MWh is worth that price: the piece's *target*.
"""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.markets.meter import MOST_CORNERS, Meter, money_corners
from energy_gym.problems.markets.trading import limit_action
from energy_gym.problems.merchant import Terms, control_for, trade
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import kernel, rule

SEGMENTS = 16
"""Parts of the battery, each with a worth of its own."""
_HALVINGS = 12


class Paths(NamedTuple):
    """By row and entry. Generation and load are in MW, and may have one entry for all."""

    prices: Floats
    generation: Floats
    load: Floats
    hours: float
    """Of an entry."""


@rule
def pieces_of(terms: Terms, meter: Meter, price: float, generation: float, load: float, out: Floats) -> int:
    """Writes the changes at the pieces' ends, and each piece's price. Returns how many there are.

    Where a negative price would pay for charging and discharging at once, discharging is priced like charging.
    """
    if generation == load == 0 == meter.import_fee and meter.most_export == np.inf:  # The same, sooner.
        cost, gain = -trade(terms, 1.0, price)[0], trade(terms, -1.0, price)[0]
        out[0, 0], out[0, 1], out[0, 2], out[1, 0], out[1, 1] = (
            -terms.most_out,
            0.0,
            terms.most_in,
            min(gain, cost),
            cost,
        )
        return 2
    count = money_corners(terms, meter, price, generation, load, out) - 1
    for piece in range(count):
        out[1, piece] = (out[1, piece] - out[1, piece + 1]) / (out[0, piece + 1] - out[0, piece])
    for piece in range(count - 2, -1, -1):
        out[1, piece] = min(out[1, piece], out[1, piece + 1])
    return count


@rule
def along(pieces: Floats, piece: int, wanted: float) -> float:
    """How much of a `wanted` change lies on this piece."""
    low, high = pieces[0, piece], pieces[0, piece + 1]
    return min(max(wanted, low), high) - (low if low >= 0 else high)


@rule
def _towards(terms: Terms, target: float, level: float) -> float:
    """An observed level is rounded, so the way to an end is overshot. The env cuts the move."""
    return target - level + 1e-6 * terms.capacity_mwh * ((target >= terms.capacity_mwh) - (target <= 0))


@rule
def level_where(terms: Terms, worths: Floats, price: float) -> float:
    """Up to which level a MWh is worth more than `price`."""
    above = 0
    while above < SEGMENTS and worths[above] > price:
        above += 1
    if above == 0 or above == SEGMENTS:
        return terms.capacity_mwh * above / SEGMENTS
    between = (worths[above - 1] - price) / (worths[above - 1] - worths[above])
    return terms.capacity_mwh * (above - 0.5 + between) / SEGMENTS


@rule
def _planned_level(terms: Terms, path: Floats, counts: Any, price: float) -> float:
    """The same, for a known `path` of pieces after which energy is worth nothing."""
    level = terms.capacity_mwh * (price < 0)
    for entry in range(len(counts) - 1, -1, -1):
        for piece in range(counts[entry]):
            length = path[entry, 0, piece + 1] - path[entry, 0, piece]
            if path[entry, 0, piece] >= 0:
                level -= length * (path[entry, 1, piece] < price)
            else:
                level += length * (path[entry, 1, piece] > price)
        level = min(max(level, 0.0), terms.capacity_mwh)
    return level


@rule
def _fill_path(
    terms: Terms, meter: Meter, hours: float, paths: Paths, row: int, path: Floats, counts: Any
) -> None:
    """`terms` and `meter` are for a step of `hours`."""
    steps = paths.hours / hours
    longer = Terms(
        terms.capacity_mwh, steps * terms.most_in, steps * terms.most_out, terms.efficiency, terms.wear_cost
    )
    wider = Meter(meter.import_fee, steps * meter.most_export)
    for entry in range(len(counts)):
        flow = min(entry, paths.load.shape[1] - 1)
        generation, load = paths.generation[row, flow] * paths.hours, paths.load[row, flow] * paths.hours
        counts[entry] = pieces_of(longer, wider, paths.prices[row, entry], generation, load, path[entry])


@kernel(allocates=True)
def powers_for_worths(terms: Terms, meter: Meter, now: Paths, levels: Floats, worths: Floats) -> Floats:
    powers, path, counts = np.empty(len(levels)), np.empty((1, 2, MOST_CORNERS)), np.empty(1, np.int64)
    for i, level in enumerate(levels):
        _fill_path(terms, meter, now.hours, now, i, path, counts)
        change = 0.0
        for piece in range(counts[0]):
            change += along(
                path[0], piece, _towards(terms, level_where(terms, worths[i], path[0, 1, piece]), level)
            )
        powers[i] = control_for(terms, change)
    return powers


@kernel(allocates=True)
def powers_for_paths(
    terms: Terms, meter: Meter, now: Paths, levels: Floats, later: Paths, entries: Any
) -> Floats:
    """The first move of the best schedule for `now`, and then for each row's first `entries` of `later`."""
    powers, first, pieces = np.empty(len(levels)), np.empty((1, 2, MOST_CORNERS)), np.empty(1, np.int64)
    path, counts = (
        np.empty((later.prices.shape[1], 2, MOST_CORNERS)),
        np.empty(later.prices.shape[1], np.int64),
    )
    for i, level in enumerate(levels):
        _fill_path(terms, meter, now.hours, now, i, first, pieces)
        _fill_path(terms, meter, now.hours, later, i, path, counts[: entries[i]])
        change = 0.0
        for piece in range(pieces[0]):
            target = _planned_level(terms, path, counts[: entries[i]], first[0, 1, piece])
            change += along(first[0], piece, _towards(terms, target, level))
        powers[i] = control_for(terms, change)
    return powers


@kernel(allocates=True)
def worths_on_paths(terms: Terms, meter: Meter, hours: float, later: Paths, shares: Floats) -> Floats:
    """By row: a MWh's worth at each of these `shares` of the capacity."""
    worths = np.empty((len(later.prices), len(shares)))
    path, counts = (
        np.empty((later.prices.shape[1], 2, MOST_CORNERS)),
        np.empty(later.prices.shape[1], np.int64),
    )
    for i in range(len(worths)):
        _fill_path(terms, meter, hours, later, i, path, counts)
        cheapest = dearest = 0.0
        for entry, count in enumerate(counts):
            cheapest, dearest = min(cheapest, path[entry, 1, 0]), max(dearest, path[entry, 1, count - 1])
        for column, share in enumerate(shares):
            low, high = cheapest, dearest
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                enough = _planned_level(terms, path, counts, middle) > share * terms.capacity_mwh
                low, high = (middle, high) if enough else (low, middle)
            worths[i, column] = (low + high) / 2
    return worths


def limits_for_worths(
    terms: Terms, levels: Floats, worths: Floats, expected: Any = 0.0, lasting: float = 0.0
) -> Floats:
    """The bids at which a whole step's charge, and a whole step's discharge, just pay.

    The share `lasting` of a price's distance from the `expected` one is taken to move the worth too.
    """
    rows, limits = np.arange(len(levels)), []
    for reach in (terms.most_in, -terms.most_out):
        middle = (levels + np.clip(levels + reach, 0, terms.capacity_mwh)) / 2
        place = np.clip(middle / terms.capacity_mwh * SEGMENTS - 0.5, 0, SEGMENTS - 1)
        lower = np.minimum(place.astype(np.int64), SEGMENTS - 2)
        limits.append(worths[rows, lower] + (place - lower) * (worths[rows, lower + 1] - worths[rows, lower]))
    buy, sell = limits[0] * terms.efficiency, limits[1] / terms.efficiency + terms.wear_cost
    prices = np.stack([buy, np.maximum(buy, sell)], axis=1)
    return limit_action(expected + (prices - expected) / (1 - lasting))
