"""One settlement of a standing bid. Stylised and recorded prices, and their solvers, all use these rules."""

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

BLANK_LEDGER = (0.0, 0, 0, 0, 0, 0.0)
"""Money; units bought, sold, spilled and undelivered; penalty."""


class SettlementTerms(NamedTuple):
    top: int
    full_life: int
    grid_size: int
    unit_mwh: float
    weights: Floats  # from `money_weights`
    bids: Floats  # by bid: the buy and the sell price, then the two as features


def money_weights(worth: Floats, penalty: float, unit_mwh: float) -> Floats:
    """Money for each unit of price: of idling, buying, selling and failing to deliver, by β of the remaining life."""
    return unit_mwh * np.stack([0 * worth, -np.ones_like(worth), worth, -penalty * worth])


@rule
def clears(price: Any, buy: Any, sell: Any) -> tuple[Any, Any]:
    """Whether the bid buys, and whether it sells."""
    return price < buy, price > sell


@rule
def trade(terms: SettlementTerms, buying: Any, selling: Any, level: Any, life: Any) -> tuple[Any, Any, Any]:
    """The money for each unit of price, and the level and life afterwards. Takes numbers or arrays.

    A sale is judged by the level before it. Judged after it, selling the last unit would be fined.
    """
    weight = terms.weights[np.uint64(buying + 2 * selling + (selling & (level == 0))), np.uint64(life)]
    moved = lesser(greater(level + buying - selling, 0), terms.top)
    return weight, moved, greater(life - selling, 0)


@rule
def settle(terms: SettlementTerms, state: Any, price: float, ledger: Any) -> Any:
    """Move the battery at `price` under its standing bid, and add the result to `ledger`."""
    return settle_all(terms, state, (price,), ledger)


@rule
def settle_all(terms: SettlementTerms, state: Any, prices: Any, ledger: Any) -> Any:
    level, life, buy, sell = (
        np.int64(state.level),
        np.int64(state.life),
        terms.bids[state.bid, 0],
        terms.bids[state.bid, 1],
    )
    for price in prices:
        buying, selling = clears(price, buy, sell)
        weight, moved, life = trade(terms, buying, selling, level, life)
        ledger, level = _entered(ledger, buying, selling, level, moved, weight, price), moved
    state.level, state.life = level, life
    return ledger


@rule
def _entered(
    ledger: Any, buying: Any, selling: Any, level: Any, moved: Any, weight: float, price: float
) -> Any:
    stuck = moved == level
    money, bought, sold, spilled, undelivered, penalty = ledger
    return (
        money + weight * price,
        bought + buying,
        sold + (moved < level),
        spilled + (buying & stuck),
        undelivered + (selling & stuck),
        penalty - (selling & stuck) * weight * price,
    )


@rule
def play_hour(
    terms: SettlementTerms, prices: Floats, bid: int, level: int, life: int
) -> tuple[float, int, int]:
    """The money of an hour's prices under a bid, and the level and life after it."""
    money = 0.0
    for price in prices:
        buying, selling = clears(price, terms.bids[bid, 0], terms.bids[bid, 1])
        weight, level, life = trade(terms, buying, selling, level, life)
        money += weight * price
    return money, level, life


@kernel(allocates=True)
def first_alike(terms: SettlementTerms, prices: Floats, first: int) -> Integers:
    """For each bid, the one that clears on the same prices and comes soonest, counting round from `first`."""
    alike, by_counts = np.empty(len(terms.bids), np.int64), np.full((len(prices) + 1, len(prices) + 1), -1)
    for turn in range(len(alike)):
        bid, buys, sales = (first + turn) % len(alike), 0, 0
        for price in prices:
            buying, selling = clears(price, terms.bids[bid, 0], terms.bids[bid, 1])
            buys, sales = buys + buying, sales + selling
        if by_counts[buys, sales] < 0:
            by_counts[buys, sales] = bid
        alike[bid] = by_counts[buys, sales]
    return alike


@rule
def without_money(ledger: Any) -> Any:
    """The opening hour moves the battery, but no decision can change it, so its money does not count."""
    return 0.0, ledger[1], ledger[2], ledger[3], ledger[4], 0.0


@rule
def statement(terms: SettlementTerms, state: Any, ledger: Any, price: float, last_price: float) -> Any:
    """The values of `INFO_KEYS`."""
    unit = terms.unit_mwh
    _, bought, sold, spilled, undelivered, penalty = ledger
    stored, life = state.level * unit, float(state.life)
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
    """Bids are counted in order of their buy price's place on the grid, then their sell price's."""
    return buy * grid_size - buy * (buy - 1) // 2 + sell - buy


@rule
def open_empty(terms: SettlementTerms, state: Any) -> None:
    state.level, state.life = 0, terms.full_life
    state.bid = bid_number(0, terms.grid_size - 1, terms.grid_size)


@rule
def observe_battery(terms: SettlementTerms, state: Any, hours: int, out: Observations) -> None:
    out[0] = to_unit(state.level, terms.top)
    out[1] = to_unit(state.life, terms.full_life) if terms.full_life else 1.0
    out[2] = terms.bids[state.bid, 2]
    out[3] = terms.bids[state.bid, 3]
    out[4] = to_unit(state.step, hours)


@rule
def bid_from_box(model: Any, first: float, last: float) -> float:
    size = model.terms.grid_size
    buy = int(np.rint((min(first, last) + 1) * (size - 1) / 2))
    sell = int(np.rint((max(first, last) + 1) * (size - 1) / 2))
    return float(bid_number(buy, sell, size))


@rule
def any_bid(_model: Any, _state: Any, _control: float) -> bool:
    return True
