"""A bracket for `HSMMStorage`.

V is the value, beyond what idling earns, with the price's class and age known and the wind's error on a
few nodes. The policy acts on belief-weighted values, and V̂ in the upper bound is the belief-weighted V.
Its expectation given what is known is then the belief-weighted expectation of V, which is exact under the
true wind process too. So coarsening the wind can widen the bracket, but cannot make it wrong.
"""

from functools import cached_property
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
from energy_gym.simulation.simulator import new_states
from energy_gym.solvers.brackets.relaxation import (
    Outlook,
    bracket,
    hindsight_excess,
    mean_and_error,
    over_paths,
)
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.compiled import REORDERED, kernel, rule
from energy_gym.support.machine import in_threads, require_memory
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
        _add(spare, tables.node_chain[node, following], tables.later[step, row, following])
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
    flat, out = values.reshape(len(values), -1), tables.later[step].reshape(len(values), -1)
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


@kernel(allocates=True, fastmath=REORDERED)
def _outlook(
    model: Any, tables: Tables, steps: Integers, price: Beliefs, wind: Beliefs, with_values: bool
) -> Any:
    """For each pair of beliefs: the gain of each move, V̂ if wanted, and the expectation of the next V̂."""
    count, levels, nodes = len(steps), model.top + 1, len(tables.node_chain)
    gains, values, ahead = (
        np.empty((count, tables.volumes.shape[2])),
        np.zeros((count, levels)),
        np.zeros((count, levels)),
    )
    hats, spare, own = np.empty(nodes), np.empty(levels), np.empty(levels)
    for i in range(count):
        step, wind_cell = steps[i], wind.marks[i, CELL]
        _clear(hats)
        short, own_cell = split_cell(model.wind_laws, wind_cell)
        for j in range(wind.marks[i, WIDTH]):
            age = age_at(model.wind_laws, wind.marks[i, AGE] + j)
            for tercile in range(TERCILES):
                _add(hats, wind.weights[i, j, tercile], tables.next_hats[short + tercile, age, own_cell])

        now = model.prices[step, price.marks[i, CELL], 0]
        _clear(gains[i])
        _add(gains[i], now, tables.volumes[step, wind_cell])
        short, own_cell = split_cell(model.price_laws, price.marks[i, CELL])
        for j in range(price.marks[i, WIDTH]):
            for tercile in range(TERCILES):
                weight = price.weights[i, j, tercile]
                if weight > 0:
                    row = (
                        tables.rows[short + tercile, age_at(model.price_laws, price.marks[i, AGE] + j)]
                        + own_cell
                    )
                    for node in range(nodes):
                        _add(ahead[i], weight * hats[node], tables.later[step, row, node])
                        if with_values and tables.hats[wind_cell, node] > 0:
                            _node_value(tables, step, row, now, node, spare, own)
                            _add(values[i], weight * tables.hats[wind_cell, node], own)
    return gains, values, ahead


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


@kernel()
def _greedy_excess(outlook: Outlook, level: int) -> float:
    """The charged return of the greedy policy along a path, less V̂ at its start."""
    excess = 0.0
    for step in range(len(outlook.values)):
        move, worth = _best_move(outlook.rewards[step], outlook.ahead[step], level)
        excess += worth - outlook.values[step, level]
        level += move
    return excess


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

    @cached_property
    def _solved(self) -> tuple[Tables, Floats]:
        """The tables, and V at the first step."""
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
            later=np.empty((problem.steps, *values.shape), np.float32),
        )
        signs = range(TERCILES), range(TERCILES, CLASSES)
        for step in reversed(range(problem.steps)):
            for fill, source in ((_fill_later, model.price_laws), (_fill_values, model)):
                in_threads(lambda sign: [fill(source, tables, step, each, values) for each in sign], signs)  # noqa: B023
            self._tick((1 - step / problem.steps) / 2)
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
        (tables, values), laws = self._solved, self._model.price_laws
        by_row = values[:, :, self._model.top // 2] @ (self.problem.wind_process.cell_shares @ tables.hats)
        start = (laws.stationary * by_row[tables.rows[..., None] + np.arange(laws.half)]).sum()
        return self._value_of_schedule(np.zeros(self.problem.steps)) + float(start)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        price, wind, memory = track(self.problem, observations, memory, starts)
        steps, levels = self.problem.steps_and_levels(observations)
        gains, _, ahead = _outlook(self._model, self._solved[0], steps, price, wind, False)
        return greedy_moves(gains, ahead, levels), memory

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """By the true runs, which the scorer may read though the policy may not."""
        gains, values, ahead = _outlook(
            self._model, self._solved[0], states["step"].copy(), *certainties(states), True
        )
        each, levels = np.arange(len(states)), states["level"]
        moves = feasible_move(levels, controls.astype(np.int64), self._model.top)
        return values[each, levels] - gains[each, moves + self.problem.reach] - ahead[each, levels + moves]

    def path_bounds(self, path: States, seen: Observations) -> tuple[float, float, float]:
        """The charged return of the policy, the charged optimum in hindsight, and perfect foresight's gain."""
        price, wind, _ = track(self.problem, seen, in_sequence=True)
        moves, level = np.tile(self.problem.dynamics.controls, (len(path), 1)), self._model.top // 2
        outlook = Outlook(
            moves, *_outlook(self._model, self._solved[0], path["step"].copy(), price, wind, True)
        )
        uncharged = outlook._replace(values=0 * outlook.values, ahead=0 * outlook.ahead)
        lower, upper = _greedy_excess(outlook, level), hindsight_excess(outlook, 1.0)[level]
        return self.anchor + lower, self.anchor + upper, hindsight_excess(uncharged, 1.0)[level]

    def figures(self) -> Figures:
        problem, _ = self.problem, self.anchor
        states = new_states(problem, spawn_streams(0, _PATHS, "bracket"))
        results = over_paths(
            problem, states, problem.steps, self.path_bounds, lambda share: self._tick((1 + share) / 2)
        )
        lower, upper, foresight = results.T
        mean, error = mean_and_error(foresight + self._value_of_schedule(np.zeros(problem.steps)))
        levels = np.maximum(problem.top_level // 2 - problem.reach * np.arange(problem.steps + 1.0), 0)
        return bracket(
            lower, upper, self._value_of_schedule(np.diff(levels)), {"hindsight": mean, "hindsight_se": error}
        )
