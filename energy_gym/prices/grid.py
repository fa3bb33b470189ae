"""Stamped prices on a regular grid of intervals. Times are seconds."""

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, TooLargeError
from energy_gym.prices.stamps import DAY, HOUR
from energy_gym.support.arrays import Floats

MOST_YEARS = 50
MOST_INTERVALS = 10**7

_STEADY_RUN = 20
"""This many equal gaps in a row are a step of their own, and not missing rows."""
_STEADY_RUN_AT_AN_END = 3
"""The start or end of a file may cut such a run short, so fewer gaps suffice there."""


def usual_gap(times: Floats) -> float:
    """The most common gap between neighbouring distinct times."""
    gaps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    if not len(gaps):
        raise FileError("a series needs at least two different times, to show its step")
    return float(gaps[counts.argmax()])


def steps_in_force(times: Floats) -> Floats:
    """The market's step in each gap between ascending times. A market may change it, as from 30 minutes to 5.

    A long run of equal gaps sets the step, which then holds until the next such run.
    """
    usual = usual_gap(times)
    gaps = np.diff(times)
    run_of_gap = np.cumsum(np.diff(gaps, prepend=gaps[0]) != 0)
    run_lengths = np.bincount(run_of_gap)[run_of_gap]
    at_an_end = (run_of_gap == run_of_gap[0]) | (run_of_gap == run_of_gap[-1])
    fits_the_hour = (HOUR % gaps == 0) & (times[:-1] % gaps == 0)
    needed = np.where(at_an_end & fits_the_hour, _STEADY_RUN_AT_AN_END, _STEADY_RUN)
    steady = (run_lengths >= needed) & (gaps <= max(HOUR, usual))
    steps = pd.Series(np.where(steady, gaps, np.nan)).ffill().bfill().fillna(usual)
    return np.asarray(steps, np.float64)


def _require_room(span: float, step: float) -> None:
    """Refuse a grid so large that a date is probably mistyped."""
    if span > MOST_YEARS * 366 * DAY or span / step > MOST_INTERVALS:
        raise TooLargeError(
            f"the times span {span / DAY:,.0f} days in steps of {step / 60:g} minutes, past the limit of "
            f"{MOST_YEARS} years or {MOST_INTERVALS:,} intervals; is a date mistyped?"
        )


def _covered_intervals(times: Floats, steps: Floats, at_end: bool, held: bool) -> tuple[Floats, Floats]:
    """The start and the end of the time that each price covers. `steps` has an entry for each gap in `times`."""
    gaps = np.diff(times)
    lengths = np.minimum(gaps, steps)
    if held:
        lengths = np.where(gaps <= HOUR, gaps, lengths)
    if at_end:
        return times - np.append(steps[0], lengths), times
    return times, times + np.append(lengths, steps[-1])


def row_intervals(times: Floats, at_end: bool, until_next: bool) -> tuple[Floats, Floats]:
    """The start and the end of each row's interval. With `until_next`, it reaches the neighbouring row however far."""
    steps = np.diff(times) if until_next else steps_in_force(times)
    return _covered_intervals(times, steps, at_end, held=False)


def without_jitter(times: Floats, repairs: list[str]) -> Floats:
    """The times on their step, if a logger has stamped its rows a few seconds early or late. Others are unchanged."""
    gaps = np.diff(times)
    if len(gaps) < 2 or not (gaps % 60).any():
        return times
    step = 60 * np.rint(np.median(gaps) / 60)
    if step == 0 or HOUR % step:
        return times
    rounded = step * np.rint(times / step)
    shift = np.abs(rounded - times).max()
    if shift > min(step / 10, 60) or not np.diff(rounded).all():
        return times
    repairs.append(f"moved times by up to {shift:g} seconds, onto the {step / 60:g}-minute grid")
    return rounded


def averaged(starts: Floats, ends: Floats, values: Floats, step: float) -> tuple[float, Floats]:
    """The first start, and the means over intervals of `step` seconds, of values that hold from `starts` to `ends`."""
    _require_room(ends[-1] - starts[0], step)
    # A long interval starts with the first row's hour, since the time zone of its days is not known here.
    origin = float(starts[0] - starts[0] % min(step, HOUR))
    edges: Floats = step * np.arange(np.ceil((ends[-1] - origin) / step) + 1)
    return origin, weighted(starts - origin, ends - origin, values, edges)


def _finest_step(times: Floats, steps: Floats, least_share: float) -> float:
    """The shortest of the `steps` that, with all shorter ones, is in force for `least_share` of the time."""
    distinct, which = np.unique(steps, return_inverse=True)
    seconds = np.cumsum(np.bincount(which, weights=np.minimum(np.diff(times), steps)))
    return float(distinct[np.argmax(seconds >= least_share * seconds[-1])])


def on_grid(
    times: Floats, prices: Floats, at_end: bool, held: bool, repairs: list[str], least_share: float = 0.0
) -> tuple[float, float, Floats]:
    """Put stamped prices on intervals of equal length, which is the market's shortest step.

    Args:
        times: The stamps, distinct and ascending.
        prices: The price at each stamp.
        at_end: Whether a stamp marks the end of its interval, and not the start.
        held: Whether a price covers all the time since the stamp before it, up to an hour.
        repairs: The list to which repairs are added.
        least_share: The share of the time for which a step must be in force to set the grid.

    Returns:
        The start of the first interval, the step, and the price of each interval, or NaN where there is none.
    """
    steps = np.full(len(times) - 1, usual_gap(times)) if held else steps_in_force(times)
    step = _finest_step(times, steps, least_share) if least_share else float(steps.min())
    _require_room(times[-1] - times[0], step)
    starts, ends = _covered_intervals(times, steps, at_end, held)

    # The grid passes through as many stamps as it can. Its phase is its distance from the multiples of the step.
    phases, counts = np.unique(times % step, return_counts=True)
    phase = phases[counts.argmax()]
    if at_end and len(phases) > 1:  # The first price then starts at the grid's last edge before its stamp.
        starts[0] = phase + step * (np.ceil((times[0] - phase) / step) - 1)
    origin = phase + step * np.floor((starts[0] - phase) / step)
    intervals = int(np.ceil((ends[-1] - origin) / step))

    fits = (ends - starts == step) & ((starts - origin) % step == 0)
    if fits.all():
        values = np.full(intervals, np.nan)
    else:
        repairs.append(
            f"spread {(~fits).sum():,} value(s) over the {step / 60:g}-minute grid, weighted by time"
        )
        edges: Floats = np.arange(intervals + 1, dtype=np.float64) * step
        values = weighted(starts - origin, ends - origin, prices, edges)
    # A price that fills one interval is copied, so that no rounding touches it.
    values[((starts[fits] - origin) // step).astype(np.int64)] = prices[fits]

    left_blank = np.rint((ends - starts)[np.isnan(prices)].sum() / step)
    without_row = np.isnan(values).sum() - left_blank
    if without_row > 0:
        repairs.append(f"marked {without_row:,.0f} interval(s) that have no row as missing")
    return origin, step, values


def weighted(starts: Floats, ends: Floats, prices: Floats, edges: Floats) -> Floats:
    """The mean price between each two edges, weighted by time, or NaN where prices cover under half of the time.

    `starts`, `ends` and `prices` have an entry for each row, in order of time. Time is cut at every start, end and
    edge, so that each piece has at most one price and lies in one interval. The result has `len(edges) - 1` entries.
    """
    cuts = np.unique(np.concatenate([starts, ends, edges]))
    piece_starts = cuts[:-1]
    row = np.maximum(np.searchsorted(starts, piece_starts, "right") - 1, 0)
    has_price = (starts[row] <= piece_starts) & (piece_starts < ends[row]) & ~np.isnan(prices[row])
    priced_seconds = np.where(has_price, np.diff(cuts), 0.0)
    interval = np.searchsorted(edges, piece_starts, "right") - 1
    covered = np.bincount(interval, weights=priced_seconds, minlength=len(edges) - 1)
    totals = np.bincount(
        interval, weights=priced_seconds * np.nan_to_num(prices[row]), minlength=len(edges) - 1
    )
    return np.where(2 * covered >= np.diff(edges), totals / np.maximum(covered, 1), np.nan)
