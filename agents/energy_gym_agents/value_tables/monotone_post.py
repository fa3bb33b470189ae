"""Monotone-ADP-Bidding on post-decision states: Figure 6 of Jiang & Powell (2015).

Tables are by hour, standing bid, battery and new bid. It needs prices and no model of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.bidding.bidder import Bidder
from energy_gym.problems.bidding.settlement import Terms, bid_number, play_hour
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, fraction, integer, parameter
from energy_gym.support.randomness import below, uniform
from energy_gym_agents.agent import Stage
from energy_gym_agents.price_days import BidTable, outcomes_of
from energy_gym_agents.value_tables import stepsizes
from energy_gym_agents.value_tables.monotone import nearby_bid, project

_STAGES = 20


@dataclass(frozen=True, kw_only=True)
class PostDecisionSettings(Parameters):
    iterations: int = parameter(100_000, integer(1), "Days played in each round")
    stepsize: str = parameter("harmonic", choice(*stepsizes.RULES), "1, 1/n or BAKF")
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
    terms: Terms,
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


class MonotoneADPPost(BidTable):
    """A monotone lookup table over post-decision states, trained on recorded or sampled days."""

    name = "monotone-adp-post"
    problems = "MarketBidding and HourAheadBidding"
    kinds = (Bidder,)
    Settings = PostDecisionSettings

    def train(self) -> Iterator[Stage]:
        problem, settings, terms, days = self.problem, self.settings, self.problem.terms, self.price_days()
        hours, batteries, bids = self.arrays["bids"].shape
        rule_number, shape = stepsizes.RULES.index(settings.stepsize), (hours, bids, batteries, bids)
        require_memory(
            4.0 * (2 + stepsizes.MEMORY[rule_number]) * np.prod(shape, dtype=float), "the post-decision table"
        )
        places, contributions = (
            np.stack(np.triu_indices(terms.grid_size), axis=1),
            np.empty(shape, np.float32),
        )
        terminal, rounds, played = np.zeros(batteries, np.float32), settings.terminal_rounds + 1, 0
        for done in range(rounds):
            for hour in range(hours - 1 if done else 0, hours):
                money, after = outcomes_of(terms, days[hour + 1])
                worth = money + terminal[after] if hour == hours - 1 else money
                _fill_contributions(outcomes_of(terms, days[hour]).batteries, worth, contributions[hour])
            values, kept = (
                np.zeros(shape, np.float32),
                np.zeros((*shape, stepsizes.MEMORY[rule_number]), np.float32),
            )
            for count in np.diff(np.linspace(0, settings.iterations, _STAGES + 1).astype(int)):
                _iterate(
                    terms,
                    places,
                    days,
                    self.episodes(count),
                    rule_number,
                    settings.exploration,
                    (contributions, values, kept),
                )
                for hour in range(hours):
                    self.arrays["bids"][hour] = (contributions[hour] + values[hour]).argmax(axis=2).T
                opening, played = (
                    (contributions[0] + values[0])[problem.widest_bid].max(axis=1),
                    played + int(count),
                )
                yield Stage(
                    played / (rounds * settings.iterations), played * hours, float(opening[terms.full_life])
                )
            # Section 6.3: what is left tonight is worth what it would be worth at the start of a day.
            terminal = opening - opening[terms.full_life]
