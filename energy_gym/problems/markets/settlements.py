"""How an episode of `MarketArbitrage` or `MarketSite` starts, advances and is observed.

Each `Settlement` wraps `trade_interval` in compiled rules of its own, and `SETTLEMENT_RULES` at the end of this file
lists those. A *moment* is the number of an interval, counted from the start of the period that is played.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import Kernels, state_record
from energy_gym.problems.markets.features import FEATURE_BOUND
from energy_gym.problems.markets.timings import Settlement
from energy_gym.problems.markets.trading import (
    EXPORT_FEE,
    GENERATION,
    IMPORT_FEE,
    LATEST,
    LOAD,
    PRICE,
    Model,
    Position,
    Trade,
    cleared_power,
    feasible_change,
    opening_position,
    position_after,
    trade_interval,
)
from energy_gym.problems.markets.windows import RUN_KIND, RUN_LENGTH, RUN_OFFSET
from energy_gym.problems.merchant import MerchantBattery, change_for, control_for, trade
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.randomness import below

SEEN_PRICE, SEEN_MISSING = range(2)
"""The columns of `HiddenModel.seen`."""

BUDGET_SCALE = 10.0
"""The cycles and the days that are left are observed as asinh(number / BUDGET_SCALE)."""
_CONTROL_TOLERANCE = 1e-9

Info = tuple[float, ...]
"""The values of a step's `info`. The simulator takes a plain tuple, which reaches Python sooner than a named one."""
StepResult = tuple[float, bool, Info]
"""The reward, whether the record has ended, and the `info`."""


class HiddenModel(NamedTuple):
    """The model of a timing that hides a step's own price until the battery has acted."""

    shown: Model
    """The whole record, with every price."""
    seen: Floats
    """Shape (moments, 2): the latest price that is known as a moment starts, and 1 if that interval had none."""
    day_ends: Integers
    """Shape (moments,): the moment at which the next day starts."""


# The state of an episode.


@rule
def _position_in(state: Any) -> Position:
    return Position(state.level, state.peak, state.drawable)


@rule
def _store(position: Position, state: Any) -> None:
    state.level = position.level
    state.peak = position.peak
    state.drawable = position.drawable


@rule
def _choose_stretch(state: Any, moments: int, stretch: int) -> None:
    """Let an episode cover the whole record if it asks for that, and otherwise a random stretch of it."""
    if state.scenario >= 0 or stretch >= moments:
        state.moment = 0
        state.cut = 0
    else:
        state.moment = below(state, moments - stretch + 1)
        state.cut = stretch


@rule
def _steps_left(model: Model, state: Any) -> int:
    """The steps to the end of the episode, the present one included."""
    return max(state.cut - state.step, 0) if state.cut > 0 else len(model.record) - state.moment


@rule
def _open_episode(model: Model, state: Any) -> None:
    """Give an episode whose stretch is chosen its opening position."""
    _store(opening_position(model, _steps_left(model, state)), state)


@rule
def _before_trading(interval: Floats, level: float, price: float, price_missing: float) -> Info:
    """The `info` of a reset at an `interval` of the record."""
    return Trade(
        price=price,
        stored_mwh=level,
        bought_mwh=0.0,
        sold_mwh=0.0,
        wear=0.0,
        price_missing=price_missing,
        charged_mwh=0.0,
        discharged_mwh=0.0,
        generation_mwh=interval[GENERATION],
        load_mwh=interval[LOAD],
        curtailed_mwh=0.0,
        import_price=price + interval[IMPORT_FEE],
        export_price=price - interval[EXPORT_FEE],
        demand_charge=0.0,
        peak_mw=0.0,
    )[:]


@rule
def _copy(source: NDArray[np.float32], out: Observations) -> None:
    """Fill `out` from the start of `source`. A loop compiles much sooner than an assignment to a slice."""
    for entry in range(len(out)):
        out[entry] = source[entry]


@rule
def _squashed(ratio: float) -> float:
    return min(math.asinh(ratio), FEATURE_BOUND)


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    """Write the level, the moment's features and its windows, and then the peak and the budget where there are such.

    After the last step the last moment is shown again.
    """
    out[0] = to_unit(state.level, model.terms.capacity_mwh)
    moment = np.uint64(min(state.moment, len(model.known) - 1))
    written = 1 + model.known.shape[1]
    _copy(model.known[moment], out[1:written])
    for window in range(len(model.runs)):
        first = model.places[moment, model.runs[window, RUN_KIND]] + model.runs[window, RUN_OFFSET]
        length = model.runs[window, RUN_LENGTH]
        _copy(model.sheets[first:], out[written : written + length])
        written += length
    if model.meter.peak_price > 0:
        at_full_power = model.terms.most_in / model.terms.efficiency
        out[written] = _squashed(state.peak / at_full_power)
        written += 1
    if model.budget_a_step < np.inf:
        out[written] = _squashed(state.drawable / model.terms.capacity_mwh / BUDGET_SCALE)
        out[written + 1] = _squashed(_steps_left(model, state) * model.step_hours / 24 / BUDGET_SCALE)


@rule
def _observe_hidden(model: HiddenModel, state: Any, out: Observations) -> None:
    """Write the observation. The tables that it comes from already leave out the prices that the timing hides."""
    _observe(model.shown, state, out)


@rule
def _power_from_box(_model: Model | HiddenModel, first: float, _last: float) -> float:
    """The Box action is the control itself."""
    return first


# Settlement.POWER_EACH_STEP


@rule
def _start(model: Model, state: Any) -> Info:
    """Start an episode, and show its first price."""
    _choose_stretch(state, len(model.record), model.stretch)
    _open_episode(model, state)
    interval = model.record[state.moment]
    price_missing = 1.0 if math.isnan(interval[PRICE]) else 0.0
    return _before_trading(interval, state.level, interval[LATEST], price_missing)


@rule
def _advance(model: Model, state: Any, control: float) -> StepResult:
    """Trade the present interval at a share of the power, and pay for it."""
    interval = model.record[np.uint64(state.moment)]
    money, flows, position = trade_interval(model, interval, _position_in(state), control)
    _store(position, state)
    state.moment += 1
    return money, state.moment == len(model.record), flows[:]


@rule
def _allowed(model: Model, state: Any, control: float) -> bool:
    """Whether a control would be carried out in full."""
    interval = model.record[min(state.moment, len(model.record) - 1)]
    if math.isnan(interval[PRICE]):
        return control == 0
    change = feasible_change(model, interval, _position_in(state), control)
    return abs(control_for(model.terms, change) - control) <= _CONTROL_TOLERANCE


# Settlement.BIDS_EACH_STEP


@rule
def _start_bids(model: HiddenModel, state: Any) -> Info:
    """Start an episode, and show the price of the interval before it."""
    _choose_stretch(state, len(model.seen), model.shown.stretch)
    _open_episode(model.shown, state)
    seen = model.seen[state.moment]
    interval = model.shown.record[state.moment]
    return _before_trading(interval, state.level, seen[SEEN_PRICE], seen[SEEN_MISSING])


@rule
def _advance_bids(model: HiddenModel, state: Any, limits: Floats) -> StepResult:
    """Clear the limits at the present interval's price, and trade the power that results."""
    control = cleared_power(limits, model.shown.record[state.moment, LATEST])
    return _advance(model.shown, state, control)


# Settlement.SCHEDULE_EACH_DAY
#
# Nothing of a day's prices shows before its last step, not even that one is missing. So `state.level` and
# `state.drawable` follow the schedule as if every interval had traded. The battery really holds `state.unfilled` less,
# and has `state.really_drawable` left of its budget. `state.owed` is the money of the day so far.
# The `info` holds `INFO_KEYS` and then "unfilled_mwh".


@rule
def real_level(terms: MerchantBattery, level: Any, unfilled: Any) -> Any:
    """The energy that is really stored, when the schedule says `level`. It takes numbers or arrays."""
    return lesser(greater(level - unfilled, 0.0), terms.capacity_mwh)


@rule
def _scheduled_change(terms: MerchantBattery, state: Any, control: float) -> float:
    """The change in stored energy that a control adds to the day's schedule."""
    return max(change_for(terms, state.level, control), -state.drawable)


@rule
def _start_day(model: HiddenModel, state: Any) -> Info:
    """Start an episode. A training stretch is widened to whole days, so that all of it is settled."""
    _choose_stretch(state, len(model.seen), model.shown.stretch)
    while state.moment > 0 and model.day_ends[state.moment - 1] > state.moment:
        state.moment -= 1
    if state.cut > 0:
        state.cut = model.day_ends[state.moment + state.cut - 1] - state.moment
    _open_episode(model.shown, state)
    state.really_drawable = state.drawable
    state.owed = 0.0
    state.unfilled = 0.0
    return model.seen[state.moment, SEEN_PRICE], state.level, 0.0, 0.0, 0.0, 0.0, 0.0


@rule
def _advance_day(model: HiddenModel, state: Any, control: float) -> StepResult:
    """Add one interval to the day's schedule. At the day's last step, pay for the day and correct the level."""
    terms = model.shown.terms
    moment = state.moment

    # What really happens.
    interval = model.shown.record[np.uint64(moment)]
    real_position = Position(real_level(terms, state.level, state.unfilled), 0.0, state.really_drawable)
    money, real, real_position = trade_interval(model.shown, interval, real_position, control)

    # What the schedule says.
    change = _scheduled_change(terms, state, control)
    _, bought, sold = trade(terms, change, 0.0)
    wear = terms.wear_cost * sold

    _store(position_after(terms, _position_in(state), change, 0.0), state)
    state.unfilled = state.level - real.stored_mwh
    state.really_drawable = real_position.drawable
    state.owed += money
    state.moment = moment + 1
    if state.moment < model.day_ends[moment]:
        return 0.0, False, (model.seen[moment, SEEN_PRICE], state.level, bought, sold, wear, 0.0, 0.0)

    days_money = state.owed
    info = real.price, real.stored_mwh, bought, sold, wear, real.price_missing, state.unfilled
    _store(real_position, state)
    state.owed = 0.0
    state.unfilled = 0.0
    return days_money, state.moment == len(model.seen), info


@rule
def _allowed_day(model: HiddenModel, state: Any, control: float) -> bool:
    """Whether a control fits the level and the budget of the schedule. The answer does not betray a missing price."""
    terms = model.shown.terms
    change = _scheduled_change(terms, state, control)
    return abs(control_for(terms, change) - control) <= _CONTROL_TOLERANCE


class SettlementRules(NamedTuple):
    """What the simulator needs to run one `Settlement`."""

    kernels: Kernels
    state_dtype: np.dtype[Any]
    box_size: int = 1
    """The number of entries in a Box action."""
    extra_info_keys: tuple[str, ...] = ()
    """What `info` holds after `INFO_KEYS`."""


_FIELDS = {"level": "f8", "moment": "i8", "peak": "f8", "drawable": "f8"}
STATE = state_record(**_FIELDS)
DAY_STATE = state_record(**_FIELDS, owed="f8", unfilled="f8", really_drawable="f8")
KERNELS = Kernels(_start, _advance, _observe, _power_from_box, _allowed)
BID_KERNELS = Kernels(_start_bids, _advance_bids, _observe_hidden)
DAY_KERNELS = Kernels(_start_day, _advance_day, _observe_hidden, _power_from_box, _allowed_day)

SETTLEMENT_RULES = {
    Settlement.POWER_EACH_STEP: SettlementRules(KERNELS, STATE),
    Settlement.BIDS_EACH_STEP: SettlementRules(BID_KERNELS, STATE, box_size=2),
    Settlement.SCHEDULE_EACH_DAY: SettlementRules(DAY_KERNELS, DAY_STATE, extra_info_keys=("unfilled_mwh",)),
}
