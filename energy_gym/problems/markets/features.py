"""How prices and dates are scaled for the observation of a market."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from energy_gym.problems.dynamics import Feature
from energy_gym.support.arrays import Floats

PRICE_SCALE = 50.0
"""A price is observed as asinh(price / PRICE_SCALE)."""
AS_PRICE = f"as asinh(price / {PRICE_SCALE:g})"
FEATURE_BOUND = 20.0
"""No entry of the observation lies further from 0."""

CALENDAR_FEATURES = (
    Feature("weekday", doc="The day of the week, from −1 on Monday to 1 on Sunday"),
    Feature("day_of_year", doc="The day of the year, from about −1 on 1 January to about 1 on 31 December"),
)


def bounded_feature(name: str, doc: str) -> Feature:
    """A feature with the bounds to which `squash` clips its values."""
    return Feature(name, -FEATURE_BOUND, FEATURE_BOUND, doc)


def price_feature(name: str, doc: str) -> Feature:
    """A feature that shows a price, scaled by `squash`."""
    return bounded_feature(name, f"{doc}, {AS_PRICE}")


def squash(prices: ArrayLike, scale: float | Floats = PRICE_SCALE) -> Floats:
    """Prices as they are observed: asinh(price / scale), which is linear near zero and logarithmic in a spike."""
    return np.clip(np.arcsinh(np.asarray(prices) / scale), -FEATURE_BOUND, FEATURE_BOUND)


def unsquash(features: ArrayLike, scale: float | Floats = PRICE_SCALE) -> Floats:
    """The prices that observed features stand for: scale · sinh(feature)."""
    return scale * np.sinh(np.asarray(features, np.float64))


def calendar(times: pd.DatetimeIndex) -> list[Floats]:
    """The weekday and the day of the year of each of `times`, both scaled to run from −1 to 1."""
    weekday = times.day_of_week.to_numpy() / 3 - 1
    day_of_year = times.day_of_year.to_numpy() / 183 - 1
    return [weekday, day_of_year]
