"""Monotone-ADP-Bidding on post-decision states: Figure 6 of Jiang & Powell (2015). It needs prices and no model.

The paper's table is by hour, standing bid, battery and new bid, and each entry is learned from single days. The
projection spreads each lucky day over many entries, so the values drift upward. The shared table is by hour, the
battery that the standing bid leaves, and new bid. A post-decision value is then a mean over the training days.

With either table, `contributions` holds the mean money that the new bid earns, and `values` the value of what follows.
Each iteration plays one day forward. In every hour it updates the post-decision state of the hour before,

    values[hour − 1, earlier state] += stepsize · (max over bids of (contributions + values)[hour] − that entry),

and then makes that hour's table monotone again. Only the greedy bids are kept after training.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.problems.bidding.settlement import (
    BUY_PRICE,
    SELL_PRICE,
    SettlementTerms,
    bid_number,
    bid_places,
    play_hour,
)
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, fraction, integer, parameter
from energy_gym.support.randomness import below, uniform
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import (
    BidTable,
    add_up,
    best_bids,
    days_within,
    outcomes_of,
    training_days_setting,
    usual_hours,
)
from energy_gym_agents.value_tables import stepsizes
from energy_gym_agents.value_tables.monotonicity import Table, nearby_bid, project, project_over_two_bids

_STAGES = 10


@dataclass(frozen=True, kw_only=True)
class PostDecisionSettings(Parameters):
    """The settings of `monotone-adp-post`."""

    iterations: int = parameter(
        100_000, integer(1), "The number of days that are played in each round of training"
    )
    table: str = parameter(
        "shared",
        choice("shared", "paper"),
        "What the table is indexed by. `paper` has the bid in force and the battery before it. `shared` "
        "has just the battery after it, so more days share an entry",
    )
    stepsize: str = parameter(
        "one",
        choice(*stepsizes.RULES),
        "The learning rate: `one` (always 1), `harmonic` (1 / visits) or `bakf` (the paper's "
        "bias-adjusted Kalman filter)",
    )
    exploration: float = parameter(
        0.2, fraction, "The share of the bids in training that are changed at random, in order to explore"
    )
    terminal_rounds: int = parameter(
        0,
        integer(0, 100),
        "The number of further rounds, which put a value on the energy that is left at the end of the day",
    )
    training_days: int | None = training_days_setting()


class _Tables(NamedTuple):
    """Arrays by hour and post-decision state."""

    contributions: Table
    values: Table
    statistics: Table
    """Those of the stepsize rule, on one further axis."""


@rule
def _smoothed(tables: _Tables, entry: tuple[int, ...], observed: float, stepsize_rule: int) -> np.float32:
    """The value of `entry` after one step towards `observed`."""
    error = tables.values[entry] - observed
    stepsize = stepsizes.stepsize(stepsize_rule, tables.statistics[entry], error)
    return np.float32(tables.values[entry] - stepsize * error)


@kernel(fastmath=REORDERED)
def _fill_contributions(reached: NDArray[np.int32], money: Table, out: Table) -> None:
    """Fill `out`, by standing bid, battery and new bid, with the new bid's mean money over the days.

    `reached` is the battery that the standing bid leaves, by day, battery and standing bid.
    `money` is what the new bid earns in the hour after, by day, battery reached and new bid.
    """
    share = np.float32(1 / len(reached))
    for standing in range(len(out)):
        for battery in range(out.shape[1]):
            means = out[standing, battery]
            for bid in range(len(means)):
                means[bid] = 0.0
            for day in range(len(reached)):
                earned = money[day, reached[day, battery, standing]]
                for bid in range(len(means)):
                    means[bid] += share * earned[bid]


@kernel()
def _learn_paper_table(
    terms: SettlementTerms,
    places: Integers,
    days: Floats,
    states: States,
    stepsize_rule: int,
    exploration: float,
    tables: _Tables,
) -> None:
    """Play one random day for each of `states`, which lend their random streams.

    The tables are by hour, standing bid, battery and new bid. `days` holds prices by hour, day and settlement.
    """
    lives = terms.full_life + 1
    for state in states:
        day = below(state, days.shape[1])
        battery = terms.full_life
        standing = bid_number(0, terms.grid_size - 1, terms.grid_size)
        earlier_battery = battery
        earlier_bid = standing
        for hour in range(len(tables.values)):
            money = tables.contributions[hour, standing, battery]
            later = tables.values[hour, standing, battery]
            bid = 0
            for other in range(len(money)):
                if money[other] + later[other] > money[bid] + later[bid]:
                    bid = other
            if hour > 0:
                entry = (hour - 1, earlier_bid, earlier_battery, standing)
                value = _smoothed(tables, entry, money[bid] + later[bid], stepsize_rule)
                table = tables.values[hour - 1]
                project_over_two_bids(table, places, lives, earlier_bid, earlier_battery, standing, value)
            if uniform(state) < exploration:
                bid = nearby_bid(places, state, bid, terms.grid_size // 2)
            _, level, life = play_hour(terms, days[hour, day], standing, battery // lives, battery % lives)
            earlier_battery = battery
            earlier_bid = standing
            battery = level * lives + life
            standing = bid


@kernel(allocates=True, fastmath=REORDERED)
def _learn_shared_table(
    terms: SettlementTerms,
    places: Integers,
    days: Floats,
    states: States,
    stepsize_rule: int,
    exploration: float,
    tables: _Tables,
) -> None:
    """Play one day for each of `states`, which lend their random streams. Each hour is judged on all `days` at once.

    The tables are by hour, battery reached and new bid. `days` holds prices by hour, day and settlement.
    """
    lives = terms.full_life + 1
    day_count = days.shape[1]
    reached = np.empty(day_count, np.int64)
    days_reaching = np.zeros(tables.values.shape[1], np.int64)
    totals = np.empty(len(places))
    later_totals = np.empty(len(places))
    for state in states:
        battery = terms.full_life
        standing = bid_number(0, terms.grid_size - 1, terms.grid_size)
        for hour in range(len(tables.values)):
            days_reaching[:] = 0
            for day in range(day_count):
                _, level, life = play_hour(
                    terms, days[hour, day], standing, battery // lives, battery % lives
                )
                reached[day] = level * lives + life
                days_reaching[reached[day]] += 1
            add_up(days_reaching, tables.contributions[hour], totals)
            add_up(days_reaching, tables.values[hour], later_totals)
            totals += later_totals
            bid = int(totals.argmax())
            if hour > 0:
                value = _smoothed(
                    tables, (hour - 1, battery, standing), totals[bid] / day_count, stepsize_rule
                )
                buy = places[standing, BUY_PRICE]
                sell = places[standing, SELL_PRICE]
                project(tables.values[hour - 1], lives, terms.grid_size, battery, buy, sell, value)
            if uniform(state) < exploration:
                bid = nearby_bid(places, state, bid, terms.grid_size // 2)
            battery = reached[below(state, day_count)]
            standing = bid


class _Layout(ABC):
    """One way to index post-decision states. `days` holds the training prices by hour, day and settlement."""

    def __init__(self, terms: SettlementTerms, days: Floats) -> None:
        self.terms = terms
        self.days = days
        self.places = bid_places(terms.grid_size)

    @abstractmethod
    def shape(self, hours: int, batteries: int, bids: int) -> tuple[int, ...]:
        """The shape of a table."""

    @abstractmethod
    def fill_contributions(self, hour: int, money: Table, out: Table) -> None:
        """Fill one hour's contributions from the new bid's `money`, which is by day, battery reached and bid."""

    @abstractmethod
    def learn(self, states: States, stepsize_rule: int, exploration: float, tables: _Tables) -> None:
        """Run one iteration for each of `states`."""

    @abstractmethod
    def greedy(self, hour: int, totals: NDArray[Any]) -> tuple[Integers, Floats]:
        """By battery and standing bid: the best bid and its value, from one hour's contributions + values."""


class _PaperLayout(_Layout):
    """By hour, standing bid, battery and new bid, as in Figure 6."""

    def shape(self, hours: int, batteries: int, bids: int) -> tuple[int, ...]:
        return hours, bids, batteries, bids

    def fill_contributions(self, hour: int, money: Table, out: Table) -> None:
        _fill_contributions(outcomes_of(self.terms, self.days[hour]).batteries, money, out)

    def learn(self, states: States, stepsize_rule: int, exploration: float, tables: _Tables) -> None:
        _learn_paper_table(self.terms, self.places, self.days, states, stepsize_rule, exploration, tables)

    def greedy(self, hour: int, totals: NDArray[Any]) -> tuple[Integers, Floats]:
        return totals.argmax(axis=2).T, totals.max(axis=2).T


class _SharedLayout(_Layout):
    """By hour, the battery that the standing bid leaves, and new bid."""

    def shape(self, hours: int, batteries: int, bids: int) -> tuple[int, ...]:
        return hours, batteries, bids

    def fill_contributions(self, hour: int, money: Table, out: Table) -> None:
        out[...] = money.mean(axis=0)

    def learn(self, states: States, stepsize_rule: int, exploration: float, tables: _Tables) -> None:
        _learn_shared_table(self.terms, self.places, self.days, states, stepsize_rule, exploration, tables)

    def greedy(self, hour: int, totals: NDArray[Any]) -> tuple[Integers, Floats]:
        return best_bids(outcomes_of(self.terms, self.days[hour]).batteries, totals)


_LAYOUTS: dict[str, type[_Layout]] = {"shared": _SharedLayout, "paper": _PaperLayout}


class MonotoneADPPost(BidTable):
    """Monotone approximate dynamic programming that needs no model of the prices, after Jiang & Powell (2015).

    It learns a table with the value of the state just after each bid, from recorded or sampled days.
    """

    problem: Bidder
    settings: PostDecisionSettings
    name = "monotone-adp-post"
    problems = "MarketBidding and HourAheadBidding"
    kinds = (Bidder,)
    Settings = PostDecisionSettings

    @classmethod
    def within(
        cls, problem: Bidder, settings: PostDecisionSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        rounds = settings.terminal_rounds + 1
        return {
            "iterations": max(samples // (usual_hours(problem) * rounds), 1),
            **days_within(problem, samples),
        }

    def _keep_greedy_bids(self, layout: _Layout, tables: _Tables) -> Table:
        """Note the greedy bids of every hour. Returns the value of each battery at the start of a day."""
        for hour in reversed(range(len(tables.values))):
            bids, values = layout.greedy(hour, tables.contributions[hour] + tables.values[hour])
            self.arrays["bids"][hour] = bids
        return values[:, self.problem.widest_bid].astype(np.float32)

    def train(self) -> Iterator[Stage]:
        settings = self.settings
        terms = self.problem.terms
        days = self.price_days(settings.training_days)
        layout = _LAYOUTS[settings.table](terms, days)
        hours, batteries, bids = self.arrays["bids"].shape
        shape = layout.shape(hours, batteries, bids)
        stepsize_rule = stepsizes.RULES.index(settings.stepsize)
        statistics = stepsizes.MEMORY[stepsize_rule]
        require_memory(4.0 * (2 + statistics) * np.prod(shape, dtype=float), "the post-decision table")

        contributions = np.empty(shape, np.float32)
        for hour in range(hours - 1):
            layout.fill_contributions(hour, outcomes_of(terms, days[hour + 1]).money, contributions[hour])

        rounds = settings.terminal_rounds + 1
        iterations_by_stage = np.diff(np.linspace(0, settings.iterations, _STAGES + 1).astype(int))
        terminal_values: Table = np.zeros(batteries, np.float32)
        played = 0
        for _ in range(rounds):
            last = outcomes_of(terms, days[hours])
            layout.fill_contributions(
                hours - 1, last.money + terminal_values[last.batteries], contributions[-1]
            )
            tables = _Tables(
                contributions, np.zeros(shape, np.float32), np.zeros((*shape, statistics), np.float32)
            )
            for iterations in iterations_by_stage:
                layout.learn(self.episodes(iterations), stepsize_rule, settings.exploration, tables)
                opening_values = self._keep_greedy_bids(layout, tables)
                played += int(iterations)
                estimate = float(opening_values[terms.full_life])
                # Every hour of the days has been read, however few of them have been played.
                samples = max(played * hours, len(days) * days.shape[1])
                yield Stage(played / (rounds * settings.iterations), samples, estimate)
            # Section 6.3: what is left tonight is worth what it would be worth at the start of a day.
            terminal_values = opening_values - opening_values[terms.full_life]
