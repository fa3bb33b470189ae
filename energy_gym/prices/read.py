"""`read_prices`: from what operators publish to a series on a regular grid."""

import logging
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError, unknown
from energy_gym.prices import clocks, grid
from energy_gym.prices.counts import count_in, marks_a_repeat
from energy_gym.prices.layouts import Layout, tidy
from energy_gym.prices.moments import likeliest_zone, moments_of
from energy_gym.prices.numbers import looks_like_a_price, read_numbers
from energy_gym.prices.options import Options, unsettled
from energy_gym.prices.repeats import listed, refuse_clash
from energy_gym.prices.sources import Unpacker
from energy_gym.prices.stamps import read_each, read_stamps, refuse_time, shown, times_of_day
from energy_gym.prices.tables import Extract, extract, framed, same_zone
from energy_gym.support.arrays import Floats
from energy_gym.support.files import as_path

logger = logging.getLogger("energy_gym")

_LOGGED_REPAIRS = 8
_ZERO_HOURS = 12


def _as_table(source: pd.DataFrame) -> pd.DataFrame:
    if isinstance(source.index, pd.PeriodIndex):
        source = source.to_timestamp()
    if not pd.api.types.is_integer_dtype(source.index):
        source = source.reset_index(allow_duplicates=True)
    return source.set_axis(list(map(str, source.columns)), axis=1).reset_index(drop=True)


def frames_in(source: Any, options: Options, repairs: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(source, pd.Series):
        source = source.to_frame(
            "price" if options.zone is None else source.attrs.get("zone") or source.name or "price"
        )
    if isinstance(source, pd.DataFrame):
        yield "the table", _as_table(source)
    elif isinstance(source, str | os.PathLike):
        for name, rows in Unpacker(options.encoding, repairs).sheets(as_path("prices", source)):
            frame = _as_table(rows) if isinstance(rows, pd.DataFrame) else framed(name, rows, repairs)
            if frame is not None:
                yield name, frame
            elif any(any(row) for row in rows):
                repairs.append(f"passed over {name}, which has no dates with numbers")
    else:
        raise ParameterError(f"prices must be a path, a DataFrame or a Series, not {type(source).__name__}")


def _one_market(extracts: list[Extract], zone: str | None) -> str | None:
    """Returns the zone's name as the files spell it."""
    kinds = {
        (each.layout.name, each.layout.tz, each.layout.stamps, each.time_zones, *each.rows.columns)
        for each in extracts
    }
    if len(kinds) > 1:
        raise FileError(
            f"the files have different layouts ({', '.join(sorted(str(kind[0]) for kind in kinds))}); read them apart"
        )
    if len(headings := {each.price_heading for each in extracts}) > 1:
        raise FileError(f"the files hold different things ({', '.join(sorted(headings))}); read them apart")
    if len(units := {tidy(each.unit) for each in extracts} - {""}) > 1:
        raise FileError(f"the files have different units ({', '.join(sorted(units))}); read them apart")
    zones = list({tidy(name): name for each in extracts for name in each.zones}.values())
    if zone is None and len(zones) > 1:
        raise unsettled(f"the prices are for {len(zones)} zones: {listed(zones)}", "zone")
    if zone is not None and not any(len(each.rows) for each in extracts):
        raise unknown("zone", zone, zones)
    return next((name for name in zones if zone is None or same_zone(name, zone)), zone)


def _parsed(
    rows: pd.DataFrame, names: list[str], layouts: list[Layout], options: Options, repairs: list[str]
) -> pd.DataFrame:
    """Numbers for `sheet`, `clock`, `offset`, `price` and the like, each sheet running forward in time."""

    def place_of(row: int) -> str:
        return f"{names[rows.index[row][0]]}, line {rows.index[row][1]}"

    layout, counted = (
        layouts[0],
        next((role for role in ("hour_ending", "hour_starting") if role in rows), None),
    )
    dates, offsets = clock, _ = read_stamps(rows["time"], options.dayfirst, layout.dayfirst, repairs)
    more: dict[str, Any] = {}
    if "clock" in rows:
        codes, cells = pd.factorize(rows["clock"])
        seconds, own = times_of_day([*map(str, cells), "none"])[codes].T
        clock, offsets = clock + seconds, np.where(np.isnan(own), offsets, own)
    if "repeated" in rows:
        more["repeated"] = (
            read_each(rows["repeated"], lambda text: tidy(text) in ("y", "yes", "true", "1")) == 1
        )
    if counted:
        step = np.array([each.period for each in layouts], float)[rows.index.get_level_values(0)]
        clock = clock + (read_each(rows[counted], count_in) - (counted == "hour_ending")) * step
        if (marked := read_each(rows[counted], marks_a_repeat) == 1).any():
            more["repeated"] = marked
        if "quarter" in rows:
            parts = read_each(rows["quarter"], count_in)
            step = step / (4 if layout.quarter else np.nanmax(parts))
            clock = clock + (parts - 1) * step
        more |= {"date": dates, "step": step}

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
    columns = {"row": np.arange(len(clock)), "clock": clock, "offset": offsets, **more}
    table = pd.DataFrame({key: each[timed] for key, each in columns.items()})
    table = table.assign(sheet=rows.index.get_level_values(0), price=prices)

    backward = (
        np.sign(table.groupby("sheet")["clock"].diff()).groupby(table["sheet"]).transform("sum").to_numpy()
        < 0
    )
    if backward.any():
        repairs.append("put rows that ran backward in time in order")
    return table.iloc[np.lexsort((np.where(backward, -1, 1) * np.arange(len(table)), table["sheet"]))]


def _without_duplicates(
    moments: Floats,
    table: pd.DataFrame,
    extracts: list[Extract],
    options: Options,
    zoned: bool,
    repairs: list[str],
) -> Any:
    prices = pd.Series(table["price"].to_numpy(), moments)[~np.isnan(moments)]
    if not prices.index.has_duplicates:
        return prices.sort_index()
    by_time = prices.groupby(level=0)
    clashes = by_time.max() > by_time.min()
    if clashes.any() and options.duplicates is None:
        time = shown(table["clock"].to_numpy()[np.argmax(moments == clashes.idxmax())])
        hint = (
            ""
            if zoned or clashes.mean() > 0.5 > 1 / len(clashes)
            else " (if the clocks went back then, give tz= or --tz)"
        )
        others = pd.concat([each.others.loc[:, ~each.others.columns.duplicated()] for each in extracts])
        raise refuse_clash(
            f"there are different prices for {time}{hint}",
            moments,
            np.isin(moments, clashes.index[clashes]),
            others.iloc[table["row"]],
            options.zone is None,
        )
    kept = (
        f"; took the {options.duplicates} at {clashes.sum():,} time(s) with different prices"
        if clashes.any()
        else ""
    )
    repairs.append(f"merged {len(prices) - len(clashes):,} repeated row(s){kept}")
    return by_time.agg(options.duplicates or "first")


def _note_zeros(series: Any, step: float, repairs: list[str]) -> None:
    edges = np.flatnonzero(np.diff(series.to_numpy() == 0, prepend=False, append=False)).reshape(-1, 2)
    long = edges[np.diff(edges)[:, 0] >= max(_ZERO_HOURS * 3600 / step, 3)]
    if len(long):
        first, end = long[np.diff(long).argmax()]
        repairs.append(
            f"kept {len(long)} long run(s) of exact zeros, which some sources write for gaps; the longest is "
            f"{(end - first) * step / 3600:g} hours from {series.index[first]:%Y-%m-%d %H:%M}"
        )


def read_prices(
    source: Any, zone: str | None = None, tz: str | None = None, **options: Any
) -> "pd.Series[float]":
    """Prices by the start of their interval, on a regular grid. A missing price is NaN.

    Each repair is logged, and listed in the result's `attrs["repairs"]`. `attrs["unit"]` is the file's unit, or None,
    and `attrs["auction"]` whether the file says that it holds day-ahead prices.

    Args:
        source: A CSV, xlsx, JSON, Parquet, gzip or zip file, a folder of those, a DataFrame or a Series.
        zone: The zone, node or column, where there are several.
        tz: The time zone of clock times. Known times are converted to it.
        **options: These settle an ambiguous file: `dayfirst`, `decimal`, `duplicates`, `stamps`,
            `time_column`, `price_column`, `where` and `encoding`.
    """
    return read_series(source, Options.create(zone=zone, tz=tz, **options))


def _is_read(source: Any, chosen: Options) -> bool:
    """Whether it is a result of the reader, or a stretch of one, and the options ask for nothing new."""
    if not (
        isinstance(source, pd.Series)
        and isinstance(source.index, pd.DatetimeIndex)
        and "auction" in source.attrs
    ):
        return False
    gaps, asked = (
        np.diff(source.index.tz_convert(None) if source.index.tz else source.index),
        {key: each for key, each in chosen.as_dict().items() if each is not None},
    )
    regular = (
        len(gaps) > 0 and gaps[0] > np.timedelta64(0) and (gaps == gaps[0]).all() and source.name == "price"
    )
    return bool(
        regular
        and asked in ({}, {"tz": str(source.index.tz)})
        and source.dtype == float
        and source.abs().max() < 1e6
    )


def read_series(source: Any, chosen: Options, of: str = "prices") -> "pd.Series[float]":
    """A series `of` something else gets no word on what would be odd in prices."""
    if _is_read(source, chosen):
        again = source.copy()
        again.attrs["repairs"] = []
        return again
    repairs: list[str] = []
    found = [
        (name, extract(name, frame, chosen, repairs)) for name, frame in frames_in(source, chosen, repairs)
    ]
    if not found:
        raise FileError(
            f"{source} holds no table of times and prices" + "".join(f"; {each}" for each in repairs[:3])
        )
    extracts = [each for _, each in found]
    zone, layout = _one_market(extracts, chosen.zone), extracts[0].layout
    rows = pd.concat([each.rows for each in extracts], keys=range(len(extracts)))
    table = _parsed(rows, [name for name, _ in found], [each.layout for each in extracts], chosen, repairs)
    if table["price"].isna().all():
        raise FileError(f"{found[0][0]} holds no prices")

    held = (
        layout.stamps == "nyiso"
        and grid.usual_gap(table["clock"].to_numpy()) < 3600
        and chosen.stamps != "start"
    )
    at_end = held or ((chosen.stamps or layout.stamps) == "end" and "date" not in table)
    offsets, headed = table["offset"].to_numpy(), extracts[0].time_zones
    if headed and (layout.tz is None or headed[0].startswith("UTC")):
        written_in: str | None = likeliest_zone(headed, table, at_end, repairs)
    else:
        written_in = layout.tz or chosen.tz
    moments = moments_of(table, written_in, at_end, repairs)
    final_zone = chosen.tz or getattr(rows["time"].dtype, "tz", None) or layout.tz
    if final_zone is None:
        final_zone = written_in if np.isnan(offsets).any() else clocks.zone_with(offsets, moments, repairs)

    prices = _without_duplicates(moments, table, extracts, chosen, final_zone is not None, repairs)
    origin, step, values = grid.on_grid(prices.index.to_numpy(), prices.to_numpy(), at_end, held, repairs)
    times = clocks.as_times(origin + step * np.arange(len(values))).rename("interval_start")
    series = pd.Series(
        values, times if final_zone is None else times.tz_localize("UTC").tz_convert(final_zone), name="price"
    )
    if of == "prices":
        _note_zeros(series, step, repairs)
        if suspect := extracts[0].suspect:
            repairs.append(f"took {suspect!r} for prices, though that heading suggests a load or an output")
    earlier = source.attrs if isinstance(source, pd.Series) else {}
    series.attrs = {
        "layout": layout.name,
        "zone": zone,
        "unit": extracts[0].unit or earlier.get("unit"),
        "auction": all(each.auction for each in extracts) or bool(earlier.get("auction")),
        "repairs": repairs,
    }
    for repair in repairs[:_LOGGED_REPAIRS]:
        logger.warning("%s: %s", of.capitalize(), repair)
    if len(repairs) > _LOGGED_REPAIRS:
        logger.warning(
            "%s: %d more repairs are in attrs['repairs']", of.capitalize(), len(repairs) - _LOGGED_REPAIRS
        )
    return series
