"""A series of prices cut into whole local days, for hour-ahead bidding."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.markets.features import CALENDAR_FEATURES, calendar, price_feature, squash
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.support.arrays import Flags, Floats, Integers

HOUR_FEATURES = (
    price_feature("last_price", "The latest price before the hour starts"),
    price_feature("mean_price_1h", "The mean price of the last hour"),
    price_feature("median_price_4h", "The median price of the last 4 hours"),
    price_feature("median_price_24h", "The median price of the last 24 hours"),
    *CALENDAR_FEATURES,
)
"""What a policy sees of the prices and the date as an hour starts."""
LATEST_PRICE = 0
"""The column of `Days.known` that holds the latest price, unscaled."""
FIRST_FEATURE = 1
"""The column of `Days.known` at which `HOUR_FEATURES` start."""

_MOST_MISSING = 0.1
"""A day is left out if more than this share of its prices is missing."""


@dataclass(frozen=True)
class Days:
    """The days that are played. Their hours are numbered from 0, through all days."""

    dates: tuple[str, ...]
    left_out: tuple[str, ...]
    """The dates of days with too many prices missing, or with none until after their opening hour."""
    first_hours: Integers
    """Shape (days + 1,): the number of each day's first hour, and then the number of all hours."""
    starts: pd.DatetimeIndex
    """The time at which each hour starts."""
    prices: Floats
    """Shape (hours, settlements in an hour), with gaps filled."""
    known: Floats
    """Shape (hours, 1 + features): the latest price as the hour starts, and then the values of `HOUR_FEATURES`."""


def _with_blank_margins(market: RecordedMarket) -> "pd.Series[float]":
    """The series with over a day of blanks at both ends, so that a day cut short counts as lacking prices."""
    series = market.series
    margin = pd.Timedelta(hours=26)
    times = pd.date_range(series.index[0] - margin, series.index[-1] + margin, freq=market.step)
    return series.reindex(times)


def _wanted_days(market: RecordedMarket, dates: pd.DatetimeIndex, weekdays_only: bool) -> Flags:
    """Which of `dates` lie in the market's period and within its series, and are weekdays if they must be."""
    first_day = market.series.index[0].tz_localize(None).normalize()
    last_time = market.series.index[-1].tz_localize(None)
    wanted = market.in_period(dates) & (dates >= first_day) & (dates <= last_time)
    if weekdays_only:
        wanted &= dates.day_of_week < 5
    return wanted


def _known_at(series: "pd.Series[float]", hour_starts: Integers, steps_an_hour: int) -> Floats:
    """The rows of `Days.known`, for the hours that start at these positions of `series`.

    They are made from earlier prices alone.
    """
    past = series.ffill().shift(1)
    summaries = [
        past,
        past.rolling(steps_an_hour, min_periods=1).mean(),
        past.rolling(4 * steps_an_hour, min_periods=1).median(),
        past.rolling(24 * steps_an_hour, min_periods=1).median(),
    ]
    latest_price = np.nan_to_num(past.to_numpy()[hour_starts])
    price_features = [squash(np.nan_to_num(summary.to_numpy()[hour_starts])) for summary in summaries]
    clock = pd.DatetimeIndex(series.index[hour_starts]).tz_localize(None)
    return np.stack([latest_price, *price_features, *calendar(clock)], axis=1)


def cut_into_days(market: RecordedMarket, weekdays_only: bool, idle_price: float = 0.0) -> Days:
    """The days of a market's period that have enough prices.

    A gap is filled with the latest price before it. Before the first price there is none. In a day's opening hour,
    whose money does not count, `idle_price` then stands in: the opening bid must not trade at it. A day that is
    still without a price after that hour is left out.
    """
    series = _with_blank_margins(market)
    steps_an_hour = market.steps_an_hour
    local_days = pd.DatetimeIndex(series.index).tz_localize(None).normalize()
    midnights, day_starts, day_lengths = np.unique(
        local_days.to_numpy(), return_index=True, return_counts=True
    )
    dates = pd.DatetimeIndex(midnights)

    wanted = _wanted_days(market, dates, weekdays_only)
    missing = np.add.reduceat(series.isna().to_numpy().astype(np.int64), day_starts)
    filled = np.asarray(series.ffill(), np.float64)
    second_hour_has_price = ~np.isnan(filled.take(day_starts + steps_an_hour, mode="clip"))
    usable = wanted & (missing <= _MOST_MISSING * day_lengths) & second_hour_has_price
    if not usable.any():
        kind_of_day = "weekday" if weekdays_only else "day"
        raise market.no_prices_error(f"{kind_of_day} with enough prices")
    if (day_lengths[usable] % steps_an_hour).any():
        raise ParameterError(
            "prices must come in days of whole hours; this time zone shifts by part of an hour"
        )

    intervals = np.flatnonzero(np.repeat(usable, day_lengths))
    hour_starts = intervals[::steps_an_hour]
    return Days(
        dates=tuple(dates[usable].strftime("%Y-%m-%d")),
        left_out=tuple(dates[wanted & ~usable].strftime("%Y-%m-%d")),
        first_hours=np.concatenate([[0], np.cumsum(day_lengths[usable] // steps_an_hour)]),
        starts=pd.DatetimeIndex(series.index[hour_starts]),
        prices=np.nan_to_num(filled[intervals], nan=idle_price).reshape(-1, steps_an_hour),
        known=_known_at(series, hour_starts, steps_an_hour),
    )
