"""Monotone-ADP-Bidding on post-decision states: Figure 6 of Jiang & Powell (2015). It needs prices and no model.

The paper's table is by hour, standing bid, battery and new bid, and each entry is learned from single days. The
projection spreads each lucky day over many entries, so the values drift upward. The shared table is by hour, the
battery that the standing bid leaves, and new bid. A post-decision value is then a mean over the training days.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.problems.bidding.settlement import SettlementTerms, bid_number, play_hour
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, fraction, integer, parameter
from energy_gym.support.randomness import below, uniform
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import BidTable, add_up, best_bids, outcomes_of, usual_hours
from energy_gym_agents.value_tables import stepsizes
from energy_gym_agents.value_tables.monotone import nearby_bid, project

_STAGES = 10


@dataclass(frozen=True, kw_only=True)
class PostDecisionSettings(Parameters):
    iterations: int = parameter(100_000, integer(1), "Days played in each round")
    table: str = parameter(
        "shared", choice("shared", "paper"), "By the battery that is reached, or as in figure 6"
    )
    stepsize: str = parameter("one", choice(*stepsizes.RULES), "1, 1/n or BAKF; the paper has 1/n")
    exploration: float = parameter(0.2, fraction, "Share of the bids that are moved at random")
    terminal_rounds: int = parameter(
        0, integer(0, 100), "Further rounds that value what is left at the day's end"
    )


@kernel(fastmath=REORDERED)
def _fill_contributions(reached: Any, worth: Any, out: Any) -> None:
    """The mean over days of the new bid's `worth`, from the battery that the standing bid leaves on that day."""
    share = np.float32(1 / len(reached))
    for standing in range(len(out)):
        for battery in range(out.shape[1]):
            row = out[standing, battery]
            for bid in range(len(row)):
                row[bid] = 0.0
            for day in range(len(reached)):
                own = worth[day, reached[day, battery, standing]]
                for bid in range(len(row)):
                    row[bid] += share * own[bid]


@kernel()
def _project(
    table: Any, places: Integers, lives: int, standing: int, battery: int, bid: int, value: Any
) -> None:
    """`project`, over the standing bid's two prices as well."""
    size, way = places[-1, 1] + 1, 1 if value > table[standing, battery, bid] else -1
    for buy in range(places[standing, 0], size if way > 0 else -1, way):
        first = bid_number(buy, max(places[standing, 1], buy), size)
        if way * (table[first, battery, bid] - value) >= 0:
            break
        for other in range(first, bid_number(buy, size - 1 if way > 0 else buy, size) + way, way):
            if way * (table[other, battery, bid] - value) >= 0:
                break
            project(table[other], lives, size, battery, places[bid, 0], places[bid, 1], value)


@kernel()
def _iterate(
    terms: SettlementTerms,
    places: Integers,
    days: Floats,
    states: States,
    rule_number: int,
    exploration: float,
    tables: Any,
) -> None:
    (contributions, values, kept), lives = tables, terms.full_life + 1
    for state in states:
        day, level, life = below(state, days.shape[1]), 0, terms.full_life
        earlier = standing = bid_number(0, terms.grid_size - 1, terms.grid_size)
        earlier_battery = battery = life
        for hour in range(len(values)):
            now, later, bid = contributions[hour, standing, battery], values[hour, standing, battery], 0
            for other in range(len(now)):
                if now[other] + later[other] > now[bid] + later[bid]:
                    bid = other
            if hour:
                place = hour - 1, earlier, earlier_battery, standing
                error = values[place] - (now[bid] + later[bid])
                value = np.float32(
                    values[place] - stepsizes.stepsize(rule_number, kept[place], error) * error
                )
                _project(values[hour - 1], places, lives, earlier, earlier_battery, standing, value)
            if uniform(state) < exploration:
                bid = nearby_bid(places, state, bid, terms.grid_size // 2)
            _, level, life = play_hour(terms, days[hour, day], standing, level, life)
            earlier, earlier_battery, standing, battery = standing, battery, bid, level * lives + life


@kernel(allocates=True, fastmath=REORDERED)
def _iterate_shared(
    terms: SettlementTerms,
    places: Integers,
    days: Floats,
    states: States,
    rule_number: int,
    exploration: float,
    tables: Any,
) -> None:
    (money, values, kept), lives = tables, terms.full_life + 1
    counts, now, later = np.zeros(values.shape[1], np.int64), np.empty(len(places)), np.empty(len(places))
    reached = np.empty(days.shape[1], np.int64)
    for state in states:
        battery, standing = terms.full_life, bid_number(0, terms.grid_size - 1, terms.grid_size)
        for hour in range(len(values)):
            counts[:] = 0
            for day in range(len(reached)):
                _, level, life = play_hour(
                    terms, days[hour, day], standing, battery // lives, battery % lives
                )
                reached[day] = level * lives + life
                counts[reached[day]] += 1
            add_up(counts, money[hour], now)
            add_up(counts, values[hour], later)
            now += later
            bid = int(now.argmax())
            if hour:
                place = hour - 1, battery, standing
                error = values[place] - now[bid] / len(reached)
                value = np.float32(
                    values[place] - stepsizes.stepsize(rule_number, kept[place], error) * error
                )
                project(
                    values[hour - 1],
                    lives,
                    terms.grid_size,
                    battery,
                    places[standing, 0],
                    places[standing, 1],
                    value,
                )
            if uniform(state) < exploration:
                bid = nearby_bid(places, state, bid, terms.grid_size // 2)
            battery, standing = reached[below(state, len(reached))], bid


class MonotoneADPPost(BidTable):
    """A monotone lookup table over post-decision states, trained on recorded or sampled days."""

    name = "monotone-adp-post"
    problems = "MarketBidding and HourAheadBidding"
    kinds = (Bidder,)
    Settings = PostDecisionSettings

    def _greedy(self, prices: Floats, worth: Floats) -> tuple[Integers, Floats]:
        """By battery and standing bid: the best bid and its worth."""
        if self.settings.table == "paper":
            return worth.argmax(axis=2).T, worth.max(axis=2).T
        return best_bids(outcomes_of(self.problem.terms, prices).batteries, worth)

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        return {"iterations": max(samples // (usual_hours(problem) * (settings.terminal_rounds + 1)), 1)}

    def train(self) -> Iterator[Stage]:
        problem, settings, terms, days = self.problem, self.settings, self.problem.terms, self.price_days()
        (hours, batteries, bids), shared = self.arrays["bids"].shape, settings.table == "shared"
        rule_number = stepsizes.RULES.index(settings.stepsize)
        shape = (hours, batteries, bids) if shared else (hours, bids, batteries, bids)
        require_memory(
            4.0 * (2 + stepsizes.MEMORY[rule_number]) * np.prod(shape, dtype=float), "the post-decision table"
        )
        places, contributions = (
            np.stack(np.triu_indices(terms.grid_size), axis=1),
            np.empty(shape, np.float32),
        )
        terminal, rounds, played = np.zeros(batteries, np.float32), settings.terminal_rounds + 1, 0
        iterate = _iterate_shared if shared else _iterate
        for done in range(rounds):
            for hour in range(hours - 1 if done else 0, hours):
                money, after = outcomes_of(terms, days[hour + 1])
                worth = money + terminal[after] if hour == hours - 1 else money
                if shared:
                    contributions[hour] = worth.mean(axis=0)
                else:
                    _fill_contributions(outcomes_of(terms, days[hour]).batteries, worth, contributions[hour])
            values, kept = (
                np.zeros(shape, np.float32),
                np.zeros((*shape, stepsizes.MEMORY[rule_number]), np.float32),
            )
            tables = contributions, values, kept
            for count in np.diff(np.linspace(0, settings.iterations, _STAGES + 1).astype(int)):
                iterate(terms, places, days, self.episodes(count), rule_number, settings.exploration, tables)
                for hour in reversed(range(hours)):
                    self.arrays["bids"][hour], best = self._greedy(
                        days[hour], contributions[hour] + values[hour]
                    )
                opening, played = best[:, problem.widest_bid].astype(np.float32), played + int(count)
                yield Stage(
                    played / (rounds * settings.iterations), played * hours, float(opening[terms.full_life])
                )
            # Section 6.3: what is left tonight is worth what it would be worth at the start of a day.
            terminal = opening - opening[terms.full_life]
