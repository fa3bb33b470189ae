"""The rules of every `MarkovStorage`. They read tables, so a new problem compiles nothing.

A *quantity* is anything but the level and the move that functions can name and that `info` reports: a value of a
chain, a further state or a choice, in that order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems import effects as tables
from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import Kernels, state_record
from energy_gym.problems.effects import CLOSING, CUT, LANDING, NEXT_STATES, REWARD, Effects
from energy_gym.problems.levels import move_from_box
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.randomness import draw, uniform

MOST_CHAINS = 10
MOST_QUANTITIES = 10

_TIMED_ROWS = [("first_row", "i8"), ("rows_a_phase", "i8"), ("rows_a_time_of_day", "i8")]
"""Where something has its rows in a table, and how far they move with the phase or with the time of day."""
CHAIN = np.dtype([*_TIMED_ROWS, ("start_row", "i8")])
"""A chain's rows in `Model.laws`: one for each cell that it may leave, and one for its start."""
QUANTITY = np.dtype(
    [
        *_TIMED_ROWS,  # In `Model.values`. A choice has a row for each combination.
        ("coordinate", "i8"),  # The entry of the state's `cells` that picks its row. A choice has none.
        ("value_column", "i8"),  # In the observation.
        ("cell_column", "i8"),
        ("start", "i8"),  # Of a further state.
        ("options", "i8"),  # Of a choice.
        ("combinations_an_option", "i8"),
    ]
)
VALUE, VALUE_FEATURE, CELL_FEATURE = range(3)
"""The columns of `Model.values`."""


class Model(NamedTuple):
    """All that the rules read of one problem."""

    top: int
    most_up: int
    most_down: int
    periods: int
    endless: bool
    rounds: bool
    """Whether the level can land between two values."""
    effects: Effects
    chains: NDArray[Any]
    quantities: NDArray[Any]
    observed: int
    """How many quantities are part of the state. The others are choices."""
    values: Floats
    laws: NDArray[np.uint32]
    start_level: NDArray[np.uint32]
    nearest_moves: Floats
    """By whole move, from the lowest: the nearest that is on offer."""
    clock: Floats
    """By step, or by phase if the problem is endless: the last entries of the observation."""


@rule
def _first_row(timed: Any, phase: int, time_of_day: int) -> int:
    return timed.first_row + phase * timed.rows_a_phase + time_of_day * timed.rows_a_time_of_day


@rule
def _value(model: Model, state: Any, number: int, time_of_day: int, combination: int) -> float:
    """The value of quantity `number`. It is 0 if there is no such quantity, and for a choice before any is made."""
    if number >= len(model.quantities) or (number >= model.observed and combination < 0):
        return 0.0
    quantity = model.quantities[number]
    row = state.cells[quantity.coordinate] if number < model.observed else combination
    return model.values[np.uint64(_first_row(quantity, state.phase, time_of_day) + row), VALUE]


@rule
def _info(model: Model, state: Any, move: int, combination: int) -> Any:
    """The level, the move and `MOST_QUANTITIES` quantities, since a kernel's tuple has one length."""
    now = tables.time_of_day(model.effects, state.phase)
    return (
        float(state.level),
        float(move),
        _value(model, state, 0, now, combination),
        _value(model, state, 1, now, combination),
        _value(model, state, 2, now, combination),
        _value(model, state, 3, now, combination),
        _value(model, state, 4, now, combination),
        _value(model, state, 5, now, combination),
        _value(model, state, 6, now, combination),
        _value(model, state, 7, now, combination),
        _value(model, state, 8, now, combination),
        _value(model, state, 9, now, combination),
    )


@rule
def _start(model: Model, state: Any) -> Any:
    state.phase = 0
    state.level = draw(state, model.start_level, 0)
    for chain in range(len(model.chains)):
        state.cells[chain] = draw(state, model.laws, model.chains[chain].start_row)
    for number in range(model.observed):
        quantity = model.quantities[number]
        if quantity.coordinate >= len(model.chains):
            state.cells[quantity.coordinate] = quantity.start
    return _info(model, state, 0, -1)


@rule
def _place(effects: Effects, table: int, state: Any, combination: int) -> int:
    return tables.place_of(effects, table, state.phase, state.cells) + tables.offset_of(
        effects, table, combination
    )


@rule
def _carried_out(effects: Effects, state: Any, move: int, combination: int) -> int:
    place = _place(effects, CUT, state, combination) if effects.restricted else 0
    return tables.move_carried_out(effects, place, np.int64(state.level), move)


@rule
def _advance_further_states(effects: Effects, state: Any, level: Any, move: int, combination: int) -> None:
    """Each next value is a function of all the old ones, so the new ones are gathered in one number first."""
    joint = np.int64(0)
    for further in range(len(effects.sizes) - effects.chains):
        place = _place(effects, NEXT_STATES + further, state, combination)
        value, chance_of_more = tables.landing_of_state(effects, further, place, level, move)
        if (effects.rounded_states >> further) & 1:
            value += uniform(state) < chance_of_more
        joint = joint * effects.sizes[effects.chains + further] + value
    for axis in range(len(effects.sizes) - 1, effects.chains, -1):
        state.cells[axis] = np.uint32(joint) % np.uint32(effects.sizes[axis])
        joint = np.int64(np.uint32(joint) // np.uint32(effects.sizes[axis]))
    state.cells[effects.chains] = joint


@rule
def _advance(model: Model, state: Any, control: float) -> Any:
    effects = model.effects
    level = np.int64(state.level)
    wanted, combination = tables.move_and_combination(effects, control)
    move = _carried_out(effects, state, wanted, combination)
    reward = tables.entry(effects, REWARD, _place(effects, REWARD, state, combination), level, move)

    # Each draw is made whatever the move, so that no action changes the chains' path.
    if effects.adds_move:
        state.level = level + move
    else:
        lower, chance_of_upper = tables.landing(
            effects, _place(effects, LANDING, state, combination), level, move
        )
        state.level = lower + ((uniform(state) if model.rounds else 0.5) < chance_of_upper)
    if len(effects.sizes) > effects.chains:
        _advance_further_states(effects, state, level, move, combination)
    last = state.phase + 1 == model.periods
    if last:
        reward += tables.entry(effects, CLOSING, _place(effects, CLOSING, state, 0), state.level, 0)
    info = _info(model, state, move, combination)

    now = tables.time_of_day(effects, state.phase)
    for chain in range(len(model.chains)):
        row = _first_row(model.chains[chain], state.phase, now) + state.cells[chain]
        state.cells[chain] = draw(state, model.laws, row)
    state.phase = 0 if last else state.phase + 1
    return reward, last and not model.endless, info


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    out[0] = to_unit(state.level, model.top)
    now = tables.time_of_day(model.effects, state.phase)
    for number in range(model.observed):
        quantity = model.quantities[number]
        row = np.uint64(_first_row(quantity, state.phase, now) + state.cells[quantity.coordinate])
        out[np.uint64(quantity.value_column)] = model.values[row, VALUE_FEATURE]
        out[np.uint64(quantity.cell_column)] = model.values[row, CELL_FEATURE]
    width = model.clock.shape[1]
    moment = np.uint64(state.phase if model.endless else state.step)
    for column in range(width):
        out[np.uint64(len(out) - width + column)] = model.clock[moment, column]


@rule
def _control_of_move(model: Model, action: float) -> float:
    """The control of the offered move that is nearest to one entry of a Box action, with the first combination."""
    whole_move = int(move_from_box(model, action, action))
    return model.nearest_moves[whole_move + model.most_down] * model.effects.combinations


@rule
def _combinations_added(model: Model, choice: int, action: float) -> int:
    """What one entry of a Box action adds to the control. From −1 to 1 it runs over the values of a choice."""
    quantity = model.quantities[model.observed + choice]
    stride = quantity.combinations_an_option
    lowest = model.values[quantity.first_row, VALUE]
    highest = model.values[quantity.first_row + (quantity.options - 1) * stride, VALUE]
    wanted = lowest + (action + 1) / 2 * (highest - lowest)
    added = 0
    for option in range(1, quantity.options):
        row = quantity.first_row + option * stride
        if 2 * wanted > model.values[row - stride, VALUE] + model.values[row, VALUE]:
            added += stride
    return added


@rule
def _from_box(model: Model, first: float, last: float) -> float:
    """The control of a Box action with one or two entries."""
    control = _control_of_move(model, first)
    return (
        control + _combinations_added(model, 0, last) if len(model.quantities) > model.observed else control
    )


@rule
def _from_long_box(model: Model, action: Floats) -> float:
    """The control of a Box action with an entry for the move and one for each choice."""
    control = _control_of_move(model, action[0])
    for choice in range(len(action) - 1):
        control += _combinations_added(model, choice, action[1 + choice])
    return control


@rule
def _is_carried_out(model: Model, state: Any, control: float) -> bool:
    move, combination = tables.move_and_combination(model.effects, control)
    return _carried_out(model.effects, state, move, combination) == move


KERNELS = Kernels(_start, _advance, _observe, _from_box, _is_carried_out, _from_long_box)
STATE = state_record(phase="i4", level="i4", cells=("i4", MOST_CHAINS))
"""`cells` holds the coordinates: the cell of each chain, and then the value of each further state."""
