"""Finds the heading row, the layout and one zone's times and prices in a table."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.prices.headings import names_an_auction, time_zones, unit_in, words
from energy_gym.prices.layouts import Layout, layout_of, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.plain import PRICE_WORDS, TIME_WORDS, Found, PlainTable, named
from energy_gym.prices.repeats import labels_of, main_series
from energy_gym.prices.shapes import date_in, reshaped
from energy_gym.prices.stamps import looks_like_a_date
from energy_gym.support.machine import require_memory

_TITLE_ROWS = 100
_TYPES = r"string|text|number|numeric|float|integer|int|decimal"
_NO_PRICES = (
    r"(.* )?(load|demand|consumption|generation|production|volume|last|verbrauch|erzeugung|[mkg]w)( .*)?"
)
_TIME_ROLES = ("time", "clock", "hour_ending", "hour_starting", "quarter")


class Extract(NamedTuple):
    layout: Layout
    rows: pd.DataFrame
    """`time` and `price`, and where the table has them the other `_TIME_ROLES` and `repeated`."""
    zones: list[str]
    """All that the table holds."""
    in_utc: bool
    price_heading: str
    """Where nothing else says that two tables hold the same thing."""
    time_zones: tuple[str, ...] = ()
    """What the headings of the times may mean."""
    unit: str | None = None
    others: Any = None
    """The same rows, in the columns that have no role."""
    suspect: str = ""
    """The heading of the prices, if it speaks of something else."""
    auction: bool = False
    """Whether the table or its name says that it holds day-ahead prices."""


def _blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _holds_data(row: Any) -> bool:
    date = date_in(row)
    return date is not None and any(
        looks_like_a_price(cell) for place, cell in enumerate(row) if place != date
    )


def _filled(row: Any) -> int:
    return sum(not _blank(cell) for cell in row)


def framed(name: str, rows: list[Any], repairs: list[str]) -> pd.DataFrame | None:
    """The rows below the heading, indexed by line number, or None if they hold no dated numbers."""
    top = rows[:_TITLE_ROWS]
    heading = next((line for line, row in enumerate(top) if layout_of([tidy(cell) for cell in row])), None)
    if heading is None:
        first = next((line for line, row in enumerate(rows[:100_000]) if _holds_data(row)), None)
        if first is None:
            return None
        date = date_in(rows[first]) or 0
        undated = [
            line
            for line, row in enumerate(rows[:first])
            if len(row) > max(date, 1)
            and 2 * _filled(row) >= min(_filled(rows[first]), 4)
            and not looks_like_a_date(row[date])
            and not matching(_TYPES, map(tidy, row))[1:]
        ]
        # A row of units may stand between the heading and the data.
        worded = [
            line
            for line in undated
            if matching(TIME_WORDS, map(tidy, rows[line])) and not _blank(rows[line][1])
        ]
        heading = (worded or undated or [-1])[-1]
    titles = sum(not all(map(_blank, row)) for row in rows[: max(heading, 0)])
    if titles:
        repairs.append(f"skipped {titles} title row(s) in {name}")

    if heading >= 0 and rows[heading][0] == "I":  # One of AEMO's reports holds several tables.
        rows = [
            row if line <= heading or row[1:3] == rows[heading][1:3] else [] for line, row in enumerate(rows)
        ]
    width = max(map(len, rows))
    require_memory(16.0 * width * len(rows), f"the {len(rows):,} rows and {width:,} columns of {name}")
    body = [row if len(row) == width else [*row, *[None] * (width - len(row))] for row in rows[heading + 1 :]]
    frame = pd.DataFrame(body, index=range(heading + 2, len(rows) + 1), dtype=object)
    headings = (
        ["" if cell is None else str(cell).strip() for cell in rows[heading]]
        if heading >= 0
        else [""] * frame.shape[1]
    )
    for place in range(len(headings), frame.shape[1]):
        extra = frame[place].dropna().astype(str).str.strip().ne("")
        if extra.any():
            raise FileError(
                f"{name}, line {extra.idxmax()}, has more cells than the heading; is a decimal comma unquoted?"
            )
    frame = frame.reindex(columns=range(len(headings))).set_axis(headings, axis=1)
    frame.attrs["unit"] = unit_in(
        " ".join(str(cell) for row in rows[: max(heading, 0)][:_TITLE_ROWS] for cell in row)
    )
    return frame


def same_zone(name: str, wanted: str | None) -> bool:
    """ENTSO-E's BZN|NL is also NL."""
    return wanted is not None and tidy(wanted) in (tidy(name), tidy(name).rpartition("|")[2])


def _where(frame: pd.DataFrame, conditions: str) -> pd.DataFrame:
    for heading, _, value in (each.partition("=") for each in conditions.split(";")):
        labels = labels_of(frame.iloc[:, named("where", heading, [tidy(each) for each in frame.columns])[0]])
        chosen = [each for each in labels.unique() if tidy(each) == tidy(value)]
        if not chosen:
            raise unknown(f"{heading.strip()} in where", value, labels.unique())
        frame = frame[labels.isin(chosen).to_numpy()]
    return frame


def _zone_column(frame: pd.DataFrame, found: Found, wanted: str | None) -> int | None:
    """The one that holds the wanted zone, whatever its heading. Otherwise one of names, before one of numbers."""
    headed = sorted(found["zone"], key=lambda place: words(str(frame.columns[place])).endswith(" id"))
    if wanted is None or any(same_zone(frame.columns[place], wanted) for place in found["price"]):
        return next(iter(headed), None)
    taken = {place for places in found.values() for place in places}
    for place in [*headed, *(place for place in range(frame.shape[1]) if place not in taken)]:
        labels = labels_of(pd.Series(frame.iloc[:, place].unique()))
        if (place in headed or 2 * len(labels) <= len(frame)) and any(
            same_zone(each, wanted) for each in labels
        ):
            return place
    return next(iter(headed), None)


def _one_zone(
    name: str, frame: pd.DataFrame, found: Found, wanted: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the `wanted` zone, and all zones. It leaves one column of prices, and of zones, in `found`."""
    prices, column = found["price"], _zone_column(frame, found, wanted)
    found["zone"] = [] if column is None else [column]
    if column is not None:
        if len(prices) > 1:
            raise unsettled(
                f"{name} has several price columns: {', '.join(frame.columns[prices])}", "price_column"
            )
        labels = labels_of(frame.iloc[:, column])
        # A total or a repeated heading has a word in this column too, but no time.
        firsts = frame.iloc[:, found["time"][0]].groupby(labels.to_numpy(), sort=False).first()
        zones = [str(zone) for zone, time in firsts.items() if zone and re.search(r"\d", str(time))]
        kept = ["", *zones] if wanted is None else [zone for zone in zones if same_zone(zone, wanted)]
        return frame[labels.isin(kept).to_numpy()], zones
    zones = [str(frame.columns[place]).partition(" [")[0] or f"column {place + 1}" for place in prices]
    alike = not any(frame.columns[prices]) and all(
        frame.iloc[:, each].equals(frame.iloc[:, prices[0]]) for each in prices[1:]
    )
    if wanted is None and (len(prices) == 1 or alike):
        return frame, []
    chosen = [
        place
        for place, zone in zip(prices, zones, strict=True)
        if tidy(wanted) in (tidy(zone), tidy(frame.columns[place]))
    ] * (wanted is not None)
    if len(chosen) > 1 or len(set(map(tidy, zones))) < len(zones):
        raise FileError(f"{name} has several price columns with one heading")
    found["price"] = chosen or prices
    return frame if chosen else frame.iloc[:0], zones


def _unit(frame: pd.DataFrame, price: int) -> str | None:
    """From the heading of the prices, or from a column of units."""
    for place in matching("(price )?(units?|currency)", map(words, frame.columns)):
        if len(units := set(labels_of(frame.iloc[:, place])) - {""}) == 1:
            return unit_in(frame.columns[price]) or unit_in(units.pop())
    return unit_in(frame.columns[price])


def extract(name: str, frame: pd.DataFrame, options: Options, repairs: list[str]) -> Extract:
    titled, frame.attrs = frame.attrs.get("unit"), {}
    layout = None if options.time_column else layout_of([tidy(heading) for heading in frame.columns])
    frame = frame if layout else reshaped(frame)
    frame = _where(frame, options.where) if options.where else frame
    headings = [tidy(heading) for heading in frame.columns]
    if layout is None:
        layout, found = PlainTable(name, frame, headings, options).columns()
    else:
        found = {
            role: matching(getattr(layout, role), headings)
            for role in ("time", "price", "zone", "hour_ending", "quarter", "repeated")
        }
        if options.price_column:
            found["price"] = named("price_column", options.price_column, headings)
    if found.get("hour_ending"):
        layout = replace(layout, stamps="start")
    frame, zones = _one_zone(name, frame, found, options.zone)

    chosen = [tidy(each.partition("=")[0]) for each in (options.where or "").split(";")]
    for place in matching(layout.keep and layout.keep[0], headings):
        counted = labels_of(frame.iloc[:, place]).str.fullmatch(
            layout.keep[1] if layout.keep else "", case=False
        )
        counted = counted.to_numpy(bool) | (headings[place] in chosen)
        if not counted.all():
            repairs.append(f"left out {(~counted).sum():,} row(s) of {name} by their {frame.columns[place]}")
        frame = frame[counted]
    times = [place for role in _TIME_ROLES for place in found.get(role, [])[:1]]
    frame = main_series(name, frame, times, repairs)

    places = {role: each[0] for role, each in found.items() if each}
    rows = pd.DataFrame({role: frame.iloc[:, place] for role, place in places.items() if role != "zone"})
    others = frame.iloc[:, [place for place in range(len(headings)) if place not in places.values()]]
    price, plain = places["price"], layout.name == "plain"
    suspect = (
        plain
        and matching(_NO_PRICES, [words(frame.columns[price])])
        and not matching(PRICE_WORDS, [headings[price]])
    )
    written = next(filter(None, (time_zones(frame.columns[place]) for place in times)), ())
    heading = headings[price] if plain and not zones else ""
    markets = [others.iloc[:1, place] for place in matching("market( run id)?", map(words, others.columns))]
    described = [
        re.split(r"[\\/]", name)[-1],
        frame.columns[price],
        *(cell for each in markets for cell in each),
    ]
    return Extract(
        layout,
        rows,
        zones,
        written == ("UTC",),
        heading,
        written,
        _unit(frame, price) or titled,
        others,
        frame.columns[price] if suspect else "",
        bool(matching(layout.auction, headings)) or any(names_an_auction(str(each)) for each in described),
    )
