"""The parts of an observation that look ahead: usual days, published prices and forecasts.

A *window* is a run of entries of the observation that starts at the present step, such as the next 24 hours of a
forecast. Storing every step's windows would take too much memory, so they are stored like this:

- What is known changes only twice a day, at midnight and at the hour of publication. The time between two such
  changes is an *edition*.
- Each edition has one *sheet* for each window. It holds the values as they are known then, for the 75 hours from the
  start of the edition's day.
- A step's window is the part of its edition's sheet that starts at that step.

Arrays called `sheets` have the shape (editions, intervals in 75 hours). Arrays called `values` have one entry for
each interval of the whole series, and NaN where it is missing. A *slot* is a time of day, counted in intervals.
"""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets.features import bounded_feature, squash
from energy_gym.problems.markets.recorded import HOUR
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.machine import require_memory

WEEK = 7
HOURS_A_WEEK = 24 * WEEK
RUN_KIND, RUN_OFFSET, RUN_LENGTH = range(3)
"""The columns of `PackedWindows.runs`."""
_BY_INTERVAL, _BY_HOUR = range(2)
"""The kinds of window, and the columns of `PackedWindows.places`."""
_SHEET_HOURS = 75
"""The longest day, a window of two more, and an hour to average over."""


class Window(NamedTuple):
    """A run of entries of the observation, and the values that it shows."""

    name: str
    doc: str
    sheet: Floats
    """By edition and interval, scaled as it is observed."""
    entries: int
    stride: int = 1
    """The number of intervals from one entry to the next: 1, or those of an hour."""

    @property
    def features(self) -> list[Feature]:
        """One feature for each entry, named like `usual_price[3]`."""
        return [bounded_feature(f"{self.name}[{entry}]", self.doc) for entry in range(self.entries)]


class PackedWindows(NamedTuple):
    """Windows in the form that compiled code reads.

    At a moment, a window starts in `sheets` at `places[moment, kind] + offset` and has `length` entries.
    """

    sheets: NDArray[np.float32]
    """All sheets, end to end."""
    places: Integers
    """Shape (moments, 2): a moment's place, for windows by interval and for windows by hour."""
    runs: Integers
    """Shape (windows, 3): each window's kind, offset and length."""

    def unpacked(self) -> list[NDArray[np.float32]]:
        """Each window at every moment, as an array of the shape (moments, entries)."""
        return [
            self.sheets[self.places[:, [kind]] + offset + np.arange(length)]
            for kind, offset, length in self.runs
        ]


def mean_known(values: Floats, axis: int) -> Floats:
    """The mean along `axis` of the values that are not NaN. It is NaN where all are, and gives no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmean(values, axis)


def hours_of_week(times: pd.DatetimeIndex) -> Integers:
    """For each of `times`, the whole hours on its own clock since the start of Monday."""
    return np.asarray(24 * times.day_of_week + times.hour, np.int64)


def _filled(values: Floats, fallback: Floats) -> Floats:
    """`values`, with `fallback` wherever they are NaN."""
    return np.where(np.isnan(values), fallback, values)


class Calendar:
    """The local days of a series, and the editions that hold at some of its intervals.

    Args:
        times: The start of each interval of the series.
        moments: The intervals at which a policy observes, in ascending order.
        published_hour: The hour of the day from which the next day's published values are known.

    Attributes:
        days: By interval, the number of its local day, from 0. It reaches 75 hours past the last moment.
        slots: By interval, its time of day, counted in intervals.
        editions: By moment, the number of its edition, from 0.
        day_starts: By moment, the first interval of its day.
        day_ends: By moment, the first interval of the next day.
        known_ends: By moment, the first interval that is not published yet.
    """

    def __init__(self, times: pd.DatetimeIndex, moments: Integers, published_hour: int) -> None:
        step = times[1] - times[0]
        self.per_hour: int = HOUR // step
        self.per_day = 24 * self.per_hour
        self._moments = moments
        self._sheet_length = _SHEET_HOURS * self.per_hour

        clock = pd.date_range(times[0], periods=moments[-1] + self._sheet_length, freq=step).tz_localize(None)
        # Where autumn turns the clock back, the date does not go back, and what is published stays so.
        dates = np.maximum.accumulate(clock.normalize().to_numpy())
        self.days = ((dates - dates[0]) // np.timedelta64(1, "D")).astype(np.int64)
        self.slots = np.asarray((clock - clock.normalize()) // step)
        self._clock = clock
        # Day d has the half-day 2d before the hour of publication, and 2d + 1 from then on.
        half_days = np.maximum.accumulate(2 * self.days + (clock.hour.to_numpy() >= published_hour))
        half_day_of_edition, self.editions = np.unique(half_days[moments], return_inverse=True)
        last_known_day = (half_day_of_edition + 1) // 2

        # These two have the shape (editions, 1), so that they broadcast against sheets.
        self._today = (half_day_of_edition // 2)[:, None]
        self._last_known_day = last_known_day[:, None]

        self.day_starts = np.searchsorted(self.days, self.days[moments])
        self.day_ends = np.searchsorted(self.days, self.days[moments] + 1)
        self.known_ends = np.searchsorted(self.days, last_known_day[self.editions] + 1)

    @cached_property
    def _sheet_intervals(self) -> Integers:
        """The interval of the series that each entry of the sheets stands for."""
        require_memory(64.0 * len(self._today) * self._sheet_length, "the windows of the observation")
        return np.searchsorted(self.days, self._today) + np.arange(self._sheet_length)

    def _padded(self, values: Floats) -> Floats:
        """`values`, cut or lengthened with NaN to one for each entry of `days`."""
        return np.append(values, np.full(len(self.days), np.nan))[: len(self.days)]

    def by_day(self, values: Floats) -> Floats:
        """`values` in the shape (days, slots). A repeated hour has its mean, and a skipped hour has NaN."""
        values = self._padded(values)
        known = ~np.isnan(values)
        cells = (self.days * self.per_day + self.slots)[known]
        cell_count = (self.days[-1] + 1) * self.per_day
        sums = np.bincount(cells, weights=values[known], minlength=cell_count)
        counts = np.bincount(cells, minlength=cell_count)
        means = sums / np.where(counts > 0, counts, np.nan)
        return means.reshape(-1, self.per_day)

    def week_before(self, values: Floats) -> Floats:
        """For each day and slot, the mean of that slot over the seven days before. The shape is (days, slots).

        Where those days have no value, the latest such mean stands in, or else the mean of the other slots, or else 0.
        """
        blank_week = np.full((WEEK, self.per_day), np.nan)
        earlier_days = np.vstack([blank_week, self.by_day(values)[:-1]])
        means = mean_known(sliding_window_view(earlier_days, WEEK, axis=0), axis=2)
        means = pd.DataFrame(means).ffill().to_numpy()
        means = _filled(means, mean_known(means, axis=1)[:, None])
        return np.nan_to_num(means)

    def usual(self, values: Floats) -> Floats:
        """Sheets of the usual day: each slot's mean over the seven days before the edition's day."""
        return self.week_before(values)[self._today, self.slots[self._sheet_intervals]]

    def earlier(self, values: Floats, days: Integers) -> Floats:
        """Sheets that show each slot as it was on `days`, which broadcast against the sheets.

        The usual day stands in for a missing value, and for a day before the series.
        """
        found = self.by_day(values)[np.maximum(days, 0), self.slots[self._sheet_intervals]]
        return _filled(np.where(days < 0, np.nan, found), self.usual(values))

    def yesterday(self, values: Floats) -> Floats:
        """Sheets that repeat the day before the edition's day."""
        return self.earlier(values, self._today - 1)

    def week_ago(self, values: Floats) -> Floats:
        """Sheets that show each interval as it was seven days earlier."""
        return self.earlier(values, self.days[self._sheet_intervals] - WEEK)

    def published(self, values: Floats, otherwise: Floats) -> Floats:
        """Sheets of values that come out a day at a time, at the hour of publication on the day before.

        The sheets `otherwise` stand in for what is missing or not out yet.
        """
        is_out = self.days[self._sheet_intervals] <= self._last_known_day
        true_values = self._padded(values)[self._sheet_intervals]
        return _filled(np.where(is_out, true_values, np.nan), otherwise)

    def in_advance(self, by_hour_of_week: Floats) -> Floats:
        """Sheets of values that are the same in every week, and so are always known."""
        return by_hour_of_week[hours_of_week(self._clock)[self._sheet_intervals]]

    def hourly(self, sheets: Floats) -> Floats:
        """Sheets in which each entry is the mean of the hour that starts there."""
        padded = np.pad(sheets, ((0, 0), (0, self.per_hour - 1)), "edge")
        return sliding_window_view(padded, self.per_hour, axis=1).mean(axis=2)

    def forecasts(self, table: pd.DataFrame) -> tuple[dict[Feature, Floats], list[Window]]:
        """What a policy observes of a `table` of forecasts, whose units may be any.

        Each column gives one feature by moment, which is its size, and two windows of 24 hourly means in units of that
        size. One window is the forecast, and the other is its usual day.
        """
        sizes = {}
        windows = []
        for heading, column in table.items():
            name = f"forecast:{heading}"
            values = column.to_numpy()
            ahead = self.published(values, otherwise=self.earlier(values, self._last_known_day))
            usual = self.usual(values)
            today_and_usual = np.hstack([ahead[:, : self.per_day], usual[:, : self.per_day]])
            size_by_edition = np.abs(today_and_usual).mean(axis=1)

            doc = "The forecast's mean absolute value today and over the last week, as asinh(size / 50)"
            sizes[bounded_feature(f"{name}:size", doc)] = squash(size_by_edition[self.editions])
            doc = (
                "The forecast for each coming hour, with the last known day repeated where none is published"
            )
            windows.append(self._forecast_window(name, doc, ahead, size_by_edition))
            doc = "For each coming hour, the mean forecast for that hour over the last week"
            windows.append(self._forecast_window(f"{name}:usual", doc, usual, size_by_edition))
        return sizes, windows

    def _forecast_window(self, name: str, doc: str, sheets: Floats, size_by_edition: Floats) -> Window:
        """A window of 24 hourly means of `sheets`, in units of the forecast's size."""
        scale = np.where(size_by_edition > 0, size_by_edition, 1.0)[:, None]
        shown = squash(self.hourly(sheets), scale)
        return Window(name, f"{doc}, as asinh(value / size)", shown, entries=24, stride=self.per_hour)

    def packed(self, windows: list[Window]) -> PackedWindows:
        """Lay the sheets of `windows` end to end, so that any window at any moment is one unbroken run.

        For that, the sheet of an hourly window is sorted by the interval within the hour first: all entries at
        minute 0, then all at minute 5, and so on.
        """
        if not windows:
            return PackedWindows(
                np.zeros(0, np.float32), np.zeros((0, 2), np.int64), np.zeros((0, 3), np.int64)
            )

        edition_count = len(self._today)
        sheets = np.empty((edition_count, len(windows), self._sheet_length), np.float32)
        runs = np.empty((len(windows), 3), np.int64)
        for number, window in enumerate(windows):
            by_stride = window.sheet.reshape(edition_count, -1, window.stride).transpose(0, 2, 1)
            sheets[:, number] = by_stride.reshape(edition_count, -1)
            runs[number, RUN_KIND] = _BY_HOUR if window.stride > 1 else _BY_INTERVAL
            runs[number, RUN_OFFSET] = number * self._sheet_length
            runs[number, RUN_LENGTH] = window.entries

        edition_starts = self.editions * len(windows) * self._sheet_length
        since_midnight = self._moments - self.day_starts
        hours, within_hour = np.divmod(since_midnight, self.per_hour)
        places = np.empty((len(self._moments), 2), np.int64)
        places[:, _BY_INTERVAL] = edition_starts + since_midnight
        places[:, _BY_HOUR] = edition_starts + within_hour * _SHEET_HOURS + hours
        return PackedWindows(sheets.ravel(), places, runs)
