"""Estimates a Markov chain from a record: the values of its cells, and the chances of moving between them."""

import keyword
from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.markov.cells import cells_of
from energy_gym.problems.markov.periods import places_of
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.parameters import numbers_in


class Estimate(NamedTuple):
    """A fitted chain. The first axis of each array is the period."""

    means: Floats
    """By period, cell and column of the record."""
    transitions: Floats
    """By period, cell and next cell."""
    shares: Floats
    """By period and cell: the share of the period's rows that lie in the cell."""


def columns_of(frame: Any) -> dict[str, Floats]:
    """The columns of a DataFrame by name, with NaN for gaps."""
    names = list(frame.columns)
    if not names:
        raise ParameterError("series has no columns")
    columns = {}
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise ParameterError(
                f"series has a column called {name!r}, which a function cannot have as an argument; "
                "give it a name such as 'price'"
            )
        if names.count(name) > 1:
            raise ParameterError(f"series has more than one column called {name!r}")
        column = frame[name]
        if getattr(column.dtype, "kind", None) == "M":
            raise ParameterError(f"series[{name!r}] holds times; make it the index, or leave it out")
        columns[name] = numbers_in(f"series[{name!r}]", column, (1,), gaps=True)
        if np.isnan(columns[name]).all():
            raise ParameterError(f"series[{name!r}] holds nothing but NaN")
    return columns


def estimate(rows: Floats, index: Any, cells: int, periods: int) -> Estimate:
    """The chain that a record follows.

    Args:
        rows: The record, by step and column. A row with a NaN is a gap.
        index: The record's pandas index, or None.
        cells: How many cells the chain has.
        periods: Steps until the pattern repeats.
    """
    complete = np.isnan(rows).sum(axis=1) == 0
    places = places_of(index, complete, periods)
    known = complete & (places.periods >= 0)
    rows = rows[known]
    period_of_row = places.periods[known]

    cell_of_row = np.zeros(len(rows), np.int64)
    means = np.empty((periods, cells, rows.shape[1]))
    shares = np.empty((periods, cells))
    for period in range(periods):
        own = np.flatnonzero(period_of_row == period)
        if len(own) < max(cells, 2):
            raise ParameterError(
                f"series has {len(own)} values in period {period}, too few for cells={cells} and periods={periods}"
            )
        cell_of_row[own] = cells_of(rows[own], cells)
        means[period] = _means_by_cell(rows[own], cell_of_row[own], cells)
        shares[period] = np.bincount(cell_of_row[own], minlength=cells) / len(own)

    has_successor = np.flatnonzero(np.diff(places.steps[known]) == 1)
    if not len(has_successor):
        raise ParameterError("series has no two values in a row")
    counts = np.zeros((periods, cells, cells))
    steps = period_of_row[has_successor], cell_of_row[has_successor], cell_of_row[has_successor + 1]
    np.add.at(counts, steps, 1)
    return Estimate(means, _transitions(counts, shares), shares)


def _means_by_cell(rows: Floats, cell_of_row: Integers, cells: int) -> Floats:
    """By cell and column. Ties can leave a cell empty. It is never entered, and takes its neighbour's values."""
    counts = np.bincount(cell_of_row, minlength=cells)
    used = np.flatnonzero(counts)
    means = [np.bincount(cell_of_row, column)[used] / counts[used] for column in rows.T]
    return np.column_stack([np.interp(np.arange(cells), used, of_column) for of_column in means])


def _transitions(counts: Floats, shares: Floats) -> Floats:
    """The chances of each next cell, from the `counts` of steps by period, cell and next cell.

    Each row gets one more step, spread as the steps of all periods are. It speaks for a cell that was seldom left.
    """
    next_shares = np.roll(shares, -1, axis=0)[:, None]
    prior = counts.sum(axis=0) * (next_shares > 0)
    prior = np.where(prior.any(axis=2, keepdims=True), prior, next_shares)
    steps = counts + prior / prior.sum(axis=2, keepdims=True)
    return steps / steps.sum(axis=2, keepdims=True)
