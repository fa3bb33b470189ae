"""`read_prices`: from what operators publish to a series on a regular grid."""

import logging
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import clocks, grid
from energy_gym.prices.layouts import Layout, tidy
from energy_gym.prices.numbers import looks_like_a_price, read_numbers
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.sources import Unpacker
from energy_gym.prices.stamps import DAY, read_each, read_stamps, refuse_time, shown, time_of_day
from energy_gym.prices.tables import Extract, extract, framed
from energy_gym.support.arrays import Flags, Floats
from energy_gym.support.files import as_path

logger = logging.getLogger("energy_gym")

_LOGGED_REPAIRS = 8


def _frames(source: Any, options: Options, repairs: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(source, pd.Series):
        source = source.to_frame(
            "price" if options.zone is None else source.attrs.get("zone") or source.name or "price"
        )
    if isinstance(source, pd.DataFrame):
        if isinstance(source.index, pd.PeriodIndex):
            source = source.to_timestamp()
        if not pd.api.types.is_integer_dtype(source.index):
            source = source.reset_index(allow_duplicates=True)
        yield "the table", source.set_axis(list(map(str, source.columns)), axis=1).reset_index(drop=True)
    elif isinstance(source, str | os.PathLike):
        for name, rows in Unpacker(options.encoding, repairs).sheets(as_path("prices", source)):
            frame = framed(name, rows, repairs)
            if frame is not None:
                yield name, frame
            elif any(any(row) for row in rows):
                repairs.append(f"passed over {name}, which has no dates with numbers")
    else:
        raise ParameterError(f"prices must be a path, a DataFrame or a Series, not {type(source).__name__}")


def _one_market(extracts: list[Extract], zone: str | None) -> str | None:
    """Returns the zone's name as the files spell it."""
    kinds = {
        (each.layout.name, each.layout.tz, each.layout.stamps, each.in_utc, *each.rows.columns)
        for each in extracts
    }
    if len(kinds) > 1:
        raise FileError(
            f"the files have different layouts ({', '.join(sorted(str(kind[0]) for kind in kinds))}); read them apart"
        )
    if len(headings := {each.price_heading for each in extracts}) > 1:
        raise FileError(f"the files hold different things ({', '.join(sorted(headings))}); read them apart")
    zones = list({tidy(name): name for each in extracts for name in each.zones}.values())
    if zone is None and len(zones) > 1:
        listed = ", ".join(zones[:20]) + (", ..." if len(zones) > 20 else "")
        raise unsettled(f"the prices are for {len(zones)} zones: {listed}", "zone")
    if zone is not None and not any(len(each.rows) for each in extracts):
        raise unknown("zone", zone, zones)
    return next((name for name in zones if zone is None or tidy(name) == tidy(zone)), zone)


def _parsed(
    rows: pd.DataFrame, names: list[str], layout: Layout, options: Options, repairs: list[str]
) -> pd.DataFrame:
    """Numbers for `sheet`, `clock`, `offset`, `price` and perhaps `repeated`, each sheet running forward in time."""

    def place_of(row: int) -> str:
        return f"{names[rows.index[row][0]]}, line {rows.index[row][1]}"

    clock, offsets = read_stamps(rows["time"], options.dayfirst, layout.dayfirst, repairs)
    if "clock" in rows:
        clock = clock + read_each(rows["clock"], lambda text: time_of_day(text)[0])
    if "hour_ending" in rows:
        clock = clock + read_each(rows["hour_ending"], lambda text: time_of_day(text)[0]) - 3600
    if "quarter" in rows:
        clock = clock + (read_each(rows["quarter"], lambda text: time_of_day(text)[0]) / 3600 - 1) * 900

    # A note, a total or a heading that comes again has no time. A price whose time is damaged must not vanish.
    timeless, notes = np.flatnonzero(np.isnan(clock)), 0
    for row, (time, price) in zip(timeless, rows.iloc[timeless][["time", "price"]].to_numpy(), strict=True):
        written: str = "" if pd.isna(time) else str(time).strip()
        priced: bool = not pd.isna(price) and looks_like_a_price(price)
        if priced and (not written or any(map(str.isdigit, written)) or row < len(rows) - len(timeless)):
            raise refuse_time(place_of(int(row)), " ".join(map(str, rows.iloc[row].drop("price").dropna())))
        notes += bool(written)
    if notes:
        repairs.append(f"skipped {notes:,} row(s) of notes, totals or headings")
    timed = ~np.isnan(clock)
    rows = rows[timed]
    prices = read_numbers(rows["price"], options.decimal, layout.decimal, place_of)
    table = pd.DataFrame(
        {
            "sheet": rows.index.get_level_values(0),
            "clock": clock[timed],
            "offset": offsets[timed],
            "price": prices,
        }
    )
    if "repeated" in rows:
        table["repeated"] = (
            read_each(rows["repeated"], lambda text: tidy(text) in ("y", "yes", "true", "1")) == 1
        )

    backward = (
        np.sign(table.groupby("sheet")["clock"].diff()).groupby(table["sheet"]).transform("sum").to_numpy()
        < 0
    )
    if backward.any():
        repairs.append("put rows that ran backward in time in order")
    return table.iloc[np.lexsort((np.where(backward, -1, 1) * np.arange(len(table)), table["sheet"]))]


def _localised(table: pd.DataFrame, tz: str, at_end: bool, repairs: list[str]) -> Floats:
    clock, sheets, priced = (
        table["clock"].to_numpy(),
        table["sheet"].to_numpy(),
        table["price"].notna().to_numpy(),
    )
    repeated: Flags | None = table["repeated"].to_numpy() if "repeated" in table else None
    moments = clocks.instants(clock, tz, sheets, repeated)
    if at_end:
        # An end is written either as the clock then reads, or as its start plus a step: 02:00 twice in autumn.
        step = grid.usual_gap(clock)
        other = clocks.instants(clock - step, tz, sheets, repeated) + step
        distinct = [
            pd.Series(each).groupby(clock // DAY).transform("nunique").to_numpy() for each in (moments, other)
        ]
        moments = np.where(distinct[1] > distinct[0], other, moments)
    # Shifting end stamps to start stamps by the clock puts the last price before the spring change after it.
    strays = np.flatnonzero(np.isnan(moments) & priced)
    earlier = clocks.instants(clock[strays] - 3600, tz, sheets[strays], None)
    if len(strays) and not at_end and not np.isin(earlier, moments[priced]).any():
        moments[strays] = earlier
        repairs.append(
            f"moved {len(strays)} price(s) from the hour that spring skips to the vacant time an hour before"
        )
    skipped = np.isnan(moments)
    if (skipped & priced).any():
        time = shown(clock[np.argmax(skipped & priced)])
        raise unsettled(
            f"there is a price for {time}, which clocks in {tz} skip, so the times may ignore summer time",
            "tz",
            "'Etc/GMT+5' or the like",
        )
    if skipped.any():
        repairs.append(f"dropped {skipped.sum()} blank row(s) in the hour that spring skips")
    return moments


def _without_duplicates(
    moments: Floats, table: pd.DataFrame, options: Options, zoned: bool, repairs: list[str]
) -> Any:
    prices = pd.Series(table["price"].to_numpy(), moments)[~np.isnan(moments)]
    if not prices.index.has_duplicates:
        return prices.sort_index()
    by_time = prices.groupby(level=0)
    clashes = by_time.max() > by_time.min()
    if clashes.any() and options.duplicates is None:
        time = shown(table["clock"].to_numpy()[np.argmax(moments == clashes.idxmax())])
        hint = "" if zoned else " (if the clocks went back then, give tz= or --tz)"
        raise unsettled(
            f"there are different prices for {time}{hint}", "duplicates", "'first', 'last' or 'mean'"
        )
    kept = (
        f"; took the {options.duplicates} at {clashes.sum():,} time(s) with different prices"
        if clashes.any()
        else ""
    )
    repairs.append(f"merged {len(prices) - len(clashes):,} repeated row(s){kept}")
    return by_time.agg(options.duplicates or "first")


def read_prices(
    source: Any, zone: str | None = None, tz: str | None = None, **options: Any
) -> "pd.Series[float]":
    """Prices by the start of their interval, on a regular grid. A missing price is NaN.

    Each repair is logged, and listed in the result's `attrs["repairs"]`.

    Args:
        source: A CSV, gzip, zip or xlsx file, a folder of those, a DataFrame or a Series.
        zone: The zone, node or column, where there are several.
        tz: The time zone of clock times. Known times are converted to it.
        **options: These settle an ambiguous file: `dayfirst`, `decimal`, `duplicates`, `stamps`,
            `time_column`, `price_column` and `encoding`.
    """
    chosen, repairs = Options.create(zone=zone, tz=tz, **options), list[str]()
    found = [
        (name, extract(name, frame, chosen, repairs)) for name, frame in _frames(source, chosen, repairs)
    ]
    if not found:
        raise FileError(f"{source} holds no table of times and prices")
    extracts = [each for _, each in found]
    zone, layout = _one_market(extracts, chosen.zone), extracts[0].layout
    rows = pd.concat([each.rows for each in extracts], keys=range(len(extracts)))
    table = _parsed(rows, [name for name, _ in found], layout, chosen, repairs)
    if table["price"].isna().all():
        raise FileError(f"{found[0][0]} holds no prices")

    clock, offsets = table["clock"].to_numpy(), table["offset"].to_numpy()
    held = layout.stamps == "nyiso" and grid.usual_gap(clock) < 3600 and chosen.stamps != "start"
    at_end = held or ((chosen.stamps or layout.stamps) == "end" and "hour_ending" not in rows)
    own_zone = getattr(rows["time"].dtype, "tz", None)
    if not np.isnan(offsets).all():
        if np.isnan(offsets).any():
            raise FileError(
                f"some times have an offset from UTC, but {shown(clock[np.argmax(np.isnan(offsets))])} has none"
            )
        moments = clock - offsets
        final_zone = chosen.tz or own_zone or layout.tz or clocks.zone_with(offsets, moments, repairs)
    else:
        written_in = "UTC" if extracts[0].in_utc else layout.tz or chosen.tz
        moments = clock if written_in is None else _localised(table, written_in, at_end, repairs)
        final_zone = chosen.tz or layout.tz or written_in

    prices = _without_duplicates(moments, table, chosen, final_zone is not None, repairs)
    origin, step, values = grid.on_grid(prices.index.to_numpy(), prices.to_numpy(), at_end, held, repairs)
    times = clocks.as_times(origin + step * np.arange(len(values))).rename("interval_start")
    series = pd.Series(
        values, times if final_zone is None else times.tz_localize("UTC").tz_convert(final_zone), name="price"
    )
    series.attrs = {"layout": layout.name, "zone": zone, "repairs": repairs}
    for repair in repairs[:_LOGGED_REPAIRS]:
        logger.warning("Prices: %s", repair)
    if len(repairs) > _LOGGED_REPAIRS:
        logger.warning("Prices: %d more repairs are in attrs['repairs']", len(repairs) - _LOGGED_REPAIRS)
    return series
