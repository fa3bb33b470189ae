"""The factored model: a controlled level beside independent chains that no action affects."""

import logging
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.battery import Battery
from energy_gym.problems.effects import Effects, outcome, places_of
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule, vector_rule

Index = tuple[Integers, Integers, Integers]
"""Phase, cell and level. A cell numbers the joint state of the chains, the last chain running fastest."""


@rule
def feasible_move(level: Any, move: Any, top: Any) -> Any:
    """The move nearest to `move` that keeps the level in 0..top."""
    return lesser(greater(move, -level), top - level)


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
    """`best_of_moves` in each cell."""
    for cell in range(len(values)):
        best_of_moves(rewards[cell], 1.0, lowest_move, ahead[cell], values[cell])


@rule
def worth_of_move(effects: Effects, places: Any, level: Any, move: Any, after: Floats) -> Any:
    """The reward of a move, cut to fit, and the mean of `after` where it lands."""
    reward, lower, share = outcome(effects, places, level, feasible_move(level, move, effects.top))
    return reward + after[lower] + share * (after[lower + 1] - after[lower])


@rule
def best_under_effects(effects: Effects, places: Any, after: Floats, best: Floats) -> None:
    """As `best_of_moves`."""
    for level in range(len(best)):
        best[level] = worth_of_move(effects, places, level, 0, after)
        for move in effects.moves:
            best[level] = max(best[level], worth_of_move(effects, places, level, move, after))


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
    """A `LevelProblem` as tables, for the exact solver."""

    rewards: Floats
    """By phase, cell and move."""
    lowest_move: int
    """Moves count up from this one, a level at a time."""
    holding: Floats
    """A further reward, by the level after the move."""
    chains: tuple[Floats, ...]
    """Each is a matrix, or one for each phase that it leaves."""
    start: Floats
    """The probability of each phase, cell and level."""
    discount: float
    """Below 1 the phases repeat without end. At 1 the last phase ends the episode."""
    effects: Effects | None = None
    """In place of `rewards`, where the level matters to a move's reward or the level is not level + move."""

    @property
    def moves(self) -> Integers:
        return self.effects.moves if self.effects else self.lowest_move + np.arange(self.rewards.shape[2])

    def outcomes(self, index: Index, moves: Integers) -> tuple[Floats, Integers, Any]:
        """At each `index`: the reward of `moves` that fit, the level reached, and the chance of one more, or None."""
        phase, cell, level = index
        if self.effects is None:
            return self.rewards[phase, cell, moves - self.lowest_move], level + moves, None
        return outcome(
            self.effects, places_of(self.effects, phase, self.effects.cells_of(cell)), level, moves
        )

    def worth(self, ahead: Floats, index: Index, moves: Integers) -> Floats:
        """The reward of `moves` at each `index`, and the post-decision value `ahead`."""
        rewards, level, share = self.outcomes(index, moves)
        later = ahead[index[0], index[1], level]
        return rewards + (
            later if share is None else later + share * (ahead[index[0], index[1], level + 1] - later)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelProblem(Battery):
    """A problem that is a `LevelModel`. Its control is the move in levels."""

    solver = "energy_gym.solvers.exact.levels:LevelCritic"

    @property
    @abstractmethod
    def table_shape(self) -> tuple[int, int, int]:
        """The numbers of phases, cells and levels."""

    @abstractmethod
    def level_model(self) -> LevelModel:
        """The tables, which must agree with the rules."""

    @abstractmethod
    def locate(self, observations: Observations) -> Index:
        """The states that the observations show."""

    @abstractmethod
    def index_of(self, states: States) -> Index:
        """The phase, cell and level of each state."""

    @abstractmethod
    def states_at(self, index: Index) -> States:
        """The states at an `index` of phases, cells and levels."""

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
