"""Direct policy search: section 3 of Moazeni, Scott & Powell (2019)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.storage.site import StorageSite
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.compiled import kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, choice, integer, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import best_under_polynomial, gains_of, polynomial_actions, shares_of, steps_of
from energy_gym_agents.policy_iteration.least_squares import IVAPI
from energy_gym_agents.search.knowledge_gradient import GaussianProcess

_LOWS, _HIGHS = np.array([0.5, -0.5, 0.0]), np.array([1.5, 0.0, 0.9])
"""The box that is searched. Stored energy is worth θ₀ + θ₁·level + θ₂·(price − mean)/mean mean prices a MWh."""
_OPENING_DESIGN = 8


@dataclass(frozen=True, kw_only=True)
class DirectSearchSettings(Parameters):
    simulations: int = parameter(50, integer(2, 1000), "Policies tried")
    episodes: int = parameter(64, integer(1, 10**6), "Fresh episodes in each simulation")
    start: str = parameter(
        "centre", choice("centre", "ivapi"), "The weights that are tried before any others"
    )


@kernel()
def _mean_return(
    gains: Floats, steps: Floats, shares: Floats, coefficients: Floats, discount: float
) -> float:
    total = 0.0
    for episode in range(len(gains)):
        share, weight = shares[episode], 1.0
        for step in range(gains.shape[1]):
            action = best_under_polynomial(gains[episode, step], steps, share, coefficients[episode, step])
            total, share, weight = (
                total + weight * gains[episode, step, action],
                share + steps[action],
                weight * discount,
            )
    return total / len(gains)


class DirectSearch(Agent):
    """The greedy policy of `ivapi`, with the weights of level, level² and level·price tuned by simulation."""

    name = "direct-search"
    uses = "simulator"
    problems = "WindStorage and BatteryArbitrage"
    kinds = (StorageSite,)
    Settings = DirectSearchSettings

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        paths = samples // math.ceil(2 / (1 - problem.gamma))
        simulations = max(min(settings.simulations, paths), 2)
        return {"simulations": simulations, "episodes": max(paths // simulations, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        return {"weights": np.zeros(3), "mean_price": np.ones(1)}

    def _coefficients(self, observations: Observations, weights: Floats) -> Floats:
        mean, prices = self.arrays["mean_price"][0], self.problem.conditions(observations).price[:, 0]
        linear = weights[0] * mean + weights[2] * (prices - mean)
        return (
            self.problem.usable_mwh
            / 2
            * np.stack([linear, np.full_like(linear, weights[1] * mean / 2)], axis=1)
        )

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        problem, coefficients = self.problem, self._coefficients(observations, self.arrays["weights"])
        actions = polynomial_actions(
            gains_of(problem, observations), steps_of(problem), shares_of(observations), coefficients
        )
        return problem.dynamics.controls[actions], None

    def _simulate(self, weights: Floats, length: int) -> float:
        """The mean discounted gain over idling, on fresh paths."""
        problem, count = self.problem, self.settings.episodes
        seen = exogenous_paths(problem, self.episodes(count), length)[1]
        flat = seen.reshape(count * length, -1)
        gains, coefficients = (
            each.reshape(count, length, -1)
            for each in (gains_of(problem, flat), self._coefficients(flat, weights))
        )
        return _mean_return(gains, steps_of(problem), shares_of(seen[:, 0]), coefficients, problem.gamma)

    def _weights_of_ivapi(self) -> tuple[Floats, int]:
        """In this agent's terms, and the samples that they took."""
        agent = IVAPI(self.actions, self.seed, variables=("level", "price")).learn()
        weight = dict(
            zip(
                agent.terms,
                agent.arrays["weights"] * 2 * self.problem.gamma / self.problem.usable_mwh,
                strict=True,
            )
        )
        mean, on_price = self.arrays["mean_price"][0], weight[1, (0,)] / agent.arrays["scales"][0]
        constant = weight[1, ()] + on_price * (mean - agent.arrays["means"][0])
        return np.array([constant / mean, 2 * weight[2, ()] / mean, on_price]), agent.curve[-1]["samples"]

    def _maximise(self, function: Callable[[Floats], Floats], known: Floats) -> Floats:
        """Random points of the cube, then ever closer ones around the best."""
        candidates = np.vstack([known, self.random.random((200, 3))])
        for spread in (0.1, 0.03):
            best = candidates[function(candidates).argmax()]
            candidates = np.vstack([best, np.clip(best + spread * self.random.normal(size=(60, 3)), 0, 1)])
        return candidates[function(candidates).argmax()]

    def train(self) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        length = math.ceil(2 / (1 - problem.gamma))
        require_memory(
            40.0 * settings.episodes * length * (len(steps_of(problem)) + 4),
            f"episodes={settings.episodes:,}",
        )
        prices = problem.conditions(Simulator(problem, self.episodes(10_000)).reset()[0]).price
        self.arrays["mean_price"] = np.array([max(np.abs(prices).mean(), 1e-9)])
        first, samples = self._weights_of_ivapi() if settings.start == "ivapi" else ((_LOWS + _HIGHS) / 2, 0)
        lows = np.minimum(_LOWS, first)
        widths = np.maximum(_HIGHS, first) - lows

        strata = self.random.permuted(np.tile(np.arange(_OPENING_DESIGN), (3, 1)), axis=1).T
        opening = np.vstack(
            [(first - lows) / widths, (strata + self.random.random(strata.shape)) / _OPENING_DESIGN]
        )
        points, values, following = np.empty((0, 3)), np.empty(0), opening[0]
        for done in range(1, settings.simulations + 1):
            points = np.vstack([points, following])
            values = np.append(values, self._simulate(lows + widths * following, length))
            belief = GaussianProcess(points, values)
            best = self._maximise(belief.mean, points)
            self.arrays["weights"] = lows + widths * best
            following = (
                opening[done]
                if done < len(opening)
                else self._maximise(belief.knowledge_gradient, best[None])
            )
            yield Stage(done / settings.simulations, samples + done * settings.episodes * length)
