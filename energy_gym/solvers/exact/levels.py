"""The exact solver of a `LevelProblem`, which answers for the optimum and for any policy at every state."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from energy_gym.problems.levels import Index, LevelModel, LevelProblem
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.solvers.critic import Ask, ExactCritic, Figures
from energy_gym.solvers.exact.level_values import (
    PAIRS_AT_ONCE,
    STATES_AT_ONCE,
    Tables,
    best_moves,
    mean_at_start,
    offered_moves,
    solve_tables,
    sweeps_remembered,
    value_of_moves,
)
from energy_gym.solvers.exact.mdp import MDP, mdp_of_levels
from energy_gym.solvers.exact.sweeps import RandomChoices
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.machine import require_memory
from energy_gym.support.progress import Tick, silent

_OPTIMUM_SHARE = 0.7
"""Of the progress bar. The rest is for the value of the baseline."""


def _require_room_to_solve(problem: LevelProblem) -> None:
    """The optimum takes three tables of all states, and valuing a policy three more."""
    phases, cells, levels = problem.table_shape
    moves = min(len(problem.dynamics.controls), 4 * levels)
    history = 0 if problem.horizon else (3 * sweeps_remembered(cells * levels) + 1) * cells * levels
    numbers = phases * cells * (6 * levels + 4 * moves) + history
    require_memory(8.0 * numbers, f"with {problem.size_in_words}, solving {phases * cells * levels:,} states")


class _PolicyTables:
    """The values of one policy on a `LevelProblem`."""

    def __init__(self, problem: LevelProblem, model: LevelModel, policy: Integers | RandomChoices) -> None:
        self._problem = problem
        self._model = model
        self._tables = solve_tables(model, policy)
        self.anchor = mean_at_start(model.start, self._tables.values)

    def values_at(self, states: States) -> Floats:
        return self._tables.values[self._problem.index_of(states)]

    def shortfall(self, states: States, controls: Floats) -> Floats:
        return _shortfalls(self._model, self._tables, self._problem.index_of(states), controls)


def _shortfalls(model: LevelModel, tables: Tables, index: Index, controls: Floats) -> Floats:
    """V − Q at each `index`."""
    return tables.values[index] - model.worth(tables.ahead, index, model.fitted(index[2], controls))


class LevelCritic(ExactCritic):
    """The optimal values and the optimal policy of a `LevelProblem`."""

    def __init__(self, problem: LevelProblem, tick: Tick = silent) -> None:
        _require_room_to_solve(problem)
        self.problem = problem
        self.model = problem.level_model()
        self._tick = tick
        self.tables = solve_tables(self.model, tick=lambda share: tick(_OPTIMUM_SHARE * share))
        self.anchor = mean_at_start(self.model.start, self.tables.values)

    @property
    def largest_value(self) -> float:
        return float(max(self.tables.values.max(), -self.tables.values.min()))

    def figures(self) -> Figures:
        problem = self.problem
        controls = problem.baseline_table()
        if controls is None:
            controls = self._table_of(
                lambda states: problem.baseline_controls(Simulator(problem, states).observe())
            )
        baseline = self._value_of_table(
            controls, lambda share: self._tick(_OPTIMUM_SHARE + (1 - _OPTIMUM_SHARE) * share)
        )
        self._tick = silent  # Its bar is about to close, and a solution may be pickled.
        details = {"states": self.tables.values.size}
        return Figures("exact", self.anchor, self.anchor, baseline, self.tables.error_bound, details=details)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        moves = best_moves(self.model, self.tables.ahead, self.problem.locate(observations))
        return offered_moves(self.problem.dynamics.controls, moves), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        return np.maximum(_shortfalls(self.model, self.tables, self.problem.index_of(states), controls), 0.0)

    def values_at(self, states: States) -> Floats:
        return self.tables.values[self.problem.index_of(states)]

    def to_mdp(self) -> MDP:
        return mdp_of_levels(self.problem, self.model)

    def _all_states(self) -> Iterator[tuple[slice, Index]]:
        """Every state, some at a time: their places in a flat table, and their indices."""
        shape = self.model.start.shape
        count = math.prod(shape)
        at_once = min(STATES_AT_ONCE, max(8 * PAIRS_AT_ONCE // len(self.problem.dynamics.controls), 1))
        for first in range(0, count, at_once):
            phase, cell, level = np.unravel_index(np.arange(first, min(first + at_once, count)), shape)
            yield slice(first, first + at_once), (phase, cell, level)

    def _blank_chances(self) -> Floats:
        """Room for a probability of each action in each state."""
        states, actions = self.model.start.size, len(self.problem.dynamics.controls)
        require_memory(8.0 * states * (actions + 6), f"valuing a random policy on {states:,} states")
        return np.empty((states, actions))

    def _table_of(self, ask: Ask) -> Any:
        """What `ask` gives in each state, by phase, cell and level: a control, or a row of probabilities."""
        table: Any = None
        for places, index in self._all_states():
            answers = ask(self.problem.states_at(index))
            if table is None:
                table = (
                    np.empty(self.model.start.size, np.int64) if answers.ndim == 1 else self._blank_chances()
                )
            table[places] = answers
        return table.reshape(*self.model.start.shape, *table.shape[1:])

    def _tables_at_random(self, chances: Floats) -> _PolicyTables:
        controls = self.problem.dynamics.controls.astype(np.int64)
        by_state = chances.reshape(*self.model.start.shape, len(controls))
        return _PolicyTables(self.problem, self.model, RandomChoices(controls, by_state))

    def tables_of(self, ask: Ask) -> _PolicyTables:
        table = self._table_of(ask)
        if table.ndim > 3:
            return self._tables_at_random(table)
        return _PolicyTables(self.problem, self.model, self.model.fitted(np.arange(table.shape[2]), table))

    @cached_property
    def _optimal_actions(self) -> Any:
        """The Discrete action that `decide` takes in each state, as a flat table."""
        controls = self.problem.dynamics.controls
        actions = np.empty(self.model.start.size, np.int32)
        for places, index in self._all_states():
            moves = offered_moves(controls, best_moves(self.model, self.tables.ahead, index))
            actions[places] = np.searchsorted(controls, moves)
        return actions

    def mixtures(self) -> Callable[[float], _PolicyTables]:
        controls = self.problem.dynamics.controls
        chances = self._blank_chances()

        def mixture(random_share: float) -> _PolicyTables:
            chances[...] = random_share / len(controls)
            if random_share < 1:
                chances[np.arange(len(chances)), self._optimal_actions] += 1 - random_share
            return self._tables_at_random(chances)

        return mixture

    def _value_of_table(self, controls: Integers, tick: Tick = silent) -> float:
        moves = self.model.fitted(np.arange(controls.shape[2]), controls)
        return value_of_moves(self.model, moves, tick)

    def value_of(self, ask: Ask) -> float:
        return self._value_of_table(self._table_of(ask))
