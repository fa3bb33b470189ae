"""Backward induction for `HSMMStorage` in which the price's run is known.

The tables are over price rows, wind nodes and levels. A *price row* is one hidden state of the price error: the
class of its run, the run's age and the error's cell. The *wind nodes* are a few values of the wind error. They form
a Markov chain, and values between them are interpolated linearly. With V_T = 0,

    later_t[row, node, l] = Σ_row′ P(row′ | row) · V_{t+1}[row′, node, l]
    V_t[row, node, l] = max over moves m of
                        price_t(row) · volume_t[node, m] + Σ_node′ P(node′ | node) · later_t[row, node′, l + m]

V counts what is earned beyond idling. The model is that of Durante, Nascimento & Powell (2017).

Each kernel here takes just the arrays that it reads, and allocates none. That keeps its compilation short.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.hsmm.crossing import RUN_AGE, RUN_CELL, RUN_CLASS, TERCILES, Laws
from energy_gym.problems.hsmm.rules import AMOUNT, Model
from energy_gym.problems.levels import best_of_moves, feasible_move
from energy_gym.support.arrays import Floats, Integers, States
from energy_gym.support.compiled import REORDERED, kernel, rule

Table = NDArray[np.floating]
"""An array in single or double precision."""


class Tables(NamedTuple):
    """The fixed parts of the recursion, and the expected values that it fills in."""

    rows: Integers
    """(price classes, ages): the price row of the first cell. Ages that no run reaches share the oldest row."""
    ages: Integers
    """(price classes,): how many ages a run can reach."""
    node_volumes: Floats
    """(steps, wind nodes, moves): the energy that a move sells beyond idling. Its gain is the price times this."""
    volumes: Floats
    """(steps, wind cells, moves): the energy that a move sells beyond idling, at each true wind error."""
    node_chain: Floats
    """(wind nodes, wind nodes): the transition probabilities."""
    hats: Floats
    """(wind cells, wind nodes): the weights that interpolate a cell between the nodes."""
    next_hats: Floats
    """(wind classes, ages, cells of one sign, wind nodes): the expected interpolation weights a step later."""
    later: NDArray[np.float32]
    """(steps held, price rows, next wind nodes, levels): the expectation of the next V over the next price."""

    def later_at(self, step: int) -> NDArray[np.float32]:
        """The part of `later` for one step. Tables with room for a single step hold the step that was filled last."""
        return self.later[min(step, len(self.later) - 1)]


@rule
def add_scaled(total: Floats, weight: float, row: Table) -> None:
    """total += weight · row"""
    for k in range(len(total)):
        total[k] += weight * row[k]


@kernel(fastmath=REORDERED)
def _expect_over_prices(
    hazard: Floats,
    stay: Floats,
    first_rows: Integers,
    ages: int,
    opening_chances: Floats,
    opening_rows: Integers,
    next_values: Floats,
    later: NDArray[np.float32],
    after_crossing: Floats,
    total: Floats,
) -> None:
    """Fill the rows of `later` that belong to one class of price runs.

    `hazard` and `first_rows` are by age, and `stay` is by cell and next cell. If the run ends, the next one opens in
    one of `opening_rows`, with `opening_chances`. `next_values` and `later` are (price rows, wind nodes × levels).
    `after_crossing` and `total` are work space for one row, and `after_crossing` must come filled with zeros.
    """
    for opening in range(len(opening_rows)):
        add_scaled(after_crossing, opening_chances[opening], next_values[opening_rows[opening]])
    for age in range(ages):
        first_older_row = first_rows[min(age + 1, len(first_rows) - 1)]
        for cell in range(len(stay)):
            for k in range(len(total)):
                total[k] = hazard[age] * after_crossing[k]
            for next_cell in range(len(stay)):
                chance = (1 - hazard[age]) * stay[cell, next_cell]
                add_scaled(total, chance, next_values[first_older_row + next_cell])
            row = later[first_rows[age] + cell]
            for k in range(len(total)):
                row[k] = total[k]


def fill_later(laws: Laws, tables: Tables, step: int, run_class: int, values: Floats) -> None:
    """Write the rows of one price class into `tables.later`: the expectation of V over the next price.

    `laws` are the price's. `values` is V at the step after `step`, of shape (price rows, wind nodes, levels).
    """
    next_values = values.reshape(len(values), -1)
    first_opposite = 0 if run_class >= TERCILES else TERCILES
    opposite_classes = slice(first_opposite, first_opposite + TERCILES)
    opening_chances = laws.switch[run_class, :, None] * laws.entry[opposite_classes]
    opening_rows = tables.rows[opposite_classes, 0, None] + np.arange(laws.half)
    _expect_over_prices(
        hazard=laws.hazard[run_class],
        stay=laws.stay[run_class],
        first_rows=tables.rows[run_class],
        ages=tables.ages[run_class],
        opening_chances=opening_chances.ravel(),
        opening_rows=opening_rows.ravel(),
        next_values=next_values,
        later=tables.later_at(step).reshape(next_values.shape),
        after_crossing=np.zeros(next_values.shape[1]),
        total=np.empty(next_values.shape[1]),
    )


@kernel(fastmath=REORDERED)
def _maximise_over_moves(
    prices: Floats,
    volumes: Floats,
    node_chain: Floats,
    later: NDArray[np.float32],
    values: Floats,
    ahead: Floats,
) -> None:
    """Fill `values` from `later`, which are both (rows of one price class, wind nodes, levels).

    `prices` is by cell within the class's sign, and `volumes` is (wind nodes, moves). `ahead` is work space by level.
    """
    lowest_move = -(volumes.shape[1] // 2)
    for row in range(len(values)):
        price = prices[row % len(prices)]
        for node in range(len(node_chain)):
            for level in range(len(ahead)):
                ahead[level] = 0.0
            for next_node in range(len(node_chain)):
                add_scaled(ahead, node_chain[node, next_node], later[row, next_node])
            best_of_moves(volumes[node], price, lowest_move, ahead, values[row, node])


def fill_values(model: Model, tables: Tables, step: int, run_class: int, values: Floats) -> None:
    """Write V at `step` into one price class's rows of `values`, which is (price rows, wind nodes, levels).

    `tables.later` must already be filled for that step.
    """
    half = model.price_laws.half
    first_cell = run_class // TERCILES * half
    first_row = tables.rows[run_class, 0]
    rows = slice(first_row, first_row + tables.ages[run_class] * half)
    _maximise_over_moves(
        prices=model.prices[step, first_cell : first_cell + half, AMOUNT].copy(),
        volumes=tables.node_volumes[step],
        node_chain=tables.node_chain,
        later=tables.later_at(step)[rows],
        values=values[rows],
        ahead=np.empty(values.shape[2]),
    )


def true_shortfalls(model: Model, tables: Tables, states: States, controls: Floats) -> Floats:
    """V(s) − Q(s, a) for each of `states` and its control, where the hidden runs are read from the state.

    Q is the gain of the move at the true wind, plus the expectation of the next V under the true wind process.
    `tables` must hold every step. They keep `later` alone to save memory, so V is worked out from it here.
    """
    steps = states["step"]
    levels = states["level"].astype(np.int64)
    price_run = states["price"]
    wind_run = states["wind"]
    wind_cells = wind_run[:, RUN_CELL]
    prices = model.prices[steps, price_run[:, RUN_CELL], AMOUNT]
    rows = tables.rows[price_run[:, RUN_CLASS], price_run[:, RUN_AGE]]
    rows += price_run[:, RUN_CELL] % model.price_laws.half

    # A move that would leave the battery's range is cut to fit, so it repeats a feasible one.
    reach = model.most_up
    moves = feasible_move(levels, np.arange(-reach, reach + 1)[:, None], model.top)
    later = tables.later[steps, rows, :, levels + moves]  # (moves, states, nodes)
    node_values = (later.reshape(-1, later.shape[2]) @ tables.node_chain.T).reshape(later.shape)
    node_values += prices[:, None] * tables.node_volumes[steps, :, reach + moves]
    values = np.einsum("sn,sn->s", tables.hats[wind_cells], node_values.max(axis=0))

    chosen = reach + feasible_move(levels, controls.astype(np.int64), model.top)
    own_wind_cells = wind_cells % model.wind_laws.half
    next_hats = tables.next_hats[wind_run[:, RUN_CLASS], wind_run[:, RUN_AGE], own_wind_cells]
    expected = np.einsum("sn,sn->s", next_hats, later[chosen, np.arange(len(states))])
    return values - prices * tables.volumes[steps, wind_cells, chosen] - expected
