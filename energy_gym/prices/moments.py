"""The instant of each parsed row, and the time zone that fits them."""

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices import clocks, grid
from energy_gym.prices.counts import counted_from_midnight
from energy_gym.prices.options import unsettled
from energy_gym.prices.stamps import DAY, shown
from energy_gym.support.arrays import Flags, Floats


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


def moments_of(table: pd.DataFrame, tz: str | None, at_end: bool, repairs: list[str]) -> Floats:
    """Each row's instant: by its own offset, or by its clock time in `tz`. NaN for a blank row that has none."""
    clock, offsets, kept = table["clock"].to_numpy(), table["offset"].to_numpy(), np.ones(len(table), bool)
    if "date" in table and np.isnan(offsets).all():
        kept, offsets = counted_from_midnight(table, tz)
    moments, bare = clock - offsets, np.isnan(offsets) & kept
    if tz is None and bare.any() and not np.isnan(offsets).all():
        time = shown(clock[np.argmax(bare)])
        raise unsettled(f"some times have an offset from UTC, but {time} has none", "tz")
    if bare.any():
        moments[bare] = clock[bare] if tz is None else _localised(table[bare], tz, at_end, repairs)
    return np.where(kept, moments, np.nan)


def likeliest_zone(zones: tuple[str, ...], table: pd.DataFrame, at_end: bool, repairs: list[str]) -> str:
    """The zone in which the times run most evenly, or else the usual one."""

    def unevenness(tz: str) -> float:
        try:
            moments = moments_of(table, tz, at_end, [])
        except FileError:
            return np.inf
        moments = np.sort(moments[~np.isnan(moments)])
        return float(np.sum(np.diff(moments) != grid.usual_gap(moments)))

    if len(zones) == 1:
        return zones[0]
    best = min(zones, key=unevenness)
    if best.startswith("Etc/"):
        repairs.append(f"read the times as standard time all year ({best}), as their heading says")
    return best
