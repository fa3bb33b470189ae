"""Other series, such as forecasts and loads, read and put on the grid of some prices."""

import os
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


def _columns(source: Any) -> tuple[list[str], bool]:
    """The headings of a plain table's values, and whether its rows or columns are for zones."""
    for name, frame in frames_in(source, Options(), []):
        if layout_of([tidy(each) for each in frame.columns]):
            return [], True
        frame = reshaped(frame)
        return PlainTable(name, frame, [tidy(each) for each in frame.columns], Options()).numbers()
    return [], False


def _in_their_zone(name: str, source: Any, options: Options, prices: Any, notes: list[str]) -> Any:
    zone = prices.index.tz
    series: Any
    try:
        series = read_series(source, options, name)
    except FileError as error:
        if zone is None or options.tz or "--tz" not in str(error):
            raise
        series = None
    if series is not None and (series.index.tz is None) == (zone is None):
        return series
    if zone is None:
        raise ParameterError(f"{name} has a time zone, and the prices have none; give theirs with tz= (--tz)")
    if str(zone) == "UTC":
        raise ParameterError(
            f"the prices are in UTC, and {name} has clock times without a zone; give it with tz= (--tz)"
        )
    notes.append(f"read the clock times of {name} as {zone}, like those of the prices")
    return read_series(source, Options(**{**options.as_dict(), "tz": str(zone)}), name)


def _on_grid(name: str, series: Any, times: pd.DatetimeIndex, notes: list[str]) -> Any:
    """Each interval's mean, or NaN where the series covers under half of it."""
    starts, edges = (
        np.asarray((each - times[0]) / pd.Timedelta(seconds=1), float) for each in (series.index, times)
    )
    own, step = starts[1] - starts[0], edges[1] - edges[0]
    if own % step == 0 and starts[0] % step == 0:
        rows = ((edges - starts[0]) // own).astype(np.int64)
        values = np.where(
            (rows >= 0) & (rows < len(starts)), series.to_numpy().take(rows, mode="clip"), np.nan
        )
    else:
        first, end = edges[0], edges[-1] + step
        inside = np.clip(starts, first, end), np.clip(starts + own, first, end)
        values = grid.weighted(*inside, series.to_numpy(), np.append(edges, end))
    if np.isnan(values).all():
        raise ParameterError(
            f"{name} runs from {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}, and the prices from "
            f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}; they do not overlap"
        )
    if own != step or starts[0] % step:
        how = "held" if own % step == 0 == starts[0] % step else "averaged"
        notes.append(
            f"{how} the {own / 60:g}-minute values of {name} over the {step / 60:g}-minute intervals of the prices"
        )
    return values


def read_alongside(
    name: str,
    source: Any,
    prices: Any,
    tz: str | None,
    notes: list[str],
    column: str | None = None,
    lone: bool = False,
) -> pd.DataFrame:
    """The numeric columns of `source`, by the intervals of `prices`. With `lone`, it is one `column`."""
    if not isinstance(source, pd.Series | pd.DataFrame | str | os.PathLike):
        raise ParameterError(f"{name} must be a path, a DataFrame or a Series, not {type(source).__name__}")
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if isinstance(source.name, str) else "value")
    try:
        headings, zoned = _columns(source)
        if len(set(map(tidy, headings))) < len(headings):
            raise FileError("two columns have one heading")
        if column is not None and tidy(column) not in map(tidy, headings):
            raise unknown(f"{name}_column", column, headings)
        headings = [each for each in headings if column is None or tidy(each) == tidy(column)]
        if lone and len(headings) > 1:
            raise ParameterError(
                f"{name} has several columns: {', '.join(headings)}; pick one with {name}_column= (--{name}-column)"
            )
        columns, zone = {}, prices.attrs.get("zone") if zoned else None
        for heading in headings or [""]:
            series = _in_their_zone(
                name, source, Options(zone=zone, tz=tz, price_column=heading or None), prices, notes
            )
            notes += [f"{name}: {repair}" for repair in series.attrs["repairs"]]
            columns[heading or "value"] = _on_grid(name, series, prices.index, notes)
    except FileError as error:
        advice = "; for this file, settle it in `energy-gym prices FILE --out CLEAN`" * (
            "settle it" in str(error) and "--tz" not in str(error)
        )
        raise FileError(f"in {name}, {error}{advice}") from None
    table = pd.DataFrame(columns, prices.index)
    table.attrs["step_hours"] = (series.index[1] - series.index[0]) / pd.Timedelta(hours=1)
    return table
