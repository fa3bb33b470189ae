"""The best schedule in hindsight for `MarketArbitrage` and `MarketSite`.

If the level is all that one step hands to the next, the backward pass of `backward.py` is exact. A demand charge or a
cycle budget ties the steps together in other ways too, and `tied.py` then searches for a schedule and an upper bound.
"""

from functools import cached_property

import numpy as np

from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.moment_index import MomentIndex
from energy_gym.problems.markets.trading import LATEST, PRICE, limit_action, play_schedule
from energy_gym.simulation.policy import Memory
from energy_gym.solvers.critic import Figures, Reference
from energy_gym.solvers.hindsight.backward import BackwardPass, Steps
from energy_gym.solvers.hindsight.tied import TiedSchedule, best_tied_schedule
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.progress import Tick, silent


class ArbitrageHindsight(Reference):
    """The optimum and the optimal policy of a battery that knows every price of its record."""

    repeatable = True

    def __init__(
        self, problem: MarketArbitrage, tick: Tick = silent, tied: TiedSchedule | None = None
    ) -> None:
        """Solve `problem`. A copy passes the result `tied` of the original's search, so that it need not search."""
        self.problem = problem
        self._model = problem.model
        self._tied = tied
        if not problem.ties_steps_together:
            self._backward = BackwardPass(self._steps(), tick=tick)
        elif tied is None:
            self._tied = best_tied_schedule(self._model, problem.budget_mwh, tick)

    def __reduce__(self) -> tuple[type, tuple[MarketArbitrage, Tick, TiedSchedule | None]]:
        return ArbitrageHindsight, (self.problem, silent, self._tied)

    def _steps(self) -> Steps:
        """The steps of the backward pass. Where they are tied together, prices stand in for the ties."""
        if self._tied is not None:
            return self._tied.priced_steps
        model = self._model
        return Steps(model.terms, model.meter, model.record, np.zeros(len(model.record)))

    @cached_property
    def _backward(self) -> BackwardPass:
        return BackwardPass(self._steps())

    @property
    def idle_rewards(self) -> Floats:
        """The reward of each step for a battery that never moves. On a site, it is the money of generation and load."""
        rewards, _ = play_schedule(self._model, np.zeros(self.problem.horizon))
        return rewards

    def figures(self) -> Figures:
        prices = self._model.record[:, PRICE]
        baseline = float(self.idle_rewards.sum()) + 0.0  # The addition turns a negative zero into 0.
        if self._tied is None:
            value = upper = self._backward.gain_from(self._model.opening_mwh) + baseline
            error_bound = self._backward.error
        else:
            value = self._tied.value
            upper = self._tied.upper
            error_bound = upper - value
        details = {
            "total": value,
            "intervals": len(prices),
            "missing": int(np.isnan(prices).sum()),
            "generated_prices": self.problem.is_generated,
            "closed": self._tied is None or self._tied.closed,
        }
        return Figures(
            kind="hindsight",
            value=value,
            upper=upper,
            baseline=baseline,
            error_bound=error_bound,
            details=details,
        )

    def worth_after(self, moment: int, levels: Floats) -> Floats:
        """How much more hindsight earns after this moment from each of these levels than from empty.

        Peaks and a cycle budget count at the prices that they have at the margin of the best schedule.
        """
        return self._backward.worth_after(moment, levels)

    def powers(self) -> Floats:
        """The control of each step of the best schedule, as a share of the power."""
        if self._tied is not None:
            return self._tied.powers.copy()
        return self._backward.powers_from(self._model.opening_mwh)

    def schedule(self) -> tuple[Floats, Floats]:
        """The reward of each step of the best schedule, and the level at its end."""
        return play_schedule(self._model, self.powers())

    @cached_property
    def _moments(self) -> MomentIndex:
        return MomentIndex(self._model.known)

    def _best_powers(self, moments: list[int], shown_levels: Observations) -> Floats:
        """The best control at each moment and observed level. Tied steps keep to their schedule at any level."""
        if self._tied is not None:
            return self._tied.powers[moments]
        shares_full = np.clip(shown_levels.astype(np.float64) + 1, 0, 2) / 2
        levels = shares_full * self._model.terms.capacity_mwh
        powers = np.empty(len(moments))
        for row, moment in enumerate(moments):
            powers[row : row + 1], _ = self._backward.follow(moment, levels[row], 1)
        return powers

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        level_column = self.problem.dynamics.columns["level"]
        features = observations[:, level_column + 1 :][:, : self._model.known.shape[1]]
        moments = self._moments.find(features)
        powers = self._best_powers(moments, observations[:, level_column])
        if self.problem.timing_rules.acts_by_bids:
            return self._limits_for(powers, self._model.record[moments, LATEST]), None
        return powers, None

    def _limits_for(self, powers: Floats, prices: Floats) -> Floats:
        """The buy and sell limits that clear to exactly these `powers` at these `prices`.

        Idling and full power need no knowledge of the price. For any other share, the limits are crossed around it.
        """
        price_as_action = limit_action(prices)
        reach = (1 - np.abs(price_as_action)) / 2
        buy_limits = price_as_action + reach * (powers + 1)
        sell_limits = price_as_action + reach * (powers - 1)
        crossed = np.stack([buy_limits, sell_limits], axis=1)
        all_or_nothing = (powers == 0) | (np.abs(powers) == 1)
        return np.where(all_or_nothing[:, None], self.problem.at_power(powers), crossed)
