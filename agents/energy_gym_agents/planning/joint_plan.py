"""A fleet's plan on expected prices, as one linear program."""

from typing import Any

import highspy
import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.fleet.program import TradeProgram
from energy_gym.support.arrays import Floats


class JointPlan:
    """Plans the next `lookahead` hours of a fleet. It keeps a program for each hour of the day, cell and length."""

    def __init__(self, problem: StorageFleet, lookahead: int) -> None:
        self._problem = problem
        self._lookahead = lookahead
        self._programs: dict[tuple[int, int, int], tuple[TradeProgram, highspy.HighsBasis]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts without programs, since those of HiGHS cannot be pickled."""
        return JointPlan, (self._problem, self._lookahead)

    def _expected_prices(self, step: int, cell: int, hours: int) -> Floats:
        """The mean price of each of `hours` from `step` on, given that the price's chain is in `cell`."""
        _, transitions = price_chain()
        probabilities = np.eye(CELLS)[cell]
        prices = np.empty(hours)
        for hour in range(hours):
            prices[hour] = probabilities @ price_at(
                self._problem.dynamics.model, step + hour, np.arange(CELLS)
            )
            probabilities = probabilities @ transitions
        return prices

    def _new_program(self, step: int, cell: int, hours: int) -> tuple[TradeProgram, highspy.HighsBasis]:
        """A program, and its optimal basis for half-full batteries.

        Every plan starts from that basis, so that no earlier plan decides how its ties are broken.
        """
        program = TradeProgram(self._problem, self._expected_prices(step, cell, hours))
        program.open_at(self._problem.terms.capacity_mwh / 2)
        program.solve()
        return program, program.highs.getBasis()

    def __call__(self, step: int, cell: int, levels: Floats) -> Floats:
        """Each battery's level after the first hour of the best plan from `levels`."""
        daily_prices, _ = price_chain()
        hours = min(self._lookahead, self._problem.steps - step)
        key = (step % len(daily_prices), cell, hours)
        # A program is taken out while it is in use, so that two threads never share one.
        kept = self._programs.pop(key, None)
        program, basis = kept or self._new_program(*key)
        program.highs.clearSolver()
        program.highs.setBasis(basis)
        program.open_at(levels)
        next_levels = program.solve()
        self._programs[key] = program, basis
        return next_levels
