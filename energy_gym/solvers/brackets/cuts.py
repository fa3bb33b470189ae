"""Planes above a fleet's value, and one step's linear program under them."""

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.fleet.program import TradeProgram
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory


@rule
def _height(plane: Floats, levels: Floats) -> float:
    total = plane[len(levels)]
    for i in range(len(levels)):
        total += plane[i] * levels[i]
    return total


@kernel(fastmath=REORDERED)
def _mean_plane(planes: Floats, counts: Integers, weights: Floats, levels: Floats, out: Floats) -> float:
    """Weigh together each cell's lowest plane at `levels`. Returns the height there."""
    out[:] = 0.0
    for cell in range(len(weights)):
        lowest, which = 1e300, 0
        for k in range(counts[cell] if weights[cell] > 0 else 0):
            height = _height(planes[cell, k], levels)
            if height < lowest:
                lowest, which = height, k
        for i in range(len(out)):
            out[i] += weights[cell] * planes[cell, which, i]
    return _height(out, levels)


@kernel(allocates=True)
def _heights(planes: Floats, counts: Integers, steps: Integers, weights: Floats, levels: Floats) -> Floats:
    heights, plane = np.empty(len(steps)), np.empty(planes.shape[3])
    for i, step in enumerate(steps):
        heights[i] = _mean_plane(planes[step], counts[step], weights[i], levels[i], plane)
    return heights


class Cuts:
    """By step and price cell, planes that lie above the optimal value. A plane is its slopes, then its constant."""

    def __init__(self, planes: Floats, counts: Integers) -> None:
        self.planes, self.counts = planes, counts

    @classmethod
    def loosest(cls, problem: StorageFleet) -> "Cuts":
        """No hour earns more than full power at the highest price."""
        planes = np.zeros((problem.steps + 1, CELLS, 1, problem.batteries + 1))
        planes[:, :, 0, -1] = (
            np.arange(problem.steps, -1, -1)[:, None] * price_chain()[0].max() * problem.powers.sum()
        )
        return cls(planes, np.ones(planes.shape[:2], np.int64))

    def add(self, step: int, cell: int, plane: Floats) -> None:
        if self.counts[step, cell] == self.planes.shape[2]:
            require_memory(3.0 * self.planes.nbytes, "this many cuts")
            self.planes = np.pad(self.planes, ((0, 0), (0, 0), (0, self.planes.shape[2] // 2 + 1), (0, 0)))
        self.planes[step, cell, self.counts[step, cell]] = plane
        self.counts[step, cell] += 1

    def mean_plane(self, step: int, weights: Floats, levels: Floats) -> tuple[float, Floats]:
        plane = np.empty(len(levels) + 1)
        return _mean_plane(self.planes[step], self.counts[step], weights, levels, plane), plane

    def heights(self, steps: Integers, weights: Floats, levels: Floats) -> Floats:
        return _heights(self.planes, self.counts, np.array(steps), weights, np.array(levels))


class Stage(TradeProgram):
    """One hour's money, plus the mean of the cuts ahead over the next price cell.

    That mean has a plane for every choice of one cut a cell. The program holds a few of them as rows, and fetches
    one when its answer breaks it. With any of them left out, its optimum is still an upper bound.
    """

    def __init__(self, problem: StorageFleet, cuts: Cuts, step: int, cell: int) -> None:
        super().__init__(problem, np.array([price_at(problem.dynamics.model, step, cell)]))
        self._cuts, self._next, self._weights = cuts, step + 1, price_chain()[1][cell]
        self._ahead, self._first_row = self.highs.getNumCol(), self.highs.getNumRow()
        self.highs.addCol(1.0, -np.inf, cuts.planes[step + 1, cell, 0, -1] / self.unit, 0, [], [])
        self._columns = np.r_[self.count + np.arange(self.count), self._ahead].astype(np.int32)
        self.rows: list[Floats] = []
        self._idle = np.zeros(0)
        """By row: the answers since it last bound one."""

    def add_row(self, plane: Floats) -> None:
        factors = -plane
        factors[-1] = 1.0
        self.highs.addRow(-np.inf, plane[-1] / self.unit, len(plane), self._columns, factors)
        self.rows.append(plane)

    def keep_rows(self, kept: Integers) -> None:
        dropped = np.delete(np.arange(len(self.rows), dtype=np.int32), kept)
        self.highs.deleteRows(len(dropped), self._first_row + dropped)
        self.rows = [self.rows[i] for i in kept]

    def best(self, levels: Floats, slack: float, rounds: int) -> Floats:
        """The next levels, to within `slack` in money unless it takes more than `rounds` programs."""
        self.open_at(levels)
        for left in range(rounds - 1, -1, -1):
            after = self.solve()
            height, plane = self._cuts.mean_plane(self._next, self._weights, after)
            if not left or self.unit * self.solution.col_value[self._ahead] <= height + slack:
                break
            self.add_row(plane)
        return after

    def cut_at(self, levels: Floats) -> Floats:
        """The plane that touches the latest answer, which was for `levels`."""
        slopes = np.array(self.solution.col_dual[: self.count])
        return np.append(slopes, self.unit * self.highs.getObjectiveValue() - slopes @ levels)

    def forget(self, most: int) -> None:
        """Call it after each answer. Now and then it drops all rows but the `most` that bound latest."""
        idle = np.zeros(len(self.rows))
        idle[: len(self._idle)] = self._idle + 1
        self._idle = idle * (np.array(self.solution.row_dual[self._first_row :]) == 0)
        if len(idle) > 1.5 * most:
            kept = np.sort(np.argsort(self._idle, kind="stable")[:most])
            self.keep_rows(kept)
            self._idle = self._idle[kept]
