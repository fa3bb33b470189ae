"""The battery of `MarketArbitrage` behind one meter, with recorded generation and load."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, no_effect
from energy_gym.prices.alongside import read_alongside
from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets import trading
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.meter import Meter
from energy_gym.problems.markets.recorded import AS_PRICE, PRICE_SCALE, as_given, bounded_feature, squash
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import choice, number, optional, parameter, text

FLOWS = ("generation", "load")
_MOST_MISSING = 0.1
_IN_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketSite(MarketArbitrage):
    """The wind-storage-grid problem on recorded data. Its baseline is the same site with an idle battery."""

    timing: str = parameter("price", choice("price", "published"), "What is known of the prices")
    generation: Any = parameter(None, as_given, "A series or a file, in MW; generated if the prices are")
    load: Any = parameter(None, as_given, "The same")
    generation_column: str | None = parameter(None, optional(text), "Of a table with several")
    load_column: str | None = parameter(None, optional(text), "The same")
    import_fee: float = parameter(0.0, number(0), "Paid on each MWh bought, on top of the price")
    export_limit_mw: float | None = parameter(None, optional(number(0)), "The most that the meter sells")

    recorded = (*MarketArbitrage.recorded, *FLOWS)

    def _read_others(self, notes: list[str]) -> None:
        super()._read_others(notes)
        for name in FLOWS:
            source, column = getattr(self, name), getattr(self, f"{name}_column")
            if source is not None:
                table = read_alongside(name, source, self.series, self.tz, notes, column, lone=True)
                object.__setattr__(self, name, self._in_mw(name, table, notes))
            elif column is not None:
                no_effect(f"{name}_column", f"no {name} is given")
            object.__setattr__(self, f"{name}_column", None)

    def _in_mw(self, name: str, table: pd.DataFrame, notes: list[str]) -> Any:
        heading, values = str(table.columns[0]), table.iloc[:, 0]
        unit = re.search(r"([kmg]w|(?<=[(\[_ ])w)(h)?(?![a-z])", heading.casefold())
        if unit and unit[0] != "mw":
            hours = table.attrs["step_hours"] if unit[2] else 1.0
            values = values * (_IN_MW[unit[1]] / hours)
            notes.append(f"converted {name} to MW from the unit in its heading, {heading!r}")
        if values.sum() < 0 or (name == "load" and values.min() < 0):
            raise ParameterError(
                f"{name} is {values.min():g} MW at {values.idxmin():%Y-%m-%d %H:%M}; "
                "give generation and load apart, each as positive numbers"
            )
        return values.rename("mw")

    def _cover(self, wanted: Any, notes: list[str]) -> Any:
        """The battery runs where generation and load are recorded too."""
        times = self.series.index
        for name in FLOWS:
            if (values := getattr(self, name)) is not None:
                first, last = values.first_valid_index(), values.last_valid_index()
                kept = wanted & (times >= first) & (times <= last)
                span = f"{name} runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
                if not kept.any():
                    raise ParameterError(
                        f"{span}, and misses the period, {times[wanted][0]:%Y-%m-%d} to {times[wanted][-1]:%Y-%m-%d}"
                    )
                if kept.sum() < wanted.sum():
                    notes.append(f"left out {wanted.sum() - kept.sum():,} price(s), since {span}")
                wanted = kept
        return wanted

    def _check_period(self, notes: list[str]) -> None:
        super()._check_period(notes)
        for name in FLOWS:
            if (values := getattr(self, name)) is None:
                continue
            values = values.iloc[self.period]
            if (missing := values.isna()).mean() > _MOST_MISSING:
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
            if values.max() > 500 * self.power_mw:
                notes.append(
                    f"{name} reaches {values.max():,.0f} MW beside power_mw={self.power_mw:g}; is it in MW?"
                )

    @cached_property
    def flows_mw(self) -> Floats:
        """Generation and load through the whole series. A gap is filled from earlier values alone."""
        times = pd.DatetimeIndex(self.series.index)
        if self.prices is None and self.generation is None and self.load is None:
            hours = times.hour.to_numpy() + times.minute.to_numpy() / 60
            sun = np.maximum(np.sin(np.pi * (hours - 6) / 12), 0) * (
                1.5 + np.sin(2.4 * times.day_of_year.to_numpy())
            )
            return np.stack([sun, 0.5 - 0.2 * np.cos(np.pi * (hours - 3) / 12)])
        flows = []
        for name in FLOWS:
            given = getattr(self, name)
            values = pd.Series(0.0, times) if given is None else given.ffill(limit=self.steps_an_hour)
            values = values.groupby(times.time).ffill() if values.hasnans else values
            flows.append(values.ffill().to_numpy())
        generation, load = flows
        return np.stack([np.maximum(generation, 0), load + np.nan_to_num(np.maximum(-generation, 0))])

    @property
    def meter(self) -> Meter:
        limit = np.inf if self.export_limit_mw is None else self.export_limit_mw
        return Meter(self.import_fee, limit * self.step_hours)

    @property
    def info_keys(self) -> tuple[str, ...]:
        return *trading.INFO_KEYS, *trading.SITE_KEYS

    def _known(self, days: Calendar) -> tuple[dict[Feature, Any], list[Window]]:
        known, windows = super()._known(days)
        usual = {"price": (np.asarray(self.series), PRICE_SCALE, AS_PRICE)} if self.timing == "price" else {}
        for name, values in zip(FLOWS, self.flows_mw, strict=True):
            usual[name] = values, self.power_mw, "as asinh(MW / power_mw)"
            known[bounded_feature(name, f"Of this step, {usual[name][2]}")] = squash(
                values[self.period], self.power_mw
            )
        for name, (values, scale, form) in usual.items():
            sheets, doc = (
                squash(days.hourly(days.usual(values)), scale),
                f"Each coming hour's mean over the last week, {form}",
            )
            windows.append(Window(f"usual_{name}", doc, sheets, 24, days.per_hour))
        return known, windows
