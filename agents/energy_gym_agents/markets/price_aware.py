"""`price-aware-dp`, the default agent for recorded prices. This file chooses its method and hands the work to it."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial

import numpy as np

from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.episodes import play_with
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.stretches import whole_record
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.markets.arbitrage_plans import PlanMethod
from energy_gym_agents.markets.arbitrage_values import ValueMethod
from energy_gym_agents.markets.bidding_values import BiddingMethod
from energy_gym_agents.markets.method import Arrays, Method, PriceAwareSettings
from energy_gym_agents.markets.seen import NamedObservations
from energy_gym_agents.markets.values_ahead import ValuesAhead

_MOST_PLANNED_STEPS_AN_HOUR = 4
"""Markets with more steps in an hour are real-time ones, whose spikes no plan foresees."""
_PROGRESS_OF_A_CANDIDATE = 0.45
"""The share of the progress bar that each of two candidate methods fills."""


class PriceAwareDP(Agent):
    """Dynamic programming on the training prices, rescaled to the level of the last day.

    In arbitrage it has two methods. `plans` forecasts prices and plans a schedule. `values` learns what stored energy
    is worth. A day-ahead market gets plans, and a market with steps under 15 minutes gets values. Elsewhere the agent
    trains both, and keeps the one that earns more on the training prices. In bidding it learns a table of bids.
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
        says whether the second one is in use.
        """
        self._methods = self._candidate_methods()
        self._warn_of_unheeded_settings()
        arrays: Arrays = {"floor": np.ones(1)}
        for method in self._methods:
            arrays.update(method.initial_arrays())
        if len(self._methods) > 1:
            arrays["second"] = np.zeros(1, bool)
        return arrays

    def _candidate_methods(self) -> list[Method]:
        """The one method that fits the problem and the settings, or the two between which training decides."""
        problem = self.problem
        settings = self.settings
        if isinstance(problem, MarketBidding):
            if settings.method == "plans":
                raise ParameterError("method='plans' is for arbitrage, not bidding")
            return [BiddingMethod(problem, settings)]

        plans = PlanMethod(problem, settings)
        if problem.timing_rules.is_day_ahead_market:
            self._check_day_ahead_market(problem)
            return [plans]
        if settings.method == "plans":
            return [plans]

        looks_ahead = bool(problem.windows)
        values = (
            ValuesAhead(problem, settings, self.random) if looks_ahead else ValueMethod(problem, settings)
        )
        if settings.method == "values" or problem.steps_an_hour > _MOST_PLANNED_STEPS_AN_HOUR:
            return [values]
        return [values, plans]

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
        return method.controls(self.arrays, NamedObservations(self.problem, observations))

    def train(self) -> Iterator[Stage]:
        self.arrays["floor"] = np.array([self._price_floor()])
        if len(self._methods) == 1:
            yield from self._methods[0].train(self.arrays)
        else:
            yield from self._train_both_and_keep_the_better()

    def _price_floor(self) -> float:
        """A quarter of the median size of the training prices, and more than zero."""
        problem = self.problem
        if isinstance(problem, MarketBidding):
            prices = problem.days.prices
        else:
            prices = np.asarray(problem.series.iloc[problem.period], np.float64)
        return max(np.nanmedian(np.abs(prices)) / 4, 1e-3)

    def _train_both_and_keep_the_better(self) -> Iterator[Stage]:
        """Train each candidate, play it through the training prices, and note which of the two earned more."""
        samples = 0
        revenues = []
        for methods_done, method in enumerate(self._methods):
            for stage in method.train(self.arrays):
                share = _PROGRESS_OF_A_CANDIDATE * (methods_done + stage.share)
                yield Stage(share, samples + stage.samples, stage.estimate)
            policy = Memoryless(partial(self._controls, method))
            revenues.append(whole_record(self.problem, play_with(policy)).rewards.sum())
            samples += stage.samples + self.problem.horizon
        first_revenue, second_revenue = revenues
        self.arrays["second"] = np.array([second_revenue > first_revenue])
        yield Stage(1.0, samples, float(max(revenues)))
