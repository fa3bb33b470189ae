"""The variants of `concave-adp` for a single store. Each keeps a table of concave post-decision values.

An observation falls in one *row* of the table, by its period and the bins of its features. `ahead[row, level]` is the
value of leaving the store at `level`, less that of leaving it empty. A sampled step from `row` to `next_row` gives

    best[level] = max over moves of  reward(move) + ahead[next_row, level after the move]
    ahead[row] += stepsize · (γ · (best − best[0]) − ahead[row]),     stepsize = patience / (patience + visits[row]).

The row is then made concave again. No action changes a path, so each step teaches every level at once.
Paths are read from their end to their start, which carries a late reward to early periods in one pass.

The arrays are `ahead`, of shape (rows, levels), and each feature's `<name>_edges`, of shape (periods, bins − 1).
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from energy_gym.errors import no_effect
from energy_gym.problems.battery import Battery
from energy_gym.problems.effects import Effects
from energy_gym.problems.levels import best_of_moves
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.problems.outcomes import Workspace, best_values
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Stage
from energy_gym_agents.greedy import LevelGrid, controls_under_table, gains_of
from energy_gym_agents.value_tables.concave_variant import (
    Arrays,
    ConcaveSettings,
    ConcaveVariant,
    NewEpisodes,
)
from energy_gym_agents.value_tables.concavity import make_concave
from energy_gym_agents.value_tables.runs import age_bins, extend_runs

_SAMPLES_AT_ONCE = 100_000
_ENDLESS_PATH_STEPS = 500
_DEFAULT_AGE_BINS = 6


def path_length(problem: Battery) -> int:
    """The steps of one training path: an episode, or a long stretch of an endless problem."""
    return problem.horizon or max(_ENDLESS_PATH_STEPS, 2 * problem.periods)


@rule
def _update_row(row: Floats, best: Floats, discount: float, stepsize: float, scratch: Floats) -> None:
    """Move `row` towards the discounted sample `best`, and keep it concave. `scratch` has shape (2, levels)."""
    value_when_empty = best[0]
    for level in range(len(row)):
        row[level] += stepsize * (discount * (best[level] - value_when_empty) - row[level])
    has_convex_bend = False
    for level in range(2, len(row)):
        has_convex_bend |= row[level] + row[level - 2] > 2 * row[level - 1] + 1e-9
    if has_convex_bend:  # A negative price makes the reward convex in the move.
        make_concave(row, scratch[0], scratch[1])


@kernel(allocates=True, fastmath=REORDERED)
def _learn_from_gains(
    grid: LevelGrid,
    rows: Integers,
    gains: Floats,
    discount: float,
    patience: float,
    ahead: Floats,
    visits: Floats,
) -> None:
    """Update `ahead` along paths on which a move's reward does not depend on the level.

    `rows` has shape (paths, steps), and `gains` has shape (paths, steps, moves).
    """
    after_rent = np.empty(grid.top + 1)
    best = np.empty(grid.top + 1)
    scratch = np.empty((2, grid.top + 1))
    for path in range(len(rows)):
        for step in range(rows.shape[1] - 1, 0, -1):
            next_values = ahead[rows[path, step]]
            for level in range(len(after_rent)):
                after_rent[level] = next_values[level] - grid.rents[level]
            best_of_moves(gains[path, step], 1.0, grid.lowest_move, after_rent, best)
            row = rows[path, step - 1]
            _update_row(ahead[row], best, discount, patience / (patience + visits[row]), scratch)
            visits[row] += 1


@kernel(allocates=True, fastmath=REORDERED)
def _learn_from_effects(
    effects: Effects,
    work: Workspace,
    rows: Integers,
    periods: Integers,
    cells: Integers,
    discount: float,
    patience: float,
    ahead: Floats,
    visits: Floats,
) -> None:
    """Update `ahead` along paths on which the tables `effects` give each move's reward and next level.

    `rows`, `periods` and the joint `cells` have shape (paths, steps).
    """
    best = np.empty(effects.top + 1)
    scratch = np.empty((2, effects.top + 1))
    for path in range(len(rows)):
        for step in range(rows.shape[1] - 1, 0, -1):
            best_values(effects, periods[path, step], cells[path, step], ahead[rows[path, step]], best, work)
            row = rows[path, step - 1]
            _update_row(ahead[row], best, discount, patience / (patience + visits[row]), scratch)
            visits[row] += 1


def _bin_edges(values: Floats, bins: int) -> Floats:
    """The `bins` − 1 edges that sort `values` into bins.

    Few distinct values get a bin each. Otherwise the edges are quantiles, which lie closer together in the tails.
    """
    distinct = np.unique(values)
    if len(distinct) > bins:
        return np.quantile(values, (1 - np.cos(np.pi * np.arange(1, bins) / bins)) / 2)
    midpoints = (distinct[1:] + distinct[:-1]) / 2
    return np.concatenate([midpoints, np.full(bins, np.inf)])[: bins - 1]


@kernel()
def _append_bin(rows: Integers, periods: Integers, values: Floats, edges: Floats) -> None:
    """Split each of `rows` by one more feature: row ← row · bins + the bin of the feature's value."""
    bins = edges.shape[1] + 1
    for i in range(len(rows)):
        edges_below = 0
        for edge in edges[periods[i]]:
            edges_below += edge < values[i]
        rows[i] = rows[i] * bins + edges_below


class PriceWindTable(ConcaveVariant[Battery]):
    """A row for each period, price bin and wind bin. The other tables change parts of this one."""

    def __init__(self, problem: Battery, settings: ConcaveSettings) -> None:
        super().__init__(problem, settings)
        self.grid = LevelGrid.of(problem)
        self.bins = self._bins_by_feature()

    def _bins_by_feature(self) -> dict[str, int]:
        """The features of the observation that choose the row, and the number of bins of each."""
        default_wind_bins = 10 if self.problem.periods <= 24 else 2
        bins = {"price": self.settings.price_bins, "wind": self.settings.wind_bins or default_wind_bins}
        return {name: count for name, count in bins.items() if name in self.problem.dynamics.columns}

    def _row_count(self) -> int:
        return self.problem.periods * math.prod(self.bins.values())

    def initial_arrays(self) -> Arrays:
        levels = self.grid.top + 1
        table_bytes = 8.0 * self._row_count() * (levels + 1)
        sample_bytes = 50.0 * _SAMPLES_AT_ONCE * len(self.grid.controls)
        require_memory(table_bytes + sample_bytes, "this many bins and levels")
        arrays: Arrays = {"ahead": np.zeros((self._row_count(), levels))}
        for name, bins in self.bins.items():
            arrays[f"{name}_edges"] = np.zeros((self.problem.periods, bins - 1))
        return arrays

    def _feature(self, observations: Observations, name: str) -> Floats:
        return observations[:, self.problem.dynamics.columns[name]].astype(np.float64)

    def _binned_rows(self, arrays: Arrays, observations: Observations) -> Integers:
        """The number that each observation's period and bins make together."""
        periods = self.problem.clock(observations)
        rows = periods.copy()
        for name in self.bins:
            _append_bin(rows, periods, self._feature(observations, name), arrays[f"{name}_edges"])
        return rows

    def decide(
        self, arrays: Arrays, observations: Observations, memory: Memory, starts: Flags
    ) -> tuple[Floats, Memory]:
        rows = self._binned_rows(arrays, observations)
        return controls_under_table(self.problem, observations, arrays["ahead"][rows]), None

    def train(self, arrays: Arrays, new_episodes: NewEpisodes) -> Iterator[Stage]:
        samples = self.settings.samples
        steps = path_length(self.problem)
        visits = np.zeros(len(arrays["ahead"]))
        drawn = 0
        while drawn < samples:
            paths = math.ceil(min(_SAMPLES_AT_ONCE, samples - drawn) / steps)
            _, by_path = exogenous_paths(self.problem, new_episodes(paths), steps)
            observations = by_path.reshape(paths * steps, -1)
            if drawn == 0:
                for name in self.bins:
                    arrays[f"{name}_edges"] = self._fit_edges(observations, name)
            rows = self._rows_along_paths(arrays, observations, steps)
            self._learn(observations, rows, arrays["ahead"], visits)
            drawn += paths * steps
            yield Stage(min(drawn / samples, 1.0), drawn)

    def _fit_edges(self, observations: Observations, name: str) -> Floats:
        """The bin edges of the feature `name`, from each period's own observations."""
        values = self._feature(observations, name)
        periods = self.problem.clock(observations)
        return np.array(
            [_bin_edges(values[periods == period], self.bins[name]) for period in range(self.problem.periods)]
        )

    def _rows_along_paths(self, arrays: Arrays, observations: Observations, steps: int) -> Integers:
        """The rows, by path and step, of `observations` that hold one path of `steps` after another."""
        return self._binned_rows(arrays, observations).reshape(-1, steps)

    def _learn(self, observations: Observations, rows: Integers, ahead: Floats, visits: Floats) -> None:
        """Update `ahead` and `visits` from a batch of paths."""
        gains = gains_of(self.problem, observations, self.grid.controls).reshape(*rows.shape, -1)
        _learn_from_gains(self.grid, rows, gains, self.problem.gamma, self.settings.patience, ahead, visits)


class RunAgeTable(PriceWindTable):
    """For `HSMMStorage`: a row for each period, bin of the price's forecast error, wind bin and age of the run.

    A run is a stretch of steps in which the error keeps its sign. Its age hints at the hidden state.
    The memory holds each episode's signed age.
    """

    default_settings: ClassVar[dict[str, float]] = {"patience": 5.0}
    has_memory = True

    @property
    def _age_bins(self) -> int:
        return self.settings.age_bins or _DEFAULT_AGE_BINS

    def _bins_by_feature(self) -> dict[str, int]:
        return {"price_error": self.settings.price_bins, "wind": self.settings.wind_bins or 1}

    def _row_count(self) -> int:
        return super()._row_count() * self._age_bins

    def _fit_edges(self, observations: Observations, name: str) -> Floats:
        """All periods share the edges of the price's error."""
        if name != "price_error":
            return super()._fit_edges(observations, name)
        edges = _bin_edges(self._feature(observations, name), self.bins[name])
        return np.tile(edges, (self.problem.periods, 1))

    def _extend_runs(self, observations: Observations, memory: Memory, starts: Flags) -> Integers:
        above_forecast = self._feature(observations, "price_error") > 0
        return extend_runs(memory, above_forecast, starts | (self.problem.clock(observations) == 0))

    def _rows(self, arrays: Arrays, observations: Observations, runs: Integers) -> Integers:
        """The row of each observation. The run's sign is left out, since the error's bin shows it."""
        return self._binned_rows(arrays, observations) * self._age_bins + age_bins(runs, self._age_bins)

    def _rows_along_paths(self, arrays: Arrays, observations: Observations, steps: int) -> Integers:
        paths = len(observations) // steps
        runs = np.zeros((paths, steps), np.int64)
        no_starts = np.zeros(paths, bool)
        memory = None
        for step in range(steps):
            runs[:, step] = self._extend_runs(observations[step::steps], memory, no_starts)
            memory = (runs[:, step],)
        return self._rows(arrays, observations, runs.ravel()).reshape(paths, steps)

    def decide(
        self, arrays: Arrays, observations: Observations, memory: Memory, starts: Flags
    ) -> tuple[Floats, Memory]:
        runs = self._extend_runs(observations, memory, starts)
        rows = self._rows(arrays, observations, runs)
        return controls_under_table(self.problem, observations, arrays["ahead"][rows]), (runs,)


class ChainTable(PriceWindTable):
    """For `MarkovStorage`: a row for each period and bin of every chain's values.

    A chain that has no more cells than its values have bins together gets a bin for each cell.
    """

    problem: MarkovStorage

    def _bins_by_feature(self) -> dict[str, int]:
        settings = self.settings
        if settings.wind_bins and "wind" not in self.problem.chain_values:
            no_effect("wind_bins", "no chain is called wind")
        wind_bins = settings.wind_bins or settings.price_bins
        bins = {}
        for label, chain in self.problem.chains.items():
            by_value = {
                name: wind_bins if name == "wind" else settings.price_bins
                for name in chain.named_values(label)
            }
            if chain.cells <= math.prod(by_value.values()):
                bins[f"{label}_cell"] = chain.cells
            else:
                bins |= by_value
        return bins

    def _learn(self, observations: Observations, rows: Integers, ahead: Floats, visits: Floats) -> None:
        effects = self.problem.effects
        periods, cells, _ = self.problem.locate(observations)
        _learn_from_effects(
            effects,
            Workspace.of(effects),
            rows,
            periods.reshape(rows.shape),
            cells.reshape(rows.shape),
            self.problem.gamma,
            self.settings.patience,
            ahead,
            visits,
        )
