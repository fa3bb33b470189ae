"""Other series, such as forecasts and loads, read and put on the grid of some prices."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import grid
from energy_gym.prices.layouts import layout_of, tidy
from energy_gym.prices.options import Options
from energy_gym.prices.plain import PlainTable
from energy_gym.prices.read import frames_in, read_series
from energy_gym.prices.shapes import reshaped
from energy_gym.support.arrays import Floats


def read_alongside(
    name: str,
    source: Any,
    prices: pd.Series,
    tz: str | None,
    notes: list[str],
    column: str | None = None,
    lone: bool = False,
) -> pd.DataFrame:
    """The numeric columns of `source`, with a row for each interval of `prices`.

    The result's `attrs["step_hours"]` is the step that the source itself has.

    Args:
        name: The parameter through which the user gave the source, such as "load", for messages.
        source: A path, a DataFrame or a Series.
        prices: A result of `read_prices`.
        tz: The time zone of the source's clock times. Without it they are taken to be like those of the prices.
        notes: The list to which repairs are added.
        column: The heading of the one column to read.
        lone: Whether it is an error if several columns remain.
    """
    if not isinstance(source, pd.Series | pd.DataFrame | str | os.PathLike):
        raise ParameterError(f"{name} must be a path, a DataFrame or a Series, not {type(source).__name__}")
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if isinstance(source.name, str) else "value")
    columns = {}
    try:
        headings, has_zones = _value_headings(source)
        headings = _chosen_headings(name, headings, column, lone)
        zone = prices.attrs.get("zone") if has_zones else None
        for heading in headings or [""]:  # Without a heading, the reader finds the one column itself.
            options = Options(zone=zone, tz=tz, price_column=heading or None)
            series = _read_with_comparable_times(name, source, options, prices, notes)
            notes.extend(f"{name}: {repair}" for repair in series.attrs["repairs"])
            columns[heading or "value"] = _on_grid_of_prices(name, series, prices, notes)
    except FileError as error:
        message = f"in {name}, {error}"
        if "settle it" in str(error) and "--tz" not in str(error):  # No other option reaches this file.
            message += "; for this file, settle it in `energy-gym prices FILE --out CLEAN`"
        raise FileError(message) from None
    table = pd.DataFrame(columns, prices.index)
    table.attrs["step_hours"] = (series.index[1] - series.index[0]) / pd.Timedelta(hours=1)
    return table


def _value_headings(source: object) -> tuple[list[str], bool]:
    """The headings of the values in the first sheet, and whether it has zones. An operator's layout gives none."""
    for name, frame in frames_in(source, Options(), []):
        if layout_of([tidy(heading) for heading in frame.columns]):
            return [], True
        frame = reshaped(frame)
        return PlainTable(name, frame, [tidy(heading) for heading in frame.columns], Options()).numbers()
    return [], False


def _chosen_headings(name: str, headings: list[str], column: str | None, lone: bool) -> list[str]:
    """The headings to read: `column` if it is given, and otherwise all. With `lone`, several are an error."""
    by_tidy_heading = {tidy(heading): heading for heading in headings}
    if len(by_tidy_heading) < len(headings):
        raise FileError("two columns have one heading")
    if column is not None:
        if tidy(column) not in by_tidy_heading:
            raise unknown(f"{name}_column", column, headings)
        return [by_tidy_heading[tidy(column)]]
    if lone and len(headings) > 1:
        raise ParameterError(
            f"{name} has several columns: {', '.join(headings)}; pick one with {name}_column= (--{name}-column)"
        )
    return headings


def _read_with_comparable_times(
    name: str, source: object, options: Options, prices: pd.Series, notes: list[str]
) -> pd.Series:
    """The series, with a time zone if and only if the prices have one. Bare clock times are read in theirs."""
    prices_tz = pd.DatetimeIndex(prices.index).tz
    try:
        series = read_series(source, options, name)
    except FileError as error:
        lacks_time_zone = not options.tz and "--tz" in str(error)
        if prices_tz is None or not lacks_time_zone:
            raise
    else:
        if (pd.DatetimeIndex(series.index).tz is None) == (prices_tz is None):
            return series
    if prices_tz is None:
        raise ParameterError(f"{name} has a time zone, and the prices have none; give theirs with tz= (--tz)")
    if str(prices_tz) == "UTC":
        raise ParameterError(
            f"the prices are in UTC, and {name} has clock times without a zone; give it with tz= (--tz)"
        )
    notes.append(f"read the clock times of {name} as {prices_tz}, like those of the prices")
    return read_series(source, replace(options, tz=str(prices_tz)), name)


def _on_grid_of_prices(name: str, series: pd.Series, prices: pd.Series, notes: list[str]) -> Floats:
    """The mean of the series over each interval of the prices, or NaN where it covers under half of one."""
    times = prices.index
    second = pd.Timedelta(seconds=1)
    own_starts = np.asarray((series.index - times[0]) / second, float)
    price_starts = np.asarray((times - times[0]) / second, float)
    own_step = own_starts[1] - own_starts[0]
    price_step = price_starts[1] - price_starts[0]
    aligned = own_starts[0] % price_step == 0
    spans_whole_intervals = aligned and own_step % price_step == 0

    if spans_whole_intervals:
        rows = ((price_starts - own_starts[0]) // own_step).astype(np.int64)
        covered = (rows >= 0) & (rows < len(series))
        values = np.where(covered, series.to_numpy().take(rows, mode="clip"), np.nan)
    else:
        edges = np.append(price_starts, price_starts[-1] + price_step)
        starts = np.clip(own_starts, edges[0], edges[-1])
        ends = np.clip(own_starts + own_step, edges[0], edges[-1])
        values = grid.weighted(starts, ends, series.to_numpy(), edges)

    if np.isnan(values).all():
        raise ParameterError(
            f"{name} runs from {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}, and the prices from "
            f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}; they do not overlap"
        )
    if own_step != price_step or not aligned:
        how = "held" if spans_whole_intervals else "averaged"
        notes.append(
            f"{how} the {own_step / 60:g}-minute values of {name} "
            f"over the {price_step / 60:g}-minute intervals of the prices"
        )
    return values
