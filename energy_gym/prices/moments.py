"""The instant of each parsed row, and the time zone that fits them."""

import numpy as np
import pandas as pd

from energy_gym.errors import FileError
from energy_gym.prices import clocks, grid
from energy_gym.prices.counts import counted_from_midnight
from energy_gym.prices.options import unsettled
from energy_gym.prices.stamps import DAY, HOUR, shown
from energy_gym.support.arrays import Floats


def moments_of(table: pd.DataFrame, tz: str | None, at_end: bool, repairs: list[str]) -> Floats:
    """The instant of each row, by its own offset from UTC, or else by its clock time in `tz`.

    It is NaN for a blank row at a time that does not exist.

    Args:
        table: The parsed table (see `parsing`).
        tz: The time zone of the clock times. If it is None, they are taken as they stand.
        at_end: Whether the stamps mark the ends of their intervals.
        repairs: The list to which repairs are added.
    """
    clock = table["clock"].to_numpy()
    offsets = table["offset"].to_numpy()
    kept = np.ones(len(table), bool)
    if "date" in table and np.isnan(offsets).all():
        kept, offsets = counted_from_midnight(table, tz)
    moments = clock - offsets
    lacks_offset = np.isnan(offsets) & kept
    if lacks_offset.any():
        if tz is not None:
            moments[lacks_offset] = _by_clock_time(table[lacks_offset], tz, at_end, repairs)
        elif np.isnan(offsets).all():
            moments[lacks_offset] = clock[lacks_offset]
        else:
            time = shown(clock[np.argmax(lacks_offset)])
            raise unsettled(f"some times have an offset from UTC, but {time} has none", "tz")
    return np.where(kept, moments, np.nan)


def _by_clock_time(table: pd.DataFrame, tz: str, at_end: bool, repairs: list[str]) -> Floats:
    """The instant of each row's clock time in `tz`. In the hour that spring skips, only blank rows may remain."""
    if at_end:
        moments = _instants_of_ends(table, tz)
    else:
        moments = _instants(table, tz)
        _move_out_of_skipped_hour(moments, table, tz, repairs)
    skipped = np.isnan(moments)
    skipped_with_price = skipped & table["price"].notna().to_numpy()
    if skipped_with_price.any():
        time = shown(table["clock"].to_numpy()[np.argmax(skipped_with_price)])
        raise unsettled(
            f"there is a value for {time}, which clocks in {tz} skip, so the times may ignore summer time",
            "tz",
            "'Etc/GMT+5' or the like",
        )
    if skipped.any():
        repairs.append(f"dropped {skipped.sum()} blank row(s) in the hour that spring skips")
    return moments


def _instants(table: pd.DataFrame, tz: str, earlier_by: float = 0.0) -> Floats:
    """The instant at which clocks in `tz` show each row's time less `earlier_by` seconds, or NaN if they never do."""
    repeated = table["repeated"].to_numpy() if "repeated" in table else None
    return clocks.instants(table["clock"].to_numpy() - earlier_by, tz, table["sheet"].to_numpy(), repeated)


def _instants_of_ends(table: pd.DataFrame, tz: str) -> Floats:
    """The instants of stamps that mark the ends of intervals.

    An end is written either as the clock then reads, or as its start plus a step, which gives 02:00 twice in autumn.
    Each day is read in the way that gives it more distinct instants.
    """
    clock = table["clock"].to_numpy()
    step = grid.usual_gap(clock)
    as_clock_reads = _instants(table, tz)
    as_start_plus_step = _instants(table, tz, earlier_by=step) + step

    def distinct_in_day(moments: Floats) -> Floats:
        return pd.Series(moments).groupby(clock // DAY).transform("nunique").to_numpy()

    fits_better = distinct_in_day(as_start_plus_step) > distinct_in_day(as_clock_reads)
    return np.where(fits_better, as_start_plus_step, as_clock_reads)


def _move_out_of_skipped_hour(moments: Floats, table: pd.DataFrame, tz: str, repairs: list[str]) -> None:
    """Set the `moments` of prices in the hour that spring skips to an hour earlier, if those times are vacant.

    Such prices arise where someone has turned end stamps into start stamps by subtracting a step on the clock.
    """
    has_price = table["price"].notna().to_numpy()
    strays = np.flatnonzero(np.isnan(moments) & has_price)
    if not len(strays):
        return
    clock = table["clock"].to_numpy()[strays]
    earlier = clocks.instants(clock - HOUR, tz, table["sheet"].to_numpy()[strays], None)
    if not np.isin(earlier, moments[has_price]).any():
        moments[strays] = earlier
        repairs.append(
            f"moved {len(strays)} value(s) from the hour that spring skips to the vacant time an hour before"
        )


def likeliest_zone(zones: tuple[str, ...], table: pd.DataFrame, at_end: bool, repairs: list[str]) -> str:
    """Of the time zones `zones`, the one in which the times of a parsed table run most evenly. The first wins a tie."""

    def unevenness(tz: str) -> float:
        """The number of unusual gaps, or infinity if the times cannot be in `tz`."""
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
        repairs.append(f"read the times as standard time all year ({best}), as the file says")
    return best
