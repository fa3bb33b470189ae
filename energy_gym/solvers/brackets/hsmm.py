"""A bracket for `HSMMStorage`.

V is the value, beyond what idling earns, with the price's class and age known and the wind's error on a
few nodes. The policy acts on belief-weighted values, and V̂ in the upper bound is the belief-weighted V.
Its expectation given what is known is then the belief-weighted expectation of V, which is exact under the
true wind process too. So coarsening the wind can widen the bracket, but cannot make it wrong.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.battery import Conditions
from energy_gym.problems.hsmm.belief import age_at, split_cell
from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES
from energy_gym.problems.hsmm.merging import cells_by_class, merged_chain, next_means
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.hsmm.tracking import AGE, CELL, WIDTH, Beliefs, certainties, track
from energy_gym.problems.levels import best_of_moves, feasible_move
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.brackets.relaxation import (
    bracket,
    mean_and_error,
)
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads, require_memory, thread_count
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_WIND_QUANTILES = np.array([0.005, 0.08, 0.3, 0.7, 0.92, 0.995])
_PATHS = 2000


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
def _fill_values(model: Any, tables: Tables, step: int, run_class: int, values: Floats) -> None:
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
def _fill_later(laws: Any, tables: Tables, step: int, run_class: int, values: Floats) -> None:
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
def _mixtures(model: Any, tables: Tables, price: Beliefs, wind: Beliefs) -> Mixtures:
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
def _outlook(model: Any, tables: Tables, steps: Integers, mix: Mixtures, with_values: bool) -> Any:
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
def _paths_back(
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


class HSMMCritic(Critic):
    slow = True

    def __init__(self, problem: HSMMStorage, tick: Tick = silent) -> None:
        self.problem, self._tick, self._model = problem, tick, problem.dynamics.model
        hazard = self._model.price_laws.hazard
        self._ages = np.where((hazard == 1).any(axis=1), (hazard == 1).argmax(axis=1) + 1, hazard.shape[1])
        self._rows = int(self._ages.sum()) * self._model.price_laws.half
        states = problem.steps * self._rows * len(_WIND_QUANTILES) * (problem.top_level + 1)
        require_memory(4.0 * states + 200.0 * _PATHS * problem.steps, f"a table of {states:,} states")

    def _earnings(self, winds: Floats, moves: Floats) -> Floats:
        """For each unit of price, by step, wind and move."""
        return self.problem.reward(
            Conditions(1.0, winds[:-1, :, None], self._model.loads[:-1, None, None]), moves
        )

    def _volumes(self, winds: Floats) -> Floats:
        return self._earnings(winds, self.problem.dynamics.controls) - self._earnings(winds, np.zeros(1))

    def _blank(self, steps: int) -> tuple[Tables, Floats]:
        """The tables with room for `steps`, and V after the last step."""
        problem, model, wind = self.problem, self._model, self.problem.wind_process
        quantiles = np.minimum(
            np.searchsorted(np.cumsum(wind.cell_shares), _WIND_QUANTILES), len(wind.values) - 1
        )
        nodes = np.unique(wind.values[quantiles])
        hats = np.stack([np.interp(wind.values, nodes, hat) for hat in np.eye(len(nodes))], axis=1)
        membership = hats[cells_by_class(wind.laws)]
        reached = np.minimum(np.arange(model.price_laws.hazard.shape[1]), self._ages[:, None] - 1)
        values = np.zeros((self._rows, len(nodes), model.top + 1))
        tables = Tables(
            rows=((np.cumsum(self._ages) - self._ages)[:, None] + reached) * model.price_laws.half,
            ages=self._ages,
            node_volumes=self._volumes(problem.winds_at(nodes)),
            volumes=self._volumes(model.winds[..., 0]),
            node_chain=np.ascontiguousarray(merged_chain(wind.laws, membership)[0]),
            hats=hats,
            next_hats=np.ascontiguousarray(next_means(wind.laws, membership)),
            later=np.empty((steps, *values.shape), np.float32),
        )
        return tables, values

    def _step_back(self, tables: Tables, step: int, values: Floats) -> None:
        signs = range(TERCILES), range(TERCILES, CLASSES)
        for fill, source in ((_fill_later, self._model.price_laws), (_fill_values, self._model)):
            in_threads(lambda sign: [fill(source, tables, step, each, values) for each in sign], signs)  # noqa: B023

    @cached_property
    def _solved(self) -> tuple[Tables, Floats]:
        """The tables of every step, which the policy and the shortfalls need, and V at the first."""
        tables, values = self._blank(self.problem.steps)
        for step in reversed(range(self.problem.steps)):
            self._step_back(tables, step, values)
        return tables, values

    def _value_of_schedule(self, moves: Floats) -> float:
        """The value of one move a step, whatever happens. Price and wind are independent and stationary."""
        model, problem = self._model, self.problem
        volumes = (
            self._earnings(model.winds[..., 0], moves[:, None, None])[..., 0]
            @ problem.wind_process.cell_shares
        )
        return float(volumes @ (model.prices[:-1, :, 0] @ problem.price_process.cell_shares))

    @cached_property
    def anchor(self) -> float:  # type: ignore[override]
        return self._start_value(*self._solved)

    def _start_value(self, tables: Tables, values: Floats) -> float:
        laws = self._model.price_laws
        by_row = values[:, :, self._model.top // 2] @ (self.problem.wind_process.cell_shares @ tables.hats)
        start = (laws.stationary * by_row[tables.rows[..., None] + np.arange(laws.half)]).sum()
        return self._value_of_schedule(np.zeros(self.problem.steps)) + float(start)

    def _outlook(self, steps: Integers, price: Beliefs, wind: Beliefs, with_values: bool) -> Any:
        model, tables = self._model, self._solved[0]
        return _outlook(model, tables, steps, _mixtures(model, tables, price, wind), with_values)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        price, wind, memory = track(self.problem, observations, memory, starts)
        steps, levels = self.problem.steps_and_levels(observations)
        gains, _, ahead = self._outlook(steps, price, wind, False)
        return greedy_moves(gains, ahead, levels), memory

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """By the true runs, which the scorer may read though the policy may not."""
        gains, values, ahead = self._outlook(states["step"].copy(), *certainties(states), True)
        each, levels = np.arange(len(states)), states["level"]
        moves = feasible_move(levels, controls.astype(np.int64), self._model.top)
        return values[each, levels] - gains[each, moves + self.problem.reach] - ahead[each, levels + moves]

    def path_bounds(self, states: States) -> Floats:
        """By path: the charged return of the policy, the charged optimum in hindsight, and perfect foresight's gain.

        All paths go backward beside V, so that one step's table is held at a time.
        """
        problem, model, (tables, values) = self.problem, self._model, self._blank(1)
        simulator, memory, mixtures = Simulator(problem, states), None, []
        seen = simulator.reset()[0]
        for _ in range(problem.steps):
            price, wind, memory = track(problem, seen, memory, in_place=True)
            mixtures.append(_mixtures(model, tables, price, wind))
            seen = simulator.step(np.zeros(len(states))).observations
        sums, parts = (
            np.zeros((len(states), 3, model.top + 1)),
            np.array_split(np.arange(len(states)), thread_count()),
        )
        for step in reversed(range(problem.steps)):
            self._step_back(tables, step, values)
            in_threads(partial(_paths_back, model, tables, step, values, mixtures.pop(), sums=sums), parts)
            self._tick(1 - step / problem.steps)
        return sums[:, :, model.top // 2] + self._start_value(tables, values) * np.array([1, 1, 0])

    def figures(self) -> Figures:
        problem = self.problem
        lower, upper, foresight = self.path_bounds(new_states(problem, spawn_streams(0, _PATHS, "bracket"))).T
        mean, error = mean_and_error(foresight + self._value_of_schedule(np.zeros(problem.steps)))
        levels = np.maximum(problem.top_level // 2 - problem.reach * np.arange(problem.steps + 1.0), 0)
        return bracket(
            lower, upper, self._value_of_schedule(np.diff(levels)), {"hindsight": mean, "hindsight_se": error}
        )
