"""The battery of `MarketArbitrage` behind one meter, with recorded generation and load."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets import tariffs, trading
from energy_gym.problems.markets.features import (
    AS_PRICE,
    FEATURE_BOUND,
    PRICE_SCALE,
    bounded_feature,
    price_feature,
    squash,
)
from energy_gym.problems.markets.flows import (
    FLOWS,
)
from energy_gym.problems.markets.meter import Meter
from energy_gym.problems.markets.site_inputs import NO_READING, SiteInputs
from energy_gym.problems.markets.tariffs import TARIFF_PRICES
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.support.arrays import Floats

_AS_FLOW = "as asinh(MW / power_mw)"
_PEAK = Feature("peak", 0.0, FEATURE_BOUND, f"The month's highest purchase so far, {_AS_FLOW}")
_LEFT_IN_MONTH = Feature(
    "left_in_month", 0.0, 2.0, "The time to the calendar month's end, in units of 31 days"
)
_TARIFF_FEATURES = (
    price_feature("import_price", "What a MWh that is bought in this step costs, with the fee"),
    price_feature("export_price", "What a MWh that is sold in this step earns"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketSite(SiteInputs):
    """A home or a business with a battery, a load and generation behind one meter, on recorded series.

    Its baseline is the same site with an idle battery. Each option of `read_power` is a parameter for both series,
    such as `load_unit` and `generation_tz`.
    """

    # The flows, the tariff and the meter.

    @cached_property
    def flows_mw(self) -> Floats:
        """Generation and load through the whole series, with the shape (2, intervals).

        Negative generation counts as load. A site with no data of any kind gets invented flows.
        """
        if self.is_generated and not self._given_flows():
            return _generated_flows(pd.DatetimeIndex(self.series.index))
        generation = self._without_gaps(self.generation)
        load = self._without_gaps(self.load)
        drawn_by_generator = np.nan_to_num(np.maximum(-generation, 0))
        return np.stack([np.maximum(generation, 0), load + drawn_by_generator])

    def _without_gaps(self, flow: "pd.Series[float] | None") -> Floats:
        """A flow with its gaps filled from earlier values alone. A flow that is not given is 0.

        A value lasts for up to an hour. After that, the same time of an earlier day stands in, or else the last value.
        """
        if flow is None:
            return np.zeros(len(self.series))
        filled = flow.ffill(limit=self.steps_an_hour)
        if filled.hasnans:
            filled = filled.groupby(pd.DatetimeIndex(self.series.index).time).ffill()
        return np.asarray(filled.ffill(), np.float64)

    def _tariff_price(self, name: str) -> Any:
        """The price called `name`, as numbers or a series in whole currency for each MWh, without the import fee."""
        price = getattr(self, name)
        if price is None and not self.needs_market_prices:  # Nothing is exported.
            return 0.0
        if price is None or isinstance(price, dict):
            return self.market_prices
        if tariffs.is_in_numbers(price):
            return tuple(tariffs.by_hour_of_week(price) * self.given_unit.factor)
        return self._converted(price)

    def _tariff_series(self, name: str) -> "pd.Series[float]":
        """The price called `name` in each interval of the whole series, without the import fee."""
        price = self._tariff_price(name)
        if not tariffs.is_in_numbers(price):
            return price
        times = pd.DatetimeIndex(self.market_prices.index)
        series = pd.Series(tariffs.at_times(price, times), times, name="price")
        series.attrs = {**NO_READING}
        return series

    @cached_property
    def series(self) -> "pd.Series[float]":
        """The market's prices, or the import price where the tariff stands in for them.

        It is NaN where the price of imports or of exports is missing.
        """
        if not self.has_tariff:
            return self.market_prices
        imports, exports = map(self._tariff_series, TARIFF_PRICES)
        shown = self.market_prices if self.needs_market_prices else imports
        series = shown.where(imports.notna() & exports.notna())
        unit = shown.attrs.get("unit") or imports.attrs.get("unit") or exports.attrs.get("unit")
        series.attrs = {**shown.attrs, "unit": unit}
        return series

    @cached_property
    def meter_prices(self) -> Floats:
        """What a MWh costs to import, with the fee, and what it earns as an export. The shape is (2, intervals).

        A gap has the price before it, and 0 stands before the first price.
        """
        imports, exports = (self._tariff_series(name).ffill().fillna(0.0) for name in TARIFF_PRICES)
        return np.stack([imports + self.meter.import_fee, exports])

    def _fees(self) -> Floats:
        if not self.has_tariff:
            return super()._fees()
        import_prices, export_prices = self.meter_prices
        prices = self._latest_prices().to_numpy()
        return np.stack([import_prices - prices, prices - export_prices])

    @property
    def meter(self) -> Meter:
        """The fees and limits of the connection to the grid, as a month starts.

        Under a tariff, the fees are in `record`.
        """

        def in_a_step(limit_mw: float | None) -> float:
            return np.inf if limit_mw is None else limit_mw * self.step_hours

        return Meter(
            import_fee=self.import_fee * self.given_unit.factor,
            most_export=in_a_step(self.export_limit_mw),
            most_import=in_a_step(self.import_limit_mw),
            grid_charging=self.grid_charging,
            battery_export=self.battery_export,
            peak_price=self.demand_charge / self.step_hours,
        )

    # What a policy observes.

    @property
    def info_keys(self) -> tuple[str, ...]:
        keys = (*trading.INFO_KEYS, *trading.SITE_KEYS)
        if self.demand_charge:
            return *keys, *trading.TARIFF_KEYS, *trading.DEMAND_KEYS
        return (*keys, *trading.TARIFF_KEYS) if self.has_tariff else keys

    @property
    def _state_features(self) -> tuple[Feature, ...]:
        return (_PEAK, *super()._state_features) if self.demand_charge else super()._state_features

    def _features(self, days: Calendar) -> dict[Feature, Floats]:
        """The features of prices and time, each step's own generation and load, and those of the bill."""
        features = super()._features(days)
        for name, flow in zip(FLOWS, self.flows_mw, strict=True):
            feature = bounded_feature(name, f"The {name} in this step, {_AS_FLOW}")
            features[feature] = squash(flow[self.period], self.power_mw)
        if self.has_tariff:
            features.update(zip(_TARIFF_FEATURES, squash(self.meter_prices[:, self.period]), strict=True))
        if self.demand_charge:
            steps_left = self._month_ends()[self.period] - self._intervals
            features[_LEFT_IN_MONTH] = steps_left / (31 * days.per_day)
        return features

    def _tariff_window(self, name: str, days: Calendar) -> Window:
        """Two days of the price called `name`, as far as it is known."""
        price = self._tariff_price(name)
        if tariffs.is_in_numbers(price):
            sheets = days.in_advance(tariffs.by_hour_of_week(price))
        else:
            values = np.asarray(price, np.float64)
            sheets = days.usual(values)
            if self.timing_rules.publishes_prices:
                sheets = days.published(values, otherwise=sheets)
        fee = self.meter.import_fee if name == "import_price" else 0.0
        doc = f"For each step of the coming two days, this price if known, or else its last week's mean, {AS_PRICE}"
        return Window(f"{name}_ahead", doc, squash(sheets + fee), entries=2 * days.per_day)

    def _windows(self, days: Calendar) -> list[Window]:
        """The timing's windows of prices, and then the usual day of generation and load in hourly means.

        If the timing has no window of the usual price, an hourly one is added. A tariff's windows come last.
        """

        def usual_day(name: str, values: Floats, scale: float, form: str) -> Window:
            doc = f"For each of the coming 24 hours, the mean {name} at that hour over the last week, {form}"
            sheets = squash(days.hourly(days.usual(values)), scale)
            return Window(f"usual_{name}", doc, sheets, entries=24, stride=days.per_hour)

        windows = super()._windows(days)
        if not self.timing_rules.is_day_ahead_market:
            windows.append(usual_day("price", np.asarray(self.series), PRICE_SCALE, AS_PRICE))
        for name, flow in zip(FLOWS, self.flows_mw, strict=True):
            windows.append(usual_day(name, flow, self.power_mw, _AS_FLOW))
        if self.has_tariff:
            windows += [self._tariff_window(name, days) for name in TARIFF_PRICES]
        return windows


def _generated_flows(times: pd.DatetimeIndex) -> Floats:
    """Invented generation and load in MW: sunshine whose strength varies by day, and a load that peaks at 15:00."""
    hours = times.hour.to_numpy() + times.minute.to_numpy() / 60
    daylight = np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    strength = 1.5 + np.sin(2.4 * times.day_of_year.to_numpy())
    load = 0.5 - 0.2 * np.cos(np.pi * (hours - 3) / 12)
    return np.stack([daylight * strength, load])
