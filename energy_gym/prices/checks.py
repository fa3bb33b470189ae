"""Refuses results that cannot be right, and names the option that helps."""

import numpy as np

from energy_gym.errors import FileError
from energy_gym.prices import grid
from energy_gym.prices.options import unsettled
from energy_gym.prices.stamps import DAY, HOUR
from energy_gym.support.arrays import Floats

MOST_RESETS = 0.15
"""The largest share of its changes in which a running meter may fall back, as one does that restarts each day."""

_FEWEST_RISES = 8
_FEWEST_GAPS = 8
_MOST_WITHOUT_ROW = 0.95
_HOLD_ADVICE = "15 or the like, which holds each value until the next row"


def refuse_meter_readings(values: Floats, may_be_energy: bool) -> None:
    """Refuse values that only rise. Energy may also restart near zero, or fall once in a hundred changes."""
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises = np.sum(changes > 0)
    falls = changes < 0
    if may_be_energy:
        restarts = falls & (known[1:] < 0.2 * known[:-1])
        only_rise = restarts.sum() <= 0.1 * rises and np.sum(falls & ~restarts) <= 0.01 * rises
    else:  # The output of a morning rises too.
        only_rise = not falls.any() and rises >= 24
    if only_rise and rises >= _FEWEST_RISES:
        raise unsettled(
            f"the values only rise, from {known[0]:g} to {known.max():g}, as running meter readings do",
            "cumulative",
            "True, or False if each stands for its own interval",
        )


def refuse_odd_times(times: Floats) -> None:
    """Refuse distinct ascending times that keep to no step, or to one that no meter or market has."""
    gaps = np.diff(times)
    steps = grid.steps_in_force(times)
    step = steps.min()
    # Clock changes make a day an hour longer or shorter.
    on_step = (gaps % steps == 0) | ((steps >= DAY) & ((gaps + HOUR) % steps <= 2 * HOUR))
    if len(gaps) >= _FEWEST_GAPS and on_step.mean() < 0.75:
        cause = f"the times are uneven, from {_duration(gaps.min())} to {_duration(gaps.max())} apart"
        raise unsettled(f"{cause}, as in a log of changes", "step_minutes", _HOLD_ADVICE)
    if DAY % step and step % DAY and step not in (DAY - HOUR, DAY + HOUR):
        cause = (
            f"the times are uneven or misread, since their step of {_duration(step)} does not divide a day"
        )
        raise _misread_times(cause)


def refuse_unclear_lengths(times: Floats, energy: Floats, at_end: bool) -> None:
    """Refuse rows of energy whose intervals may be longer than the step, since their power would be too large.

    Days and months differ in length. And a few rows that lie further apart may be a longer step or have gaps between
    them. They are taken to have gaps unless they also hold more energy.
    """
    gaps = np.diff(times)
    steps = grid.steps_in_force(times)
    if steps.min() >= DAY - HOUR and (gaps % steps).any():
        raise unsettled("the days or months of the rows are uneven in length", "step_minutes", _HOLD_ADVICE)
    beside_gap = energy[1:] if at_end else energy[:-1]
    is_wide = (gaps > steps) & (gaps <= HOUR) & ~np.isnan(beside_gap)
    repeats = is_wide[1:] & is_wide[:-1] & (gaps[1:] == gaps[:-1])
    if not (repeats[1:] & repeats[:-1]).any():  # No three such gaps follow one another.
        return
    in_run = np.append(repeats, False) | np.append(False, repeats)
    halfway = (1 + np.mean(gaps[in_run] / steps[in_run])) / 2
    if np.mean(beside_gap[in_run]) > halfway * np.nanmean(beside_gap[~in_run]):
        cause = f"the times are uneven: {in_run.sum():,} rows lie further apart than the rest, and hold more energy"
        raise unsettled(cause, "step_minutes", _HOLD_ADVICE)


def refuse_mostly_missing(times: Floats) -> None:
    """Refuse times whose rows cover next to nothing of their span."""
    starts, ends = grid.row_intervals(times, at_end=False, until_next=False)
    without_row = 1 - (ends - starts).sum() / (ends[-1] - starts[0])
    if without_row > _MOST_WITHOUT_ROW:
        span = (ends[-1] - starts[0]) / DAY
        raise _misread_times(
            f"{without_row:.1%} of the {span:,.0f} days from the first row to the last are missing"
        )


def _misread_times(cause: str) -> FileError:
    return FileError(
        f"{cause}; if the times are misread, settle it with dayfirst=, time_column= or time_format= "
        f"(--dayfirst, --time-column, --time-format), and if they are right, with step_minutes={_HOLD_ADVICE} "
        "(--step-minutes)"
    )


def _duration(seconds: float) -> str:
    return f"{seconds:g} seconds" if seconds < 120 else f"{seconds / 60:.6g} minutes"
