"""The plain yardstick on recorded prices."""

from functools import cached_property
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.bidding.settlement import bid_number
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding, bids_in_day
from energy_gym.problems.markets.recorded import MomentIndex
from energy_gym.problems.markets.windows import WEEK, Calendar, mean_known
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym_agents.agent import Agent
from energy_gym_agents.markets.decisions import powers_for_paths
from energy_gym_agents.markets.seen import FLOWS, Seen
from energy_gym_agents.price_days import outcomes_of


class LastWeek(Agent):
    """Commits each day to the best schedule for the mean of the last seven days, and ends it empty.

    Where the observation does not show that mean, it remembers the prices of its episode, and idles through the first
    day. In bidding, where an episode is a day, it reads the earlier days of the env that it was made for.
    """

    name = "last-week"
    uses = "nothing"
    problems = "MarketArbitrage, MarketSite and MarketBidding"
    kinds = (MarketArbitrage, MarketBidding)

    def initial_arrays(self) -> dict[str, Any]:
        self.repeatable = isinstance(self.problem, MarketBidding) or "usual_price" in self.problem.windows
        return {}

    def check_problem(self, problem: Problem) -> None:
        super().check_problem(problem)
        if isinstance(problem, MarketBidding) and problem != self.problem:
            raise ParameterError(
                "in bidding, last-week plans on its own env's prices; make it on the env that it plays"
            )

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        problem, seen = self.problem, Seen(self.problem, observations)
        if isinstance(problem, MarketBidding):
            return self._bids(observations), None
        per_day = 24 * problem.steps_an_hour
        usual, memory = (
            (seen.by_step("usual_price"), None) if self.repeatable else self._remembered(seen, memory, starts)
        )
        flows = [seen.by_step(f"usual_{name}") for name in FLOWS if seen.on_site]
        now, later = (
            seen.paths(usual[:, part], [each[:, part] for each in flows])
            for part in (slice(1), slice(1, None))
        )
        left = per_day - 1 - seen.slots
        return problem.at_power(
            powers_for_paths(problem.terms, problem.meter, now, seen.levels, later, left)
        ), memory

    def _remembered(self, seen: Seen, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """The memory is the prices of today and of the seven days before, their mean, and the last time of day."""
        per_day, rows = 24 * self.problem.steps_an_hour, np.arange(seen.count)
        blank = np.full((seen.count, WEEK + 1, per_day), np.nan), np.zeros((seen.count, per_day)), seen.slots
        days, usual, before = (np.array(each) for each in memory or blank)
        days[starts], usual[starts] = np.nan, 0.0
        price = np.where(seen.raw("price_missing") == 1, np.nan, seen["price"])[:, 0]
        late = self.problem.timing == "bids"  # The price is the previous step's.
        if late and memory is not None:
            days[rows, 0, before] = np.where(starts, np.nan, price)
        if (turned := seen.slots < before - per_day // 2).any():
            days[turned, 1:], days[turned, 0] = days[turned, :-1], np.nan
            means = mean_known(days[turned, 1:], 1)
            usual[turned] = np.nan_to_num(np.where(np.isnan(means), mean_known(means, 1)[:, None], means))
        if not late:
            days[rows, 0, seen.slots] = price
        return usual[rows[:, None], (seen.slots[:, None] + np.arange(per_day)) % per_day], (
            days,
            usual,
            seen.slots,
        )

    @cached_property
    def _plans(self) -> tuple[MomentIndex, Integers, Integers]:
        """The three bids that buy, sell or idle at any price; and by hour, battery and standing one, the next."""
        problem, days, top = self.problem, self.problem.days, len(self.problem.grid) - 1
        bids = np.array([problem.widest_bid, bid_number(top, top, top + 1), bid_number(0, 0, top + 1)])
        terms, (times, hours) = problem.terms._replace(bids=problem.terms.bids[bids]), problem.on_whole_days()
        calendar = Calendar(times, hours, 0)
        means = calendar.week_before(problem.series.reindex(times).to_numpy())
        means = means.reshape(len(means), 24, -1).mean(axis=2)[
            calendar.days[hours], calendar.slots[hours] // calendar.per_hour
        ]
        money, batteries = outcomes_of(terms, means[:, None].repeat(calendar.per_hour, axis=1))
        table = np.zeros(batteries.shape, np.int64)
        for day, first in enumerate(days.first_hours[:-1]):
            later = np.zeros(money.shape[1])
            for hour in range(first + bids_in_day(problem.dynamics.model, day), first, -1):
                worth = money[hour] + later[batteries[hour]]
                later, table[hour - 1] = worth.max(axis=1), worth.argmax(axis=1)[batteries[hour - 1]]
        return problem.hour_index(), bids, table

    def _bids(self, observations: Observations) -> Floats:
        (hours, bids, table), (_, level, life, standing) = self._plans, self.problem.locate(observations)
        battery, standing = (
            level * (self.problem.cycle_life + 1) + life,
            (standing[:, None] == bids).argmax(axis=1),
        )
        return bids[table[hours.find(observations[:, 4:]), battery, standing]].astype(np.float64)
