"""The fleet's trade as a linear program in HiGHS.

It may charge and discharge one battery at once, and fill blocks out of order. Neither pays, since prices are
above 0 and the impact is not below 0, so its optimum is that of the rules.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from energy_gym.errors import EnergyGymError
from energy_gym.problems.fleet.problem import BLOCKS, StorageFleet
from energy_gym.support.arrays import Floats

_USUAL: dict[str, Any] = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_strategy": 1}
_FALLBACKS: tuple[dict[str, Any], ...] = ({}, {"simplex_strategy": 4}, {"solver": "ipm"})
"""Nearly parallel cuts can stall the dual simplex. Each of these starts afresh: dual, primal, interior point."""


def _run_in_this_thread(highs: highspy.Highs) -> None:
    """Solve without starting a thread, and leave the user's own use of HiGHS undisturbed.

    These programs are small and solved serially; callers share them out among `thread_count()` threads.
    HiGHS keeps a scheduler for each calling thread, by default with workers on half of the cores. Its size is
    fixed by the first run, and a later run that asks for another size fails.
    """
    highs.setOptionValue("threads", 1)
    if highs.run() != highspy.HighsStatus.kError:
        highspy.Highs.resetGlobalScheduler(False)  # The user's next run may ask for any size.
    else:  # The user has started a larger scheduler. 0 accepts it as it is.
        highs.setOptionValue("threads", 0)
        highs.run()


class TradeProgram:
    """The most money from some hours at known `prices`. Inside, energy is in hours of the fleet's power.

    The columns are the opening levels, then for each hour the closing levels, charges, discharges and blocks.
    """

    def __init__(self, problem: StorageFleet, prices: Floats) -> None:
        terms, count, hours = problem.terms, problem.batteries, len(prices)
        self.unit, self.count, markups = problem.powers.sum(), count, problem.dynamics.model.markups
        powers, same, ones = problem.powers / self.unit, np.eye(count), np.ones(count)
        hour = np.block(
            [
                [same, -same * terms.efficiency, same / terms.efficiency, np.zeros((count, 2 * BLOCKS))],
                [0 * ones, ones, -ones, -np.ones(BLOCKS), np.ones(BLOCKS)],
            ]
        )
        carried = np.zeros_like(hour)
        carried[:count, :count] = -same
        opening = sparse.kron(sparse.eye(hours, 1), carried[:, :count])
        later = sparse.kron(sparse.eye(hours), hour) + sparse.kron(sparse.eye(hours, k=-1), carried)
        rows = sparse.hstack([opening, later], "csr")
        rows.eliminate_zeros()
        wear = np.tile(np.r_[np.zeros(2 * count), -terms.wear_cost], (hours, 1))
        money = np.r_[0 * ones, np.hstack([wear, np.outer(prices, np.r_[-markups, 1 / markups])]).ravel()]
        most = np.r_[terms.capacity_mwh / self.unit, powers, powers, np.full(2 * BLOCKS, 1 / BLOCKS)]

        self.highs = highs = highspy.Highs()
        self._set(_USUAL)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        highs.addVars(len(money), 0 * money, np.r_[0 * ones, np.tile(most, hours)])
        highs.changeColsCost(len(money), np.arange(len(money)), money)
        zeros = np.zeros(rows.shape[0])
        highs.addRows(len(zeros), zeros, zeros, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._opening, self._capacities = np.arange(count, dtype=np.int32), terms.capacity_mwh

    def open_at(self, levels: Floats) -> None:
        scaled = levels / self.unit
        self.highs.changeColsBounds(self.count, self._opening, scaled, scaled)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _solved(self) -> bool:
        _run_in_this_thread(self.highs)
        return self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def _solved_with(self, options: dict[str, Any]) -> bool:
        self.highs.clearSolver()
        self._set(options)
        solved = self._solved()
        self._set(_USUAL)
        return solved

    def solve(self) -> Floats:
        """The levels after the first hour. It starts from the latest basis."""
        if not (self._solved() or any(map(self._solved_with, _FALLBACKS))):
            raise EnergyGymError(
                "HiGHS cannot solve this fleet's linear program; its numbers may lie too far apart"
            )
        self.solution = self.highs.getSolution()
        after = self.unit * np.array(self.solution.col_value[self.count : 2 * self.count])
        return np.minimum(np.maximum(after, 0.0), self._capacities)
