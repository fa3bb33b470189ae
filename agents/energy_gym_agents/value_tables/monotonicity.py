"""What both forms of Monotone-ADP-Bidding (Jiang & Powell 2015) share: the projection, and exploring bids.

The value of a bidder's state rises with the level, the remaining life, and both prices of a bid. The projections
restore that order after one entry of a table has changed. `places`, of shape (bids, 2), holds where each bid's buy
and sell price stand on the grid of prices.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.bidding.settlement import BUY_PRICE, SELL_PRICE, bid_number
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Integers
from energy_gym.support.compiled import rare_rule, rule
from energy_gym.support.randomness import below

Table = NDArray[np.float32]
"""Lookup tables are large, so they are kept in single precision."""


@rare_rule
def project(
    table: Table, lives: int, size: int, battery: int, buy: int, sell: int, value: np.float32
) -> None:
    """Set one entry of a monotone table to `value`, and move the others no more than the order demands.

    `table` has shape (batteries, bids), where battery = level · `lives` + life. The entry's bid has the places `buy`
    and `sell` on a grid of `size` prices. If the entry rises, all entries above it rise to at least `value`. If it
    falls, all below it fall. The table was monotone, so each loop can stop at an entry that already complies.
    """
    own_bid = bid_number(buy, sell, size)
    rising = value > table[battery, own_bid]
    direction = 1 if rising else -1
    own_life = battery % lives
    end_of_levels = len(table) // lives if rising else -1
    end_of_lives = lives if rising else -1
    end_of_grid = size if rising else -1

    for level in range(battery // lives, end_of_levels, direction):
        if direction * (table[level * lives + own_life, own_bid] - value) >= 0:
            break
        for life in range(own_life, end_of_lives, direction):
            row = table[level * lives + life]
            if direction * (row[own_bid] - value) >= 0:
                break
            for other_buy in range(buy, end_of_grid, direction):
                # A sell price is never below its buy price. Bids with one buy price are numbered in a row.
                first = bid_number(other_buy, greater(sell, other_buy), size)
                if direction * (row[first] - value) >= 0:
                    break
                last = bid_number(other_buy, size - 1 if rising else other_buy, size)
                for bid in range(first, last + direction, direction):
                    if direction * (row[bid] - value) >= 0:
                        break
                    row[bid] = value


@rare_rule
def project_over_two_bids(
    table: Table, places: Integers, lives: int, standing: int, battery: int, bid: int, value: np.float32
) -> None:
    """Set `table[standing, battery, bid]` to `value`, and keep the table monotone in the battery and both bids."""
    size = places[-1, SELL_PRICE] + 1
    rising = value > table[standing, battery, bid]
    direction = 1 if rising else -1
    for buy in range(places[standing, BUY_PRICE], size if rising else -1, direction):
        first = bid_number(buy, greater(places[standing, SELL_PRICE], buy), size)
        if direction * (table[first, battery, bid] - value) >= 0:
            break
        last = bid_number(buy, size - 1 if rising else buy, size)
        for other in range(first, last + direction, direction):
            if direction * (table[other, battery, bid] - value) >= 0:
                break
            project(
                table[other], lives, size, battery, places[bid, BUY_PRICE], places[bid, SELL_PRICE], value
            )


@rule
def nearby_bid(places: Integers, state: Any, bid: int, reach: int) -> int:
    """A random bid whose prices lie within `reach` places of those of `bid`. It draws from the stream of `state`.

    Prices stop at the ends of the grid, so bids that never buy or never sell are tried often.
    """
    highest = places[-1, SELL_PRICE]
    first = places[bid, BUY_PRICE] + below(state, 2 * reach + 1) - reach
    second = places[bid, SELL_PRICE] + below(state, 2 * reach + 1) - reach
    first = lesser(greater(first, 0), highest)
    second = lesser(greater(second, 0), highest)
    return bid_number(lesser(first, second), greater(first, second), highest + 1)
