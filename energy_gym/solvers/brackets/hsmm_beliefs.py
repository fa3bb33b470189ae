"""The values of an observer of `HSMMStorage`, who has beliefs about the hidden runs, and the bounds that they give.

The tables hold V for a known price run, by *price row* (class, age and cell), wind node and level. An observer's
value V̂ is the average of V under the belief. An *observer* here is one episode at one step, with one belief about
the price and one about the wind.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.hsmm.crossing import TERCILES
from energy_gym.problems.hsmm.rules import AMOUNT, Model
from energy_gym.problems.hsmm.tracking import AGE, CELL, WIDTH, Beliefs
from energy_gym.problems.levels import best_of_moves
from energy_gym.solvers.brackets.hsmm_tables import Table, Tables, add_scaled
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule

PRICE, WIND = range(2)
"""The columns of `Mixtures.cells`."""
GREEDY, RELAXED, FORESIGHT = range(3)
"""The three sums that `paths_back` keeps for each path."""


class Mixtures(NamedTuple):
    """The beliefs of several observers, as weights on the price rows and wind nodes of the tables."""

    firsts: Integers
    """(observers + 1,): observer i owns the entries from firsts[i] up to firsts[i + 1] of `rows` and `weights`."""
    rows: NDArray[np.int32]
    """(entries,): the price rows that are possible."""
    weights: Floats
    """(entries,): the probability of each of those rows."""
    hats: Floats
    """(observers, wind nodes): the expected interpolation weight of each node, a step later."""
    cells: NDArray[np.int32]
    """(observers, 2): the cells of the errors that are seen, in the columns PRICE and WIND."""


@kernel(fastmath=REORDERED)
def _expect_next_hats(beliefs: Floats, marks: Integers, next_hats: Floats, hats: Floats) -> None:
    """Add to `hats`, for each observer, the average of `next_hats` under the belief about the wind's run."""
    oldest = next_hats.shape[1] - 1
    half = next_hats.shape[2]
    for i in range(len(marks)):
        short_class = marks[i, CELL] // half * TERCILES
        own_cell = marks[i, CELL] % half
        for j in range(marks[i, WIDTH]):
            age = min(marks[i, AGE] + j, oldest)
            for tercile in range(TERCILES):
                add_scaled(hats[i], beliefs[i, j, tercile], next_hats[short_class + tercile, age, own_cell])


@kernel()
def _list_price_rows(
    beliefs: Floats,
    marks: Integers,
    half: int,
    first_rows: Integers,
    firsts: Integers,
    rows: NDArray[np.int32],
    weights: Floats,
) -> None:
    """Fill `firsts`, `rows` and `weights` with the price rows to which each observer gives a chance above 0."""
    oldest = first_rows.shape[1] - 1
    entry = 0
    for i in range(len(marks)):
        short_class = marks[i, CELL] // half * TERCILES
        own_cell = marks[i, CELL] % half
        for j in range(marks[i, WIDTH]):
            age = min(marks[i, AGE] + j, oldest)
            for tercile in range(TERCILES):
                if beliefs[i, j, tercile] > 0:
                    rows[entry] = first_rows[short_class + tercile, age] + own_cell
                    weights[entry] = beliefs[i, j, tercile]
                    entry += 1
        firsts[i + 1] = entry


def mixtures_of(model: Model, tables: Tables, price: Beliefs, wind: Beliefs) -> Mixtures:
    """Turn each observer's beliefs about the `price` and the `wind` into weights on the tables."""
    observers = len(price.marks)
    hats = np.zeros((observers, len(tables.node_chain)))
    _expect_next_hats(wind.weights, wind.marks, tables.next_hats, hats)

    most_entries = TERCILES * price.marks[:, WIDTH].sum()
    firsts = np.zeros(observers + 1, np.int64)
    rows = np.empty(most_entries, np.int32)
    weights = np.empty(most_entries)
    _list_price_rows(price.weights, price.marks, model.price_laws.half, tables.rows, firsts, rows, weights)

    cells = np.empty((observers, 2), np.int32)
    cells[:, PRICE] = price.marks[:, CELL]
    cells[:, WIND] = wind.marks[:, CELL]
    entries = firsts[-1]
    return Mixtures(firsts, rows[:entries].copy(), weights[:entries].copy(), hats, cells)


@kernel(fastmath=REORDERED)
def _average_rows(
    table: Table,
    steps: Integers,
    observers: Integers,
    firsts: Integers,
    rows: NDArray[np.int32],
    weights: Floats,
    node_weights: Floats,
    averages: Floats,
) -> None:
    """averages[k] += Σ_entry Σ_node weights[entry] · node_weights[k, node] · table[steps[k], rows[entry], node]

    The entries are those of observer `observers[k]`.
    """
    for k in range(len(observers)):
        for entry in range(firsts[observers[k]], firsts[observers[k] + 1]):
            for node in range(node_weights.shape[1]):
                if node_weights[k, node] != 0:
                    weight = weights[entry] * node_weights[k, node]
                    add_scaled(averages[k], weight, table[steps[k], rows[entry], node])


def _belief_average(
    table: Table, steps: Integers, mix: Mixtures, observers: Integers, node_weights: Floats
) -> Floats:
    """(observers, levels): a table of (steps, price rows, wind nodes, levels), averaged over rows and nodes."""
    averages = np.zeros((len(observers), table.shape[-1]))
    _average_rows(table, steps, observers, mix.firsts, mix.rows, mix.weights, node_weights, averages)
    return averages


def look_ahead(
    model: Model, tables: Tables, steps: Integers, mix: Mixtures, observers: Integers
) -> tuple[Floats, Floats]:
    """What some `observers` of `mix` weigh when they choose a move, each at its own one of `steps`.

    Returns the gain of each move over idling, of shape (observers, moves), and the expectation of the next V̂ by the
    level after the move, of shape (observers, levels).
    """
    cells = mix.cells[observers]
    prices = model.prices[steps, cells[:, PRICE], AMOUNT]
    gains = prices[:, None] * tables.volumes[steps, cells[:, WIND]]
    steps_held = np.minimum(steps, len(tables.later) - 1)
    return gains, _belief_average(tables.later, steps_held, mix, observers, mix.hats[observers])


@kernel(allocates=True)
def greedy_moves(gains: Floats, ahead: Floats, levels: Integers) -> Floats:
    """For each row, the feasible move m that maximises gains[m] + ahead[level + m]. Ties go to the lowest move.

    `gains` is (rows, moves), for moves from −reach to reach. `ahead` is (rows, levels).
    """
    reach = gains.shape[1] // 2
    top = ahead.shape[1] - 1
    moves = np.zeros(len(levels))
    for i, level in enumerate(levels):
        best = -np.inf
        for move in range(max(-reach, -level), min(reach, top - level) + 1):
            value = gains[i, reach + move] + ahead[i, level + move]
            if value > best:
                best = value
                moves[i] = move
    return moves


@rule
def _follow_greedy(
    gains: Floats, ahead: Floats, later_sums: Floats, best: Floats, reached_sums: Floats
) -> None:
    """For each level l, find the move m that maximises gains[m] + ahead[l + m].

    Writes that maximum to best[l], and later_sums[l + m] to reached_sums[l]. The inner loop runs over slices and has
    no branch, so that it becomes vector instructions.
    """
    levels = len(best)
    reach = len(gains) // 2
    for level in range(levels):
        best[level] = -1e300
    for index in range(len(gains)):
        move = index - reach
        gain = gains[index]
        lowest_start = max(-move, 0)
        lowest_end = max(move, 0)
        ahead_at_end = ahead[lowest_end:]
        sums_at_end = later_sums[lowest_end:]
        best_at_start = best[lowest_start:]
        sums_at_start = reached_sums[lowest_start:]
        for k in range(levels - abs(move)):
            value = gain + ahead_at_end[k]
            new_sum = sums_at_end[k]
            old_sum = sums_at_start[k]
            sums_at_start[k] = new_sum if value > best_at_start[k] else old_sum
            best_at_start[k] = max(best_at_start[k], value)


@kernel(fastmath=REORDERED)
def _update_sums(
    gains: Floats, values: Floats, ahead: Floats, paths: Integers, sums: Floats, best: Floats, after: Floats
) -> None:
    """Take the sums of each of `paths` one step back. `gains`, `values` and `ahead` have a row for each of them.

    `best` and `after` are work space by level.
    """
    lowest_move = -(gains.shape[1] // 2)
    for k in range(len(paths)):
        greedy = sums[paths[k], GREEDY]
        relaxed = sums[paths[k], RELAXED]
        foresight = sums[paths[k], FORESIGHT]
        _follow_greedy(gains[k], ahead[k], greedy, best, after)
        for level in range(len(best)):
            greedy[level] = after[level] + best[level] - values[k, level]
            after[level] = ahead[k, level] + relaxed[level]
        best_of_moves(gains[k], 1.0, lowest_move, after, relaxed)
        for level in range(len(best)):
            relaxed[level] -= values[k, level]
            after[level] = foresight[level]
        best_of_moves(gains[k], 1.0, lowest_move, after, foresight)


def paths_back(
    model: Model, tables: Tables, step: int, table: Floats, mix: Mixtures, paths: Integers, sums: Floats
) -> None:
    """Take three sums along each of `paths` one step back, from `step + 1` to `step`.

    `table` is V at `step`, of shape (price rows, wind nodes, levels), and `mix` has an observer for every path.
    `sums` is (all paths, 3, levels), and starts at 0 after the last step. With g(m) the gain of move m, A the
    expectation of the next V̂, and m* the move that maximises g(m) + A(l + m):

        GREEDY(l)    ← g(m*) + A(l + m*) + GREEDY(l + m*) − V̂(l)
        RELAXED(l)   ← max over m of  g(m) + A(l + m) + RELAXED(l + m) − V̂(l)
        FORESIGHT(l) ← max over m of  g(m) + FORESIGHT(l + m)

    GREEDY is the greedy policy's return and RELAXED is the best return in hindsight. Both are net of V̂ and of the
    penalties of Brown, Smith & Sun (2010). FORESIGHT is what perfect foresight gains over idling, with no penalty.
    """
    gains, ahead = look_ahead(model, tables, np.full(len(paths), step), mix, paths)
    present_hats = tables.hats[mix.cells[paths, WIND]]
    values = _belief_average(table[None], np.zeros_like(paths), mix, paths, present_hats)
    levels = model.top + 1
    _update_sums(gains, values, ahead, paths, sums, best=np.empty(levels), after=np.empty(levels))
