"""A date with a count: an hour or a period of the day, from 0 or from 1."""

import re
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices import clocks
from energy_gym.prices.options import unsettled
from energy_gym.prices.stamps import DAY, read_each, shown
from energy_gym.support.arrays import Flags, Floats

COUNT = re.compile(
    r"(?:h|he|hr|hour(?: ?ending)?|hora|ora|stunde|p|sp|period|q)?[ _]?(\d{1,3})(?:\.0|:00(?::00)?)? ?([*xabr]|dst)?",
    re.IGNORECASE,
)
_HOUR = 3600
_STEPS = (_HOUR, 1800, 900, 600, 300)


def count_in(text: str) -> float:
    found = COUNT.fullmatch(text.strip())
    return float(found[1]) if found else np.nan


def marks_a_repeat(text: str) -> bool:
    """02X, 2* and 3B follow the hour of their number."""
    found = COUNT.fullmatch(text.strip())
    return bool(found and found[2] and found[2].lower() != "a")


def step_of(last: float) -> int | None:
    """In seconds, if a day of 23 to 25 hours may end with this count from 1."""
    return next((step for step in _STEPS if last * step in (DAY - _HOUR, DAY, DAY + _HOUR)), None)


def counts_through_a_day(column: Any) -> bool:
    counts = np.unique(read_each(pd.Series(column.unique()), count_in))
    counts = counts[~np.isnan(counts)]
    return (
        len(counts) > 20
        and counts[0] <= 1
        and counts[-1] < len(counts) + 2
        and bool(step_of(counts[-1] + 1 - counts[0]))
    )


def counted_from_midnight(table: pd.DataFrame, tz: str | None) -> tuple[Flags, Floats]:
    """Which rows to keep, and the offset from UTC of those whose count is time elapsed and not a clock's hour.

    The two differ where the clocks change. 25 hours, or 23 without a hole, are elapsed time.
    """
    dates, places = np.unique(table["date"], return_inverse=True)
    step = table["step"].groupby(places).min().to_numpy()
    ends, priced = (
        (table["clock"] - table["date"] + table["step"]).to_numpy(),
        table["price"].notna().to_numpy(),
    )
    by_day = pd.DataFrame({"end": ends, "priced": np.where(priced, ends, 0)}).groupby(places)
    last, whole = (
        by_day["priced"].max().to_numpy(),
        (by_day["end"].nunique() * step >= by_day["end"].max()).to_numpy(),
    )
    if tz is None:
        short = (last == DAY - _HOUR) & (by_day["end"].max() == last) & whole & (dates < dates[-1])
        times = clocks.as_times(dates)
        for day in np.flatnonzero(
            (last > DAY) | (short & (times.day_of_week == 6) & times.month.isin([3, 4, 9, 10]))
        )[:1]:
            raise unsettled(
                f"{shown(dates[day])[:10]} has {last[day] / _HOUR:g} hours, as when clocks change", "tz"
            )
        return ends <= DAY, np.full(len(table), np.nan)
    midnights, following = clocks.midnights(dates, tz), clocks.midnights(dates + DAY, tz)
    lengths = following - midnights
    for day in np.flatnonzero(last > np.maximum(lengths, DAY))[:1]:
        raise FileError(
            f"{shown(dates[day])[:10]} has {last[day] / _HOUR:g} hours, but not in {tz}; is tz= right?"
        )
    repeats = (by_day.size() > by_day["end"].nunique()).to_numpy()
    long = (last > DAY) | ((step < _HOUR) & ~repeats)
    elapsed = np.where(
        lengths > DAY, long, (lengths < DAY) & ((last == lengths) | (whole & (last < lengths)))
    )
    return ends <= np.where(elapsed, lengths, DAY)[places], np.where(elapsed, dates - midnights, np.nan)[
        places
    ]
