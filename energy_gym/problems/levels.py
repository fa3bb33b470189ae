"""The factored model: a controlled level beside independent chains that no action affects.

A problem may control further states as well. They and the level are then numbered together, as one *holding*,
which takes the level's place as the last axis of every table.
"""

import logging
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.battery import Battery
from energy_gym.problems.effects import Effects
from energy_gym.problems.effects import feasible_move as feasible_move
from energy_gym.problems.outcomes import Successors, successors
from energy_gym.support.arithmetic import greater
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule, vector_rule

Index = tuple[Integers, Integers, Integers]
"""Phase, cell and level (or holding). A cell numbers the joint state of the chains, the last chain running fastest."""


@rule
def move_fits(model: Any, state: Any, control: float) -> bool:
    return feasible_move(state.level, control, model.top) == control


@rule
def move_from_box(model: Any, first: float, _last: float) -> float:
    """−1 is the fastest discharge, 0 is idle and 1 is the fastest charge, rounded to whole levels."""
    return np.rint(first * (model.most_up if first > 0 else model.most_down))


@vector_rule
def best_of_moves(rewards: Floats, scale: float, lowest_move: int, after: Floats, best: Floats) -> None:
    """best[l] = max over feasible moves m of scale·rewards[m] + after[l + m]."""
    levels, idle = len(best), scale * rewards[-lowest_move]
    for level in range(levels):
        best[level] = idle + after[level]
    for index in range(len(rewards)):
        move, reward = index + lowest_move, scale * rewards[index]
        if move != 0 and abs(move) < levels:
            reached, into = after[greater(move, 0) :], best[greater(-move, 0) :]
            for level in range(levels - abs(move)):
                into[level] = greater(into[level], reward + reached[level])


@kernel(fastmath=REORDERED)
def improve(rewards: Floats, lowest_move: int, ahead: Floats, values: Floats) -> None:
    """values[c, l] = max over feasible moves m of rewards[c, m] + ahead[c, l + m], in each cell c."""
    for cell in range(len(values)):
        best_of_moves(rewards[cell], 1.0, lowest_move, ahead[cell], values[cell])


def whole_levels(rate_mwh: float, unit_mwh: float, top: int) -> int:
    """The most levels that a step can move."""
    return min(int(rate_mwh / unit_mwh + 1e-9), top)


def warn_of_lost_rate(rate_mwh: float, unit_mwh: float, top: int, remedy: str) -> None:
    share = whole_levels(rate_mwh, unit_mwh, top) * unit_mwh / min(rate_mwh, top * unit_mwh)
    if share < 0.99:
        message = "Moves are whole levels, so the battery runs at %.0f%% of its rate; %s"
        logging.getLogger("energy_gym").warning(message, 100 * share, remedy)


def moves_to_box(model: Any, controls: Floats) -> Floats:
    return (controls / np.maximum(np.where(controls > 0, model.most_up, model.most_down), 1))[:, None]


@dataclass(frozen=True)
class LevelModel:
    """A `LevelProblem` as tables, for the exact solver.

    A state has three numbers. The *phase* is the period. The *cell* numbers the joint case of all chains. The *level*
    is the stored energy. If the problem has further states, the third number counts them and the level together.
    """

    rewards: Floats
    """The reward, with the shape (phases, cells, moves)."""
    lowest_move: int
    """The move that the first column of `rewards` is for. Each later column moves one level more."""
    holding: Floats
    """A reward that is added for holding energy, with one entry for each level after the move."""
    chains: tuple[Floats, ...]
    """For each chain: its transition matrix, or one matrix for the step out of each phase."""
    start: Floats
    """The probability of starting in each state, with the shape (phases, cells, levels)."""
    discount: float
    """The discount for each step. Below 1 the phases repeat without end. At 1 the last phase ends the episode."""
    effects: Effects | None = None
    """Tables that replace `rewards` if an action does more than add its move to the level. Otherwise None."""

    @property
    def moves(self) -> Integers:
        """The controls that the solver tries. They are moves, unless the problem has further choices."""
        return self.effects.controls if self.effects else self.lowest_move + np.arange(self.rewards.shape[2])

    def fitted(self, levels: Any, moves: Any) -> Integers:
        """The moves as whole numbers, cut so that they take no level past empty or full.

        If the model has `effects`, those cut a move themselves, and the moves stay as they are.

        Args:
            levels: The level before each move.
            moves: The moves that are asked for.
        """
        whole = np.asarray(moves).astype(np.int64, copy=False)
        return whole if self.effects else feasible_move(levels, whole, self.start.shape[2] - 1)

    def successors(self, index: Index, moves: Integers) -> Successors:
        """The reward of each move, the levels that it may reach, and the chance of reaching each."""
        phase, cell, level = index
        if self.effects is not None:
            return successors(self.effects, phase, cell, level, moves)
        reached = (level + moves)[..., None]
        return Successors(
            self.rewards[phase, cell, moves - self.lowest_move], reached, np.ones(reached.shape)
        )

    def outcomes(self, index: Index, moves: Integers) -> tuple[Floats, Integers, Any]:
        """The reward of each move, the level that it reaches, and the chance of ending one level higher.

        That chance is None if the model has no `effects`.
        """
        rewards, reached, chances = self.successors(index, moves)
        if reached.shape[-1] > 2:
            raise ParameterError("several states of this problem land at random, so ask for its successors")
        return rewards, reached[..., 0], None if self.effects is None else chances[..., 1]

    def worth(self, ahead: Floats, index: Index, moves: Integers) -> Floats:
        """The Q value of each move: its reward, plus the expected value of the state just after it.

        Args:
            ahead: The value of each post-decision state, with the shape (phases, cells, levels).
        """
        phase, cell, level = index
        if self.effects is None:
            return self.rewards[phase, cell, moves - self.lowest_move] + ahead[phase, cell, level + moves]
        rows = np.asarray(phase, np.int64) * ahead.shape[1] + cell
        return self.successors(index, moves).mean_of(ahead.reshape(-1, ahead.shape[2]), rows)


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelProblem(Battery):
    """The base class of problems that the exact solver takes: a level beside chains that no action changes.

    The control is the move, in levels. A subclass also states its rules as tables, in a `LevelModel`.
    """

    solver = "energy_gym.solvers.exact.levels:LevelCritic"

    @property
    @abstractmethod
    def table_shape(self) -> tuple[int, int, int]:
        """The numbers of phases (periods), cells and levels."""

    @abstractmethod
    def level_model(self) -> LevelModel:
        """The problem as tables. They must agree with the rules that the env runs."""

    @abstractmethod
    def locate(self, observations: Observations) -> Index:
        """The phase, cell and level that each observation shows."""

    @abstractmethod
    def index_of(self, states: States) -> Index:
        """The phase, cell and level of each state."""

    @abstractmethod
    def states_at(self, index: Index) -> States:
        """The states that have the phases, cells and levels in `index`."""

    @property
    def size_in_words(self) -> str:
        """The factors of the number of states as text, for messages about a problem's size."""
        return " × ".join(
            f"{size:,} {name}"
            for size, name in zip(self.table_shape, ("phases", "cells", "levels"), strict=True)
        )

    def baseline_table(self) -> Integers | None:
        """The baseline's controls with the shape (phases, cells, levels), or None if the problem keeps no such table.

        A table with fewer phases than the problem is repeated.
        """
        return None

    @property
    def top_level(self) -> int:
        return self.table_shape[2] - 1

    @property
    def share_moved(self) -> float:
        return 1 / self.top_level

    @property
    def periods(self) -> int:
        return self.table_shape[0]

    def clock(self, observations: Observations) -> Integers:
        return self.locate(observations)[0]

    def states_seen(self, observations: Observations) -> States:
        return self.states_at(self.locate(observations))

    def to_box(self, controls: Floats) -> Floats:
        return moves_to_box(self.dynamics.model, controls)
