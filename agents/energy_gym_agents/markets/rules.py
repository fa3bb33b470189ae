"""The three trading rules of Jiang & Powell (2015), section 6.2.

A rule gives a buy and a sell price for each hour, from the training days' prices and from how full the battery is
expected to be. A bid buys when the price is below its buy price, and sells when it is above its sell price. So a buy
price of +∞ means "buy at any price", and one of −∞ means "never buy". For the sell price it is the other way round.

Throughout, `days` holds the training prices, with shape (hours, days, settlements).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from energy_gym.problems.base import nearest
from energy_gym.problems.bidding.settlement import bid_number
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.support.arrays import Flags, Floats, Integers
from energy_gym.support.parameters import Parameters, integer, number, parameter
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import BidTable, level_of_battery, outcomes_of


@dataclass(frozen=True, kw_only=True)
class RuleASettings(Parameters):
    """The setting of `rule-a`."""

    split_hour: int = parameter(
        12,
        integer(1, 23),
        "The hour of the day before which the rule buys, and from which it sells (the paper's h*)",
    )


@dataclass(frozen=True, kw_only=True)
class RuleBSettings(Parameters):
    """The setting of `rule-b`."""

    trading_hours: int = parameter(
        10,
        integer(1, 12),
        "The number of hours a day in which the rule buys. It sells in as many (the paper's k*)",
    )


@dataclass(frozen=True, kw_only=True)
class RuleCSettings(Parameters):
    """The setting of `rule-c`: it buys below this quantile of an hour's prices, and sells above the opposite one."""

    quantile: float = parameter(
        0.1,
        number(0, 0.5),
        "The rule buys below this quantile of the hour's prices, and sells above 1 minus it (the paper's α)",
    )


class _Rule(BidTable, ABC):
    """Fills a table of bids from a rule's prices, rounded to the problem's grid."""

    problems = "MarketBidding"
    kinds = (MarketBidding,)
    problem: MarketBidding
    sells_out = True
    """Whether it sells at any price once the hours left could not empty the battery."""

    @abstractmethod
    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Floats, Floats]:
        """The buy and the sell price for `hour`.

        `full` and `empty` say where the battery is expected to start that hour within an hour's trading of that end.
        """

    def bid(self, days: Floats, step: int, expected: Floats) -> tuple[Floats, Floats]:
        """The unrounded buy and sell price that are bid in hour `step`, for the hour after it.

        `expected` holds the levels, in settlements, at which that hour is expected to start. The prices get its shape.
        """
        hours, _, settlements = days.shape
        nearly_full = expected > self.problem.top_level - settlements
        nearly_empty = expected < settlements
        buy, sell = self.prices(days, step + 1, nearly_full, nearly_empty)
        hours_left = hours - 1 - step
        must_sell = self.sells_out & (expected > settlements * hours_left)
        return np.where(must_sell, -np.inf, buy), np.where(must_sell, -np.inf, sell)

    def train(self) -> Iterator[Stage]:
        terms = self.problem.terms
        grid = self.problem.grid
        days = self.price_days()
        table = self.arrays["bids"]
        for step in range(len(table)):
            levels_reached = level_of_battery(terms, outcomes_of(terms, days[step]).batteries)
            buy, sell = self.bid(days, step, levels_reached.mean(axis=0))
            table[step] = bid_number(_nearest_on_grid(grid, buy), _nearest_on_grid(grid, sell), len(grid))
            hours_read = step + 2
            yield Stage((step + 1) / len(table), hours_read * days.shape[1])


def _nearest_on_grid(grid: Floats, prices: Floats) -> Integers:
    """The places on `grid` that are nearest to `prices`. An infinite price gets an end, be that finite or not."""
    return nearest(np.clip(grid, -1e300, 1e300), np.clip(prices, -1e300, 1e300))


def _at_any_price(buying: Flags | bool, selling: Flags | bool) -> tuple[Floats, Floats]:
    """The buy and the sell price that buy, sell or idle whatever the market does. Buying goes before selling."""
    only_selling = np.logical_and(selling, np.logical_not(buying))
    return np.where(buying, np.inf, -np.inf), np.where(only_selling, -np.inf, np.inf)


def _cheapest(mean_prices: Floats, hours: range, count: int) -> list[int]:
    """The `count` of `hours` with the lowest mean prices. In a tie, the earlier hour wins."""
    return sorted(hours, key=lambda hour: mean_prices[hour])[:count]


def _dearest(mean_prices: Floats, hours: range, count: int) -> list[int]:
    """The `count` of `hours` with the highest mean prices. In a tie, the earlier hour wins."""
    return _cheapest(-mean_prices, hours, count)


class RuleA(_Rule):
    """Rule A of Jiang & Powell (2015).

    It fills up in the cheapest early hours, and empties in the dearest late ones.
    """

    name = "rule-a"
    Settings = RuleASettings
    settings: RuleASettings
    sells_out = False

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Floats, Floats]:
        hours, _, settlements = days.shape
        mean_prices = days.mean(axis=(1, 2))
        split_hour = min(self.settings.split_hour, hours)
        early = range(1, split_hour)
        late = range(split_hour, hours)
        hours_to_fill = math.floor(self.problem.top_level / settlements)
        count = min(hours_to_fill, len(early), len(late))
        buying = hour in _cheapest(mean_prices, early, count)
        selling = hour in _dearest(mean_prices, late, count)
        return _at_any_price(buying, selling)


class RuleB(_Rule):
    """Rule B of Jiang & Powell (2015). It buys in the day's cheapest hours, and sells in its dearest.

    It does not buy when the battery is nearly full, or sell when it is nearly empty.
    """

    name = "rule-b"
    Settings = RuleBSettings
    settings: RuleBSettings

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Floats, Floats]:
        mean_prices = days.mean(axis=(1, 2))
        hours = range(1, len(days))
        is_cheap = hour in _cheapest(mean_prices, hours, self.settings.trading_hours)
        is_dear = hour in _dearest(mean_prices, hours, self.settings.trading_hours)
        return _at_any_price(is_cheap & ~full, is_dear & ~empty)


class RuleC(_Rule):
    """Rule C of Jiang & Powell (2015). It bids a low quantile of the hour's prices to buy, and a high one to sell.

    It does not buy when the battery is nearly full, or sell when it is nearly empty.
    """

    name = "rule-c"
    Settings = RuleCSettings
    settings: RuleCSettings

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Floats, Floats]:
        low, high = np.quantile(days[hour], [self.settings.quantile, 1 - self.settings.quantile])
        return np.where(full, -np.inf, low), np.where(empty, np.inf, high)
