"""What an action earns and where it leads, read from tables. The env and the solver both step by these rules.

A state is a phase, a cell of each chain, a value of each further state, and a level. The cells and the further
states are its *coordinates*. An action is a move and one *combination* of the choices. Its control is the one
number move · combinations + combination, which is just the move where there are no choices.

All tables lie in one flat array, and each is read through strides. An axis on which a table does not depend has the
stride 0, and takes no room.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import rule

REWARD = 0
"""The table of the reward."""
LANDING = 1
"""The table of the mean of the next level."""
CLOSING = 2
"""The table of the reward for the level and the further states that the last phase leaves."""
CUT = 3
"""The table of the move that is carried out in place of one that may not be allowed."""
NEXT_STATES = 4
"""The table of the first further state's mean next value. Those of the others follow."""

# The columns of `Effects.strides`. Each coordinate has one from _COORDINATES on, and then each combination.
_ORIGIN, _LEVEL, _MOVE, _PHASE, _TIME_OF_DAY, _COORDINATES = range(6)


def _strides_of(
    table: Floats, origin: int, phases: int, choice_sizes: tuple[int, ...], idle: int
) -> list[int]:
    """One row of `Effects.strides`, for a `table` that starts at `origin` and has move 0 in its column `idle`."""
    time, *middle, level, move = (
        stride // table.itemsize if size > 1 else 0
        for stride, size in zip(table.strides, table.shape, strict=True)
    )
    coordinates = middle[: len(middle) - len(choice_sizes)]
    offsets = [0]
    for size, stride in zip(choice_sizes, middle[len(coordinates) :], strict=True):
        offsets = [offset + stride * option for offset in offsets for option in range(size)]
    by_time = [time, 0] if len(table) == phases else [0, time]
    return [origin + idle * move, level, move, *by_time, *coordinates, *offsets]


class Effects(NamedTuple):
    """The tables of a problem, in the form that kernels read."""

    numbers: Floats
    """All tables, one after another."""
    strides: Integers
    """A row for each table."""
    sizes: Integers
    """Of each coordinate: the chains, and then the further states."""
    moves: Integers
    """Those that are on offer."""
    top: int
    """The highest level."""
    last_phase: int
    """The phase that pays the closing reward, or −1 if there is none."""
    adds_move: bool
    """Whether the next level is level + move, in place of its table."""
    chains: int
    combinations: int
    periods_per_day: int
    """0 if no table goes by the time of day."""
    days_a_period: int
    """2^40 / periods_per_day, rounded up. Multiplying by it is exact for 2^20 phases, and far quicker than dividing."""
    restricted: bool
    """Whether some moves that fit are not allowed."""
    rounded_states: int
    """Bit i is set if further state i can land between two values."""
    level_free: bool
    """Whether an action does the same at every level at which its move fits, and nothing lands at random."""

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        moves: Integers,
        *tables: Floats | None,
        choices: int = 0,
        periods_per_day: int = 0,
    ) -> "Effects":
        """Pack some tables.

        Args:
            shape: The full size of each axis: phase, each chain, each further state, each choice, level and move.
                The last axis has every whole move from the lowest that fits to the highest.
            moves: Those that are on offer, rising.
            *tables: REWARD, LANDING, CLOSING, CUT and NEXT_STATES. None is one that is not needed. An axis has its
                full size or the size 1, and the first may also have `periods_per_day`.
            choices: How many axes are choices.
            periods_per_day: The period of a table that repeats daily.
        """
        given = [*tables, *[None] * (NEXT_STATES - len(tables))]
        arrays = [np.zeros([1] * len(shape)) if table is None else table for table in given]
        phases, *middle, levels, _ = shape
        sizes = middle[: len(middle) - choices]
        choice_sizes = tuple(middle[len(sizes) :])
        idle = min(-moves[0], levels - 1)
        strides, origin = [], 0
        for array in arrays:
            strides.append(_strides_of(array, origin, phases, choice_sizes, idle))
            origin += array.size

        next_states = arrays[NEXT_STATES:]
        rounded = sum(
            1 << state for state, array in enumerate(next_states) if (array != np.floor(array)).any()
        )
        reads_level = any(array.shape[-2] > 1 for array in (arrays[REWARD], arrays[CUT], *next_states))
        return cls(
            numbers=np.concatenate([array.ravel() for array in arrays]),
            strides=np.array(strides, np.int64),
            sizes=np.array(sizes, np.int64),
            moves=np.array(moves, np.int64),
            top=levels - 1,
            last_phase=-1 if given[CLOSING] is None else phases - 1,
            adds_move=given[LANDING] is None,
            chains=len(sizes) - len(next_states),
            combinations=math.prod(choice_sizes),
            periods_per_day=periods_per_day,
            days_a_period=-(-(2**40) // periods_per_day) if periods_per_day else 0,
            restricted=given[CUT] is not None,
            rounded_states=rounded,
            level_free=given[LANDING] is None and not reads_level and not rounded,
        )

    @property
    def controls(self) -> Integers:
        """The control of each Discrete action, rising."""
        return (self.moves[:, None] * self.combinations + np.arange(self.combinations)).ravel()

    @property
    def holdings(self) -> int:
        """How many joint values the further states and the level have."""
        return math.prod(self.sizes[self.chains :].tolist()) * (self.top + 1)

    def cells_of(self, joint: Any) -> Any:
        """The cell of each chain, from the number of their joint cell."""
        return np.unravel_index(joint, tuple(self.sizes[: self.chains]) or 1)


@rule
def move_and_combination(effects: Effects, control: Any) -> tuple[Any, Any]:
    """The two parts of a control."""
    if effects.combinations == 1:
        return np.int64(control), np.int64(0)
    move = np.int64(np.floor(control / effects.combinations))
    return move, np.int64(control) - move * effects.combinations


@rule
def time_of_day(effects: Effects, phase: Any) -> Any:
    """phase mod periods_per_day. If no table goes by the time of day, it is the phase, and its strides are 0."""
    return phase - effects.periods_per_day * ((phase * effects.days_a_period) >> 40)


@rule
def place_of(effects: Effects, table: int, phase: Any, cells: Any) -> Any:
    """Where a table has level 0 and move 0 of the first combination, in this phase and at the coordinates `cells`."""
    place = effects.strides[table, _ORIGIN] + phase * effects.strides[table, _PHASE]
    if effects.periods_per_day:
        place = place + time_of_day(effects, phase) * effects.strides[table, _TIME_OF_DAY]
    for axis in range(len(effects.sizes)):
        place = place + cells[axis] * effects.strides[table, _COORDINATES + axis]
    return place


@rule
def offset_of(effects: Effects, table: int, combination: Any) -> Any:
    """What a combination of the choices adds to a place in a table."""
    return effects.strides[table, np.uint64(_COORDINATES + len(effects.sizes) + combination)]


@rule
def entry(effects: Effects, table: int, place: Any, level: Any, move: Any) -> Any:
    """A table's number at a `place`, for a level and a move that fits."""
    index = place + level * effects.strides[table, _LEVEL] + move * effects.strides[table, _MOVE]
    return effects.numbers[np.uint64(index)]


@rule
def feasible_move(level: Any, move: Any, top: Any) -> Any:
    """The move nearest to `move` that keeps the level in 0..top. It takes numbers or arrays."""
    return lesser(greater(move, -level), top - level)


@rule
def move_carried_out(effects: Effects, place: Any, level: Any, move: Any) -> Any:
    """`move`, cut to the store and then to what is allowed. `place` is in the table CUT."""
    fitting = feasible_move(level, move, effects.top)
    return np.int64(entry(effects, CUT, place, level, fitting)) if effects.restricted else fitting


@rule
def landing(effects: Effects, place: Any, level: Any, move: Any) -> tuple[Any, Any]:
    """The lower of the two neighbouring levels that a move may reach, and the chance of the upper."""
    mean = entry(effects, LANDING, place, level, move) + effects.adds_move * (level + move)
    lower = lesser(np.int64(mean), effects.top - 1)
    return lower, mean - lower


@rule
def landing_of_state(effects: Effects, state: int, place: Any, level: Any, move: Any) -> tuple[Any, Any]:
    """The value that further state number `state` reaches if it is rounded down, and the chance of one more."""
    mean = entry(effects, NEXT_STATES + state, place, level, move)
    lower = np.int64(mean)
    return lower, mean - lower
