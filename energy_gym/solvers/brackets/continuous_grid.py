"""The values of `ContinuousStorage` on a grid, and the kernels that read them at states between the grid's points.

V̂ is the value beyond what idling earns. It is multilinear in the level and in the drivers of price and wind, and it
does not depend on the load. A *driver* is the autoregression behind a quantity.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.storage import physics
from energy_gym.problems.storage.continuous import Model, change_for, conditions
from energy_gym.solvers.brackets.hats import between, next_weights
from energy_gym.solvers.brackets.relaxation import interpolated
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import REORDERED, kernel, rule

_NEGLIGIBLE_WEIGHT = 1e-13


class Grid(NamedTuple):
    """The solution of the problem on a grid."""

    unit_mwh: float
    """The energy between two levels."""
    discount: float
    prices: Floats
    """The nodes of the price's driver, ascending."""
    winds: Floats
    """The nodes of the wind's driver, ascending."""
    values: Floats
    """(phases, prices, winds, levels): V̂."""
    ahead: Floats
    """(phases, prices, winds, levels after the move): the discounted expectation of the next V̂."""


@rule
def gain_over_idling(model: Model, change: Any, price: Any, wind: Any, load: Any) -> Any:
    """The reward of a `change` in stored energy, less the reward of no change. Takes numbers or arrays."""
    moving = physics.earnings(change, price, wind, load, model.efficiency, model.rate_mwh)
    idling = physics.earnings(0.0, price, wind, load, model.efficiency, model.rate_mwh)
    return moving - idling


@rule
def reward_kinks(model: Model, wind: Any, load: Any) -> tuple[Any, Any, float, float]:
    """The changes in stored energy at which the reward bends or ends. Takes numbers or arrays.

    The reward and V̂ are both piecewise linear, so the best change is among these or lands on a level of the grid.
    """
    free = physics.absorbed(wind, load, model.efficiency, model.rate_mwh)
    return free, free - model.rate_mwh, model.rate_mwh, -model.rate_mwh


@rule
def _interpolate_row(grid: Grid, table: Floats, state: Any, first_level: int, out: Floats) -> None:
    """Fill `out` with a table's values at the state's phase, price and wind, for the levels from `first_level` on."""
    cheap, dear, price_share = between(grid.prices, state.price)
    calm, windy, wind_share = between(grid.winds, state.wind)
    rows = table[state.phase, :, :, first_level:]
    for k in range(len(out)):
        if_cheap = rows[cheap, calm, k] + wind_share * (rows[cheap, windy, k] - rows[cheap, calm, k])
        if_dear = rows[dear, calm, k] + wind_share * (rows[dear, windy, k] - rows[dear, calm, k])
        out[k] = if_cheap + price_share * (if_dear - if_cheap)


@kernel(fastmath=REORDERED)
def _expect_row(
    model: Model,
    grid: Grid,
    state: Any,
    price_weights: Floats,
    wind_weights: Floats,
    first_level: int,
    out: Floats,
) -> None:
    """Fill `out` with the discounted expectation of the next V̂, for the levels from `first_level` on.

    It is exact under the true processes. `price_weights` and `wind_weights` are work space, by node.
    """
    next_weights(model.price, grid.prices, state.price, price_weights)
    next_weights(model.wind, grid.winds, state.wind, wind_weights)
    next_values = grid.values[(state.phase + 1) % len(grid.values)]
    for k in range(len(out)):
        out[k] = 0.0
    for wind in range(len(grid.winds)):
        if abs(wind_weights[wind]) <= _NEGLIGIBLE_WEIGHT:
            continue
        for price in range(len(grid.prices)):
            weight = grid.discount * price_weights[price] * wind_weights[wind]
            row = next_values[price, wind, first_level:]
            for k in range(len(out)):
                out[k] += weight * row[k]


@kernel(allocates=True)
def greedy_controls(model: Model, grid: Grid, states: States) -> Floats:
    """For each state, the control that maximises its gain plus the interpolated `grid.ahead` where it lands.

    The candidates are the kinks of the reward, and then the levels of the grid that are within reach.
    """
    controls = np.empty(len(states))
    ahead = np.empty(grid.ahead.shape[3])
    for i, state in enumerate(states):
        _interpolate_row(grid, grid.ahead, state, 0, ahead)
        price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
        kinks = reward_kinks(model, wind, load)
        lowest = max(math.ceil((state.level - model.rate_mwh) / grid.unit_mwh), 0)
        highest = min(math.floor((state.level + model.rate_mwh) / grid.unit_mwh), len(ahead) - 1)
        best = -np.inf
        for candidate in range(len(kinks) + highest - lowest + 1):
            if candidate < len(kinks):
                wanted_change = kinks[candidate]
            else:
                wanted_change = (lowest + candidate - len(kinks)) * grid.unit_mwh - state.level
            control = wanted_change / model.rate_mwh
            change = change_for(model, state.level, control)
            gain = gain_over_idling(model, change, price, wind, load)
            value = gain + interpolated(ahead, (state.level + change) / grid.unit_mwh)
            if value > best:
                best = value
                controls[i] = control
    return controls


@kernel(allocates=True)
def fill_shortfalls(
    model: Model, grid: Grid, states: States, controls: Floats, chosen: Integers, out: Floats
) -> None:
    """out[i] = V̂(state i) − Q̂(state i, control i), for each index i in `chosen`.

    Q̂ is the control's gain plus the discounted expectation of the next V̂. Each needs just the two nearest levels.
    """
    two_levels = np.empty(2)
    last_interval = grid.values.shape[3] - 2
    price_weights = np.empty(len(grid.prices))
    wind_weights = np.empty(len(grid.winds))
    for i in chosen:
        state = states[i]
        position = state.level / grid.unit_mwh
        below = min(int(position), last_interval)
        _interpolate_row(grid, grid.values, state, below, two_levels)
        value = interpolated(two_levels, position - below)

        change = change_for(model, state.level, controls[i])
        price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
        gain = gain_over_idling(model, change, price, wind, load)
        position = (state.level + change) / grid.unit_mwh
        below = min(int(position), last_interval)
        _expect_row(model, grid, state, price_weights, wind_weights, below, two_levels)
        out[i] = value - (gain + interpolated(two_levels, position - below))


@kernel(allocates=True)
def values_along(model: Model, grid: Grid, path: States, order: Integers) -> tuple[Floats, Floats]:
    """V̂ and the discounted expectation of the next V̂ along a path, each of shape (steps, levels).

    The steps are worked out in the given `order`.
    """
    shape = len(path), grid.values.shape[3]
    values = np.empty(shape)
    ahead = np.empty(shape)
    price_weights = np.empty(len(grid.prices))
    wind_weights = np.empty(len(grid.winds))
    for step in order:
        _interpolate_row(grid, grid.values, path[step], 0, values[step])
        _expect_row(model, grid, path[step], price_weights, wind_weights, 0, ahead[step])
    return values, ahead


@kernel(allocates=True)
def with_midpoints(rows: Floats) -> Floats:
    """Piecewise-linear `rows` on a grid twice as fine: (rows, points) becomes (rows, 2 · points − 1)."""
    finer = np.empty((len(rows), 2 * rows.shape[1] - 1))
    for row in range(len(rows)):
        for point in range(finer.shape[1]):
            finer[row, point] = (rows[row, point // 2] + rows[row, (point + 1) // 2]) / 2
    return finer
