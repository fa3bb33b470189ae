"""Times given as a date and a count: the number of an hour or a period of the day, from 0 or from 1."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices import clocks
from energy_gym.prices.options import unsettled
from energy_gym.prices.stamps import DAY, HOUR, read_each, shown
from energy_gym.support.arrays import Flags, Floats, Integers

COUNT = re.compile(
    r"(?:h|he|hr|hour(?: ?ending)?|hora|ora|stunde|p|sp|period|q)?[ _]?"
    r"(?P<number>\d{1,3})(?:\.0|:00(?::00)?)? ?(?P<mark>[*xabr]|dst)?",
    re.IGNORECASE,
)
"""A count such as 7, HE07 or 07:00. A mark after it tells the two passes through a repeated hour apart."""

_STEPS = (HOUR, 1800, 900, 600, 300)
"""The lengths, in seconds, that a counted period may have."""
_SUNDAY = 6
_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10)


def count_in(text: str) -> float:
    """The number in a count such as HE07, or NaN if the text is no count."""
    found = COUNT.fullmatch(text.strip())
    return float(found["number"]) if found else np.nan


def marks_a_repeat(text: str) -> bool:
    """Whether a count is marked as the second pass through its hour, as 02X, 2* and 3B are. 3A is the first."""
    found = COUNT.fullmatch(text.strip())
    return bool(found and found["mark"] and found["mark"].lower() != "a")


def step_of(last: float) -> int | None:
    """The seconds in a period, if a day of 23 to 25 hours may end with the count `last`, from 1. Otherwise None."""
    for step in _STEPS:
        if last * step in (DAY - HOUR, DAY, DAY + HOUR):
            return step
    return None


def counts_through_a_day(column: pd.Series) -> bool:
    """Whether the column's counts start at 0 or 1 and run, with hardly a hole, to the end of a day."""
    counts = np.unique(read_each(pd.Series(column.unique()), count_in))
    counts = counts[~np.isnan(counts)]
    if len(counts) <= 20:
        return False
    first = counts[0]
    last = counts[-1]
    return bool(first <= 1 and last < len(counts) + 2 and step_of(last + 1 - first))


class _Days(NamedTuple):
    """What the counts of a table say about its days. Each array has an entry for each day, in order."""

    dates: Floats
    """The clock time at which the day starts."""
    step: Floats
    """The seconds in its shortest period."""
    last_end: Floats
    """The seconds from midnight to the end of its last period."""
    last_priced_end: Floats
    """The seconds from midnight to the end of the last period that has a price."""
    has_no_hole: Flags
    """Whether every period up to the last has a row."""
    has_repeats: Flags
    """Whether some count has several rows."""


def counted_from_midnight(table: pd.DataFrame, tz: str | None) -> tuple[Flags, Floats]:
    """Which rows of a parsed table to keep, and each row's offset from UTC, or NaN where the clock time serves.

    A count may be the hour on the clock, or the time elapsed since midnight. The two differ on days when the clocks
    change. Elapsed time keeps the offset that held at midnight. Rows beyond the end of their day are not kept.
    """
    dates, day_of_row = np.unique(table["date"], return_inverse=True)
    ends = (table["clock"] - table["date"] + table["step"]).to_numpy()
    days = _describe_days(table, dates, day_of_row, ends)
    if tz is None:
        _refuse_clock_changes(days)
        return ends <= DAY, np.full(len(table), np.nan)

    midnights = clocks.midnights(dates, tz)
    day_lengths = clocks.midnights(dates + DAY, tz) - midnights
    too_long = days.last_priced_end > np.maximum(day_lengths, DAY)
    if too_long.any():
        raise FileError(f"{_hours_of_first(days, too_long)}, but not in {tz}; is tz= right?")
    elapsed = _counts_elapsed_time(days, day_lengths)
    latest_end = np.where(elapsed, day_lengths, DAY)
    offsets = np.where(elapsed, dates - midnights, np.nan)
    return ends <= latest_end[day_of_row], offsets[day_of_row]


def _describe_days(table: pd.DataFrame, dates: Floats, day_of_row: Integers, ends: Floats) -> _Days:
    """Sum up the rows of each day. `ends` are the seconds from midnight to the end of each row's period."""
    priced_ends = np.where(table["price"].notna(), ends, 0)
    rows = pd.DataFrame({"step": table["step"].to_numpy(), "end": ends, "priced_end": priced_ends})
    by_day = rows.groupby(day_of_row)
    step = by_day["step"].min().to_numpy()
    last_end = by_day["end"].max().to_numpy()
    distinct_counts = by_day["end"].nunique().to_numpy()
    return _Days(
        dates=dates,
        step=step,
        last_end=last_end,
        last_priced_end=by_day["priced_end"].max().to_numpy(),
        has_no_hole=distinct_counts * step >= last_end,
        has_repeats=by_day.size().to_numpy() > distinct_counts,
    )


def _hours_of_first(days: _Days, flagged: Flags) -> str:
    """A phrase such as "2024-10-27 has 25 hours", about the first flagged day."""
    day = np.argmax(flagged)
    return f"{shown(days.dates[day])[:10]} has {days.last_priced_end[day] / HOUR:g} hours"


def _refuse_clock_changes(days: _Days) -> None:
    """Ask for the time zone if a day has over 24 hours, or exactly 23 on a Sunday on which clocks may change."""
    has_23_hours = (days.last_priced_end == DAY - HOUR) & (days.last_end == DAY - HOUR) & days.has_no_hole
    is_not_last = days.dates < days.dates[-1]  # The last day may simply be cut off.
    calendar = clocks.as_times(days.dates)
    clocks_may_change = (calendar.day_of_week == _SUNDAY) & calendar.month.isin(_MONTHS_OF_CLOCK_CHANGES)
    changes = (days.last_priced_end > DAY) | (has_23_hours & is_not_last & clocks_may_change)
    if changes.any():
        raise unsettled(f"{_hours_of_first(days, changes)}, as when clocks change", "tz")


def _counts_elapsed_time(days: _Days, day_lengths: Floats) -> Flags:
    """The days on which the clocks change and the counts are time elapsed since midnight.

    On a long day, such counts pass 24 hours, or are of short periods and never repeat. On a short day, they end
    with its 23 hours, or end sooner without a hole.
    """
    last = days.last_priced_end
    on_long_day = (last > DAY) | ((days.step < HOUR) & ~days.has_repeats)
    on_short_day = (last == day_lengths) | (days.has_no_hole & (last < day_lengths))
    return ((day_lengths > DAY) & on_long_day) | ((day_lengths < DAY) & on_short_day)
