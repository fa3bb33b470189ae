"""`read_prices`, and the run through the stages that it shares with `read_power`."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import checks, clocks, grid, timing
from energy_gym.prices.dating import dated_frame
from energy_gym.prices.framing import framed_sheet
from energy_gym.prices.layouts import tidy
from energy_gym.prices.moments import moments_of
from energy_gym.prices.options import Options, ValueOptions, unsettled
from energy_gym.prices.parsing import parse_sheets
from energy_gym.prices.repeats import listed, one_price_per_moment
from energy_gym.prices.sources import Sheet, Unpacker, sheet_title
from energy_gym.prices.stamps import HOUR
from energy_gym.prices.tables import Extract, extract, same_zone
from energy_gym.support.arrays import Floats
from energy_gym.support.files import as_path

logger = logging.getLogger("energy_gym")

_LOGGED_REPAIRS = 8
_ZERO_HOURS = 12
"""Prices that are exactly zero for this long may stand for a gap."""


@dataclass(frozen=True)
class Stamped:
    """One value for each instant, as the source has it: in its own unit, and not yet on a grid."""

    times: Floats
    """The instants, distinct and ascending."""
    values: Floats
    at_end: bool
    """Whether an instant is the end of its value's interval."""
    held: bool
    """Whether a value covers all the time since the instant before it."""
    tz: str | tzinfo | None
    """The time zone of the result."""
    zone: str | None
    sheets: list[Extract]
    reading: dict[str, Any]
    """What was read and why, for `attrs["reading"]`."""
    repairs: list[str]
    last_end: float | None = None
    """The end of the last interval, where the source gives it."""


def read_prices(
    source: Any, zone: str | None = None, tz: str | None = None, **options: Any
) -> "pd.Series[float]":
    """Read a series of prices, and return it with evenly spaced times.

    Each price stands at the start of its interval, and a missing price is NaN. The result's `attrs` describe the
    reading:

    - `attrs["repairs"]` lists what was changed. Each repair is also logged.
    - `attrs["unit"]` is the file's unit, or None.
    - `attrs["auction"]` is whether the file says that it holds day-ahead prices.
    - `attrs["reading"]` says what was read, and why.

    Args:
        source: A CSV, xlsx, JSON, Parquet, gzip or zip file, a folder of those, a DataFrame or a Series.
        zone: The price zone, node or column to read, if there are several.
        tz: The time zone, such as `"Europe/Berlin"`. Times without a zone are read in it, and others are converted to
            it.
        **options: How to read a file that could be read in several ways: `dayfirst`, `decimal`, `duplicates`,
            `stamps`, `time_column`, `price_column`, `where`, `encoding`, `sheet`, `header_row`, `time_format`, `year`
            and `step_minutes`. An error names the one that is needed.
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
    if of != "prices":
        chosen = ValueOptions(**chosen.as_dict())

    stamped = read_stamped(source, chosen)
    series = regular_series(stamped, chosen)
    first = stamped.sheets[0]
    repairs = stamped.repairs
    if of == "prices":
        _note_runs_of_zeros(series, repairs)
        if first.suspect:
            repairs.append(
                f"took {first.suspect!r} for prices, though that heading suggests a load or an output"
            )
    earlier = source.attrs if isinstance(source, pd.Series) else {}
    series.attrs = {
        "layout": first.layout.name,
        "zone": stamped.zone,
        "unit": first.unit or earlier.get("unit"),
        "auction": all(each.auction for each in stamped.sheets) or bool(earlier.get("auction")),
        "repairs": repairs,
        "reading": stamped.reading,
    }
    log_repairs(of, repairs)
    return series


_files_read: ContextVar[dict[tuple[str, Options], Stamped] | None] = ContextVar("files_read", default=None)


@contextmanager
def each_file_read_once() -> Iterator[None]:
    """Within this, a file that is asked for again with the same options is not opened and parsed again."""
    token = _files_read.set({})
    try:
        yield
    finally:
        _files_read.reset(token)


def read_stamped(source: Any, options: Options) -> Stamped:
    """Run the stages from opening the source to one value for each instant."""
    files_read = _files_read.get()
    if files_read is None or not isinstance(source, str | os.PathLike):
        return _read_stamped(source, options)
    key = os.fspath(source), options
    if key not in files_read:
        files_read[key] = _read_stamped(source, options)
    kept = files_read[key]
    # The later stages add to what they are given, so each caller gets a copy.
    return replace(
        kept,
        times=kept.times.copy(),
        values=kept.values.copy(),
        reading=dict(kept.reading),
        repairs=list(kept.repairs),
    )


def _read_stamped(source: Any, options: Options) -> Stamped:
    repairs: list[str] = []
    sheets = _extract_sheets(source, options, repairs)
    _require_one_kind(sheets)
    zone = _market_zone(sheets, options)
    first = sheets[0]

    cells = pd.concat([each.rows for each in sheets], keys=range(len(sheets)))
    table = parse_sheets(
        cells, [each.name for each in sheets], [each.layout for each in sheets], options, repairs
    )
    if table["price"].isna().all():
        raise FileError(f"{first.name} holds no {options.noun}s")

    stamps, stamps_from = timing.stamps_mark(first, table, options, isinstance(source, pd.Series), repairs)
    held = timing.values_are_held(first, table, options)
    # A count of hours or periods has been turned into the start of its interval already.
    at_end = stamps == "end" and "date" not in table
    clock_tz, tz_from = timing.time_zone_of_clocks(first, table, options, at_end, repairs)
    if at_end or options.stamps or first.stamps_from:
        moments = moments_of(table, clock_tz, at_end, repairs)
    else:
        moments = timing.moments_of_presumed_starts(table, clock_tz, repairs)

    result_tz = options.tz or getattr(cells["time"].dtype, "tz", None) or first.layout.tz
    if result_tz is None:
        offsets = table["offset"].to_numpy()
        result_tz = clock_tz if np.isnan(offsets).any() else clocks.zone_with(offsets, moments, repairs)

    others = [each.others for each in sheets]
    values = one_price_per_moment(
        moments, table, others, options, result_tz is not None, repairs, _titles(sheets)
    )
    times = values.index.to_numpy()
    if len(times) < 2:
        raise FileError(f"{options.noun}s need at least two different times, to show their step")
    if not held and options.step_minutes is None:
        times = grid.without_jitter(times, repairs)
        checks.refuse_odd_times(times)
    reading = {
        "columns": list(first.columns),
        "stamps": stamps,
        "stamps_from": stamps_from,
        "unit_from": first.unit_from,
        "tz_from": tz_from,
    }
    return Stamped(times, values.to_numpy(), at_end, held, result_tz, zone, sheets, reading, repairs)


def regular_series(stamped: Stamped, options: Options, least_share: float = 0.0) -> "pd.Series[float]":
    """The values by the starts of intervals of equal length. `least_share` is that of `grid.on_grid`."""
    repairs = stamped.repairs
    if options.step_minutes is None:
        origin, step, values = grid.on_grid(
            stamped.times, stamped.values, stamped.at_end, stamped.held, repairs, least_share
        )
        if stamped.sheets[0].layout.name == "plain":
            checks.refuse_mostly_missing(stamped.times)
    else:
        step = 60.0 * options.step_minutes
        starts, ends = grid.row_intervals(stamped.times, stamped.at_end, until_next=True)
        if stamped.last_end is not None:
            ends[-1] = stamped.last_end
        origin, values = grid.averaged(starts, ends, stamped.values, step)
        if len(values) < 2:
            raise ParameterError(f"step_minutes={options.step_minutes} leaves fewer than two intervals")
        repairs.append(
            f"held each value until the next row, and averaged over {options.step_minutes} minutes"
        )
    index = clocks.as_times(origin + step * np.arange(len(values))).rename("interval_start")
    if stamped.tz is not None:
        index = index.tz_localize("UTC").tz_convert(stamped.tz)
    return pd.Series(values, index, name="price")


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
        heading: object = options.noun
        if options.zone is not None:
            heading = source.attrs.get("zone") or source.name or heading
        if options.noun != "price" and isinstance(source.name, str):  # The name may give the unit.
            heading = source.name
        source = source.to_frame(heading)
    if isinstance(source, pd.DataFrame):
        sheets: Iterable[Sheet] = [("the table", source)]
    elif isinstance(source, str | os.PathLike):
        sheets = Unpacker(options.encoding, repairs, options.sheet, options.zone).sheets(
            as_path(f"{options.noun}s", source)
        )
    else:
        raise ParameterError(
            f"{options.noun}s must be a path, a DataFrame or a Series, not {type(source).__name__}"
        )
    for name, rows in sheets:
        if options.sheet is not None and not sheet_title(name):
            raise ParameterError(f"sheet picks a sheet of a workbook, and {name} is none")
        if isinstance(rows, pd.DataFrame):
            if options.header_row is not None:
                raise ParameterError(
                    f"header_row counts the lines of a text or a workbook, and {name} is neither"
                )
            yield name, dated_frame(name, _with_index_as_column(rows), options)
        elif (frame := framed_sheet(name, rows, options, repairs)) is not None:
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


def _extract_sheets(source: object, options: Options, repairs: list[str]) -> list[Extract]:
    """The times and values that each sheet holds for the chosen zone."""
    sheets = [extract(name, frame, options, repairs) for name, frame in frames_in(source, options, repairs)]
    if not sheets:
        reasons = "".join(f"; {repair}" for repair in repairs[:3])
        raise FileError(
            f"{source} holds no table of times and {options.noun}s{reasons}; time_format= (--time-format) reads "
            "times in other spellings, and year= (--year) those without a year"
        )
    return sheets


def _titles(sheets: list[Extract]) -> list[str]:
    """The different titles of those sheets that are in workbooks."""
    return [title for title in dict.fromkeys(sheet_title(each.name) for each in sheets) if title]


def _require_one_kind(sheets: list[Extract]) -> None:
    """Refuse sheets that cannot be parts of one series, since their layouts, contents or units differ."""
    advice = "read them apart"
    if len(titles := _titles(sheets)) > 1:
        advice += f", with sheet= (--sheet) and one of {listed(titles)}"
    kinds = {
        (each.layout.name, each.layout.tz, each.layout.stamps, each.time_zones, *each.rows.columns)
        for each in sheets
    }
    if len(kinds) > 1:
        layouts = sorted(str(layout_name) for layout_name, *_ in kinds)
        raise FileError(f"the files have different layouts ({', '.join(layouts)}); {advice}")
    headings = {each.price_heading for each in sheets}
    if len(headings) > 1:
        raise FileError(f"the files hold different things ({', '.join(sorted(headings))}); {advice}")
    units = {tidy(each.unit) for each in sheets} - {""}
    if len(units) > 1:
        raise FileError(f"the files have different units ({', '.join(sorted(units))}); {advice}")


def _market_zone(sheets: list[Extract], options: Options) -> str | None:
    """The name of the zone that is read, as the files spell it. It is an error if that is not exactly one zone."""
    wanted = options.zone
    spellings = {tidy(name): name for each in sheets for name in each.zones}
    zones = list(spellings.values())
    if wanted is None:
        if len(zones) > 1:
            raise unsettled(f"the {options.noun}s are for {len(zones)} zones: {listed(zones)}", "zone")
        return zones[0] if zones else None
    if not any(len(each.rows) for each in sheets):
        raise unknown("zone", wanted, zones)
    return next((name for name in zones if same_zone(name, wanted)), wanted)


def _note_runs_of_zeros(series: "pd.Series[float]", repairs: list[str]) -> None:
    """Tell the user of long runs of exact zeros, which may be gaps."""
    step = (series.index[1] - series.index[0]).total_seconds()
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


def log_repairs(subject: str, repairs: list[str]) -> None:
    """Log the first few repairs as warnings, and say how many more there are."""
    for repair in repairs[:_LOGGED_REPAIRS]:
        logger.warning("%s: %s", subject.capitalize(), repair)
    unlogged = len(repairs) - _LOGGED_REPAIRS
    if unlogged > 0:
        logger.warning("%s: %d more repairs are in attrs['repairs']", subject.capitalize(), unlogged)
