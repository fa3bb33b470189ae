"""Dates and times as people write them. Each different date and time of day is read once, which keeps it quick."""

import datetime
import numbers
import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.options import unsettled
from energy_gym.support.arrays import Floats

HOUR = 3600
DAY = 86_400
"""Both are in seconds."""

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = -25_569
"""The day from which spreadsheets count, in days since 1970."""
_MONTHS = [
    "jan|jän",
    "feb",
    "mar|mär|mrz",
    "apr",
    "may|mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct|okt",
    "nov",
    "dec|dez",
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DATE_THEN_TIME = re.compile(
    r"(?P<date>.*?)(?:(?:[\s,_]+|(?<=\d)t)(?:at |um )?(?P<time>\d{1,2}(?::\d|\s?[ap]\.?m).*))?"
)
_USUAL_STAMP = re.compile(r"(?P<date>[\d./-]{8,10})[ T](?P<time>\d\d?:[\d:+-]{2,12}(?: [AP]M)?)")
"""Nearly always one space or T parts the date from the time. That is far quicker to find than the general case."""
_COMPACT_STAMP = re.compile(r"(\d{8})[t :_]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d+)?")
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?\s*"
    r"(?:(?P<half_of_day>[ap])\.?m\.?|uhr)?\s*"
    r"(?:\(?(?P<abbreviation>[a-z]{1,4})\)?)?\s*"
    r"(?:(?P<sign>[+-])(?P<offset_hours>\d\d):?(?P<offset_minutes>\d\d)?)?"
)
RANGE = re.compile(r"\s+(?:[-–—~]|to|until|till|through|bis|tot|à|au)\s+", re.IGNORECASE)
"""The dash or the word between the two ends of an interval, as in 00:00 - 01:00."""
_TIGHT_RANGE = re.compile(r"^(?P<start>\d\d?(?::\d\d){0,2})[-–~](?P<end>\d\d?(?::\d\d){0,2})$")
_HOURS_AHEAD_OF_UTC = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "wet": 0,
    "bst": 1,
    "mez": 1,
    "mesz": 2,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "aest": 10,
    "aedt": 11,
}


class Stamps(NamedTuple):
    """The times in a column, as two arrays with an entry for each cell."""

    clock: Floats
    """Seconds by the clock, since 1970 or for a time of day since midnight. NaN where the cell holds no time."""
    offsets: Floats
    """Seconds ahead of UTC. NaN where no offset is written."""


def read_stamps(column: pd.Series, chosen: bool | None, usual: bool | None, repairs: list[str]) -> Stamps:
    """The clock times and offsets in a column of dates. `chosen` is the user's `dayfirst`, and `usual` the layout's."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return _stamps_of_datetimes(pd.DatetimeIndex(column))

    cell_codes, cells = pd.factorize(column.fillna(""))
    date_texts = []
    time_texts = []
    for cell in cells:
        usual_stamp = _USUAL_STAMP.fullmatch(cell) if isinstance(cell, str) else None
        date_text, time_text = usual_stamp.groups() if usual_stamp else _date_and_time(cell)
        date_texts.append(date_text)
        time_texts.append(time_text)
    date_codes, distinct_dates = pd.factorize(np.array(date_texts, object))
    time_codes, distinct_times = pd.factorize(np.array(time_texts, object))
    of_day = read_times_of_day(distinct_times)
    days = _read_days(list(distinct_dates), chosen, usual, repairs)
    clock = days[date_codes] * DAY + of_day.clock[time_codes]
    offsets = of_day.offsets[time_codes]
    return Stamps(clock[cell_codes], offsets[cell_codes])


def _stamps_of_datetimes(times: pd.DatetimeIndex) -> Stamps:
    """The clock times and offsets of times that pandas has parsed already, to the nearest second."""

    def seconds(naive: pd.DatetimeIndex) -> Floats:
        return (naive - pd.Timestamp(0)).total_seconds().to_numpy().round()

    clock = seconds(times.tz_localize(None))
    if times.tz is None:
        return Stamps(clock, np.full(len(clock), np.nan))
    return Stamps(clock, clock - seconds(times.tz_convert(None)))


def looks_like_a_date(cell: object) -> bool:
    """Whether the cell can be read as a date, with or without a time of day."""
    if isinstance(cell, datetime.date):
        return cell is not pd.NaT
    if not isinstance(cell, str | numbers.Real) or len(str(cell)) >= 100:
        return False
    date_text, _ = _date_and_time(cell)
    return _both_readings(date_text) != (None, None)


def _written_out(text: str) -> str:
    """A Unix time, a spreadsheet's day number or a stamp such as 202401311500 in ISO form. Other text is unchanged."""
    # Ten digits in this range are a year, a month, a day and an hour, and no Unix time.
    if re.fullmatch(r"\d{9,10}(\.0*)?|1\d{12}(\.0*)?", text) and not 1990010100 <= float(text) <= 2099123124:
        in_milliseconds = float(text) > 1e11
        seconds = float(text) / 1000 if in_milliseconds else float(text)
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat().lower()
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        days = float(text.replace(",", ".")) + _EXCEL_EPOCH
        return str(datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(days * DAY)))
    if compact := _COMPACT_STAMP.fullmatch(text):
        date, hour, minute, second, offset = compact.groups()
        return f"{date} {hour}:{minute or '00'}:{second or '00'}{offset or ''}"
    return text


def _date_and_time(cell: object) -> tuple[str, str]:
    """The date and the time of day in a cell, as text. Of a range, they are those of its start."""
    text = _written_out(" ".join(str(cell).casefold().split()).strip("'=\""))
    before_range = RANGE.split(text)[0]
    # A dash after a time of day makes a range. A dash before it only parts the date from the time.
    start = before_range if ":" in before_range else text.replace(" - ", " ")
    parts = _DATE_THEN_TIME.fullmatch(start)
    if not parts:
        return text, ""
    return parts["date"], parts["time"] or ""


def _days_since_1970(year: str, month: str, day: str) -> int | None:
    """The date as a number of days, or None if there is no such date between 1900 and 2199."""
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 2000 if full_year < 70 else 1900
        if not 1900 <= full_year < 2200:
            return None
        return datetime.date(full_year, int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def _both_readings(text: str) -> tuple[int | None, int | None]:
    """The date in days since 1970, read day first and read month first. A reading that is no date is None.

    The two are equal where the year comes first or the month is named.
    """
    text = _WEEKDAY.sub("", text)
    fields = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    if len(fields) == 1 and len(fields[0]) == 8:
        digits = fields[0]
        fields = [digits[:4], digits[4:6], digits[6:]]

    if not words and len(fields) == 3:
        first, second, third = fields
        if len(first) == 4:
            days = _days_since_1970(year=first, month=second, day=third)
            return days, days
        day_first = _days_since_1970(year=third, month=second, day=first)
        month_first = _days_since_1970(year=third, month=first, day=second)
        return day_first, month_first
    if len(words) == 1 and len(fields) == 2:
        first, second = fields
        year, day = (first, second) if len(first) == 4 else (second, first)
        for month, names in enumerate(_MONTHS, 1):
            if re.match(names, words[0]):
                days = _days_since_1970(year, str(month), day)
                return days, days
    return None, None


def _read_days(dates: list[str], chosen: bool | None, usual: bool | None, repairs: list[str]) -> Floats:
    """Distinct dates in days since 1970, all read with the day first or all with the month first.

    The user's `chosen` order decides. Failing that, the order that reads more of the dates does, and then the
    layout's `usual` order. Dates with points in them usually have the day first. Any other doubt is an error.
    """
    day_first, month_first = np.array([_both_readings(date) for date in dates], float).reshape(-1, 2).T
    if chosen is not None:
        return day_first if chosen else month_first
    day_first_failures = np.isnan(day_first).sum()
    month_first_failures = np.isnan(month_first).sum()
    if month_first_failures < day_first_failures:
        return month_first
    if day_first_failures < month_first_failures or np.array_equal(day_first, month_first, equal_nan=True):
        return day_first

    example = dates[int(np.nanargmax(np.abs(day_first - month_first)))]
    if usual is None and "." not in example:
        raise unsettled(
            f"the date {example} may have its day or its month first", "dayfirst", "True or False"
        )
    expected = month_first if usual is False else day_first
    swapped = day_first if usual is False else month_first
    # A spreadsheet in another country swaps the two on saving, which scatters consecutive days over months.
    expected_span = np.nanmax(expected) - np.nanmin(expected)
    swapped_span = np.nanmax(swapped) - np.nanmin(swapped)
    if swapped_span < np.isfinite(swapped).sum() < expected_span / 2:
        repairs.append(
            "read day and month in the other order than usual, since that makes the days consecutive"
        )
        return swapped
    return expected


def time_of_day(text: str) -> tuple[float, float]:
    """Seconds since midnight, which may be written 24:00, and the offset from UTC. NaN for what is not there."""
    start = RANGE.split(text.strip().casefold())[0]
    parts = _CLOCK.fullmatch(start.removesuffix(".0") or "0")
    if not parts or (parts["abbreviation"] and parts["abbreviation"] not in _HOURS_AHEAD_OF_UTC):
        return np.nan, np.nan
    offset = _written_offset(parts)
    hour = int(parts["hour"])
    minute = int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half_of_day"]:
        if hour > 12:
            return np.nan, offset
        hour %= 12
        if parts["half_of_day"] == "p":
            hour += 12
    seconds = round(HOUR * hour + 60 * minute + second)
    if seconds > DAY or minute >= 60 or second >= 60 or abs(offset) > 16 * HOUR:
        return np.nan, offset
    return seconds, offset


def _written_offset(parts: re.Match[str]) -> float:
    """The seconds ahead of UTC that follow a time of day, as in +01:00 or CET, or NaN."""
    if parts["sign"]:
        size = float(HOUR * int(parts["offset_hours"]) + 60 * int(parts["offset_minutes"] or 0))
        return size if parts["sign"] == "+" else -size
    if parts["abbreviation"]:
        return float(HOUR * _HOURS_AHEAD_OF_UTC[parts["abbreviation"]])
    return np.nan


def _are_tight_ranges(texts: Collection[str]) -> bool:
    """Whether texts such as 00:00-01:00 are ranges, whose end moves with their start, and not times with offsets."""
    ranges = [found for text in texts if (found := _TIGHT_RANGE.fullmatch(text.strip()))]
    short_ranges = 0
    for found in ranges:
        start, _ = time_of_day(found["start"])
        end, _ = time_of_day(found["end"])
        if 0 < (end - start) % DAY <= HOUR:
            short_ranges += 1
    distinct_ends = {found["end"] for found in ranges}
    return len(distinct_ends) > 1 and 2 * short_ranges > len(ranges)


def read_times_of_day(texts: Collection[str]) -> Stamps:
    """The seconds since midnight and the offset from UTC in each text. A range is read as its start."""
    if _are_tight_ranges(texts):
        texts = [_TIGHT_RANGE.sub(r"\g<start>", text.strip()) for text in texts]
    seconds, offsets = np.array([time_of_day(text) for text in texts], float).reshape(-1, 2).T
    return Stamps(seconds, offsets)


def read_each(column: pd.Series, read: Callable[[str], float]) -> Floats:
    """The result of `read` for the text of each cell, and NaN for an empty one. Equal cells are read once."""
    codes, cells = pd.factorize(column)
    values = [read(str(cell)) for cell in cells]
    return np.array([*values, np.nan], float)[codes]  # An empty cell has the code -1.


def shown(seconds: float) -> str:
    """A clock time as text for a message, such as 2024-01-31 15:00:00."""
    return str(pd.Timestamp(int(seconds), unit="s"))


def refuse_time(place: str, cell: object) -> FileError:
    """The error for a cell that should hold a time. `place` names the file and the line."""
    return FileError(
        f"{place}: {str(cell)[:60]!r} is not a time; time_format= (--time-format) reads other spellings"
    )
