"""Invented prices and meter readings, so that the manual's examples run without any download.

Each series has the broad shape of a real one, and is fitted to no data. A figure that comes from these series shows
how the program works, and says nothing about a real market or site.

All draws come from NumPy's legacy generator. Its stream is frozen, so every install gives the same series.
"""

from itertools import accumulate

import numpy as np
import pandas as pd

TIME_ZONE = "Europe/Brussels"


def _times(first_day: str, end_day: str, step: str) -> pd.DatetimeIndex:
    """The start of each interval of length `step`, from `first_day` up to the start of `end_day`."""
    return pd.date_range(first_day, end_day, freq=step, inclusive="left", tz=TIME_ZONE, name="time")


def _hour_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.hour + times.minute / 60)


def _bump(times: pd.DatetimeIndex, hour: float, width_hours: float) -> np.ndarray:
    """A bell curve over each day, which is 1 at `hour`."""
    return np.exp(-0.5 * ((_hour_of_day(times) - hour) / width_hours) ** 2)


def _summer(times: pd.DatetimeIndex) -> np.ndarray:
    """How far into summer each time is: 0 at the winter solstice, and 1 at the summer solstice."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * (np.asarray(times.day_of_year) + 10) / 365)


def _drift(random: np.random.RandomState, count: int, persistence: float) -> np.ndarray:
    """`count` values with a standard deviation of about 1. Each keeps the share `persistence` of the one before."""
    shocks = random.normal(size=count) * np.sqrt(1 - persistence**2)
    return np.array(list(accumulate(shocks, lambda value, shock: persistence * value + shock)))


def _sunshine(times: pd.DatetimeIndex, random: np.random.RandomState) -> np.ndarray:
    """The share of their rated power that solar panels give, under clouds that change over some hours."""
    summer = _summer(times)
    step_hours = (times[1] - times[0]) / pd.Timedelta(hours=1)
    half_day_hours = 4 + 4 * summer
    clear_sky = np.maximum(1 - ((_hour_of_day(times) - 12.5) / half_day_hours) ** 2, 0) ** 2
    unclouded = np.clip(0.65 + 0.3 * _drift(random, len(times), 0.97**step_hours), 0.1, 1)
    return clear_sky * (0.35 + 0.55 * summer) * unclouded


def prices() -> pd.DataFrame:
    """Hourly day-ahead prices of 2023 and 2024. They are high in the morning and evening, and low in sunshine."""
    random = np.random.RandomState(1)
    times = _times("2023-01-01", "2025-01-01", "h")
    on_workday = np.asarray(times.day_of_week < 5)
    rush_hours = 25 * _bump(times, 8, 1.5) + 50 * _bump(times, 19, 2)
    rush_scale = np.where(on_workday, 1, 0.6) * np.exp(0.4 * _drift(random, len(times), 0.97))
    level = 80 + 22 * _drift(random, len(times), 0.97)
    price = level + rush_scale * rush_hours - 90 * _sunshine(times, random)
    return pd.DataFrame({"price (EUR/MWh)": price.round(2)}, times)


def factory() -> pd.DataFrame:
    """What a factory drew in each quarter of an hour, from January to June 2024.

    It works from 6:00 to 18:00 on weekdays. A furnace adds a peak of half an hour or so on many of those days.
    """
    random = np.random.RandomState(2)
    times = _times("2024-01-01", "2024-07-01", "15min")
    hour = _hour_of_day(times)
    working = np.asarray(times.day_of_week < 5) & (hour >= 6) & (hour < 18)
    usual_kw = (120 + 230 * working) * (1 + 0.05 * _drift(random, len(times), 0.9))
    furnace_starts = working & (random.uniform(size=len(times)) < 0.02)
    furnace_on = np.convolve(furnace_starts, np.ones(2))[: len(times)] > 0
    load_kw = usual_kw + 150 * furnace_on
    return pd.DataFrame({"consumption (kWh)": (load_kw / 4).round(2)}, times)


def home() -> pd.DataFrame:
    """The hourly load of a home in 2023 and 2024, and the output of its 6 kW of solar panels."""
    random = np.random.RandomState(3)
    times = _times("2023-01-01", "2025-01-01", "h")
    usual_kw = 0.3 + 0.4 * _bump(times, 7, 1) + 0.9 * _bump(times, 19, 2)
    load_kw = usual_kw * np.exp(0.3 * _drift(random, len(times), 0.6))
    solar_kw = 6 * _sunshine(times, random)
    return pd.DataFrame({"load_kw": load_kw.round(3), "solar_kw": solar_kw.round(3)}, times)
