"""Buy below one price and sell above another."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.parameters import Parameters, integer, optional, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import STORAGE_FAMILIES, shares_of, steps_of

_PATHS_FOR_QUANTILES = 256
"""The most paths from which the candidate prices are taken."""


@dataclass(frozen=True, kw_only=True)
class ThresholdSettings(Parameters):
    """The settings of `threshold`."""

    candidates: int = parameter(
        16,
        integer(2, 1000),
        "The number of prices that are tried as thresholds. They are evenly spaced quantiles of the price",
    )
    episodes: int | None = parameter(
        None,
        optional(integer(1, 10**6)),
        "The number of episodes that each pair of thresholds plays. None plays about 60,000 steps",
    )


def _path_length(problem: Problem) -> int:
    """The steps of one training path: an episode, or enough that the discount has fallen to about e⁻²."""
    return problem.horizon or math.ceil(2 / (1 - problem.gamma))


def _paths_drawn(candidates: int, episodes: int) -> int:
    """The paths of a whole training: those that give the candidates, and then `episodes` for each pair of them."""
    return min(episodes, _PATHS_FOR_QUANTILES) + math.comb(candidates + 1, 2) * episodes


class Threshold(Agent[Battery, ThresholdSettings]):
    """Buys below one price and sells above another. If an episode has a last step, it empties the battery in time.

    The two prices are found by grid search, with every pair played on the same random paths.
    """

    name = "threshold"
    uses = "step"
    problems = f"{STORAGE_FAMILIES}; MarkovStorage with a value called price and no choices"
    kinds = (Battery,)
    Settings = ThresholdSettings

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        if isinstance(problem, MarkovStorage):
            return "price" in problem.chain_values and not problem.choices
        return super().fits(problem)

    @classmethod
    def within(
        cls, problem: Battery, settings: ThresholdSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        paths = samples // _path_length(problem)
        candidates = settings.candidates
        if "candidates" not in given:
            candidates = max(min(candidates, math.isqrt(paths // 2)), 2)
            while candidates > 2 and _paths_drawn(candidates, settings.episodes or 1) > paths:
                candidates -= 1
        pairs = math.comb(candidates + 1, 2)
        episodes = max(paths // (pairs + 1), (paths - _PATHS_FOR_QUANTILES) // pairs, 1)
        return {"candidates": candidates, "episodes": episodes}

    def initial_arrays(self) -> dict[str, Any]:
        return {"thresholds": np.array([-np.inf, np.inf])}

    def _controls(self, observations: Observations, buy_below: float, sell_above: float | Floats) -> Floats:
        """Charge or discharge at full rate, or idle. `sell_above` may have an entry for each observation."""
        problem = self.problem
        price = problem.conditions(observations).price[:, 0]
        buying = price < buy_below
        selling = price > sell_above
        if problem.horizon:
            share_moved = steps_of(problem)
            steps_left = problem.horizon - 1 - problem.clock(observations)
            sellable_later = -share_moved.min() * steps_left + 1e-6
            buying &= shares_of(observations) + share_moved.max() <= sellable_later
            selling |= shares_of(observations) > sellable_later
        controls = problem.dynamics.controls
        return np.where(selling, controls.min(), np.where(buying, controls.max(), 0.0))

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        buy_below, sell_above = self.arrays["thresholds"]
        return self._controls(observations, buy_below, sell_above), None

    def _candidate_prices(self, episodes: States, steps: int) -> Floats:
        """Evenly spaced quantiles of the price, ascending, along the paths of `episodes`."""
        _, by_path = exogenous_paths(self.problem, episodes, steps)
        prices = self.problem.conditions(by_path.reshape(-1, by_path.shape[-1])).price
        count = self.settings.candidates
        return np.quantile(prices, (np.arange(count) + 0.5) / count)

    def _mean_returns(self, episodes: States, steps: int, buy_below: float, sell_prices: Floats) -> Floats:
        """The mean return over `episodes` with each of `sell_prices`. All are played side by side."""
        choose = partial(self._controls, buy_below=buy_below, sell_above=sell_prices.repeat(len(episodes)))
        copies = np.tile(episodes, len(sell_prices))
        totals = returns(self.problem, copies, play_with(Memoryless(choose)), steps=steps)
        return totals.reshape(len(sell_prices), -1).mean(axis=1)

    def train(self) -> Iterator[Stage]:
        steps = _path_length(self.problem)
        episodes = self.episodes(self.settings.episodes or math.ceil(60_000 / steps))
        first_episodes = episodes[:_PATHS_FOR_QUANTILES]
        candidates = self._candidate_prices(first_episodes, steps)
        samples = steps * len(first_episodes)
        best_return = -np.inf
        for place, buy_below in enumerate(candidates):
            sell_prices = candidates[place:]
            means = self._mean_returns(episodes, steps, buy_below, sell_prices)
            samples += steps * len(episodes) * len(sell_prices)
            if means.max() > best_return:
                best_return = float(means.max())
                self.arrays["thresholds"] = np.array([buy_below, sell_prices[means.argmax()]])
            yield Stage((place + 1) / len(candidates), samples, best_return)
