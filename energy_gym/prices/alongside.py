"""Other series, such as forecasts and loads, read and put on the grid of some prices."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import grid
from energy_gym.prices.layouts import layout_of, tidy
from energy_gym.prices.options import Options, PowerOptions, UnsettledError, ValueOptions
from energy_gym.prices.plain import PlainTable
from energy_gym.prices.power import POWER_HEADING, assumed_unit_warning, power_series
from energy_gym.prices.read import frames_in, log_repairs, read_series, read_stamped, regular_series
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
    **options: Any,
) -> pd.DataFrame:
    """The numeric columns of `source`, with a row for each interval of `prices`.

    The result's `attrs["step_hours"]` is the step that the source itself has, and `attrs["reading"]` is the
    reader's record of the last column.

    Args:
        name: The parameter through which the user gave the source, such as "load", for messages.
        source: A path, a DataFrame or a Series.
        prices: A result of `read_prices`.
        tz: The time zone of the source's clock times. Without it they are taken to be like those of the prices.
        notes: The list to which repairs are added.
        column: The heading of the one column to read.
        lone: Whether the source is one load or output. It is then read as by `read_power`, into MW.
        **options: Further options of `read_power`, for a `lone` source.
    """
    with _reading(name, source, lone):
        if lone:
            chosen = PowerOptions.create(**{"tz": tz, "column": column, **options})
            read = {POWER_HEADING: _read_power(name, source, chosen, prices, notes)}
        else:
            read = _read_columns(
                name, source, ValueOptions.create(tz=tz, column=column, **options), prices, notes
            )
    columns = {}
    for heading, series in read.items():
        notes.extend(f"{name}: {repair}" for repair in series.attrs["repairs"])
        columns[heading] = _on_grid_of_prices(name, series, prices, notes)
    table = pd.DataFrame(columns, prices.index)
    table.attrs["step_hours"] = (series.index[1] - series.index[0]) / pd.Timedelta(hours=1)
    table.attrs["reading"] = series.attrs["reading"]
    return table


def read_prices_alongside(
    name: str, source: Any, prices: pd.Series, tz: str | None, notes: list[str]
) -> pd.Series:
    """Further prices, such as a tariff's, on the intervals of `prices`. The arguments are those of `read_alongside`.

    The result has the `attrs` of `read_prices`.
    """
    with _reading(name, source, lone=False):
        series = _read_in_zone_of_prices(name, source, Options.create(tz=tz), prices, notes)
    notes.extend(f"{name}: {repair}" for repair in series.attrs["repairs"])
    on_grid = pd.Series(_on_grid_of_prices(name, series, prices, notes), prices.index, name=series.name)
    on_grid.attrs = series.attrs
    return on_grid


def own_intervals(name: str, source: Any, tz: str | None, lone: bool, **options: Any) -> pd.DatetimeIndex:
    """The starts of the intervals that a load or an output has if `lone`, and otherwise a series of prices.

    The arguments are those of `read_alongside`. Nothing is logged, since that is done when the values are read.
    """
    with _reading(name, source, lone):
        if lone:
            return pd.DatetimeIndex(power_series(source, PowerOptions.create(tz=tz, **options)).index)
        # These are the options with which a tariff's values are read, so one reading of the file serves both.
        chosen = ValueOptions.create(tz=tz)
        return pd.DatetimeIndex(regular_series(read_stamped(source, chosen), chosen).index)


@contextmanager
def _reading(name: str, source: object, lone: bool) -> Iterator[None]:
    """Within this, the reader's errors say that they are about the parameter `name`, which holds `source`."""
    if not isinstance(source, pd.Series | pd.DataFrame | str | os.PathLike):
        raise ParameterError(f"{name} must be a path, a DataFrame or a Series, not {type(source).__name__}")
    try:
        yield
    except UnsettledError as error:
        raise FileError(f"in {name}, {_advice_for(name, error, lone)}") from None
    except FileError as error:
        raise FileError(f"in {name}, {error}") from None


def _advice_for(name: str, error: UnsettledError, lone: bool) -> str:
    """The reader's message, with the way in which its option reaches the source `name`."""
    if error.option == "column":
        return f"{error.cause}; pick one with {name}_column= (--{name}-column)"
    if lone or error.option == "tz":
        return str(error)
    return f"{error}; for this file, settle it in `energy-gym prices FILE --out CLEAN`"


def _read_in_zone_of_prices(
    name: str, source: object, options: Options, prices: pd.Series, notes: list[str]
) -> pd.Series:
    """The one series of `source`. Among several zones, that of the prices is taken."""
    zone = prices.attrs.get("zone")
    try:
        return _read_with_comparable_times(name, source, options, prices, notes)
    except UnsettledError as error:
        if error.option != "zone" or zone is None:
            raise
        try:
            return _read_with_comparable_times(name, source, replace(options, zone=zone), prices, notes)
        except ParameterError:  # The source's zones are not the market's, and may be meters.
            raise error from None


def _read_power(
    name: str, source: object, options: PowerOptions, prices: pd.Series, notes: list[str]
) -> pd.Series:
    """A load or an output in MW."""
    series = _read_in_zone_of_prices(name, source, options, prices, notes)
    log_repairs(name, series.attrs["repairs"])
    reading = series.attrs["reading"]
    if reading["unit"] != "MW":
        notes.append(f"converted {name} to MW from {reading['unit']}, the unit from {reading['unit_from']}")
    if reading["unit_assumed"] and not isinstance(
        source, pd.Series
    ):  # A site's Series is in MW by definition.
        warning = f"in {name}, {assumed_unit_warning(series)}"
        warnings.warn(warning, stacklevel=2)
        notes.append(warning)
    return series


def _read_columns(
    name: str, source: object, options: ValueOptions, prices: pd.Series, notes: list[str]
) -> dict[str, pd.Series]:
    """Each numeric column by its heading, or the one that the options name, in the unit of the source."""
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if isinstance(source.name, str) else "value")
    headings, has_zones = _value_headings(source)
    zone = prices.attrs.get("zone") if has_zones else None
    columns = {}
    # Without a heading, the reader finds the one column itself.
    for heading in _chosen_headings(name, headings, options.column) or [""]:
        chosen = replace(options, zone=zone, column=heading or None)
        columns[heading or "value"] = _read_with_comparable_times(name, source, chosen, prices, notes)
    return columns


def _value_headings(source: object) -> tuple[list[str], bool]:
    """The headings of the values in the first sheet, and whether it has zones. An operator's layout gives none."""
    for name, frame in frames_in(source, ValueOptions(), []):
        if layout_of([tidy(heading) for heading in frame.columns]):
            return [], True
        frame = reshaped(frame, ValueOptions.noun)
        return PlainTable(name, frame, [tidy(heading) for heading in frame.columns], ValueOptions()).numbers()
    return [], False


def _chosen_headings(name: str, headings: list[str], column: str | None) -> list[str]:
    """The headings to read: `column` if it is given, and otherwise all."""
    by_tidy_heading = {tidy(heading): heading for heading in headings}
    if len(by_tidy_heading) < len(headings):
        raise FileError("two columns have one heading")
    if column is not None:
        if tidy(column) not in by_tidy_heading:
            raise unknown(f"{name}_column", column, headings)
        return [by_tidy_heading[tidy(column)]]
    return headings


def _read(name: str, source: object, options: Options) -> pd.Series:
    if isinstance(options, PowerOptions):
        return power_series(source, options)
    return read_series(source, options, name)


def _read_with_comparable_times(
    name: str, source: object, options: Options, prices: pd.Series, notes: list[str]
) -> pd.Series:
    """The series, with a time zone if and only if the prices have one. Bare clock times are read in theirs."""
    prices_tz = pd.DatetimeIndex(prices.index).tz
    try:
        series = _read(name, source, options)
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
    return _read(name, source, replace(options, tz=str(prices_tz)))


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
