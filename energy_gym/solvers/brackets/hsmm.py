"""A bracket for `HSMMStorage`.

V is the value, beyond what idling earns, with the price's class and age known and the wind's error on a
few nodes. The policy acts on belief-weighted values, and V̂ in the upper bound is the belief-weighted V.
Its expectation given what is known is then the belief-weighted expectation of V, which is exact under the
true wind process too. So coarsening the wind can widen the bracket, but cannot make it wrong.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from energy_gym.problems.battery import Conditions
from energy_gym.problems.hsmm.crossing import CLASSES, TERCILES
from energy_gym.problems.hsmm.merging import cells_by_class, merged_chain, next_means
from energy_gym.problems.hsmm.storage import HSMMStorage
from energy_gym.problems.hsmm.tracking import Beliefs, certainties, track
from energy_gym.problems.levels import feasible_move
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.brackets.hsmm_tables import (
    Tables,
    fill_later,
    fill_values,
    greedy_moves,
    mixtures_of,
    outlook_of,
    paths_back,
)
from energy_gym.solvers.brackets.relaxation import (
    bracket,
    mean_and_error,
)
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.machine import in_threads, require_memory, thread_count
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_WIND_QUANTILES = np.array([0.005, 0.08, 0.3, 0.7, 0.92, 0.995])
_PATHS = 2000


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
        for fill, source in ((fill_later, self._model.price_laws), (fill_values, self._model)):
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
        return outlook_of(model, tables, steps, mixtures_of(model, tables, price, wind), with_values)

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
            mixtures.append(mixtures_of(model, tables, price, wind))
            seen = simulator.step(np.zeros(len(states))).observations
        sums, parts = (
            np.zeros((len(states), 3, model.top + 1)),
            np.array_split(np.arange(len(states)), thread_count()),
        )
        for step in reversed(range(problem.steps)):
            self._step_back(tables, step, values)
            in_threads(partial(paths_back, model, tables, step, values, mixtures.pop(), sums=sums), parts)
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
