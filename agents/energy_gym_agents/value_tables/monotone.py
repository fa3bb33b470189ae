"""Monotone-ADP-Bidding, Figure 5 of Jiang & Powell (2015), and approximate value iteration.

The table `values` has shape (hours + 1, regimes, batteries, bids). A battery numbers level and life together, and the
last axis is the standing bid. Each iteration plays one day forward. In the state s of the hour t it computes

    observed = max over bids b of  E[ money that b earns in the next hour + values[t + 1, next state] | s, b ]
    values[t, s] += stepsize · (observed − values[t, s]),

with the expectation taken from the model. Monotone-ADP then makes the hour's table monotone again.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from energy_gym.problems.bidding.model import BUY, OUTCOMES, SELL, bidding_model
from energy_gym.problems.bidding.settlement import BUY_PRICE, SELL_PRICE, bid_places
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, fraction, integer, optional, parameter
from energy_gym.support.randomness import uniform
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.value_tables import stepsizes
from energy_gym_agents.value_tables.monotonicity import Table, nearby_bid, project

_ITERATIONS_PER_STAGE = 250


@dataclass(frozen=True, kw_only=True)
class MonotoneSettings(Parameters):
    """The settings of `monotone-adp` and `avi`."""

    iterations: int | None = parameter(
        None,
        optional(integer(1)),
        "The number of episodes to train on. None takes the paper's 25,000, or 10,000 on a problem with spikes",
    )
    stepsize: str = parameter(
        "one",
        choice(*stepsizes.RULES),
        "The learning rate: `one` (always 1), `harmonic` (1 / visits) or `bakf` (the bias-adjusted Kalman filter)",
    )
    exploration: float = parameter(
        0.7, fraction, "The share of the bids in training that are changed at random, in order to explore"
    )
    reach: float = parameter(
        0.6, fraction, "How far exploring may move each price of a bid, as a share of the range of bid prices"
    )


class _Model(NamedTuple):
    """The problem's tables, as the kernels read them. The outcomes of an hour are idling, buying and selling."""

    kinds: Integers
    """By hour and bid: the bid's kind. Bids of one kind clear on the same prices."""
    chances: Floats
    """By hour, regime, next regime, outcome and kind of the standing bid: the probability."""
    takings: Table
    """By hour, regime, outcome and bid: the mean price, counted as 0 in the other outcomes."""
    weights: Table
    """By battery and outcome: the money for each unit of price."""
    successors: Integers
    """By battery and outcome: the battery afterwards."""
    lives: int
    widest_bid: int


@kernel(fastmath=REORDERED)
def _choose_bids(model: _Model, values: Table, states: States, bid_values: Table, chosen: Integers) -> None:
    """Write the greedy bid of each of `states` to `chosen`. The widest bid wins a tie.

    `bid_values` is left with each bid's expected money and later value in the last of the states.
    """
    bids = len(bid_values)
    for i in range(len(states)):
        state = states[i]
        hour = state.step
        battery = state.level * model.lives + state.life
        kind = model.kinds[hour, state.bid]
        for bid in range(bids):
            bid_values[bid] = 0.0
        for regime in range(values.shape[1]):
            purchases = model.takings[hour + 1, regime, BUY]
            sales = model.takings[hour + 1, regime, SELL]
            # The count is read from the array, since a loop of known length is unrolled and slow to compile.
            for outcome in range(model.successors.shape[1]):
                chance = np.float32(model.chances[hour, state.regime, regime, outcome, kind])
                reached = model.successors[battery, outcome]
                buy_weight = model.weights[reached, BUY]
                sell_weight = model.weights[reached, SELL]
                later = values[hour + 1, regime, reached]
                if chance > 0:
                    for bid in range(bids):
                        bid_values[bid] += chance * (
                            buy_weight * purchases[bid] + sell_weight * sales[bid] + later[bid]
                        )
        best = model.widest_bid
        best_value = bid_values[best]
        for bid in range(bids):
            if bid_values[bid] > best_value:
                best = bid
                best_value = bid_values[bid]
        chosen[i] = best


@rule
def _draw_next_battery(model: _Model, state: Any, battery: int) -> int:
    """Draw how the hour settles under the standing bid. Sets the next regime in `state`, and returns the battery."""
    kind = model.kinds[state.step, state.bid]
    left = uniform(state)
    for regime in range(model.chances.shape[2]):
        for outcome in range(OUTCOMES):
            left -= model.chances[state.step, state.regime, regime, outcome, kind]
            if left < 0:
                state.regime = regime
                return model.successors[battery, outcome]
    return battery


@kernel()
def _play_and_learn(
    model: _Model,
    places: Integers,
    states: States,
    exploration: float,
    reach: int,
    monotone: bool,
    stepsize_rule: int,
    statistics: Table | None,
    values: Table,
    bid_values: Table,
    chosen: Integers,
) -> None:
    """Play one day from each of the opening `states`, and update `values` in every state that is visited.

    `statistics` are those of the stepsize rule, by entry of `values`. None stands for the stepsize 1, and numba then
    compiles no other rule. `bid_values`, of shape (bids,), and `chosen`, of shape (1,), are scratch arrays.
    """
    grid_size = places[-1, SELL_PRICE] + 1
    for i in range(len(states)):
        state = states[i]
        for hour in range(len(values) - 1):
            state.step = hour
            _choose_bids(model, values, states[i : i + 1], bid_values, chosen)
            bid = chosen[0]

            battery = state.level * model.lives + state.life
            table = values[hour, state.regime]
            error = table[battery, state.bid] - bid_values[bid]
            stepsize = 1.0
            if statistics is not None:
                stepsize = stepsizes.stepsize(
                    stepsize_rule, statistics[hour, state.regime, battery, state.bid], error
                )
            value = np.float32(table[battery, state.bid] - stepsize * error)
            if monotone:
                buy = places[state.bid, BUY_PRICE]
                sell = places[state.bid, SELL_PRICE]
                project(table, model.lives, grid_size, battery, buy, sell, value)
            table[battery, state.bid] = value

            if uniform(state) < exploration:
                bid = nearby_bid(places, state, bid, reach)
            battery = _draw_next_battery(model, state, battery)
            state.level = battery // model.lives
            state.life = battery % model.lives
            state.bid = bid


def _model_of(problem: StylisedBidding) -> _Model:
    """The tables of `problem`, with the takings spread from kinds to bids so that a loop over bids reads in order."""
    model = bidding_model(problem)
    takings = np.take_along_axis(model.takings, model.kinds[:, None, None], axis=3)
    return _Model(
        kinds=model.kinds,
        chances=model.chances,
        takings=takings.astype(np.float32),
        weights=model.weights.astype(np.float32),
        successors=model.successors,
        lives=problem.cycle_life + 1,
        widest_bid=problem.widest_bid,
    )


class MonotoneADP(Agent[StylisedBidding, MonotoneSettings]):
    """Monotone approximate dynamic programming, after Jiang & Powell (2015). It learns a table of values.

    After each update it adjusts the table, so that no value falls as the level, the remaining life or a price of the
    bid in force rises.
    """

    name = "monotone-adp"
    uses = "model"
    problems = "HourAheadBidding"
    kinds = (StylisedBidding,)
    Settings = MonotoneSettings
    monotone: ClassVar[bool] = True
    """Whether each update is followed by the projection."""

    @classmethod
    def within(
        cls, problem: StylisedBidding, settings: MonotoneSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        return {"iterations": max(samples // problem.hours, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        problem = self.problem
        batteries = (problem.top_level + 1) * (problem.cycle_life + 1)
        shape = (problem.hours + 1, problem.regimes, batteries, len(problem.terms.bids))
        require_memory(24.0 * math.prod(shape), f"a table of {math.prod(shape):,} states")
        self._model = _model_of(problem)
        return {"values": np.zeros(shape, np.float32)}

    def _blank_bid_values(self) -> Table:
        return np.empty(len(self.problem.terms.bids), np.float32)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        states = self.problem.states_seen(observations)
        bids = np.empty(len(states), np.int64)
        _choose_bids(self._model, self.arrays["values"], states, self._blank_bid_values(), bids)
        return bids.astype(np.float64), None

    def _opening_states(self, count: int) -> States:
        """Fresh episodes, each with a new and empty battery under the widest bid."""
        states = self.episodes(count)
        states["life"] = self.problem.cycle_life
        states["bid"] = self.problem.widest_bid
        return states

    def train(self) -> Iterator[Stage]:
        problem = self.problem
        settings = self.settings
        values = self.arrays["values"]
        iterations = settings.iterations or (25_000 if problem.regimes == 1 else 10_000)
        stepsize_rule = stepsizes.RULES.index(settings.stepsize)
        statistics = None
        if stepsize_rule != stepsizes.ONE:
            statistics = np.zeros((*values.shape, stepsizes.MEMORY[stepsize_rule]), np.float32)
        places = bid_places(problem.terms.grid_size)
        reach = round(settings.reach * problem.terms.grid_size)

        for first in range(0, iterations, _ITERATIONS_PER_STAGE):
            done = min(first + _ITERATIONS_PER_STAGE, iterations)
            _play_and_learn(
                self._model,
                places,
                self._opening_states(done - first),
                settings.exploration,
                reach,
                self.monotone,
                stepsize_rule,
                statistics,
                values,
                self._blank_bid_values(),
                np.empty(1, np.int64),
            )
            opening_value = values[0, 0, problem.cycle_life, problem.widest_bid]
            yield Stage(done / iterations, done * problem.hours, float(opening_value))


class AVI(MonotoneADP):
    """Approximate value iteration. It learns a table of values, and each update changes just the visited state."""

    name = "avi"
    monotone = False
