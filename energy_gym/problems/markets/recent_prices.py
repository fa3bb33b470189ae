"""The features that sum up past prices. Each value depends on the prices up to its own interval alone."""

import math

import numpy as np
import pandas as pd

from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets.features import price_feature
from energy_gym.problems.markets.windows import WEEK
from energy_gym.support.arrays import Floats

SUMMARY_DOCS = {
    "price": "The latest price that the battery has seen",
    "mean_price_1h": "The mean price of the last hour",
    "median_price_24h": "The median price of the last 24 hours",
    "low_price_24h": "The 10th percentile of the last 24 hours' prices",
    "high_price_24h": "The 95th percentile of the last 24 hours' prices",
    "usual_next_3h": "The usual mean price of the next 3 hours (the median over the last 7 days)",
    "usual_next_9h": "The usual mean price of the next 9 hours (the median over the last 7 days)",
}
LOOK_BACK_DAYS = WEEK + 2
"""No summary depends on prices that are older than this."""


def price_summaries(
    prices: "pd.Series[float]", steps_an_hour: int, with_coming_hours: bool
) -> dict[Feature, Floats]:
    """The features of `SUMMARY_DOCS`, each as one price for each interval of `prices`.

    The two `usual_next` features are left out unless `with_coming_hours`. Before the first price, every value is 0.
    """
    last_day = prices.rolling(24 * steps_an_hour, min_periods=1)
    median = last_day.median()
    summaries = {
        "price": prices,
        "mean_price_1h": prices.rolling(steps_an_hour, min_periods=1).mean(),
        "median_price_24h": median,
        "low_price_24h": last_day.quantile(0.1),
        "high_price_24h": last_day.quantile(0.95),
    }
    if with_coming_hours:
        summaries["usual_next_3h"] = _usual_coming_mean(prices, steps_an_hour, hours=3).fillna(median)
        summaries["usual_next_9h"] = _usual_coming_mean(prices, steps_an_hour, hours=9).fillna(median)
    return {
        price_feature(name, SUMMARY_DOCS[name]): values.fillna(0.0).to_numpy()
        for name, values in summaries.items()
    }


def _usual_coming_mean(prices: "pd.Series[float]", steps_an_hour: int, hours: int) -> "pd.Series[float]":
    """The mean price of the coming `hours` as it was on each of the last seven days, and the median of those seven.

    The median ignores a spike on one of the days. It is NaN where none of the days has a price.
    """
    means = prices.rolling(hours * steps_an_hour, min_periods=1).mean()
    by_day = [means.shift((24 * days_ago - hours) * steps_an_hour) for days_ago in range(1, WEEK + 1)]
    # Sorting puts NaN last. Picking the middle of the rest is much faster than np.nanmedian.
    ascending = np.sort(np.stack(by_day, axis=1))
    days_known = (~np.isnan(ascending)).sum(axis=1)
    rows = np.arange(len(prices))
    lower_middle = ascending[rows, (days_known - 1) // 2]
    upper_middle = ascending[rows, days_known // 2]
    return pd.Series((lower_middle + upper_middle) / 2, prices.index)


def latest_prices_in_detail(prices: "pd.Series[float]", steps_an_hour: int) -> dict[Feature, Floats]:
    """The nine entries of the window `recent_price`, each as one price for each interval of `prices`."""

    def last(hours: float) -> "pd.api.typing.Rolling[pd.Series[float]]":
        return prices.rolling(math.ceil(hours * steps_an_hour), min_periods=1)

    by_doc = {
        "The price one step before the latest": prices.shift(1),
        "The price two steps before the latest": prices.shift(2),
        "The price three steps before the latest": prices.shift(3),
        "The median price of the last half hour": last(0.5).median(),
        "The median price of the last 2 hours": last(2).median(),
        "The median price of the last 4 hours": last(4).median(),
        "The highest price of the last hour": last(1).max(),
        "The highest price of the last 4 hours": last(4).max(),
        "The lowest price of the last hour": last(1).min(),
    }
    return {
        price_feature(f"recent_price[{entry}]", doc): values.fillna(prices).fillna(0.0).to_numpy()
        for entry, (doc, values) in enumerate(by_doc.items())
    }
