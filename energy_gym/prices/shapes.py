"""Tables whose times are spread otherwise, brought to a column of dates beside one of hours."""

import re
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.prices.counts import COUNT
from energy_gym.prices.headings import words
from energy_gym.prices.layouts import matching
from energy_gym.prices.stamps import looks_like_a_date

_DATE_AND_HOUR = re.compile(r"\s*(\S{6,11})[ T_]+((?:HE? ?)?\d\d?[*XAB]?)\s*", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?(:\d\d){0,2}(\s*[-–]\s*\d\d?(:\d\d)?)?")
_DATE_PARTS = ("year|yr|yyyy|jahr|a[nñ]o|anno", "month|mo|mm|monat|mes|mese", "day|dd|tag|d[ií]a|giorno")
_SUMMARIES = r".*\b(min|max|minimum|maximum|mean|average|avg|sum|total|base|peak|offpeak)\b.*|.*price"


def _with_an_hour(cell: Any) -> bool:
    found = isinstance(cell, str) and _DATE_AND_HOUR.fullmatch(cell)
    return bool(found and looks_like_a_date(found[1]))


def _whole(cell: Any) -> str:
    return "" if pd.isna(cell) else str(cell).strip().removesuffix(".0")


def _is_a_date(parts: Any) -> bool:
    return bool(
        re.fullmatch(r"(19|20)\d\d-\d\d?-\d\d?", text := "-".join(map(_whole, parts)))
    ) and looks_like_a_date(text)


def date_in(row: Any) -> int | None:
    """The place where the row's date starts, in any of these forms."""
    whole = (place for place, cell in enumerate(row) if looks_like_a_date(cell) or _with_an_hour(cell))
    split = (
        place
        for place in range(min(len(row) - 3, 8))
        if any(_is_a_date(row[place : place + 3][::way]) for way in (1, -1))
    )
    return min((each for each in (next(whole, None), next(split, None)) if each is not None), default=None)


def _replaced(frame: pd.DataFrame, places: list[int], new: dict[str, Any]) -> pd.DataFrame:
    rest = frame.iloc[:, [place for place in range(frame.shape[1]) if place not in places]]
    return pd.concat([pd.DataFrame(new, frame.index, dtype=object), rest], axis=1)


def _hours_down(frame: pd.DataFrame) -> pd.DataFrame:
    headings = list(frame.columns)
    hours = [place for place, each in enumerate(headings) if COUNT.fullmatch(each) or _CLOCK.fullmatch(each)]
    if len(hours) < 23 or any(re.fullmatch(r"\d{3}", headings[place]) for place in hours[:1]):
        return frame
    ending = re.match(r"he|hour ?ending", headings[hours[0]], re.IGNORECASE)
    new = {
        "hour ending" if ending else "hour" if len(hours) <= 26 else "period": [
            headings[each] for each in hours
        ]
        * len(frame),
        "price": frame.iloc[:, hours].to_numpy().ravel(),
    }
    dropped = {*hours, *matching(_SUMMARIES, map(words, headings))}
    rest = frame.iloc[np.arange(len(frame)).repeat(len(hours)), sorted({*range(len(headings))} - dropped)]
    return _replaced(rest, [], new)


def reshaped(frame: pd.DataFrame) -> pd.DataFrame:
    """Joins a date in three columns, parts a date from a bare hour, and turns hours across into rows."""
    sample = [row for row in frame.iloc[:100].to_numpy() if sum(map(bool, map(_whole, row))) > 1][:15]
    headings = [words(heading) for heading in frame.columns]

    def mostly(test: Any, places: Any) -> bool:
        return 2 * sum(test(row[places]) for row in sample) > len(sample)

    parts = [place for pattern in _DATE_PARTS for place in matching(pattern, headings)[:1]]
    headless = (
        [first, first + 1, first + 2]
        for first in range(len(headings) - 3)
        if not any(headings[first : first + 3])
    )
    for places in [parts] if len(parts) == 3 else headless:
        if mostly(_is_a_date, places) and not any(
            mostly(_dated_text, place) for place in range(len(headings))
        ):
            dates = ["-".join(map(_whole, row)).strip("-") for row in frame.iloc[:, places].to_numpy()]
            return _hours_down(_replaced(frame, places, {"date": dates}))
    for place, heading in enumerate(frame.columns):
        if mostly(_with_an_hour, place):
            cells = frame.iloc[:, place].astype(object)
            date, hour = (
                cells.str.extract(f"^{_DATE_AND_HOUR.pattern}$", re.IGNORECASE)[side].to_numpy()
                for side in (0, 1)
            )
            return _replaced(
                frame, [place], {heading: np.where(pd.isna(date), cells, date), f"hour, {heading}": hour}
            )
    return _hours_down(frame)


def _dated_text(cell: Any) -> bool:
    return looks_like_a_date(cell) and not re.fullmatch(r"[\d.,]{1,9}", str(cell).strip())
