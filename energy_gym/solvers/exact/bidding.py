"""The exact solution of stylised bidding, by one backward pass.

Let U_t(s, b) be the money from hour t on, with the bid b standing, and V_t the same without hour t's own:

    V_t(s, b) = max over bids a of  Σ_o chance_t(o | s, b) · U_{t+1}(s after o, a),      V_T = 0,

where an outcome o is a next regime with idling, buying or selling. The tables hold each kind of bid once.
"""

from typing import Any

import numpy as np

from energy_gym.problems.bidding.model import BiddingModel, bidding_model
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.simulation.policy import Memory
from energy_gym.solvers.critic import Ask, ExactCritic, Figures
from energy_gym.solvers.exact.mdp import MDP, mdp_of_bidding
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import in_threads, require_memory, thread_count
from energy_gym.support.progress import Tick, silent


@kernel(fastmath=REORDERED)
def _back_up(model: BiddingModel, hour: int, later: Floats, values: Floats, first: int, last: int) -> None:
    """Fill V of one hour, for the batteries first..last − 1, from U of the next."""
    count, regimes = model.counts[hour], len(values)
    for regime in range(regimes):
        calm, spike = model.chances[hour, regime, 0], model.chances[hour, regime, regimes - 1]
        for battery in range(first, last):
            idle, buy, sell = (
                model.successors[battery, 0],
                model.successors[battery, 1],
                model.successors[battery, 2],
            )
            best = values[regime, battery]
            for kind in range(count):
                best[kind] = -1e300
            for action in range(model.counts[hour + 1]):
                a, b, c = later[0, idle, action], later[0, buy, action], later[0, sell, action]
                if regimes == 1:
                    for kind in range(count):
                        best[kind] = max(
                            best[kind], calm[0, kind] * a + calm[1, kind] * b + calm[2, kind] * c
                        )
                else:
                    d, e, f = later[1, idle, action], later[1, buy, action], later[1, sell, action]
                    for kind in range(count):
                        worth = calm[0, kind] * a + calm[1, kind] * b + calm[2, kind] * c
                        best[kind] = max(
                            best[kind], worth + spike[0, kind] * d + spike[1, kind] * e + spike[2, kind] * f
                        )


@kernel()
def _worth(model: BiddingModel, totals: Floats, place: Any, action: int) -> float:
    """Q without the current hour's money, of a bid of the kind `action`."""
    hour, regime, battery, bid = place
    kind, worth = model.kinds[hour, bid], 0.0
    for after in range(totals.shape[1]):
        for outcome in range(3):
            later = totals[hour + 1, after, model.successors[battery, outcome], action]
            worth += model.chances[hour, regime, after, outcome, kind] * later
    return worth


@kernel()
def _judge(model: BiddingModel, totals: Floats, places: Integers, best: Floats, values: Floats) -> None:
    """The best bid, and V, in each place: a row of hour, regime, battery and standing bid."""
    for i in range(len(places)):
        place = places[i, 0], places[i, 1], places[i, 2], places[i, 3]
        values[i] = -np.inf
        for action in range(model.counts[place[0] + 1]):
            worth = _worth(model, totals, place, action)
            if worth > values[i]:
                best[i], values[i] = model.members[place[0] + 1, action], worth


@kernel()
def _shortfalls(model: BiddingModel, totals: Floats, places: Integers, bids: Floats, out: Floats) -> None:
    for i in range(len(places)):
        hour, regime, battery, bid = places[i, 0], places[i, 1], places[i, 2], places[i, 3]
        kind = model.kinds[hour, bid]
        value = totals[hour, regime, battery, kind]
        for outcome in range(3):
            value -= model.weights[battery, outcome] * model.takings[hour, regime, outcome, kind]
        worth = _worth(model, totals, (hour, regime, battery, bid), model.kinds[hour + 1, int(bids[i])])
        out[i] = max(value - worth, 0.0)


class BiddingCritic(ExactCritic):
    def __init__(self, problem: StylisedBidding, tick: Tick = silent) -> None:
        self.problem, self._lives = problem, problem.cycle_life + 1
        batteries, bids = (problem.top_level + 1) * self._lives, len(problem.terms.bids)
        self._states = problem.hours * problem.regimes * batteries * bids
        noises = problem.noise_high - problem.noise_low + 1
        kinds = min(bids, (noises + 1) * (noises + 2) // 2)
        each_hour = 8.0 * problem.regimes * kinds * (batteries + 9) + 8.0 * bids + 3.0 * kinds * noises
        require_memory(
            (problem.hours + 3) * each_hour + 16.0 * bids * noises, f"solving {self._states:,} states"
        )
        self.model = model = bidding_model(problem)

        self.totals = np.zeros((problem.hours + 1, problem.regimes, batteries, model.counts.max()))
        """U, by hour, regime, battery and kind."""
        self.totals[-1] = model.money(problem.hours)
        shares = thread_count() if self.totals[0].size * model.counts.max() > 4e6 else 1
        cuts = np.linspace(0, batteries, shares + 1).astype(int).tolist()
        for hour in reversed(range(problem.hours)):
            self._solve_hour(hour, cuts)
            tick(1 - hour / problem.hours)
        self._opening = (0, problem.cycle_life, problem.widest_bid)
        self.anchor = float(self.values(0)[self._opening])

    def _solve_hour(self, hour: int, cuts: list[int]) -> None:
        later, now = self.totals[hour + 1], self.totals[hour]
        in_threads(
            lambda i: _back_up(self.model, hour, later, now, cuts[i], cuts[i + 1]), range(len(cuts) - 1)
        )
        now += self.model.money(hour)

    def values(self, hour: int) -> Floats:
        """V, by regime, battery and standing bid."""
        return (self.totals[hour] - self.model.money(hour))[..., self.model.kinds[hour]]

    def figures(self) -> Figures:
        baseline = self.value_of(lambda states: np.full(len(states), self.problem.widest_bid))
        return Figures("exact", self.anchor, self.anchor, baseline, details={"states": self._states})

    def _places(self, hour: Any, regime: Any, level: Any, life: Any, bid: Any) -> Integers:
        return np.stack([hour, regime, level * self._lives + life, bid], axis=1, dtype=np.int64)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        hour, level, life, bid = self.problem.locate(observations)
        places = self._places(hour, self.problem.regime_of(observations), level, life, bid)
        best, values = np.empty(len(places)), np.empty(len(places))
        _judge(self.model, self.totals, places, best, values)
        return best, None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        places = self._places(*(states[name] for name in ("step", "regime", "level", "life", "bid")))
        out = np.empty(len(states))
        _shortfalls(self.model, self.totals, places, controls, out)
        return out

    def values_at(self, states: States) -> Floats:
        """A step's reward is the money of the hour in which its bid is placed, the opening hour aside."""
        places = self._places(*(states[name] for name in ("step", "regime", "level", "life", "bid")))
        hour, regime, battery, bid = places.T
        kind = self.model.kinds[hour, bid]
        opening = self.model.money(0)[regime, battery, kind]
        return self.totals[hour, regime, battery, kind] - (hour == 0) * opening

    def to_mdp(self) -> MDP:
        return mdp_of_bidding(self.problem, self.model)

    def value_of(self, ask: Ask) -> float:
        """Carries the law of the state forward, so the policy is asked wherever it can get to."""
        model, shape = self.model, (*self.totals.shape[1:3], self.model.kinds.shape[1])
        regime, battery, bid = (np.array([part]) for part in self._opening)
        mass, value = np.ones(1), 0.0
        for hour in range(self.problem.hours):
            states = np.zeros(len(mass), self.problem.dynamics.state_dtype)
            states["step"], states["regime"], states["bid"] = hour, regime, bid
            states["level"], states["life"] = np.divmod(battery, self._lives)
            placed = ask(states).astype(np.int64)[:, None, None]
            flow = mass[:, None, None] * model.chances[hour, regime, :, :, model.kinds[hour, bid]]
            targets = np.ravel_multi_index(
                (np.arange(shape[0])[:, None], model.successors[battery, None], placed), shape
            )
            reached, where = np.unique(targets[flow > 0], return_inverse=True)
            mass = np.asarray(np.bincount(where, flow[flow > 0]), np.float64)
            regime, battery, bid = np.unravel_index(reached, shape)
            takings = model.takings[hour + 1, regime, :, model.kinds[hour + 1, bid]]
            value += float((mass[:, None] * model.weights[battery] * takings).sum())
        return value
