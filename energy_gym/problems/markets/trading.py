"""A step of a battery on recorded prices, under each timing."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import Kernels, state_record
from energy_gym.problems.markets.meter import Meter, most_out, settle
from energy_gym.problems.merchant import MerchantBattery, change_for, control_for
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.randomness import below

PRICE, LATEST, GENERATION, LOAD = range(4)
INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "wear", "price_missing")
SITE_KEYS = ("charged_mwh", "discharged_mwh", "generation_mwh", "load_mwh", "curtailed_mwh")

_LIMIT_SCALE = 50.0


class Model(NamedTuple):
    terms: MerchantBattery
    meter: Meter
    opening_mwh: float
    stretch: int
    record: Floats
    """By moment: the price or NaN, the latest price, and generation and load in MWh."""
    known: NDArray[np.float32]
    """By moment: the observation after the level, up to its windows."""
    sheets: NDArray[np.float32]
    places: Integers
    """By moment: where its windows start in `sheets`, for those by interval and those by hour."""
    runs: Integers
    """By window: which of the two it is, its own offset, and its length."""


class HiddenModel(NamedTuple):
    """For the timings that hide a step's own price."""

    shown: Model
    seen: Floats
    """By moment: the latest price known as it starts, and whether that one was missing."""
    day_ends: Integers
    """By moment: where the next day starts."""


@rule
def _change(model: Model, moment: int, level: float, control: float) -> float:
    return max(
        change_for(model.terms, level, control),
        -most_out(model.terms, model.meter, model.record[moment, LOAD]),
    )


@rule
def _trade(model: Model, moment: int, level: float, control: float) -> Any:
    """The money, and the values of `INFO_KEYS` and `SITE_KEYS`."""
    row, terms = model.record[np.uint64(moment)], model.terms
    missing = math.isnan(row[PRICE])
    change = 0.0 if missing else _change(model, moment, level, control)
    money, net, charged, discharged, used = settle(
        terms, model.meter, change, row[LATEST], row[GENERATION], row[LOAD]
    )
    level = min(level + change, terms.capacity_mwh)
    info = row[LATEST], level, max(net, 0.0), max(0.0 - net, 0.0), terms.wear_cost * discharged, 1.0 * missing
    return money, (*info, charged, discharged, row[GENERATION], row[LOAD], max(row[GENERATION] - used, 0.0))


@kernel(allocates=True)
def traded(model: Model, moments: Integers, levels: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """`_trade` of each row."""
    rewards, infos = np.empty(len(moments)), np.empty((len(moments), len(INFO_KEYS) + len(SITE_KEYS)))
    for i in range(len(moments)):
        rewards[i], infos[i] = _trade(model, moments[i], levels[i], controls[i])
    return rewards, infos


@kernel(allocates=True)
def played(model: Model, controls: Floats) -> tuple[Floats, Floats]:
    """The reward and the level at the end of each step, for a schedule through the whole record."""
    rewards, levels, level = np.empty(len(controls)), np.empty(len(controls)), model.opening_mwh
    for moment in range(len(controls)):
        rewards[moment], info = _trade(model, moment, level, controls[moment])
        levels[moment] = level = info[1]
    return rewards, levels


@rule
def _start(model: Model, state: Any) -> Any:
    whole = state.scenario >= 0 or model.stretch >= len(model.record)
    state.moment = 0 if whole else below(state, len(model.record) - model.stretch + 1)
    state.cut, state.level = 0 if whole else model.stretch, model.opening_mwh
    row = model.record[state.moment]
    missing = 1.0 * math.isnan(row[PRICE])
    return row[LATEST], state.level, 0.0, 0.0, 0.0, missing, 0.0, 0.0, row[GENERATION], row[LOAD], 0.0


@rule
def _advance(model: Model, state: Any, control: float) -> Any:
    money, info = _trade(model, state.moment, state.level, control)
    state.level = info[1]
    state.moment += 1
    return money, state.moment == len(model.record), info


@rule
def _copy(source: Any, out: Any) -> None:
    for entry in range(len(out)):
        out[entry] = source[entry]


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    out[0] = to_unit(state.level, model.terms.capacity_mwh)
    moment = np.uint64(min(state.moment, len(model.known) - 1))
    row, end = model.known[moment], 1 + model.known.shape[1]
    _copy(row, out[1:end])
    for run in range(len(model.runs)):
        first, length = model.places[moment, model.runs[run, 0]] + model.runs[run, 1], model.runs[run, 2]
        _copy(model.sheets[first:], out[end : end + length])
        end += length


@rule
def _from_box(_model: Any, first: float, _last: float) -> float:
    return first


@rule
def _allowed(model: Model, state: Any, control: float) -> bool:
    moment = min(state.moment, len(model.record) - 1)
    if math.isnan(model.record[moment, PRICE]):
        return control == 0
    return abs(control_for(model.terms, _change(model, moment, state.level, control)) - control) <= 1e-9


@rule
def _observe_hidden(model: HiddenModel, state: Any, out: Observations) -> None:
    _observe(model.shown, state, out)


@rule
def limit_action(price: Any) -> Any:
    """A finite limit price as an action, between −1 and 1."""
    return price / (abs(price) + _LIMIT_SCALE)


@rule
def cleared(limits: Any, price: float) -> float:
    """The power of a buy and a sell limit. Where they cross, it falls from charging to discharging between them."""
    buy, sell, price = limits[0], limits[1], limit_action(price)
    if sell < price < buy:
        return (buy + sell - 2 * price) / (buy - sell)
    return 1.0 if price < buy else -1.0 if price > sell else 0.0


@rule
def _start_bids(model: HiddenModel, state: Any) -> Any:
    info = _start(model.shown, state)
    return model.seen[state.moment, 0], info[1], 0.0, 0.0, 0.0, model.seen[state.moment, 1], *info[6:]


@rule
def _advance_bids(model: HiddenModel, state: Any, limits: Any) -> Any:
    return _advance(model.shown, state, cleared(limits, model.shown.record[state.moment, LATEST]))


@rule
def _start_day(model: HiddenModel, state: Any) -> Any:
    """A stretch is of whole days, so that all of it is settled."""
    _start(model.shown, state)
    while state.moment and model.day_ends[state.moment - 1] > state.moment:
        state.moment -= 1
    if state.cut:
        state.cut = model.day_ends[state.moment + state.cut - 1] - state.moment
    state.owed = state.unfilled = 0.0
    return model.seen[state.moment, 0], state.level, 0.0, 0.0, 0.0, 0.0, 0.0


@rule
def _advance_day(model: HiddenModel, state: Any, control: float) -> Any:
    """Not even a missing price shows early: `level` follows the schedule, and the battery is `unfilled` short of it."""
    terms, moment = model.shown.terms, state.moment
    money, info = _trade(model.shown, moment, real_level(terms, state.level, state.unfilled), control)
    change = change_for(terms, state.level, control)
    _, _, bought, sold, _ = settle(terms, model.shown.meter, change, 0.0, 0.0, 0.0)
    state.level = min(state.level + change, terms.capacity_mwh)
    state.owed, state.unfilled, state.moment = state.owed + money, state.level - info[1], moment + 1
    if state.moment < model.day_ends[moment]:
        return (
            0.0,
            False,
            (model.seen[moment, 0], state.level, bought, sold, terms.wear_cost * sold, 0.0, 0.0),
        )
    money, unfilled = state.owed, state.unfilled
    state.level, state.owed, state.unfilled = info[1], 0.0, 0.0
    ended = state.moment == len(model.seen)
    return money, ended, (info[0], info[1], bought, sold, terms.wear_cost * sold, info[5], unfilled)


@rule
def real_level(terms: MerchantBattery, level: Any, unfilled: Any) -> Any:
    return np.minimum(np.maximum(level - unfilled, 0.0), terms.capacity_mwh)


@rule
def _allowed_day(model: HiddenModel, state: Any, control: float) -> bool:
    terms = model.shown.terms
    return abs(control_for(terms, change_for(terms, state.level, control)) - control) <= 1e-9


STATE = state_record(level="f8", moment="i8")
DAY_STATE = state_record(level="f8", moment="i8", owed="f8", unfilled="f8")
KERNELS = Kernels(_start, _advance, _observe, _from_box, _allowed)
BID_KERNELS = Kernels(_start_bids, _advance_bids, _observe_hidden)
DAY_KERNELS = Kernels(_start_day, _advance_day, _observe_hidden, _from_box, _allowed_day)
