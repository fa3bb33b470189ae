"""Monotone-ADP-Bidding, Figure 5 of Jiang & Powell (2015), and the same without its projection."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from energy_gym.problems.bidding.model import BiddingModel, bidding_model
from energy_gym.problems.bidding.settlement import bid_number
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, fraction, integer, optional, parameter
from energy_gym.support.randomness import below, uniform
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.value_tables import stepsizes

_STAGE = 250


@dataclass(frozen=True, kw_only=True)
class MonotoneSettings(Parameters):
    iterations: int | None = parameter(
        None, optional(integer(1)), "The paper's: 25,000, or 10,000 with spikes"
    )
    stepsize: str = parameter("one", choice(*stepsizes.RULES), "1, 1/n or BAKF")
    exploration: float = parameter(0.7, fraction, "Share of the bids that are moved at random")
    reach: float = parameter(0.6, fraction, "Share of the grid by which each price of such a bid may move")


class _Setting(NamedTuple):
    model: BiddingModel
    takings: Any  # by hour, regime, outcome and bid
    places: Integers  # by bid: where its two prices are on the grid
    lives: int
    opening_bid: int


@kernel(fastmath=REORDERED)
def _best_bid(setting: _Setting, values: Any, place: Any, worths: Any) -> int:
    """Fills `worths` with each bid's expected money and later value."""
    (hour, regime, battery, standing), model = place, setting.model
    for bid in range(len(worths)):
        worths[bid] = 0.0
    for after in range(values.shape[1]):
        bought, sold = setting.takings[hour + 1, after, 1], setting.takings[hour + 1, after, 2]
        for outcome in range(3):
            chance = np.float32(model.chances[hour, regime, after, outcome, model.kinds[hour, standing]])
            reached = model.successors[battery, outcome]
            buy, sell = np.float32(model.weights[reached, 1]), np.float32(model.weights[reached, 2])
            later = values[hour + 1, after, reached]
            if chance > 0:
                for bid in range(len(worths)):
                    worths[bid] += chance * (buy * bought[bid] + sell * sold[bid] + later[bid])
    best = setting.opening_bid
    for bid in range(len(worths)):
        if worths[bid] > worths[best]:
            best = bid
    return best


@kernel()
def project(table: Any, lives: int, size: int, battery: int, buy: int, sell: int, value: Any) -> None:
    """Set one entry of a monotone table, by battery and bid, and move the others no more than order demands.

    The table was monotone, so each loop can stop at an entry that already complies.
    """
    level, life = divmod(battery, lives)
    way = 1 if value > table[battery, bid_number(buy, sell, size)] else -1
    for each_level in range(level, len(table) // lives if way > 0 else -1, way):
        if way * (table[each_level * lives + life, bid_number(buy, sell, size)] - value) >= 0:
            break
        for each_life in range(life, lives if way > 0 else -1, way):
            row = table[each_level * lives + each_life]
            if way * (row[bid_number(buy, sell, size)] - value) >= 0:
                break
            for each_buy in range(buy, size if way > 0 else -1, way):
                first = bid_number(each_buy, max(sell, each_buy), size)
                if way * (row[first] - value) >= 0:
                    break
                for bid in range(
                    first, bid_number(each_buy, size - 1 if way > 0 else each_buy, size) + way, way
                ):
                    if way * (row[bid] - value) >= 0:
                        break
                    row[bid] = value


@rule
def _next_place(setting: _Setting, state: Any, place: Any, bid: int) -> tuple[int, int, int, int]:
    (hour, regime, battery, standing), model = place, setting.model
    chances, left = model.chances[hour, regime, :, :, model.kinds[hour, standing]], uniform(state)
    for after in range(len(chances)):
        for outcome in range(3):
            left -= chances[after, outcome]
            if left < 0:
                return hour + 1, after, model.successors[battery, outcome], bid
    return hour + 1, regime, battery, bid


@rule
def nearby_bid(places: Integers, state: Any, bid: int, reach: int) -> int:
    """Prices stop at the ends of the grid, so bids that never buy or never sell are tried often."""
    size = places[-1, 1] + 1
    first = min(max(places[bid, 0] + below(state, 2 * reach + 1) - reach, 0), size - 1)
    second = min(max(places[bid, 1] + below(state, 2 * reach + 1) - reach, 0), size - 1)
    return bid_number(min(first, second), max(first, second), size)


@kernel(allocates=True)
def _iterate(
    setting: _Setting,
    states: States,
    rule_number: int,
    exploration: float,
    reach: int,
    monotone: bool,
    values: Any,
    kept: Any,
) -> None:
    """One forward pass for each of `states`, which lend their random streams."""
    worths, size = np.empty(values.shape[3], np.float32), setting.places[-1, 1] + 1
    for state in states:
        place = (0, 0, setting.lives - 1, setting.opening_bid)
        for _ in range(len(values) - 1):
            hour, regime, battery, standing = place
            bid = _best_bid(setting, values, place, worths)
            error = values[place] - worths[bid]
            own = kept[place] if rule_number else kept[0, 0, 0, 0]
            value = np.float32(values[place] - stepsizes.stepsize(rule_number, own, error) * error)
            if monotone:
                project(
                    values[hour, regime],
                    setting.lives,
                    size,
                    battery,
                    setting.places[standing, 0],
                    setting.places[standing, 1],
                    value,
                )
            values[place] = value
            if uniform(state) < exploration:
                bid = nearby_bid(setting.places, state, bid, reach)
            place = _next_place(setting, state, place, bid)


@kernel(allocates=True)
def _greedy(setting: _Setting, values: Any, places: Integers) -> Floats:
    bids, worths = np.empty(len(places)), np.empty(values.shape[3], np.float32)
    for i in range(len(places)):
        bids[i] = _best_bid(setting, values, (places[i, 0], places[i, 1], places[i, 2], places[i, 3]), worths)
    return bids


class MonotoneADP(Agent):
    """A lookup table that is kept monotone in level, life and both standing prices."""

    name = "monotone-adp"
    uses = "model"
    problems = "HourAheadBidding"
    kinds = (StylisedBidding,)
    Settings = MonotoneSettings
    monotone: ClassVar[bool] = True

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        return {"iterations": max(samples // problem.hours, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        problem, terms = self.problem, self.problem.terms
        shape = problem.hours + 1, problem.regimes, (terms.top + 1) * (terms.full_life + 1), len(terms.bids)
        require_memory(24.0 * math.prod(shape), f"a table of {math.prod(shape):,} states")
        model = bidding_model(problem)
        takings = np.take_along_axis(model.takings, model.kinds[:, None, None], axis=3).astype(np.float32)
        places = np.stack(np.triu_indices(terms.grid_size), axis=1)
        self._setting = _Setting(model, takings, places, terms.full_life + 1, problem.widest_bid)
        return {"values": np.zeros(shape, np.float32)}

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        hour, level, life, bid = self.problem.locate(observations)
        places = np.stack(
            [hour, self.problem.regime_of(observations), level * self._setting.lives + life, bid], axis=1
        )
        return _greedy(self._setting, self.arrays["values"], places), None

    def train(self) -> Iterator[Stage]:
        settings, values = self.settings, self.arrays["values"]
        iterations = settings.iterations or (25_000 if self.problem.regimes == 1 else 10_000)
        rule_number = stepsizes.RULES.index(settings.stepsize)
        kept = np.zeros((*values.shape, stepsizes.MEMORY[rule_number]), np.float32)
        for first in range(0, iterations, _STAGE):
            done = min(first + _STAGE, iterations)
            _iterate(
                self._setting,
                self.episodes(done - first),
                rule_number,
                settings.exploration,
                round(settings.reach * self.problem.terms.grid_size),
                self.monotone,
                values,
                kept,
            )
            opening = values[0, 0, self.problem.cycle_life, self.problem.widest_bid]
            yield Stage(done / iterations, done * self.problem.hours, float(opening))


class AVI(MonotoneADP):
    """Approximate value iteration: the same table, without the projection."""

    name = "avi"
    monotone = False
