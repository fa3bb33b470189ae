"""One settlement of a standing bid. Stylised and recorded prices, and their solvers, all use these rules.

A bid is a buy price and a sell price. The battery buys one unit when the market's price is below the first, and sells
one when it is above the second. The level counts those units, and each sale uses up one unit of the battery's life.
"""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.base import to_unit
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule

INFO_KEYS = (
    "price",
    "stored_mwh",
    "bought_mwh",
    "sold_mwh",
    "spilled_mwh",
    "undelivered_mwh",
    "penalty",
    "life",
    "last_price",
)

BUY_PRICE, SELL_PRICE, BUY_FEATURE, SELL_FEATURE = range(4)
"""The columns of `SettlementTerms.bids`. The table of `bid_places` has the first two."""

LEVEL_COLUMN, LIFE_COLUMN, BUY_COLUMN, SELL_COLUMN, TIME_COLUMN = range(5)
"""The columns with which every bidder's observation starts."""


class Ledger(NamedTuple):
    """What some settlements add up to. Energy is counted in units."""

    money: float
    bought: int
    sold: int
    spilled: int
    """Bought while the battery was full."""
    undelivered: int
    """Sold while the battery was empty."""
    penalty: float


BLANK_LEDGER = Ledger(0.0, 0, 0, 0, 0, 0.0)


class SettlementTerms(NamedTuple):
    """What is needed to settle a bid: the battery's size and life, the money of each trade, and all possible bids."""

    top: int
    """The level of a full battery."""
    full_life: int
    grid_size: int
    """The number of prices that a bid can name."""
    unit_mwh: float
    weights: Floats
    """By trade and remaining life: the money for each unit of price. The trades are idle, buy, sell and undelivered."""
    bids: Floats
    """By bid: the buy and the sell price, and then the two as the observation shows them."""


def money_weights(worth: Floats, penalty: float, unit_mwh: float) -> Floats:
    """The money for each unit of price, by trade and remaining life.

    `worth` is the share of the price that a sale gets, by remaining life. It is β in Jiang & Powell (2015).
    """
    idle = np.zeros_like(worth)
    buy = -np.ones_like(worth)
    undelivered = -penalty * worth
    return unit_mwh * np.stack([idle, buy, worth, undelivered])


def bid_places(grid_size: int) -> Integers:
    """By bid: the places of its buy price and its sell price on the grid of prices."""
    return np.stack(np.triu_indices(grid_size), axis=1)


@rule
def clears(price: Any, buy: Any, sell: Any) -> tuple[Any, Any]:
    """Whether the bid buys, and whether it sells."""
    return price < buy, price > sell


@rule
def trade(terms: SettlementTerms, buying: Any, selling: Any, level: Any, life: Any) -> tuple[Any, Any, Any]:
    """The money for each unit of price, and the level and life afterwards. Takes numbers or arrays.

    A sale is judged by the level before it. Judged after it, selling the last unit would be fined.
    """
    undelivered = selling & (level == 0)
    row = buying + 2 * selling + undelivered
    weight = terms.weights[np.uint64(row), np.uint64(life)]
    next_level = lesser(greater(level + buying - selling, 0), terms.top)
    next_life = greater(life - selling, 0)
    return weight, next_level, next_life


@rule
def settle(terms: SettlementTerms, state: Any, price: float, ledger: Ledger) -> Ledger:
    """Move the battery at `price` under its standing bid. Returns `ledger` with the result added."""
    return settle_all(terms, state, (price,), ledger)


@rule
def settle_all(terms: SettlementTerms, state: Any, prices: Floats | tuple[float], ledger: Ledger) -> Ledger:
    """Move the battery at each of `prices` in turn, under its standing bid. Returns `ledger` with the results added."""
    money, bought, sold, spilled, undelivered, penalty = ledger
    level = np.int64(state.level)
    life = np.int64(state.life)
    buy_price = terms.bids[state.bid, BUY_PRICE]
    sell_price = terms.bids[state.bid, SELL_PRICE]
    for price in prices:
        buying, selling = clears(price, buy_price, sell_price)
        weight, next_level, life = trade(terms, buying, selling, level, life)
        stuck = next_level == level
        money += weight * price
        bought += buying
        sold += next_level < level
        spilled += buying & stuck
        undelivered += selling & stuck
        penalty -= (selling & stuck) * weight * price
        level = next_level
    state.level = level
    state.life = life
    return Ledger(money, bought, sold, spilled, undelivered, penalty)


@rule
def play_hour(
    terms: SettlementTerms, prices: Floats, bid: int, level: int, life: int
) -> tuple[float, int, int]:
    """The money of an hour's prices under a bid, and the level and life after it."""
    money = 0.0
    for price in prices:
        buying, selling = clears(price, terms.bids[bid, BUY_PRICE], terms.bids[bid, SELL_PRICE])
        weight, level, life = trade(terms, buying, selling, level, life)
        money += weight * price
    return money, level, life


@kernel(allocates=True)
def first_alike(terms: SettlementTerms, prices: Floats, first: int) -> Integers:
    """For each bid, the one that clears on the same prices and comes soonest, counting round from `first`."""
    alike = np.empty(len(terms.bids), np.int64)
    # Two bids clear on the same prices if they buy as often and sell as often.
    by_counts = np.full((len(prices) + 1, len(prices) + 1), -1)
    for turn in range(len(alike)):
        bid = (first + turn) % len(alike)
        buys = 0
        sales = 0
        for price in prices:
            buying, selling = clears(price, terms.bids[bid, BUY_PRICE], terms.bids[bid, SELL_PRICE])
            buys += buying
            sales += selling
        if by_counts[buys, sales] < 0:
            by_counts[buys, sales] = bid
        alike[bid] = by_counts[buys, sales]
    return alike


@rule
def without_money(ledger: Ledger) -> Ledger:
    """The opening hour moves the battery, but no decision can change it, so its money does not count."""
    _, bought, sold, spilled, undelivered, _ = ledger
    return Ledger(0.0, bought, sold, spilled, undelivered, 0.0)


@rule
def statement(
    terms: SettlementTerms, state: Any, ledger: Ledger, price: float, last_price: float
) -> tuple[float, ...]:
    """The `info` of a step, in the order of `INFO_KEYS`."""
    unit = terms.unit_mwh
    _, bought, sold, spilled, undelivered, penalty = ledger
    stored = state.level * unit
    life = np.float64(state.life)
    return (
        price,
        stored,
        bought * unit,
        sold * unit,
        spilled * unit,
        undelivered * unit,
        penalty,
        life,
        last_price,
    )


@rule
def bid_number(buy: Any, sell: Any, grid_size: int) -> Any:
    """The number of the bid whose prices have the places `buy` and `sell` on the grid. Takes numbers or arrays.

    Bids are counted in order of their buy price, and then of their sell price, which is never the lower of the two.
    """
    return buy * grid_size - buy * (buy - 1) // 2 + sell - buy


@rule
def open_empty(terms: SettlementTerms, state: Any) -> None:
    """Start with a new and empty battery, under the widest bid."""
    state.level = 0
    state.life = terms.full_life
    state.bid = bid_number(0, terms.grid_size - 1, terms.grid_size)


@rule
def observe_battery(terms: SettlementTerms, state: Any, hours: int, out: Observations) -> None:
    """Write the columns that every bidder's observation has."""
    out[LEVEL_COLUMN] = to_unit(state.level, terms.top)
    out[LIFE_COLUMN] = to_unit(state.life, terms.full_life) if terms.full_life else 1.0
    out[BUY_COLUMN] = terms.bids[state.bid, BUY_FEATURE]
    out[SELL_COLUMN] = terms.bids[state.bid, SELL_FEATURE]
    out[TIME_COLUMN] = to_unit(state.step, hours)


@rule
def bid_from_box(model: Any, first: float, last: float) -> float:
    """The bid nearest to a Box action. The lower of its two numbers is the buy price."""
    size = model.terms.grid_size
    buy = int(np.rint((min(first, last) + 1) * (size - 1) / 2))
    sell = int(np.rint((max(first, last) + 1) * (size - 1) / 2))
    return float(bid_number(buy, sell, size))


@rule
def any_bid(_model: Any, _state: Any, _control: float) -> bool:
    """Every bid can be placed in every state."""
    return True
