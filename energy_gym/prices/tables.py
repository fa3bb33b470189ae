"""Finds the heading row, the layout and one zone's times and prices in a table."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices.layouts import Layout, layout_of, matching, tidy
from energy_gym.prices.numbers import looks_like_a_price
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.plain import TIME_WORDS, PlainTable, named
from energy_gym.prices.stamps import looks_like_a_date
from energy_gym.support.machine import require_memory

_TITLE_ROWS = 100


class Extract(NamedTuple):
    layout: Layout
    rows: pd.DataFrame
    """`time` and `price`, and where the table has them `clock`, `hour_ending`, `quarter` and `repeated`."""
    zones: list[str]
    """All that the table holds."""
    in_utc: bool
    price_heading: str
    """Where nothing else says that two tables hold the same thing."""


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
            if matching(TIME_WORDS, map(tidy, rows[line])) and not _blank(rows[line][1])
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
    timed = " ".join(
        headings[place] for role in ("time", "clock", "hour_ending") for place in found.get(role, [])[:1]
    )
    heading = headings[found["price"][0]] if layout.name == "plain" and not zones else ""
    return Extract(layout, rows, zones, bool(re.search(r"\b(utc|gmt)\b(?! ?[+-])", timed)), heading)
