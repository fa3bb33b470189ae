"""Finds the heading row among a sheet's rows, and makes a DataFrame of the rows below it."""

import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.headings import unit_in
from energy_gym.prices.layouts import layout_of, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price
from energy_gym.prices.plain import TIME_WORDS
from energy_gym.prices.records import Row
from energy_gym.prices.shapes import date_in
from energy_gym.prices.stamps import looks_like_a_date
from energy_gym.support.machine import require_memory

_TITLE_ROWS = 100
"""The number of rows that are searched for an operator's heading, or for a unit in a title."""
_ROWS_BEFORE_DATA = 100_000
"""The number of rows that are searched for the first dated number."""
_TYPE_NAMES = r"string|text|number|numeric|float|integer|int|decimal"
_NO_HEADING = -1
"""The position of the heading in a sheet that has none, so that all rows lie below it."""


def framed(name: str, rows: list[Row], repairs: list[str]) -> pd.DataFrame | None:
    """The rows below the heading, indexed by line number, or None if they hold no dated numbers.

    The frame's `attrs["unit"]` is the unit that the title rows above the heading name, or None.
    """
    heading = _heading_position(rows)
    if heading is None:
        return None
    titles = rows[: max(heading, 0)]
    filled_titles = sum(_filled_cells(row) > 0 for row in titles)
    if filled_titles:
        repairs.append(f"skipped {filled_titles} title row(s) in {name}")
    if heading != _NO_HEADING and rows[heading][0] == "I":
        rows = _one_aemo_table(rows, heading)
    frame = _frame_below(name, rows, heading)
    frame.attrs["unit"] = unit_in(" ".join(str(cell) for row in titles[:_TITLE_ROWS] for cell in row))
    return frame


def _is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _filled_cells(row: Row) -> int:
    return sum(not _is_blank(cell) for cell in row)


def _holds_data(row: Row) -> bool:
    """Whether the row has a date, and a number in another cell."""
    date = date_in(row)
    if date is None:
        return False
    return any(looks_like_a_price(cell) for place, cell in enumerate(row) if place != date)


def _heading_position(rows: list[Row]) -> int | None:
    """The position of the heading row. It is `_NO_HEADING` if there is none, and None if there is no data either."""
    for position, row in enumerate(rows[:_TITLE_ROWS]):
        if layout_of([tidy(cell) for cell in row]):
            return position
    for position, row in enumerate(rows[:_ROWS_BEFORE_DATA]):
        if _holds_data(row):
            return _plain_heading_position(rows[:position], row)
    return None


def _plain_heading_position(above: list[Row], first_data: Row) -> int:
    """Which of the rows `above` the data is the heading: the last that names a time, or else the last that could be.

    The nearest row will not always do, since a row of units or of types may stand between the heading and the data.
    """
    date = date_in(first_data) or 0
    candidates = []
    naming_a_time = []
    for position, row in enumerate(above):
        too_short = len(row) <= max(date, 1) or 2 * _filled_cells(row) < min(_filled_cells(first_data), 4)
        if too_short or looks_like_a_date(row[date]):
            continue
        headings = [tidy(cell) for cell in row]
        if len(matching(_TYPE_NAMES, headings)) > 1:
            continue
        candidates.append(position)
        if matching(TIME_WORDS, headings) and not _is_blank(row[1]):
            naming_a_time.append(position)
    return max(naming_a_time or candidates, default=_NO_HEADING)


def _one_aemo_table(rows: list[Row], heading: int) -> list[Row]:
    """The rows of an AEMO report, with those of its other tables emptied so that line numbers stay true.

    Such a report starts each heading with "I". The second and third cells of every row name the row's table.
    """
    table_name = slice(1, 3)
    wanted = rows[heading][table_name]
    below = [row if row[table_name] == wanted else [] for row in rows[heading + 1 :]]
    return [*rows[: heading + 1], *below]


def _frame_below(name: str, rows: list[Row], heading: int) -> pd.DataFrame:
    """The rows below the `heading` row, padded to one width. A filled cell beyond the headings is an error."""
    width = max(map(len, rows))
    require_memory(16.0 * width * len(rows), f"the {len(rows):,} rows and {width:,} columns of {name}")
    body = [row if len(row) == width else [*row, *[None] * (width - len(row))] for row in rows[heading + 1 :]]
    line_numbers = range(heading + 2, len(rows) + 1)
    frame = pd.DataFrame(body, index=line_numbers, dtype=object)
    if heading == _NO_HEADING:
        headings = [""] * frame.shape[1]
    else:
        headings = ["" if cell is None else str(cell).strip() for cell in rows[heading]]
    for place in range(len(headings), frame.shape[1]):
        filled = frame[place].dropna().astype(str).str.strip().ne("")
        if filled.any():
            raise FileError(
                f"{name}, line {filled.idxmax()}, has more cells than the heading; is a decimal comma unquoted?"
            )
    return frame.reindex(columns=range(len(headings))).set_axis(headings, axis=1)
