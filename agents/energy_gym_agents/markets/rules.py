"""The trading rules of Jiang & Powell (2015), section 6.2."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.base import nearest
from energy_gym.problems.bidding.settlement import bid_number
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.support.arrays import Flags, Floats
from energy_gym.support.parameters import Parameters, integer, number, parameter
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import BidTable, outcomes_of


@dataclass(frozen=True, kw_only=True)
class RuleASettings(Parameters):
    split_hour: int = parameter(12, integer(1, 23), "h*: it buys before this hour and sells from it on")


@dataclass(frozen=True, kw_only=True)
class RuleBSettings(Parameters):
    trading_hours: int = parameter(10, integer(1, 12), "k*: the hours of buying, and of selling")


@dataclass(frozen=True, kw_only=True)
class RuleCSettings(Parameters):
    quantile: float = parameter(0.1, number(0, 0.5), "α")


class _Rule(BidTable, ABC):
    problems = "MarketBidding"
    kinds = (MarketBidding,)
    sells_out = True
    """Whether it sells at any price once the hours left could not empty the battery."""

    @abstractmethod
    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Any, Any]:
        """The buy and the sell price for `hour`. The flags say where the battery is expected to be nearly so."""

    def bid(self, days: Floats, step: int, expected: Any) -> tuple[Any, Any]:
        """The two prices before they are rounded, where the next hour is `expected` to start at this level."""
        per_hour, left = days.shape[2], len(days) - 1 - step
        prices = self.prices(
            days, step + 1, expected > self.problem.top_level - per_hour, expected < per_hour
        )
        buy, sell = (
            np.where(self.sells_out & (expected > per_hour * left), -np.inf, price) for price in prices
        )
        return buy, sell

    def train(self) -> Iterator[Stage]:
        problem, days = self.problem, self.price_days()
        grid, table = problem.grid, self.arrays["bids"]
        for step in range(len(table)):
            levels = outcomes_of(problem.terms, days[step]).batteries // (problem.cycle_life + 1)
            buy, sell = self.bid(days, step, levels.mean(axis=0))
            # Infinite prices stand for the ends of the grid, whether or not those are infinite themselves.
            low, high = (
                nearest(np.clip(grid, -1e300, 1e300), np.clip(price, -1e300, 1e300)) for price in (buy, sell)
            )
            table[step] = bid_number(low, high, len(grid))
            yield Stage((step + 1) / len(table), days[: step + 2, :, 0].size)


def _at_any_price(buying: Any, selling: Any) -> tuple[Any, Any]:
    return np.where(buying, np.inf, -np.inf), np.where(selling & ~np.asarray(buying), -np.inf, np.inf)


def _cheapest(means: Floats, hours: range, count: int) -> list[int]:
    return sorted(hours, key=lambda hour: means[hour])[:count]


class RuleA(_Rule):
    """Fills up in the cheapest early hours, and empties in the dearest late ones."""

    name = "rule-a"
    Settings = RuleASettings
    sells_out = False

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Any, Any]:
        means, split = days.mean(axis=(1, 2)), min(self.settings.split_hour, len(days))
        count = min(math.floor(self.problem.top_level / days.shape[2]), split - 1, len(days) - split)
        buying, selling = (
            _cheapest(means, range(1, split), count),
            _cheapest(-means, range(split, len(days)), count),
        )
        return _at_any_price(hour in buying, hour in selling)


class RuleB(_Rule):
    """Buys in the day's cheapest hours unless nearly full, and sells in its dearest unless nearly empty."""

    name = "rule-b"
    Settings = RuleBSettings

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Any, Any]:
        means, hours, count = days.mean(axis=(1, 2)), range(1, len(days)), self.settings.trading_hours
        return _at_any_price(
            (hour in _cheapest(means, hours, count)) & ~full,
            (hour in _cheapest(-means, hours, count)) & ~empty,
        )


class RuleC(_Rule):
    """Bids a low and a high quantile of the hour's prices, and leaves out a side that the battery may not honour."""

    name = "rule-c"
    Settings = RuleCSettings

    def prices(self, days: Floats, hour: int, full: Flags, empty: Flags) -> tuple[Any, Any]:
        low, high = np.quantile(days[hour], [self.settings.quantile, 1 - self.settings.quantile])
        return np.where(full, -np.inf, low), np.where(empty, np.inf, high)
