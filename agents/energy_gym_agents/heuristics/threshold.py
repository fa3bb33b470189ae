"""Buy below one price and sell above another."""

import math
from collections.abc import Iterator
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
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import Parameters, integer, optional, parameter
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import STORAGE_FAMILIES, shares_of, steps_of


@dataclass(frozen=True, kw_only=True)
class ThresholdSettings(Parameters):
    candidates: int = parameter(16, integer(2, 1000), "Quantiles of the price that are tried")
    episodes: int | None = parameter(
        None, optional(integer(1, 10**6)), "For each pair; by default 60,000 steps' worth"
    )


def _length(problem: Problem) -> int:
    return problem.horizon or math.ceil(2 / (1 - problem.gamma))


class Threshold(Agent):
    """Tuned by grid search, with every pair on the same paths. It sells out in time for a final step."""

    name = "threshold"
    uses = "step"
    problems = f"{STORAGE_FAMILIES}; MarkovStorage with a chain called price"
    kinds = (Battery,)
    Settings = ThresholdSettings

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        return "price" in problem.chains if isinstance(problem, MarkovStorage) else super().fits(problem)

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        paths = samples // _length(problem)
        candidates = max(min(settings.candidates, math.isqrt(paths // 2)), 2)
        candidates = settings.candidates if "candidates" in given else candidates
        return {"candidates": candidates, "episodes": max(paths // math.comb(candidates + 1, 2), 1)}

    def initial_arrays(self) -> dict[str, Any]:
        return {"thresholds": np.array([-np.inf, np.inf])}

    def _controls(self, observations: Observations, buy_below: Any, sell_above: Any) -> Floats:
        problem, controls = self.problem, self.problem.dynamics.controls
        price = problem.conditions(observations).price[:, 0]
        buying, selling = price < buy_below, price > sell_above
        if problem.horizon:
            sellable = -steps_of(problem)[0] * (problem.horizon - 1 - problem.clock(observations)) + 1e-6
            buying &= shares_of(observations) + steps_of(problem)[-1] <= sellable
            selling |= shares_of(observations) > sellable
        return np.where(selling, controls[0], buying * controls[-1])

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._controls(observations, *self.arrays["thresholds"]), None

    def train(self) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        length = _length(problem)
        episodes = self.episodes(settings.episodes or math.ceil(60_000 / length))
        seen = exogenous_paths(problem, episodes[:256], length)[1]
        prices = problem.conditions(seen.reshape(-1, seen.shape[-1])).price
        grid = np.quantile(prices, (np.arange(settings.candidates) + 0.5) / settings.candidates)
        best, samples = -np.inf, 0
        for done, buy_below in enumerate(grid, 1):
            sell_above = grid[done - 1 :]
            choose = partial(self._controls, buy_below=buy_below, sell_above=sell_above.repeat(len(episodes)))
            totals = returns(
                problem, np.tile(episodes, len(sell_above)), play_with(Memoryless(choose)), steps=length
            )
            means, samples = totals.reshape(len(sell_above), -1).mean(axis=1), samples + length * len(totals)
            if means.max() > best:
                best, self.arrays["thresholds"] = (
                    float(means.max()),
                    np.array([buy_below, sell_above[means.argmax()]]),
                )
            yield Stage(done / len(grid), samples, best)
