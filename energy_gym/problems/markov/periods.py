"""The period of each value in a record, read from its pandas index."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.support.arrays import Flags, Integers

_DAY = 86_400
_WEEK = 7 * _DAY
_FIRST_MONDAY = 4 * _DAY
"""In seconds from the start of 1970."""


class Places(NamedTuple):
    """Where each value of a record stands."""

    periods: Integers
    """Its period, or −1 if it belongs to none."""
    steps: Integers
    """A running count. Two values are a transition if theirs differ by one."""


def places_of(index: Any, known: Flags, periods: int) -> Places:
    """The places of the values under `index`. `known` marks those that are not NaN.

    Without an index, each value is one step after the one before.
    """
    stamps = _as_stamps(index) if len(known) > 1 else None
    if stamps is not None:
        return _places_in_time(stamps, known, periods)
    if periods > 1 and getattr(index, "inferred_type", None) == "integer":
        gaps = np.diff(np.asarray(index, np.int64))
        if len(gaps) and 0 < gaps.min() < gaps.max():
            raise _unclear("its index skips some numbers", periods)
    return _counted(np.arange(len(known)), periods)


def _counted(steps: Integers, periods: int) -> Places:
    return Places(steps % periods, steps)


def _unclear(why: str, periods: int) -> ParameterError:
    return ParameterError(
        f"cannot tell the period of each value of series for periods={periods}: {why}. "
        "Pass an array with one value a step, and NaN for each missing one"
    )


def _as_stamps(index: Any) -> Any:
    """The index as a `DatetimeIndex`, or None if it holds no times."""
    kind = getattr(index, "inferred_type", None)
    if kind not in ("datetime64", "period", "timedelta64", "date", "datetime", "string"):
        return None
    import pandas as pd

    if kind == "period":
        return pd.PeriodIndex(index).to_timestamp()
    if kind == "timedelta64":
        return pd.Timestamp("2001-01-01") + (index - index[0])  # A Monday, so the first value is of period 0.
    try:
        stamps = pd.to_datetime(index, format="ISO8601")
    except ValueError:
        return None
    return stamps if isinstance(stamps, pd.DatetimeIndex) else None


def _seconds(stamps: Any) -> Integers:
    """Since the start of 1970, in UTC if the stamps have a time zone."""
    naive = stamps if stamps.tz is None else stamps.tz_convert(None)
    return naive.to_numpy().astype("M8[s]").astype(np.int64)


def _places_in_time(stamps: Any, known: Flags, periods: int) -> Places:
    elapsed, clock = _seconds(stamps), _seconds(stamps.tz_localize(None))
    gaps = np.diff(elapsed)
    if stamps.hasnans or gaps.min() <= 0:
        raise ParameterError("the times of series must rise")

    # Local days differ in length, so values at fixed times of day are evenly spaced on the clock alone.
    for times in (clock,) if gaps.min() >= 23 * 3600 else (elapsed, clock):
        step = _step_of(times, periods)
        if step is not None:
            return _places_on_a_grid(stamps, (times - times[0]) // step, step, known, periods)

    months = _month_numbers(stamps)
    if months is not None and not (np.diff(months) % np.diff(months).min()).any():
        return _counted((months - months[0]) // np.diff(months).min(), periods)

    # Times that only waver, as a meter's do, leave no room for a missing value.
    usual = np.median(gaps)
    if periods > 1 and (np.abs(gaps - usual) >= usual / 2).any():
        raise _unclear("its times are not evenly spaced", periods)
    return _counted(np.arange(len(stamps)), periods)


def _step_of(times: Integers, periods: int) -> int | None:
    """The seconds of a step, if every gap is a whole number of steps."""
    gaps = np.diff(times)
    step = int(gaps.min())
    if step <= 0 or (gaps % step).any():
        return None
    # A stray time between two others would pass for a shorter step.
    is_usual = np.mean(gaps == step) >= 0.5
    return step if is_usual or periods == 1 or step * periods in (_DAY, _WEEK) else None


def _month_numbers(stamps: Any) -> Integers | None:
    """A running count of months, if the times lie at about the same place in different months."""
    months, days = np.asarray(12 * stamps.year + stamps.month, np.int64), np.asarray(stamps.day)
    return months if np.diff(months).min() > 0 and np.ptp(days) < 7 else None


def _places_on_a_grid(stamps: Any, steps: Integers, step: int, known: Flags, periods: int) -> Places:
    """For times that are whole numbers of `steps` apart. `step` is in seconds."""
    clock = _seconds(stamps.tz_localize(None)) - _FIRST_MONDAY
    if step * periods in (_DAY, _WEEK):
        return Places(clock // step % periods, steps)
    if step * periods == 365 * _DAY and step <= _DAY:
        return _places_in_the_year(stamps, clock, step, periods)

    # A record may leave out the same part of each day or week, such as the nights or the weekends.
    has_closures = False
    for cycle in (_DAY, _WEEK) if periods > 1 else ():
        if cycle % step or clock[-1] - clock[0] < cycle:
            continue
        slots = clock % cycle // step
        open_slots = np.unique(slots[known])
        if len(open_slots) == periods:
            period = np.searchsorted(open_slots, slots)
            return Places(np.where(known, period, -1), clock // cycle * periods + period)
        has_closures |= len(open_slots) < cycle // step and clock[-1] - clock[0] >= 1.5 * cycle
    if has_closures and _DAY % (step * periods):
        raise _unclear("it leaves out part of each day or week, which may or may not count as steps", periods)
    return _counted(steps, periods)


def _places_in_the_year(stamps: Any, clock: Integers, step: int, periods: int) -> Places:
    """29 February is left out, so that each date has the same period in every year."""
    leap_year, day = np.asarray(stamps.is_leap_year), np.asarray(stamps.day_of_year, np.int64)
    days = 365 * np.asarray(stamps.year, np.int64) + day - (leap_year & (day > 60))
    steps = (days * _DAY + clock % _DAY) // step
    steps -= steps[0]
    return Places(np.where(leap_year & (day == 60), -1, steps % periods), steps)
