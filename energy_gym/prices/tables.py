"""Finds the heading row, the layout and one zone's times and prices in a table."""

import datetime
import re
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from energy_gym.errors import FileError, unknown
from energy_gym.machine import require_memory
from energy_gym.prices.layouts import Layout, layout_of, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.stamps import looks_like_a_date

_TITLE_ROWS = 100
_PRICE_WORDS = r".*(price|preis|prix|precio|lmp|lbmp|rrp|spp|/ ?mwh).*"
_ZONE_WORDS = r"(.* )?(zone|node|name|region|location|area|hub|point)( (id|name))?"
_TIME_WORDS = r".*(time|date|datum|zeit|epoch|start|period|interval).*"
_END_WORDS = r"(.* )?(end|ending|bis|to|he)( .*)?"


class Extract(NamedTuple):
    layout: Layout
    rows: pd.DataFrame
    """`time` and `price`, and where the table has them `clock`, `hour_ending`, `quarter` and `repeated`."""
    zones: list[str]
    """All that the table holds."""
    in_utc: bool


def _blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _holds_data(row: Any) -> bool:
    dated = [place for place, cell in enumerate(row) if looks_like_a_date(cell)]
    return bool(dated) and any(
        looks_like_a_price(cell) for place, cell in enumerate(row) if place != dated[0]
    )


def framed(name: str, rows: list[Any], repairs: list[str]) -> pd.DataFrame | None:
    """The rows below the heading, indexed by line number, or None if they hold no dated numbers."""
    top = rows[:_TITLE_ROWS]
    heading = next((line for line, row in enumerate(top) if layout_of([tidy(cell) for cell in row])), None)
    if heading is None:
        first = next((line for line, row in enumerate(rows[:100_000]) if _holds_data(row)), None)
        if first is None:
            return None
        date = next(place for place, cell in enumerate(rows[first]) if looks_like_a_date(cell))
        undated = [
            line
            for line in range(first)
            if sum(not _blank(cell) for cell in rows[line]) > 0 and len(rows[line]) > max(date, 1)
        ]
        undated = [line for line in undated if not looks_like_a_date(rows[line][date])]
        # A row of units may stand between the heading and the data.
        worded = [
            line
            for line in undated
            if matching(_TIME_WORDS, map(tidy, rows[line])) and not _blank(rows[line][1])
        ]
        heading = (worded or undated or [-1])[-1]
    titles = sum(not all(map(_blank, row)) for row in rows[: max(heading, 0)])
    if titles:
        repairs.append(f"skipped {titles} title row(s) in {name}")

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
    return frame.reindex(columns=range(len(headings))).set_axis(headings, axis=1)


def _mostly(test: Any, column: Any) -> bool:
    sample = [
        cell
        for cell in column.dropna().iloc[:: max(len(column) // 200, 1)]
        if not _blank(cell) and cell != "-"
    ]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _named(option: str, wanted: str, headings: list[str]) -> list[int]:
    if tidy(wanted) not in headings:
        raise unknown(option, wanted, headings)
    return [headings.index(tidy(wanted))]


def _plain_columns(
    name: str, frame: pd.DataFrame, headings: list[str], options: Options
) -> tuple[Layout, dict[str, list[int]]]:
    def places(test: Any) -> list[int]:
        return [place for place in range(len(headings)) if _mostly(test, frame.iloc[:, place])]

    dated = (
        _named("time_column", options.time_column, headings)
        if options.time_column
        else places(looks_like_a_date)
    )
    # A column of plain numbers counts as times by its heading, or for want of any other.
    plain_numbers = set(places(looks_like_a_price))
    written = [
        place
        for place in dated
        if place not in plain_numbers
        or (not re.fullmatch(_PRICE_WORDS, headings[place]) and re.fullmatch(_TIME_WORDS, headings[place]))
    ]
    dated = [place for place in written if place not in plain_numbers] or written or dated[:1]
    if not dated:
        raise FileError(f"{name} has no column of times")
    # Of several, take one in UTC, and one that marks starts.
    time = min(
        dated,
        key=lambda each: (
            not re.search("utc|gmt", headings[each]),
            bool(re.fullmatch(_END_WORDS, headings[each])),
        ),
    )
    found = {"time": [time]}
    if not _mostly(
        lambda cell: re.search(r"[:T]|\d{10}|^\d{5}\.", str(cell).replace(" 00:00:00", "")),
        frame.iloc[:, time],
    ):
        clocks = places(
            lambda cell: isinstance(cell, datetime.time) or re.match(r"\s*\d{1,2}:\d\d", str(cell))
        )
        hours = matching(r"hour( ?(ending|beginning))?|he|stunde", headings)
        ending = [place for place in hours + clocks if re.fullmatch(r"hour ?ending|he", headings[place])]
        found |= {"hour_ending": ending} if ending else {"clock": clocks or hours}
    used = {place for each in found.values() for place in each} | set(dated)
    numbers = [place for place in places(looks_like_a_price) if place not in used]
    worded = [place for place in matching(_PRICE_WORDS, headings) if place in numbers]
    named = [place for place in numbers if headings[place] not in ("", "index", "unnamed: 0")]
    found["price"] = (
        _named("price_column", options.price_column, headings)
        if options.price_column
        else worded or named or numbers
    )
    if not found["price"]:
        raise FileError(f"{name} has no column of prices")
    found["zone"] = [
        place
        for place in matching(_ZONE_WORDS, headings)
        if place not in used and place not in found["price"] and "time" not in headings[place]
    ]
    stamp = headings[(found.get("clock") or [time])[0]]
    return Layout("plain", "", "", stamps="end" if re.fullmatch(_END_WORDS, stamp) else "start"), found


def _labels(column: Any) -> Any:
    codes, uniques = pd.factorize(column, use_na_sentinel=False)
    return (
        pd.Series(["" if pd.isna(each) else str(each).strip() for each in uniques], dtype=object)
        .take(codes)
        .set_axis(column.index)
    )


def extract(name: str, frame: pd.DataFrame, options: Options, repairs: list[str]) -> Extract:
    headings = [tidy(heading) for heading in frame.columns]
    layout = None if options.time_column else layout_of(headings)
    if layout is None:
        layout, found = _plain_columns(name, frame, headings, options)
    else:
        found = {
            role: matching(getattr(layout, role), headings)
            for role in ("time", "price", "zone", "hour_ending", "quarter", "repeated")
        }
        if options.price_column:
            found["price"] = _named("price_column", options.price_column, headings)
    if found.get("hour_ending"):
        layout = replace(layout, stamps="start")

    zones, prices = [], found["price"]
    if found["zone"]:
        if len(prices) > 1:
            raise unsettled(
                f"{name} has several price columns: {', '.join(frame.columns[prices])}", "price_column"
            )
        labels = _labels(frame.iloc[:, found["zone"][0]])
        # A total or a repeated heading has a word in this column too, but no time.
        firsts = frame.iloc[:, found["time"][0]].groupby(labels.to_numpy(), sort=False).first()
        zones = [str(zone) for zone, time in firsts.items() if zone and re.search(r"\d", str(time))]
        counted = labels.isin(["", *zones]).to_numpy()
        frame, labels = frame[counted], labels[counted]
        if options.zone is not None:
            frame = frame[
                labels.isin([zone for zone in zones if tidy(zone) == tidy(options.zone)]).to_numpy()
            ]
    elif len(prices) > 1 or options.zone is not None:
        zones = [str(frame.columns[place]).partition(" [")[0] for place in prices]
        chosen = [
            place
            for place, zone in zip(prices, zones, strict=True)
            if tidy(options.zone) in (tidy(zone), headings[place])
        ]
        if len(chosen) > 1 or len(set(map(tidy, zones))) < len(zones):
            raise FileError(f"{name} has several price columns with one heading")
        frame, found["price"] = frame if chosen else frame.iloc[:0], chosen or prices

    for place in matching(layout.keep and layout.keep[0], headings):
        counted = (
            _labels(frame.iloc[:, place])
            .str.fullmatch(layout.keep[1] if layout.keep else "", case=False)
            .to_numpy(bool)
        )
        if not counted.all():
            repairs.append(f"left out {(~counted).sum():,} row(s) of {name} by their {frame.columns[place]}")
        frame = frame[counted]
    rows = pd.DataFrame(
        {role: frame.iloc[:, each[0]] for role, each in found.items() if each and role != "zone"}
    )
    return Extract(
        layout, rows, zones, bool(re.search(r"\b(utc|gmt)\b(?! ?[+-])", headings[found["time"][0]]))
    )
