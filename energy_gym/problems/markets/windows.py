"""The parts of an observation that look ahead: usual days, published prices and forecasts.

What is known changes twice a day, at midnight and at the hour of publication. Each such *edition* has a sheet
of values from its day's start on, and a window is a stretch of that sheet from the present moment.
"""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets.recorded import HOUR, bounded_feature, squash
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.machine import require_memory

WEEK = 7
_SHEET_HOURS = 75
"""The longest day, a window of two more, and an hour to average over."""


class Window(NamedTuple):
    name: str
    doc: str
    sheet: Floats
    """By edition and interval, as it is observed."""
    entries: int
    stride: int = 1

    @property
    def features(self) -> list[Feature]:
        return [bounded_feature(f"{self.name}[{entry}]", self.doc) for entry in range(self.entries)]


def mean_known(values: Any, axis: int) -> Floats:
    """NaN where none is known."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmean(values, axis)


def _filled(values: Floats, fallback: Any) -> Floats:
    return np.where(np.isnan(values), fallback, values)


class Calendar:
    """The local days of a series, and the editions that hold at some of its `moments`."""

    def __init__(self, times: pd.DatetimeIndex, moments: Integers, published_hour: int) -> None:
        step = times[1] - times[0]
        self.per_hour, self._moments = HOUR // step, moments
        self.per_day, self._length = 24 * self.per_hour, _SHEET_HOURS * self.per_hour
        clock = pd.date_range(times[0], periods=moments[-1] + self._length, freq=step).tz_localize(None)
        dates = np.maximum.accumulate(clock.normalize().to_numpy())
        self.days = ((dates - dates[0]) // np.timedelta64(1, "D")).astype(np.int64)
        self.slots = np.asarray((clock - clock.normalize()) // step)
        # Once out, prices stay out through an hour that autumn repeats.
        halves = np.maximum.accumulate(2 * self.days + (clock.hour.to_numpy() >= published_hour))
        editions, self.editions = np.unique(halves[moments], return_inverse=True)
        self._today, self._last_known = (editions // 2)[:, None], ((editions + 1) // 2)[:, None]
        self._firsts = np.searchsorted(self.days, self._today)
        self.day_starts, self.day_ends, self.known_ends = (
            np.searchsorted(self.days, days)
            for days in (self.days[moments], self.days[moments] + 1, self._last_known[self.editions, 0] + 1)
        )

    @cached_property
    def _intervals(self) -> Integers:
        require_memory(64.0 * len(self._firsts) * self._length, "the windows of the observation")
        return self._firsts + np.arange(self._length)

    def _padded(self, values: Floats) -> Floats:
        return np.append(values, np.full(len(self.days), np.nan))[: len(self.days)]

    def by_day(self, values: Floats) -> Floats:
        """By day and time of day. A repeated hour has its mean, and a skipped one NaN."""
        values, size = self._padded(values), (self.days[-1] + 1) * self.per_day
        cells, known = self.days * self.per_day + self.slots, ~np.isnan(values)
        sums, counts = (np.bincount(cells[known], each, size) for each in (values[known], None))
        return (sums / np.where(counts, counts, np.nan)).reshape(-1, self.per_day)

    def week_before(self, values: Floats) -> Floats:
        """By day and time of day: the mean of the seven days before, or else the latest such mean."""
        days = np.vstack([np.full((WEEK, self.per_day), np.nan), self.by_day(values)[:-1]])
        means = mean_known(np.lib.stride_tricks.sliding_window_view(days, WEEK, axis=0), 2)
        means = pd.DataFrame(means).ffill().to_numpy()
        return np.nan_to_num(_filled(means, mean_known(means, 1)[:, None]))

    def usual(self, values: Floats) -> Floats:
        """The sheets of `week_before`."""
        return self.week_before(values)[self._today, self.slots[self._intervals]]

    def earlier(self, values: Floats, days: Any) -> Floats:
        """The sheets of the same time of day on these days."""
        found = self.by_day(values)[np.maximum(days, 0), self.slots[self._intervals]]
        return _filled(np.where(days < 0, np.nan, found), self.usual(values))

    def yesterday(self, values: Floats) -> Floats:
        return self.earlier(values, self._today - 1)

    def week_ago(self, values: Floats) -> Floats:
        return self.earlier(values, self.days[self._intervals] - WEEK)

    def published(self, values: Floats, otherwise: Floats) -> Floats:
        """The sheets of values that come out a day at a time, at the hour of publication on the day before."""
        out = self.days[self._intervals] <= self._last_known
        return _filled(np.where(out, self._padded(values)[self._intervals], np.nan), otherwise)

    def hourly(self, sheets: Floats) -> Floats:
        """The mean of the hour from each interval."""
        padded = np.pad(sheets, ((0, 0), (0, self.per_hour - 1)), "edge")
        return np.lib.stride_tricks.sliding_window_view(padded, self.per_hour, axis=1).mean(axis=2)

    def forecasts(self, table: pd.DataFrame) -> tuple[dict[Feature, Floats], list[Window]]:
        """For each column: its scale by moment, and its windows in units of that scale."""
        scales, windows = {}, []
        for heading, column in table.items():
            values, name = column.to_numpy(), f"forecast:{heading}"
            ahead = self.published(values, self.earlier(values, self._last_known))
            usual = self.usual(values)
            size = np.abs(np.hstack([ahead[:, : self.per_day], usual[:, : self.per_day]])).mean(axis=1)[
                :, None
            ]
            doc = "Its mean size today and over the last week, as asinh(size / 50)"
            scales[bounded_feature(f"{name}:size", doc)] = squash(size[self.editions, 0])
            for suffix, doc, sheets in (
                ("", "The mean of each coming hour; past what is out, the last known day repeats", ahead),
                (":usual", "The same hours on the mean day of the last week", usual),
            ):
                shown = squash(self.hourly(sheets), np.where(size > 0, size, 1.0))
                windows.append(
                    Window(name + suffix, f"{doc}, as asinh(value / size)", shown, 24, self.per_hour)
                )
        return scales, windows

    def packed(self, windows: list[Window]) -> tuple[Any, Integers, Integers]:
        """The `sheets`, `places` and `runs` of a model. An hourly sheet is kept by minute, so a window is a run."""
        if not windows:
            return np.zeros(0, np.float32), np.zeros((0, 2), np.int64), np.zeros((0, 3), np.int64)
        by_stride = [
            each.sheet.reshape(len(each.sheet), -1, each.stride).transpose(0, 2, 1) for each in windows
        ]
        sheets = np.stack([each.reshape(len(each), -1) for each in by_stride], axis=1).astype(np.float32)
        runs = [(each.stride > 1, number * self._length, each.entries) for number, each in enumerate(windows)]
        hours, minutes = np.divmod(since := self._moments - self.day_starts, self.per_hour)
        places = self.editions[:, None] * sheets[0].size + np.stack(
            [since, minutes * _SHEET_HOURS + hours], axis=1
        )
        return sheets.ravel(), places, np.array(runs, np.int64)
