"""`read_prices`: from what operators publish to a series on a regular grid."""

import logging
import os
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import clocks, grid
from energy_gym.prices.framing import framed
from energy_gym.prices.layouts import Layout, tidy
from energy_gym.prices.moments import likeliest_zone, moments_of
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.parsing import parse_sheets
from energy_gym.prices.repeats import listed, one_price_per_moment
from energy_gym.prices.sources import Unpacker
from energy_gym.prices.stamps import HOUR
from energy_gym.prices.tables import Extract, extract, same_zone
from energy_gym.support.arrays import Floats
from energy_gym.support.files import as_path

logger = logging.getLogger("energy_gym")

_LOGGED_REPAIRS = 8
_ZERO_HOURS = 12
"""Prices that are exactly zero for this long may stand for a gap."""


def read_prices(
    source: Any, zone: str | None = None, tz: str | None = None, **options: Any
) -> "pd.Series[float]":
    """Prices by the start of their interval, on a regular grid. A missing price is NaN.

    Each repair is logged, and listed in the result's `attrs["repairs"]`. `attrs["unit"]` is the file's unit, or None,
    and `attrs["auction"]` whether the file says that it holds day-ahead prices.

    Args:
        source: A CSV, xlsx, JSON, Parquet, gzip or zip file, a folder of those, a DataFrame or a Series.
        zone: The zone, node or column, where there are several.
        tz: The time zone of clock times. Known times are converted to it.
        **options: These settle an ambiguous file: `dayfirst`, `decimal`, `duplicates`, `stamps`,
            `time_column`, `price_column`, `where` and `encoding`.
    """
    return read_series(source, Options.create(zone=zone, tz=tz, **options))


def read_series(source: Any, chosen: Options, of: str = "prices") -> "pd.Series[float]":
    """Read one series from a path, a DataFrame or a Series onto a regular grid, and log the repairs.

    Args:
        source: What the user gave.
        chosen: The user's options.
        of: What the series holds, for the log. Only "prices" are checked for what would be odd in prices.
    """
    if _is_already_read(source, chosen):
        again = source.copy()
        again.attrs["repairs"] = []
        return again

    repairs: list[str] = []
    names, extracts = _extract_sheets(source, chosen, repairs)
    _require_one_kind(extracts)
    zone = _market_zone(extracts, chosen.zone)
    cells = pd.concat([each.rows for each in extracts], keys=range(len(extracts)))
    table = parse_sheets(cells, names, [each.layout for each in extracts], chosen, repairs)
    if table["price"].isna().all():
        raise FileError(f"{names[0]} holds no prices")

    first = extracts[0]
    held = _prices_are_held(first.layout, table, chosen)
    # A count of hours or periods has been turned into the start of its interval already.
    at_end = held or ((chosen.stamps or first.layout.stamps) == "end" and "date" not in table)
    clock_tz = _time_zone_of_clocks(first, table, chosen, at_end, repairs)
    moments = moments_of(table, clock_tz, at_end, repairs)

    result_tz = chosen.tz or getattr(cells["time"].dtype, "tz", None) or first.layout.tz
    if result_tz is None:
        offsets = table["offset"].to_numpy()
        result_tz = clock_tz if np.isnan(offsets).any() else clocks.zone_with(offsets, moments, repairs)

    other_columns = [each.others for each in extracts]
    prices = one_price_per_moment(moments, table, other_columns, chosen, result_tz is not None, repairs)
    origin, step, values = grid.on_grid(prices.index.to_numpy(), prices.to_numpy(), at_end, held, repairs)
    series = _regular_series(origin, step, values, result_tz)

    if of == "prices":
        _note_runs_of_zeros(series, step, repairs)
        if first.suspect:
            repairs.append(
                f"took {first.suspect!r} for prices, though that heading suggests a load or an output"
            )
    earlier = source.attrs if isinstance(source, pd.Series) else {}
    series.attrs = {
        "layout": first.layout.name,
        "zone": zone,
        "unit": first.unit or earlier.get("unit"),
        "auction": all(each.auction for each in extracts) or bool(earlier.get("auction")),
        "repairs": repairs,
    }
    _log_repairs(of, repairs)
    return series


def _is_already_read(source: object, chosen: Options) -> bool:
    """Whether `source` is a result of the reader, or a stretch of one, and the options ask for nothing new."""
    if not isinstance(source, pd.Series) or not isinstance(source.index, pd.DatetimeIndex):
        return False
    if "auction" not in source.attrs:
        return False
    times = source.index
    gaps = np.diff(times.tz_convert(None) if times.tz else times)
    if not (len(gaps) > 0 and gaps[0] > np.timedelta64(0) and (gaps == gaps[0]).all()):
        return False
    asked = {option: value for option, value in chosen.as_dict().items() if value is not None}
    if asked not in ({}, {"tz": str(times.tz)}):
        return False
    return bool(source.name == "price" and source.dtype == float and source.abs().max() < 1e6)


def frames_in(source: Any, options: Options, repairs: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each sheet of a path, a DataFrame or a Series: its name for messages, and its cells under their headings."""
    if isinstance(source, pd.Series):
        heading: object = "price"
        if options.zone is not None:
            heading = source.attrs.get("zone") or source.name or "price"
        source = source.to_frame(heading)
    if isinstance(source, pd.DataFrame):
        yield "the table", _with_index_as_column(source)
        return
    if not isinstance(source, str | os.PathLike):
        raise ParameterError(f"prices must be a path, a DataFrame or a Series, not {type(source).__name__}")
    for name, rows in Unpacker(options.encoding, repairs).sheets(as_path("prices", source)):
        if isinstance(rows, pd.DataFrame):
            yield name, _with_index_as_column(rows)
        elif (frame := framed(name, rows, repairs)) is not None:
            yield name, frame
        elif any(any(row) for row in rows):
            repairs.append(f"passed over {name}, which has no dates with numbers")


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with text headings and numbered rows. An index that may hold the times becomes a column."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    headings = [str(heading) for heading in frame.columns]
    return frame.set_axis(headings, axis=1).reset_index(drop=True)


def _extract_sheets(source: object, options: Options, repairs: list[str]) -> tuple[list[str], list[Extract]]:
    """The name of each sheet, and the times and prices that it holds for the chosen zone."""
    names = []
    extracts = []
    for name, frame in frames_in(source, options, repairs):
        names.append(name)
        extracts.append(extract(name, frame, options, repairs))
    if not extracts:
        reasons = "".join(f"; {repair}" for repair in repairs[:3])
        raise FileError(f"{source} holds no table of times and prices{reasons}")
    return names, extracts


def _require_one_kind(extracts: list[Extract]) -> None:
    """Refuse sheets that cannot be parts of one series, since their layouts, contents or units differ."""
    kinds = {
        (each.layout.name, each.layout.tz, each.layout.stamps, each.time_zones, *each.rows.columns)
        for each in extracts
    }
    if len(kinds) > 1:
        layouts = sorted(str(layout_name) for layout_name, *_ in kinds)
        raise FileError(f"the files have different layouts ({', '.join(layouts)}); read them apart")
    headings = {each.price_heading for each in extracts}
    if len(headings) > 1:
        raise FileError(f"the files hold different things ({', '.join(sorted(headings))}); read them apart")
    units = {tidy(each.unit) for each in extracts} - {""}
    if len(units) > 1:
        raise FileError(f"the files have different units ({', '.join(sorted(units))}); read them apart")


def _market_zone(extracts: list[Extract], wanted: str | None) -> str | None:
    """The name of the zone that is read, as the files spell it. It is an error if that is not exactly one zone."""
    spellings = {tidy(name): name for each in extracts for name in each.zones}
    zones = list(spellings.values())
    if wanted is None:
        if len(zones) > 1:
            raise unsettled(f"the prices are for {len(zones)} zones: {listed(zones)}", "zone")
        return zones[0] if zones else None
    if not any(len(each.rows) for each in extracts):
        raise unknown("zone", wanted, zones)
    return next((name for name in zones if same_zone(name, wanted)), wanted)


def _prices_are_held(layout: Layout, table: pd.DataFrame, chosen: Options) -> bool:
    """Whether each price covers the time since the stamp before it, as NYISO's real-time prices do."""
    if layout.stamps != "nyiso":
        return False
    return grid.usual_gap(table["clock"].to_numpy()) < HOUR and chosen.stamps != "start"


def _time_zone_of_clocks(
    sheet: Extract, table: pd.DataFrame, chosen: Options, at_end: bool, repairs: list[str]
) -> str | None:
    """The time zone in which the clock times are written, or None if nothing says.

    A heading that says UTC comes first, then the operator's time zone, then any other heading, then the user's `tz`.
    """
    in_heading = sheet.time_zones
    if in_heading and (sheet.layout.tz is None or in_heading[0].startswith("UTC")):
        return likeliest_zone(in_heading, table, at_end, repairs)
    return sheet.layout.tz or chosen.tz


def _regular_series(
    origin: float, step: float, values: Floats, tz: str | tzinfo | None
) -> "pd.Series[float]":
    """The values by the starts of their intervals. `origin` is the first start, and `step` is in seconds."""
    starts = clocks.as_times(origin + step * np.arange(len(values))).rename("interval_start")
    if tz is not None:
        starts = starts.tz_localize("UTC").tz_convert(tz)
    return pd.Series(values, starts, name="price")


def _note_runs_of_zeros(series: "pd.Series[float]", step: float, repairs: list[str]) -> None:
    """Tell the user of long runs of exact zeros, which may be gaps. `step` is in seconds."""
    changes = np.flatnonzero(np.diff(series.to_numpy() == 0, prepend=False, append=False))
    starts = changes[0::2]
    lengths = changes[1::2] - starts
    is_long = lengths >= max(_ZERO_HOURS * HOUR / step, 3)
    if is_long.any():
        longest = lengths.argmax()
        repairs.append(
            f"kept {is_long.sum()} long run(s) of exact zeros, which some sources write for gaps; the longest is "
            f"{lengths[longest] * step / HOUR:g} hours from {series.index[starts[longest]]:%Y-%m-%d %H:%M}"
        )


def _log_repairs(subject: str, repairs: list[str]) -> None:
    """Log the first few repairs as warnings, and say how many more there are."""
    for repair in repairs[:_LOGGED_REPAIRS]:
        logger.warning("%s: %s", subject.capitalize(), repair)
    unlogged = len(repairs) - _LOGGED_REPAIRS
    if unlogged > 0:
        logger.warning("%s: %d more repairs are in attrs['repairs']", subject.capitalize(), unlogged)
