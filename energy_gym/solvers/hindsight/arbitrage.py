"""The best schedule in hindsight for `MarketArbitrage` and `MarketSite`, with no grid of levels.

The value of the remaining prices is a continuous piecewise-linear function of the level, and a backward
pass carries its corners. It is not concave: at a very negative price, charging now and discharging later
pays, and a linear program would overstate the optimum by doing both at once.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.meter import MOST_CORNERS, money_corners
from energy_gym.problems.markets.recorded import MomentIndex
from energy_gym.problems.markets.trading import GENERATION, LATEST, LOAD, PRICE, Model, limit_action, played
from energy_gym.problems.merchant import control_for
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


@rule
def _corners_at(model: Model, moment: int, money: Floats) -> int:
    row = model.record[moment]
    return money_corners(model.terms, model.meter, row[PRICE], row[GENERATION], row[LOAD], money)


@kernel(allocates=True)
def _step_back(money: Floats, later: Floats) -> tuple[Floats, float]:
    """The function a step earlier, and the error made. `money` holds the corners of the step's own money.

    The best move ends at a corner of the money, or at one of `later`. Between two levels from which a move does
    both, each such choice is a straight line, and the result is their upper envelope.
    """
    moves, corners, capacity = money.shape[1], later.shape[1], later[0, -1]
    knots = np.empty(moves * corners)
    for move in range(moves):
        for corner in range(corners):
            knots[move * corners + corner] = min(max(later[0, corner] - money[0, move], 0.0), capacity)
    knots.sort()
    ends, pieces = np.empty((2 * moves - 1, 2)), np.zeros(moves, np.int64)
    out, count = np.empty((2, len(ends) * len(knots))), 0
    for knot in range(len(knots) - 1):
        left, right = knots[knot], knots[knot + 1]
        if right - left <= 1e-13 * capacity:
            continue
        middle, lowest = (left + right) / 2, 0
        for move in range(moves):
            change, earned = money[0, move], money[1, move]
            pieces[move] = piece = _piece_of(later, pieces[move], middle + change)
            fits = 0 < middle + change < capacity
            ends[move, 0] = _at(later, piece, left + change) + earned if fits else _NONE
            ends[move, 1] = _at(later, piece, right + change) + earned if fits else _NONE
            passed = piece + 1 if fits else 0 if change < 0 else corners
            if move:
                slope, best = (earned - money[1, move - 1]) / (change - money[0, move - 1]), _NONE
                for corner in range(lowest, passed):
                    best = max(best, later[1, corner] + slope * (later[0, corner] - change))
                ends[moves + move - 1, 0] = best + earned - slope * left
                ends[moves + move - 1, 1] = best + earned - slope * right
            lowest = passed

        line, share = int(ends[:, 0].argmax()), 0.0
        while line >= 0:
            out[0, count], out[1, count] = (
                left + share * (right - left),
                ends[line, 0] + share * (ends[line, 1] - ends[line, 0]),
            )
            count, current, line, soonest = count + 1, line, -1, 1.0
            for other in range(len(ends)):
                behind, ahead = max(ends[current, 0] - ends[other, 0], 0.0), ends[other, 1] - ends[current, 1]
                if ahead > 0 and behind / (behind + ahead) <= soonest:
                    line, soonest = other, behind / (behind + ahead)
            share = max(share, soonest)
    out[0, count], out[1, count], out[0, 0] = capacity, ends[:, 1].max(), 0.0
    return _pruned(out[:, : count + 1])


@kernel(allocates=True)
def _block_back(model: Model, first: int, end: int, later: Floats) -> tuple[Floats, Integers, float, float]:
    """The functions at each step and after the last, side by side from the last to the first.

    Each starts from 0, which keeps its numbers small. Also returns where each begins, the sum of the
    constants taken out, and the error made.
    """
    functions, constant, error = [later], 0.0, 0.0
    money = np.empty((2, MOST_CORNERS))
    for moment in range(end - 1, first - 1, -1):
        function, moved = functions[-1].copy(), 0.0
        if not np.isnan(model.record[moment, PRICE]):
            function, moved = _step_back(money[:, : _corners_at(model, moment, money)], function)
        constant, error = constant + function[1, 0], error + moved
        function[1] -= function[1, 0]
        functions.append(function)
    firsts = np.cumsum(np.array([0] + [function.shape[1] for function in functions]))
    joined = np.empty((2, firsts[-1]))
    for number, function in enumerate(functions):
        joined[:, firsts[number] : firsts[number + 1]] = function
    return joined, firsts, constant, error


@rule
def _best_change(model: Model, moment: int, later: Floats, level: float, money: Floats) -> float:
    if np.isnan(model.record[moment, PRICE]):
        return 0.0
    moves, best, most = _corners_at(model, moment, money), 0.0, _at(later, _piece_of(later, 0, level), level)
    for choice in range(moves + later.shape[1]):
        change = money[0, choice] if choice < moves else later[0, choice - moves] - level
        if money[0, 0] <= change <= money[0, moves - 1] and (
            choice >= moves or 0 <= level + change <= later[0, -1]
        ):
            target = level + change
            worth = _at(money, _piece_of(money[:, :moves], 0, change), change)
            worth += _at(later, _piece_of(later, 0, target), target)
            if worth > most:
                best, most = change, worth
    return best


@kernel(allocates=True)
def _follow(
    model: Model, joined: Floats, firsts: Integers, first: int, moment: int, level: float, powers: Floats
) -> float:
    """Fill in the best `powers` from `moment` on, in the block that starts at `first`. Returns the last level."""
    money, top = np.empty((2, MOST_CORNERS)), model.terms.capacity_mwh
    for step in range(len(powers)):
        number = len(firsts) - 3 - (moment + step - first)
        change = _best_change(
            model, moment + step, joined[:, firsts[number] : firsts[number + 1]], level, money
        )
        level = min(max(level + change, 0.0), top)
        # An observed level is rounded, so the way to an end is overshot. The env cuts the move.
        change += (
            1e-6 * top * ((change > 0 and level > top * (1 - 1e-12)) - (change < 0 and level < top * 1e-12))
        )
        powers[step] = min(max(control_for(model.terms, change), -1.0), 1.0)
    return level


class ArbitrageHindsight(Reference):
    """Its functions leave out what an idle battery earns."""

    repeatable = True

    def __init__(self, problem: MarketArbitrage, tick: Tick = silent) -> None:
        self.problem, self._model = problem, problem.model
        # A function has about a corner for each step that filling the battery takes.
        kept = min(max(int(8000 * problem.terms.most_in / problem.capacity_mwh), 16), 128)
        self._block = lru_cache(maxsize=kept)(self._solve_block)
        function = np.array([[0.0, problem.capacity_mwh], [0.0, 0.0]])
        blocks = range(-(-problem.horizon // _BLOCK))
        self._endings: dict[int, Floats] = {}
        self._value = self._error = 0.0
        for block in reversed(blocks):
            self._endings[block] = function
            joined, firsts, constant, error = self._block(block)
            function = joined[:, firsts[-2] :].copy()
            self._value, self._error = self._value + constant, self._error + error
            tick(1 - block / len(blocks))
        self._value += float(np.interp(self._model.opening_mwh, *function))

    def __reduce__(self) -> tuple[type, tuple[MarketArbitrage]]:
        return ArbitrageHindsight, (self.problem,)

    def _solve_block(self, block: int) -> Any:
        end = min((block + 1) * _BLOCK, self.problem.horizon)
        return _block_back(self._model, block * _BLOCK, end, self._endings[block])

    @property
    def idle_rewards(self) -> Floats:
        return played(self._model, np.zeros(self.problem.horizon))[0]

    def figures(self) -> Figures:
        prices, baseline = self._model.record[:, PRICE], float(self.idle_rewards.sum()) + 0.0
        details = {
            "total": (value := self._value + baseline),
            "intervals": len(prices),
            "missing": int(np.isnan(prices).sum()),
            "generated_prices": self.problem.prices is None,
        }
        return Figures("hindsight", value, value, baseline, self._error, details=details)

    def worth_after(self, moment: int, levels: Floats) -> Floats:
        """How much more hindsight earns after this moment from each of these levels than from empty."""
        joined, firsts, _, _ = self._block(moment // _BLOCK)
        number = len(firsts) - 3 - moment % _BLOCK
        return np.interp(levels, *joined[:, firsts[number] : firsts[number + 1]])

    def _follow(self, moment: int, level: float, powers: Floats) -> float:
        joined, firsts, _, _ = self._block(moment // _BLOCK)
        return _follow(self._model, joined, firsts, moment // _BLOCK * _BLOCK, moment, level, powers)

    def schedule(self) -> tuple[Floats, Floats]:
        """The reward and the level at the end of each step."""
        powers, level = np.empty(self.problem.horizon), self._model.opening_mwh
        for first in range(0, len(powers), _BLOCK):
            level = self._follow(first, level, powers[first : first + _BLOCK])
        return played(self._model, powers)

    @cached_property
    def _moments(self) -> MomentIndex:
        return MomentIndex(self._model.known)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        model, powers = self._model, np.empty(len(observations))
        moments = self._moments.find(observations[:, 1 : 1 + model.known.shape[1]])
        levels = np.clip(observations[:, 0].astype(np.float64) + 1, 0, 2) / 2 * model.terms.capacity_mwh
        for i, moment in enumerate(moments):
            self._follow(moment, levels[i], powers[i : i + 1])
        if self.problem.timing != "bids":
            return powers, None
        # Crossed limits around the price give any share of the power.
        middle = limit_action(model.record[moments, LATEST])
        reach = (1 - np.abs(middle)) / 2
        crossed = middle[:, None] + reach[:, None] * (powers[:, None] + [1, -1])
        return np.where((np.abs(powers) % 1 == 0)[:, None], self.problem.at_power(powers), crossed), None
