"""The agent `sampled-dp`: dynamic programming on the steps that the chains were seen to take.

A *holding* is the level together with the further states. `ahead[period, cell, holding]` is the value of leaving a
period with that holding. No action changes a chain's path, so each sampled step can be tried from every holding:

    best[cell, holding] = max over actions of  reward + the mean of ahead[period + 1, cell, next holding]
    ahead[period, cell] = γ · Σ shares[period, cell, next cell] · best[next cell].

`shares` says how often each next cell followed in the samples. The chains are independent, so each is counted by
itself. Nothing is assumed of the values' shape.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.effects import Effects
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.problems.outcomes import Workspace, best_values
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import Parameters, integer, parameter, positive
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.greedy import controls_under_holding_values
from energy_gym_agents.value_tables.concave_tables import path_length

_SAMPLES_AT_ONCE = 100_000
_SETTLED = 1e-9
"""Values have settled once a sweep changes their differences by less than this share of their range."""


@dataclass(frozen=True, kw_only=True)
class SampledDPSettings(Parameters):
    """The settings of `sampled-dp`."""

    samples: int = parameter(1_000_000, integer(1, 10**12), "The most sampled steps to learn from")
    pooling: float = parameter(
        1.0,
        positive,
        "How much a period borrows from the others. Its counts for each cell get this many extra steps, "
        "spread like those of all periods",
    )
    sweeps: int = parameter(
        2000,
        integer(1, 10**9),
        "On an endless problem: the most passes of dynamic programming after each batch of samples",
    )


class _StepCounts:
    """How often one chain was seen to step from each cell to each next cell."""

    def __init__(self, periods: int, cells: int, pooling: float) -> None:
        self._counts = np.zeros((periods, cells, cells))
        self._pooling = pooling
        self._pooled_shares = np.eye(cells)
        """Over all periods. A cell that has never been left is taken to stay as it is."""

    def add(self, periods: Any, cells: Any) -> None:
        """Count some paths. Both arrays have shape (paths, steps)."""
        np.add.at(self._counts, (periods[:, :-1], cells[:, :-1], cells[:, 1:]), 1)
        pooled = self._counts.sum(axis=0)
        was_left = pooled.any(axis=1)
        self._pooled_shares[was_left] = pooled[was_left] / pooled[was_left].sum(axis=1, keepdims=True)

    def shares(self, period: int) -> Floats:
        """By cell and next cell. A cell that this period has seldom seen leans on the other periods."""
        counts = self._counts[period] + self._pooling * self._pooled_shares
        return counts / counts.sum(axis=1, keepdims=True)


@kernel(fastmath=REORDERED)
def _best_in_each_cell(effects: Effects, period: int, ahead: Floats, best: Floats, work: Workspace) -> None:
    """best[cell, holding] = max over actions of  reward + the mean of ahead[cell, next holding]."""
    for cell in range(len(best)):
        best_values(effects, period, cell, ahead[cell], best[cell], work)


def _mean_over_next_cells(values: Floats, shares_by_chain: list[Floats]) -> Floats:
    """By joint cell and holding: the mean of `values` in the next cell. It is taken one chain at a time."""
    means = values
    earlier_cells = 1
    for shares in shares_by_chain:
        means = shares @ means.reshape(earlier_cells, len(shares), -1)
        earlier_cells *= len(shares)
    return means.reshape(values.shape)


class SampledDP(Agent[MarkovStorage, SampledDPSettings]):
    """Estimates the chains' transition probabilities by counting sampled steps, and solves the estimated problem.

    It keeps a value for every state: each period, cell of the chains, level and further state.
    """

    name = "sampled-dp"
    uses = "simulator"
    problems = "MarkovStorage and the challenges"
    kinds = (MarkovStorage,)
    Settings = SampledDPSettings

    @classmethod
    def within(
        cls, problem: MarkovStorage, settings: SampledDPSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        return {"samples": samples}

    @property
    def _cells_by_chain(self) -> list[int]:
        effects = self.problem.effects
        return effects.sizes[: effects.chains].tolist()

    def initial_arrays(self) -> dict[str, Any]:
        counts = self.problem.periods * sum(cells**2 for cells in self._cells_by_chain)
        require_memory(8.0 * (math.prod(self.problem.table_shape) + counts), f"{self.name} on this problem")
        return {"ahead": np.zeros(self.problem.table_shape)}

    def train(self) -> Iterator[Stage]:
        problem = self.problem
        steps = min(path_length(problem), self.settings.samples)
        all_paths = self.settings.samples // steps
        paths_at_once = math.ceil(_SAMPLES_AT_ONCE / steps)
        counts = [
            _StepCounts(problem.periods, cells, self.settings.pooling) for cells in self._cells_by_chain
        ]
        drawn = 0
        while drawn < all_paths:
            paths = min(paths_at_once, all_paths - drawn)
            _, observations = exogenous_paths(problem, self.episodes(paths), steps)
            periods, joint_cells, _ = problem.locate(observations.reshape(paths * steps, -1))
            cells = problem.effects.cells_of(joint_cells)
            for chain, of_chain in enumerate(counts):
                of_chain.add(periods.reshape(paths, steps), cells[chain].reshape(paths, steps))
            self._update_values(counts)
            drawn += paths
            yield Stage(drawn / all_paths, drawn * steps)

    def _update_values(self, counts: list[_StepCounts]) -> None:
        """Make `ahead` agree with `counts`. A finite horizon needs one sweep, and repeating periods need several."""
        ahead = self.arrays["ahead"]
        if self.problem.horizon:
            self._sweep(counts, self.problem.horizon - 1)
            return
        for _ in range(self.settings.sweeps):
            before = ahead[0].copy()
            self._sweep(counts, self.problem.periods)
            # A change that is the same in every state alters no decision.
            if np.ptp(ahead[0] - before) <= _SETTLED * np.ptp(ahead[0]):
                return

    def _sweep(self, counts: list[_StepCounts], periods: int) -> None:
        """Update the values of the first `periods` periods, from the last of them back to period 0."""
        effects = self.problem.effects
        ahead = self.arrays["ahead"]
        work = Workspace.of(effects)
        best = np.empty(ahead.shape[1:])
        for period in reversed(range(periods)):
            following = (period + 1) % len(ahead)
            _best_in_each_cell(effects, following, ahead[following], best, work)
            shares = [of_chain.shares(period) for of_chain in counts]
            ahead[period] = self.problem.gamma * _mean_over_next_cells(best, shares)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        ahead = self.arrays["ahead"]
        periods, cells, holdings = self.problem.locate(observations)
        rows = periods * ahead.shape[1] + cells
        by_row = ahead.reshape(-1, ahead.shape[2])
        return controls_under_holding_values(self.problem, (periods, cells, holdings), by_row, rows), None
