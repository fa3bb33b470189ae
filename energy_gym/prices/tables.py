"""Picks one zone's times and prices out of a table, by giving its columns their roles."""

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.prices.headings import (
    END_WORDS,
    START_WORDS,
    names_an_auction,
    time_zones,
    time_zones_in_notes,
    unit_in,
    words,
)
from energy_gym.prices.layouts import Layout, layout_of, matching, tidy
from energy_gym.prices.options import UNITS, Options, PowerOptions, unsettled
from energy_gym.prices.plain import PRICE_WORDS, Found, PlainTable, is_a_range, named
from energy_gym.prices.repeats import labels_of, main_series
from energy_gym.prices.shapes import reshaped
from energy_gym.prices.sources import sheet_title
from energy_gym.prices.units import UNIT_WORDS, Clues

_LOAD_WORDS = (
    r"(.* )?(load|demand|consumption|generation|production|volume|last|verbrauch|erzeugung|[mkg]w)( .*)?"
)
_TIME_ROLES = ("time", "clock", "hour_ending", "hour_starting", "quarter")
_LAYOUT_ROLES = ("time", "price", "zone", "hour_ending", "quarter", "repeated")
"""The roles for which a `Layout` has a pattern."""


class Extract(NamedTuple):
    """The cells that one sheet holds for the chosen zone, and what the sheet says about them."""

    layout: Layout
    rows: pd.DataFrame
    """A column for each role: `time` and `price`, and where the table has them the other times and `repeated`."""
    zones: list[str]
    """All the zones that the table holds, chosen or not."""
    in_utc: bool
    """Whether the heading of the times says UTC."""
    price_heading: str
    """The heading of the prices, where nothing else says that two tables hold the same thing. Otherwise empty."""
    time_zones: tuple[str, ...] = ()
    """The time zones that the headings of the times, or else the notes, may mean."""
    unit: str | None = None
    """The unit of prices. That of power is found from `clues`."""
    others: pd.DataFrame = pd.DataFrame()
    """The cells of `rows` in the columns that have no role."""
    suspect: str = ""
    """The heading of the prices, if it speaks of a load or an output."""
    auction: bool = False
    """Whether the table or its name says that it holds day-ahead prices."""
    name: str = ""
    """The sheet's name, for messages."""
    columns: tuple[str, ...] = ()
    """The headings of the times that were taken, and last that of the values."""
    clues: Clues = Clues()
    stamps_from: str = ""
    """What says whether the stamps mark starts or ends. It is empty if nothing does."""
    time_zones_from: str = ""
    unit_from: str = ""


def extract(name: str, frame: pd.DataFrame, options: Options, repairs: list[str]) -> Extract:
    """Find the columns of the sheet `name`, and keep the rows of the zone and the series that the user wants."""
    notes: tuple[str, ...] = frame.attrs.get("notes", ())
    unit_in_title = frame.attrs.get("unit")
    standard: Layout | None = frame.attrs.get("standard")
    cell_units: dict[str, str] = frame.attrs.get("cell_units", {})
    frame.attrs = {}  # pandas would copy them at every step.
    layout = None if options.time_column or standard else layout_of(_tidy_headings(frame))
    if layout is None:
        frame = reshaped(frame, options.noun)
    if options.where:
        frame = _rows_where(frame, options.where)
    is_plain = layout is None and standard is None
    layout, found = _find_roles(name, frame, layout, options)
    if standard:
        layout = _with_standard(standard, layout, found, frame, options)
    first_cells = frame.iloc[:3]

    frame, zones = _one_zone(name, frame, found, options)
    frame = _rows_that_count(name, frame, layout, options, repairs)
    place_of = {role: places[0] for role, places in found.items() if places}
    time_places = [place_of[role] for role in _TIME_ROLES if role in place_of]
    frame = main_series(name, frame, time_places, repairs)

    rows = pd.DataFrame({role: frame.iloc[:, place] for role, place in place_of.items() if role != "zone"})
    others = frame.iloc[:, [place for place in range(frame.shape[1]) if place not in place_of.values()]]
    price_heading = frame.columns[place_of["price"]]
    time_headings = [frame.columns[place] for place in time_places]
    named_time_zones, time_zones_from = _named_time_zones(time_headings, notes, layout, options.tz)
    unit, unit_from = _unit_of_prices(price_heading, frame, unit_in_title, options.zone)
    marked_as_auction = bool(matching(layout.auction, _tidy_headings(frame)))
    clues = Clues()
    if isinstance(options, PowerOptions):
        below_heading = tuple(str(cell) for cell in first_cells.iloc[:, place_of["price"]])
        # The column of units may also be the one by which `zone` has picked the rows.
        beside_values = frame.iloc[
            :, [place for place in range(frame.shape[1]) if place != place_of["price"]]
        ]
        clues = Clues(
            price_heading,
            cell_units.get(price_heading, ""),
            below_heading,
            _cells_of_unit_columns(beside_values),
            notes,
        )
    return Extract(
        layout=layout,
        rows=rows,
        zones=zones,
        in_utc=named_time_zones == ("UTC",),
        price_heading=tidy(price_heading) if is_plain and not zones else "",
        time_zones=named_time_zones,
        unit=unit,
        others=others,
        suspect=price_heading if is_plain and _suggests_a_load(price_heading) else "",
        auction=marked_as_auction or _mentions_an_auction(name, price_heading, others),
        name=name,
        columns=(*time_headings, price_heading),
        clues=clues,
        stamps_from=_what_tells_stamps(layout, rows, time_headings)
        if layout.name == "plain"
        else f"the {layout.name} layout",
        time_zones_from=time_zones_from,
        unit_from=unit_from,
    )


def _with_standard(
    standard: Layout, plain: Layout, found: Found, frame: pd.DataFrame, options: Options
) -> Layout:
    """The layout of a table that `standards` has recognised. Its usual column of values is put in `found`."""
    usual = matching(standard.price, _tidy_headings(frame))
    if usual and not options.value_column and not options.zone:
        found["price"] = usual
    return replace(standard, stamps=plain.stamps, period=plain.period)


def _what_tells_stamps(layout: Layout, rows: pd.DataFrame, time_headings: list[str]) -> str:
    """What in a plain table shows whether its stamps mark starts or ends. It is empty if nothing does."""
    if "hour_ending" in rows or "hour_starting" in rows:
        return f"the numbers of the hours or periods, which count from {int('hour_ending' in rows)}"
    for heading in reversed(time_headings):
        if re.fullmatch(END_WORDS if layout.stamps == "end" else START_WORDS, words(heading)):
            return f"the heading {heading!r}"
    if layout.stamps == "end":
        return "the times, which run to 24:00"
    if any(is_a_range(cell) for role in ("time", "clock") if role in rows for cell in rows[role].iloc[:3]):
        return "the times, which are ranges"
    return ""


def same_zone(name: str, wanted: str | None) -> bool:
    """Whether a file's `name` for a zone is the `wanted` one. ENTSO-E's BZN|NL is also NL."""
    if wanted is None:
        return False
    _, _, short_name = tidy(name).rpartition("|")
    return tidy(wanted) in (tidy(name), short_name)


def _tidy_headings(frame: pd.DataFrame) -> list[str]:
    return [tidy(heading) for heading in frame.columns]


def _conditions(where: str) -> list[tuple[str, str]]:
    """The (heading, value) pairs of an option such as "market=DAM;type=LMP"."""
    pairs = []
    for condition in where.split(";"):
        heading, _, value = condition.partition("=")
        pairs.append((heading, value))
    return pairs


def _rows_where(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """The rows that meet all conditions of the user's `where` option."""
    for heading, value in _conditions(where):
        [place] = named("where", heading, _tidy_headings(frame))
        labels = labels_of(frame.iloc[:, place])
        chosen = [label for label in labels.unique() if tidy(label) == tidy(value)]
        if not chosen:
            raise unknown(f"{heading.strip()} in where", value, labels.unique())
        frame = frame[labels.isin(chosen).to_numpy()]
    return frame


def _find_roles(
    name: str, frame: pd.DataFrame, layout: Layout | None, options: Options
) -> tuple[Layout, Found]:
    """The table's layout, and the columns in each role. `layout` is the operator's, or None for a plain table."""
    headings = _tidy_headings(frame)
    if layout is None:
        layout, found = PlainTable(name, frame, headings, options).columns()
    else:
        found = {role: matching(getattr(layout, role), headings) for role in _LAYOUT_ROLES}
        if options.value_column:
            found["price"] = named(options.column_option, options.value_column, headings)
    if found.get("hour_ending"):  # Parsing turns such a count into the start of its hour.
        layout = replace(layout, stamps="start")
    return layout, found


def _one_zone(
    name: str, frame: pd.DataFrame, found: Found, options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the user's zone, and the names of all zones. It narrows the zones and prices in `found`.

    A table either names each row's zone in a column, or has a column of prices for each zone, or is a workbook's
    sheet that is named after its zone.
    """
    wanted = options.zone
    zone_place = _zone_column(frame, found, wanted)
    found["zone"] = [] if zone_place is None else [zone_place]
    places = found["price"]
    is_zones_sheet = same_zone(sheet_title(name), wanted) and not any(
        same_zone(frame.columns[place], wanted) for place in places
    )
    columns_are_zones = (
        zone_place is None and not is_zones_sheet and (wanted is not None or options.noun == "price")
    )
    if columns_are_zones:
        return _zone_among_columns(name, frame, found, wanted)
    if len(places) > 1 and not _are_unheaded_copies(frame, places):
        headings = ", ".join(frame.columns[places])
        raise unsettled(f"{name} has several {options.noun} columns: {headings}", options.column_option)
    if zone_place is None:
        return frame, [sheet_title(name)] if is_zones_sheet else []
    return _zone_among_rows(frame, zone_place, found["time"][0], wanted)


def _zone_column(frame: pd.DataFrame, found: Found, wanted: str | None) -> int | None:
    """The place of the column that names each row's zone, or None.

    A column that holds the wanted zone is taken whatever its heading. Otherwise names come before ID numbers.
    """
    headed = sorted(found["zone"], key=lambda place: words(str(frame.columns[place])).endswith(" id"))
    by_heading = headed[0] if headed else None
    if wanted is None or any(same_zone(frame.columns[place], wanted) for place in found["price"]):
        return by_heading
    taken = {place for places in found.values() for place in places}
    without_role = [place for place in range(frame.shape[1]) if place not in taken]
    for place in headed + without_role:
        labels = labels_of(pd.Series(frame.iloc[:, place].unique()))
        may_hold_zones = place in headed or 2 * len(labels) <= len(frame)
        if may_hold_zones and any(same_zone(label, wanted) for label in labels):
            return place
    return by_heading


def _zone_among_rows(
    frame: pd.DataFrame, zone_place: int, time_place: int, wanted: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the `wanted` zone and the names of all zones, in a table with a column of zones."""
    labels = labels_of(frame.iloc[:, zone_place])
    # A total or a repeated heading has a word in this column too, but no time.
    first_times = frame.iloc[:, time_place].groupby(labels.to_numpy(), sort=False).first()
    zones = [str(zone) for zone, time in first_times.items() if zone and re.search(r"\d", str(time))]
    kept = ["", *zones] if wanted is None else [zone for zone in zones if same_zone(zone, wanted)]
    return frame[labels.isin(kept).to_numpy()], zones


def _zone_among_columns(
    name: str, frame: pd.DataFrame, found: Found, wanted: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The rows and the names of all zones, in a table with a price column for each zone.

    It leaves the `wanted` zone's column in `found`. If no column is singled out, no rows are returned.
    """
    places = found["price"]
    if wanted is None and (len(places) == 1 or _are_unheaded_copies(frame, places)):
        return frame, []
    zones = []
    chosen = []
    for place in places:
        heading = str(frame.columns[place])
        without_unit, _, _ = heading.partition(" [")
        zone = without_unit or f"column {place + 1}"
        zones.append(zone)
        if wanted is not None and tidy(wanted) in (tidy(zone), tidy(heading)):
            chosen.append(place)
    if len(chosen) > 1 or len(set(map(tidy, zones))) < len(zones):
        raise FileError(f"{name} has several columns with one heading")
    if not chosen:
        return frame.iloc[:0], zones
    found["price"] = chosen
    return frame, zones


def _are_unheaded_copies(frame: pd.DataFrame, places: list[int]) -> bool:
    """Whether these columns have no headings and hold equal cells, so that any of them will do."""
    if any(frame.columns[places]):
        return False
    return all(frame.iloc[:, place].equals(frame.iloc[:, places[0]]) for place in places[1:])


def _rows_that_count(
    name: str, frame: pd.DataFrame, layout: Layout, options: Options, repairs: list[str]
) -> pd.DataFrame:
    """The rows that the layout's `keep` accepts, unless the user's `where` has chosen by that column."""
    if layout.keep is None:
        return frame
    heading_pattern, value_pattern = layout.keep
    headings = _tidy_headings(frame)
    chosen_by_user = [tidy(heading) for heading, _ in _conditions(options.where or "")]
    for place in matching(heading_pattern, headings):
        if headings[place] in chosen_by_user:
            continue
        kept = labels_of(frame.iloc[:, place]).str.fullmatch(value_pattern, case=False).to_numpy(bool)
        if not kept.all():
            repairs.append(f"left out {(~kept).sum():,} row(s) of {name} by their {frame.columns[place]}")
        frame = frame[kept]
    return frame


def _named_time_zones(
    headings: list[str], notes: tuple[str, ...], layout: Layout, tz: str | None
) -> tuple[tuple[str, ...], str]:
    """The time zones that the `headings` of the times may mean, or else the notes, and which of them says so."""
    for heading in headings:
        if zones := time_zones(heading):
            return zones, f"the heading {heading!r}"
    zones = () if layout.tz else time_zones_in_notes(notes, headings[0])
    if tz in zones:  # A note that says EST may mean the user's New York.
        zones = tuple(sorted(zones, key=lambda zone: zone != tz))
    return zones, "the text around the table"


def _unit_of_prices(
    heading: str, frame: pd.DataFrame, in_title: str | None, zone: str | None
) -> tuple[str | None, str]:
    """The currency and unit that a sheet names, or None, and where it names them."""
    if unit := unit_in(heading):
        return unit, f"the heading {heading!r}"
    if unit := _unit_in_column(frame):
        return unit, "a column of units"
    if in_title:
        return in_title, "the text around the table"
    if zone and "/" in (unit := unit_in(zone) or ""):
        return unit, "the name of the series"
    return None, "nothing in the file"


def _cells_of_unit_columns(others: pd.DataFrame) -> tuple[tuple[str, str], ...]:
    """The heading and each different cell of the columns that are headed as units, or start with a unit."""
    cells = []
    for place, heading in enumerate(others.columns):
        column = others.iloc[:, place]
        starts_with_unit = any(tidy(cell) in UNITS and tidy(cell) != "w" for cell in column.iloc[:3])
        if starts_with_unit or re.search(UNIT_WORDS, words(heading)):
            cells += [(heading, label) for label in labels_of(column).unique() if label not in ("", heading)]
    return tuple(cells)


def _unit_in_column(frame: pd.DataFrame) -> str | None:
    """The unit in a column of units or currencies, if all its rows agree."""
    for place in matching("(price )?(units?|currency)", map(words, frame.columns)):
        units = set(labels_of(frame.iloc[:, place])) - {""}
        if len(units) == 1:
            return unit_in(units.pop())
    return None


def _suggests_a_load(heading: str) -> bool:
    """Whether a heading speaks of a load or an output, and not of a price."""
    return bool(re.fullmatch(_LOAD_WORDS, words(heading))) and not re.fullmatch(PRICE_WORDS, tidy(heading))


def _mentions_an_auction(name: str, price_heading: str, others: pd.DataFrame) -> bool:
    """Whether the file's name, the heading of its prices or a column of markets names the day-ahead auction."""
    file_name = re.split(r"[\\/]", name)[-1]
    texts = [file_name, price_heading]
    if len(others):
        for place in matching("market( run id)?", map(words, others.columns)):
            texts.append(str(others.iloc[0, place]))
    return any(names_an_auction(text) for text in texts)
