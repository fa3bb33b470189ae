"""A bracket for `ContinuousStorage`.

V̂ is the value, beyond what idling earns, of the problem on a grid of levels, prices and winds, and is
multilinear between the grid's points. Its expectation under the true processes has a closed form, so the
charges of the upper bound and the control variate have a mean of exactly zero.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.levels import LevelModel
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.continuous import ContinuousStorage, change_for, conditions
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import new_states
from energy_gym.solvers.brackets.continuous_means import baseline_gain, idle_value, normal_rule
from energy_gym.solvers.brackets.hats import between, next_weights, node_chain, stationary_weights
from energy_gym.solvers.brackets.relaxation import (
    Outlook,
    bracket,
    hindsight_excess,
    interpolated,
    over_paths,
)
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.solvers.exact.levels import solve_tables
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads, meanwhile, require_memory, thread_count
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_PRICE_NODES = 71
_WIND_NODES = np.array([-2.0, 0.0, 0.8, 1.3, 1.7, 2.0, 2.3, 2.6, 3.0, 3.6])
"""In deviations. Wind matters where it exceeds the load, in its upper tail."""
_LEAST_LEVELS = 64
_PATHS = 32
_ROUNDING = 1e-13
_SHARED_ROWS = 1024
"""Fewer shortfalls are not worth threads."""
_TAIL_WEIGHT = 1e-3
"""Paths end where the discount has fallen to this. V̂ stands in for the rest."""


class Grid(NamedTuple):
    unit_mwh: float
    discount: float
    prices: Floats
    winds: Floats
    values: Floats  # by phase, price, wind and level
    ahead: Floats


@rule
def _gain(model: Any, change: Any, price: Any, wind: Any, load: Any) -> Any:
    moving = physics.earnings(change, price, wind, load, model.efficiency, model.rate_mwh)
    return moving - physics.earnings(0.0, price, wind, load, model.efficiency, model.rate_mwh)


@rule
def _row(grid: Grid, table: Floats, state: Any, first: int, out: Floats) -> None:
    """A table's values at the state's price and wind, for as many levels from `first` on as `out` holds."""
    cheap, dear, price_part = between(grid.prices, state.price)
    calm, windy, wind_part = between(grid.winds, state.wind)
    at = table[state.phase, :, :, first:]
    for level in range(len(out)):
        low = at[cheap, calm, level] + wind_part * (at[cheap, windy, level] - at[cheap, calm, level])
        high = at[dear, calm, level] + wind_part * (at[dear, windy, level] - at[dear, calm, level])
        out[level] = low + price_part * (high - low)


@kernel(fastmath=REORDERED)
def _expected_row(model: Any, grid: Grid, state: Any, weights: Floats, first: int, out: Floats) -> None:
    """The discounted expectation of the next V̂, for as many levels from `first` on as `out` holds."""
    next_weights(model.price, grid.prices, state.price, weights[0])
    next_weights(model.wind, grid.winds, state.wind, weights[1])
    later = grid.values[(state.phase + 1) % len(grid.values)]
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(len(grid.winds)):
        for i in range(len(grid.prices) if abs(weights[1, j]) > _ROUNDING else 0):
            weight, row = grid.discount * weights[0, i] * weights[1, j], later[i, j, first:]
            for k in range(len(out)):
                out[k] += weight * row[k]


@rule
def _kinks(model: Any, wind: float, load: float) -> tuple[float, float, float, float]:
    """The changes at which the reward bends or ends. The best one is among these or lands on the grid."""
    free = physics.absorbed(wind, load, model.efficiency, model.rate_mwh)
    return free, free - model.rate_mwh, model.rate_mwh, -model.rate_mwh


@kernel(allocates=True)
def _greedy(model: Any, grid: Grid, states: States) -> Floats:
    controls, ahead = np.empty(len(states)), np.empty(grid.ahead.shape[3])
    for i, state in enumerate(states):
        _row(grid, grid.ahead, state, 0, ahead)
        price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
        lowest = max(math.ceil((state.level - model.rate_mwh) / grid.unit_mwh), 0)
        highest = min(math.floor((state.level + model.rate_mwh) / grid.unit_mwh), len(ahead) - 1)
        kinks = _kinks(model, wind, load)
        best = -np.inf
        for k in range(-len(kinks), highest - lowest + 1):
            control = (kinks[k] if k < 0 else (lowest + k) * grid.unit_mwh - state.level) / model.rate_mwh
            change = change_for(model, state.level, control)
            worth = _gain(model, change, price, wind, load) + interpolated(
                ahead, (state.level + change) / grid.unit_mwh
            )
            if worth > best:
                best, controls[i] = worth, control
    return controls


@kernel(allocates=True)
def _fill_shortfalls(
    model: Any, grid: Grid, states: States, controls: Floats, order: Any, out: Floats
) -> None:
    pair, last = np.empty(2), grid.values.shape[3] - 2
    weights = np.empty((2, max(len(grid.prices), len(grid.winds))))
    for i in order:
        state = states[i]
        change = change_for(model, state.level, controls[i])
        position = (state.level + change) / grid.unit_mwh
        first = min(int(position), last)
        _expected_row(model, grid, state, weights, first, pair)
        price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
        worth = _gain(model, change, price, wind, load) + interpolated(pair, position - first)
        first = min(int(state.level / grid.unit_mwh), last)
        _row(grid, grid.values, state, first, pair)
        out[i] = interpolated(pair, state.level / grid.unit_mwh - first) - worth


@kernel(allocates=True)
def _rows_along(model: Any, grid: Grid, path: States, order: Any) -> tuple[Floats, Floats]:
    values, ahead = np.empty((len(path), grid.values.shape[3])), np.empty((len(path), grid.values.shape[3]))
    weights = np.empty((2, max(len(grid.prices), len(grid.winds))))
    for step in order:
        state = path[step]
        _row(grid, grid.values, state, 0, values[step])
        _expected_row(model, grid, state, weights, 0, ahead[step])
    return values, ahead


@kernel(allocates=True)
def _halved(rows: Floats) -> Floats:
    """The same piecewise-linear rows, on twice as many intervals."""
    finer = np.empty((len(rows), 2 * rows.shape[1] - 1))
    for row in range(len(rows)):
        for point in range(finer.shape[1]):
            finer[row, point] = (rows[row, point // 2] + rows[row, (point + 1) // 2]) / 2
    return finer


class ContinuousCritic(Critic):
    slow = True

    def __init__(self, problem: ContinuousStorage, tick: Tick = silent) -> None:
        self.problem, self._tick, self._model = problem, tick, problem.dynamics.model
        # Among grids of about the size wanted, take one whose levels fit the fastest move best.
        share = min(problem.rate_mwh / problem.usable_mwh, 1.0)
        sizes = max(_LEAST_LEVELS, math.ceil(2 / share - 1e-9)) + np.arange(_LEAST_LEVELS // 2)
        self._top = int(sizes[np.round(np.floor(sizes * share + 1e-9) / sizes, 12).argmax()])
        self._steps = math.ceil(math.log(_TAIL_WEIGHT) / math.log(problem.discount))
        states = problem.phases * _PRICE_NODES * len(_WIND_NODES) * (self._top + 1)
        require_memory(
            32.0 * states + 200.0 * self._steps * (self._top + _PATHS), f"a grid of {states:,} states"
        )

    def _moves(self, unit_mwh: float) -> Floats:
        reach = int(min(self._model.rate_mwh, self._model.usable_mwh) / unit_mwh + 1e-9)
        return np.arange(-reach, reach + 1.0)

    @cached_property
    def grid(self) -> Grid:
        problem, model, unit = self.problem, self._model, self._model.usable_mwh / self._top
        reach = 5 * model.price.deviation + 5 * model.price.jump_size * (model.price.jump_probability > 0)
        prices = reach * np.sinh(np.linspace(-2.5, 3.0, _PRICE_NODES)) / np.sinh(3.0)
        winds = _WIND_NODES * model.wind.deviation if problem.has_wind else np.zeros(1)
        moves = self._moves(unit)
        rewards = np.zeros((problem.phases, len(prices), len(winds), len(moves)))
        for load_z, weight in zip(*normal_rule(5), strict=True):
            phases = np.arange(problem.phases)[:, None, None, None]
            rewards += weight * _gain(
                model, moves * unit, *conditions(model, phases, prices[:, None, None], winds[:, None], load_z)
            )

        chains = node_chain(model.price, prices), node_chain(model.wind, winds)
        by_cell = rewards.reshape(problem.phases, -1, len(moves))
        start = np.broadcast_to(0.0, (*by_cell.shape[:2], self._top + 1))
        on_grid = LevelModel(by_cell, int(moves[0]), np.zeros(self._top + 1), chains, start, problem.discount)
        tables = solve_tables(on_grid, tolerance=1e-4 * np.abs(rewards).mean())
        shape = problem.phases, len(prices), len(winds), -1
        return Grid(
            unit, problem.discount, prices, winds, tables.values.reshape(shape), tables.ahead.reshape(shape)
        )

    @cached_property
    def anchor(self) -> float:  # type: ignore[override]
        grid, values = self.grid, self.grid.values.mean(axis=0)
        over_levels = (values[..., 1:] + values[..., :-1]).mean(axis=-1) / 2
        prices, winds = (
            stationary_weights(self._model.price, grid.prices),
            stationary_weights(self._model.wind, grid.winds),
        )
        return idle_value(self.problem) + float(prices @ over_levels @ winds)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return _greedy(self._model, self.grid, self.problem.states_seen(observations)), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        # By phase, so that each part of the table is fetched once.
        out, order = np.empty(len(states)), np.argsort(states["phase"], kind="stable")
        parts = np.array_split(order, min(thread_count(), len(states) // _SHARED_ROWS + 1))
        in_threads(partial(_fill_shortfalls, self._model, self.grid, states, controls, out=out), parts)
        return out

    def path_bounds(self, path: States, _seen: Observations, halvings: int = 1) -> list[float]:
        """The path's upper bound, with hindsight on the grid's levels and on each finer grid."""
        model, unit, bounds = self._model, self.grid.unit_mwh, []
        values, ahead = _rows_along(model, self.grid, path, np.argsort(path["phase"], kind="stable"))
        price, wind, load = (
            part[:, None]
            for part in conditions(model, path["phase"], path["price"], path["wind"], path["load"])
        )
        kinks = np.hstack(np.broadcast_arrays(*_kinks(model, wind, load)))
        for halving in range(halvings + 1):
            if halving:
                values, ahead, unit = _halved(values), _halved(ahead), unit / 2
            moves = np.hstack([np.tile(self._moves(unit), (len(path), 1)), kinks / unit])
            outlook = Outlook(moves, _gain(model, moves * unit, price, wind, load), values, ahead)
            bounds.append(
                self.anchor
                + interpolated(hindsight_excess(outlook, self.grid.discount), path["level"][0] / unit)
            )
        return bounds

    def figures(self) -> Figures:
        problem, states = self.problem, new_states(self.problem, spawn_streams(0, _PATHS, "bracket"))
        _ = self.anchor
        lower, bounds = meanwhile(
            lambda: returns(problem, states.copy(), play_with(self.decide), self, self._tick, self._steps),
            lambda: over_paths(problem, states, self._steps, self.path_bounds),
        )
        coarse, fine = bounds.T
        # Hindsight on a grid falls short of hindsight on all levels. Further halvings were measured to gain
        # up to 1.4 times what this one does, so twice its gain is added.
        allowance = 2 * np.abs(fine - coarse)
        baseline = idle_value(problem) + baseline_gain(problem)
        return bracket(lower, fine + allowance, baseline, {"level_grid_error": float(allowance.mean())})
