"""Dates and times as people write them. Each different date and time of day is read once, which keeps it quick."""

import datetime
import numbers
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.options import unsettled
from energy_gym.support.arrays import Floats

DAY = 86_400

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = -25_569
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
_SPLIT = re.compile(r"(.*?)(?:(?:[\s,_]+|(?<=\d)t)(?:at |um )?(\d{1,2}(?::\d|\s?[ap]\.?m).*))?")
_CLOCK = re.compile(
    r"(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?|uhr)?\s*"
    r"(?:\(?([a-z]{1,4})\)?)?\s*(?:([+-])(\d\d):?(\d\d)?)?"
)
RANGE = re.compile(r"\s+[-–]\s+")
_TIGHT_RANGE = re.compile(r"^(\d\d?(?::\d\d){0,2})[-–~](\d\d?(?::\d\d){0,2})$")
_ABBREVIATIONS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
}
_ABBREVIATIONS |= {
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
    clock: Floats
    """Seconds since 1970 by the clock; NaN where the cell holds no time."""
    offsets: Floats
    """Seconds ahead of UTC; NaN where none is written."""


def _split(cell: Any) -> tuple[str, str]:
    """The date and the time of day, as text."""
    text = " ".join(str(cell).casefold().split()).strip("'=\"")
    if re.fullmatch(r"\d{9,10}(\.0*)?|1\d{12}(\.0*)?", text) and not 1990010100 <= float(text) <= 2099123124:
        seconds = float(text) / (1000 if float(text) > 1e11 else 1)
        text = datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat().lower()
    elif re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        seconds = round((float(text.replace(",", ".")) + _EXCEL_EPOCH) * DAY)
        text = str(datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds))
    elif compact := re.fullmatch(r"(\d{8})[t ]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d+)?", text):
        text = f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5] or ''}"
    parts = _SPLIT.fullmatch(
        RANGE.split(text)[0] if ":" in text.partition(" - ")[0] else text.replace(" - ", " ")
    )
    return (parts[1], parts[2] or "") if parts else (text, "")


def _readings(text: str) -> tuple[int | None, int | None]:
    """The date in days since 1970, read day first and read month first; None where that is no date."""
    text = _WEEKDAY.sub("", text)
    fields = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    months = [str(number) for number, names in enumerate(_MONTHS, 1) if words and re.match(names, words[0])]
    if len(words) != len(months) or len(fields) + len(months) != 3:
        return None, None
    if months:
        orders = [
            (fields[0], *months, fields[1]) if len(fields[0]) == 4 else (fields[1], *months, fields[0])
        ] * 2
    else:
        orders = (
            [tuple(fields)] * 2
            if len(fields[0]) == 4
            else [(fields[2], fields[1], fields[0]), (fields[2], *fields[:2])]
        )

    def days(year: str, month: str, day: str) -> int | None:
        try:
            full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
            return (
                datetime.date(full_year, int(month), int(day)).toordinal() - _EPOCH
                if 1900 <= full_year < 2200
                else None
            )
        except (ValueError, OverflowError):
            return None

    return days(*orders[0]), days(*orders[1])


def looks_like_a_date(cell: Any) -> bool:
    if isinstance(cell, datetime.date):
        return cell is not pd.NaT
    return (
        isinstance(cell, str | numbers.Real)
        and len(str(cell)) < 100
        and _readings(_split(cell)[0]) != (None, None)
    )


def time_of_day(text: str) -> tuple[float, float]:
    """Seconds since midnight, which may be written 24:00, and the offset from UTC. NaN for what is not there."""
    parts = _CLOCK.fullmatch(RANGE.split(text.strip().casefold())[0].removesuffix(".0") or "0")
    if not parts or (parts[5] and parts[5] not in _ABBREVIATIONS):
        return np.nan, np.nan
    hour, minute, second = int(parts[1]), int(parts[2] or 0), float((parts[3] or "0").replace(",", "."))
    if parts[4]:
        hour = hour % 12 + 12 * (parts[4] == "p") if hour <= 12 else 99
    seconds = round(3600 * hour + 60 * minute + second)
    offset = 3600.0 * _ABBREVIATIONS[parts[5]] if parts[5] else np.nan
    if parts[6]:
        offset = float(f"{parts[6]}1") * (3600 * int(parts[7]) + 60 * int(parts[8] or 0))
    return (
        seconds
        if seconds <= DAY and minute < 60 and second < 60 and not abs(offset) > DAY * 2 / 3
        else np.nan
    ), offset


def times_of_day(texts: Any) -> Floats:
    """`time_of_day` of each. 00:00-01:00 is a range if the end moves with the start, and else has an offset."""
    ranges = [found for text in texts if (found := _TIGHT_RANGE.fullmatch(text.strip()))]
    lengths = [(time_of_day(found[2])[0] - time_of_day(found[1])[0]) % DAY for found in ranges]
    if len({found[2] for found in ranges}) > 1 and 2 * sum(0 < length <= 3600 for length in lengths) > len(
        ranges
    ):
        texts = [_TIGHT_RANGE.sub(r"\1", text.strip()) for text in texts]
    return np.array([time_of_day(text) for text in texts], float).reshape(-1, 2)


def _days(dates: list[str], chosen: bool | None, usual: bool | None, repairs: list[str]) -> Floats:
    day_first, month_first = np.array([_readings(date) for date in dates], float).reshape(-1, 2).T
    if chosen is not None:
        return day_first if chosen else month_first
    failures = np.isnan(day_first).sum(), np.isnan(month_first).sum()
    if failures[0] != failures[1] or np.array_equal(day_first, month_first, equal_nan=True):
        return day_first if failures[0] <= failures[1] else month_first
    example = dates[int(np.nanargmax(np.abs(day_first - month_first)))]
    if usual is None and "." not in example:
        raise unsettled(
            f"the date {example} may have its day or its month first", "dayfirst", "True or False"
        )
    expected, other = (month_first, day_first) if usual is False else (day_first, month_first)
    # A spreadsheet in another country swaps the two on saving, which scatters consecutive days over months.
    if (
        np.nanmax(other) - np.nanmin(other)
        < np.isfinite(other).sum()
        < (np.nanmax(expected) - np.nanmin(expected)) / 2
    ):
        repairs.append(
            "read day and month in the other order than usual, since that makes the days consecutive"
        )
        return other
    return expected


def read_stamps(column: Any, chosen: bool | None, usual: bool | None, repairs: list[str]) -> Stamps:
    """`chosen` is the user's `dayfirst`, and `usual` the layout's."""
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pd.DatetimeIndex(column)
        clock, instants = (
            (each - pd.Timestamp(0)).total_seconds().to_numpy().round()
            for each in (times.tz_localize(None), times.tz_convert(None) if times.tz else times)
        )
        return Stamps(clock, clock - instants if times.tz else np.full(len(clock), np.nan))

    codes, cells = pd.factorize(column.fillna(""))
    # Nearly always one space or T parts the date from the time. That is far quicker to find than the general case.
    quick = re.compile(r"([\d./-]{8,10})[ T](\d\d?:[\d:+-]{2,12}(?: [AP]M)?)").fullmatch
    parts = [
        found.groups() if isinstance(cell, str) and (found := quick(cell)) else _split(cell) for cell in cells
    ]
    (date_codes, dates), (time_codes, clocks) = (
        pd.factorize(np.array([each[side] for each in parts], object)) for side in (0, 1)
    )
    seconds, offsets = times_of_day(clocks)[time_codes].T
    return Stamps(
        (_days(list(dates), chosen, usual, repairs)[date_codes] * DAY + seconds)[codes], offsets[codes]
    )


def read_each(column: Any, read: Callable[[str], float]) -> Floats:
    """`read` on each different cell of a column."""
    codes, cells = pd.factorize(column)
    return np.array([*(read(str(cell)) for cell in cells), np.nan], float)[codes]


def shown(seconds: float) -> str:
    return str(pd.Timestamp(int(seconds), unit="s"))


def refuse_time(place: str, cell: Any) -> FileError:
    return FileError(f"{place}: {str(cell)[:60]!r} is not a time")
