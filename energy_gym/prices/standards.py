"""The standard files that are known by name, and that a pattern of headings in `layouts` cannot describe.

Each has a function that takes a sheet's rows. If they are in its standard, it returns a `Layout` and the rows of a
plain table. Of that layout, `price` is the usual column of values, and `time` is unused.
"""

import re
from dataclasses import replace

import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices.headings import names_an_auction, unit_in
from energy_gym.prices.layouts import Layout, tidy
from energy_gym.prices.options import UNITS, Options, unsettled
from energy_gym.prices.records import Row

Recognised = tuple[Layout, list[Row]] | None

TYPICAL_YEAR = Layout("typical year", time="", price="", standard_time=True)
_PVWATTS = replace(TYPICAL_YEAR, name="PVWatts", price=r"ac system output.*")
_PVGIS = Layout("PVGIS", time="", price="p", tz="UTC", decimal=".")
_NINJA = Layout("renewables.ninja", time="", price="electricity.*", decimal=".")
_NEM12 = Layout("NEM12", time="", price="", tz="Australia/Brisbane", decimal=".")
_MISO = Layout("MISO", time="", price="", tz="Etc/GMT+5", dayfirst=False, decimal=".")
_OMIE = Layout("OMIE", time="", price="", tz="Europe/Madrid", dayfirst=True, auction=".*")

_FIRST_ROWS = 60
_PVGIS_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d):(\d\d)\d\d")
_OMIE_ZONES = {"Spain": ("spain", "es", "españa", "column 4"), "Portugal": ("portugal", "pt", "column 3")}
"""The names that `zone` may give to each, among them the numbers of their columns in a file without headings."""


def recognise(name: str, rows: list[Row], options: Options) -> Recognised:
    """The standard of the sheet `name` and its rows as a plain table, or None if it follows none."""
    top = [[tidy(cell) for cell in row] for row in rows[:_FIRST_ROWS]]
    first_cells = next((row for row in top if any(row)), [""])
    if first_cells[:2] == ["100", "nem12"] or (
        first_cells[0] == "200" and any(row[:1] == ["300"] for row in top)
    ):
        return _rewritten(_NEM12, _nem12(name, rows, options), options)
    if first_cells[0] in ("marginalpdbc", "marginalpdbcpt"):
        # Read without any option, such a file is a plain table, and its times stay clock times.
        layout = _OMIE if options.tz or options.zone else replace(_OMIE, tz=None)
        return _rewritten(layout, _omie_marginal_prices(rows, options), options)
    if first_cells[0].startswith("omie - mercado") and (report := _omie_report(rows, options)):
        return _rewritten(replace(_OMIE, decimal=","), report, options)
    if any("renewables.ninja" in cell for cell in first_cells):
        return _NINJA, rows
    for position, headings in enumerate(top):
        if (
            headings[:3] == ["time", "local time", "electricity"]
            and tidy(options.time_column) != "local time"
        ):
            return replace(_NINJA, tz="UTC"), rows  # It was downloaded without its title rows.
        if headings[:4] == ["node", "type", "value", "he 1"]:
            is_day_ahead = names_an_auction(" ".join(first_cells))
            return replace(_MISO, auction=".*" if is_day_ahead else None), rows
        if headings[:3] == ["month", "day", "hour"] and any(
            each.startswith("ac system output") for each in headings
        ):
            return _PVWATTS, rows
        if (
            position
            and headings
            and _PVGIS_STAMP.fullmatch(headings[0])
            and top[position - 1][:1] == ["time"]
        ):
            return _PVGIS, _pvgis(name, rows, position - 1, options)
    return None


def _rewritten(layout: Layout, rows: list[Row], options: Options) -> Recognised:
    """A standard whose table is made anew, so that the user cannot name a line of it."""
    if options.header_row is not None:
        raise ParameterError(f"header_row does not apply to {layout.name} files, whose form is fixed")
    return layout, rows


def _pvgis(name: str, rows: list[Row], heading: int, options: Options) -> list[Row]:
    """PVGIS's hourly series. A stamp such as 20200601:0010 is the minute of the satellite's image within its hour."""
    if "P" not in rows[heading] and not options.value_column:
        raise FileError(f"{name} is from PVGIS, but has no column P; download it with PV power switched on")
    table: list[Row] = [*[[]] * heading, rows[heading]]
    for row in rows[heading + 1 :]:
        stamp = _PVGIS_STAMP.fullmatch(str(row[0])) if row else None
        if stamp:
            table.append(["{}-{}-{} {}:00".format(*stamp.groups()), *row[1:]])
        else:  # The legend below the table is left out. A damaged row stays, to be refused.
            table.append(row if row and str(row[0])[:1].isdigit() else [])
    return [*table, ["P: PV system power (W)"]]


def _nem12(name: str, rows: list[Row], options: Options) -> list[Row]:
    """One channel of an Australian meter file, such as E1 for imports or B1 for exports, with the meter as its zone.

    A 200 row opens a channel, and gives its unit and step. A 300 row holds a day. Its flag, or that of a 400 row for
    a part of the day, is N where there are no data.
    """
    channels: dict[str, list[list[str]]] = {}
    table: list[list[str]] = []
    meter, unit, minutes, per_day = "", "", 0, 0
    for line, row in enumerate(rows, 1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        try:
            if cells[:1] == ["200"]:
                meter, unit, minutes = cells[1], cells[7], int(cells[8])
                per_day = 1440 // minutes
                table = channels.setdefault(cells[4], []) if unit.lower() in UNITS else []
            elif cells[:1] == ["300"]:
                flag = cells[2 + per_day]
                if not flag[:1].isalpha():
                    raise ValueError(flag)
                starts = pd.date_range(cells[1], periods=per_day, freq=f"{minutes}min").astype(str)
                for start, value in zip(starts, cells[2 : 2 + per_day], strict=True):
                    table.append([start, meter, unit, "" if flag == "N" else value])
            elif cells[:1] == ["400"] and cells[3] == "N":
                for interval in table[-per_day:][int(cells[1]) - 1 : int(cells[2])]:
                    interval[-1] = ""
        except (ValueError, IndexError, ZeroDivisionError):
            raise FileError(f"{name}, line {line}, is no whole {cells[0]} row of NEM12") from None

    wanted = options.value_column
    if not channels:
        raise FileError(f"{name} has no channel of energy or power")
    if wanted is None and len(channels) > 1:
        cause = (
            f"{name} has the channels {', '.join(channels)}, where E is drawn from the grid and B is fed in"
        )
        raise unsettled(cause, options.column_option)
    for channel, table in channels.items():
        if wanted is None or tidy(wanted) == tidy(channel):
            return [["interval start", "meter point", "unit", channel], *table]
    raise unknown(options.column_option, wanted, channels)


def _omie_marginal_prices(rows: list[Row], options: Options) -> list[Row]:
    """OMIE's marginalpdbc file. A row is a year, a month, a day, a period, and the prices of Portugal and Spain."""
    data = [row for row in rows if len(row) >= 6 and str(row[0]).strip().isdigit()]
    periods: list[Row] = [[f"{row[0]}-{row[1]}-{row[2]}", row[3]] for row in data]
    prices: dict[str, Row] = {"Spain": [row[5] for row in data], "Portugal": [row[4] for row in data]}
    return _omie_table(periods, prices, "EUR/MWh", options)


def _omie_report(rows: list[Row], options: Options) -> list[Row] | None:
    """OMIE's daily report, with the day in its title and the periods across. None if it has another form."""
    prices: dict[str, Row] = {}
    unit = None
    for row in rows:
        label = tidy(row[0]) if row else ""
        if label.startswith("precio marginal"):
            prices["Portugal" if "portugu" in label else "Spain"] = [cell for cell in row[1:] if cell]
            unit = unit_in(str(row[0]))
    dates = [cell for cell in rows[0] if re.fullmatch(r"\d\d/\d\d/\d{4}", str(cell))]
    if not prices or not dates:
        return None
    periods: list[Row] = [[dates[0], count] for count in range(1, max(map(len, prices.values())) + 1)]
    return _omie_table(periods, prices, unit or "", options)


def _omie_table(periods: list[Row], prices: dict[str, Row], unit: str, options: Options) -> list[Row]:
    """The dates and counts in `periods` beside each zone's prices. Equal prices need no choice of zone."""
    wanted = tidy(options.zone)
    chosen = [zone for zone in prices if wanted in _OMIE_ZONES[zone]]
    if chosen:
        prices = {str(options.zone): prices[chosen[0]]}
    elif not wanted and not options.value_column and prices.get("Spain") == prices.get("Portugal"):
        prices = {"price": prices["Spain"]}
    is_hourly = all(len(str(count)) < 2 or str(count) <= "25" for _, count in periods)
    headings = ["date", "hour ending" if is_hourly else "period", *(f"{zone} [{unit}]" for zone in prices)]
    if any(len(column) != len(periods) for column in prices.values()):
        raise FileError("OMIE's rows of prices differ in length")
    return [headings, *([*period, *cells] for period, *cells in zip(periods, *prices.values(), strict=True))]
