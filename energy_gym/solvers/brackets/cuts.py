"""Cuts, which are planes that lie above a fleet's value, and one step's linear program under them.

These are the parts of stochastic dual dynamic programming (Pereira & Pinto 1991). The optimal value is concave in the
batteries' levels. So at each step and price cell it is approximated from above by the lowest of its cuts:

    V(levels) = min over cuts of  intercept + coefficients · levels
"""

from typing import NamedTuple

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.fleet.program import TradeProgram
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import require_memory


class Cut(NamedTuple):
    """The bound  value ≤ intercept + coefficients · levels."""

    intercept: float
    coefficients: Floats
    """(batteries,): the marginal value of one more MWh in each battery."""

    def packed(self) -> Floats:
        """The cut as it is stored on disk: its coefficients, then its intercept."""
        return np.append(self.coefficients, self.intercept)

    @classmethod
    def unpacked(cls, plane: Floats) -> "Cut":
        """The cut of a stored row, which holds the coefficients and then the intercept."""
        return cls(plane[-1], plane[:-1])


@rule
def _height(intercept: float, coefficients: Floats, levels: Floats) -> float:
    """The value that a cut allows at `levels`."""
    height = intercept
    for battery in range(len(levels)):
        height += coefficients[battery] * levels[battery]
    return height


@kernel(fastmath=REORDERED)
def _mean_of_lowest(
    intercepts: Floats,
    coefficients: Floats,
    counts: Integers,
    weights: Floats,
    levels: Floats,
    mean_coefficients: Floats,
) -> tuple[float, float]:
    """Average one step's cuts over the price cells, taking in each cell the cut that is lowest at `levels`.

    `intercepts` is (cells, cuts) and `coefficients` is (cells, cuts, batteries). `counts` and `weights` are by cell.
    Fills `mean_coefficients`, and returns the mean cut's height at `levels` and its intercept.
    """
    mean_intercept = 0.0
    for battery in range(len(levels)):
        mean_coefficients[battery] = 0.0
    for cell in range(len(weights)):
        if weights[cell] <= 0:
            continue
        lowest_height = 1e300
        lowest = 0
        for cut in range(counts[cell]):
            height = _height(intercepts[cell, cut], coefficients[cell, cut], levels)
            if height < lowest_height:
                lowest_height = height
                lowest = cut
        mean_intercept += weights[cell] * intercepts[cell, lowest]
        for battery in range(len(levels)):
            mean_coefficients[battery] += weights[cell] * coefficients[cell, lowest, battery]
    return _height(mean_intercept, mean_coefficients, levels), mean_intercept


@kernel(allocates=True)
def _mean_heights(
    intercepts: Floats,
    coefficients: Floats,
    counts: Integers,
    steps: Integers,
    weights: Floats,
    levels: Floats,
) -> Floats:
    """For each row of `steps`, `weights` and `levels`: the weighted mean over cells of the lowest cut's height."""
    heights = np.empty(len(steps))
    mean_coefficients = np.empty(levels.shape[1])
    for i, step in enumerate(steps):
        height, _ = _mean_of_lowest(
            intercepts[step], coefficients[step], counts[step], weights[i], levels[i], mean_coefficients
        )
        heights[i] = height
    return heights


class Cuts:
    """The cuts of every step and price cell.

    `intercepts` is (steps + 1, cells, room) and `coefficients` is (steps + 1, cells, room, batteries). `counts` is
    (steps + 1, cells), and says how much of the room is in use.
    """

    def __init__(self, planes: Floats, counts: Integers) -> None:
        """`planes` is the form on disk. Its last axis holds a cut's coefficients and then its intercept."""
        self.coefficients = planes[..., :-1].copy()
        self.intercepts = planes[..., -1].copy()
        self.counts = counts

    @classmethod
    def loosest(cls, problem: StorageFleet) -> "Cuts":
        """One flat cut for each step and cell: no hour that is left earns more than full power at the highest price."""
        shape = problem.steps + 1, CELLS
        cuts = cls(np.zeros((*shape, 1, problem.batteries + 1)), np.ones(shape, np.int64))
        hours_left = np.arange(problem.steps, -1, -1)
        cuts.intercepts[:] = hours_left[:, None, None] * price_chain().prices.max() * problem.powers.sum()
        return cuts

    @property
    def planes(self) -> Floats:
        """A copy of the cuts in the form on disk, without the room that no cell uses."""
        used = self.counts.max()
        return np.concatenate([self.coefficients[:, :, :used], self.intercepts[:, :, :used, None]], axis=-1)

    def _make_room(self) -> None:
        """Give every step and cell half as much room again."""
        require_memory(3.0 * (self.coefficients.nbytes + self.intercepts.nbytes), "this many cuts")
        padding = [(0, 0), (0, 0), (0, self.intercepts.shape[2] // 2 + 1)]
        self.intercepts = np.pad(self.intercepts, padding)
        self.coefficients = np.pad(self.coefficients, [*padding, (0, 0)])

    def add(self, step: int, cell: int, cut: Cut) -> None:
        """Keep `cut` as a bound on the value at this step and price cell."""
        place = self.counts[step, cell]
        if place == self.intercepts.shape[2]:
            self._make_room()
        self.intercepts[step, cell, place] = cut.intercept
        self.coefficients[step, cell, place] = cut.coefficients
        self.counts[step, cell] += 1

    def mean_plane(self, step: int, weights: Floats, levels: Floats) -> tuple[float, Cut]:
        """The mean of V at `levels` over price cells with these `weights`, and a cut that touches it there."""
        coefficients = np.empty(len(levels))
        height, intercept = _mean_of_lowest(
            self.intercepts[step], self.coefficients[step], self.counts[step], weights, levels, coefficients
        )
        return height, Cut(intercept, coefficients)

    def heights(self, steps: Integers, weights: Floats, levels: Floats) -> Floats:
        """Each state's mean V over the price cells. `weights` is (states, cells) and `levels` (states, batteries)."""
        return _mean_heights(
            self.intercepts, self.coefficients, self.counts, np.array(steps), weights, np.array(levels)
        )


class StepProgram(TradeProgram):
    """The linear program of one step in one price cell, which is called a stage's subproblem in the literature.

        maximise    this hour's money + future value
        subject to  future value ≤ Σ_cell′ P(cell′ | cell) · V_{step + 1}(cell′, closing levels)

    The right side has a plane for every choice of one cut in each next cell, which are too many to list. The program
    holds a few of them as `rows`, and adds one when its answer violates it. With any of them left out, its optimum is
    still an upper bound.
    """

    def __init__(self, problem: StorageFleet, cuts: Cuts, step: int, cell: int) -> None:
        super().__init__(problem, np.array([price_at(problem.dynamics.model, step, cell)]))
        self._cuts = cuts
        self._next_step = step + 1
        self._next_cell_chances = price_chain().transitions[cell]
        self._first_cut_row = self.highs.getNumRow()
        self._future_column = self.highs.getNumCol()
        flat_bound = cuts.intercepts[step + 1, cell, 0]  # The first cut is the flat one.
        self.highs.addCol(1.0, -np.inf, flat_bound / self.unit, 0, [], [])
        closing_columns = self.count + np.arange(self.count)
        self._cut_columns = np.append(closing_columns, self._future_column).astype(np.int32)
        self.rows: list[Cut] = []
        self._answers_since_binding = np.zeros(0)
        """For each row, how many answers have been found since it last limited one."""

    def add_row(self, cut: Cut) -> None:
        """Add the constraint  future value − coefficients · closing levels ≤ intercept."""
        factors = np.ones(self.count + 1)
        factors[: self.count] = -cut.coefficients
        self.highs.addRow(-np.inf, cut.intercept / self.unit, len(factors), self._cut_columns, factors)
        self.rows.append(cut)

    def keep_rows(self, kept: Integers) -> None:
        """Drop all of `rows` but those at the ascending positions `kept`."""
        dropped = np.delete(np.arange(len(self.rows), dtype=np.int32), kept)
        self.highs.deleteRows(len(dropped), self._first_cut_row + dropped)
        self.rows = [self.rows[i] for i in kept]

    def best(self, levels: Floats, slack: float, rounds: int) -> Floats:
        """The best closing levels from the opening `levels`.

        It solves, adds the plane that the answer violates most, and solves again. It stops when the violation is at
        most `slack` in money, or after `rounds` solutions.
        """
        self.open_at(levels)
        closing_levels = self.solve()
        for _ in range(rounds - 1):
            height, cut = self._cuts.mean_plane(self._next_step, self._next_cell_chances, closing_levels)
            future_value = self.unit * self.solution.col_value[self._future_column]
            if future_value <= height + slack:
                break
            self.add_row(cut)
            closing_levels = self.solve()
        return closing_levels

    def cut_at(self, levels: Floats) -> Cut:
        """The cut that touches the latest answer, whose opening levels were `levels`. Its slopes are their duals."""
        coefficients = np.array(self.solution.col_dual[: self.count])
        value = self.unit * self.highs.getObjectiveValue()
        return Cut(value - coefficients @ levels, coefficients)

    def forget(self, most: int) -> None:
        """Note which rows limited the latest answer. Call it after each one.

        Once there are half as many rows again as `most`, it keeps the `most` that limited an answer most recently.
        """
        since_binding = np.zeros(len(self.rows))
        since_binding[: len(self._answers_since_binding)] = self._answers_since_binding + 1
        duals = np.array(self.solution.row_dual[self._first_cut_row :])
        since_binding[duals != 0] = 0
        if len(self.rows) > 1.5 * most:
            kept = np.sort(np.argsort(since_binding, kind="stable")[:most])
            self.keep_rows(kept)
            since_binding = since_binding[kept]
        self._answers_since_binding = since_binding
