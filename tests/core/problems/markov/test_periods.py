"""`Chain.fit` on records with calendars and holes. Each value names its own period, so a mix-up shows."""

import numpy as np
import pandas as pd
import pytest

from energy_gym import Chain
from energy_gym.errors import ParameterError

WEEKDAYS = pd.bdate_range("2024-01-03", periods=200)
HOURS = pd.date_range("2024-03-01", periods=24 * 70, freq="h", tz="Europe/Vienna")
OFFICE = HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)]
DAYS = pd.date_range("2019-01-01", "2025-12-31")


def months(freq):
    return pd.date_range("2001-01-01", periods=72, freq=freq).delete([7, 30])


def day_of_common_year(index):
    return index.day_of_year - 1 - (index.is_leap_year & (index.month > 2))


CASES = {
    "business days": (WEEKDAYS, 5, lambda index: index.day_of_week),
    "holidays": (WEEKDAYS.delete([3, 50, 51]), 5, lambda index: index.day_of_week),
    "local business days": (WEEKDAYS.tz_localize("Europe/Vienna"), 5, lambda index: index.day_of_week),
    "six days a week": (DAYS[DAYS.day_of_week < 6], 6, lambda index: index.day_of_week),
    "office hours": (OFFICE, 8, lambda index: index.hour - 9),
    "office weeks": (OFFICE, 40, lambda index: 8 * index.day_of_week + index.hour - 9),
    "hours of weekdays": (HOURS[HOURS.day_of_week < 5], 24, lambda index: index.hour),
    "quarters of local days": (HOURS[HOURS.hour % 6 == 0].delete(9), 4, lambda index: index.hour // 6),
    **{freq: (months(freq), 12, lambda index: index.month - 1) for freq in ("MS", "ME", "BMS", "BME")},
    "quarters": (months("QS"), 4, lambda index: index.quarter - 1),
    "monthly periods": (months("MS").to_period("M"), 12, lambda index: index.month - 1),
    "dates": (pd.Index(WEEKDAYS.date), 5, lambda index: pd.to_datetime(index).day_of_week),
    "text": (months("MS").strftime("%Y-%m"), 12, lambda index: pd.to_datetime(index).month - 1),
    "durations": (
        pd.to_timedelta(np.delete(np.arange(99), 7), "h"),
        3,
        lambda index: index.seconds // 3600 % 3,
    ),
    "leap years": (DAYS, 365, day_of_common_year),
    "no leap days": (DAYS[(DAYS.month != 2) | (DAYS.day != 29)], 365, day_of_common_year),
}


@pytest.mark.parametrize("case", CASES)
def test_each_value_lands_in_its_own_period(case):
    index, periods, period_of = CASES[case]
    series = pd.Series(np.asarray(period_of(index), float), index)
    assert Chain.fit(series, cells=1, periods=periods).values[:, 0].tolist() == list(range(periods))


@pytest.mark.parametrize("padded", [False, True])
def test_monday_follows_friday(padded):
    series = pd.Series(np.arange(len(WEEKDAYS)) % 2.0, WEEKDAYS)
    fitted = Chain.fit(series.asfreq("D") if padded else series, cells=2, periods=5)
    assert fitted.transitions.tolist() == [[[0, 1], [1, 0]]] * 5


def test_no_transition_is_counted_across_a_missing_month():
    series = pd.Series(np.arange(72) % 2.0, pd.date_range("2001-01-01", periods=72, freq="MS"))
    assert Chain.fit(series.drop(series.index[7]), cells=2).transitions.tolist() == [[0, 1], [1, 0]]


def test_times_that_waver_are_one_step_apart():
    index = HOURS + pd.to_timedelta(np.arange(len(HOURS)) % 7, "s")
    fitted = Chain.fit(pd.Series(np.arange(len(index)) % 3.0, index), cells=1, periods=3)
    assert fitted.values[:, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("index", "periods", "why"),
    [
        (WEEKDAYS, 21, "leaves out part"),
        (HOURS.insert(1, HOURS[0] + pd.Timedelta("30min")), 24, "not evenly spaced"),
        ((HOURS + pd.to_timedelta(np.arange(len(HOURS)) % 7, "s")).delete(9), 24, "not evenly spaced"),
        (pd.RangeIndex(100).delete(7), 12, "skips some numbers"),
    ],
)
def test_a_record_whose_periods_are_unclear_is_refused(index, periods, why):
    with pytest.raises(ParameterError, match=why):
        Chain.fit(pd.Series(1.0, index), cells=1, periods=periods)
