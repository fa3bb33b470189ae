"""Policy iteration with a fitted value: Algorithm 1 of Dokka & Frimpong (2019)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.single_node.problem import SingleNode
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, integer, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import best_controls
from energy_gym_agents.policy_iteration import regressors

_INPUTS = 5


@dataclass(frozen=True, kw_only=True)
class FittedSettings(Parameters):
    regressor: str = parameter("network", choice("linear", "svr", "network"), "What is fitted")
    inputs: str = parameter(
        "full", choice("full", "paper"), "The post-decision state, or the paper's five inputs"
    )
    improvements: int = parameter(10, integer(1), "Rounds of fitting")
    samples: int = parameter(300_000, integer(100), "Returns fitted in each round, about")
    svr_iterations: int = parameter(
        200, integer(1), "Most passes of the support vector machine; the paper has 1,000"
    )
    epochs: int = parameter(15, integer(1), "Most passes of the network in a round")
    settling_epochs: int = parameter(2, integer(0), "Further passes without dropout; the paper has none")


class FittedAPI(Agent):
    """Fits simulated returns, then enumerates moves. The paper's inputs leave out the price."""

    name = "fitted-api"
    uses = "simulator"
    problems = "SingleNode"
    kinds = (SingleNode,)
    Settings = FittedSettings

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        episodes = samples // (settings.improvements * problem.steps)
        return {"samples": max(episodes * max(problem.steps - 1, 1) // 2, 100)}

    def initial_arrays(self) -> dict[str, Any]:
        require_memory(1000.0 * self.settings.samples, f"samples={self.settings.samples:,}")
        layers = regressors.blank_layers(self.settings.regressor, _INPUTS)
        scaling = {"means": np.zeros(_INPUTS + 1), "scales": np.ones(_INPUTS + 1)}
        return {**scaling, **{f"layer_{number}": layer for number, layer in enumerate(layers)}}

    @property
    def _layers(self) -> regressors.Layers:
        return [array for name, array in self.arrays.items() if name.startswith("layer")]

    def _inputs(self, observations: Observations, moves: Floats) -> Floats:
        """By observation and move."""
        conditions = self.problem.conditions(observations)
        step, _, level = (part[:, None] for part in self.problem.locate(observations))
        rest = (
            conditions
            if self.settings.inputs == "full"
            else (level, *self.problem.trade(conditions, moves)[1:])
        )
        return np.stack(np.broadcast_arrays(step, level + moves, *rest), axis=-1)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        means, scales = self.arrays["means"], self.arrays["scales"]
        inputs = (self._inputs(observations, self.problem.dynamics.controls) - means[:-1]) / scales[:-1]
        later = self.problem.clock(observations)[:, None] < self.problem.steps - 1
        return best_controls(
            self.problem, observations, later * scales[-1] * regressors.predict(self._layers, inputs)
        ), None

    def _simulate(self, count: int) -> Floats:
        """Rows of inputs and the later gain over idling. Episodes move at random up to a random step, to explore."""
        problem, controls = self.problem, self.problem.dynamics.controls
        simulator = Simulator(problem, self.episodes(count))
        simulator.reset()
        last_random = self.random.integers(problem.steps, size=count)
        inputs, gains, cells = [], [], []
        for step in range(problem.steps):
            _, cell, level = (part.astype(np.int64) for part in problem.index_of(simulator.states))
            # Many episodes share a state, and each state is worked out once.
            _, first, places = np.unique(
                cell * problem.table_shape[2] + level, return_index=True, return_inverse=True
            )
            seen = Simulator(problem, simulator.states[first]).observe()
            greedy = self.decide(seen, None, first < 0)[0][places]
            moves = np.where(step > last_random, greedy, self.random.choice(controls, count))
            moves = feasible_move(level, moves, problem.top_level)
            inputs.append(self._inputs(seen, controls)[places, (moves - controls[0]).astype(np.int64)])
            cells.append((step * problem.table_shape[1] + problem.locate(seen)[1])[places])
            idle = problem.reward(problem.conditions(seen), 0.0)[places, 0]
            gains.append(simulator.step(moves).rewards - idle)
        later = np.sum(gains, axis=0) - np.cumsum(gains, axis=0)
        steps = np.arange(problem.steps)[:, None]
        # Nothing follows the last step, so there is nothing to fit there.
        usable = (steps >= last_random) & (steps < max(problem.steps - 1, 1))
        targets, cell = later[usable], np.array(cells)[usable]
        # What the exogenous state alone explains is the same for every move.
        targets -= np.bincount(cell, targets)[cell] / np.bincount(cell)[cell]
        return np.column_stack([np.array(inputs)[usable], targets])

    def train(self) -> Iterator[Stage]:
        settings, steps = self.settings, self.problem.steps
        count = math.ceil(2 * settings.samples / max(steps - 1, 1))
        for done in range(1, settings.improvements + 1):
            rows = self._simulate(count)
            if not self._layers[0].any():
                self.arrays.update(
                    means=rows.mean(axis=0), scales=np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1.0)
                )
            rows = (rows - self.arrays["means"]) / self.arrays["scales"]
            inputs, targets, seed = rows[:, :-1], rows[:, -1], int(self.random.integers(2**31))
            if settings.regressor == "network":
                layers = regressors.fit_network(
                    inputs, targets, seed, self._layers, settings.epochs, regressors.DROPOUT
                )
                # Dropout blurs so small a network by more than the margins that decide a move.
                layers = regressors.fit_network(inputs, targets, seed, layers, settings.settling_epochs, 0.0)
            elif settings.regressor == "svr":
                layers = regressors.fit_support_vectors(inputs, targets, seed, settings.svr_iterations)
            else:
                layers = regressors.fit_linear(inputs, targets)
            self.arrays.update({f"layer_{number}": layer for number, layer in enumerate(layers)})
            yield Stage(done / settings.improvements, done * count * steps)
