"""Least-squares policy iteration on post-decision states: Figure 1 of Moazeni, Scott & Powell (2019)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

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


@dataclass(frozen=True, kw_only=True)
class LeastSquaresSettings(Parameters):
    estimator: str = parameter(
        "ls", choice(*ESTIMATORS), "Equations (10), (11), (14) and (15), in that order"
    )
    improvements: int = parameter(30, integer(1), "M")
    samples: int = parameter(5000, integer(1), "N, for each improvement")
    degree: int = parameter(2, integer(1, 4), "Of the polynomial")
    variables: tuple[str, ...] = parameter(
        _VARIABLES, sequence(choice(*_VARIABLES)), "Those that the value depends on"
    )
    paired: bool = parameter(
        True,
        flag,
        "Whether each draw is tried from two levels and the difference is fitted; the paper does not",
    )


@dataclass(frozen=True, kw_only=True)
class InstrumentalSettings(LeastSquaresSettings):
    estimator: str = parameter(
        "iv", choice(*ESTIMATORS), "Equations (10), (11), (14) and (15), in that order"
    )
    improvements: int = parameter(10, integer(1), "M; the paper has 30")
    samples: int = parameter(100_000, integer(1), "N, for each improvement; the paper has 5,000")


class LSAPI(Agent):
    """Least-squares policy iteration with a polynomial value."""

    name = "lsapi"
    uses = "simulator"
    problems = "WindStorage and BatteryArbitrage"
    kinds = (StorageSite,)
    Settings = LeastSquaresSettings

    @cached_property
    def columns(self) -> list[str]:
        """The variables beside the level. The time of day counts as two: its sine and its cosine."""
        wanted = {
            *self.settings.variables,
            *(("time_sin", "time_cos") if "time" in self.settings.variables else ()),
        }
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
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        return {"samples": max(samples // settings.improvements, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        require_memory(50.0 * self.settings.samples * len(self.terms), f"samples={self.settings.samples:,}")
        width = len(self.columns)
        return {"weights": np.zeros(len(self.terms)), "means": np.zeros(width), "scales": np.ones(width)}

    def _variables(self, observations: Observations) -> Floats:
        physical = self.problem.conditions(observations)._asdict()
        seen = self.problem.dynamics.columns
        values = [
            physical[name][:, 0] if name in physical else observations[:, seen[name]] for name in self.columns
        ]
        return np.array(values, np.float64).reshape(-1, len(observations)).T

    def _factors(self, observations: Observations) -> Floats:
        """Each monomial without its power of the level."""
        scaled = (self._variables(observations) - self.arrays["means"]) / self.arrays["scales"]
        return np.stack([scaled[:, list(factors)].prod(axis=1) for _, factors in self.terms], axis=1)

    def _features(self, factors: Floats, shares: Floats) -> Floats:
        return (
            factors
            * np.vander(2 * shares - 1, self.settings.degree + 1, True)[:, [power for power, _ in self.terms]]
        )

    def _actions(self, observations: Observations, factors: Floats, shares: Floats) -> Integers:
        by_power = np.equal.outer([power for power, _ in self.terms], np.arange(1, self.settings.degree + 1))
        coefficients = self.problem.gamma * (factors * self.arrays["weights"]) @ by_power
        problem = self.problem
        return polynomial_actions(gains_of(problem, observations), steps_of(problem), shares, coefficients)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        actions = self._actions(observations, self._factors(observations), shares_of(observations))
        return self.problem.dynamics.controls[actions], None

    def _rows(self, seen: Observations, earlier: Floats, factors: Floats, shares: Floats) -> list[Floats]:
        """An estimator's features, regressors and rewards, for batteries that were left at `shares`."""
        problem, actions = self.problem, self._actions(seen, factors, shares)
        rewards = problem.reward(problem.conditions(seen), problem.dynamics.controls[actions, None])[:, 0]
        features = self._features(earlier, shares)
        following = self._features(factors, shares + steps_of(problem)[actions])
        return [features, features - problem.gamma * following, rewards]

    def train(self) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        simulator = Simulator(
            problem, self.episodes(max(settings.samples // 2, 2) if settings.paired else settings.samples)
        )
        variables = self._variables(simulator.reset()[0])
        self.arrays.update(
            means=variables.mean(axis=0),
            scales=np.where(variables.std(axis=0) > 0, variables.std(axis=0), 1.0),
        )
        for done in range(1, settings.improvements + 1):
            # A start state has a uniform level, and idling from it makes it a post-decision state.
            before = simulator.reset()[0]
            seen = simulator.step(np.zeros(len(before))).observations
            factors, shares = (self._factors(before), self._factors(seen)), shares_of(before)
            rows = self._rows(seen, *factors, shares)
            if settings.paired:
                # What the level does not change cancels. It decides no move, and is most of the value and its noise.
                others = self._rows(seen, *factors, np.roll(shares, 1))
                rows = [own - other for own, other in zip(rows, others, strict=True)]
            weights = ESTIMATORS[settings.estimator](*rows)
            self.arrays["weights"] = weights
            yield Stage(
                done / settings.improvements,
                done * settings.samples,
                None if settings.paired else float((rows[0] @ weights).mean()),
            )


class IVAPI(LSAPI):
    """The same with instrumental variables, which remove the bias of least squares."""

    name = "ivapi"
    Settings = InstrumentalSettings
