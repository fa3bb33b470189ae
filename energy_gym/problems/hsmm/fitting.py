"""Counts the laws of a `CrossingProcess` from a series of errors."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.hsmm import CLASSES, TERCILES
from energy_gym.support.arrays import Flags, Floats, Integers

_PRIOR = 1.0
"""Each row of counts gains this many observations, spread as in the row that pools the three terciles."""


class Runs(NamedTuple):
    starts: Integers
    lengths: Integers
    above: Flags


def errors_of(forecast: Any, actual: Any) -> Floats:
    if hasattr(forecast, "iloc") and hasattr(actual, "iloc") and not forecast.index.equals(actual.index):
        raise ParameterError("forecast and actual must have the same index")
    try:
        expected, seen = np.asarray(forecast, np.float64), np.asarray(actual, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError("forecast and actual must be series of numbers") from None
    if expected.shape != seen.shape or seen.ndim != 1 or np.isinf([expected, seen]).any():
        raise ParameterError(
            f"forecast and actual must be finite series of one length, not {expected.shape} and {seen.shape}"
        )
    return seen - expected


def complete_runs(errors: Floats) -> Runs:
    """The runs whose start and end were both seen. An error of 0 counts as above the forecast."""
    signs = np.concatenate([[0], np.where(np.isnan(errors), 0, np.where(errors >= 0, 1, -1)), [0]])
    changes = np.flatnonzero(np.diff(signs))
    starts, ends = changes[:-1], changes[1:]
    whole = (signs[starts] != 0) & (signs[starts + 1] != 0) & (signs[ends + 1] != 0)
    return Runs(starts[whole], (ends - starts)[whole], signs[starts + 1][whole] > 0)


def _terciles(lengths: Integers) -> Integers:
    """Cuts as near to thirds as ties allow, with no class empty."""
    distinct, counts = np.unique(lengths, return_counts=True)
    if len(distinct) < TERCILES:
        raise ParameterError(
            "actual must cross the forecast more often: each sign needs runs of three different lengths"
        )
    shares = np.cumsum(counts) / len(lengths)
    first = np.abs(shares[:-2] - 1 / 3).argmin()
    second = first + 1 + np.abs(shares[first + 1 : -1] - 2 / 3).argmin()
    return np.searchsorted(distinct[[first, second]], lengths)


def _grid(sizes: Floats, cells: int) -> tuple[Floats, Integers]:
    """The mean of each cell of absolute errors, and each error's cell. Outer cells hold fewer errors."""
    distinct, inverse, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    if len(distinct) < cells:
        raise ParameterError(f"cells={cells} is more than the {len(distinct)} different errors of one sign")
    shares = 1 - (1 - np.arange(1, cells) / cells) ** 2.5
    lasts = np.searchsorted(np.cumsum(counts) / len(sizes), shares)
    # Ties can put two edges on one value; push them apart so that no cell is empty.
    places = np.arange(cells - 1)
    lasts = np.minimum(np.maximum.accumulate(lasts - places), len(distinct) - cells) + places
    members = np.searchsorted(lasts, inverse)
    return np.bincount(members, sizes) / np.bincount(members), members


def _smoothed(counts: Floats) -> Floats:
    """Probabilities from counts by class, with outcomes on the last axis."""
    by_sign = counts.reshape(2, TERCILES, *counts.shape[1:])
    pooled = by_sign.sum(axis=1, keepdims=True) + _PRIOR / counts.shape[-1]
    rows = (by_sign + _PRIOR * pooled / pooled.sum(axis=-1, keepdims=True)).reshape(counts.shape)
    return rows / rows.sum(axis=-1, keepdims=True)


def _tally(shape: tuple[int, ...], *index: Any) -> Floats:
    counts = np.zeros(shape)
    np.add.at(counts, index, 1)
    return counts


def counted_laws(errors: Floats, cells: int, oldest: int) -> dict[str, Floats]:
    runs = complete_runs(errors)
    classes = np.zeros(len(runs.starts), np.int64)
    for above in (False, True):
        classes[runs.above == above] = TERCILES * above + _terciles(runs.lengths[runs.above == above])

    firsts = np.cumsum(runs.lengths) - runs.lengths
    step_class = np.repeat(classes, runs.lengths)
    step_age = np.arange(len(step_class)) - np.repeat(firsts, runs.lengths)
    step_errors = errors[np.repeat(runs.starts, runs.lengths) + step_age]
    step_cell = np.empty(len(step_class), np.int64)
    below_values, below_cells = _grid(-step_errors[step_errors < 0], cells)
    above_values, step_cell[step_errors >= 0] = _grid(step_errors[step_errors >= 0], cells)
    step_cell[step_errors < 0] = cells - 1 - below_cells

    # The hazard is left as counted: smoothing it would let a run outlive the tercile that defines its class.
    at_risk = _tally((CLASSES, oldest), step_class, np.minimum(step_age, oldest - 1))
    ended = _tally((CLASSES, oldest), classes, np.minimum(runs.lengths, oldest) - 1)
    going_on = np.flatnonzero(step_age > 0)
    adjoining = np.flatnonzero(runs.starts[1:] == (runs.starts + runs.lengths)[:-1])
    return {
        "values": np.concatenate([-below_values[::-1], above_values]),
        "hazard": np.where(at_risk > 0, ended / np.maximum(at_risk, 1), 1.0),
        "stay": _smoothed(
            _tally(
                (CLASSES, cells, cells), step_class[going_on], step_cell[going_on - 1], step_cell[going_on]
            )
        ),
        "switch": _smoothed(
            _tally((CLASSES, TERCILES), classes[adjoining], classes[adjoining + 1] % TERCILES)
        ),
        "entry": _smoothed(_tally((CLASSES, cells), classes, step_cell[firsts])),
    }
