"""Days of prices to train a bidder on, and what each bid would have done on them."""

import math
from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import FileError
from energy_gym.problems.bidding.settlement import SettlementTerms, first_alike, play_hour
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Agent

_SAMPLED_DAYS = 200


class Outcomes(NamedTuple):
    """By sample, battery and bid. A battery numbers level and life together, life running fastest."""

    money: Any
    batteries: Any


@kernel(allocates=True)
def outcomes_of(terms: SettlementTerms, prices: Floats) -> Outcomes:
    """Of one hour, for prices by sample and settlement."""
    lives = terms.full_life + 1
    shape = len(prices), (terms.top + 1) * lives, len(terms.bids)
    money, batteries = np.empty(shape, np.float32), np.empty(shape, np.int32)
    for sample in range(len(prices)):
        alike = first_alike(terms, prices[sample], 0)
        for battery in range(shape[1]):
            for bid in range(shape[2]):
                if alike[bid] == bid:
                    earned, level, life = play_hour(
                        terms, prices[sample], bid, battery // lives, battery % lives
                    )
                    money[sample, battery, bid], batteries[sample, battery, bid] = (
                        earned,
                        level * lives + life,
                    )
                else:
                    money[sample, battery, bid] = money[sample, battery, alike[bid]]
                    batteries[sample, battery, bid] = batteries[sample, battery, alike[bid]]
    return Outcomes(money, batteries)


@rule
def add_up(days: Integers, worth: Floats, total: Floats) -> None:
    """By bid: the sum of `worth`, given how many `days` reach each battery."""
    total[:] = 0.0
    for battery in range(len(days)):
        for bid in range(len(total) if days[battery] else 0):
            total[bid] += days[battery] * worth[battery, bid]


@kernel(allocates=True, fastmath=REORDERED)
def best_bids(reached: Integers, worth: Floats) -> tuple[Any, Floats]:
    """By battery and standing bid: the best bid, and its mean `worth` over the batteries that the days reach."""
    bids, values = np.empty(reached.shape[1:], np.int32), np.empty(reached.shape[1:])
    total = np.empty(worth.shape[1])
    for battery in range(len(bids)):
        days = np.zeros((len(total), len(bids)), np.int64)
        for day in reached[:, battery]:
            for standing in range(len(total)):
                days[standing, day[standing]] += 1
        for standing in range(len(total)):
            add_up(days[standing], worth, total)
            bids[battery, standing] = best = total.argmax()
            values[battery, standing] = total[best] / len(reached)
    return bids, values


def usual_hours(problem: Any) -> int:
    """The bids in an ordinary day."""
    return problem.hours or 23


def ordinary_days(problem: MarketBidding) -> Integers:
    """By day and hour: the rows of the recorded tables. Days of 23 and 25 hours are fitted to 24."""
    firsts, lengths = problem.days.first_hours[:-1, None], np.diff(problem.days.first_hours)[:, None]
    return firsts + np.minimum(np.arange(usual_hours(problem) + 1), lengths - 1)


class BidTable(Agent):
    """An agent that looks its bid up by hour, battery and standing bid."""

    uses = "simulator"

    def initial_arrays(self) -> dict[str, Any]:
        terms = self.problem.terms
        shape = usual_hours(self.problem), (terms.top + 1) * (terms.full_life + 1), len(terms.bids)
        require_memory(4.0 * math.prod(shape), f"a table of {math.prod(shape):,} states")
        return {"bids": np.full(shape, self.problem.widest_bid, np.int32)}

    def adopt(self, arrays: dict[str, Any]) -> None:
        super().adopt(arrays)
        if not 0 <= self.arrays["bids"].min() <= self.arrays["bids"].max() < len(self.problem.terms.bids):
            raise FileError("its array 'bids' holds bids that do not exist")

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        hour, level, life, bid = self.problem.locate(observations)
        table = self.arrays["bids"]
        return table[
            np.minimum(hour, len(table) - 1), level * (self.problem.cycle_life + 1) + life, bid
        ].astype(np.float64), None

    def price_days(self) -> Floats:
        """By hour, day and settlement: the recorded days, or days drawn from the model."""
        problem = self.problem
        if isinstance(problem, MarketBidding):
            prices = problem.days.prices[ordinary_days(problem).T]
        else:
            simulator, keys = Simulator(problem, self.episodes(_SAMPLED_DAYS)), problem.dynamics.info_keys
            bids = problem.baseline_controls(simulator.reset()[0])
            infos = [simulator.step(bids).infos for _ in range(problem.hours)]
            prices = np.array(
                [*(info[:, keys.index("price")] for info in infos), infos[-1][:, keys.index("last_price")]]
            )[..., None]
        require_memory(
            16.0 * prices.shape[1] * self.arrays["bids"][0].size, f"{prices.shape[1]:,} days of prices"
        )
        return np.ascontiguousarray(prices)
