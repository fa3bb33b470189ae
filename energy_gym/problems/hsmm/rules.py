"""The rules of `HSMMStorage`: how an episode starts, how it takes a step, and what is observed.

There are two sets of rules. In the `raw` mode the runs stay hidden. The `belief` and `full` modes add what is known
of the runs to the observation, so only they have to compile the filter.
"""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import Kernels, state_record
from energy_gym.problems.hsmm.belief import begin_belief, update_belief
from energy_gym.problems.hsmm.crossing import (
    RUN_AGE,
    RUN_CELL,
    RUN_CLASS,
    TERCILES,
    Laws,
    first_run,
    next_run,
)
from energy_gym.problems.levels import feasible_move, move_fits, move_from_box
from energy_gym.problems.storage import physics
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule

RAW, BELIEF, FULL = range(3)
"""The observation modes."""
AMOUNT, FEATURE, ERROR_FEATURE = range(3)
"""The last axis of `Model.prices` and `Model.winds`: the quantity itself, how it is observed, and how its error is."""
SEEN_LEVEL, SEEN_PRICE, SEEN_PRICE_ERROR, SEEN_WIND, SEEN_WIND_ERROR, SEEN_TIME = range(6)
"""The columns of the observation in every mode."""
SEEN_PRICE_RUN = SEEN_TIME + 1
SEEN_WIND_RUN = SEEN_PRICE_RUN + 1 + TERCILES
"""Where the columns of each run begin, outside the `raw` mode: its age, then the probability of each tercile."""


class Model(NamedTuple):
    """The numbers and tables that the rules read. Energies are MWh in one step."""

    top: int
    """The highest level."""
    most_up: int
    most_down: int
    """The largest moves, in levels."""
    steps: int
    mode: int
    unit_mwh: float
    rate_mwh: float
    efficiency: float
    loads: Floats
    """(steps + 1,): the demand."""
    prices: Floats
    """(steps + 1, cells of the error, 3): the price, in the columns AMOUNT, FEATURE and ERROR_FEATURE."""
    winds: Floats
    """(steps + 1, cells of the error, 3): the wind energy, in the columns AMOUNT, FEATURE and ERROR_FEATURE."""
    price_laws: Laws
    wind_laws: Laws


_RUN = "i8", 3
_BELIEF = "f8", (1, TERCILES)
STATE = state_record(level="i4", price=_RUN, wind=_RUN, price_belief=_BELIEF, wind_belief=_BELIEF)
"""`price` and `wind` are runs, with the entries RUN_CLASS, RUN_AGE and RUN_CELL.
The beliefs are updated in the `belief` mode alone."""


@rule
def _begin_run(laws: Laws, state: Any, run: Integers) -> None:
    """Draw `run` from the stationary law."""
    run[RUN_CLASS], run[RUN_AGE], run[RUN_CELL] = first_run(laws, state)


@rule
def _continue_run(laws: Laws, state: Any, run: Integers) -> None:
    """Move `run` on by one random step."""
    following = next_run(laws, state, run[RUN_CLASS], run[RUN_AGE], run[RUN_CELL])
    run[RUN_CLASS], run[RUN_AGE], run[RUN_CELL] = following


@rule
def _conditions(model: Model, state: Any) -> tuple[float, float, float]:
    """The present price, wind energy and demand. Unsigned indices spare numba its test for negative ones."""
    step = np.uint64(state.step)
    price = model.prices[step, np.uint64(state.price[RUN_CELL]), AMOUNT]
    wind = model.winds[step, np.uint64(state.wind[RUN_CELL]), AMOUNT]
    return price, wind, model.loads[step]


@rule
def _start(model: Model, state: Any) -> tuple[float, ...]:
    """Start half full, with both errors drawn from their stationary laws. Returns the info."""
    state.level = model.top // 2
    _begin_run(model.price_laws, state, state.price)
    _begin_run(model.wind_laws, state, state.wind)
    price, wind, load = _conditions(model, state)
    return physics.flows_at_rest(state.level * model.unit_mwh, price, wind, load)


@rule
def _advance(model: Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Move by `control` levels, as far as they fit. Returns the reward, whether the episode ends, and the info."""
    move = feasible_move(np.int64(state.level), np.int64(control), model.top)
    price, wind, load = _conditions(model, state)
    state.level += move
    _continue_run(model.price_laws, state, state.price)
    _continue_run(model.wind_laws, state, state.wind)

    change = move * model.unit_mwh
    stored = state.level * model.unit_mwh
    reward = physics.earnings(change, price, wind, load, model.efficiency, model.rate_mwh)
    info = physics.flows(change, stored, price, wind, load, model.efficiency, model.rate_mwh)
    return reward, state.step + 1 == model.steps, info


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    """Write the columns that every mode has."""
    step = np.uint64(state.step)
    price_cell = np.uint64(state.price[RUN_CELL])
    wind_cell = np.uint64(state.wind[RUN_CELL])
    out[SEEN_LEVEL] = to_unit(state.level, model.top)
    out[SEEN_PRICE] = model.prices[step, price_cell, FEATURE]
    out[SEEN_PRICE_ERROR] = model.prices[step, price_cell, ERROR_FEATURE]
    out[SEEN_WIND] = model.winds[step, wind_cell, FEATURE]
    out[SEEN_WIND_ERROR] = model.winds[step, wind_cell, ERROR_FEATURE]
    out[SEEN_TIME] = to_unit(state.step, model.steps)


@rule
def _start_with_beliefs(model: Model, state: Any) -> tuple[float, ...]:
    """Start an episode, and in the `belief` mode its beliefs. The ages are known, so each has a width of 1."""
    info = _start(model, state)
    if model.mode == BELIEF:
        begin_belief(model.price_laws, state.price_belief, 1, state.price[RUN_AGE], state.price[RUN_CELL])
        begin_belief(model.wind_laws, state.wind_belief, 1, state.wind[RUN_AGE], state.wind[RUN_CELL])
    return info


@rule
def _advance_with_beliefs(model: Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Take a step, and in the `belief` mode update the beliefs with the new errors."""
    price_age = state.price[RUN_AGE]
    price_cell = state.price[RUN_CELL]
    wind_age = state.wind[RUN_AGE]
    wind_cell = state.wind[RUN_CELL]
    outcome = _advance(model, state, control)
    if model.mode == BELIEF:
        update_belief(model.price_laws, state.price_belief, 1, price_age, price_cell, state.price[RUN_CELL])
        update_belief(model.wind_laws, state.wind_belief, 1, wind_age, wind_cell, state.wind[RUN_CELL])
    return outcome


@rule
def _observe_run(laws: Laws, run: Integers, belief: Floats, mode: int, out: Observations) -> None:
    """Write a run's age, and then the probability of each tercile, which is 0 or 1 in the `full` mode."""
    out[0] = to_unit(run[RUN_AGE], laws.hazard.shape[1])
    for tercile in range(TERCILES):
        out[1 + tercile] = belief[0, tercile] if mode == BELIEF else run[RUN_CLASS] % TERCILES == tercile


@rule
def _observe_with_runs(model: Model, state: Any, out: Observations) -> None:
    """Write the observation of the `belief` and `full` modes."""
    _observe(model, state, out)
    _observe_run(model.price_laws, state.price, state.price_belief, model.mode, out[SEEN_PRICE_RUN:])
    _observe_run(model.wind_laws, state.wind, state.wind_belief, model.mode, out[SEEN_WIND_RUN:])


RAW_KERNELS = Kernels(_start, _advance, _observe, move_from_box, move_fits)
REVEALING_KERNELS = Kernels(
    _start_with_beliefs, _advance_with_beliefs, _observe_with_runs, move_from_box, move_fits
)
