"""Brings a table whose times are spread out to a column of dates beside a column of hours.

Five shapes are known: a date in three columns, a time in two, a date and a bare hour in one cell, a column for
each hour, and ranges of elapsed hours.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.prices.counts import COUNT
from energy_gym.prices.headings import words
from energy_gym.prices.layouts import matching
from energy_gym.prices.records import Row
from energy_gym.prices.stamps import looks_like_a_date

_DATE_AND_HOUR = re.compile(r"\s*(?P<date>\S{6,11})[ T_]+(?P<hour>(?:HE? ?)?\d\d?[*XAB]?)\s*", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?(:\d\d){0,2}(\s*[-–]\s*\d\d?(:\d\d)?)?")
_HOUR_RANGE = r"\s*\d\d?(?::00)?\s*[-–]\s*(?P<end>\d\d?)(?::00)?\s*"
DATE_PARTS = ("year|yr|yyyy|jahr|a[nñ]o|anno", "month|mo|mm|monat|mes|mese", "day|dd|tag|d[ií]a|giorno")
_SUMMARIES = r".*\b(min|max|minimum|maximum|mean|average|avg|sum|total|base|peak|offpeak)\b.*|.*price"


def reshaped(frame: pd.DataFrame, noun: str = "price") -> pd.DataFrame:
    """The table with its dates in one column and a row for each time. A table of another shape is unchanged.

    `noun` heads the values that are gathered from a column for each hour.
    """
    frame = _with_ranges_as_counts(_with_joined_clock(frame))
    filled_rows = [row for row in frame.iloc[:100].to_numpy() if sum(bool(_text(cell)) for cell in row) > 1]
    sample = filled_rows[:15]

    def mostly(test: Callable[[Any], bool], places: int | list[int]) -> bool:
        """Whether the cell or cells at `places` pass the test in more than half of the sampled rows."""
        return 2 * sum(test(row[places]) for row in sample) > len(sample)

    columns = range(frame.shape[1])
    for places in _possible_date_parts(frame):
        if mostly(_is_a_date, places) and not any(mostly(_is_a_written_date, place) for place in columns):
            return _hours_into_rows(_with_joined_date(frame, places), noun)
    for place in columns:
        if mostly(_is_a_date_with_hour, place):
            return _with_hour_apart(frame, place)
    return _hours_into_rows(frame, noun)


def date_in(row: Row) -> int | None:
    """The place where the row's first date starts, be it in one cell or in three. None if the row has no date."""
    for place, cell in enumerate(row):
        if looks_like_a_date(cell) or _is_a_date_with_hour(cell):
            return place
        if place < min(len(row) - 3, 8):
            parts = row[place : place + 3]
            if _is_a_date(parts) or _is_a_date(parts[::-1]):
                return place
    return None


def _text(cell: Any) -> str:
    """A cell as text, without the .0 that a spreadsheet adds to a whole number."""
    return "" if pd.isna(cell) else str(cell).strip().removesuffix(".0")


def _is_a_date(parts: Row) -> bool:
    """Whether three cells are a year, a month and a day, in this order."""
    text = "-".join(map(_text, parts))
    return bool(re.fullmatch(r"(19|20)\d\d-\d\d?-\d\d?", text)) and looks_like_a_date(text)


def _is_a_written_date(cell: object) -> bool:
    """Whether the cell is a date, and not merely a number that could stand for one."""
    return looks_like_a_date(cell) and not re.fullmatch(r"[\d.,]{1,9}", str(cell).strip())


def _is_a_date_with_hour(cell: object) -> bool:
    """Whether the cell is a date followed by a bare hour, as in "2024-01-31 HE07"."""
    found = _DATE_AND_HOUR.fullmatch(cell) if isinstance(cell, str) else None
    return found is not None and looks_like_a_date(found["date"])


def _possible_date_parts(frame: pd.DataFrame) -> list[list[int]]:
    """The places that may hold [year, month, day]: the columns so headed, or any three neighbours without headings."""
    headings = [words(heading) for heading in frame.columns]
    matches = [matching(pattern, headings) for pattern in DATE_PARTS]
    if all(matches):
        return [[places[0] for places in matches]]
    return [
        [first, first + 1, first + 2]
        for first in range(len(headings) - 3)
        if not any(headings[first : first + 3])
    ]


def _replaced(frame: pd.DataFrame, places: list[int], new: dict[str, object]) -> pd.DataFrame:
    """The table with the `new` columns in front, and without the columns at `places`."""
    rest = frame.iloc[:, [place for place in range(frame.shape[1]) if place not in places]]
    return pd.concat([pd.DataFrame(new, frame.index, dtype=object), rest], axis=1)


def _with_joined_date(frame: pd.DataFrame, places: list[int]) -> pd.DataFrame:
    """The table with one column of dates for the year, month and day at `places`."""
    dates = ["-".join(map(_text, parts)).strip("-") for parts in frame.iloc[:, places].to_numpy()]
    return _replaced(frame, places, {"date": dates})


def _with_joined_clock(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with one column of clock times for its hours and minutes, if the minutes vary and hours start at 0."""
    headings = [words(heading) for heading in frame.columns]
    found = [matching(pattern, headings) for pattern in ("hour|hr|stunde", "minute|min")]
    if not all(found):
        return frame
    places = [matches[0] for matches in found]
    hours, minutes = (pd.to_numeric(frame.iloc[:, place], errors="coerce") for place in places)
    on_the_clock = hours.isin(range(24)) & minutes.isin(range(60))
    if not on_the_clock.all() or hours.min() > 0 or minutes.nunique() < 2:
        return frame
    times = [f"{hour:02.0f}:{minute:02.0f}" for hour, minute in zip(hours, minutes, strict=True)]
    return _replaced(frame, places, {"time": times})


def _with_hour_apart(frame: pd.DataFrame, place: int) -> pd.DataFrame:
    """The table with the column at `place` split into dates and hours. Other cells stay among the dates."""
    heading = frame.columns[place]
    cells = frame.iloc[:, place].astype(object)
    parts = cells.str.extract(f"^{_DATE_AND_HOUR.pattern}$", re.IGNORECASE)
    dates = np.where(parts["date"].isna(), cells, parts["date"].to_numpy())
    return _replaced(frame, [place], {heading: dates, f"hour, {heading}": parts["hour"].to_numpy()})


def _with_ranges_as_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with ranges such as 02-03 turned into counts, if a day ends with 24-25 or with 22-23.

    Such ranges are hours elapsed since midnight, and not hours on the clock.
    """
    for place in range(frame.shape[1]):
        if not any(re.fullmatch(_HOUR_RANGE, str(cell)) for cell in frame.iloc[:5, place]):
            continue
        ends = frame.iloc[:, place].astype(str).str.extract(f"^{_HOUR_RANGE}$")["end"]
        ends = ends.replace({"00": "24", "0": "24"})
        lacks_last_hour = (ends == "23").sum() > (ends == "24").sum()
        repeats_an_hour = (ends == "03").sum() > (ends == "01").sum()
        if (ends == "25").any() or (lacks_last_hour and not repeats_an_hour):
            return _replaced(frame, [place], {f"hour ending, {frame.columns[place]}": ends.to_numpy()})
    return frame


def _hours_into_rows(frame: pd.DataFrame, noun: str) -> pd.DataFrame:
    """A table with a column for each hour or period, turned into one with a row for each. Daily summaries go."""
    headings = list(frame.columns)
    hours = [
        place
        for place, heading in enumerate(headings)
        if COUNT.fullmatch(heading) or _CLOCK.fullmatch(heading)
    ]
    if len(hours) < 23:
        return frame
    first_heading = headings[hours[0]]
    if re.fullmatch(r"\d{3}", first_heading):  # No day starts with such a count.
        return frame
    if re.match(r"he|hour ?ending", first_heading, re.IGNORECASE):
        count_heading = "hour ending"
    elif len(hours) <= 26:
        count_heading = "hour"
    else:
        count_heading = "period"

    counts = [headings[place] for place in hours] * len(frame)
    prices = frame.iloc[:, hours].to_numpy().ravel()
    dropped = {*hours, *matching(_SUMMARIES, map(words, headings))}
    kept = [place for place in range(len(headings)) if place not in dropped]
    repeated_rows = frame.iloc[np.arange(len(frame)).repeat(len(hours)), kept]
    return _replaced(repeated_rows, [], {count_heading: counts, noun: prices})
