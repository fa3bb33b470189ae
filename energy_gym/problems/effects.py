"""What a move earns and where it lands, where those depend on the level. The rules take numbers or arrays."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.support.arithmetic import lesser
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import rule

REWARD, LANDING, CLOSING = range(3)
_FIRST, _A_LEVEL, _A_MOVE, _A_PHASE, _A_CELL = range(5)


class Effects(NamedTuple):
    """Three tables over phase, each chain's cell, level and move, in one array. A constant axis has the stride 0.

    They hold the reward, the mean of the next level, and a reward for the level that the last phase leaves.
    """

    numbers: Floats
    strides: Integers  # by table: the place of move 0 in its first state, then the strides as named above
    sizes: Integers  # of the chains
    moves: Integers  # that are offered
    top: int
    last_phase: int
    adds_move: bool  # whether the next level is level + move, in place of its table

    @classmethod
    def of(cls, shape: tuple[int, ...], moves: Integers, *tables: Floats | None) -> "Effects":
        """A table of None is the plain one. A move axis counts up from the lowest move that fits."""
        arrays = [np.zeros([1] * len(shape)) if each is None else each for each in tables]
        strides, first, top = [], 0, shape[-2] - 1
        for array in arrays:
            steps = [
                stride // 8 * (size > 1) for stride, size in zip(array.strides, array.shape, strict=True)
            ]
            strides.append([first + min(-moves[0], top) * steps[-1], *steps[-2:], *steps[:-2]])
            first += array.size
        numbers, sizes = np.concatenate([each.ravel() for each in arrays]), np.array(shape[1:-2], np.int64)
        return cls(
            numbers, np.array(strides), sizes, np.array(moves), top, shape[0] - 1, tables[LANDING] is None
        )

    def cells_of(self, joint: Any) -> Any:
        return np.unravel_index(joint, tuple(self.sizes) or 1)


@rule
def place_of(effects: Effects, table: int, phase: Any, cells: Any) -> Any:
    place = effects.strides[table, _FIRST] + phase * effects.strides[table, _A_PHASE]
    for chain in range(len(effects.sizes)):
        place = place + cells[chain] * effects.strides[table, _A_CELL + chain]
    return place


@rule
def entry(effects: Effects, table: int, place: Any, level: Any, move: Any) -> Any:
    return effects.numbers[
        place + level * effects.strides[table, _A_LEVEL] + move * effects.strides[table, _A_MOVE]
    ]


@rule
def landing(effects: Effects, place: Any, level: Any, move: Any) -> tuple[Any, Any]:
    """The lower of two neighbouring levels, and the chance of the upper."""
    mean = entry(effects, LANDING, place, level, move) + effects.adds_move * (level + move)
    lower = lesser(np.int64(mean), effects.top - 1)
    return lower, mean - lower


@rule
def places_of(effects: Effects, phase: Any, cells: Any) -> Any:
    closing, last = place_of(effects, CLOSING, phase, cells), phase == effects.last_phase
    return place_of(effects, REWARD, phase, cells), place_of(effects, LANDING, phase, cells), closing, last


@rule
def outcome(effects: Effects, places: Any, level: Any, move: Any) -> tuple[Any, Any, Any]:
    """The mean reward of a move that fits, and its `landing`."""
    lower, share = landing(effects, places[LANDING], level, move)
    low = entry(effects, CLOSING, places[CLOSING], lower, 0)
    closing = low + share * (entry(effects, CLOSING, places[CLOSING], lower + 1, 0) - low)
    return entry(effects, REWARD, places[REWARD], level, move) + places[3] * closing, lower, share
