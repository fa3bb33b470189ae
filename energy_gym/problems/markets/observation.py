"""What a battery observes of a market's prices and of the time, under each timing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from energy_gym.problems.dynamics import TIME_OF_DAY, Feature
from energy_gym.problems.markets import settlements
from energy_gym.problems.markets.features import AS_PRICE, CALENDAR_FEATURES, FEATURE_BOUND, calendar, squash
from energy_gym.problems.markets.recent_prices import (
    LOOK_BACK_DAYS,
    latest_prices_in_detail,
    price_summaries,
)
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.problems.markets.timings import LatestPrice, Timing
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.support.arrays import Floats, Integers

_PRICE_MISSING = Feature(
    "price_missing",
    0.0,
    doc="1 if the price is missing from the series, so that no trade is made, and otherwise 0",
)
_LEFT_TODAY = Feature("left_today", 0.0, 2.0, "The time until the end of the day, in days")
_LEFT_PUBLISHED = Feature("left_published", 0.0, 3.0, "How far ahead the published prices reach, in days")
BUDGET_FEATURES = tuple(
    Feature(name, 0.0, FEATURE_BOUND, f"{doc}, as asinh(number / {settlements.BUDGET_SCALE:g})")
    for name, doc in (
        ("cycles_left", "The cycles that the budget still allows in this episode"),
        ("days_left", "The days until the end of the episode"),
    )
)
"""The last entries of the observation, if there is a budget of cycles."""


@dataclass(frozen=True)
class MarketView:
    """Computes entries of the observation for every step of a market's period, from what its timing lets it know."""

    market: RecordedMarket
    timing: Timing
    days: Calendar
    intervals: Integers
    """Where each step of the period stands in the whole series."""

    def at_latest_known(self, values: ArrayLike) -> Floats:
        """For each step, the entry of `values` that belongs to the latest interval whose price the battery has seen.

        `values` has one entry for each interval, from the start of the whole series. The result is 0 where the
        battery has seen no interval yet.
        """
        intervals_seen = {
            LatestPrice.OF_THIS_STEP: self.intervals + 1,
            LatestPrice.OF_THE_STEP_BEFORE: self.intervals,
            LatestPrice.OF_YESTERDAY: self.days.day_starts,
        }[self.timing.latest_price]
        return np.append(0.0, values)[intervals_seen]

    def past_price_features(self) -> dict[Feature, Floats]:
        """The summaries of the prices that the battery has seen, each by step."""
        sees_today = self.timing.sees_prices_of_today
        first = max(self.market.period.start - LOOK_BACK_DAYS * self.days.per_day, 0)
        history = self.market.series.ffill().iloc[first : self.market.period.stop]
        features = {}
        for feature, prices in price_summaries(history, self.market.steps_an_hour, sees_today).items():
            from_series_start = np.pad(prices, (first, 0))
            features[feature] = self.at_latest_known(squash(from_series_start))
        if sees_today:
            features[_PRICE_MISSING] = self.at_latest_known(self.market.series.isna())
        return features

    def time_features(self, has_tariff: bool) -> dict[Feature, Floats]:
        """The time of day and the date, and how far the day and the published prices reach, each by step."""
        clock = self.market.step_times(0).tz_localize(None)
        share_of_day = ((clock - clock.normalize()) / pd.Timedelta(days=1)).to_numpy()
        angles = 2 * np.pi * share_of_day
        sine, cosine = TIME_OF_DAY
        features = {sine: np.sin(angles), cosine: np.cos(angles)}
        features.update(zip(CALENDAR_FEATURES, calendar(clock), strict=True))
        if self.timing.is_day_ahead_market or has_tariff:
            features[_LEFT_TODAY] = (self.days.day_ends - self.intervals) / self.days.per_day
        if self.timing.publishes_prices:
            features[_LEFT_PUBLISHED] = (self.days.known_ends - self.intervals) / self.days.per_day
        return features

    def price_windows(self) -> list[Window]:
        """The prices of the coming day or two, as far as they are known or usual. Just a day-ahead market has them."""
        if not self.timing.is_day_ahead_market:
            return []

        def price_window(name: str, doc: str, sheets: Floats, length_in_days: int = 1) -> Window:
            return Window(name, f"{doc}, {AS_PRICE}", squash(sheets), length_in_days * self.days.per_day)

        prices = np.asarray(self.market.series, np.float64)
        usual = self.days.usual(prices)
        doc = "For each step of the coming day, the mean price at that time of day over the last week"
        windows = [price_window("usual_price", doc, usual)]
        if not self.timing.sees_prices_of_today:
            doc = "For each step of the coming day, yesterday's price at that time of day"
            windows.append(price_window("price_yesterday", doc, self.days.yesterday(prices)))
            doc = "For each step of the coming day, the price a week earlier"
            windows.append(price_window("price_week_ago", doc, self.days.week_ago(prices)))
        if self.timing.publishes_prices:
            doc = "For each step of the coming two days, the published price, or else the usual one"
            published = self.days.published(prices, otherwise=usual)
            windows.append(price_window("published_price", doc, published, length_in_days=2))
        return windows

    def recent_price_features(self) -> dict[Feature, Floats]:
        """The latest prices in detail, each by step. A day-ahead market has none."""
        if self.timing.is_day_ahead_market:
            return {}
        details = latest_prices_in_detail(self.market.series.ffill(), self.market.steps_an_hour)
        return {feature: self.at_latest_known(squash(prices)) for feature, prices in details.items()}
