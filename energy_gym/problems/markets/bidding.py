"""Hour-ahead bidding on recorded prices, a day an episode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.base import to_unit
from energy_gym.problems.bidding import bidder, settlement
from energy_gym.problems.bidding.settlement import BLANK_LEDGER, SettlementTerms, settle_all, statement
from energy_gym.problems.dynamics import Dynamics, Kernels, state_record
from energy_gym.problems.markets.days import Days, cut_into_days
from energy_gym.problems.markets.recorded import (
    CALENDAR_FEATURES,
    MomentIndex,
    RecordedMarket,
    day_check,
    logger,
    price_feature,
)
from energy_gym.problems.markets.scales import Default, bid_notes
from energy_gym.problems.markets.windows import Calendar
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import flag, integer, number, optional, parameter, positive
from energy_gym.support.randomness import below

_RECENT = (
    price_feature("last_price", "The latest reading"),
    price_feature("mean_price_1h", "The mean of the last hour"),
    price_feature("median_price_4h", "The median of the last 4 hours"),
    price_feature("median_price_24h", "The median of the last 24 hours"),
)
_CLOCK_HOURS = 25
"""The time feature is scaled to the longest day, so an hour looks the same on every day."""


class _Model(NamedTuple):
    terms: SettlementTerms
    most_bids: int
    first_hours: Integers
    prices: Floats
    known: Floats


@rule
def bids_in_day(model: _Model, day: int) -> int:
    return min(model.first_hours[day + 1] - model.first_hours[day] - 1, model.most_bids)


@rule
def settle_hour(model: _Model, state: Any, hour: int, ledger: Any) -> Any:
    """Returns the ledger and the hour's mean price."""
    total, prices = 0.0, model.prices[np.uint64(hour)]
    for price in prices:
        total += price
    return settle_all(model.terms, state, prices, ledger), total / len(prices)


@rule
def _start(model: _Model, state: Any) -> Any:
    settlement.open_empty(model.terms, state)
    state.day = state.scenario if state.scenario >= 0 else below(state, len(model.first_hours) - 1)
    latest = model.known[model.first_hours[state.day], 0]
    return statement(model.terms, state, BLANK_LEDGER, latest, latest)


@rule
def _advance(model: _Model, state: Any, control: float) -> Any:
    hour = model.first_hours[state.day] + state.step
    ledger, price = settle_hour(model, state, hour, BLANK_LEDGER)
    if state.step == 0:
        ledger = settlement.without_money(ledger)
    state.bid = int(control)
    final = state.step + 1 == bids_in_day(model, state.day)
    if final:
        hour += 1
        ledger, _ = settle_hour(model, state, hour, ledger)
    return ledger[0], final, statement(model.terms, state, ledger, price, model.prices[hour, -1])


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    settlement.observe_battery(model.terms, state, model.most_bids, out)
    row, rest = model.known[np.uint64(model.first_hours[state.day] + state.step)][1:], out[5:]
    for column in range(len(row)):
        rest[column] = row[column]


_KERNELS = Kernels(_start, _advance, _observe, settlement.bid_from_box, settlement.any_bid)
_STATE = state_record(**bidder.BATTERY_FIELDS, day="u4")


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketBidding(RecordedMarket, bidder.Bidder):
    """The case study of Jiang & Powell (2015), section 6."""

    solver = "energy_gym.solvers.hindsight.bidding:BiddingHindsight"

    power_mw: float = parameter(1.0, positive, "Power of a bid")
    capacity_mwh: float = parameter(6.0, positive, "Size of the battery: a whole number of settlements")
    hours: int | None = parameter(
        None, optional(integer(1, 24)), "Bids in an episode; by default the whole day's"
    )
    weekdays_only: bool = parameter(True, flag, "Whether Saturdays and Sundays are left out")
    cycle_life: int = parameter(0, integer(0, 10**6), "Sales until the battery is worn out")
    aging: str = parameter("constant", bidder.aging_check, "How a sale's worth falls with the remaining life")
    lowest_bid: float = parameter(Default(0), number(), "Bottom of the grid of bid prices")
    highest_bid: float = parameter(Default(150), number(), "Top of that grid")
    bid_prices: int = parameter(15, bidder.bid_count_check, "Points of that grid")

    def __post_init__(self) -> None:
        super().__post_init__()
        units = self.capacity_mwh / self.unit_mwh
        if not (0.5 < units <= 1e6 and abs(units - round(units)) < 1e-6):
            raise ParameterError(
                f"capacity_mwh must be 1 to 1,000,000 whole settlements of {self.unit_mwh:g} MWh, not {units:g}"
            )

    def _out_of_scale(self, prices: Any, defaults: dict[str, float]) -> list[str]:
        return bid_notes(prices, defaults)

    @property
    def unit_mwh(self) -> float:
        return self.power_mw / self.steps_an_hour

    @property
    def top_level(self) -> int:
        return round(self.capacity_mwh / self.unit_mwh)

    @property
    def horizon(self) -> int:
        return self.hours or _CLOCK_HOURS - 1

    @cached_property
    def days(self) -> Days:
        days = cut_into_days(self, self.weekdays_only)
        if days.left_out:
            listed = ", ".join(days.left_out[:10]) + (", ..." if len(days.left_out) > 10 else "")
            logger.warning(
                "Days left out, with over a tenth of their prices missing (%d): %s",
                len(days.left_out),
                listed,
            )
        return days

    @property
    def scenarios(self) -> int:
        return len(self.dynamics.model.first_hours) - 1

    def scenario(self, options: dict[str, Any]) -> int:
        """`options={"date": "2012-01-03"}` plays that day."""
        for key in options.keys() - {"date"}:
            raise unknown("reset option", key, ["date", "stored_mwh"])
        if not options:
            return -1
        date = day_check("date", options["date"])
        if date not in self.days.dates:
            raise ParameterError(
                f"date {date} is not among the days used, {self.days.dates[0]} to {self.days.dates[-1]}"
            )
        return self.days.dates.index(date)

    def step_times(self, scenario: int) -> pd.DatetimeIndex:
        first = self.days.first_hours[scenario]
        return self.days.starts[first : first + bids_in_day(self.dynamics.model, scenario)]

    def hour_index(self) -> MomentIndex:
        """Finds an hour from an observation's entries from `time` on."""
        model = self.dynamics.model
        hours = np.arange(len(model.prices)) - np.repeat(model.first_hours[:-1], np.diff(model.first_hours))
        return MomentIndex(
            np.column_stack([to_unit(hours, self.horizon), model.known[:, 1:]]).astype(np.float32)
        )

    def on_whole_days(self) -> tuple[pd.DatetimeIndex, Integers]:
        """The series' times from the first day's start on, and where each hour that is played begins in them."""
        first, last = min(self.days.starts[0], self.series.index[0]), self.days.starts[-1]
        times = pd.date_range(first, max(last, self.series.index[-1]), freq=self.step)
        return times, times.get_indexer(self.days.starts)

    def _build(self) -> Dynamics:
        days = self.days
        features: tuple[Any, ...]
        features, known = (*bidder.BATTERY_FEATURES, *_RECENT, *CALENDAR_FEATURES), days.known
        if self.forecasts is not None:
            times, moments = self.on_whole_days()
            calendar = Calendar(times, moments, self.published_hour)
            sizes, windows = calendar.forecasts(self.forecasts.reindex(times))
            sheets, places, runs = calendar.packed(windows)
            ahead = [sheets[places[:, [kind]] + offset + np.arange(length)] for kind, offset, length in runs]
            known = np.column_stack([known, *sizes.values(), *ahead])
            features = *features, *sizes, *(feature for window in windows for feature in window.features)
        model = _Model(self._terms(), self.horizon, days.first_hours, days.prices, known)
        bids = np.arange(float(len(model.terms.bids)))
        return Dynamics(_KERNELS, model, _STATE, features, settlement.INFO_KEYS, bids, box_size=2)
