"""Clock times as instants, with nothing lost or doubled where the clocks change."""

import datetime
from typing import Any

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


def as_times(seconds: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(seconds).astype("datetime64[s]")).as_unit("us")


def _seconds(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times.tz_localize(None) - pd.Timestamp(0)).total_seconds(), np.float64)


def _second_pass(clock: Floats) -> Flags:
    """Which of one repeated hour's rows, in the file's order, belong to its second pass."""
    turns_back = np.diff(clock, prepend=clock[0]) < 0
    if turns_back.any():
        return np.cumsum(turns_back) % 2 == 1
    equal = pd.Series(clock).groupby(clock)
    return np.asarray(2 * equal.cumcount() >= equal.transform("size"))


def instants(clock: Floats, tz: str, sheets: Integers, repeated: Flags | None) -> Floats:
    """Seconds since 1970 in UTC, and NaN for a time that spring skips."""
    early, late = (
        _seconds(as_times(clock).tz_localize(tz, np.full(len(clock), summer), "NaT").tz_convert("UTC"))
        for summer in (True, False)
    )
    twice = np.flatnonzero(np.abs(early - late) > 0)
    second = np.zeros(len(clock), bool) if repeated is None else repeated
    if repeated is None:
        for rows in pd.Series(twice).groupby([sheets[twice], clock[twice] // DAY]).indices.values():
            second[twice[rows]] = _second_pass(clock[twice[rows]])
    return np.where(second, np.maximum(early, late), np.minimum(early, late))


def midnights(dates: Floats, tz: str) -> Floats:
    """The instants at which these days start."""
    return _seconds(
        as_times(dates).tz_localize(tz, np.ones(len(dates), bool), "shift_forward").tz_convert("UTC")
    )


def zone_with(offsets: Floats, moments: Floats, repairs: list[str]) -> Any:
    """A time zone that has these offsets from UTC at these instants."""
    if np.ptp(offsets) == 0:
        return datetime.timezone(datetime.timedelta(seconds=offsets[0])) if offsets[0] else "UTC"
    times = as_times(moments).tz_localize("UTC")
    for zone in dict.fromkeys([*(layout.tz for layout in LAYOUTS if layout.tz), *_OTHER_ZONES]):
        if np.array_equal(_seconds(times.tz_convert(zone)) - moments, offsets):
            return zone
    repairs.append("gave the times in UTC, since their offsets fit no market's zone; tz= gives local days")
    return "UTC"
