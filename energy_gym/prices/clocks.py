"""Clock times as instants, with nothing lost or doubled where the clocks change."""

import datetime
from typing import Literal

import numpy as np
import pandas as pd

from energy_gym.prices.layouts import LAYOUTS
from energy_gym.prices.stamps import DAY
from energy_gym.support.arrays import Flags, Floats, Integers

_OTHER_ZONES = (
    "America/Denver",
    "Europe/London",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
)
"""The time zones of markets that have no layout."""


def as_times(seconds: Floats) -> pd.DatetimeIndex:
    """Seconds since 1970 as times without a time zone."""
    return pd.DatetimeIndex(np.asarray(seconds).astype("datetime64[s]")).as_unit("us")


def _clock_seconds(times: pd.DatetimeIndex) -> Floats:
    """What the clocks of the times' own time zone show, in seconds since 1970."""
    return np.asarray((times.tz_localize(None) - pd.Timestamp(0)).total_seconds(), np.float64)


def clock_times(moments: Floats, tz: str) -> Floats:
    """What clocks in `tz` show at these instants."""
    return _clock_seconds(as_times(moments).tz_localize("UTC").tz_convert(tz))


def _in_utc(clock: Floats, tz: str, *, summer: bool, skipped: Literal["NaT", "shift_forward"]) -> Floats:
    """Clock times as instants. `summer` picks the pass through a repeated hour. `skipped` is pandas' `nonexistent`."""
    times = as_times(clock).tz_localize(tz, ambiguous=np.full(len(clock), summer), nonexistent=skipped)
    return _clock_seconds(times.tz_convert("UTC"))


def _second_pass(clock: Floats) -> Flags:
    """Which of one repeated hour's rows, in the file's order, belong to its second pass.

    The second pass starts where the clock turns back. If it never does, it is the later half of the rows of each time.
    """
    turns_back = np.diff(clock, prepend=clock[0]) < 0
    if turns_back.any():
        return np.cumsum(turns_back) % 2 == 1
    by_time = pd.Series(clock).groupby(clock)
    return np.asarray(2 * by_time.cumcount() >= by_time.transform("size"))


def instants(clock: Floats, tz: str, sheets: Integers, repeated: Flags | None) -> Floats:
    """Clock times in `tz` as seconds since 1970 in UTC, and NaN for a time that spring skips.

    Args:
        clock: The clock time of each row, in the order of the files.
        tz: The time zone of the clocks.
        sheets: The number of each row's sheet.
        repeated: Whether each row is in the second pass through the hour that autumn repeats. If it is None,
            the order of the rows within each sheet decides.
    """
    as_summer = _in_utc(clock, tz, summer=True, skipped="NaT")
    as_winter = _in_utc(clock, tz, summer=False, skipped="NaT")
    if repeated is None:
        repeated = np.zeros(len(clock), bool)
        ambiguous = np.flatnonzero(np.abs(as_summer - as_winter) > 0)
        by_sheet_and_day = pd.Series(ambiguous).groupby([sheets[ambiguous], clock[ambiguous] // DAY])
        for positions in by_sheet_and_day.indices.values():
            rows = ambiguous[positions]
            repeated[rows] = _second_pass(clock[rows])
    return np.where(repeated, np.maximum(as_summer, as_winter), np.minimum(as_summer, as_winter))


def midnights(dates: Floats, tz: str) -> Floats:
    """The instants at which days start in `tz`. `dates` are the clock times of their midnights."""
    return _in_utc(dates, tz, summer=True, skipped="shift_forward")


def zone_with(offsets: Floats, moments: Floats, repairs: list[str]) -> str | datetime.timezone:
    """A time zone that has these offsets from UTC at these instants, or UTC if no market's time zone has."""
    if np.ptp(offsets) == 0:
        return datetime.timezone(datetime.timedelta(seconds=offsets[0])) if offsets[0] else "UTC"
    of_operators = [layout.tz for layout in LAYOUTS if layout.tz]
    for tz in dict.fromkeys([*of_operators, *_OTHER_ZONES]):
        if np.array_equal(clock_times(moments, tz) - moments, offsets):
            return tz
    repairs.append("gave the times in UTC, since their offsets fit no market's zone; tz= gives local days")
    return "UTC"
