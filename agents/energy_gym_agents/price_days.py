"""Days of prices to train a bidder on, and what each bid would have done on them.

A bid is placed an hour ahead. While it is chosen, the *standing bid* from the hour before still trades. In the tables
here, a *battery* is one number for the stored level and the remaining life together.
"""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from energy_gym.errors import FileError, ParameterError
from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.problems.bidding.settlement import SettlementTerms, first_alike, play_hour
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import integer, optional, parameter
from energy_gym_agents.agent import Agent

_SAMPLED_DAYS = 200
_BIDS_IN_A_WHOLE_DAY = 23

Count = TypeVar("Count", int, Integers)


@rule
def battery_count(terms: SettlementTerms) -> int:
    """How many pairs of a level and a remaining life there are."""
    return (terms.top + 1) * (terms.full_life + 1)


@rule
def battery_number(terms: SettlementTerms, level: Count, life: Count) -> Count:
    """One number for a level and a remaining life. The life runs fastest."""
    return level * (terms.full_life + 1) + life


def level_of_battery(terms: SettlementTerms, batteries: NDArray) -> NDArray:
    """The level that each of these battery numbers stands for."""
    return batteries // (terms.full_life + 1)


class Outcomes(NamedTuple):
    """What each bid does in an hour, from each battery. Both arrays have shape (samples, batteries, bids)."""

    money: NDArray[np.float32]
    batteries: NDArray[np.int32]
    """The battery at the end of the hour."""


def outcomes_of(terms: SettlementTerms, prices: Floats) -> Outcomes:
    """Play every bid from every battery on each sample of an hour's `prices`, with shape (samples, settlements)."""
    shape = (len(prices), battery_count(terms), len(terms.bids))
    outcomes = Outcomes(money=np.empty(shape, np.float32), batteries=np.empty(shape, np.int32))
    _fill_outcomes(terms, prices, outcomes.money, outcomes.batteries)
    return outcomes


@kernel(allocates=True)
def _fill_outcomes(
    terms: SettlementTerms, prices: Floats, money: NDArray[np.float32], batteries: NDArray[np.int32]
) -> None:
    """Fill `money` and `batteries` (samples, batteries, bids). Bids that clear on the same prices are played once."""
    lives = terms.full_life + 1
    for sample in range(len(prices)):
        first_alike_bids = first_alike(terms, prices[sample], 0)
        for battery in range(money.shape[1]):
            for bid in range(money.shape[2]):
                alike = first_alike_bids[bid]
                if alike == bid:
                    earned, level, life = play_hour(
                        terms, prices[sample], bid, battery // lives, battery % lives
                    )
                    money[sample, battery, bid] = earned
                    batteries[sample, battery, bid] = battery_number(terms, level, life)
                else:
                    money[sample, battery, bid] = money[sample, battery, alike]
                    batteries[sample, battery, bid] = batteries[sample, battery, alike]


@rule
def add_up(days: Integers, worth: Floats, total: Floats) -> None:
    """Write `days @ worth` into `total` (bids,).

    `days` (batteries,) counts the days that reach each battery, and is mostly 0. `worth` (batteries, bids) holds the
    value of each bid from there.
    """
    for bid in range(len(total)):
        total[bid] = 0.0
    for battery in range(len(days)):
        if days[battery] != 0:
            for bid in range(len(total)):
                total[bid] += days[battery] * worth[battery, bid]


@kernel(allocates=True, fastmath=REORDERED)
def best_bids(reached: NDArray[np.int32], worth: Floats) -> tuple[NDArray, Floats]:
    """One step of backward induction: the best next bid and its value, each with shape (batteries, standing bids).

    `reached` (days, batteries, standing bids) holds the battery that the standing bid leaves on each day, and `worth`
    (batteries, bids) the value of each next bid from there. The next bid is placed before the day is known, so

        value[b, s] = max over bids a of the mean over days d of worth[reached[d, b, s], a]
    """
    days, batteries, bids = reached.shape
    best = np.empty((batteries, bids), np.int32)
    values = np.empty((batteries, bids))
    totals = np.empty(bids)
    for battery in range(batteries):
        days_reaching = np.zeros((bids, batteries), np.int64)
        for day in range(days):
            for standing in range(bids):
                days_reaching[standing, reached[day, battery, standing]] += 1
        for standing in range(bids):
            add_up(days_reaching[standing], worth, totals)
            bid = totals.argmax()
            best[battery, standing] = bid
            values[battery, standing] = totals[bid] / days
    return best, values


def usual_hours(problem: Bidder) -> int:
    """The number of bids in an episode, on a day without a change of the clocks."""
    if isinstance(problem, MarketBidding):
        return problem.hours or _BIDS_IN_A_WHOLE_DAY
    return problem.horizon


def ordinary_days(problem: MarketBidding) -> Integers:
    """The row of each day's hours in `problem.days.prices`, with shape (days, bids of a usual day + 1).

    A day of 23 hours repeats its last hour, and a day of 25 hours loses its last.
    """
    first_hours = problem.days.first_hours
    lengths = np.diff(first_hours)[:, None]
    hours = np.minimum(np.arange(usual_hours(problem) + 1), lengths - 1)
    return first_hours[:-1, None] + hours


def days_within(problem: Bidder, samples: int) -> dict[str, int]:
    """The setting `training_days` with which no more than `samples` hours are read. It is empty if all days fit."""
    all_days = len(ordinary_days(problem)) if isinstance(problem, MarketBidding) else _SAMPLED_DAYS
    days = max(samples // (usual_hours(problem) + 1), 1)
    return {"training_days": days} if days < all_days else {}


def training_days_setting() -> Any:
    """The field `training_days` of an agent's settings."""
    meaning = (
        "The number of days to train on. Of recorded prices it takes the latest days, and None takes all. "
        f"Otherwise days are sampled, and None samples {_SAMPLED_DAYS}"
    )
    return parameter(None, optional(integer(1, 10**6)), meaning)


class BidTable(Agent):
    """An agent that looks its bid up in the array `bids`, with shape (hours, batteries, standing bids)."""

    uses = "simulator"

    problem: Bidder

    def initial_arrays(self) -> dict[str, NDArray]:
        """Before training, every bid is the widest one, which trades least."""
        terms = self.problem.terms
        shape = (usual_hours(self.problem), battery_count(terms), len(terms.bids))
        require_memory(4.0 * math.prod(shape), f"a table of {math.prod(shape):,} states")
        return {"bids": np.full(shape, self.problem.widest_bid, np.int32)}

    def adopt(self, arrays: dict[str, NDArray]) -> None:
        super().adopt(arrays)
        table = self.arrays["bids"]
        if table.min() < 0 or table.max() >= len(self.problem.terms.bids):
            raise FileError("its array 'bids' holds bids that do not exist")

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        table = self.arrays["bids"]
        hour, level, life, standing_bid = self.problem.locate(observations)
        hour = np.minimum(hour, len(table) - 1)  # A day of 25 hours repeats the last one.
        battery = battery_number(self.problem.terms, level, life)
        return table[hour, battery, standing_bid].astype(np.float64), None

    def price_days(self, count: int | None = None) -> Floats:
        """The prices to train on, with shape (hours + 1, days, settlements).

        They are the latest `count` recorded days, or `count` days from the model.
        """
        problem = self.problem
        if isinstance(problem, MarketBidding):
            recorded = ordinary_days(problem)
            if count and count > len(recorded):
                raise ParameterError(f"training_days is {count:,}, but {len(recorded):,} days are recorded")
            prices = problem.days.prices[recorded[-(count or len(recorded)) :].T]
        else:
            prices = self._sampled_days(count or _SAMPLED_DAYS)
        days = prices.shape[1]
        states_an_hour = battery_count(problem.terms) * len(problem.terms.bids)
        require_memory(16.0 * days * states_an_hour, f"{days:,} days of prices")
        return np.ascontiguousarray(prices)

    def _sampled_days(self, count: int) -> Floats:
        """Days drawn from the problem's model, with shape (hours + 1, days, 1). No bid affects their prices."""
        problem = self.problem
        info_keys = problem.dynamics.info_keys
        simulator = Simulator(problem, self.episodes(count))
        observations, _ = simulator.reset()
        bids = problem.baseline_controls(observations)
        prices = []
        for _ in range(problem.horizon):
            infos = simulator.step(bids).infos
            prices.append(infos[:, info_keys.index("price")])
        prices.append(infos[:, info_keys.index("last_price")])  # The last step settles two hours.
        return np.array(prices)[..., None]
