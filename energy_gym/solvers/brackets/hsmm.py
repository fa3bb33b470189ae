"""A bracket for `HSMMStorage`, by the information relaxation of Brown, Smith & Sun (2010).

1. Backward induction gives V: the value beyond what idling earns, if the class and age of the price's run are known
   and the wind's error lies on a few nodes.
2. V̂ is the average of V under what an observer believes about the runs.
3. The lower bound is the value of the policy that is greedy for V̂.
4. The upper bound is the mean optimum in hindsight, where each step pays V̂ less its expectation as a penalty.

The expectation of V̂, given what is known, is the belief's average of the expectation of V. That is exact under the
true wind process too. So coarsening the wind can widen the bracket, but cannot make it wrong.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from energy_gym.problems.battery import Conditions
from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES
from energy_gym.problems.hsmm.merging import cells_by_class, merged_chain, next_means
from energy_gym.problems.hsmm.rules import AMOUNT, Model
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.hsmm.tracking import track
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.brackets.hsmm_beliefs import (
    FORESIGHT,
    GREEDY,
    RELAXED,
    Mixtures,
    greedy_moves,
    look_ahead,
    mixtures_of,
    paths_back,
)
from energy_gym.solvers.brackets.hsmm_tables import Tables, fill_later, fill_values, true_shortfalls
from energy_gym.solvers.brackets.relaxation import bracket, mean_and_error
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.machine import in_threads, require_memory, thread_count
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_WIND_QUANTILES = np.array([0.005, 0.08, 0.3, 0.7, 0.92, 0.995])
"""Where the wind nodes lie in the stationary law of the wind's error."""
_PATHS = 2000
_MOVES_AT_ONCE = 10_000
"""Shortfalls weigh every move of every state. Doing this many at a time keeps the arrays small."""
_CLASSES_BY_SIGN = range(TERCILES), range(TERCILES, CLASSES)


class _Solved(NamedTuple):
    """The result of backward induction."""

    tables: Tables
    first_values: Floats
    """(price rows, wind nodes, levels): V at the first step."""


def _reachable_ages(hazard: Floats) -> Integers:
    """For each class, how many ages a run can reach. It goes no further than an age at which it surely ends."""
    surely_ends = hazard == 1
    return np.where(surely_ends.any(axis=1), surely_ends.argmax(axis=1) + 1, hazard.shape[1])


class HSMMCritic(Critic):
    """The bracket of an `HSMMStorage`, the policy behind its lower bound, and the values that score other policies."""

    slow = True

    def __init__(self, problem: HSMMStorage, tick: Tick = silent) -> None:
        self.problem = problem
        self._tick = tick
        self._model: Model = problem.dynamics.model
        self._ages = _reachable_ages(self._model.price_laws.hazard)
        self._rows = int(self._ages.sum()) * self._model.price_laws.half
        states = problem.steps * self._rows * len(_WIND_QUANTILES) * (problem.top_level + 1)
        require_memory(4.0 * states + 200.0 * _PATHS * problem.steps, f"a table of {states:,} states")

    def _earnings(self, winds: Floats, moves: Floats) -> Floats:
        """(steps, winds, moves): the reward at a price of 1. `winds` is wind energy, of shape (steps + 1, winds)."""
        loads = self._model.loads[:-1, None, None]
        return self.problem.reward(Conditions(1.0, winds[:-1, :, None], loads), moves)

    def _volumes(self, winds: Floats) -> Floats:
        """(steps, winds, moves): the energy that each move sells beyond idling."""
        return self._earnings(winds, self.problem.dynamics.controls) - self._earnings(winds, np.zeros(1))

    def _wind_nodes(self) -> Floats:
        """The wind errors at which V is kept, ascending."""
        wind = self.problem.wind_process
        cells = np.searchsorted(np.cumsum(wind.cell_shares), _WIND_QUANTILES)
        return np.unique(wind.values[np.minimum(cells, len(wind.values) - 1)])

    def _first_rows(self) -> Integers:
        """(price classes, ages): the price row of the first cell. Rows run by class, then age, then cell."""
        laws = self._model.price_laws
        ages_before = np.cumsum(self._ages) - self._ages
        age_reached = np.minimum(np.arange(laws.hazard.shape[1]), self._ages[:, None] - 1)
        return (ages_before[:, None] + age_reached) * laws.half

    def _empty_tables(self, steps_held: int) -> tuple[Tables, Floats]:
        """Tables with room for `steps_held` steps, and V after the last step, which is 0."""
        wind = self.problem.wind_process
        nodes = self._wind_nodes()
        hats = np.stack([np.interp(wind.values, nodes, hat) for hat in np.eye(len(nodes))], axis=1)
        hats_by_class = hats[cells_by_class(wind.laws)]
        node_chain, _ = merged_chain(wind.laws, hats_by_class)
        values = np.zeros((self._rows, len(nodes), self._model.top + 1))
        tables = Tables(
            rows=self._first_rows(),
            ages=self._ages,
            node_volumes=self._volumes(self.problem.winds_at(nodes)),
            volumes=self._volumes(self._model.winds[..., AMOUNT]),
            node_chain=np.ascontiguousarray(node_chain),
            hats=hats,
            next_hats=np.ascontiguousarray(next_means(wind.laws, hats_by_class)),
            later=np.empty((steps_held, *values.shape), np.float32),
        )
        return tables, values

    def _step_back(self, tables: Tables, step: int, values: Floats) -> None:
        """Turn `values` from V at `step + 1` into V at `step`. Each sign of the price's error gets a thread."""

        def expect(classes: range) -> None:
            for run_class in classes:
                fill_later(self._model.price_laws, tables, step, run_class, values)

        def maximise(classes: range) -> None:
            for run_class in classes:
                fill_values(self._model, tables, step, run_class, values)

        in_threads(expect, _CLASSES_BY_SIGN)
        in_threads(maximise, _CLASSES_BY_SIGN)

    @cached_property
    def _solved(self) -> _Solved:
        """Backward induction that keeps the tables of every step, which the policy and the shortfalls need."""
        tables, values = self._empty_tables(self.problem.steps)
        for step in reversed(range(self.problem.steps)):
            self._step_back(tables, step, values)
        return _Solved(tables, values)

    def _value_of_schedule(self, moves: Floats) -> float:
        """The value of making `moves`, one a step, whatever happens. Price and wind are independent and stationary."""
        earnings = self._earnings(self._model.winds[..., AMOUNT], moves[:, None, None]).squeeze(axis=2)
        mean_volumes = earnings @ self.problem.wind_process.cell_shares
        mean_prices = self._model.prices[:-1, :, AMOUNT] @ self.problem.price_process.cell_shares
        return float(mean_volumes @ mean_prices)

    def _idle_value(self) -> float:
        return self._value_of_schedule(np.zeros(self.problem.steps))

    def _baseline_value(self) -> float:
        """The value of discharging as fast as possible and then staying empty."""
        problem = self.problem
        levels = np.maximum(problem.top_level // 2 - problem.reach * np.arange(problem.steps + 1.0), 0)
        return self._value_of_schedule(np.diff(levels))

    def _start_value(self, tables: Tables, first_values: Floats) -> float:
        """What idling earns, plus the mean of V over the start states: half full, with stationary errors."""
        laws = self._model.price_laws
        node_shares = self.problem.wind_process.cell_shares @ tables.hats
        by_row = first_values[:, :, self._model.top // 2] @ node_shares
        by_run = by_row[tables.rows[..., None] + np.arange(laws.half)]
        return self._idle_value() + float((laws.stationary * by_run).sum())

    @cached_property
    def anchor(self) -> float:  # type: ignore[override]
        """The mean value of the start states, with what idling earns."""
        return self._start_value(*self._solved)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """The moves that are greedy for the belief's average of V. The memory holds the beliefs."""
        tables, _ = self._solved
        price, wind, memory = track(self.problem, observations, memory, starts)
        steps, levels = self.problem.steps_and_levels(observations)
        mixtures = mixtures_of(self._model, tables, price, wind)
        gains, ahead = look_ahead(self._model, tables, steps, mixtures, np.arange(len(steps)))
        return greedy_moves(gains, ahead, levels), memory

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """V(s) − Q(s, a) by the true runs, which the scorer may read though the policy may not."""
        tables, _ = self._solved
        states_at_once = max(_MOVES_AT_ONCE // len(self.problem.dynamics.controls), 1)
        shortfalls = np.empty(len(states))
        for first in range(0, len(states), states_at_once):
            batch = slice(first, first + states_at_once)
            shortfalls[batch] = true_shortfalls(self._model, tables, states[batch], controls[batch])
        return shortfalls

    def _beliefs_along(self, tables: Tables, states: States) -> list[Mixtures]:
        """For each step, the beliefs on the paths that start from `states`. No move affects them."""
        simulator = Simulator(self.problem, states)
        observations, _ = simulator.reset()
        memory = None
        mixtures = []
        for _step in range(self.problem.steps):
            price, wind, memory = track(self.problem, observations, memory, in_place=True)
            mixtures.append(mixtures_of(self._model, tables, price, wind))
            observations = simulator.step(np.zeros(len(states))).observations
        return mixtures

    def path_bounds(self, states: States) -> Floats:
        """(paths, 3): three returns on the path that each of `states` starts.

        The column GREEDY is the policy's return and RELAXED is the optimum in hindsight, both net of the penalties.
        FORESIGHT is what perfect foresight gains over idling. All paths go backward beside V, so that one step's
        table is held at a time.
        """
        steps = self.problem.steps
        tables, values = self._empty_tables(steps_held=1)
        mixtures = self._beliefs_along(tables, states)
        sums = np.zeros((len(states), 3, self._model.top + 1))
        paths_by_thread = np.array_split(np.arange(len(states)), thread_count())
        for step in reversed(range(steps)):
            self._step_back(tables, step, values)
            take_back = partial(paths_back, self._model, tables, step, values, mixtures.pop(), sums=sums)
            in_threads(take_back, paths_by_thread)
            self._tick(1 - step / steps)
        bounds = sums[:, :, self._model.top // 2].copy()
        bounds[:, [GREEDY, RELAXED]] += self._start_value(tables, values)
        return bounds

    def figures(self) -> Figures:
        """The bracket, with the value of perfect foresight among its details."""
        bounds = self.path_bounds(new_states(self.problem, spawn_streams(0, _PATHS, "bracket")))
        hindsight, hindsight_error = mean_and_error(bounds[:, FORESIGHT] + self._idle_value())
        details = {"hindsight": hindsight, "hindsight_se": hindsight_error}
        return bracket(bounds[:, GREEDY], bounds[:, RELAXED], self._baseline_value(), details)
