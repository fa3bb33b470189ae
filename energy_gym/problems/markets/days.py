"""A series of prices cut into whole local days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.markets.recorded import RecordedMarket, calendar, squash
from energy_gym.support.arrays import Floats, Integers

_MOST_MISSING = 0.1


@dataclass(frozen=True)
class Days:
    dates: tuple[str, ...]
    left_out: tuple[str, ...]
    """Days with too many readings missing."""
    first_hours: Integers
    """Where each day starts in the tables below, and where the last one ends."""
    starts: pd.DatetimeIndex
    """By hour."""
    prices: Floats
    """By hour and settlement, with gaps filled."""
    known: Floats
    """By hour: the latest price, then the features that a policy sees as the hour starts."""


def _whole_days(market: RecordedMarket) -> "pd.Series[float]":
    """The series with blanks added at both ends, so that a day cut short counts as missing readings."""
    series, margin = market.series, pd.Timedelta(hours=26)
    return series.reindex(
        pd.date_range(series.index[0] - margin, series.index[-1] + margin, freq=market.step)
    )


def cut_into_days(market: RecordedMarket, weekdays_only: bool) -> Days:
    series, per_hour = _whole_days(market), market.steps_an_hour
    clock = pd.DatetimeIndex(series.index).tz_localize(None)
    local_days = clock.normalize()
    days, firsts, lengths = np.unique(local_days.to_numpy(), return_index=True, return_counts=True)
    dates = pd.DatetimeIndex(days)
    wanted = market.in_period(dates) & ((dates.day_of_week < 5) | (not weekdays_only))
    wanted &= (dates >= market.series.index[0].tz_localize(None).normalize()) & (
        dates <= market.series.index[-1].tz_localize(None)
    )
    missing = np.add.reduceat(series.isna().to_numpy().astype(np.int64), firsts)
    usable = wanted & (missing <= _MOST_MISSING * lengths)
    if not usable.any():
        raise market.no_prices_error(
            "weekday with enough prices" if weekdays_only else "day with enough prices"
        )
    if (lengths[usable] % per_hour).any():
        raise ParameterError(
            "prices must come in days of whole hours; this time zone shifts by part of an hour"
        )

    rows = np.flatnonzero(np.repeat(usable, lengths))
    filled = series.groupby(local_days).ffill().groupby(local_days).bfill()
    # A gap at the start of a day is filled from a later price, so what a policy sees is taken apart from it.
    past = series.ffill().shift(1)
    recent = [past, past.rolling(per_hour, min_periods=1).mean()]
    recent += [past.rolling(hours * per_hour, min_periods=1).median() for hours in (4, 24)]
    starts = rows[::per_hour]
    latest = [np.nan_to_num(column.to_numpy()[starts]) for column in recent]
    return Days(
        dates=tuple(dates[usable].strftime("%Y-%m-%d")),
        left_out=tuple(dates[wanted & ~usable].strftime("%Y-%m-%d")),
        first_hours=np.concatenate([[0], np.cumsum(lengths[usable] // per_hour)]),
        starts=pd.DatetimeIndex(series.index[starts]),
        prices=np.asarray(filled, np.float64)[rows].reshape(-1, per_hour),
        known=np.stack([latest[0], *map(squash, latest), *calendar(clock[starts])], axis=1),
    )
