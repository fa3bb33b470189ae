"""Least-squares policy iteration on post-decision states: Figure 1 of Moazeni, Scott & Powell (2019).

The value of a post-decision state s is φ(s)·θ, where φ holds the monomials of the level and the other variables.
Each improvement draws states s, steps on with the greedy policy to a reward C and a post-decision state s′, and fits

    C ≈ (φ(s) − γ·φ(s′))·θ.

The array `weights` is θ, of shape (terms,). `means` and `scales` standardise the variables beside the level.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.storage.site import StorageSite
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, flag, integer, parameter, sequence
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import gains_of, polynomial_actions, shares_of, steps_of
from energy_gym_agents.policy_iteration.estimators import ESTIMATORS

_VARIABLES = ("level", "price", "wind", "load", "time")
_ESTIMATOR_DOC = (
    "How the weights are fitted: `ls` (least squares), `iv` (instrumental variables), `projected-ls` or "
    "`projected-iv`. These are the paper's equations (10), (11), (14) and (15)"
)


@dataclass(frozen=True, kw_only=True)
class LeastSquaresSettings(Parameters):
    """The settings of `lsapi`. M and N are the paper's symbols."""

    estimator: str = parameter("ls", choice(*ESTIMATORS), _ESTIMATOR_DOC)
    improvements: int = parameter(
        30, integer(1), "The number of rounds of policy improvement (the paper's M)"
    )
    samples: int = parameter(
        5000, integer(1), "The number of steps that are sampled in each round (the paper's N)"
    )
    degree: int = parameter(
        2, integer(1, 4), "The degree of the polynomial that estimates the value function"
    )
    variables: tuple[str, ...] = parameter(
        _VARIABLES,
        sequence(choice(*_VARIABLES)),
        "The variables of the polynomial: any of `level`, `price`, `wind`, `load` and `time`",
    )
    paired: bool = parameter(
        True,
        flag,
        "Whether each random step is tried from two levels and the difference is fitted. The paper does not do this",
    )


@dataclass(frozen=True, kw_only=True)
class InstrumentalSettings(LeastSquaresSettings):
    """The settings of `ivapi`. M and N are the paper's symbols."""

    estimator: str = parameter("iv", choice(*ESTIMATORS), _ESTIMATOR_DOC)
    improvements: int = parameter(
        10, integer(1), "The number of rounds of policy improvement. The paper's M is 30"
    )
    samples: int = parameter(
        100_000, integer(1), "The number of steps that are sampled in each round. The paper's N is 5,000"
    )


class _Regression(NamedTuple):
    """What an estimator takes, with a row for each sample."""

    features: Floats
    """φ(s)."""
    regressors: Floats
    """φ(s) − γ·φ(s′)."""
    rewards: Floats

    def less(self, other: "_Regression") -> "_Regression":
        """The differences between these samples and the `other` ones."""
        return _Regression(
            self.features - other.features, self.regressors - other.regressors, self.rewards - other.rewards
        )


class LSAPI(Agent[StorageSite, LeastSquaresSettings]):
    """Least-squares approximate policy iteration, after Moazeni, Scott & Powell (2019).

    It estimates the value function by a polynomial, and acts greedily on that estimate.
    """

    name = "lsapi"
    uses = "simulator"
    problems = "WindStorage and BatteryArbitrage"
    kinds = (StorageSite,)
    Settings = LeastSquaresSettings

    @cached_property
    def columns(self) -> list[str]:
        """The variables beside the level. The time of day counts as two: its sine and its cosine."""
        wanted = set(self.settings.variables)
        if "time" in wanted:
            wanted |= {"time_sin", "time_cos"}
        return [name for name in self.problem.dynamics.columns if name in wanted and name != "level"]

    @cached_property
    def terms(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each monomial, as its power of the level and the columns that it multiplies."""
        degree = self.settings.degree
        return [
            (power, factors)
            for power in range(degree + 1 if "level" in self.settings.variables else 1)
            for count in range(degree - power + 1)
            for factors in combinations_with_replacement(range(len(self.columns)), count)
        ]

    @classmethod
    def within(
        cls, problem: StorageSite, settings: LeastSquaresSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        return {"samples": max(samples // settings.improvements, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        require_memory(50.0 * self.settings.samples * len(self.terms), f"samples={self.settings.samples:,}")
        width = len(self.columns)
        return {"weights": np.zeros(len(self.terms)), "means": np.zeros(width), "scales": np.ones(width)}

    @cached_property
    def _level_powers(self) -> list[int]:
        return [power for power, _ in self.terms]

    def _variables(self, observations: Observations) -> Floats:
        """By observation and entry of `columns`. Price, wind and load are in their physical units."""
        conditions = self.problem.conditions(observations)._asdict()
        variables = np.empty((len(self.columns), len(observations)))
        for place, name in enumerate(self.columns):
            if name in conditions:
                variables[place] = conditions[name][:, 0]
            else:
                variables[place] = observations[:, self.problem.dynamics.columns[name]]
        return variables.T

    def _factors(self, observations: Observations) -> Floats:
        """By observation and term: the monomial without its power of the level. No move changes these."""
        scaled = (self._variables(observations) - self.arrays["means"]) / self.arrays["scales"]
        return np.stack([scaled[:, list(columns)].prod(axis=1) for _, columns in self.terms], axis=1)

    def _features(self, factors: Floats, shares: Floats) -> Floats:
        """φ, by observation and term, for batteries that are left at `shares` of their capacity."""
        powers_of_level = np.vander(2 * shares - 1, self.settings.degree + 1, increasing=True)
        return factors * powers_of_level[:, self._level_powers]

    def _actions(self, observations: Observations, factors: Floats, shares: Floats) -> Integers:
        """The greedy action for each observation, if its battery stood at `shares`."""
        problem = self.problem
        term_has_power = np.equal.outer(self._level_powers, np.arange(1, self.settings.degree + 1))
        coefficients = problem.gamma * (factors * self.arrays["weights"]) @ term_has_power
        return polynomial_actions(gains_of(problem, observations), steps_of(problem), shares, coefficients)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        actions = self._actions(observations, self._factors(observations), shares_of(observations))
        return self.problem.dynamics.controls[actions], None

    def _greedy_step(
        self, factors: Floats, shares: Floats, next_observations: Observations, next_factors: Floats
    ) -> _Regression:
        """The samples from one greedy step out of the post-decision states that `factors` and `shares` describe."""
        problem = self.problem
        actions = self._actions(next_observations, next_factors, shares)
        controls = problem.dynamics.controls[actions, None]
        rewards = problem.reward(problem.conditions(next_observations), controls)[:, 0]
        features = self._features(factors, shares)
        next_features = self._features(next_factors, shares + steps_of(problem)[actions])
        return _Regression(features, features - problem.gamma * next_features, rewards)

    def _draw_samples(self, simulator: Simulator) -> _Regression:
        """Fresh samples of the present greedy policy, one for each episode of `simulator`."""
        # A start state has a uniform level, and idling from it makes it a post-decision state.
        observations, _ = simulator.reset()
        next_observations = simulator.step(np.zeros(len(observations))).observations
        factors = self._factors(observations)
        next_factors = self._factors(next_observations)
        shares = shares_of(observations)
        samples = self._greedy_step(factors, shares, next_observations, next_factors)
        if not self.settings.paired:
            return samples
        # What the level does not change cancels. It decides no move, and is most of the value and its noise.
        other_shares = np.roll(shares, 1)
        return samples.less(self._greedy_step(factors, other_shares, next_observations, next_factors))

    def train(self) -> Iterator[Stage]:
        settings = self.settings
        draws = max(settings.samples // 2, 2) if settings.paired else settings.samples
        simulator = Simulator(self.problem, self.episodes(draws))
        observations, _ = simulator.reset()
        variables = self._variables(observations)
        deviations = variables.std(axis=0)
        self.arrays["means"] = variables.mean(axis=0)
        self.arrays["scales"] = np.where(deviations > 0, deviations, 1.0)

        for done in range(1, settings.improvements + 1):
            samples = self._draw_samples(simulator)
            weights = ESTIMATORS[settings.estimator](*samples)
            self.arrays["weights"] = weights
            # Differences say nothing about the value itself.
            estimate = None if settings.paired else float((samples.features @ weights).mean())
            yield Stage(done / settings.improvements, done * settings.samples, estimate)


class IVAPI(LSAPI):
    """Approximate policy iteration with instrumental variables, after Moazeni, Scott & Powell (2019).

    It estimates the value function by a polynomial. The instrumental variables remove the bias of plain least
    squares.
    """

    name = "ivapi"
    Settings = InstrumentalSettings
