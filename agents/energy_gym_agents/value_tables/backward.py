"""Backward approximate dynamic programming on the compact model of Durante, Nascimento & Powell (2017).

The compact model knows each run's class and a bin of its error, and forgets its age.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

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

_TERMS = 12


@dataclass(frozen=True, kw_only=True)
class BackwardSettings(Parameters):
    share: float = parameter(
        0.1, number(0, 1, above=True), "α, the share of states that is sampled; 1 solves in full"
    )
    bins: int = parameter(4, integer(1, 12), "Bins of the error, for each sign")


def inclusion_chances(transitions: Floats, count: int) -> Floats:
    """For samples of `count` next states: chances in proportion to probability, but no more than 1."""
    ranked = -np.sort(-transitions, axis=1)
    tails = np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1][:, :count]
    scales = (count - np.arange(count)) / np.maximum(tails, 1e-200)
    first_uncertain = (ranked[:, :count] * scales <= 1 + 1e-12).argmax(axis=1)
    return np.minimum(transitions * scales[np.arange(len(scales)), first_uncertain, None], 1.0)


@kernel(fastmath=REORDERED)
def sampled_means(transitions: Floats, chances: Floats, offsets: Floats, values: Floats, out: Floats) -> None:
    """Each row's mean of `values` over a systematic sample, weighted by probability over chance of inclusion."""
    for state in range(len(out)):
        row, position, mass = out[state], offsets[state], 0.0
        for level in range(len(row)):
            row[level] = 0.0
        for following in range(len(values)):
            position += chances[state, following]
            if position >= 1:
                position -= 1
                weight = transitions[state, following] / chances[state, following]
                mass += weight
                for level in range(len(row)):
                    row[level] += weight * values[following, level]
        for level in range(len(row)):
            row[level] /= max(mass, 1e-300)


class BackwardLookup(Agent):
    """One backward pass with a lookup table. It acts on the belief."""

    name = "backward-adp-lookup"
    uses = "model"
    problems = "HSMMStorage"
    kinds = (HSMMStorage,)
    Settings = BackwardSettings

    def _groups(self, process: CrossingProcess) -> Integers:
        """By class and cell within its sign."""
        half = process.laws.half
        bins = min(self.settings.bins, half)
        return np.arange(CLASSES)[:, None] * bins + np.arange(half) * bins // half

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        agent = cls(problem, **settings.as_dict())
        cells = merged_model(problem, agent._price_groups, agent._wind_groups).start.shape[1]
        return {"share": min(max(samples // (problem.steps * cells), 1) - 0.5, cells) / cells}

    def initial_arrays(self) -> dict[str, Any]:
        problem = self.problem
        self._price_groups, self._wind_groups = (
            self._groups(problem.price_process),
            self._groups(problem.wind_process),
        )
        shape = (
            problem.steps,
            self._price_groups.max() + 1,
            self._wind_groups.max() + 1,
            problem.top_level + 1,
        )
        require_memory(12.0 * math.prod(map(float, shape)), f"a table of shape {tuple(map(int, shape))}")
        return {"ahead": np.zeros(shape, np.float32)}

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        def hypotheses(beliefs: Beliefs, groups: Integers) -> tuple[Integers, Floats]:
            sign, own_cell = np.divmod(beliefs.marks[:, CELL, None], groups.shape[1])
            counted = np.arange(beliefs.weights.shape[1]) < beliefs.marks[:, WIDTH, None]
            return groups[TERCILES * sign + np.arange(TERCILES), own_cell], np.einsum(
                "nj,njt->nt", 1.0 * counted, beliefs.weights
            )

        price, wind, memory = track(self.problem, observations, memory, starts)
        (prices, price_weights), (winds, wind_weights) = (
            hypotheses(price, self._price_groups),
            hypotheses(wind, self._wind_groups),
        )
        rows = self._table()[
            self.problem.clock(observations)[:, None, None], prices[:, :, None], winds[:, None]
        ]
        weights = (price_weights[:, :, None] * wind_weights[:, None]).reshape(len(rows), 1, -1)
        ahead = (weights @ rows.reshape(len(rows), TERCILES**2, -1))[:, 0]
        return controls_under_table(self.problem, observations, ahead), memory

    def _table(self) -> Any:
        """By step, price group, wind group and level after the move: the expected value."""
        return self.arrays["ahead"]

    def _keep(self, step: int, ahead: Floats, values: Floats) -> Floats:
        """Note what the policy needs of this step. Returns the values that the step before sees."""
        self.arrays["ahead"][step] = ahead.reshape(self.arrays["ahead"].shape[1:])
        return values

    def train(self) -> Iterator[Stage]:
        model: LevelModel = merged_model(self.problem, self._price_groups, self._wind_groups)
        transitions = np.asarray(np.kron(*model.chains), np.float64)
        count = math.ceil(self.settings.share * len(transitions))
        chances = inclusion_chances(transitions, count)
        values, ahead = np.zeros((2, *model.start.shape[1:]))
        for done, step in enumerate(reversed(range(self.problem.steps)), 1):
            sampled_means(transitions, chances, self.random.random(len(values)), values, ahead)
            improve(model.rewards[step], model.lowest_move, ahead, values)
            # A constant for each cell changes no decision, and would carry the sampling noise of the wind's income.
            values = self._keep(step, ahead, values - values[:, :1])
            yield Stage(done / self.problem.steps, done * count * len(values))


class BackwardLinear(BackwardLookup):
    """The same pass, with a regression on a share of the states in place of the table. It keeps the weights alone."""

    name = "backward-adp-linear"

    def initial_arrays(self) -> dict[str, Any]:
        self._ahead, problem = super().initial_arrays()["ahead"], self.problem
        processes = (problem.price_process, self._price_groups), (problem.wind_process, self._wind_groups)
        self._chains, self._cell_laws = zip(
            *(merged_chain(each.laws, np.eye(groups.max() + 1)[groups])[:2] for each, groups in processes),
            strict=True,
        )
        return {"weights": np.zeros((problem.steps, _TERMS))}

    def adopt(self, arrays: dict[str, Any]) -> None:
        if "ahead" in arrays:  # Format version 1 holds the table in place of the weights.
            self.arrays = {"ahead": self._ahead}
        super().adopt(arrays)
        self._ahead = self.arrays.get("ahead", self._ahead)
        for step, weights in enumerate(self.arrays.get("weights", ())):
            self._look_ahead(step, self._features(step) @ weights)

    def train(self) -> Iterator[Stage]:
        self.arrays = self.initial_arrays()
        return super().train()

    def _table(self) -> Any:
        return self._ahead

    def _look_ahead(self, step: int, values: Floats) -> None:
        if step:
            by_wind = self._chains[1] @ values.reshape(self._ahead.shape[1:])
            self._ahead[step - 1] = np.tensordot(self._chains[0], by_wind, 1)

    def _features(self, step: int) -> Floats:
        model, (price_law, wind_law) = self.problem.dynamics.model, self._cell_laws
        price_class, wind_class = (
            np.repeat([-1, -2, -3, 1, 2, 3], len(law) // CLASSES) for law in self._cell_laws
        )
        price, wind = (
            (price_law @ model.prices[step, :, 0])[:, None, None],
            (wind_law @ model.winds[step, :, 0])[:, None],
        )
        level = np.linspace(-1, 1, self._ahead.shape[3])
        terms: list[Any] = [1.0, price_class[:, None, None], wind_class[:, None], level, wind, price]
        terms += [level**2, wind**2, price**2, level * wind, level * price, wind * price]
        return np.stack(np.broadcast_arrays(*terms), axis=-1).reshape(-1, _TERMS)

    def _keep(self, step: int, ahead: Floats, values: Floats) -> Floats:
        features, weights = self._features(step), self.arrays["weights"]
        chosen = self.random.choice(values.size, math.ceil(self.settings.share * values.size), replace=False)
        weights[step] = np.linalg.lstsq(features[chosen], values.ravel()[chosen], rcond=None)[0]
        fitted = features @ weights[step]
        self._look_ahead(step, fitted)
        return fitted.reshape(values.shape)
