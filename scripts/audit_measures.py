"""Measures how easy a problem with an exact optimum is. docs/audit.md explains each measure.

Every figure is the exact value of some policy without memory, so nothing is sampled. `write_audit.py` stores them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.problems.bidding.stylised import StylisedBidding
from energy_gym.problems.levels import LevelProblem
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.problems.single_node.problem import SingleNode
from energy_gym.scoring.report import score_of
from energy_gym.simulation.simulator import Simulator
from energy_gym.solvers.critic import Ask
from energy_gym.solvers.exact.bidding import BiddingCritic
from energy_gym.solvers.exact.level_values import best_moves, offered_moves, solve_tables, value_of_moves
from energy_gym.solvers.exact.levels import LevelCritic
from energy_gym.support.arrays import Floats, Integers, Observations, States


def chain_laws(start: Floats, transitions: Floats, phases: int) -> Floats:
    """By phase and cell: the probability that a chain is in that cell, for someone who has never seen it.

    `transitions` is one matrix, or one for each phase that it leaves. The endless problems start their chains from
    the stationary law, so one pass through the phases holds for all later ones.
    """
    matrices = transitions.reshape(-1, len(start), len(start))
    laws = [start]
    for phase in range(phases - 1):
        laws.append(laws[-1] @ matrices[phase % len(matrices)])
    return np.array(laws)


def _first_best(values: Floats) -> Integers:
    """The first column of each row that is highest but for rounding, so that ties fall alike on every machine."""
    return (values >= values.max(axis=1, keepdims=True) - 1e-8).argmax(axis=1)


class Audit(ABC):
    """A solved problem, on which simpler policies and those of other problems are scored."""

    def __init__(self, problem: Problem, critic: LevelCritic | BiddingCritic) -> None:
        self.problem = problem
        self.critic = critic
        self.figures = critic.figures()

    def _score(self, value: float) -> float:
        return score_of(value, self.figures.value, self.figures.baseline)

    @property
    @abstractmethod
    def chains(self) -> list[str]:
        """The name of each chain that a policy observes and that has several cells."""

    @abstractmethod
    def constant_score(self, control: float) -> float:
        """The score of taking `control` at every step."""

    @abstractmethod
    def blind_policy(self, chain: str) -> Ask:
        """A policy that is as good as we can make it, and whose action never depends on the cell of `chain`."""

    @abstractmethod
    def blind_score(self, chain: str) -> float:
        """The score of `blind_policy`."""

    @abstractmethod
    def score_of_policy_from(self, source: "Audit") -> float:
        """The score here of the optimal policy of `source`, for which `can_play` must hold."""

    @abstractmethod
    def in_words(self, control: float) -> str:
        """What a control does."""

    def can_play(self, source: "Audit") -> bool:
        """Whether `source` is of the same class as this problem, and has the same Discrete actions."""
        own, other = self.problem, source.problem
        return type(own) is type(other) and np.array_equal(own.dynamics.controls, other.dynamics.controls)

    def as_observed_by(self, source: "Audit", observations: Observations) -> Observations:
        """This problem's `observations` with the entries that `source` has, matched by name. A missing one is 0."""
        own_columns = self.problem.dynamics.columns
        shown = np.zeros((len(observations), len(source.problem.dynamics.features)), np.float32)
        for name, column in source.problem.dynamics.columns.items():
            if name in own_columns:
                shown[:, column] = observations[:, own_columns[name]]
        return shown


class LevelAudit(Audit):
    """The audit of a level beside Markov chains. A policy is a table of controls by phase, cell and level."""

    problem: LevelProblem
    critic: LevelCritic

    def __init__(self, problem: LevelProblem) -> None:
        super().__init__(problem, LevelCritic(problem))
        self._model = self.critic.model
        self._shape = self._model.start.shape
        self._sizes = [chain.shape[-1] for chain in self._model.chains]

    @property
    def _chain_names(self) -> list[str]:
        """In the order of the model's chains."""
        if isinstance(self.problem, MarkovStorage):
            return list(self.problem.chains)
        return ["demand", "wind", "price"] if isinstance(self.problem, SingleNode) else ["price", "wind"]

    @property
    def chains(self) -> list[str]:
        return [name for name, size in zip(self._chain_names, self._sizes, strict=True) if size > 1]

    @cached_property
    def _observations(self) -> Observations:
        """Of every state, in the order of a flat table."""
        phase, cell, level = np.indices(self._shape).reshape(3, -1)
        return Simulator(self.problem, self.problem.states_at((phase, cell, level))).observe()

    @cached_property
    def _optimal_table(self) -> Integers:
        controls, _ = self.critic.decide(self._observations, None, np.zeros(len(self._observations), bool))
        return controls.astype(np.int64).reshape(self._shape)

    def _table_score(self, controls: Integers) -> float:
        moves = self._model.fitted(np.arange(self._shape[2]), controls)
        return self._score(value_of_moves(self._model, np.ascontiguousarray(moves)))

    def constant_score(self, control: float) -> float:
        return self._table_score(np.full((1, *self._shape[1:]), int(control)))

    def _laws_of(self, hidden: int) -> Floats:
        """The `chain_laws` of the chain with this number."""
        start_by_chain = self._model.start.sum(axis=(0, 2)).reshape(self._sizes)
        start = np.moveaxis(start_by_chain, hidden, 0).reshape(self._sizes[hidden], -1).sum(axis=1)
        return chain_laws(start, self._model.chains[hidden], self._shape[0])

    def _blind_table(self, chain: str) -> Integers:
        """The optimal controls of the problem in which each step's outcome is averaged over the cells of `chain`."""
        hidden = self._chain_names.index(chain)
        if self._model.effects is None:
            table = self._best_for_mean_rewards(hidden)
        else:
            table = self._best_for_mean_effects(hidden)
        return table.repeat(self._sizes[hidden], axis=1 + hidden).reshape(self._shape)

    def _best_for_mean_rewards(self, hidden: int) -> Integers:
        """By phase, cell of each chain and level, where a chain changes rewards alone. The hidden one has one cell."""
        model = self._model
        phases, _, levels = self._shape
        rewards = model.rewards.reshape(phases, *self._sizes, -1)
        means = np.einsum("pc,pc...->p...", self._laws_of(hidden), np.moveaxis(rewards, 1 + hidden, 1))
        sizes = [1 if number == hidden else size for number, size in enumerate(self._sizes)]
        shape = phases, math.prod(sizes), levels
        averaged = replace(
            model,
            rewards=np.array(means, order="C").reshape(phases, shape[1], -1),
            chains=(*model.chains[:hidden], np.ones((1, 1)), *model.chains[hidden + 1 :]),
            start=model.start.reshape(phases, *self._sizes, levels).sum(axis=1 + hidden).reshape(shape),
        )
        phase, cell, level = np.indices(shape).reshape(3, -1)
        moves = best_moves(averaged, solve_tables(averaged).ahead, (phase, cell, level))
        return (
            offered_moves(self.problem.dynamics.controls, moves)
            .astype(np.int64)
            .reshape(phases, *sizes, levels)
        )

    def _best_for_mean_effects(self, hidden: int) -> Integers:
        """By phase, one cell and level, where the chain may also change the next state. It is one backward pass."""
        model = self._model
        if len(self._sizes) > 1 or model.discount < 1:
            raise NotImplementedError(f"to hide a chain, {self.problem.name} must have one chain and an end")
        phases, cells, levels = self._shape
        laws = self._laws_of(hidden)
        cell, level, action = np.indices((cells, levels, len(model.moves)))
        ahead = np.empty(self._shape)
        values = np.zeros(levels)
        table = np.empty((phases, 1, levels), np.int64)
        for phase in reversed(range(phases)):
            ahead[phase] = values + model.holding
            q_values = model.worth(ahead, (np.full_like(cell, phase), cell, level), model.moves[action])
            means = np.average(q_values, axis=0, weights=laws[phase])
            values = means.max(axis=1)
            table[phase] = model.moves[_first_best(means)]
        return table

    def blind_policy(self, chain: str) -> Ask:
        table = self._blind_table(chain)
        return lambda states: table[self.problem.index_of(states)].astype(np.float64)

    def blind_score(self, chain: str) -> float:
        return self._table_score(self._blind_table(chain))

    def score_of_policy_from(self, source: Audit) -> float:
        assert isinstance(source, LevelAudit)
        seen = source.problem.locate(self.as_observed_by(source, self._observations))
        return self._table_score(source._optimal_table[seen].reshape(self._shape))

    def in_words(self, control: float) -> str:
        if not isinstance(self.problem, MarkovStorage) or not self.problem.choices:
            return f"move {control:g}"
        choices = self.problem.choices
        move, combination = divmod(int(control), self.problem.effects.combinations)
        places = np.unravel_index(combination, [len(options) for options in choices.values()])
        chosen = [f"{name} {choices[name][place]:g}" for name, place in zip(choices, places, strict=True)]
        return ", ".join([f"move {move}", *chosen])


class BiddingAudit(Audit):
    """The audit of stylised bidding. The regime is its one observed chain, since a bid is placed before its price."""

    problem: StylisedBidding
    critic: BiddingCritic

    def __init__(self, problem: StylisedBidding) -> None:
        super().__init__(problem, BiddingCritic(problem))

    @property
    def chains(self) -> list[str]:
        return ["regime"] if self.problem.regimes > 1 else []

    def constant_score(self, control: float) -> float:
        return self._score(self.critic.value_of(lambda states: np.full(len(states), control)))

    def blind_policy(self, chain: str) -> Ask:
        """Places the bid whose optimal value Q is highest on average over the regimes."""
        problem = self.problem
        laws = chain_laws(np.array([1.0, 0.0]), problem.regime_transitions(), problem.hours)
        bids = problem.dynamics.controls

        def ask(states: States) -> Floats:
            pairs = states.repeat(len(bids))
            mean_shortfalls = np.zeros(len(pairs))
            for regime in range(problem.regimes):
                pairs["regime"] = regime
                shortfalls = self.critic.shortfall(pairs, np.tile(bids, len(states)))
                mean_shortfalls += laws[pairs["step"], regime] * shortfalls
            return bids[_first_best(-mean_shortfalls.reshape(len(states), -1))]

        return ask

    def blind_score(self, chain: str) -> float:
        return self._score(self.critic.value_of(self.blind_policy(chain)))

    def score_of_policy_from(self, source: Audit) -> float:
        """The better of two readings, since the observation is scaled by the hours, the capacity and the life."""
        other = source.problem
        assert isinstance(other, StylisedBidding)

        def optimal_bids(observations: Observations) -> Floats:
            return source.critic.decide(observations, None, np.zeros(len(observations), bool))[0]

        def as_scaled(states: States) -> Floats:
            return optimal_bids(self.as_observed_by(source, Simulator(self.problem, states).observe()))

        def in_own_units(states: States) -> Floats:
            nearest = states.copy()
            highest = {
                "step": other.hours - 1,
                "level": other.top_level,
                "life": other.cycle_life,
                "regime": other.regimes - 1,
            }
            for field, top in highest.items():
                nearest[field] = np.minimum(states[field], top)
            return optimal_bids(Simulator(other, nearest).observe())

        return self._score(max(self.critic.value_of(as_scaled), self.critic.value_of(in_own_units)))

    def in_words(self, control: float) -> str:
        buy_price, sell_price = self.problem.terms.bids[int(control), :2]
        return f"buy below {buy_price:.1f}, sell above {sell_price:.1f}"


def audit_of(problem: Problem) -> Audit:
    """Solve a problem that has an exact optimum, ready to be measured."""
    if isinstance(problem, StylisedBidding):
        return BiddingAudit(problem)
    assert isinstance(problem, LevelProblem)
    return LevelAudit(problem)
