"""Estimates the laws of a `CrossingProcess` by counting in a series of errors, after Durante et al. (2017)."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.hsmm import CLASSES, TERCILES
from energy_gym.support.arrays import Flags, Floats, Integers

_PRIOR = 1.0
"""Each row of counts gains this many observations, spread as in the row that pools the three terciles."""


class Runs(NamedTuple):
    """Stretches of errors of one sign: where each starts, how long it is, and whether it is above the forecast."""

    starts: Integers
    lengths: Integers
    above: Flags


def errors_of(forecast: Any, actual: Any) -> Floats:
    """`actual` less `forecast`, once the user's two series have been checked. NaN marks a gap."""
    if hasattr(forecast, "iloc") and hasattr(actual, "iloc") and not forecast.index.equals(actual.index):
        raise ParameterError("forecast and actual must have the same index")
    try:
        expected = np.asarray(forecast, np.float64)
        seen = np.asarray(actual, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError("forecast and actual must be series of numbers") from None
    if expected.shape != seen.shape or seen.ndim != 1 or np.isinf([expected, seen]).any():
        raise ParameterError(
            f"forecast and actual must be finite series of one length, not {expected.shape} and {seen.shape}"
        )
    return seen - expected


def complete_runs(errors: Floats) -> Runs:
    """The runs whose start and end were both seen. An error of 0 counts as above the forecast."""
    signs = np.where(errors >= 0, 1, -1)
    signs[np.isnan(errors)] = 0
    padded = np.pad(signs, 1)  # Both ends count as gaps, and padded[i + 1] is the sign of errors[i].
    changes = np.flatnonzero(np.diff(padded))
    starts = changes[:-1]
    ends = changes[1:]
    sign_before = padded[starts]
    own_sign = padded[starts + 1]
    sign_after = padded[ends + 1]
    complete = (sign_before != 0) & (own_sign != 0) & (sign_after != 0)
    return Runs(starts[complete], (ends - starts)[complete], own_sign[complete] > 0)


def _terciles(lengths: Integers) -> Integers:
    """The tercile of each run, by its length. The cuts lie as near to thirds as ties allow, with no tercile empty."""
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
    """Cut absolute errors into cells, the outer ones with fewer errors. Returns their means and each error's cell."""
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


def _classes(runs: Runs) -> Integers:
    """The class of each run, from its sign and its tercile among the runs of that sign."""
    classes = np.zeros(len(runs.starts), np.int64)
    classes[~runs.above] = _terciles(runs.lengths[~runs.above])
    classes[runs.above] = TERCILES + _terciles(runs.lengths[runs.above])
    return classes


def _cells(errors: Floats, cells: int) -> tuple[Floats, Integers]:
    """The mean error in the `cells` cells of each sign, ascending, and each error's cell within its sign."""
    below = errors < 0
    below_sizes, below_cells = _grid(-errors[below], cells)
    above_sizes, above_cells = _grid(errors[~below], cells)
    own_cells = np.empty(len(errors), np.int64)
    own_cells[below] = cells - 1 - below_cells
    own_cells[~below] = above_cells
    return np.concatenate([-below_sizes[::-1], above_sizes]), own_cells


def _smoothed(counts: Floats) -> Floats:
    """Probabilities from `counts`, which have classes on their first axis and outcomes on their last."""
    by_sign = counts.reshape(2, TERCILES, *counts.shape[1:])
    pooled = by_sign.sum(axis=1, keepdims=True) + _PRIOR / counts.shape[-1]
    rows = (by_sign + _PRIOR * pooled / pooled.sum(axis=-1, keepdims=True)).reshape(counts.shape)
    return rows / rows.sum(axis=-1, keepdims=True)


def _tally(shape: tuple[int, ...], *index: Integers) -> Floats:
    """An array of this `shape` that counts how often each place occurs in `index`, which has an array for each axis."""
    counts = np.zeros(shape)
    np.add.at(counts, index, 1)
    return counts


def counted_laws(errors: Floats, cells: int, oldest: int) -> dict[str, Floats]:
    """The parameters of a `CrossingProcess`, counted from the complete runs in `errors`.

    Each sign gets `cells` cells, and the hazard gets `oldest` ages.
    """
    runs = complete_runs(errors)
    classes = _classes(runs)

    # The steps of all complete runs, laid end to end.
    first_steps = np.cumsum(runs.lengths) - runs.lengths
    step_class = np.repeat(classes, runs.lengths)
    step_age = np.arange(len(step_class)) - np.repeat(first_steps, runs.lengths)
    values, step_cell = _cells(errors[np.repeat(runs.starts, runs.lengths) + step_age], cells)

    # The hazard is left as counted: smoothing it would let a run outlive the tercile that defines its class.
    at_risk = _tally((CLASSES, oldest), step_class, np.minimum(step_age, oldest - 1))
    ended = _tally((CLASSES, oldest), classes, np.minimum(runs.lengths, oldest) - 1)
    hazard = np.where(at_risk > 0, ended / np.maximum(at_risk, 1), 1.0)

    going_on = np.flatnonzero(step_age > 0)
    stays = _tally(
        (CLASSES, cells, cells), step_class[going_on], step_cell[going_on - 1], step_cell[going_on]
    )
    followed = np.flatnonzero(runs.starts[1:] == (runs.starts + runs.lengths)[:-1])
    switches = _tally((CLASSES, TERCILES), classes[followed], classes[followed + 1] % TERCILES)
    entries = _tally((CLASSES, cells), classes, step_cell[first_steps])
    return {
        "values": values,
        "hazard": hazard,
        "stay": _smoothed(stays),
        "switch": _smoothed(switches),
        "entry": _smoothed(entries),
    }
