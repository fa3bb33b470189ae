"""The best bids in hindsight, on recorded prices.

With the prices known, bidding an hour ahead is no handicap: the level and life at the start of the hour
are known too. So each day is a deterministic program over them.
"""

from typing import Any

import numpy as np

from energy_gym.problems.bidding.settlement import first_alike, play_hour
from energy_gym.problems.markets.bidding import MarketBidding, bids_in_day
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.simulator import recorded_states
from energy_gym.solvers.critic import Figures, Reference
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel
from energy_gym.support.machine import in_threads, require_memory
from energy_gym.support.progress import Tick, silent

_DAYS_AT_ONCE = 32


@kernel(allocates=True)
def _solve_day(model: Any, day: int, widest: int, best: Integers) -> float:
    """Fill `best`, by hour and the level and life at its start. Returns the day's revenue."""
    terms, first = model.terms, model.first_hours[day]
    later = np.zeros((terms.top + 1, terms.full_life + 1))
    for hour in range(first + bids_in_day(model, day), first, -1):
        prices, now = model.prices[hour], np.full_like(later, -np.inf)
        alike = first_alike(terms, prices, widest)
        for turn in range(len(alike)):
            bid = (widest + turn) % len(alike)
            if alike[bid] != bid:
                continue
            for level in range(len(now)):
                for life in range(now.shape[1]):
                    money, next_level, next_life = play_hour(terms, prices, bid, level, life)
                    if money + later[next_level, next_life] > now[level, life]:
                        now[level, life], best[hour, level, life] = money + later[next_level, next_life], bid
        later = now
    _, level, life = play_hour(terms, model.prices[first], widest, 0, terms.full_life)
    return later[level, life]


@kernel()
def _next_bids(model: Any, best: Integers, places: Integers, bids: Floats) -> None:
    for i in range(len(places)):
        hour = places[i, 0]
        _, level, life = play_hour(model.terms, model.prices[hour], places[i, 3], places[i, 1], places[i, 2])
        bids[i] = best[min(hour + 1, len(best) - 1), level, life]


class BiddingHindsight(Reference):
    def __init__(self, problem: MarketBidding, tick: Tick = silent) -> None:
        self.problem, model = problem, problem.dynamics.model
        shape = len(model.prices), problem.top_level + 1, problem.cycle_life + 1
        require_memory(
            4.0 * np.prod(shape, dtype=float), f"hindsight over {shape[1] * shape[2]:,} states an hour"
        )
        self._best: Any = np.full(shape, problem.widest_bid, np.int32)
        widest, revenues = problem.widest_bid, []
        for first in range(0, problem.scenarios, _DAYS_AT_ONCE):
            days = range(first, min(first + _DAYS_AT_ONCE, problem.scenarios))
            revenues += in_threads(lambda day: _solve_day(model, day, widest, self._best), days)
            tick(days.stop / problem.scenarios)
        self.revenues = np.array(revenues)
        """By day."""
        self._moments = problem.hour_index()

    def figures(self) -> Figures:
        problem, days = self.problem, self.problem.days
        baseline = returns(
            problem, recorded_states(problem), play_with(Memoryless(problem.baseline_controls))
        ).mean()
        months, month_of = np.unique([date[:7] for date in days.dates], return_inverse=True)
        details = {
            "days": len(days.dates),
            "total": float(self.revenues.sum()),
            "by_month": dict(
                zip(months.tolist(), np.bincount(month_of, self.revenues).tolist(), strict=True)
            ),
            "days_left_out": list(days.left_out),
            "generated_prices": problem.prices is None,
        }
        value = float(self.revenues.mean())
        return Figures("hindsight", value, value, float(baseline), details=details)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        _, level, life, bid = self.problem.locate(observations)
        places = np.stack([self._moments.find(observations[:, 4:]), level, life, bid], axis=1)
        bids = np.empty(len(places))
        _next_bids(self.problem.dynamics.model, self._best, places, bids)
        return bids, None
