"""Hour-ahead bidding on recorded prices, a day an episode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.base import to_unit
from energy_gym.problems.bidding import bidder, settlement
from energy_gym.problems.bidding.settlement import (
    BLANK_LEDGER,
    Ledger,
    SettlementTerms,
    settle_all,
    statement,
)
from energy_gym.problems.dynamics import Dynamics, Feature, Kernels, state_record
from energy_gym.problems.markets.days import FIRST_FEATURE, HOUR_FEATURES, LATEST_PRICE, Days, cut_into_days
from energy_gym.problems.markets.moment_index import MomentIndex
from energy_gym.problems.markets.recorded import RecordedMarket, day_check, logger
from energy_gym.problems.markets.scales import Default, bid_notes
from energy_gym.problems.markets.windows import Calendar
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import flag, integer, number, optional, parameter, positive
from energy_gym.support.randomness import below

_MOST_BIDS = 24
"""The bids of the longest day, which has 25 hours. The time feature is scaled to it on every day."""
_BATTERY_ENTRIES = len(bidder.BATTERY_FEATURES)
"""The number of entries at the start of the observation that describe the battery and the time."""
_MOST_DAYS_LISTED = 10


class BiddingModel(NamedTuple):
    """The numbers and tables that the rules read. The hours are numbered from 0, through all days."""

    terms: SettlementTerms
    most_bids: int
    """The most steps that an episode has."""
    first_hours: Integers
    """Shape (days + 1,): the number of each day's first hour, and then the number of all hours."""
    prices: Floats
    """Shape (hours, settlements in an hour)."""
    known: Floats
    """Shape (hours, 1 + features): the latest price as the hour starts, and then the observation after `time`."""


@rule
def bids_in_day(model: BiddingModel, day: int) -> int:
    """The number of steps in a day's episode. Each places the bid for the next hour, so the last hour has none."""
    hours = model.first_hours[day + 1] - model.first_hours[day]
    return min(hours - 1, model.most_bids)


@rule
def settle_hour(model: BiddingModel, state: Any, hour: int, ledger: Ledger) -> tuple[Ledger, float]:
    """Settle an hour's prices under the standing bid. Returns `ledger` with the hour added, and the mean price."""
    prices = model.prices[np.uint64(hour)]
    total = 0.0
    for price in prices:
        total += price
    return settle_all(model.terms, state, prices, ledger), total / len(prices)


@rule
def _start(model: BiddingModel, state: Any) -> tuple[float, ...]:
    """Start with an empty battery, on the day that the state asks for or else on a random one."""
    settlement.open_empty(model.terms, state)
    state.day = state.scenario if state.scenario >= 0 else below(state, len(model.first_hours) - 1)
    latest_price = model.known[model.first_hours[state.day], LATEST_PRICE]
    return statement(model.terms, state, BLANK_LEDGER, latest_price, latest_price)


@rule
def _advance(model: BiddingModel, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Settle the present hour under the standing bid, and let the bid `control` stand for the next hour.

    The day's last step settles that next hour too.
    """
    hour = model.first_hours[state.day] + state.step
    ledger, mean_price = settle_hour(model, state, hour, BLANK_LEDGER)
    if state.step == 0:
        ledger = settlement.without_money(ledger)
    state.bid = int(control)
    is_last_step = state.step + 1 == bids_in_day(model, state.day)
    if is_last_step:
        hour += 1
        ledger, _ = settle_hour(model, state, hour, ledger)
    last_price = model.prices[hour, -1]
    return ledger.money, is_last_step, statement(model.terms, state, ledger, mean_price, last_price)


@rule
def _observe(model: BiddingModel, state: Any, out: Observations) -> None:
    """Write the battery and the time, and then what is known as the hour starts."""
    settlement.observe_battery(model.terms, state, model.most_bids, out)
    hour = np.uint64(model.first_hours[state.day] + state.step)
    features = model.known[hour][FIRST_FEATURE:]
    after_battery = out[_BATTERY_ENTRIES:]
    for column in range(len(features)):
        after_battery[column] = features[column]


_KERNELS = Kernels(_start, _advance, _observe, settlement.bid_from_box, settlement.any_bid)
_STATE = state_record(**bidder.BATTERY_FIELDS, day="u4")


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketBidding(RecordedMarket, bidder.Bidder):
    """A battery that bids an hour ahead on recorded prices: the case study of Jiang & Powell (2015), section 6.

    An episode is one day, and a step is one hour. A bid is a buy price and a sell price. The control is the number of
    that pair in the list of all pairs.
    """

    solver = "energy_gym.solvers.hindsight.bidding:BiddingHindsight"

    power_mw: float = parameter(
        1.0, positive, "The power at which the battery buys or sells when its bid is accepted, in MW"
    )
    capacity_mwh: float = parameter(
        6.0,
        positive,
        "The energy that the battery holds, in MWh. It must be a multiple of what `power_mw` trades in "
        "one interval of the prices",
    )
    hours: int | None = parameter(
        None,
        optional(integer(1, 24)),
        "The most steps in an episode, each an hour with one bid. None plays the whole day",
    )
    weekdays_only: bool = parameter(True, flag, "Whether Saturdays and Sundays are left out")
    cycle_life: int = parameter(0, integer(0, 10**6), bidder.CYCLE_LIFE_DOC)
    aging: str = parameter("constant", bidder.aging_check, bidder.AGING_DOC)
    lowest_bid: float = parameter(Default(0), number(), bidder.LOWEST_BID_DOC)
    highest_bid: float = parameter(Default(150), number(), bidder.HIGHEST_BID_DOC)
    bid_prices: int = parameter(15, bidder.bid_count_check, bidder.BID_PRICES_DOC)

    def __post_init__(self) -> None:
        super().__post_init__()
        units = self.capacity_mwh / self.unit_mwh
        if not (0.5 < units <= 1e6 and abs(units - round(units)) < 1e-6):
            raise ParameterError(
                f"capacity_mwh must be 1 to 1,000,000 whole settlements of {self.unit_mwh:g} MWh, not {units:g}"
            )

    def _out_of_scale(self, prices: "pd.Series[float]", defaults: dict[str, float]) -> list[str]:
        return bid_notes(prices, defaults)

    @property
    def unit_mwh(self) -> float:
        """The energy that an accepted bid buys or sells in one interval of the prices, in MWh."""
        return self.power_mw / self.steps_an_hour

    @property
    def top_level(self) -> int:
        return round(self.capacity_mwh / self.unit_mwh)

    @property
    def horizon(self) -> int:
        return self.hours or _MOST_BIDS

    @cached_property
    def days(self) -> Days:
        """The days that are played, with their prices by hour."""
        days = cut_into_days(self, self.weekdays_only, idle_price=self.lowest_bid)
        if days.left_out:
            listed = ", ".join(days.left_out[:_MOST_DAYS_LISTED])
            if len(days.left_out) > _MOST_DAYS_LISTED:
                listed += ", ..."
            logger.warning(
                "Days left out, with over a tenth of their prices missing or a late start (%d): %s",
                len(days.left_out),
                listed,
            )
        return days

    @property
    def scenarios(self) -> int:
        return len(self.dynamics.model.first_hours) - 1

    def scenario(self, options: dict[str, Any]) -> int:
        """`options={"date": "2012-01-03"}` plays that day."""
        for key in options:
            if key != "date":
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
        """Finds the number of an hour from the entries of its observation, from `time` to the end."""
        model = self.dynamics.model
        first_of_its_day = np.repeat(model.first_hours[:-1], np.diff(model.first_hours))
        hours_into_day = np.arange(len(model.prices)) - first_of_its_day
        features = np.column_stack([to_unit(hours_into_day, self.horizon), model.known[:, FIRST_FEATURE:]])
        return MomentIndex(features.astype(np.float32))

    def on_whole_days(self) -> tuple[pd.DatetimeIndex, Integers]:
        """The times of the series, extended to reach every hour that is played, and where those hours start in them."""
        first = min(self.days.starts[0], self.series.index[0])
        last = max(self.days.starts[-1], self.series.index[-1])
        times = pd.date_range(first, last, freq=self.step)
        return times, times.get_indexer(self.days.starts)

    def _forecast_features(self) -> tuple[list[Feature], Floats]:
        """The features that the forecasts add to the observation, and their values in the shape (hours, features)."""
        times, hour_starts = self.on_whole_days()
        calendar = Calendar(times, hour_starts, self.published_hour)
        sizes, windows = calendar.forecasts(self.forecasts.reindex(times))
        window_features = [feature for window in windows for feature in window.features]
        values = np.column_stack([*sizes.values(), *calendar.packed(windows).unpacked()])
        return [*sizes, *window_features], values

    def _build(self) -> Dynamics:
        days = self.days
        features = [*bidder.BATTERY_FEATURES, *HOUR_FEATURES]
        known = days.known
        if self.forecasts is not None:
            forecast_features, forecast_values = self._forecast_features()
            features += forecast_features
            known = np.column_stack([known, forecast_values])
        model = BiddingModel(
            terms=self._terms(),
            most_bids=self.horizon,
            first_hours=days.first_hours,
            prices=days.prices,
            known=known,
        )
        bids = np.arange(float(len(model.terms.bids)))
        return Dynamics(_KERNELS, model, _STATE, tuple(features), settlement.INFO_KEYS, bids, box_size=2)
