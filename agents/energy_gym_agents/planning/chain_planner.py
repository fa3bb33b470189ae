"""The planner of `mpc` for `MarkovStorage`, which plans on the expected values of the chains.

The problem keeps tables by cell, and an expected value usually lies between two cells. So a plan gives each cell a
*weight* in each later step, such that the weighted mean of the chain's values is their expected value. An action is
tried in the weighted cells, each with its own reward, allowed moves and next state. From values = 0 at the plan's end,

    values[holding] ← max over actions of  Σ weights[cell] · (reward + γ · mean of values[next holding]).

A *holding* is the level together with the further states. A plan depends on its first period and cell alone, so each is
made once. Neighbouring plans are made together as a *block*, and share their reading of the tables.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym.problems.outcomes import Successors, successors
from energy_gym.support.arithmetic import greater
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import require_memory
from energy_gym_agents.greedy import controls_under_holding_values

_MOST_PLANS_IN_A_BLOCK = 256
_NUMBERS_AT_ONCE = 4_000_000
_SAME_CHANCE = 1e-10
"""Two forecasts count as the same once no chance differs by more than this."""

Forecast = list[Floats]
"""For each chain: the chance of each cell in one step, with shape (plans, cells)."""


def interpolation_weights(chain: Chain, period: int, chances: Floats) -> Floats:
    """Weights on the cells under which the chain has its expected value. They have the shape of `chances`.

    A chain with one value puts them on the two cells on either side of the expected value. The cells of a chain with
    several values have no order, so their weights are their chances.
    """
    quantities = list(chain.named_values("").values())
    if len(quantities) > 1:
        return chances
    (by_period,) = quantities
    values = by_period[period % len(by_period)]
    # Functions see values and not cells, so any one of the cells with equal values stands for them all.
    rising, cells = np.unique(values, return_index=True)
    places = np.interp(chances @ values, rising, np.arange(len(rising)))
    weights = np.zeros(chances.shape)
    weights[:, cells] = np.maximum(1 - np.abs(places[:, None] - np.arange(len(rising))), 0)
    return weights


@kernel(allocates=True, fastmath=REORDERED)
def _best_weighted_values(reached: Successors, weights: Floats, ahead: Floats, best: Floats) -> None:
    """best[holding, plan] = max over actions of  Σ weights[cell, plan] · (reward + mean of ahead[next holding, plan]).

    `reached` is by holding, action and cell.
    """
    holdings, actions, cells, alternatives = reached.chances.shape
    plans = weights.shape[1]
    totals = np.empty(plans)
    for holding in range(holdings):
        for action in range(actions):
            for plan in range(plans):
                totals[plan] = 0.0
            for cell in range(cells):
                reward = reached.rewards[holding, action, cell]
                for alternative in range(alternatives):
                    chance = reached.chances[holding, action, cell, alternative]
                    if chance > 0:
                        later = ahead[reached.holdings[holding, action, cell, alternative]]
                        for plan in range(plans):
                            totals[plan] += chance * weights[cell, plan] * (reward + later[plan])
            for plan in range(plans):
                best[holding, plan] = greater(best[holding, plan], totals[plan]) if action else totals[plan]


class _StartingPlan(NamedTuple):
    """The plan for a whole episode that is made before its first cells are seen. Both lists are by period."""

    forecasts: list[Forecast]
    ahead: list[Floats]
    """The value of each holding that the period may leave, with shape (holdings, 1)."""


class ChainPlanner:
    """Plans a `MarkovStorage` by backward induction over its holdings, and keeps the plans.

    A *time* counts steps from period 0. It is the period, except that it keeps rising where the periods repeat.
    """

    def __init__(self, problem: MarkovStorage, lookahead: int) -> None:
        self.problem = problem
        self._steps = min(lookahead, problem.horizon or lookahead)
        self._chains: list[Chain] = list(problem.chains.values())
        self._transitions = [chain.steps_by_period for chain in self._chains]
        periods, self._cells, self._holdings = problem.table_shape
        self._plans = periods * self._cells

        forecast_numbers = self._steps * sum(chain.cells for chain in self._chains)
        numbers_a_plan = forecast_numbers + self._cells + self._holdings
        self._block_size = int(np.clip(_NUMBERS_AT_ONCE // numbers_a_plan, 16, _MOST_PLANS_IN_A_BLOCK))
        numbers = self._plans * self._holdings + self._block_size * numbers_a_plan
        require_memory(8.0 * numbers + 300.0 * self._steps, f"mpc with lookahead={self._steps:,}")
        self._ahead = np.zeros((self._plans, self._holdings))
        """By plan and holding after the first action: what the rest of the plan earns."""
        self._is_planned = np.zeros(self._plans, bool)

    def first_controls(self, observations: Observations) -> Floats:
        periods, cells, holdings = self.problem.locate(observations)
        plans = periods * self._cells + cells
        for block in np.unique(plans[~self._is_planned[plans]] // self._block_size):
            first = block * self._block_size
            members = np.arange(first, min(first + self._block_size, self._plans))
            self._ahead[members] = self._plan(members)
            self._is_planned[members] = True
        return controls_under_holding_values(self.problem, (periods, cells, holdings), self._ahead, plans)

    def _plan(self, plans: Integers) -> Floats:
        """By plan and holding after the first action: what the rest of the plan earns. `plans` are rising."""
        starts, cells = np.divmod(plans, self._cells)
        ends = starts + self._steps
        if self.problem.horizon:
            ends = np.minimum(ends, self.problem.horizon)
        forecasts, ahead = self._look_ahead(starts, cells, ends)

        first_ahead = np.empty((len(plans), self._holdings))
        for time in reversed(range(starts[0], starts[0] + len(forecasts))):
            first_ahead[starts == time] = ahead.T[starts == time]
            if time > starts[0]:
                # A plan that has ended has no weights, so its values are 0.
                weights = self._weights(time, forecasts[time - starts[0]], len(plans)) * (time < ends)
                ahead = self._step_back(time, weights, ahead)
        return first_ahead

    def _look_ahead(self, starts: Integers, cells: Integers, ends: Integers) -> tuple[list[Forecast], Floats]:
        """The forecast at each time from the first start, and the values by holding and plan after the last of them.

        Most chains forget where they were. Once the forecasts agree with that of the starting plan, they always will.
        Plans that reach the end of the episode then take the rest of their values from the starting plan.
        """
        first_cells = self.problem.effects.cells_of(cells)
        reach_the_end = ends[0] == self.problem.horizon
        forecast = [np.zeros((len(starts), chain.cells)) for chain in self._chains]
        forecasts = []
        for time in range(starts[0], ends[-1]):
            starting = np.flatnonzero(starts == time)
            for number, chances in enumerate(forecast):
                chances[starting, first_cells[number][starting]] = 1
            forecasts.append(forecast)
            if reach_the_end and time >= starts[-1] and self._agrees_with_starting_plan(time, forecast):
                return forecasts, self._starting_plan.ahead[time].repeat(len(starts), axis=1)
            forecast = self._next_forecast(time, forecast)
        return forecasts, np.zeros((self._holdings, len(starts)))

    def _agrees_with_starting_plan(self, time: int, forecast: Forecast) -> bool:
        pairs = zip(forecast, self._starting_plan.forecasts[time], strict=True)
        return all(np.abs(own - other).max() <= _SAME_CHANCE for own, other in pairs)

    @cached_property
    def _starting_plan(self) -> _StartingPlan:
        forecasts = [[chain.start[None] / chain.start.sum() for chain in self._chains]]
        for time in range(self.problem.periods - 1):
            forecasts.append(self._next_forecast(time, forecasts[-1]))
        ahead = [np.zeros((self._holdings, 1))]
        for time in range(self.problem.periods - 1, 0, -1):
            ahead.append(self._step_back(time, self._weights(time, forecasts[time], 1), ahead[-1]))
        return _StartingPlan(forecasts, ahead[::-1])

    def _next_forecast(self, time: int, forecast: Forecast) -> Forecast:
        """The forecast one step after `time`."""
        pairs = zip(forecast, self._transitions, strict=True)
        return [chances @ transitions[time % len(transitions)] for chances, transitions in pairs]

    def _weights(self, time: int, forecast: Forecast, plans: int) -> Floats:
        """By joint cell and plan: the product of the chains' weights. A plan that has not started has none."""
        joint = np.ones((1, plans))
        for chain, chances in zip(self._chains, forecast, strict=True):
            own = interpolation_weights(chain, time, chances).T * chances.any(axis=1)
            joint = (joint[:, None] * own).reshape(-1, plans)
        return joint

    def _step_back(self, time: int, weights: Floats, ahead: Floats) -> Floats:
        """From the values after the action at `time`, those after the action before. Both are by holding and plan."""
        effects = self.problem.effects
        period = time % self.problem.periods
        controls = effects.controls[:, None]
        cells = np.flatnonzero(weights.any(axis=1))
        weights = np.ascontiguousarray(weights[cells])
        best = np.empty(ahead.shape)
        holdings_at_once = max(_NUMBERS_AT_ONCE // (10 * len(controls) * len(cells)), 1)
        for first in range(0, self._holdings, holdings_at_once):
            end = min(first + holdings_at_once, self._holdings)
            reached = successors(effects, period, cells, np.arange(first, end)[:, None, None], controls)
            _best_weighted_values(reached, weights, ahead, best[first:end])
        return self.problem.gamma * best
