"""The battery of `MarketArbitrage` behind one meter, with recorded generation and load."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets import trading
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.flows import (
    FLOWS,
    OPTIONS,
    READING_PARAMETERS,
    read_flow,
    with_reading_parameters,
)
from energy_gym.problems.markets.meter import Meter
from energy_gym.problems.markets.recorded import AS_PRICE, PRICE_SCALE, as_given, bounded_feature, squash
from energy_gym.problems.markets.timings import TIMING_RULES
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.support.arrays import Flags, Floats
from energy_gym.support.parameters import choice, number, optional, parameter, text

_TIMINGS = tuple(name for name, timing in TIMING_RULES.items() if timing.knows_current_price)
"""A site curtails by the price of the step, so it takes only the timings that know this price."""
_MOST_MISSING = 0.1
_SUSPICIOUS_SIZE = 500
"""A flow of this many times the battery's power may be in another unit than MW."""
_AS_FLOW = "as asinh(MW / power_mw)"


@dataclass(frozen=True, kw_only=True, eq=False)
@with_reading_parameters
class MarketSite(MarketArbitrage):
    """The wind-storage-grid problem on recorded data. Its baseline is the same site with an idle battery.

    Each option of `read_power` is a parameter for either series, such as `load_unit` and `generation_tz`.
    """

    timing: str = parameter("price", choice(*_TIMINGS), "What is known of the prices")
    generation: Any = parameter(
        None, as_given, "Anything that `read_power` takes; generated if the prices are"
    )
    load: Any = parameter(None, as_given, "Anything that `read_power` takes; generated if the prices are")
    generation_column: str | None = parameter(
        None, optional(text), "The column of generation, in a table with several"
    )
    load_column: str | None = parameter(None, optional(text), "The column of load, in a table with several")
    import_fee: float = parameter(0.0, number(0), "Paid on each MWh bought, on top of the price")
    export_limit_mw: float | None = parameter(None, optional(number(0)), "The most that the meter sells")

    recorded = (*MarketArbitrage.recorded, *FLOWS)
    reading_parameters = tuple(READING_PARAMETERS)

    def _given_flows(self) -> "dict[str, pd.Series[float]]":
        """Those of generation and load that the user gave, by name, in MW on the intervals of the prices."""
        return {name: getattr(self, name) for name in FLOWS if getattr(self, name) is not None}

    @property
    def readings(self) -> dict[str, dict[str, Any]]:
        """How generation and load were read, by name. Each entry is like `attrs["reading"]` of `read_power`."""
        flows = self._given_flows()
        return {name: flow.attrs["reading"] for name, flow in flows.items() if "reading" in flow.attrs}

    def _take_options(self, flow: str) -> dict[str, Any]:
        """The options of `read_power` that the user gave for `flow`.

        Their parameters become None, so that a copy of the site does not apply them to the clean series again.
        """
        options = {}
        for option in OPTIONS:
            value = getattr(self, f"{flow}_{option}")
            if value is not None:
                options[option] = value
                object.__setattr__(self, f"{flow}_{option}", None)
        return options

    def _read_others(self, notes: list[str]) -> None:
        super()._read_others(notes)
        for name in FLOWS:
            source = getattr(self, name)
            options = self._take_options(name)
            if source is None:
                for option in options:
                    no_effect(f"{name}_{option}", f"no {name} is given")
            else:
                object.__setattr__(self, name, read_flow(name, source, options, self.series, self.tz, notes))

    def _playable(self, wanted: Flags, notes: list[str]) -> Flags:
        """Those of the `wanted` intervals that lie within the records of generation and load."""
        times = self.series.index
        for name, values in self._given_flows().items():
            recorded_times = values.dropna().index
            first = recorded_times.min()
            last = recorded_times.max()
            span = f"{name} runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
            kept = wanted & (times >= first) & (times <= last)
            if not kept.any():
                period = f"{times[wanted][0]:%Y-%m-%d} to {times[wanted][-1]:%Y-%m-%d}"
                raise ParameterError(f"{span}, and misses the period, {period}")
            if kept.sum() < wanted.sum():
                notes.append(f"left out {wanted.sum() - kept.sum():,} price(s), since {span}")
            wanted = kept
        return wanted

    def _check_period(self, notes: list[str]) -> None:
        """Refuse forecasts, generation or load that lack too much of the period, and note what is odd in them."""
        super()._check_period(notes)
        for name, whole_series in self._given_flows().items():
            values = whole_series.iloc[self.period]
            missing = values.isna()
            if missing.mean() > _MOST_MISSING:
                raise ParameterError(
                    f"{name} lacks {missing.mean():.0%} of the period, from {missing.idxmax():%Y-%m-%d %H:%M} on; "
                    "at most a tenth is filled"
                )
            if missing.any():
                notes.append(
                    f"filled {missing.sum():,} missing value(s) of {name} from the hour or the day before"
                )
            if (values < 0).any():
                notes.append(f"counted {(values < 0).sum():,} negative value(s) of {name} as load")
            if values.max() > _SUSPICIOUS_SIZE * self.power_mw:
                notes.append(
                    f"{name} reaches {values.max():,.0f} MW beside power_mw={self.power_mw:g}; is it in MW? "
                    f"If not, give its unit with {name}_unit= (--{name}-unit)"
                )

    @cached_property
    def flows_mw(self) -> Floats:
        """Generation and load through the whole series, with the shape (2, intervals).

        Negative generation counts as load. A site with no data of any kind gets invented flows.
        """
        if self.prices is None and not self._given_flows():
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

    @property
    def meter(self) -> Meter:
        """The connection to the grid, with its fee and its export limit."""
        limit_mw = np.inf if self.export_limit_mw is None else self.export_limit_mw
        return Meter(import_fee=self.import_fee, most_export=limit_mw * self.step_hours)

    @property
    def info_keys(self) -> tuple[str, ...]:
        return *trading.INFO_KEYS, *trading.SITE_KEYS

    def _features(self, days: Calendar) -> dict[Feature, Floats]:
        """The features of prices and time, and then each step's own generation and load."""
        features = super()._features(days)
        for name, flow in zip(FLOWS, self.flows_mw, strict=True):
            feature = bounded_feature(name, f"Of this step, {_AS_FLOW}")
            features[feature] = squash(flow[self.period], self.power_mw)
        return features

    def _windows(self, days: Calendar) -> list[Window]:
        """The timing's windows of prices, and then the usual day of generation and load in hourly means.

        If the timing has no window of the usual price, an hourly one is added.
        """

        def usual_day(name: str, values: Floats, scale: float, form: str) -> Window:
            doc = f"Each coming hour's mean over the last week, {form}"
            sheets = squash(days.hourly(days.usual(values)), scale)
            return Window(f"usual_{name}", doc, sheets, entries=24, stride=days.per_hour)

        windows = super()._windows(days)
        if not self.timing_rules.is_day_ahead_market:
            windows.append(usual_day("price", np.asarray(self.series), PRICE_SCALE, AS_PRICE))
        for name, flow in zip(FLOWS, self.flows_mw, strict=True):
            windows.append(usual_day(name, flow, self.power_mw, _AS_FLOW))
        return windows


def _generated_flows(times: pd.DatetimeIndex) -> Floats:
    """Invented generation and load in MW: sunshine whose strength varies by day, and a load that peaks at 15:00."""
    hours = times.hour.to_numpy() + times.minute.to_numpy() / 60
    daylight = np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    strength = 1.5 + np.sin(2.4 * times.day_of_year.to_numpy())
    load = 0.5 - 0.2 * np.cos(np.pi * (hours - 3) / 12)
    return np.stack([daylight * strength, load])
