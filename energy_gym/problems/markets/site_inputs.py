"""The parameters of a site, and how its series are read, aligned and checked."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, no_effect
from energy_gym.prices.alongside import own_intervals, read_prices_alongside
from energy_gym.prices.read import each_file_read_once
from energy_gym.problems.markets import tariffs
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.flows import (
    FLOWS,
    OPTIONS,
    READING_PARAMETERS,
    intervals_of,
    read_flow,
    with_reading_parameters,
)
from energy_gym.problems.markets.price_units import units_differ
from energy_gym.problems.markets.recorded import HOUR, as_given
from energy_gym.problems.markets.scales import demand_charge_note
from energy_gym.problems.markets.tariffs import TARIFF_PRICES, tariff_check
from energy_gym.problems.markets.timings import TIMING_RULES
from energy_gym.support.arrays import Flags
from energy_gym.support.parameters import choice, flag, number, optional, parameter, text

_TIMINGS = tuple(name for name, timing in TIMING_RULES.items() if timing.knows_current_price)
"""A site curtails by the price of the step, so it takes only the timings that know this price."""
_MOST_MISSING = 0.1
_SUSPICIOUS_SIZE = 500
"""A flow of this many times the battery's power may be in another unit than MW."""
NO_READING: dict[Any, Any] = {
    "layout": None,
    "zone": None,
    "unit": None,
    "auction": False,
    "repairs": [],
    "reading": {},
}
"""The `attrs` of prices that no file has supplied."""


@dataclass(frozen=True, kw_only=True, eq=False)
@with_reading_parameters
class SiteInputs(MarketArbitrage):
    """What a user gives for a `MarketSite`. Making one replaces each file by its clean series on one grid."""

    timing: str = parameter(
        "price",
        choice(*_TIMINGS),
        "What the battery knows of the prices when it acts: `price` (this step's) or `published` (also "
        "those published ahead)",
    )
    generation: Any = parameter(
        None,
        as_given,
        "The site's own generation: anything that `read_power` takes. None is no generation, but a site "
        "without any series gets an invented one",
    )
    load: Any = parameter(
        None,
        as_given,
        "The power that the site consumes: anything that `read_power` takes. None is no load, but a site "
        "without any series gets an invented one",
    )
    generation_column: str | None = parameter(
        None, optional(text), "The heading of the column to read, if `generation` has several"
    )
    load_column: str | None = parameter(
        None, optional(text), "The heading of the column to read, if `load` has several"
    )
    import_fee: float = parameter(
        0.0, number(0), "A fee on top of the price, per MWh bought. It is in `price_unit`, if that is set"
    )
    export_limit_mw: float | None = parameter(
        None,
        optional(number(0)),
        "The highest power that the site may sell to the grid, in MW. None is no limit",
    )
    import_price: Any = parameter(
        None,
        optional(tariff_check),
        "The price of energy bought: one number, 24 for a day's hours, 168 for a week's, a Series or a "
        "file. None takes `prices`",
    )
    export_price: Any = parameter(
        None,
        optional(tariff_check),
        "The price of energy sold: one number, 24 for a day's hours, 168 for a week's, a Series or a "
        "file. None takes `prices`",
    )
    import_limit_mw: float | None = parameter(
        None,
        optional(number(0)),
        "The battery charges no faster than keeps the site's purchase within this many MW. None is no limit",
    )
    demand_charge: float = parameter(
        0.0,
        number(0),
        "The charge per MW of each calendar month's highest purchase. `price_unit` does not apply to it",
    )
    grid_charging: bool = parameter(
        True,
        flag,
        "Whether the battery may charge from the grid. If False, it charges from spare generation alone",
    )
    battery_export: bool = parameter(
        True,
        flag,
        "Whether the battery may sell to the grid. If False, it just serves the load that generation leaves",
    )

    recorded = (*MarketArbitrage.recorded, *FLOWS, *TARIFF_PRICES)
    reading_parameters = tuple(READING_PARAMETERS)

    def __post_init__(self) -> None:
        # Without prices, each series is asked first for its intervals, and later for its values.
        with each_file_read_once():
            super().__post_init__()

    def _given_flows(self) -> "dict[str, pd.Series[float]]":
        """Those of generation and load that the user gave, by name, in MW on the intervals of the prices."""
        return {name: getattr(self, name) for name in FLOWS if getattr(self, name) is not None}

    @property
    def readings(self) -> dict[str, dict[str, Any]]:
        """How generation and load were read, by name. Each entry is like `attrs["reading"]` of `read_power`."""
        flows = self._given_flows()
        return {name: flow.attrs["reading"] for name, flow in flows.items() if "reading" in flow.attrs}

    def _given_tariff_series(self) -> "dict[str, pd.Series[float]]":
        """Those prices of the tariff that are series, by name, on the intervals of the prices."""
        return {name: getattr(self, name) for name in TARIFF_PRICES if tariffs.is_source(getattr(self, name))}

    def _options_for(self, flow: str) -> dict[str, Any]:
        """The options of `read_power` that the user gave for `flow`."""
        options = {option: getattr(self, f"{flow}_{option}") for option in OPTIONS}
        return {option: value for option, value in options.items() if value is not None}

    @property
    def has_tariff(self) -> bool:
        return self.import_price is not None or self.export_price is not None

    @property
    def needs_market_prices(self) -> bool:
        """Whether the meter buys or sells at the market's prices. Without exports, it needs no price for them."""
        return self.import_price is None or (self.export_price is None and self.export_limit_mw != 0)

    @property
    def is_generated(self) -> bool:
        has_series = self._given_flows() or self._given_tariff_series()
        return self.prices is None and (self.needs_market_prices or not has_series)

    @cached_property
    def market_prices(self) -> "pd.Series[float]":
        """A site whose tariff stands in for the prices has blanks here, on the intervals of its finest series."""
        if self.prices is not None or self.is_generated:
            return super().market_prices
        by_name = {
            name: intervals_of(name, source, self._options_for(name), self.tz)
            for name, source in reversed(self._given_flows().items())
        }
        for name, source in self._given_tariff_series().items():
            by_name[name] = own_intervals(name, source, self.tz, lone=False)
        finest = min(by_name, key=lambda name: by_name[name][1] - by_name[name][0])
        times = by_name[finest]
        if HOUR % (times[1] - times[0]):
            minutes = (times[1] - times[0]) / pd.Timedelta(minutes=1)
            raise ParameterError(f"{finest} must have a step that divides an hour, not {minutes:g} minutes")
        if self.tz is not None and times.tz is not None:
            times = times.tz_convert(self.tz)
        blanks = pd.Series(np.nan, times, name="price")
        blanks.attrs = {**NO_READING}
        return blanks

    def _read_prices(self, notes: list[str]) -> None:
        has_series = self._given_flows() or self._given_tariff_series()
        if self.has_tariff and has_series and self.is_generated and self.generated_minutes is None:
            lacking = "import_price" if self.import_price is None else "export_price"
            advice = "" if self.import_price is None else ", which is 0 if exports earn nothing"
            raise ParameterError(
                f"{lacking} defaults to the prices, and none are given; "
                f"give prices, or {lacking}= (--{lacking.replace('_', '-')}){advice}"
            )
        super()._read_prices(notes)
        if self.prices is not None and not self.needs_market_prices:
            notes.append("the tariff takes the place of the prices, which set the intervals and nothing else")

    def _read_others(self, notes: list[str]) -> None:
        super()._read_others(notes)
        for name in FLOWS:
            source = getattr(self, name)
            options = self._options_for(name)
            for option in options:
                # A copy of the site must not apply the option to the clean series again.
                object.__setattr__(self, f"{name}_{option}", None)
                if source is None:
                    no_effect(f"{name}_{option}", f"no {name} is given")
            if source is not None:
                flow = read_flow(name, source, options, self.market_prices, self.tz, notes)
                object.__setattr__(self, name, flow)
        for name, source in self._given_tariff_series().items():
            price = read_prices_alongside(name, source, self.market_prices, self.tz, notes)
            self._check_unit(name, source, price, notes)
            object.__setattr__(self, name, price)
        self._require_one_unit()

    def _require_one_unit(self) -> None:
        """Refuse series of prices whose headings name different units, unless `price_unit` says what they are in."""
        in_use = self._given_tariff_series()
        if self.prices is not None and self.needs_market_prices:
            in_use["prices"] = self.prices
        units = {name: series.attrs.get("unit") for name, series in in_use.items()}
        for one, other in combinations(units, 2):
            if self.price_unit is None and units_differ(units[one], units[other]):
                raise ParameterError(
                    f"{one} is in {units[one]}, and {other} in {units[other]}; give every price in one unit"
                )

    def _playable(self, wanted: Flags, notes: list[str]) -> Flags:
        """Those of the `wanted` intervals that lie within the records of generation, load and the tariff."""
        times = self.series.index
        for name, values in (self._given_flows() | self._given_tariff_series()).items():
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
        self._note_clock_and_step(notes)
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

    def _note_clock_and_step(self, notes: list[str]) -> None:
        """Note where the clock or the length of the intervals may not be that of the bill."""
        by_hour = [name for name in TARIFF_PRICES if isinstance(getattr(self, name), tuple)]
        by_clock = [*by_hour, *(["demand_charge"] if self.demand_charge else [])]
        if by_clock and self.tz is None and str(pd.DatetimeIndex(self.series.index).tz) == "UTC":
            notes.append(
                f"the hours and months of {' and '.join(by_clock)} are counted in UTC, like the series; "
                "give the clock of the bill with tz= (--tz)"
            )
        for name, flow in self._given_flows().items():
            if self.demand_charge and flow.attrs.get("step_hours", np.inf) < self.step_hours:
                notes.append(
                    f"the demand charge is paid on means of {60 * self.step_hours:g} minutes, like the prices, "
                    f"though {name} has a finer step; give prices at the step on which the bill measures its peak"
                )

    def _out_of_scale(self, prices: "pd.Series[float]", defaults: dict[str, float]) -> list[str]:
        notes = super()._out_of_scale(prices, defaults)
        return notes + demand_charge_note(self.demand_charge, prices, self.given_unit.factor != 1)

    def portable(self) -> dict[str, Any]:
        """The parameters that a saved policy depends on. A tariff's numbers are among them, and its series are not."""
        parameters = super().portable()
        for name in TARIFF_PRICES:
            price = getattr(self, name)
            parameters[name] = dict(tariffs.RECORDED_ELSEWHERE) if tariffs.is_source(price) else price
        return parameters
