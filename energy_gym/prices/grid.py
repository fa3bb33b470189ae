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
        raise FileError("prices need at least two different times, to show their step")
    return float(gaps[counts.argmax()])


def _steps_in_force(times: Floats) -> Floats:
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
            f"the prices span {span / DAY:,.0f} days in steps of {step / 60:g} minutes, past the limit of "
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


def on_grid(
    times: Floats, prices: Floats, at_end: bool, held: bool, repairs: list[str]
) -> tuple[float, float, Floats]:
    """Put stamped prices on intervals of equal length, which is the market's shortest step.

    Args:
        times: The stamps, distinct and ascending.
        prices: The price at each stamp.
        at_end: Whether a stamp marks the end of its interval, and not the start.
        held: Whether a price covers all the time since the stamp before it, up to an hour.
        repairs: The list to which repairs are added.

    Returns:
        The start of the first interval, the step, and the price of each interval, or NaN where there is none.
    """
    steps = np.full(len(times) - 1, usual_gap(times)) if held else _steps_in_force(times)
    step = float(steps.min())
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
            f"spread {(~fits).sum():,} price(s) over the {step / 60:g}-minute grid, weighted by time"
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
