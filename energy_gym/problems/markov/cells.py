"""Sorts the rows of a record into cells that are about equally likely."""

import numpy as np

from energy_gym.support.arrays import Floats, Integers


def cells_of(rows: Floats, cells: int) -> Integers:
    """The cell of each row. The cells are numbered by their means of the first column, from the lowest.

    Equal rows stay together. So a value that many share, such as no sun, takes one cell and leaves the others to the
    rest. If there are fewer distinct rows than cells, the last cells stay empty.
    """
    distinct, which, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    which = which.reshape(-1)
    if len(distinct) <= cells:
        return which
    varying = np.ptp(rows, axis=0) > 0
    if varying.sum() == 1:
        return np.searchsorted(_ends_of_intervals(counts, cells), which)

    # In standard deviations, so that the columns' units do not matter.
    points = (distinct - rows.mean(axis=0))[:, varying] / rows.std(axis=0)[varying]
    groups = _groups(points, counts, np.arange(len(points)), cells)
    groups.sort(key=lambda members: np.average(points[members], axis=0, weights=counts[members]).tolist())
    cell_of_point = np.empty(len(points), np.int64)
    for cell, members in enumerate(groups):
        cell_of_point[members] = cell
    return cell_of_point[which]


def _ends_of_intervals(counts: Integers, cells: int) -> list[int]:
    """For rising values that occur `counts` times: the place of the last value in each cell but the highest."""
    totals = np.cumsum(counts)
    ends = []
    end = -1
    taken = 0
    for cells_left in range(cells, 1, -1):
        best = np.abs(totals - taken - (totals[-1] - taken) / cells_left).argmin()
        end = int(np.clip(best, end + 1, len(counts) - cells_left))
        taken = totals[end]
        ends.append(end)
    return ends


def _groups(points: Floats, counts: Integers, members: Integers, cells: int) -> list[Integers]:
    """Cut the `members` in two, and each part again, until there are `cells` groups.

    `points` has a row for each distinct row of the record, and `counts` says how often it occurs. A group is a list
    of places in `points`.

    A cut runs across one column, or across the direction in which the points spread most. A cell stands at its mean,
    so the variances and covariances within it are lost. The cut that loses the least of them is taken. Columns that
    move together are thus cut together, and independent ones apart.
    """
    if cells == 1:
        return [members]
    own = points[members]
    principal_axis = np.linalg.eigh(_scatter(own, counts[members])).eigenvectors[:, -1]
    if principal_axis[np.abs(principal_axis) > 1e-9][0] < 0:  # Its sign is arbitrary.
        principal_axis = -principal_axis

    def loss(parts: tuple[Integers, Integers]) -> float:
        within = sum(_scatter(points[part], counts[part]) for part in parts)
        return float(np.abs(within).sum())

    positions = [column for column in own.T if np.ptp(column)] + [own @ principal_axis]
    cuts = [
        _cut(members[np.argsort(along, kind="stable")], counts, cells // 2 / cells) for along in positions
    ]
    lower, upper = min(cuts, key=loss)

    # Each part gets cells by its share of the rows: at least one, and no more than it has distinct rows.
    fair = round(cells * counts[lower].sum() / counts[members].sum())
    lower_cells = int(np.clip(fair, max(1, cells - len(upper)), min(cells - 1, len(lower))))
    return _groups(points, counts, lower, lower_cells) + _groups(points, counts, upper, cells - lower_cells)


def _cut(ordered: Integers, counts: Integers, share: float) -> tuple[Integers, Integers]:
    """The `ordered` points in two parts, of which the first has about this `share` of the rows. Neither is empty."""
    totals = np.cumsum(counts[ordered])
    size = 1 + np.abs(totals[:-1] - share * totals[-1]).argmin()
    return ordered[:size], ordered[size:]


def _scatter(points: Floats, counts: Integers) -> Floats:
    """The covariance matrix of the points, times the number of rows that they stand for."""
    deviations = points - np.average(points, axis=0, weights=counts)
    return (counts * deviations.T) @ deviations
