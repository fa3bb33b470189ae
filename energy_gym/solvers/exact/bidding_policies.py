"""The exact values of a given policy in stylised bidding, by one backward pass.

Let U_t(s, b) be the policy's money from hour t on, with the bid b standing. Then

    U_t(s, b) = money_t(s, b) + Σ_o chance_t(o | s, b) · Σ_a π(a | t, s, b) · U_{t+1}(s after o, a),

where an outcome o is a next regime with idling, buying or selling. A policy may tell apart bids that clear on the same
prices, so its table has a column for each bid. One that does not needs just a column for each *kind* of bid.
"""

import numpy as np

from energy_gym.problems.bidding.model import BiddingModel
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.solvers.critic import Ask
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.machine import require_memory

_PAIRS_AT_ONCE = 2**22
"""About this many probabilities are asked for in one batch."""


def states_at(
    problem: StylisedBidding, hour: int, regime: Integers, battery: Integers, bid: Integers
) -> States:
    """The records of some states of one hour. A `battery` numbers the level and the remaining life together."""
    states = np.zeros(len(regime), problem.dynamics.state_dtype)
    states["step"] = hour
    states["regime"] = regime
    states["level"], states["life"] = np.divmod(battery, problem.cycle_life + 1)
    states["bid"] = bid
    return states


class BiddingPolicyTables:
    """U of one policy, by hour, regime, battery and column. `columns` gives each bid's column in each hour."""

    def __init__(self, problem: StylisedBidding, model: BiddingModel, columns: Integers) -> None:
        self._problem = problem
        self._model = model
        self._columns = columns
        shape = (problem.hours + 1, problem.regimes, len(model.weights), int(columns.max()) + 1)
        require_memory(8.0 * np.prod(shape, dtype=float), f"valuing a policy on {problem.name}")
        self.totals = np.zeros(shape)

    @property
    def anchor(self) -> float:
        problem = self._problem
        opening = states_at(
            problem, 0, np.zeros(1, np.int64), np.array([problem.cycle_life]), np.array([problem.widest_bid])
        )
        return float(self.values_at(opening)[0])

    def _batteries(self, states: States) -> Integers:
        return states["level"].astype(np.int64) * (self._problem.cycle_life + 1) + states["life"]

    def _own_money(self, states: States) -> Floats:
        """The expected money of each state's own hour."""
        model, hour = self._model, states["step"]
        takings = model.takings[hour, states["regime"], :, model.kinds[hour, states["bid"]]]
        return (model.weights[self._batteries(states)] * takings).sum(axis=1)

    def _totals_at(self, states: States) -> Floats:
        hour = states["step"]
        return self.totals[
            hour, states["regime"], self._batteries(states), self._columns[hour, states["bid"]]
        ]

    def values_at(self, states: States) -> Floats:
        """U, less the opening hour's money, which no reward counts."""
        return self._totals_at(states) - np.where(states["step"] == 0, self._own_money(states), 0.0)

    def later_totals(self, states: States, bids: Integers) -> Floats:
        """The expected U of the next hour, if `bids` are placed in `states`."""
        model, hour = self._model, states["step"]
        # Both are by state, next regime and outcome.
        chances = model.chances[hour, states["regime"], :, :, model.kinds[hour, states["bid"]]]
        later = self.totals[
            hour[:, None, None] + 1,
            np.arange(self._problem.regimes)[:, None],
            model.successors[self._batteries(states), None],
            self._columns[hour + 1, bids][:, None, None],
        ]
        return (chances * later).sum(axis=(1, 2))

    def shortfall(self, states: States, controls: Floats) -> Floats:
        later = self.later_totals(states, controls.astype(np.int64))
        return self._totals_at(states) - self._own_money(states) - later


def _hour_states(
    problem: StylisedBidding, hour: int, regime: int, batteries: Integers, bids: Integers
) -> States:
    """Each of `batteries` with each of `bids`, the bids running fastest."""
    regimes = np.full(len(batteries) * len(bids), regime)
    return states_at(problem, hour, regimes, batteries.repeat(len(bids)), np.tile(bids, len(batteries)))


def tables_of_policy(problem: StylisedBidding, model: BiddingModel, ask: Ask) -> BiddingPolicyTables:
    """The values of the policy `ask`, which gives a bid or a row of probabilities in each state."""
    bids = np.arange(model.kinds.shape[1])
    tables = BiddingPolicyTables(problem, model, np.broadcast_to(bids, model.kinds.shape))
    every_battery = np.arange(len(model.weights))
    at_once = max(_PAIRS_AT_ONCE // len(bids) ** 2, 1)
    for hour in reversed(range(problem.hours + 1)):
        tables.totals[hour] = model.money(hour)[..., model.kinds[hour]]
        if hour == problem.hours:
            continue
        for regime in range(problem.regimes):
            chances = model.chances[hour, regime][..., model.kinds[hour]]  # By next regime, outcome and bid.
            for first in range(0, len(every_battery), at_once):
                batteries = every_battery[first : first + at_once]
                answers = ask(_hour_states(problem, hour, regime, batteries, bids))
                # By battery, next regime, outcome, and the bid that is placed and then the one that stands.
                later = tables.totals[hour + 1][:, model.successors[batteries]].swapaxes(0, 1)
                if answers.ndim == 1:
                    placed = answers.astype(np.int64).reshape(len(batteries), 1, 1, len(bids))
                    followed = np.take_along_axis(later, placed, axis=3)
                else:
                    probabilities = answers.reshape(len(batteries), len(bids), len(bids))
                    flat = later.reshape(len(batteries), -1, len(bids))
                    followed = (flat @ probabilities.swapaxes(1, 2)).reshape(later.shape)
                tables.totals[hour, regime, batteries] += (chances * followed).sum(axis=(1, 2))
    return tables


class Mixtures:
    """The values of bidding at random with some chance, and otherwise as `ask` does.

    `ask` must treat all standing bids of one kind alike. It is asked once, however many chances are tried.
    """

    def __init__(self, problem: StylisedBidding, model: BiddingModel, ask: Ask) -> None:
        self._problem = problem
        self._model = model
        self._ask = ask
        self._placed: dict[tuple[int, int], Integers] = {}

    def _kinds_placed(self, hour: int, regime: int) -> Integers:
        """By battery and standing kind, with an axis between for the next regime and one for the outcome."""
        if (hour, regime) not in self._placed:
            model = self._model
            batteries = np.arange(len(model.weights))
            bids = self._ask(_hour_states(self._problem, hour, regime, batteries, model.members[hour]))
            kinds = model.kinds[hour + 1, bids.astype(np.int64)]
            self._placed[hour, regime] = kinds.reshape(len(batteries), 1, 1, -1)
        return self._placed[hour, regime]

    def __call__(self, random_share: float) -> BiddingPolicyTables:
        problem, model = self._problem, self._model
        tables = BiddingPolicyTables(problem, model, model.kinds)
        tables.totals[-1] = model.money(problem.hours)
        for hour in reversed(range(problem.hours)):
            tables.totals[hour] = model.money(hour)
            # By battery, next regime, outcome and kind.
            later = tables.totals[hour + 1][:, model.successors].swapaxes(0, 1)
            bids_of_each_kind = np.bincount(model.kinds[hour + 1], minlength=later.shape[3])
            at_random = (later @ bids_of_each_kind / bids_of_each_kind.sum())[..., None]
            for regime in range(problem.regimes):
                followed = random_share * at_random
                if random_share < 1:
                    as_asked = np.take_along_axis(later, self._kinds_placed(hour, regime), axis=3)
                    followed = followed + (1 - random_share) * as_asked
                tables.totals[hour, regime] += (model.chances[hour, regime] * followed).sum(axis=(1, 2))
        return tables
