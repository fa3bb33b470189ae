"""Finds the heading row among a sheet's rows, and makes a DataFrame of the rows below it."""

from itertools import takewhile

import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.prices import standards
from energy_gym.prices.dating import dated_rows
from energy_gym.prices.headings import unit_in
from energy_gym.prices.layouts import layout_of, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price
from energy_gym.prices.options import Options, PowerOptions
from energy_gym.prices.plain import TIME_WORDS
from energy_gym.prices.records import Row
from energy_gym.prices.shapes import date_in
from energy_gym.prices.sources import sheet_title
from energy_gym.prices.stamps import looks_like_a_date
from energy_gym.prices.units import without_units_in_cells
from energy_gym.support.machine import require_memory

_TITLE_ROWS = 100
"""The number of rows that are searched for an operator's heading, or for a unit in a title."""
_ROWS_BEFORE_DATA = 100_000
"""The number of rows that are searched for the first dated number."""
_MOST_DETAILS = 10
"""The most dated rows that may stand above the table as details, and not be a table themselves."""
_TYPE_NAMES = r"string|text|number|numeric|float|integer|int|decimal"
_NO_HEADING = -1
"""The position of the heading in a sheet that has none, so that all rows lie below it."""


def framed_sheet(name: str, rows: list[Row], options: Options, repairs: list[str]) -> pd.DataFrame | None:
    """A sheet's table with whole dates, or None if it has none.

    Beside the `attrs` of `framed`, it has `standard`, the layout of its named standard or None, and `cell_units`,
    by heading the unit that stood in a column's cells.
    """
    standard = None
    header_row = options.header_row
    if header_row is not None and header_row >= len(rows):
        if sheet_title(name) and options.sheet is None:  # Such as a sheet of notes.
            return None
        raise ParameterError(f"header_row is {header_row}, but {name} has no rows below that line")
    if recognised := standards.recognise(name, rows, options):
        standard, rows = recognised
    rows, is_typical_year = dated_rows(name, rows, options)
    if is_typical_year and standard is None:
        standard = standards.TYPICAL_YEAR
    cell_units: dict[int, str] = {}
    if isinstance(options, PowerOptions):
        rows, cell_units = without_units_in_cells(name, rows)
    frame = framed(name, rows, repairs, header_row)
    if frame is not None:
        frame.attrs["standard"] = standard
        frame.attrs["cell_units"] = {
            heading: cell_units.get(place, "") for place, heading in enumerate(frame.columns)
        }
    return frame


def framed(
    name: str, rows: list[Row], repairs: list[str], header_row: int | None = None
) -> pd.DataFrame | None:
    """The rows below the heading, indexed by line number, or None if they hold no dated numbers.

    `header_row` is the line of the heading, from 1, if the user has given it. The frame's `attrs["notes"]` are the
    lines of text above and below the table, and `attrs["unit"]` is the unit of prices that those above name, or None.
    """
    heading = _heading_position(rows) if header_row is None else header_row - 1
    if heading is None:
        return None
    titles = [row for row in rows[: max(heading, 0)] if _filled_cells(row)]
    if titles:
        repairs.append(f"skipped {len(titles)} title row(s) in {name}")
    if heading != _NO_HEADING and list(rows[heading][:1]) == ["I"]:
        rows = _one_aemo_table(rows, heading)
    frame = _frame_below(name, rows, heading)
    above = [_as_text(row) for row in titles[:_TITLE_ROWS]]
    last_rows = reversed(rows[heading + 1 :][-_TITLE_ROWS:])
    below = [_as_text(row) for row in takewhile(lambda row: date_in(row) is None, last_rows)]
    frame.attrs = {"notes": (*above, *below), "unit": unit_in(" ".join(above))}
    return frame


def _as_text(row: Row) -> str:
    return " ".join(str(cell).strip() for cell in row if not _is_blank(cell))


def _is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _filled_cells(row: Row) -> int:
    return sum(not _is_blank(cell) for cell in row)


def _holds_data(row: Row) -> bool:
    """Whether the row has a date, and a number in another cell."""
    date = date_in(row)
    if date is None or str(row[0]).startswith("# "):
        return False
    return any(looks_like_a_price(cell) for place, cell in enumerate(row) if place != date)


def _heading_position(rows: list[Row]) -> int | None:
    """The position of the heading row. It is `_NO_HEADING` if there is none, and None if there is no data either."""
    for position, row in enumerate(rows[:_TITLE_ROWS]):
        if layout_of([tidy(cell) for cell in row]):
            return position
    for position, row in enumerate(rows[:_ROWS_BEFORE_DATA]):
        if _holds_data(row):
            heading = _plain_heading_position(rows[:position], row)
            return _heading_after_details(rows, heading, position)
    return None


def _heading_after_details(rows: list[Row], heading: int, first_data: int) -> int:
    """The heading of a longer table that follows a few dated rows, such as a meter's details, or else `heading`."""
    known = [] if heading == _NO_HEADING else [tidy(cell) for cell in rows[heading]]
    dated = 0
    for position in range(first_data, min(first_data + _TITLE_ROWS, len(rows) - 1)):
        row = rows[position]
        dated += _holds_data(row)
        if dated > _MOST_DETAILS:
            break
        cells = [tidy(cell) for cell in row]
        is_words = _filled_cells(row) > 1 and date_in(row) is None and not any(map(looks_like_a_price, row))
        if is_words and cells != known and matching(TIME_WORDS, cells):
            following = rows[position + 1 : position + 2 * _MOST_DETAILS]
            data = [each for each in following if _holds_data(each)]
            if len(data) > dated and any(map(_holds_data, following[:3])):
                first_below = position + 1 + following.index(data[0])
                return position + max(_plain_heading_position(rows[position:first_below], data[0]), 0)
    return heading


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
                f"{name}, line {filled.idxmax()}, has more cells than the heading; is a decimal comma unquoted? "
                "If the heading is another line, give it with header_row= (--header-row)"
            )
    return frame.reindex(columns=range(len(headings))).set_axis(headings, axis=1)
