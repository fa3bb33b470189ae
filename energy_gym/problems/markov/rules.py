"""The rules of every `MarkovStorage`. They read tables, so a new problem compiles nothing."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import Kernels, state_record
from energy_gym.problems.effects import CLOSING, LANDING, REWARD, Effects, entry, landing, place_of
from energy_gym.problems.levels import feasible_move, move_fits, move_from_box
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.randomness import draw, uniform

MOST_CHAINS = 10
VALUES_AT, VALUES_A_PERIOD, STEPS_AT, STEPS_A_PERIOD, START_AT = range(5)


class Model(NamedTuple):
    top: int
    most_up: int
    most_down: int
    periods: int
    endless: bool
    rounds: bool  # whether any landing is a fraction
    effects: Effects
    rows: Integers  # by chain: where its rows of `values` and `laws` are, in the columns named above
    values: Floats  # a value, then that value and its cell as features
    laws: NDArray[np.uint32]
    start_level: NDArray[np.uint32]
    nearest_moves: Floats  # by whole move from the lowest: the nearest that is offered
    clock: Floats


@rule
def _row(model: Model, state: Any, chain: int) -> Any:
    first = model.rows[chain, VALUES_AT] + state.phase * model.rows[chain, VALUES_A_PERIOD]
    return np.uint64(first + state.cells[chain])


@rule
def _value(model: Model, state: Any, chain: int) -> float:
    return model.values[_row(model, state, chain), 0] if chain < len(model.rows) else 0.0


@rule
def _values(model: Model, state: Any) -> Any:
    """Always `MOST_CHAINS` of them, since a kernel's tuple has one length."""
    return (
        _value(model, state, 0), _value(model, state, 1), _value(model, state, 2), _value(model, state, 3),
        _value(model, state, 4), _value(model, state, 5), _value(model, state, 6), _value(model, state, 7),
        _value(model, state, 8), _value(model, state, 9),
    )  # fmt: skip


@rule
def _start(model: Model, state: Any) -> Any:
    state.phase, state.level = 0, draw(state, model.start_level, 0)
    for chain in range(len(model.rows)):
        state.cells[chain] = draw(state, model.laws, model.rows[chain, START_AT])
    return (float(state.level), 0.0) + _values(model, state)  # noqa: RUF005 (numba cannot unpack here)


@rule
def _advance(model: Model, state: Any, control: float) -> Any:
    effects, level, phase, values = model.effects, np.int64(state.level), state.phase, _values(model, state)
    move = feasible_move(level, np.int64(control), model.top)
    reward = entry(effects, REWARD, place_of(effects, REWARD, phase, state.cells), level, move)
    level, share = landing(effects, place_of(effects, LANDING, phase, state.cells), level, move)
    # The draw is made whatever the move, so that no action changes the chains' path.
    state.level = level + ((uniform(state) if model.rounds else 0.5) < share)
    last = phase + 1 == model.periods
    if last:
        reward += entry(effects, CLOSING, place_of(effects, CLOSING, phase, state.cells), state.level, 0)
    for chain in range(len(model.rows)):
        row = model.rows[chain, STEPS_AT] + phase * model.rows[chain, STEPS_A_PERIOD] + state.cells[chain]
        state.cells[chain] = draw(state, model.laws, row)
    state.phase = 0 if last else phase + 1
    return reward, last and not model.endless, (float(state.level), float(move)) + values  # noqa: RUF005


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    chains = len(model.rows)
    out[0] = to_unit(state.level, model.top)
    for chain in range(chains):
        row = _row(model, state, chain)
        out[1 + chain], out[1 + chains + chain] = model.values[row, 1], model.values[row, 2]
    for column in range(model.clock.shape[1]):
        out[1 + 2 * chains + column] = model.clock[state.phase if model.endless else state.step, column]


@rule
def _from_box(model: Model, first: float, last: float) -> float:
    return model.nearest_moves[int(move_from_box(model, first, last)) + model.most_down]


KERNELS = Kernels(_start, _advance, _observe, _from_box, move_fits)
STATE = state_record(phase="i4", level="i4", cells=("i4", MOST_CHAINS))
