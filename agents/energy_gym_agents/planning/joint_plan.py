"""A fleet's plan on expected prices, as one linear program."""

from typing import Any

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.fleet.program import TradeProgram
from energy_gym.support.arrays import Floats


class JointPlan:
    def __init__(self, problem: StorageFleet, lookahead: int) -> None:
        self._problem, self._lookahead = problem, lookahead
        self._programs: dict[tuple[int, int, int], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JointPlan, (self._problem, self._lookahead)

    def _program(self, step: int, cell: int, hours: int) -> tuple[TradeProgram, Any]:
        """With its basis for half-full batteries. Every plan starts there, so that no earlier one breaks its ties."""
        law, prices = np.eye(CELLS)[cell], np.empty(hours)
        for hour in range(hours):
            prices[hour] = law @ price_at(self._problem.dynamics.model, step + hour, np.arange(CELLS))
            law = law @ price_chain()[1]
        program = TradeProgram(self._problem, prices)
        program.open_at(self._problem.terms.capacity_mwh / 2)
        program.solve()
        return program, program.highs.getBasis()

    def __call__(self, step: int, cell: int, levels: Floats) -> Floats:
        """The next levels."""
        key = step % len(price_chain()[0]), cell, min(self._lookahead, self._problem.steps - step)
        program, basis = self._programs.pop(key, None) or self._program(*key)
        program.highs.clearSolver()
        program.highs.setBasis(basis)
        program.open_at(levels)
        after = program.solve()
        self._programs[key] = program, basis
        return after
