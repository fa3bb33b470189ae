"""The best bids in hindsight for `MarketBidding`.

With the prices known, bidding an hour ahead is no handicap: the level and the remaining life at the start of the hour
are known too. So each day is a deterministic program over them:

    V[hour](level, life) = max over bids of  money(hour, bid, level, life) + V[hour + 1](next level, next life)

V is 0 after the day's last bid. The day's first hour runs under the opening bid, and its money does not count.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.bidding.settlement import first_alike, play_hour
from energy_gym.problems.markets.bidding import BiddingModel, MarketBidding, bids_in_day
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.simulator import recorded_states
from energy_gym.solvers.critic import Figures, Reference
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel
from energy_gym.support.machine import in_threads, require_memory
from energy_gym.support.progress import Tick, silent

_DAYS_AT_ONCE = 32

BidTable = NDArray[np.int32]
"""Shape (hours, levels, lives): the best bid for an hour, by the level and the life at its start."""


@kernel(allocates=True)
def _solve_day(model: BiddingModel, day: int, widest_bid: int, best_bids: BidTable) -> float:
    """Fill the day's hours of `best_bids` by a backward pass, and return the day's revenue.

    The bids are tried from `widest_bid` on, which trades least, so that it wins a tie. Of the bids that clear at the
    same prices, only the first is tried.
    """
    terms = model.terms
    first_hour = model.first_hours[day]
    later = np.zeros((terms.top + 1, terms.full_life + 1))
    for hour in range(first_hour + bids_in_day(model, day), first_hour, -1):
        prices = model.prices[hour]
        values = np.full_like(later, -np.inf)
        representative = first_alike(terms, prices, widest_bid)
        for turn in range(len(representative)):
            bid = (widest_bid + turn) % len(representative)
            if representative[bid] != bid:
                continue
            for level in range(values.shape[0]):
                for life in range(values.shape[1]):
                    money, next_level, next_life = play_hour(terms, prices, bid, level, life)
                    value = money + later[next_level, next_life]
                    if value > values[level, life]:
                        values[level, life] = value
                        best_bids[hour, level, life] = bid
        later = values
    _, level, life = play_hour(terms, model.prices[first_hour], widest_bid, 0, terms.full_life)
    return later[level, life]


@kernel()
def _next_bids(
    model: BiddingModel,
    best_bids: BidTable,
    hours: Integers,
    levels: Integers,
    lives: Integers,
    standing_bids: Integers,
    out: Floats,
) -> None:
    """For each battery, play its present hour under its standing bid, and look up the best bid for the next hour."""
    for row in range(len(hours)):
        prices = model.prices[hours[row]]
        _, level, life = play_hour(model.terms, prices, standing_bids[row], levels[row], lives[row])
        next_hour = min(hours[row] + 1, len(best_bids) - 1)
        out[row] = best_bids[next_hour, level, life]


class BiddingHindsight(Reference):
    """The optimum and the optimal policy of a bidder that knows every price of its record."""

    def __init__(self, problem: MarketBidding, tick: Tick = silent) -> None:
        self.problem = problem
        model = problem.dynamics.model
        hours = len(model.prices)
        levels = problem.top_level + 1
        lives = problem.cycle_life + 1
        require_memory(4.0 * hours * levels * lives, f"hindsight over {levels * lives:,} states an hour")
        widest_bid = problem.widest_bid
        self._best: BidTable = np.full((hours, levels, lives), widest_bid, np.int32)

        def solve_day(day: int) -> float:
            return _solve_day(model, day, widest_bid, self._best)

        revenues: list[float] = []
        for first in range(0, problem.scenarios, _DAYS_AT_ONCE):
            days = range(first, min(first + _DAYS_AT_ONCE, problem.scenarios))
            revenues += in_threads(solve_day, days)
            tick(days.stop / problem.scenarios)
        self.revenues = np.array(revenues)
        """The optimum of each day."""
        self._moments = problem.hour_index()

    def _revenue_by_month(self) -> dict[str, float]:
        """The sum of the days' optima, by months that are written like 2012-01."""
        by_month: dict[str, float] = {}
        for date, revenue in zip(self.problem.days.dates, self.revenues.tolist(), strict=True):
            month = date.rpartition("-")[0]
            by_month[month] = by_month.get(month, 0.0) + revenue
        return by_month

    def figures(self) -> Figures:
        problem = self.problem
        play_baseline = play_with(Memoryless(problem.baseline_controls))
        baseline = float(returns(problem, recorded_states(problem), play_baseline).mean())
        value = float(self.revenues.mean())
        details: dict[str, Any] = {
            "days": len(problem.days.dates),
            "total": float(self.revenues.sum()),
            "by_month": self._revenue_by_month(),
            "days_left_out": list(problem.days.left_out),
            "generated_prices": problem.prices is None,
        }
        return Figures(kind="hindsight", value=value, upper=value, baseline=baseline, details=details)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        dynamics = self.problem.dynamics
        _, levels, lives, standing_bids = self.problem.locate(observations)
        hours = np.array(self._moments.find(observations[:, dynamics.columns["time"] :]), np.int64)
        bids = np.empty(len(hours))
        _next_bids(dynamics.model, self._best, hours, levels, lives, standing_bids, bids)
        return bids, None
