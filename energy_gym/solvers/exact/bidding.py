"""The exact solution of stylised bidding, by one backward pass.

Let U_t(s, b) be the money from hour t on, with the bid b standing, and V_t the same without hour t's own:

    V_t(s, b) = max over bids a of  Σ_o chance_t(o | s, b) · U_{t+1}(s after o, a),      V_T = 0,

where an outcome o is a next regime with idling, buying or selling. This is the model of Jiang & Powell (2015).

Bids that clear on the same prices in an hour are one *kind*, and the tables hold each kind once. A *battery* numbers
level and life together. U is kept in `totals`, of shape (hours + 1, regimes, batteries, kinds).
"""

from functools import cached_property
from typing import Any

import numpy as np

from energy_gym.problems.bidding.model import BUY, IDLE, SELL, BiddingModel, bidding_model
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.simulation.policy import Memory
from energy_gym.solvers.critic import Ask, ExactCritic, Figures
from energy_gym.solvers.exact.bidding_policies import (
    BiddingPolicyTables,
    Mixtures,
    states_at,
    tables_of_policy,
)
from energy_gym.solvers.exact.mdp import MDP, mdp_of_bidding
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads, require_memory, thread_count
from energy_gym.support.progress import Tick, silent

_NORMAL, _SPIKE = range(2)
_WORK_WORTH_THREADS = 4e6
"""An hour with more pairs of a state and a bid than this is shared between threads."""


@kernel(fastmath=REORDERED)
def _back_up_one_regime(
    chances: Floats,
    successors: Integers,
    later: Floats,
    kinds: int,
    next_kinds: int,
    values: Floats,
    first: int,
    last: int,
) -> None:
    """Fill one hour's V in `values`, for the batteries first..last − 1, where prices have no spikes.

    `later` is U of the next hour. It and `values` are by regime, battery and kind. The hour's `chances` are by regime,
    next regime, outcome and kind. The innermost loop is over the standing bid's kind, and becomes vector instructions.
    """
    chance = chances[_NORMAL, _NORMAL]
    for battery in range(first, last):
        best = values[_NORMAL, battery]
        for action in range(next_kinds):
            if_idle = later[_NORMAL, successors[battery, IDLE], action]
            if_buy = later[_NORMAL, successors[battery, BUY], action]
            if_sell = later[_NORMAL, successors[battery, SELL], action]
            for kind in range(kinds):
                value = (
                    chance[IDLE, kind] * if_idle + chance[BUY, kind] * if_buy + chance[SELL, kind] * if_sell
                )
                best[kind] = max(best[kind], value)


@kernel(fastmath=REORDERED)
def _back_up_two_regimes(
    chances: Floats,
    successors: Integers,
    later: Floats,
    kinds: int,
    next_kinds: int,
    values: Floats,
    first: int,
    last: int,
) -> None:
    """Fill one hour's V in `values`, for the batteries first..last − 1, where prices have a regime of spikes.

    `later` is U of the next hour. It and `values` are by regime, battery and kind. The hour's `chances` are by regime,
    next regime, outcome and kind. The sum is written out, so that the innermost loop becomes vector instructions.
    """
    for regime in range(len(values)):
        normal = chances[regime, _NORMAL]
        spike = chances[regime, _SPIKE]
        for battery in range(first, last):
            best = values[regime, battery]
            for action in range(next_kinds):
                normal_idle = later[_NORMAL, successors[battery, IDLE], action]
                normal_buy = later[_NORMAL, successors[battery, BUY], action]
                normal_sell = later[_NORMAL, successors[battery, SELL], action]
                spike_idle = later[_SPIKE, successors[battery, IDLE], action]
                spike_buy = later[_SPIKE, successors[battery, BUY], action]
                spike_sell = later[_SPIKE, successors[battery, SELL], action]
                for kind in range(kinds):
                    value = (
                        normal[IDLE, kind] * normal_idle
                        + normal[BUY, kind] * normal_buy
                        + normal[SELL, kind] * normal_sell
                        + spike[IDLE, kind] * spike_idle
                        + spike[BUY, kind] * spike_buy
                        + spike[SELL, kind] * spike_sell
                    )
                    best[kind] = max(best[kind], value)


@rule
def _action_value(model: BiddingModel, totals: Floats, state: Any, battery: int, action: int) -> float:
    """The expected money from the next hour on, if a bid of the kind `action` is placed in `state`."""
    kind = model.kinds[state.step, state.bid]
    value = 0.0
    for next_regime in range(totals.shape[1]):
        for outcome in range(model.successors.shape[1]):
            later = totals[state.step + 1, next_regime, model.successors[battery, outcome], action]
            value += model.chances[state.step, state.regime, next_regime, outcome, kind] * later
    return value


@kernel()
def _best_bids(model: BiddingModel, totals: Floats, lives: int, states: States, out: Floats) -> None:
    """Write the optimal bid in each of `states` to `out`."""
    for i in range(len(states)):
        state = states[i]
        battery = state.level * lives + state.life
        best_value = -np.inf
        for action in range(model.counts[state.step + 1]):
            value = _action_value(model, totals, state, battery, action)
            if value > best_value:
                best_value = value
                out[i] = model.members[state.step + 1, action]


@kernel()
def _shortfalls(
    model: BiddingModel, totals: Floats, lives: int, states: States, bids: Integers, out: Floats
) -> None:
    """Write to `out` how much less each of `bids` is expected to earn than the optimal bid in its state."""
    for i in range(len(states)):
        state = states[i]
        battery = state.level * lives + state.life
        kind = model.kinds[state.step, state.bid]
        optimal = totals[state.step, state.regime, battery, kind]
        for outcome in range(model.weights.shape[1]):  # Taking off the hour's own money turns U into V.
            optimal -= (
                model.weights[battery, outcome] * model.takings[state.step, state.regime, outcome, kind]
            )
        achieved = _action_value(model, totals, state, battery, model.kinds[state.step + 1, bids[i]])
        out[i] = 0.0 if achieved > optimal else optimal - achieved


class BiddingCritic(ExactCritic):
    """The optimal values and policy of a stylised bidding problem. Making one solves the problem."""

    problem: StylisedBidding

    def __init__(self, problem: StylisedBidding, tick: Tick = silent) -> None:
        self.problem = problem
        self._lives = problem.cycle_life + 1
        self._batteries = (problem.top_level + 1) * self._lives
        self._states = problem.hours * problem.regimes * self._batteries * len(problem.terms.bids)
        require_memory(self._bytes_needed(), f"solving {self._states:,} states")
        self.model = bidding_model(problem)

        self.totals = np.zeros((problem.hours + 1, problem.regimes, self._batteries, self.model.counts.max()))
        """U, by hour, regime, battery and kind."""
        self.totals[-1] = self.model.money(problem.hours)
        for hour in reversed(range(problem.hours)):
            self._solve_hour(hour)
            tick(1 - hour / problem.hours)
        self._opening = (_NORMAL, problem.cycle_life, problem.widest_bid)
        """The regime, battery and standing bid with which an episode starts."""
        self.anchor = float(self.values(0)[self._opening])

    def _bytes_needed(self) -> float:
        """About how much memory the tables take, with as many kinds as there can be."""
        problem = self.problem
        bids = len(problem.terms.bids)
        prices = problem.noise_high - problem.noise_low + 1
        kinds = min(bids, (prices + 1) * (prices + 2) // 2)
        each_hour = 8.0 * problem.regimes * kinds * (self._batteries + 9) + 8.0 * bids + 3.0 * kinds * prices
        return (problem.hours + 3) * each_hour + 16.0 * bids * prices

    def _solve_hour(self, hour: int) -> None:
        """Fill U of `hour` from U of the next. Each thread takes a range of batteries."""
        model = self.model
        back_up = _back_up_one_regime if self.problem.regimes == 1 else _back_up_two_regimes
        values = self.totals[hour]
        later = self.totals[hour + 1]
        kinds, next_kinds = model.counts[hour : hour + 2]
        threads = thread_count() if values.size * model.counts.max() > _WORK_WORTH_THREADS else 1
        cuts = np.linspace(0, self._batteries, threads + 1).astype(int).tolist()

        def back_up_range(i: int) -> None:
            back_up(
                model.chances[hour], model.successors, later, kinds, next_kinds, values, cuts[i], cuts[i + 1]
            )

        values[..., :kinds] = -1e300  # The kernels raise each entry to its maximum.
        in_threads(back_up_range, range(threads))
        values += model.money(hour)

    def values(self, hour: int) -> Floats:
        """V, by regime, battery and standing bid."""
        return (self.totals[hour] - self.model.money(hour))[..., self.model.kinds[hour]]

    def figures(self) -> Figures:
        baseline = self.value_of(lambda states: np.full(len(states), self.problem.widest_bid))
        return Figures("exact", self.anchor, self.anchor, baseline, details={"states": self._states})

    def _optimal_bids(self, states: States) -> Floats:
        bids = np.empty(len(states))
        _best_bids(self.model, self.totals, self._lives, states, bids)
        return bids

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._optimal_bids(self.problem.states_seen(observations)), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        out = np.empty(len(states))
        _shortfalls(
            self.model, self.totals, self._lives, np.ascontiguousarray(states), controls.astype(np.int64), out
        )
        return out

    def values_at(self, states: States) -> Floats:
        """The optimal return from each state on. It is U, less the opening hour's money, which no reward counts."""
        hour = states["step"]
        regime = states["regime"]
        battery = states["level"].astype(np.int64) * self._lives + states["life"]
        kind = self.model.kinds[hour, states["bid"]]
        opening_money = np.where(hour == 0, self.model.money(0)[regime, battery, kind], 0.0)
        return self.totals[hour, regime, battery, kind] - opening_money

    def to_mdp(self) -> MDP:
        return mdp_of_bidding(self.problem, self.model)

    def tables_of(self, ask: Ask) -> BiddingPolicyTables:
        return tables_of_policy(self.problem, self.model, ask)

    @cached_property
    def _mixtures(self) -> Mixtures:
        return Mixtures(self.problem, self.model, self._optimal_bids)

    def mixtures(self) -> Mixtures:
        return self._mixtures

    def value_of(self, ask: Ask) -> float:
        """The exact expected return of the policy `ask`, which gives a bid for each state.

        The distribution of the state is carried forward hour by hour, so the policy is asked wherever it can get to.
        """
        model = self.model
        shape = (self.problem.regimes, self._batteries, len(self.problem.terms.bids))
        next_regimes = np.arange(self.problem.regimes)[:, None]
        # These four have an entry for each state that can be reached.
        regime, battery, bid = (np.array([part]) for part in self._opening)
        probability: Floats = np.ones(1)
        value = 0.0
        for hour in range(self.problem.hours):
            placed = ask(states_at(self.problem, hour, regime, battery, bid)).astype(np.int64)
            # Both are by state, next regime and outcome.
            flow = probability[:, None, None] * model.chances[hour, regime, :, :, model.kinds[hour, bid]]
            targets = np.ravel_multi_index(
                (next_regimes, model.successors[battery, None], placed[:, None, None]), shape
            )

            reached, target_of_flow = np.unique(targets[flow > 0], return_inverse=True)
            probability = np.asarray(np.bincount(target_of_flow, flow[flow > 0]), np.float64)
            regime, battery, bid = np.unravel_index(reached, shape)
            takings = model.takings[hour + 1, regime, :, model.kinds[hour + 1, bid]]
            value += float((probability[:, None] * model.weights[battery] * takings).sum())
        return value
