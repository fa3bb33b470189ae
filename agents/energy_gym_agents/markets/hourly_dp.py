"""`hourly-dp`: exact dynamic programming for bidding, on a model in which the hours of a day are independent.

In that model, each hour's prices are those of that hour on any one training day. `monotone-adp-post` learns the same
model from samples, so this agent shows the best that it can reach.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.support.parameters import Parameters
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import (
    BidTable,
    battery_number,
    best_bids,
    days_within,
    outcomes_of,
    training_days_setting,
)


@dataclass(frozen=True, kw_only=True)
class HourlyDPSettings(Parameters):
    """The setting of `hourly-dp`."""

    training_days: int | None = training_days_setting()


class HourlyDP(BidTable):
    """Dynamic programming on a simple model, in which each hour's prices are that hour's on a random training day.

    It solves that model exactly, in one backward pass. So whatever it loses is due to the model.
    """

    name = "hourly-dp"
    problems = "MarketBidding and HourAheadBidding"
    kinds = (Bidder,)
    Settings = HourlyDPSettings
    settings: HourlyDPSettings

    @classmethod
    def within(
        cls, problem: Bidder, settings: HourlyDPSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        return days_within(problem, samples)

    def train(self) -> Iterator[Stage]:
        """Fill the table of bids (hours, batteries, standing bids) by backward induction.

        In hour h, the standing bid s takes the battery from b to after[h](b, s), while the bid a for the next hour is
        chosen. With means over the training days, and V = 0 after the last hour:

            Q[h](b, a) = mean money[h + 1](b, a) + V[h + 1](b, a)
            V[h](b, s) = max_a mean Q[h](after[h](b, s), a)
        """
        terms = self.problem.terms
        prices = self.price_days(self.settings.training_days)
        table = self.arrays["bids"]
        hours, batteries, bids = table.shape
        values = np.zeros((batteries, bids))
        next_hour = outcomes_of(terms, prices[-1])
        for hour in reversed(range(hours)):
            bid_values = next_hour.money.mean(axis=0, dtype=np.float64) + values
            this_hour = outcomes_of(terms, prices[hour])
            table[hour], values = best_bids(this_hour.batteries, bid_values)
            next_hour = this_hour

            estimate = None
            if hour == 0:
                new_and_empty = battery_number(terms, 0, terms.full_life)
                estimate = float(values[new_and_empty, self.problem.widest_bid])
            hours_read = len(prices) - hour
            yield Stage(1 - hour / hours, hours_read * prices.shape[1], estimate)
