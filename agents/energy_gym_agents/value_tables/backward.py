"""Backward approximate dynamic programming on the compact model of Durante, Nascimento & Powell (2017).

The compact model knows each run's class and a bin of its error, and forgets its age. A class and a bin make a *group*.
A *cell* is a price group and a wind group together. One pass runs from the last step to the first:

    ahead[t, cell, level] = mean over a sample of next cells of  values[t + 1, next cell, level]
    values[t, cell, level] = max over moves of  reward[t, cell, move] + ahead[t, cell, level + move].

The groups are hidden. So the policy averages `ahead` over its belief about them, and acts greedily on that mean.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES, CrossingProcess
from energy_gym.problems.hsmm.markov import merged_model
from energy_gym.problems.hsmm.merging import merged_chain
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.hsmm.tracking import CELL, WIDTH, Beliefs, track
from energy_gym.problems.levels import LevelModel, improve
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, integer, number, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import controls_under_table

_BASIS_FUNCTIONS = 12
_CLASS_SCORES = (-1, -2, -3, 1, 2, 3)
"""A run's class as a number for the regression: its sign, times the tercile of its length."""


@dataclass(frozen=True, kw_only=True)
class BackwardSettings(Parameters):
    """The settings of `backward-adp-lookup` and `backward-adp-linear`."""

    share: float = parameter(
        0.1,
        number(0, 1, above=True),
        "The share of the states that is sampled at each step (the paper's α). At 1 all are used",
    )
    bins: int = parameter(
        4, integer(1, 12), "The number of groups into which forecast errors of each sign are merged"
    )


def inclusion_chances(transitions: Floats, count: int) -> Floats:
    """By state and next state: the chance that the next state is in a sample of `count`.

    Chances are in proportion to the transition probabilities, but no more than 1. So the likeliest next states are
    always included, and the others share the rest of the sample.
    """
    ranked = -np.sort(-transitions, axis=1)
    # Column k of these is for the case that the k likeliest states are certain.
    remaining_probability = np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1][:, :count]
    scales = (count - np.arange(count)) / np.maximum(remaining_probability, 1e-200)
    certain_states = (ranked[:, :count] * scales <= 1 + 1e-12).argmax(axis=1)
    return np.minimum(transitions * scales[np.arange(len(scales)), certain_states, None], 1.0)


@kernel(fastmath=REORDERED)
def sampled_means(transitions: Floats, chances: Floats, offsets: Floats, values: Floats, out: Floats) -> None:
    """Estimate `transitions @ values` from a systematic sample of next states, and write it to `out`.

    `transitions` and the inclusion `chances` are by state and next state. `offsets` holds a uniform random number for
    each state. `values` and `out` are by state and level. A sampled state counts by its probability over its chance.
    """
    for state in range(len(out)):
        means = out[state]
        for level in range(len(means)):
            means[level] = 0.0
        position = offsets[state]
        total_weight = 0.0
        for next_state in range(len(values)):
            position += chances[state, next_state]
            if position >= 1:
                position -= 1
                weight = transitions[state, next_state] / chances[state, next_state]
                total_weight += weight
                for level in range(len(means)):
                    means[level] += weight * values[next_state, level]
        for level in range(len(means)):
            means[level] /= max(total_weight, 1e-300)


def _groups_of(process: CrossingProcess, bins: int) -> Integers:
    """By class of the run and cell of the error within its sign: the group."""
    cells_per_sign = process.laws.half
    bins = min(bins, cells_per_sign)
    return np.arange(CLASSES)[:, None] * bins + np.arange(cells_per_sign) * bins // cells_per_sign


def _possible_groups(beliefs: Beliefs, groups: Integers) -> tuple[Integers, Floats]:
    """By episode and tercile of the run's length: the group that the process would be in, and its probability.

    The error's sign and cell are observed, so the tercile alone is in doubt.
    """
    sign, cell_within_sign = np.divmod(beliefs.marks[:, CELL, None], groups.shape[1])
    classes = TERCILES * sign + np.arange(TERCILES)
    in_use = np.arange(beliefs.weights.shape[1]) < beliefs.marks[:, WIDTH, None]
    probabilities = np.einsum("nj,njt->nt", 1.0 * in_use, beliefs.weights)
    return groups[classes, cell_within_sign], probabilities


def _group_chain(process: CrossingProcess, groups: Integers) -> tuple[Floats, Floats]:
    """The transitions between groups, and each group's probabilities of the error's cells."""
    membership = np.eye(groups.max() + 1)[groups]
    transitions, cell_probabilities, *_ = merged_chain(process.laws, membership)
    return transitions, cell_probabilities


class BackwardLookup(Agent[HSMMStorage, BackwardSettings]):
    """Backward approximate dynamic programming with a table of values, after Durante, Nascimento & Powell (2017).

    It makes one pass from the last step to the first. It acts on its belief: the probability of each hidden kind of
    run.
    """

    name = "backward-adp-lookup"
    uses = "model"
    problems = "HSMMStorage"
    kinds = (HSMMStorage,)
    Settings = BackwardSettings

    @classmethod
    def within(
        cls, problem: HSMMStorage, settings: BackwardSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        agent = cls(problem, **settings.as_dict())
        cells = merged_model(problem, agent._price_groups, agent._wind_groups).start.shape[1]
        sampled_cells = max(samples // (problem.steps * cells), 1)
        # Training rounds the count up, so half a cell less gives this count whatever the rounding error.
        return {"share": min(sampled_cells - 0.5, cells) / cells}

    def initial_arrays(self) -> dict[str, Any]:
        problem = self.problem
        self._price_groups = _groups_of(problem.price_process, self.settings.bins)
        self._wind_groups = _groups_of(problem.wind_process, self.settings.bins)
        price_groups = int(self._price_groups.max()) + 1
        wind_groups = int(self._wind_groups.max()) + 1
        shape = (problem.steps, price_groups, wind_groups, problem.top_level + 1)
        require_memory(12.0 * math.prod(shape), f"a table of shape {shape}")
        return {"ahead": np.zeros(shape, np.float32)}

    def _table(self) -> NDArray[np.float32]:
        """By step, price group, wind group and level after the move: the expected value."""
        return self.arrays["ahead"]

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        price_beliefs, wind_beliefs, memory = track(self.problem, observations, memory, starts)
        price_groups, price_probabilities = _possible_groups(price_beliefs, self._price_groups)
        wind_groups, wind_probabilities = _possible_groups(wind_beliefs, self._wind_groups)
        steps = self.problem.clock(observations)
        count = len(observations)
        # Both are by episode, price tercile and wind tercile. The values are by level too.
        values = self._table()[steps[:, None, None], price_groups[:, :, None], wind_groups[:, None]]
        probabilities = price_probabilities[:, :, None] * wind_probabilities[:, None]
        ahead = (probabilities.reshape(count, 1, -1) @ values.reshape(count, TERCILES**2, -1))[:, 0]
        return controls_under_table(self.problem, observations, ahead), memory

    def _keep(self, step: int, ahead: Floats, values: Floats) -> Floats:
        """Note what the policy needs of this step. Returns the values that the step before sees."""
        self.arrays["ahead"][step] = ahead.reshape(self.arrays["ahead"].shape[1:])
        return values

    def train(self) -> Iterator[Stage]:
        model: LevelModel = merged_model(self.problem, self._price_groups, self._wind_groups)
        transitions = np.asarray(np.kron(*model.chains), np.float64)
        _, cells, levels = model.start.shape
        sampled_cells = math.ceil(self.settings.share * cells)
        chances = inclusion_chances(transitions, sampled_cells)
        values: Floats = np.zeros((cells, levels))
        ahead = np.zeros((cells, levels))
        for done, step in enumerate(reversed(range(self.problem.steps)), 1):
            sampled_means(transitions, chances, self.random.random(len(values)), values, ahead)
            improve(model.rewards[step], model.lowest_move, ahead, values)
            # A constant for each cell changes no decision, and would carry the sampling noise of the wind's income.
            values = self._keep(step, ahead, values - values[:, :1])
            yield Stage(done / self.problem.steps, done * sampled_cells * cells)


class BackwardLinear(BackwardLookup):
    """Backward approximate dynamic programming with a linear regression, after Durante, Nascimento & Powell (2017).

    It makes one pass from the last step to the first, and fits each step's values to a sample of the states. It acts
    on its belief: the probability of each hidden kind of run.

    It saves just the `weights`, of shape (steps, basis functions), and rebuilds its table of values from them.
    """

    name = "backward-adp-linear"

    def initial_arrays(self) -> dict[str, Any]:
        problem = self.problem
        self._ahead = super().initial_arrays()["ahead"]
        self._price_chain, self._price_cells = _group_chain(problem.price_process, self._price_groups)
        self._wind_chain, self._wind_cells = _group_chain(problem.wind_process, self._wind_groups)
        return {"weights": np.zeros((problem.steps, _BASIS_FUNCTIONS))}

    def adopt(self, arrays: dict[str, Any]) -> None:
        if "ahead" in arrays:  # Format version 1 holds the table in place of the weights.
            self.arrays = {"ahead": self._ahead}
            super().adopt(arrays)
            self._ahead = self.arrays["ahead"]
            return
        super().adopt(arrays)
        for step, weights in enumerate(self.arrays["weights"]):
            self._fill_table_before(step, self._features(step) @ weights)

    def train(self) -> Iterator[Stage]:
        self.arrays = self.initial_arrays()
        return super().train()

    def _table(self) -> NDArray[np.float32]:
        return self._ahead

    def _fill_table_before(self, step: int, values: Floats) -> None:
        """Set the table of the step before `step` to the expectation of this step's fitted `values`."""
        if step > 0:
            mean_over_wind = self._wind_chain @ values.reshape(self._ahead.shape[1:])
            self._ahead[step - 1] = np.tensordot(self._price_chain, mean_over_wind, 1)

    def _features(self, step: int) -> Floats:
        """The basis functions, with a row for each price group, wind group and level.

        They are the two runs' classes, and a quadratic in the level and the groups' mean wind and price.
        """
        model = self.problem.dynamics.model
        price_class = np.repeat(_CLASS_SCORES, len(self._price_cells) // CLASSES)[:, None, None]
        wind_class = np.repeat(_CLASS_SCORES, len(self._wind_cells) // CLASSES)[:, None]
        price = (self._price_cells @ model.prices[step, :, 0])[:, None, None]
        wind = (self._wind_cells @ model.winds[step, :, 0])[:, None]
        level = np.linspace(-1, 1, self.problem.top_level + 1)
        linear = [np.ones(1), price_class, wind_class, level, wind, price]
        quadratic = [level**2, wind**2, price**2, level * wind, level * price, wind * price]
        return np.stack(np.broadcast_arrays(*linear, *quadratic), axis=-1).reshape(-1, _BASIS_FUNCTIONS)

    def _keep(self, step: int, ahead: Floats, values: Floats) -> Floats:
        """Fit this step's weights to a random share of `values`, and return the fitted values."""
        features = self._features(step)
        weights = self.arrays["weights"]
        chosen = self.random.choice(values.size, math.ceil(self.settings.share * values.size), replace=False)
        weights[step] = np.linalg.lstsq(features[chosen], values.ravel()[chosen], rcond=None)[0]
        fitted = features @ weights[step]
        self._fill_table_before(step, fitted)
        return fitted.reshape(values.shape)
