"""The kernels of the bracket in `hsmm`: its tables, and what they say of a belief."""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.hsmm.belief import age_at, split_cell
from energy_gym.problems.hsmm.crossing import TERCILES
from energy_gym.problems.hsmm.tracking import AGE, CELL, WIDTH, Beliefs
from energy_gym.problems.levels import best_of_moves
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule


class Tables(NamedTuple):
    rows: Integers  # by price class and age: the row of its first cell; ages that no run reaches share a row
    ages: Integers  # by price class: how many ages a run can reach
    node_volumes: Floats  # by step, wind node and move: the gain over idling for each unit of price
    volumes: Floats  # the same by wind cell
    node_chain: Floats
    hats: Floats  # by wind cell and node
    next_hats: Floats  # by wind class, age, cell and node: the mean of the hats a step later
    later: Any  # by step, price row, next wind node and level: the mean of the next V over the next price


@rule
def _slot(tables: Tables, step: int) -> int:
    """A pass that keeps no table holds one step at a time."""
    return min(step, len(tables.later) - 1)


@rule
def _add(into: Any, weight: float, row: Any) -> None:
    for k in range(len(into)):
        into[k] += weight * row[k]


@rule
def _clear(into: Any) -> None:
    for k in range(len(into)):
        into[k] = 0.0


@kernel(fastmath=REORDERED)
def _node_value(
    tables: Tables, step: int, row: int, price: float, node: int, spare: Floats, out: Floats
) -> None:
    """V by level. Memory holds `later` alone, so V is worked out wherever it is needed."""
    _clear(spare)
    for following in range(len(tables.node_chain)):
        _add(spare, tables.node_chain[node, following], tables.later[_slot(tables, step), row, following])
    volumes = tables.node_volumes[step, node]
    best_of_moves(volumes, price, -(len(volumes) // 2), spare, out)


@kernel(allocates=True, fastmath=REORDERED)
def fill_values(model: Any, tables: Tables, step: int, run_class: int, values: Floats) -> None:
    spare, half = np.empty(values.shape[2]), model.price_laws.half
    for age in range(tables.ages[run_class]):
        for own_cell in range(half):
            row, price = (
                tables.rows[run_class, age] + own_cell,
                model.prices[step, run_class // TERCILES * half + own_cell, 0],
            )
            for node in range(values.shape[1]):
                _node_value(tables, step, row, price, node, spare, values[row, node])


@kernel(allocates=True, fastmath=REORDERED)
def fill_later(laws: Any, tables: Tables, step: int, run_class: int, values: Floats) -> None:
    """One class's rows of `later`, from the values of the next step."""
    flat, out = values.reshape(len(values), -1), tables.later[_slot(tables, step)].reshape(len(values), -1)
    crossed, total = np.zeros(flat.shape[1]), np.empty(flat.shape[1])
    for tercile in range(TERCILES):
        following = tercile + (0 if run_class >= TERCILES else TERCILES)
        for cell in range(laws.half):
            _add(
                crossed,
                laws.switch[run_class, tercile] * laws.entry[following, cell],
                flat[tables.rows[following, 0] + cell],
            )
    for age in range(tables.ages[run_class]):
        hazard, older = laws.hazard[run_class, age], tables.rows[run_class, age_at(laws, age + 1)]
        for cell in range(laws.half):
            _clear(total)
            _add(total, hazard, crossed)
            for next_cell in range(laws.half):
                _add(total, (1 - hazard) * laws.stay[run_class, cell, next_cell], flat[older + next_cell])
            into = out[tables.rows[run_class, age] + cell]
            for k in range(len(total)):
                into[k] = total[k]


class Mixtures(NamedTuple):
    """Pairs of beliefs, as weights on the tables."""

    firsts: Integers  # where each pair's entries of the next two start, and where the last one's end
    rows: Any
    weights: Floats
    hats: Floats  # by pair and wind node, a step later
    cells: Any  # by pair: the price's and the wind's


@kernel(allocates=True, fastmath=REORDERED)
def mixtures_of(model: Any, tables: Tables, price: Beliefs, wind: Beliefs) -> Mixtures:
    count, most = len(price.marks), TERCILES * price.marks[:, WIDTH].sum()
    firsts, rows, weights = np.zeros(count + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    hats, cells, end = np.zeros((count, len(tables.node_chain))), np.empty((count, 2), np.int32), 0
    for i in range(count):
        cells[i, 0], cells[i, 1] = price.marks[i, CELL], wind.marks[i, CELL]
        short, own_cell = split_cell(model.wind_laws, wind.marks[i, CELL])
        for j in range(wind.marks[i, WIDTH]):
            age = age_at(model.wind_laws, wind.marks[i, AGE] + j)
            for tercile in range(TERCILES):
                _add(hats[i], wind.weights[i, j, tercile], tables.next_hats[short + tercile, age, own_cell])
        short, own_cell = split_cell(model.price_laws, price.marks[i, CELL])
        for j in range(price.marks[i, WIDTH]):
            age = age_at(model.price_laws, price.marks[i, AGE] + j)
            for tercile in range(TERCILES):
                rows[end], weights[end] = (
                    tables.rows[short + tercile, age] + own_cell,
                    price.weights[i, j, tercile],
                )
                end += weights[end] > 0
        firsts[i + 1] = end
    return Mixtures(firsts, rows[:end].copy(), weights[:end].copy(), hats, cells)


@rule
def _look_ahead(
    model: Any, tables: Tables, step: int, mix: Mixtures, i: int, gains: Floats, ahead: Floats
) -> None:
    """Of one pair: the gain of each move, and the expectation of the next V̂."""
    _clear(gains)
    _add(gains, model.prices[step, mix.cells[i, 0], 0], tables.volumes[step, mix.cells[i, 1]])
    _clear(ahead)
    later = tables.later[_slot(tables, step)]
    for entry in range(mix.firsts[i], mix.firsts[i + 1]):
        for node in range(mix.hats.shape[1]):
            if mix.hats[i, node] != 0:
                _add(ahead, mix.weights[entry] * mix.hats[i, node], later[mix.rows[entry], node])


@kernel(allocates=True, fastmath=REORDERED)
def outlook_of(model: Any, tables: Tables, steps: Integers, mix: Mixtures, with_values: bool) -> Any:
    """For each pair: the gain of each move, V̂ if wanted, and the expectation of the next V̂."""
    count, levels = len(steps), model.top + 1
    gains, values, ahead = (
        np.empty((count, tables.volumes.shape[2])),
        np.zeros((count, levels)),
        np.empty((count, levels)),
    )
    spare, own = np.empty(levels), np.empty(levels)
    for i, step in enumerate(steps):
        _look_ahead(model, tables, step, mix, i, gains[i], ahead[i])
        price, hats = model.prices[step, mix.cells[i, 0], 0], tables.hats[mix.cells[i, 1]]
        for entry in range(mix.firsts[i], mix.firsts[i + 1] if with_values else 0):
            for node in range(len(hats)):
                if hats[node] > 0:
                    _node_value(tables, step, mix.rows[entry], price, node, spare, own)
                    _add(values[i], mix.weights[entry] * hats[node], own)
    return gains, values, ahead


@kernel(allocates=True, fastmath=REORDERED)
def paths_back(
    model: Any, tables: Tables, step: int, table: Floats, mix: Mixtures, paths: Integers, sums: Floats
) -> None:
    """Take these paths a step back, with V in `table`. `sums` has three rows a path, by level.

    They are the greedy policy's charged return and the charged optimum in hindsight, both less V̂, and what
    perfect foresight gains.
    """
    levels, reach = model.top + 1, tables.volumes.shape[2] // 2
    gains, values, ahead = np.empty(2 * reach + 1), np.empty(levels), np.empty(levels)
    best, after = np.empty(levels), np.empty(levels)
    for i in paths:
        greedy, charged, foresight, hats = sums[i, 0], sums[i, 1], sums[i, 2], tables.hats[mix.cells[i, 1]]
        _look_ahead(model, tables, step, mix, i, gains, ahead)
        _clear(values)
        for entry in range(mix.firsts[i], mix.firsts[i + 1]):
            for node in range(len(hats)):
                if hats[node] > 0:
                    _add(values, mix.weights[entry] * hats[node], table[mix.rows[entry], node])
        for level in range(levels):
            best[level] = -1e300
        for move in range(-min(reach, levels - 1), min(reach, levels - 1) + 1):
            gain, to, start = gains[reach + move], max(move, 0), max(-move, 0)
            worths, carried, most, kept = ahead[to:], greedy[to:], best[start:], after[start:]
            for k in range(levels - abs(move)):
                worth, other, own = gain + worths[k], carried[k], kept[k]
                kept[k], most[k] = other if worth > most[k] else own, max(most[k], worth)
        for level in range(levels):
            greedy[level], after[level] = (
                after[level] + best[level] - values[level],
                ahead[level] + charged[level],
            )
        best_of_moves(gains, 1.0, -reach, after, charged)
        for level in range(levels):
            charged[level], after[level] = charged[level] - values[level], foresight[level]
        best_of_moves(gains, 1.0, -reach, after, foresight)


@rule
def _best_move(gains: Floats, ahead: Floats, level: int) -> tuple[int, float]:
    reach, best, worth = len(gains) // 2, 0, -np.inf
    for move in range(max(-reach, -level), min(reach, len(ahead) - 1 - level) + 1):
        if gains[reach + move] + ahead[level + move] > worth:
            best, worth = move, gains[reach + move] + ahead[level + move]
    return best, worth


@kernel(allocates=True)
def greedy_moves(gains: Floats, ahead: Floats, levels: Integers) -> Floats:
    """The best feasible move in each row, for moves from −k to k."""
    moves = np.empty(len(levels))
    for i in range(len(levels)):
        moves[i] = _best_move(gains[i], ahead[i], levels[i])[0]
    return moves
