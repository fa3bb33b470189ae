"""Stamped prices on a regular grid of intervals. Times are seconds."""

from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, TooLargeError
from energy_gym.support.arrays import Floats

MOST_YEARS = 50
MOST_INTERVALS = 10**7

_HOUR = 3600
_STEADY_RUN, _STEADY_AT_AN_END = 20, 3
"""This many equal gaps in a row are a step of their own, and not missing rows. A file's end may cut such a run."""


def usual_gap(times: Floats) -> float:
    gaps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    if not len(gaps):
        raise FileError("prices need at least two different times, to show their step")
    return float(gaps[counts.argmax()])


def _steps(times: Floats) -> Floats:
    """The step in force in each gap. A market may change it, as from 30 minutes to 5."""
    usual, gaps = usual_gap(times), np.diff(times)
    runs = np.cumsum(np.diff(gaps, prepend=gaps[0]) != 0)
    at_an_end = np.isin(runs, runs[[0, -1]]) & (_HOUR % gaps == 0) & (times[:-1] % gaps == 0)
    steady = (np.bincount(runs)[runs] >= np.where(at_an_end, _STEADY_AT_AN_END, _STEADY_RUN)) & (
        gaps <= max(_HOUR, usual)
    )
    return np.asarray(pd.Series(np.where(steady, gaps, np.nan)).ffill().bfill().fillna(usual), np.float64)


def _require_room(span: float, step: float) -> None:
    if span > MOST_YEARS * 366 * 24 * _HOUR or span / step > MOST_INTERVALS:
        raise TooLargeError(
            f"the prices span {span / 86_400:,.0f} days in steps of {step / 60:g} minutes, past the limit of "
            f"{MOST_YEARS} years or {MOST_INTERVALS:,} intervals; is a date mistyped?"
        )


def on_grid(
    times: Floats, prices: Floats, at_end: bool, held: bool, repairs: list[str]
) -> tuple[float, float, Floats]:
    """The first interval's start, the step and the prices, from ascending stamps.

    With `held`, a price covers the time since the stamp before it, up to an hour.
    """
    steps = np.full(len(times) - 1, usual_gap(times)) if held else _steps(times)
    step, gaps = float(steps.min()), np.diff(times)
    _require_room(times[-1] - times[0], step)
    lengths = np.where(held & (gaps <= _HOUR), gaps, np.minimum(gaps, steps))
    starts = times - np.append(steps[0], lengths) if at_end else times
    ends = times if at_end else times + np.append(lengths, steps[-1])

    phases, counts = np.unique(times % step, return_counts=True)
    phase = phases[counts.argmax()]
    if at_end and len(phases) > 1:
        starts[0] = phase + step * (np.ceil((times[0] - phase) / step) - 1)
    origin = phase + step * np.floor((starts[0] - phase) / step)
    values = np.full(int(np.ceil((ends[-1] - origin) / step)), np.nan)
    regular = (ends - starts == step) & ((starts - origin) % step == 0)
    if not regular.all():
        repairs.append(
            f"spread {(~regular).sum():,} price(s) over the {step / 60:g}-minute grid, weighted by time"
        )
        values = weighted(starts - origin, ends - origin, prices, step * np.arange(len(values) + 1))
    values[((starts[regular] - origin) // step).astype(np.int64)] = prices[regular]
    absent = np.isnan(values).sum() - np.rint((ends - starts)[np.isnan(prices)].sum() / step)
    if absent > 0:
        repairs.append(f"marked {absent:,.0f} interval(s) that have no row as missing")
    return origin, step, values


def weighted(starts: Floats, ends: Floats, prices: Floats, edges: Any) -> Floats:
    """The mean price between each two edges, or NaN where prices cover under half of the time."""
    cuts = np.unique(np.concatenate([starts, ends, edges]))
    row = np.maximum(np.searchsorted(starts, cuts[:-1], "right") - 1, 0)
    lengths = np.diff(cuts) * ((starts[row] <= cuts[:-1]) & (cuts[:-1] < ends[row]) & ~np.isnan(prices[row]))
    interval = np.searchsorted(edges, cuts[:-1], "right") - 1
    covered, totals = (
        np.bincount(interval, each, len(edges) - 1)
        for each in (lengths, lengths * np.nan_to_num(prices[row]))
    )
    return np.where(2 * covered >= np.diff(edges), totals / np.maximum(covered, 1), np.nan)
