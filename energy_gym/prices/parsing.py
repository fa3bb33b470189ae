"""Turns the cells that hold times and prices into a table of numbers."""

from functools import partial

import numpy as np
import pandas as pd

from energy_gym.prices.counts import count_in, marks_a_repeat
from energy_gym.prices.layouts import Layout, tidy
from energy_gym.prices.numbers import looks_like_a_price, read_numbers
from energy_gym.prices.options import Options
from energy_gym.prices.stamps import DAY, HOUR, read_each, read_stamps, read_times_of_day, refuse_time
from energy_gym.support.arrays import Flags, Floats


def parse_sheets(
    cells: pd.DataFrame, names: list[str], layouts: list[Layout], options: Options, repairs: list[str]
) -> pd.DataFrame:
    """The *parsed table*: a row of numbers for each row that has a time, with each sheet running forward in time.

    Args:
        cells: The rows of all sheets, indexed by (sheet number, line number), with a column for each role.
        names: The name of each sheet.
        layouts: The layout of each sheet.
        options: The user's options.
        repairs: The list to which repairs are added.

    Returns:
        A table with these columns. The last four are there only if the sheets give them.

        - `row`: the row's position in `cells`.
        - `sheet`: the number of its sheet.
        - `clock`: the clock time, in seconds since 1970.
        - `offset`: the seconds ahead of UTC, or NaN where none are written.
        - `price`: the price, or NaN where it is missing.
        - `repeated`: whether the row is in the second pass through the hour that autumn repeats.
        - `date`: where hours or periods are counted, the clock time at which the row's day starts.
        - `step`: where hours or periods are counted, the length of the row's interval in seconds.
        - `closes_day`: where 00:00 is written for 24:00, whether the row is one of those.
    """
    times = _read_times(cells, layouts, options, repairs)
    has_time = times["clock"].notna().to_numpy()
    _check_rows_without_time(cells, has_time, names, repairs)
    cells = cells[has_time]
    prices = read_numbers(
        cells["price"], options.decimal, layouts[0].decimal, partial(_line_of, cells, names), options.noun
    )
    table = times[has_time].reset_index(drop=True)
    table = table.assign(sheet=cells.index.get_level_values(0), price=prices)
    return _with_midnights_closing_days(_running_forward(table, repairs), repairs)


def _line_of(cells: pd.DataFrame, names: list[str], row: int) -> str:
    """Where the user finds a row, such as "prices.csv, line 7"."""
    sheet, line = cells.index[row]
    return f"{names[sheet]}, line {line}"


def _says_yes(text: str) -> bool:
    return tidy(text) in ("y", "yes", "true", "1")


def _read_times(
    cells: pd.DataFrame, layouts: list[Layout], options: Options, repairs: list[str]
) -> pd.DataFrame:
    """The parsed table's columns about time, for every row. `clock` is NaN in a row that holds no time."""
    stamps = read_stamps(cells["time"], options.dayfirst, layouts[0].dayfirst, repairs)
    times = pd.DataFrame({"row": np.arange(len(cells)), "clock": stamps.clock, "offset": stamps.offsets})
    if "clock" in cells:
        codes, distinct = pd.factorize(cells["clock"])
        # An empty cell has the code -1, which picks the last text. That text is no time.
        of_day = read_times_of_day([*map(str, distinct), "none"])
        offsets = of_day.offsets[codes]
        times["clock"] += of_day.clock[codes]
        times["offset"] = np.where(np.isnan(offsets), stamps.offsets, offsets)
    if "repeated" in cells:
        times["repeated"] = read_each(cells["repeated"], _says_yes) == 1
    if "hour_ending" in cells or "hour_starting" in cells:
        times["date"] = stamps.clock
        _add_counted_time(times, cells, layouts)
    return times


def _add_counted_time(times: pd.DataFrame, cells: pd.DataFrame, layouts: list[Layout]) -> None:
    """Move each `clock` in `times` on to the start of its numbered hour or period, and set `step`."""
    if "hour_ending" in cells:
        counts = cells["hour_ending"]
        first_count = 1
    else:
        counts = cells["hour_starting"]
        first_count = 0
    step_by_sheet = np.array([layout.period for layout in layouts], float)
    step: Floats = step_by_sheet[cells.index.get_level_values(0)]
    times["clock"] += (read_each(counts, count_in) - first_count) * step

    marked = read_each(counts, marks_a_repeat) == 1
    if marked.any():
        times["repeated"] = marked
    if "quarter" in cells:
        part_of_hour = read_each(cells["quarter"], count_in)
        parts_per_hour = 4 if layouts[0].quarter else np.nanmax(part_of_hour)
        step = step / parts_per_hour
        times["clock"] += (part_of_hour - 1) * step
    times["step"] = step


def _check_rows_without_time(
    cells: pd.DataFrame, has_time: Flags, names: list[str], repairs: list[str]
) -> None:
    """Report the notes, totals and repeated headings that are skipped, and refuse a price whose time is damaged.

    A row with a price may be skipped only as a total. That is a row at the end, with a word in place of its time.
    """
    timeless = np.flatnonzero(~has_time)
    timed_rows = len(cells) - len(timeless)
    notes = 0
    for row, (time, price) in zip(timeless, cells.iloc[timeless][["time", "price"]].to_numpy(), strict=True):
        written: str = "" if pd.isna(time) else str(time).strip()
        has_price: bool = not pd.isna(price) and looks_like_a_price(price)
        is_a_word = bool(written) and not any(map(str.isdigit, written))
        if has_price and not (is_a_word and row >= timed_rows):
            time_cells = cells.iloc[row].drop("price").dropna()
            raise refuse_time(_line_of(cells, names, int(row)), " ".join(map(str, time_cells)))
        if written:
            notes += 1
    if notes:
        repairs.append(f"skipped {notes:,} row(s) of notes, totals or headings")


def _running_forward(table: pd.DataFrame, repairs: list[str]) -> pd.DataFrame:
    """The table with each sheet reversed whose times mostly run backward.

    The rows are not sorted, because their order tells the two passes through autumn's repeated hour apart.
    """
    directions = np.sign(table.groupby("sheet")["clock"].diff())
    backward = directions.groupby(table["sheet"]).transform("sum").to_numpy() < 0
    if backward.any():
        repairs.append("put rows that ran backward in time in order")
    positions = np.arange(len(table))
    order_in_sheet = np.where(backward, -positions, positions)
    return table.iloc[np.lexsort((order_in_sheet, table["sheet"]))]


def _with_midnights_closing_days(table: pd.DataFrame, repairs: list[str]) -> pd.DataFrame:
    """The table with 00:00 read as 24:00, if it follows the last hour of its own date wherever it stands."""
    clock = table["clock"].to_numpy()
    at_midnight = clock % DAY == 0
    back = -np.diff(clock, prepend=clock[:1])
    closes_day = at_midnight & (back >= DAY - HOUR) & (back < DAY)
    if "date" in table or not closes_day.any() or closes_day.sum() < 0.9 * at_midnight.sum():
        return table
    repairs.append(f"read 00:00 as 24:00 in {closes_day.sum():,} row(s) that close their day")
    return table.assign(clock=clock + DAY * closes_day, closes_day=closes_day)
