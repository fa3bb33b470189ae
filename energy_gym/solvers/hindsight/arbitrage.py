"""The best schedule in hindsight for `MarketArbitrage` and `MarketSite`, with no grid of levels.

Let V[t](level) be the most that the battery can still earn from moment t on, beyond what an idle battery earns:

    V[T](level) = 0
    V[t](level) = max over changes of  gain[t](change) + V[t + 1](level + change)

Each V[t] is continuous and piecewise linear, and a backward pass carries its corners. It is not concave: at a very
negative price, charging now and discharging later pays, and a linear program would overstate the optimum by doing
both at once.

Keeping every V[t] would take too much memory. So the record is cut into blocks, the function at the end of each block
is kept, and a block's other functions are worked out again when the policy needs them.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.meter import CHANGES, GAINS, MOST_CORNERS, Meter, money_corners
from energy_gym.problems.markets.recorded import MomentIndex
from energy_gym.problems.markets.trading import GENERATION, LATEST, LOAD, PRICE, limit_action, play_schedule
from energy_gym.problems.merchant import MerchantBattery, control_for
from energy_gym.simulation.policy import Memory
from energy_gym.solvers.critic import Figures, Reference
from energy_gym.solvers.hindsight.piecewise import (
    Curve,
    Workspace,
    new_workspace,
    room_for_step,
    step_back,
    value_at,
)
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.progress import Tick, silent

_BLOCK_STEPS = 1024
_FIRST_ROOM = 2
"""A block starts with room for this many times the corners that its functions usually have."""
_AT_AN_END = 1e-12
"""A level within this share of the capacity from empty or full counts as being there."""
_OVERSHOOT = 1e-6
"""The share of the capacity by which the policy aims past empty or full."""


class ValueFunctions(NamedTuple):
    """The value functions of a block, end to end, from the one after its last step back to the one before its first.

    Each is shifted to be 0 at the level 0, which keeps its numbers small.
    """

    levels: Floats
    values: Floats
    starts: Integers
    """Shape (steps + 2,): where each function's corners start, and then where the last one's end."""


class SolvedBlock(NamedTuple):
    """The result of the backward pass through one block."""

    functions: ValueFunctions
    shift: float
    """The sum of the constants that were taken out of the functions."""
    error: float
    """A bound on the error that comes from dropping nearly straight corners."""


@rule
def _function_at(functions: ValueFunctions, steps_left: int) -> Curve:
    """The value function at the moment from which the block has `steps_left` steps to go."""
    first = functions.starts[steps_left]
    end = functions.starts[steps_left + 1]
    return Curve(functions.levels[first:end], functions.values[first:end])


@rule
def _gain_in(terms: MerchantBattery, meter: Meter, interval: Floats, scratch: Floats) -> Curve:
    """What each change of the level earns in one `interval` of the record. The curve lives in `scratch`."""
    count = money_corners(terms, meter, interval[PRICE], interval[GENERATION], interval[LOAD], scratch)
    return Curve(scratch[CHANGES][:count], scratch[GAINS][:count])


@kernel()
def _pass_backward(
    terms: MerchantBattery,
    meter: Meter,
    intervals: Floats,
    functions: ValueFunctions,
    gain_scratch: Floats,
    work: Workspace,
) -> tuple[bool, float, float]:
    """Fill `functions` for a block of `intervals`. They already hold the function after the block's last step.

    Returns whether the arrays had room, and the block's shift and error.
    """
    shift = 0.0
    error = 0.0
    for steps_left in range(1, len(intervals) + 1):
        interval = intervals[len(intervals) - steps_left]
        later = _function_at(functions, steps_left - 1)
        first = functions.starts[steps_left]
        levels = functions.levels[first:]
        values = functions.values[first:]
        if len(levels) < room_for_step(gain_scratch.shape[1], len(later.x)):
            return False, shift, error

        if math.isnan(interval[PRICE]):  # The battery idles, so nothing changes.
            count = len(later.x)
            for corner in range(count):
                levels[corner] = later.x[corner]
                values[corner] = later.y[corner]
        else:
            gain = _gain_in(terms, meter, interval, gain_scratch)
            count, step_error = step_back(gain, later, levels, values, work)
            error += step_error

        value_when_empty = values[0]
        shift += value_when_empty
        for corner in range(count):
            values[corner] -= value_when_empty
        functions.starts[steps_left + 1] = first + count
    return True, shift, error


def _solve_block(terms: MerchantBattery, meter: Meter, intervals: Floats, ending: Curve) -> SolvedBlock:
    """The backward pass through a block of `intervals`, from the value function `ending` after its last step.

    How many corners the functions will have is not known in advance. If they do not fit, the pass starts again with
    more room.
    """
    corners = len(ending.x)
    steps_to_fill = min(math.ceil(terms.capacity_mwh / terms.most_in), len(intervals))
    usual_corners = max(corners, steps_to_fill)
    room = _FIRST_ROOM * len(intervals) * usual_corners + room_for_step(MOST_CORNERS, usual_corners)
    gain_scratch = np.empty((2, MOST_CORNERS))
    work = new_workspace(MOST_CORNERS)
    while True:
        functions = ValueFunctions(np.empty(room), np.empty(room), np.zeros(len(intervals) + 2, np.int64))
        functions.levels[:corners] = ending.x
        functions.values[:corners] = ending.y
        functions.starts[1] = corners
        fitted, shift, error = _pass_backward(terms, meter, intervals, functions, gain_scratch, work)
        if fitted:
            break
        room *= 4
    used = functions.starts[-1]
    trimmed = ValueFunctions(functions.levels[:used].copy(), functions.values[:used].copy(), functions.starts)
    return SolvedBlock(trimmed, shift, error)


@rule
def _best_change(gain: Curve, later: Curve, level: float) -> float:
    """The change that maximises gain(change) + later(level + change). Idling wins a tie.

    The candidates are first the corners of `gain`, and then the changes that lead to a corner of `later`.
    """
    moves = len(gain.x)
    best_change = 0.0
    best_value = value_at(later, level)
    for candidate in range(moves + len(later.x)):
        if candidate < moves:
            change = gain.x[candidate]
            possible = 0 <= level + change <= later.x[-1]
        else:
            change = later.x[candidate - moves] - level
            possible = gain.x[0] <= change <= gain.x[-1]
        if possible:
            value = value_at(gain, change) + value_at(later, level + change)
            if value > best_value:
                best_change = change
                best_value = value
    return best_change


@kernel()
def _pass_forward(
    terms: MerchantBattery,
    meter: Meter,
    intervals: Floats,
    functions: ValueFunctions,
    level: float,
    gain_scratch: Floats,
    powers: Floats,
) -> float:
    """Fill `powers` with the best controls from `level` on, and return the level after the last of them.

    `intervals` is the record from the first of those steps to the end of the block that `functions` belong to.
    """
    capacity = terms.capacity_mwh
    for step in range(len(powers)):
        change = 0.0
        if not math.isnan(intervals[step, PRICE]):
            gain = _gain_in(terms, meter, intervals[step], gain_scratch)
            later = _function_at(functions, len(intervals) - step - 1)
            change = _best_change(gain, later, level)
        level = min(max(level + change, 0.0), capacity)
        # An observed level is rounded, so the way to an end is overshot. The env cuts the move.
        if change > 0 and level > capacity * (1 - _AT_AN_END):
            change += _OVERSHOOT * capacity
        elif change < 0 and level < capacity * _AT_AN_END:
            change -= _OVERSHOOT * capacity
        powers[step] = min(max(control_for(terms, change), -1.0), 1.0)
    return level


class ArbitrageHindsight(Reference):
    """The optimum and the optimal policy of a battery that knows every price of its record."""

    repeatable = True

    def __init__(self, problem: MarketArbitrage, tick: Tick = silent) -> None:
        self.problem = problem
        self._model = problem.model
        # A function has about a corner for each step that filling the battery takes. So a slow battery's blocks are
        # large, and fewer of them are kept.
        blocks_kept = min(max(int(8000 * problem.terms.most_in / problem.capacity_mwh), 16), 128)
        self._block = lru_cache(maxsize=blocks_kept)(self._solve_block)
        self._endings: dict[int, Curve] = {}
        """By block: the value function after its last step."""
        self._gain = 0.0
        """What the best schedule earns beyond an idle battery."""
        self._error = 0.0

        function = Curve(np.array([0.0, problem.capacity_mwh]), np.zeros(2))
        block_count = math.ceil(problem.horizon / _BLOCK_STEPS)
        for block in reversed(range(block_count)):
            self._endings[block] = function
            solved = self._block(block)
            opening = _function_at(solved.functions, len(self._rest_of_block(block * _BLOCK_STEPS)))
            function = Curve(opening.x.copy(), opening.y.copy())  # A view would keep the whole block alive.
            self._gain += solved.shift
            self._error += solved.error
            tick(1 - block / block_count)
        self._gain += float(np.interp(self._model.opening_mwh, function.x, function.y))

    def __reduce__(self) -> tuple[type, tuple[MarketArbitrage]]:
        return ArbitrageHindsight, (self.problem,)

    def _rest_of_block(self, moment: int) -> Floats:
        """The rows of the record from `moment` to the end of its block."""
        end = (moment // _BLOCK_STEPS + 1) * _BLOCK_STEPS
        return self._model.record[moment:end]

    def _solve_block(self, block: int) -> SolvedBlock:
        intervals = self._rest_of_block(block * _BLOCK_STEPS)
        return _solve_block(self._model.terms, self._model.meter, intervals, self._endings[block])

    def _follow(self, moment: int, level: float, powers: Floats) -> float:
        """Fill `powers` with the best controls from `moment` on, within one block. Returns the last level."""
        model = self._model
        functions = self._block(moment // _BLOCK_STEPS).functions
        gain_scratch = np.empty((2, MOST_CORNERS))
        intervals = self._rest_of_block(moment)
        return _pass_forward(model.terms, model.meter, intervals, functions, level, gain_scratch, powers)

    @property
    def idle_rewards(self) -> Floats:
        """The reward of each step for a battery that never moves. On a site, it is the money of generation and load."""
        rewards, _ = play_schedule(self._model, np.zeros(self.problem.horizon))
        return rewards

    def figures(self) -> Figures:
        prices = self._model.record[:, PRICE]
        baseline = float(self.idle_rewards.sum()) + 0.0  # The addition turns a negative zero into 0.
        value = self._gain + baseline
        details = {
            "total": value,
            "intervals": len(prices),
            "missing": int(np.isnan(prices).sum()),
            "generated_prices": self.problem.prices is None,
        }
        return Figures(
            kind="hindsight",
            value=value,
            upper=value,
            baseline=baseline,
            error_bound=self._error,
            details=details,
        )

    def worth_after(self, moment: int, levels: Floats) -> Floats:
        """How much more hindsight earns after this moment from each of these levels than from empty."""
        functions = self._block(moment // _BLOCK_STEPS).functions
        later = _function_at(functions, len(self._rest_of_block(moment)) - 1)
        return np.interp(levels, later.x, later.y)

    def schedule(self) -> tuple[Floats, Floats]:
        """The reward of each step of the best schedule, and the level at its end."""
        powers = np.empty(self.problem.horizon)
        level = self._model.opening_mwh
        for first in range(0, len(powers), _BLOCK_STEPS):
            level = self._follow(first, level, powers[first : first + _BLOCK_STEPS])
        return play_schedule(self._model, powers)

    @cached_property
    def _moments(self) -> MomentIndex:
        return MomentIndex(self._model.known)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        level_column = self.problem.dynamics.columns["level"]
        features = observations[:, level_column + 1 :][:, : self._model.known.shape[1]]
        moments = self._moments.find(features)
        shares_full = np.clip(observations[:, level_column].astype(np.float64) + 1, 0, 2) / 2
        levels = shares_full * self._model.terms.capacity_mwh
        powers = np.empty(len(observations))
        for row, moment in enumerate(moments):
            self._follow(moment, levels[row], powers[row : row + 1])
        if self.problem.timing_rules.acts_by_bids:
            return self._limits_for(powers, self._model.record[moments, LATEST]), None
        return powers, None

    def _limits_for(self, powers: Floats, prices: Floats) -> Floats:
        """The buy and sell limits that clear to exactly these `powers` at these `prices`.

        Idling and full power need no knowledge of the price. For any other share, the limits are crossed around it.
        """
        price_as_action = limit_action(prices)
        reach = (1 - np.abs(price_as_action)) / 2
        buy_limits = price_as_action + reach * (powers + 1)
        sell_limits = price_as_action + reach * (powers - 1)
        crossed = np.stack([buy_limits, sell_limits], axis=1)
        all_or_nothing = (powers == 0) | (np.abs(powers) == 1)
        return np.where(all_or_nothing[:, None], self.problem.at_power(powers), crossed)
