"""Policy iteration with a fitted value: Algorithm 1 of Dokka & Frimpong (2019).

Each round plays episodes with the present policy, and fits a regressor f to what follows each move:

    f(inputs of the state and the move) ≈ the sum of the later rewards.

The next policy takes the move with the most reward + f. The arrays `layer_0`, `layer_1` and so on hold f.
`means` and `scales` standardise its five inputs, and their last entries standardise its target.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.single_node.problem import SingleNode
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, integer, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import best_controls
from energy_gym_agents.policy_iteration import regressors

_INPUTS = 5
_TARGET = _INPUTS
"""In a row of samples, the target follows the inputs."""
_FEWEST_ROWS = 100
"""The fewest returns that a round may fit."""


@dataclass(frozen=True, kw_only=True)
class FittedSettings(Parameters):
    """The settings of `fitted-api`."""

    regressor: str = parameter(
        "network",
        choice("linear", "svr", "network"),
        "The kind of model that is fitted: `linear`, `svr` (support vector regression) or `network`",
    )
    inputs: str = parameter(
        "full",
        choice("full", "paper"),
        "What the model sees: `full` is the whole state after the move, and `paper` is the paper's five "
        "inputs, without the price",
    )
    improvements: int = parameter(
        10, integer(1), "The number of rounds. Each plays the policy, fits the model and improves the policy"
    )
    samples: int = parameter(
        300_000, integer(_FEWEST_ROWS), "About how many sampled returns are fitted in each round"
    )
    svr_iterations: int = parameter(
        200, integer(1), "The most passes over the samples when fitting `svr`. The paper has 1,000"
    )
    epochs: int = parameter(
        15, integer(1), "The most passes over the samples in a round when fitting `network`"
    )
    settling_epochs: int = parameter(
        2,
        integer(0),
        "The further passes of `network` in a round, with dropout switched off. The paper has none",
    )


class _Step(NamedTuple):
    """One step of all training episodes, with a row for each episode."""

    inputs: Floats
    gains: Floats
    """The reward, less that of idling."""
    exogenous_states: Integers
    """A number for the step and the cell of price and wind together."""


class FittedAPI(Agent[SingleNode, FittedSettings]):
    """Approximate policy iteration, after Dokka & Frimpong (2019).

    It fits a model to simulated returns. It then tries every move, and takes the one that the model rates highest.
    """

    name = "fitted-api"
    uses = "simulator"
    problems = "SingleNode"
    kinds = (SingleNode,)
    Settings = FittedSettings

    @classmethod
    def within(
        cls, problem: SingleNode, settings: FittedSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        rows_of_two_episodes = max(problem.steps - 1, 1)
        improvements = settings.improvements
        if "improvements" not in given:
            smallest_round = math.ceil(2 * _FEWEST_ROWS / rows_of_two_episodes) * problem.steps
            improvements = max(min(improvements, samples // smallest_round), 1)
        episodes = samples // (improvements * problem.steps)
        rows = max(episodes * rows_of_two_episodes // 2, _FEWEST_ROWS)
        return {"samples": rows, "improvements": improvements}

    def initial_arrays(self) -> dict[str, Any]:
        require_memory(1000.0 * self.settings.samples, f"samples={self.settings.samples:,}")
        layers = regressors.blank_layers(self.settings.regressor, _INPUTS)
        scaling = {"means": np.zeros(_INPUTS + 1), "scales": np.ones(_INPUTS + 1)}
        return {**scaling, **{f"layer_{number}": layer for number, layer in enumerate(layers)}}

    @property
    def _layers(self) -> regressors.Layers:
        return [array for name, array in self.arrays.items() if name.startswith("layer")]

    def _inputs(self, observations: Observations) -> Floats:
        """The regressor's inputs, by observation, move and input."""
        moves = self.problem.dynamics.controls
        conditions = self.problem.conditions(observations)
        step, _, level = (part[:, None] for part in self.problem.locate(observations))
        if self.settings.inputs == "full":
            inputs = [step, level + moves, *conditions]
        else:
            _, *energy_traded = self.problem.trade(conditions, moves)
            inputs = [step, level + moves, level, *energy_traded]
        return np.stack(np.broadcast_arrays(*inputs), axis=-1)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        means = self.arrays["means"]
        scales = self.arrays["scales"]
        inputs = (self._inputs(observations) - means[:_INPUTS]) / scales[:_INPUTS]
        # The target's mean is left out, since it is the same for every move.
        later_values = np.asarray(scales[_TARGET] * regressors.predict(self._layers, inputs), np.float64)
        is_last_step = self.problem.clock(observations) >= self.problem.steps - 1
        later_values[is_last_step] = 0.0
        return best_controls(self.problem, observations, later_values), None

    def _play_step(self, simulator: Simulator, step: int, exploring: Flags) -> _Step:
        """Step every episode: at random where it is `exploring`, and greedily elsewhere."""
        problem = self.problem
        controls = problem.dynamics.controls
        _, cells, levels = problem.table_shape
        _, cell, level = (part.astype(np.int64) for part in problem.index_of(simulator.states))
        # Many episodes share a state, and each distinct state is worked out once.
        _, distinct, of_episode = np.unique(cell * levels + level, return_index=True, return_inverse=True)
        observations = Simulator(problem, simulator.states[distinct]).observe()
        greedy_moves, _ = self.decide(observations, None, np.zeros(len(distinct), bool))

        moves = np.where(exploring, self.random.choice(controls, len(exploring)), greedy_moves[of_episode])
        moves = feasible_move(level, moves, problem.top_level)
        actions = (moves - controls.min()).astype(np.int64)
        idle_rewards = problem.reward(problem.conditions(observations), 0.0)[of_episode, 0]
        _, observed_cell, _ = problem.locate(observations)
        return _Step(
            inputs=self._inputs(observations)[of_episode, actions],
            gains=simulator.step(moves).rewards - idle_rewards,
            exogenous_states=step * cells + observed_cell[of_episode],
        )

    def _simulate(self, count: int) -> Floats:
        """Play `count` episodes. Returns rows of the inputs and the target, which is the later gain over idling.

        To explore, each episode moves at random up to a random step. Rows start at that step, since the policy makes
        all moves after it.
        """
        steps = self.problem.steps
        simulator = Simulator(self.problem, self.episodes(count))
        simulator.reset()
        last_random_step = self.random.integers(steps, size=count)
        played = [self._play_step(simulator, step, step <= last_random_step) for step in range(steps)]

        gains = np.array([each.gains for each in played])
        later_gains = gains.sum(axis=0) - gains.cumsum(axis=0)
        step_numbers = np.arange(steps)[:, None]
        # Nothing follows the last step, so there is nothing to fit there.
        usable = (step_numbers >= last_random_step) & (step_numbers < max(steps - 1, 1))
        inputs = np.array([each.inputs for each in played])[usable]
        states = np.array([each.exogenous_states for each in played])[usable]
        targets = later_gains[usable]
        # What the exogenous state alone explains is the same for every move.
        targets -= np.bincount(states, targets)[states] / np.bincount(states)[states]
        return np.column_stack([inputs, targets])

    def _fit(self, inputs: Floats, targets: Floats) -> regressors.Layers:
        """The layers of the chosen regressor, fitted to standardised samples."""
        settings = self.settings
        seed = int(self.random.integers(2**31))
        if settings.regressor == "linear":
            return regressors.fit_linear(inputs, targets)
        if settings.regressor == "svr":
            return regressors.fit_support_vectors(inputs, targets, seed, settings.svr_iterations)
        layers = regressors.fit_network(
            inputs, targets, seed, self._layers, settings.epochs, regressors.DROPOUT
        )
        # Dropout blurs so small a network by more than the margins that decide a move.
        return regressors.fit_network(inputs, targets, seed, layers, settings.settling_epochs, 0.0)

    def train(self) -> Iterator[Stage]:
        settings = self.settings
        steps = self.problem.steps
        # On average, half of an episode's steps give a row.
        episodes = math.ceil(2 * settings.samples / max(steps - 1, 1))
        for done in range(1, settings.improvements + 1):
            rows = self._simulate(episodes)
            if regressors.are_blank(self._layers):
                deviations = rows.std(axis=0)
                self.arrays["means"] = rows.mean(axis=0)
                self.arrays["scales"] = np.where(deviations > 0, deviations, 1.0)
            rows = (rows - self.arrays["means"]) / self.arrays["scales"]
            for number, layer in enumerate(self._fit(rows[:, :_INPUTS], rows[:, _TARGET])):
                self.arrays[f"layer_{number}"] = layer
            yield Stage(done / settings.improvements, done * episodes * steps)
