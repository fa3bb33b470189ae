"""Decides whether stamps mark starts or ends, and in which time zone the clocks are. Each answer has its reason."""

import datetime

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices import clocks, grid
from energy_gym.prices.moments import likeliest_zone, moments_of
from energy_gym.prices.options import Options, PowerOptions, UnsettledError, unsettled
from energy_gym.prices.stamps import DAY, HOUR
from energy_gym.prices.tables import Extract
from energy_gym.support.arrays import Floats


def stamps_mark(
    sheet: Extract, table: pd.DataFrame, options: Options, is_series: bool, repairs: list[str]
) -> tuple[str, str]:
    """Whether the stamps mark the "start" or the "end" of their intervals, and what says so.

    The user comes first, then the layout or the heading, and then the pattern of the times.
    """
    layout = sheet.layout
    if options.stamps:
        return options.stamps, "the option stamps="
    if layout.stamps == "nyiso":
        return "end" if values_are_held(sheet, table, options) else "start", "the NYISO layout"
    if sheet.stamps_from:
        return "end" if "hour_ending" in sheet.rows else layout.stamps, sheet.stamps_from
    if "closes_day" in table:
        return "end", "the times, since each day's last row says 00:00"
    is_readings = isinstance(options, PowerOptions) and options.cumulative
    if not is_series and not is_readings and _whole_days_of_ends(table, sheet, options.tz):
        pattern = "whole days run from one step past midnight to midnight"
        if isinstance(options, PowerOptions):
            return "end", f"the times, since {pattern}"
        repairs.append(
            f"took the times for starts, though {pattern}; if they are ends, give stamps='end' (--stamps)"
        )
    return "start", "nothing in the file, so starts are assumed"


def values_are_held(sheet: Extract, table: pd.DataFrame, options: Options) -> bool:
    """Whether each value covers the time since the stamp before it, as NYISO's real-time prices do."""
    if sheet.layout.stamps != "nyiso":
        return False
    return grid.usual_gap(table["clock"].to_numpy()) < HOUR and options.stamps != "start"


def _whole_days_of_ends(table: pd.DataFrame, sheet: Extract, tz: str | None) -> bool:
    """Whether the first stamp is one step past midnight and the last is at midnight, as written or in `tz`."""
    clock = table["clock"].to_numpy()
    rows = [clock.argmin(), clock.argmax()]
    written = clock[rows]
    if written[1] - written[0] < DAY - HOUR:
        return False
    local = written
    offsets = np.zeros(2) if sheet.time_zones == ("UTC",) else table["offset"].to_numpy()[rows]
    if tz is not None and not np.isnan(offsets).any():
        local = clocks.clock_times(written - offsets, tz)
    if local[0] % DAY == 0:
        return False
    first_step = clock[clock > written[0]].min() - written[0]
    return first_step <= HOUR and any(
        first % DAY == first_step and last % DAY == 0 for first, last in (written, local)
    )


def time_zone_of_clocks(
    sheet: Extract, table: pd.DataFrame, options: Options, at_end: bool, repairs: list[str]
) -> tuple[str | None, str]:
    """The time zone in which the clock times are written, or None if nothing says, and what says so.

    A heading that says UTC comes first, then the operator's time zone, then any other heading or a note, and then
    the user's `tz`. A time that is written with its offset from UTC needs none of them.
    """
    layout = sheet.layout
    tz: str | None
    if sheet.time_zones and (layout.tz is None or sheet.time_zones[0].startswith("UTC")):
        tz, reason = likeliest_zone(sheet.time_zones, table, at_end, repairs), sheet.time_zones_from
    elif layout.tz:
        tz, reason = layout.tz, f"the {layout.name} layout"
    elif options.tz and layout.standard_time:
        tz, reason = (
            _standard_time(options.tz, table),
            "the option tz=, without summer time as in a typical year",
        )
    elif options.tz:
        tz, reason = options.tz, "the option tz="
    else:
        tz, reason = None, "nothing in the file, so they stay clock times"
    if table["offset"].notna().all():
        return tz, "the offsets from UTC that the times have"
    return tz, f"{reason} ({tz})" if tz else reason


def _standard_time(tz: str, table: pd.DataFrame) -> str:
    """The fixed time zone, such as UTC-07:00, that `tz` keeps in the winter of the table's first year."""
    year = pd.Timestamp(table["clock"].min(), unit="s").year
    offsets = [pd.Timestamp(year=year, month=month, day=1, tz=tz).utcoffset() for month in (1, 7)]
    return str(datetime.timezone(min(offset or datetime.timedelta() for offset in offsets)))


def moments_of_presumed_starts(table: pd.DataFrame, tz: str | None, repairs: list[str]) -> Floats:
    """The instants of stamps that nothing calls starts or ends. It is an error if a clock change fits only ends."""
    try:
        moments = moments_of(table, tz, False, repairs)
    except UnsettledError as error:
        if tz is None or _repeats_as_ends(table, tz) > 0:
            raise
        cause = f"{error.cause} (then give tz='Etc/GMT+5' or the like), or more likely mark the ends of their intervals"
        raise unsettled(cause, "stamps", "'end'") from None
    if tz is not None and (repeats := _repeats(moments)) and _repeats_as_ends(table, tz) < repeats:
        cause = f"the hour that clocks in {tz} repeat shows that the times mark the ends of their intervals"
        raise unsettled(cause, "stamps", "'end'")
    return moments


def _repeats(moments: Floats) -> int:
    return int(np.sum(np.diff(np.sort(moments)) == 0))


def _repeats_as_ends(table: pd.DataFrame, tz: str) -> float:
    """The number of rows that repeat an instant if the stamps mark ends. It is infinite if they cannot."""
    try:
        return _repeats(moments_of(table, tz, True, []))
    except FileError:
        return np.inf
