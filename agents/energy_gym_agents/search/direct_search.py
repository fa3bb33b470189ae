"""Direct policy search: section 3 of Moazeni, Scott & Powell (2019).

The policy is greedy on a quadratic value of the level, which runs from −1 to 1. One more MWh in store is worth

    mean price · (θ₀ + θ₁·level) + θ₂·(price − mean price).

The array `weights` is θ. Each simulation gives a noisy return for one θ, and a Gaussian process is fitted to them all.
The first few θ are spread over a box. After that, the knowledge gradient chooses the next one.
"""

import math
from collections.abc import Callable, Collection, Iterator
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

_WEIGHTS = 3
_LOWS = np.array([0.5, -0.5, 0.0])
_HIGHS = np.array([1.5, 0.0, 0.9])
"""The corners of the box in which θ is sought. The search itself sees that box as the unit cube."""
_OPENING_DESIGN = 8
"""How many points are spread over the box before the knowledge gradient takes over."""


@dataclass(frozen=True, kw_only=True)
class DirectSearchSettings(Parameters):
    """The settings of `direct-search`."""

    simulations: int = parameter(50, integer(2, 1000), "The number of policies that are simulated")
    episodes: int = parameter(
        64, integer(1, 10**6), "The number of new episodes on which each policy is simulated"
    )
    start: str = parameter(
        "centre",
        choice("centre", "ivapi"),
        "The weights that are tried first: `centre` is the middle of the search range, and `ivapi` is "
        "what that agent learns",
    )


@kernel()
def _mean_return(
    gains: Floats, steps: Floats, shares: Floats, coefficients: Floats, discount: float
) -> float:
    """The greedy policy's mean discounted gain over idling, on paths whose batteries start at `shares`.

    `gains` is by episode, step and action, and `steps` is the share that each action moves. `coefficients` holds the
    value's polynomial in the level, by episode and step.
    """
    total = 0.0
    for episode in range(len(gains)):
        share = shares[episode]
        weight = 1.0
        for step in range(gains.shape[1]):
            action = best_under_polynomial(gains[episode, step], steps, share, coefficients[episode, step])
            total += weight * gains[episode, step, action]
            share += steps[action]
            weight *= discount
    return total / len(gains)


def _path_length(problem: StorageSite) -> int:
    """The steps of one simulated path: enough that the discount has fallen to about e⁻²."""
    return math.ceil(2 / (1 - problem.gamma))


class DirectSearch(Agent[StorageSite, DirectSearchSettings]):
    """Direct policy search, after Moazeni, Scott & Powell (2019). It tunes three weights by simulation.

    The policy acts greedily on a value of stored energy. That value is a weighted sum of the level, its square, and
    the level times the price.
    """

    name = "direct-search"
    uses = "simulator"
    problems = "WindStorage and BatteryArbitrage"
    kinds = (StorageSite,)
    Settings = DirectSearchSettings

    @classmethod
    def within(
        cls, problem: StorageSite, settings: DirectSearchSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        if settings.start == "ivapi":
            first_training = IVAPI.Settings.create().as_dict()
            samples -= first_training["samples"] * first_training["improvements"]
        paths = samples // _path_length(problem)
        simulations = settings.simulations
        if "simulations" not in given:
            fewest_episodes = settings.episodes if "episodes" in given else 1
            simulations = max(min(simulations, paths // fewest_episodes), 2)
        return {"simulations": simulations, "episodes": max(paths // simulations, 1)}

    def initial_arrays(self) -> dict[str, Any]:
        return {"weights": np.zeros(_WEIGHTS), "mean_price": np.ones(1)}

    def _coefficients(self, observations: Observations, weights: Floats) -> Floats:
        """By observation: the coefficients of the level and of its square in the value of stored energy."""
        constant, on_level, on_price = weights
        (mean_price,) = self.arrays["mean_price"]
        prices = self.problem.conditions(observations).price[:, 0]
        linear = constant * mean_price + on_price * (prices - mean_price)
        quadratic = np.full_like(linear, on_level * mean_price / 2)
        mwh_per_unit_of_level = self.problem.usable_mwh / 2
        return mwh_per_unit_of_level * np.stack([linear, quadratic], axis=1)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        problem = self.problem
        gains = gains_of(problem, observations)
        coefficients = self._coefficients(observations, self.arrays["weights"])
        actions = polynomial_actions(gains, steps_of(problem), shares_of(observations), coefficients)
        return problem.dynamics.controls[actions], None

    def _simulate(self, weights: Floats, length: int) -> float:
        """The mean discounted gain over idling of the policy with `weights`, on fresh paths of `length` steps."""
        problem = self.problem
        count = self.settings.episodes
        _, by_path = exogenous_paths(problem, self.episodes(count), length)
        observations = by_path.reshape(count * length, -1)
        gains = gains_of(problem, observations).reshape(count, length, -1)
        coefficients = self._coefficients(observations, weights).reshape(count, length, -1)
        return _mean_return(gains, steps_of(problem), shares_of(by_path[:, 0]), coefficients, problem.gamma)

    def _weights_of_ivapi(self) -> tuple[Floats, int]:
        """Train `ivapi` on level and price. Returns its policy as this agent's θ, and the samples that it took."""
        ivapi = IVAPI(self.actions, self.seed, variables=("level", "price")).learn()
        per_mwh = ivapi.arrays["weights"] * 2 * self.problem.gamma / self.problem.usable_mwh
        # A term is its power of the level and the columns that it multiplies. The price is the one column.
        of_level = per_mwh[ivapi.terms.index((1, ()))]
        of_level_squared = per_mwh[ivapi.terms.index((2, ()))]
        of_level_times_price = per_mwh[ivapi.terms.index((1, (0,)))]

        (mean_price,) = self.arrays["mean_price"]
        on_price = of_level_times_price / ivapi.arrays["scales"].item()
        at_mean_price = of_level + on_price * (mean_price - ivapi.arrays["means"].item())
        weights = np.array([at_mean_price / mean_price, 2 * of_level_squared / mean_price, on_price])
        return weights, ivapi.curve[-1]["samples"]

    def _maximise(self, function: Callable[[Floats], Floats], known: Floats) -> Floats:
        """A point of the unit cube where `function` is about highest.

        It tries the `known` points and random ones, and then ever closer ones around the best.
        """
        candidates = np.vstack([known, self.random.random((200, _WEIGHTS))])
        for spread in (0.1, 0.03):
            best = candidates[function(candidates).argmax()]
            nearby = np.clip(best + spread * self.random.normal(size=(60, _WEIGHTS)), 0, 1)
            candidates = np.vstack([best, nearby])
        return candidates[function(candidates).argmax()]

    def _latin_hypercube(self) -> Floats:
        """Random points of the unit cube, with one in each of `_OPENING_DESIGN` equal slices along every axis."""
        slices = self.random.permuted(np.tile(np.arange(_OPENING_DESIGN), (_WEIGHTS, 1)), axis=1).T
        return (slices + self.random.random(slices.shape)) / _OPENING_DESIGN

    def _estimate_mean_price(self) -> float:
        """The mean size of the price at the start of an episode. It sets the scale of θ, so it is kept above 0."""
        observations, _ = Simulator(self.problem, self.episodes(10_000)).reset()
        return max(np.abs(self.problem.conditions(observations).price).mean(), 1e-9)

    def train(self) -> Iterator[Stage]:
        settings = self.settings
        length = _path_length(self.problem)
        actions = len(self.problem.dynamics.controls)
        require_memory(40.0 * settings.episodes * length * (actions + 4), f"episodes={settings.episodes:,}")
        self.arrays["mean_price"] = np.array([self._estimate_mean_price()])

        if settings.start == "ivapi":
            first_weights, samples = self._weights_of_ivapi()
        else:
            first_weights = (_LOWS + _HIGHS) / 2
            samples = 0
        # The box grows to hold the first weights.
        lows = np.minimum(_LOWS, first_weights)
        widths = np.maximum(_HIGHS, first_weights) - lows
        opening_points = np.vstack([(first_weights - lows) / widths, self._latin_hypercube()])

        points = np.empty((0, _WEIGHTS))
        returns = np.empty(0)
        next_point = opening_points[0]
        for done in range(1, settings.simulations + 1):
            points = np.vstack([points, next_point])
            returns = np.append(returns, self._simulate(lows + widths * next_point, length))
            samples += settings.episodes * length
            belief = GaussianProcess(points, returns)
            best = self._maximise(belief.mean, points)
            self.arrays["weights"] = lows + widths * best
            if done < len(opening_points):
                next_point = opening_points[done]
            else:
                next_point = self._maximise(belief.knowledge_gradient, best[None])
            yield Stage(done / settings.simulations, samples)
