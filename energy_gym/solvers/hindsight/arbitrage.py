"""The best schedule in hindsight for `MarketArbitrage`, with no grid of levels.

The value of the remaining prices is a continuous piecewise-linear function of the level, and a backward
pass carries its corners. It is not concave: at a very negative price, charging now and discharging later
pays, and a linear program would overstate the optimum by doing both at once.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.recorded import MomentIndex
from energy_gym.problems.merchant import Terms, control_for, trade
from energy_gym.simulation.policy import Memory
from energy_gym.solvers.critic import Figures, Reference
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.progress import Tick, silent

_BLOCK = 1024
"""One function is kept for each block of steps, and the policy works out the others again."""
_STRAIGHT = 1e-12
"""A corner goes if that moves the function by less than this share of its range."""
_NONE = -1e300


@rule
def _at(corners: Floats, piece: int, level: float) -> float:
    """A function's value; row 0 of `corners` holds levels and row 1 values."""
    share = (level - corners[0, piece]) / (corners[0, piece + 1] - corners[0, piece])
    return corners[1, piece] + share * (corners[1, piece + 1] - corners[1, piece])


@rule
def _piece_of(corners: Floats, piece: int, level: float) -> int:
    while piece < corners.shape[1] - 2 and corners[0, piece + 1] <= level:
        piece += 1
    return piece


@kernel(allocates=True)
def _pruned(corners: Floats) -> tuple[Floats, float]:
    """Without the corners that lie on a straight line, and the most that this moves the function."""
    tolerance = _STRAIGHT * (corners[1].max() - corners[1].min())
    kept, moved, run = 0, 0.0, 0.0
    for corner in range(1, corners.shape[1]):
        if corner < corners.shape[1] - 1:
            width = corners[0, corner + 1] - corners[0, kept]
            share = (corners[0, corner] - corners[0, kept]) / width if width > 0 else 0.0
            off = abs(
                corners[1, kept] + share * (corners[1, corner + 1] - corners[1, kept]) - corners[1, corner]
            )
            if off <= tolerance or share <= 0 or share >= 1:
                run += off
                moved = max(moved, run)
                continue
        kept, run = kept + 1, 0.0
        corners[0, kept], corners[1, kept] = corners[0, corner], corners[1, corner]
    return corners[:, : kept + 1].copy(), moved


@kernel(allocates=True)
def _step_back(terms: Terms, price: float, later: Floats) -> tuple[Floats, float]:
    """The function a step earlier, and the error made.

    The best move is to idle, to go at full power, or to stop at a corner. Between two levels from which one
    of those just reaches a corner, each is a straight line, and the result is their upper envelope.
    """
    if np.isnan(price):
        return later.copy(), 0.0
    up, down, capacity = terms.most_in, terms.most_out, terms.capacity_mwh
    cost, gain = -trade(terms, 1.0, price)[0], trade(terms, -1.0, price)[0]
    knots = np.sort(
        np.concatenate((later[0], np.maximum(later[0] - up, 0.0), np.minimum(later[0] + down, capacity)))
    )
    out, ends, count = np.empty((2, 5 * len(knots))), np.empty((5, 2)), 0
    here = above = below = 0
    for knot in range(len(knots) - 1):
        left, right = knots[knot], knots[knot + 1]
        if right - left <= 1e-13 * capacity:
            continue
        middle = (left + right) / 2
        here, above, below = (
            _piece_of(later, here, middle),
            _piece_of(later, above, middle + up),
            _piece_of(later, below, middle - down),
        )
        can_charge, can_discharge, charged, discharged = middle + up < capacity, middle > down, _NONE, _NONE
        for corner in range(here + 1, above + 2 - can_charge):
            charged = max(charged, later[1, corner] - cost * later[0, corner])
        for corner in range(below + can_discharge, here + 1):
            discharged = max(discharged, later[1, corner] - gain * later[0, corner])
        for side, level in enumerate((left, right)):
            ends[0, side], ends[1, side], ends[2, side] = (
                _at(later, here, level),
                charged + cost * level,
                discharged + gain * level,
            )
            ends[3, side] = _at(later, above, level + up) - cost * up if can_charge else _NONE
            ends[4, side] = _at(later, below, level - down) + gain * down if can_discharge else _NONE

        line, share = int(ends[:, 0].argmax()), 0.0
        while line >= 0:
            out[0, count], out[1, count] = (
                left + share * (right - left),
                ends[line, 0] + share * (ends[line, 1] - ends[line, 0]),
            )
            count, current, line, soonest = count + 1, line, -1, 1.0
            for other in range(5):
                behind, ahead = max(ends[current, 0] - ends[other, 0], 0.0), ends[other, 1] - ends[current, 1]
                if ahead > 0 and behind / (behind + ahead) <= soonest:
                    line, soonest = other, behind / (behind + ahead)
            share = max(share, soonest)
    out[0, count], out[1, count], out[0, 0] = capacity, ends[:, 1].max(), 0.0
    return _pruned(out[:, : count + 1])


@kernel(allocates=True)
def _block_back(terms: Terms, prices: Floats, later: Floats) -> tuple[Floats, Integers, float, float]:
    """The functions at each step and after the last, side by side from the last to the first.

    Each starts from 0, which keeps its numbers small. Also returns where each begins, the sum of the
    constants taken out, and the error made.
    """
    functions, constant, error = [later], 0.0, 0.0
    for price in prices[::-1]:
        function, moved = _step_back(terms, price, functions[-1])
        constant, error = constant + function[1, 0], error + moved
        function[1] -= function[1, 0]
        functions.append(function)
    firsts = np.cumsum(np.array([0] + [function.shape[1] for function in functions]))
    joined = np.empty((2, firsts[-1]))
    for number, function in enumerate(functions):
        joined[:, firsts[number] : firsts[number + 1]] = function
    return joined, firsts, constant, error


@kernel()
def _best_control(terms: Terms, price: float, later: Floats, level: float) -> float:
    lowest, highest = max(level - terms.most_out, 0.0), min(level + terms.most_in, terms.capacity_mwh)
    best, most = 0.0, _at(later, _piece_of(later, 0, level), level)
    for corner in range(later.shape[1]):
        target = min(max(later[0, corner], lowest), highest)
        if target == later[0, corner] or corner == 0 or corner == later.shape[1] - 1:
            ahead = (
                later[1, corner]
                if target == later[0, corner]
                else _at(later, _piece_of(later, 0, target), target)
            )
            worth = trade(terms, target - level, price)[0] + ahead
            if worth > most:  # Never true at a missing price.
                best, most = control_for(terms, target - level), worth
    return best


class ArbitrageHindsight(Reference):
    def __init__(self, problem: MarketArbitrage, tick: Tick = silent) -> None:
        self.problem, self._model = problem, problem.dynamics.model
        self._block = lru_cache(maxsize=16)(self._solve_block)
        function = np.array([[0.0, problem.capacity_mwh], [0.0, 0.0]])
        blocks = range(-(-problem.horizon // _BLOCK))
        self._endings: dict[int, Floats] = {}
        self._value = self._error = 0.0
        for block in reversed(blocks):
            self._endings[block] = function
            joined, firsts, constant, error = self._solve_block(block)
            function, self._value, self._error = (
                joined[:, firsts[-2] :].copy(),
                self._value + constant,
                self._error + error,
            )
            tick(1 - block / len(blocks))
        self._value += float(np.interp(self._model.opening_mwh, *function))

    def __reduce__(self) -> tuple[type, tuple[MarketArbitrage]]:
        return ArbitrageHindsight, (self.problem,)

    def _solve_block(self, block: int) -> Any:
        return _block_back(
            self._model.terms, self._model.prices[block * _BLOCK : (block + 1) * _BLOCK], self._endings[block]
        )

    def figures(self) -> Figures:
        prices = self._model.prices
        details = {
            "intervals": len(prices),
            "missing": int(np.isnan(prices).sum()),
            "generated_prices": self.problem.prices is None,
        }
        return Figures(
            "hindsight", self._value, self._value, 0.0, self._error, details={"total": self._value, **details}
        )

    @cached_property
    def _moments(self) -> MomentIndex:
        return MomentIndex(self._model.known)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        terms, controls = self._model.terms, np.empty(len(observations))
        for i, moment in enumerate(self._moments.find(observations[:, 1:])):
            joined, firsts, _, _ = self._block(moment // _BLOCK)
            number = len(firsts) - 3 - moment % _BLOCK
            level = min(max(float(observations[i, 0]) + 1, 0.0), 2.0) / 2 * terms.capacity_mwh
            later = joined[:, firsts[number] : firsts[number + 1]].copy()
            controls[i] = _best_control(terms, self._model.prices[moment], later, level)
        return controls, None
