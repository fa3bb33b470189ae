"""`price-aware-dp`, the default agent for recorded prices. This file chooses its method and hands the work to it."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.episodes import play_with
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.stretches import whole_record
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.markets import pacing
from energy_gym_agents.markets.arbitrage_plans import PlanMethod
from energy_gym_agents.markets.arbitrage_values import ValueMethod
from energy_gym_agents.markets.bidding_values import BiddingMethod
from energy_gym_agents.markets.method import Arrays, Method, PriceAwareSettings, price_floor
from energy_gym_agents.markets.scenarios import blank_record_like
from energy_gym_agents.markets.seen import NamedObservations
from energy_gym_agents.markets.site_methods import SitePlans, SiteValues
from energy_gym_agents.markets.tariffs import (
    has_bill_terms,
    has_fee_or_export_limit,
    sides_that_follow_the_price,
)
from energy_gym_agents.markets.trials import Outcome, run_trial
from energy_gym_agents.markets.values_ahead import ValuesAhead

_MOST_PLANNED_STEPS_AN_HOUR = 4
"""Markets with more steps in an hour are real-time ones, whose spikes no plan foresees."""
_DAYS_FOR_VALUES = 150
_DAYS_FOR_REAL_TIME_VALUES = 60
"""The days of training from which values may take the place of plans over scenarios."""
_PROGRESS_OF_CANDIDATES = 0.9
"""The share of the progress bar that the candidate methods fill together, where trials follow their training."""
_TRIAL_STEPS = 20_000
"""Scenarios take long, so a trial of an agent that has them covers about this many steps of the record."""
_LADDER_STEPS = 110_000
_LADDER_STEPS_WITH_SCENARIOS = 4_000
"""The steps of the record that a trial covers at each draw cost of a ladder."""


class PriceAwareDP(Agent):
    """The default agent for recorded prices. It uses dynamic programming, and adapts to the size of recent prices.

    In arbitrage it has two methods. `plans` forecasts prices and plans a schedule. `values` learns the marginal value
    of stored energy. A day-ahead market gets `plans`, and a market with steps under 15 minutes gets `values`.
    Elsewhere the agent trains both, and keeps the one that earns more on the training prices. In bidding it learns a
    table of bids.

    On a site it plans over several possible paths of generation and load, at the site's tariffs and within its
    limits. It keeps energy in reserve against a demand charge. It spreads a budget of cycles over the episode.
    """

    name = "price-aware-dp"
    uses = "simulator"
    problems = "MarketArbitrage, MarketSite and MarketBidding"
    kinds = (MarketArbitrage, MarketBidding)
    Settings = PriceAwareSettings
    repeatable = True

    problem: MarketArbitrage | MarketBidding
    settings: PriceAwareSettings

    def initial_arrays(self) -> Arrays:
        """The arrays of each candidate method, and the agent's own.

        `floor` is a small positive price that keeps scales away from zero. Where there are two candidates, `second`
        says whether the second one is in use. Under a budget of cycles, `pace` is the table that `pacing` describes,
        and `trained_draw_cost` is the draw cost with which values are learned.
        """
        self._methods = self._candidate_methods()
        self._warn_of_unheeded_settings()
        return self._blank_arrays()

    def _blank_arrays(self) -> Arrays:
        arrays: Arrays = {"floor": np.ones(1)}
        for method in self._methods:
            arrays.update(method.initial_arrays())
        if len(self._methods) > 1:
            arrays["second"] = np.zeros(1, bool)
        if getattr(self.problem, "cycles_per_year", None) is not None:
            arrays["pace"] = np.zeros((1 + pacing.SEASONS, pacing.RUNGS))
            arrays["trained_draw_cost"] = np.zeros(1)
        return arrays

    def adopt(self, arrays: dict[str, Any]) -> None:
        """A saved agent holds as many scenarios as it was trained with. One without any plans on the mean forecast."""
        if "past_moments" in self.arrays:
            if "past_moments" in arrays or has_bill_terms(self.problem):
                self.arrays.update(blank_record_like(self.problem, arrays))
            else:
                self._methods = self._candidate_methods(with_scenarios=False)
                self.arrays = self._blank_arrays()
        super().adopt(arrays)

    def _candidate_methods(self, with_scenarios: bool = True) -> list[Method]:
        """The one method that fits the problem and the settings, or the two between which training decides."""
        problem = self.problem
        settings = self.settings
        if isinstance(problem, MarketBidding):
            if settings.method == "plans":
                raise ParameterError("method='plans' is for arbitrage, not bidding")
            return [BiddingMethod(problem, settings)]

        # Without a fee, a limit or a bill, a site's flows do not change what the battery earns.
        flows_matter = has_bill_terms(problem) or has_fee_or_export_limit(problem)
        needs_scenarios = flows_matter and with_scenarios
        plans = SitePlans(problem, settings) if needs_scenarios else PlanMethod(problem, settings)
        if problem.timing_rules.is_day_ahead_market:
            self._check_day_ahead_market(problem)
            return [plans]
        if settings.method == "plans":
            return [plans]

        values = self._value_method(problem)
        if settings.method == "values":
            return [values]
        if not any(sides_that_follow_the_price(problem)):  # Values are learned from prices that move.
            return [plans]
        if problem.steps_an_hour > _MOST_PLANNED_STEPS_AN_HOUR and not needs_scenarios:
            return [values]
        return [values, plans]

    def _value_method(self, problem: MarketArbitrage) -> Method:
        """The kind of the method `values` that fits what the observation shows."""
        if has_bill_terms(problem):
            return SiteValues(problem, self.settings, self.random)
        if problem.windows:
            return ValuesAhead(problem, self.settings, self.random)
        return ValueMethod(problem, self.settings)

    def _check_day_ahead_market(self, problem: MarketArbitrage) -> None:
        """Refuse the method `values`, and warn of forecasts that a plan has no use for."""
        if self.settings.method == "values":
            raise ParameterError(f"method='values' needs timing 'price' or 'bids', not {problem.timing!r}")
        on_site = "load" in problem.dynamics.columns
        if problem.timing_rules.publishes_prices and problem.forecasts is not None and not on_site:
            no_effect("for price-aware-dp, forecasts", "the prices come out with them")

    def _warn_of_unheeded_settings(self) -> None:
        """Warn of each setting that the user has changed and that no candidate method reads."""
        heeded = {"method"}
        for method in self._methods:
            heeded.update(method.heeded_settings)
        for setting in fields(PriceAwareSettings):
            if setting.name not in heeded and getattr(self.settings, setting.name) != setting.default:
                no_effect(setting.name, "it is for another market or method")

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        uses_second = "second" in self.arrays and self.arrays["second"].item()
        method = self._methods[1 if uses_second else 0]
        return self._controls(method, observations), None

    def _controls(self, method: Method, observations: Observations) -> Floats:
        seen = NamedObservations(self.problem, observations)
        draw_costs = pacing.draw_costs_for(self.arrays["pace"], seen) if "pace" in self.arrays else None
        return method.controls(self.arrays, seen, draw_costs)

    def train(self) -> Iterator[Stage]:
        self.arrays["floor"] = np.array([self._price_floor()])
        if len(self._methods) == 1 and "pace" not in self.arrays:
            yield from self._methods[0].train(self.arrays)
        else:
            yield from self._train_and_try_each()

    def _price_floor(self) -> float:
        """A quarter of the median size of the training prices, and more than zero."""
        problem = self.problem
        if isinstance(problem, MarketBidding):
            prices = problem.days.prices
        else:
            prices = np.asarray(problem.series.iloc[problem.period], np.float64)
        return max(np.nanmedian(np.abs(prices)) / 4, 1e-3)

    def _train_and_try_each(self) -> Iterator[Stage]:
        """Train each candidate and try it on the training record. Keep the one that earned most, and its pace."""
        samples = 0
        outcomes = []
        for methods_done, method in enumerate(self._methods):
            if self._would_flatter_itself(method):
                outcomes.append(Outcome(-np.inf, 0))
                continue
            if "pace" in self.arrays and isinstance(method, ValueMethod):
                samples += self._find_draw_cost_to_train_with(method)
            for stage in method.train(self.arrays):
                share = _PROGRESS_OF_CANDIDATES * (methods_done + stage.share) / len(self._methods)
                yield Stage(share, samples + stage.samples, stage.estimate)
            outcomes.append(self._try(method))
            samples += stage.samples + outcomes[-1].samples

        best = max(range(len(outcomes)), key=lambda number: outcomes[number].money)
        if "second" in self.arrays:
            self.arrays["second"] = np.array([best == 1])
        if "pace" in self.arrays:
            self.arrays["pace"] = outcomes[best].pace
        yield Stage(1.0, samples, outcomes[best].money)

    def _would_flatter_itself(self, method: Method) -> bool:
        """Whether `method` learns values from so few days that it would beat plans over scenarios on those alone."""
        problem = self.problem
        if not isinstance(method, ValueMethod) or not isinstance(self._methods[-1], SitePlans):
            return False
        is_real_time = problem.steps_an_hour > _MOST_PLANNED_STEPS_AN_HOUR
        days = problem.horizon / (24 * problem.steps_an_hour)
        return days < (_DAYS_FOR_REAL_TIME_VALUES if is_real_time else _DAYS_FOR_VALUES)

    def _find_draw_cost_to_train_with(self, method: Method) -> int:
        """Learn values as if cycles were free, and note the cost that keeps to the budget. Returns the samples."""
        self.arrays["trained_draw_cost"] = np.zeros(1)
        *_, last_stage = method.train(self.arrays)
        outcome = self._try(method)
        assert outcome.pace is not None
        assert isinstance(self.problem, MarketArbitrage)
        cost = pacing.even_draw_cost(outcome.pace, self.problem)
        self.arrays["trained_draw_cost"] = np.array([cost])
        return last_stage.samples + outcome.samples

    def _try(self, method: Method) -> Outcome:
        """Play `method` on the training record, or on a sample of it where the whole would take long."""
        problem = self.problem
        assert isinstance(problem, MarketArbitrage)
        controls = partial(method.controls, self.arrays)
        has_scenarios = "past_moments" in self.arrays
        if "pace" in self.arrays:
            steps = _LADDER_STEPS_WITH_SCENARIOS if has_scenarios else _LADDER_STEPS
            try_costs = partial(run_trial, problem, controls, most_steps=steps)
            return pacing.measure_pace(problem, price_floor(self.arrays), try_costs)
        if has_scenarios and problem.horizon > _TRIAL_STEPS:
            trial = run_trial(problem, controls, np.zeros(1), _TRIAL_STEPS)
            return Outcome(float(trial.money[0]), trial.samples)
        played = whole_record(problem, play_with(Memoryless(partial(self._controls, method))))
        return Outcome(float(played.rewards.sum()), problem.horizon)
