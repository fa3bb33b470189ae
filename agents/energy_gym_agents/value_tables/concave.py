"""A piecewise-linear concave value of stored energy, learned from sampled paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.errors import no_effect
from energy_gym.problems.base import Problem
from energy_gym.problems.battery import Battery
from energy_gym.problems.effects import Effects, places_of
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.levels import best_of_moves, best_under_effects
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, integer, optional, parameter, positive
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import STORAGE_FAMILIES, LevelGrid, controls_under_table, gains_of
from energy_gym_agents.value_tables.concavity import make_concave
from energy_gym_agents.value_tables.runs import age_bins, followed
from energy_gym_agents.value_tables.separable import Separable

_FLEET_SETTINGS = {"samples": 500_000, "patience": 5.0}
_BLOCK = 100_000
_ENDLESS_PATH = 500


@dataclass(frozen=True, kw_only=True)
class ConcaveSettings(Parameters):
    samples: int = parameter(4_000_000, integer(1, 10**12), "Transitions to learn from; 500,000 on a fleet")
    price_bins: int = parameter(24, integer(1, 1000), "In each period, and of each of your own chains")
    wind_bins: int | None = parameter(
        None, optional(integer(1, 1000)), "10; 2 where there are over 24 periods; 1 with memory"
    )
    age_bins: int | None = parameter(
        None, optional(integer(0, 16)), "Of the age of the price's run in HSMMStorage: 6, or 0 for no memory"
    )
    patience: float = parameter(
        25.0, positive, "a in the stepsize a / (a + visits); 5 on a fleet, or with memory"
    )


@rule
def _smooth(row: Floats, best: Floats, discount: float, stepsize: float, scratch: Floats) -> None:
    lowest, bent = best[0], False
    for level in range(len(row)):
        row[level] += stepsize * (discount * (best[level] - lowest) - row[level])
    for level in range(2, len(row)):
        bent |= row[level] + row[level - 2] > 2 * row[level - 1] + 1e-9
    if bent:  # A negative price makes the reward convex in the move.
        make_concave(row, scratch[0], scratch[1])


@kernel(allocates=True, fastmath=REORDERED)
def _learn(
    grid: LevelGrid,
    keys: Integers,
    gains: Floats,
    discount: float,
    patience: float,
    ahead: Floats,
    visits: Floats,
) -> None:
    """No action changes a path, so each transition teaches every level. Paths run backward, which carries news far."""
    (after, best), scratch = np.empty((2, grid.top + 1)), np.empty((2, grid.top + 1))
    for path in range(len(keys)):
        for step in range(keys.shape[1] - 1, 0, -1):
            later, key = ahead[keys[path, step]], keys[path, step - 1]
            for level in range(len(after)):
                after[level] = later[level] - grid.rents[level]
            best_of_moves(gains[path, step], 1.0, grid.lowest_move, after, best)
            _smooth(ahead[key], best, discount, patience / (patience + visits[key]), scratch)
            visits[key] += 1


@kernel(allocates=True, fastmath=REORDERED)
def _learn_under_effects(
    effects: Effects,
    keys: Integers,
    states: Integers,
    discount: float,
    patience: float,
    ahead: Floats,
    visits: Floats,
) -> None:
    """As `_learn`. Each of `states` is a period and the chains' cells."""
    best, scratch = np.empty(effects.top + 1), np.empty((2, effects.top + 1))
    for path in range(len(keys)):
        for step in range(keys.shape[1] - 1, 0, -1):
            state, key = states[path, step], keys[path, step - 1]
            best_under_effects(
                effects, places_of(effects, state[0], state[1:]), ahead[keys[path, step]], best
            )
            _smooth(ahead[key], best, discount, patience / (patience + visits[key]), scratch)
            visits[key] += 1


def _edges(values: Floats, bins: int) -> Floats:
    """Between distinct values if there are few; otherwise at quantiles that are closer in the tails."""
    distinct = np.unique(values)
    if len(distinct) > bins:
        return np.quantile(values, (1 - np.cos(np.pi * np.arange(1, bins) / bins)) / 2)
    return np.concatenate([(distinct[1:] + distinct[:-1]) / 2, np.full(bins, np.inf)])[: bins - 1]


@kernel()
def _refine(keys: Integers, periods: Integers, values: Floats, edges: Floats) -> None:
    for i in range(len(keys)):
        below = 0
        for edge in edges[periods[i]]:
            below += edge < values[i]
        keys[i] = keys[i] * (edges.shape[1] + 1) + below


def _length(problem: Any) -> int:
    return problem.horizon or max(_ENDLESS_PATH, 2 * problem.periods)


class ConcaveADP(Agent):
    """One concave function for each period, price bin and wind bin. A fleet has one for each battery."""

    name = "concave-adp"
    uses = "simulator"
    problems = f"{STORAGE_FAMILIES}; MarkovStorage; StorageFleet"
    kinds = (Battery, StorageFleet)
    Settings = ConcaveSettings

    @classmethod
    def full_settings(cls, problem: Problem, settings: dict[str, Any]) -> Parameters:
        usual = _FLEET_SETTINGS if isinstance(problem, StorageFleet) else {}
        if isinstance(problem, HSMMStorage) and settings.get("age_bins") != 0:
            usual = {"patience": 5.0}
        return super().full_settings(problem, {**usual, **settings})

    @classmethod
    def within(cls, problem: Any, settings: Any, samples: int, given: Any = ()) -> dict[str, Any]:
        return {"samples": max(samples - samples % _length(problem), 1)}

    def initial_arrays(self) -> dict[str, Any]:
        self._fleet, self._ages = None, self.settings.age_bins
        if isinstance(self.problem, HSMMStorage):
            self._ages = 6 if self._ages is None else self._ages
        elif self._ages:
            no_effect("age_bins", "it is for the runs of HSMMStorage")
            self._ages = 0
        if isinstance(self.problem, StorageFleet):
            if self.settings.wind_bins:
                no_effect("wind_bins", "a fleet has no wind")
            self._fleet = Separable(self.problem, self.settings.price_bins)
            return {"slopes": self._fleet.blank_slopes()}
        periods, self._grid = self.problem.periods, LevelGrid.of(self.problem)
        self._bins = self._bins_by_feature()
        keys = periods * math.prod(self._bins.values()) * (self._ages or 1)
        require_memory(
            8.0 * keys * (self._grid.top + 2) + 50.0 * _BLOCK * len(self._grid.controls),
            "this many bins and levels",
        )
        edges = {f"{name}_edges": np.zeros((periods, bins - 1)) for name, bins in self._bins.items()}
        return {"ahead": np.zeros((keys, self._grid.top + 1)), **edges}

    def _bins_by_feature(self) -> dict[str, int]:
        problem, settings = self.problem, self.settings
        if self._ages:  # The error's bin holds the run's side.
            return {"price_error": settings.price_bins, "wind": settings.wind_bins or 1}
        if not isinstance(problem, MarkovStorage):
            bins = {
                "price": settings.price_bins,
                "wind": settings.wind_bins or (10 if problem.periods <= 24 else 2),
            }
            return {name: count for name, count in bins.items() if name in problem.dynamics.columns}
        if settings.wind_bins and "wind" not in problem.chains:
            no_effect("wind_bins", "no chain is called wind")
        bins = {}
        for name, chain in problem.chains.items():
            most = (name == "wind" and settings.wind_bins) or settings.price_bins
            bins[f"{name}_cell" if chain.cells <= most else name] = min(chain.cells, most)
        return bins

    def _feature(self, observations: Observations, name: str) -> Floats:
        return observations[:, self.problem.dynamics.columns[name]].astype(np.float64)

    def _keys(self, observations: Observations, runs: Any) -> Integers:
        periods = self.problem.clock(observations)
        keys = periods.copy()
        for name in self._bins:
            _refine(keys, periods, self._feature(observations, name), self.arrays[f"{name}_edges"])
        return keys * self._ages + age_bins(runs, self._ages) if self._ages else keys

    def _runs(self, observations: Observations, memory: Memory, starts: Any) -> Integers:
        above = self._feature(observations, "price_error") > 0
        return followed(memory, above, starts | (self.problem.clock(observations) == 0))

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        if self._fleet:
            return self._fleet.controls(observations, self.arrays["slopes"]), None
        runs = self._runs(observations, memory, starts) if self._ages else None
        ahead = self.arrays["ahead"][self._keys(observations, runs)]
        return controls_under_table(self.problem, observations, ahead), None if runs is None else (runs,)

    def train(self) -> Iterator[Stage]:
        if self._fleet:
            yield from self._fleet.train(self.episodes, self.settings, self.arrays["slopes"])
            return
        problem, settings, grid = self.problem, self.settings, self._grid
        length, drawn = _length(problem), 0
        visits = np.zeros(len(self.arrays["ahead"]))
        while drawn < settings.samples:
            count = math.ceil(min(_BLOCK, settings.samples - drawn) / length)
            seen = exogenous_paths(problem, self.episodes(count), length)[1].reshape(count * length, -1)
            if drawn == 0:
                periods = problem.clock(seen)
                for name, bins in self._bins.items():
                    values = self._feature(seen, name)
                    self.arrays[f"{name}_edges"] = np.array(
                        [_edges(values, bins)] * problem.periods
                        if name == "price_error" and self._ages
                        else [_edges(values[periods == each], bins) for each in range(problem.periods)]
                    )
            runs = np.zeros((count, length), np.int64)
            for step in range(length if self._ages else 0):
                runs[:, step] = self._runs(seen[step::length], (runs[:, step - 1],), False)
            keys, rest = (
                self._keys(seen, runs.ravel()).reshape(count, length),
                (problem.gamma, settings.patience, self.arrays["ahead"], visits),
            )
            if isinstance(problem, MarkovStorage):
                effects, (phase, cell, _) = problem.dynamics.model.effects, problem.locate(seen)
                states = np.stack([phase, *effects.cells_of(cell)], axis=1).reshape(count, length, -1)
                _learn_under_effects(effects, keys, states, *rest)
            else:
                _learn(grid, keys, gains_of(problem, seen, grid.controls).reshape(count, length, -1), *rest)
            drawn += count * length
            yield Stage(min(drawn / settings.samples, 1.0), drawn)
