"""Completes dates that the later stages could not read: by the user's `time_format` or `year`, or from a title."""

import datetime
import re

import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.prices.counts import COUNT
from energy_gym.prices.headings import words
from energy_gym.prices.layouts import matching
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.records import Row
from energy_gym.prices.shapes import DATE_PARTS, date_in
from energy_gym.prices.stamps import looks_like_a_date

_FIRST_ROWS = 100
"""The number of rows that are searched for a heading or a first time."""
_DATE_IN_TEXT = re.compile(r"\b(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})\b")
_TIME_HEADING = r"hour|hour ending|he|hora|stunde|period|time|uhrzeit"


def dated_rows(name: str, rows: list[Row], options: Options) -> tuple[list[Row], bool]:
    """The rows with whole dates, on their own lines, and whether they are a typical year that named no year."""
    if options.time_format is not None:
        return _by_time_format(name, rows, options.time_format, options.year), False
    heading = _heading_without_year(rows)
    if heading is not None:
        return _with_year(name, rows, heading, options.year), True
    if options.year is not None and any(date_in(row) is not None for row in rows[-_FIRST_ROWS:]):
        raise _year_is_needless(name)
    return _with_date_of_title(rows), False


def dated_frame(name: str, frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A DataFrame with whole dates, as `dated_rows` makes them."""
    headings = list(frame.columns)
    first_rows = [headings, *frame.iloc[:3].to_numpy().tolist()]
    if options.time_format is None and options.year is None and _heading_without_year(first_rows) is None:
        return frame
    rows, _ = dated_rows(name, [headings, *frame.to_numpy(object).tolist()], options)
    return pd.DataFrame(rows[1:], columns=list(rows[0]), dtype=object)


def _year_is_needless(name: str) -> ParameterError:
    return ParameterError(f"year is for times that name no year, and those of {name} name theirs")


def _by_time_format(name: str, rows: list[Row], pattern: str, year: int | None) -> list[Row]:
    """The rows with the times that are written in `pattern` rewritten in ISO form."""
    names_year = re.search("%[YyG]", pattern)
    if names_year and year is not None:
        raise _year_is_needless(name)
    if not names_year and year is None:
        raise unsettled(f"the time_format {pattern!r} has no year", "year", "2023 or the like")
    has_clock = re.search("%[HI]", pattern)

    def in_iso_form(cell: object) -> str | None:
        """The cell's time, or None if it does not fit the pattern. 24:00 is the end of its day."""
        text, days_later = re.subn(r"(?<![\d:])24(?=:00)", "00", str(cell).strip())
        try:
            if names_year:
                time = datetime.datetime.strptime(text, pattern)
            else:
                time = datetime.datetime.strptime(f"{year} {text}", f"%Y {pattern}")
        except (ValueError, re.error):
            return None
        time += datetime.timedelta(days=days_later)
        return str(time if has_clock else time.date())

    places = {place for row in rows[:_FIRST_ROWS] for place, cell in enumerate(row) if in_iso_form(cell)}
    if not places:
        raise FileError(f"no time in {name} fits the time_format {pattern!r}")
    rewritten: list[Row] = []
    has_begun = False
    for line, row in enumerate(rows, 1):
        times = {place: in_iso_form(row[place]) for place in places if place < len(row)}
        if any(times.values()):
            has_begun = True
        elif has_begun and any(looks_like_a_date(row[place]) for place in times):
            raise FileError(f"{name}, line {line}: the time does not fit the time_format {pattern!r}")
        rewritten.append([times.get(place) or cell for place, cell in enumerate(row)])
    return rewritten


def _heading_without_year(rows: list[Row]) -> int | None:
    """The position of a heading that has a month and a day, over rows that have no year or date. Otherwise None."""
    year, month, day = DATE_PARTS
    for position, row in enumerate(rows[: min(_FIRST_ROWS, len(rows) - 1)]):
        headings = [words(cell) for cell in row if isinstance(cell, str) and cell[:1].isalpha()]
        if matching(month, headings) and matching(day, headings) and not matching(year, headings):
            below = rows[position + 1 : position + 4]
            is_dated = any(
                looks_like_a_date(cell) and not re.fullmatch(r"[\d.,]{1,7}|\d+\.\d+", str(cell))
                for each in below
                for cell in each
            )
            return None if is_dated else position
    return None


def _with_year(name: str, rows: list[Row], heading: int, year: int | None) -> list[Row]:
    """The rows with a column of dates in `year` in place of their months and days."""
    if year is None:
        raise unsettled(
            f"{name} has months and days but no year, as a typical year does", "year", "2023 or the like"
        )
    headings = [words(str(cell)) for cell in rows[heading]]
    month, day = (matching(pattern, headings)[0] for pattern in DATE_PARTS[1:])

    def with_date(row: Row, date: str) -> Row:
        return [date, *(cell for place, cell in enumerate(row) if place not in (month, day))]

    dated = [*rows[:heading], with_date(rows[heading], "date")]
    for row in rows[heading + 1 :]:
        parts = [str(row[place]).strip().removesuffix(".0") for place in (month, day) if place < len(row)]
        is_a_day = len(parts) == 2 and parts[1].isdigit()
        dated.append(with_date(row, "-".join([str(year), *parts]) if is_a_day else "".join(parts[:1])))
    return dated


def _with_date_of_title(rows: list[Row]) -> list[Row]:
    """The rows with a column of dates in front, if the table has only hours and its titles name one date."""
    if any(date_in(row) is not None for row in rows[_FIRST_ROWS : _FIRST_ROWS + 3]):
        return rows
    dates: set[str] = set()
    for position, row in enumerate(rows[: min(_FIRST_ROWS, len(rows) - 1)]):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        hours_across = sum(bool(COUNT.fullmatch(cell)) for cell in cells) >= 23
        if hours_across or (sum(map(bool, cells)) > 1 and matching(_TIME_HEADING, map(words, cells))):
            below = rows[position + 1 :]
            has_dates = any(date_in(each) is not None for each in [row, *below[:_FIRST_ROWS]])
            if len(dates) != 1 or has_dates:
                return rows
            date = dates.pop()
            return [
                *rows[:position],
                ["date", *row],
                *([date, *each] if any(each[1:]) else each for each in below),
            ]
        for cell in cells:
            dates.update(_DATE_IN_TEXT.findall(cell))
        if len(dates) > 1:
            break
    return rows
