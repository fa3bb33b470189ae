"""The exact policy of the model that `monotone-adp-post` learns: each hour is that of any training day."""

from collections.abc import Iterator

import numpy as np

from energy_gym.problems.bidding.bidder import Bidder
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import BidTable, best_bids, outcomes_of


class HourlyDP(BidTable):
    """One backward pass over the training days' hours. Whatever it loses is the error of that model."""

    name = "hourly-dp"
    problems = "MarketBidding and HourAheadBidding"
    kinds = (Bidder,)

    def train(self) -> Iterator[Stage]:
        terms, days, table = self.problem.terms, self.price_days(), self.arrays["bids"]
        values, later = np.zeros(table.shape[1:]), outcomes_of(terms, days[-1])
        for hour in reversed(range(len(table))):
            worth, later = later.money.mean(axis=0, dtype=np.float64) + values, outcomes_of(terms, days[hour])
            table[hour], values = best_bids(later.batteries, worth)
            estimate = None if hour else float(values[terms.full_life, self.problem.widest_bid])
            yield Stage(1 - hour / len(table), days[hour:, :, 0].size, estimate)
