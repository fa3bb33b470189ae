"""Our own agent for recorded prices. What it learns is relative to the recent level of prices."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

import numpy as np

from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.episodes import play_with
from energy_gym.simulation.policy import Memory, Memoryless
from energy_gym.simulation.stretches import whole_record
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import Parameters, choice, integer, number, parameter, positive
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.markets.arbitrage_plans import PlanMethod
from energy_gym_agents.markets.arbitrage_values import ValueMethod
from energy_gym_agents.markets.bidding_values import BiddingMethod
from energy_gym_agents.markets.seen import Seen
from energy_gym_agents.markets.values_ahead import ValuesAhead

_SETTINGS_OF = {
    "plans": (),
    "values": ("rounds", "ridge", "cap"),
    "bidding": ("bandwidth", "seasons", "off_season"),
}
_MOST_PLANNED_STEPS = 4
"""An hour. Markets with shorter steps are real-time ones, whose spikes no plan foresees."""


@dataclass(frozen=True, kw_only=True)
class PriceAwareSettings(Parameters):
    method: str = parameter(
        "auto", choice("auto", "plans", "values"), "Arbitrage: by default the one that earns more in training"
    )
    rounds: int = parameter(10, integer(1, 1000), "Arbitrage: rounds of policy iteration")
    ridge: float = parameter(1e-3, positive, "Arbitrage: penalty on the regression's weights")
    cap: float = parameter(
        30.0, positive, "Arbitrage: the most that a realised worth counts, in the day's scales"
    )
    bandwidth: float = parameter(0.1, positive, "Bidding: days count towards trends this far from their own")
    seasons: int = parameter(6, integer(1, 12), "Bidding: parts of the year, each with a table of its own")
    off_season: float = parameter(
        0.2, number(1e-6, 1), "Bidding: the weight of a day from the far side of the year"
    )


class PriceAwareDP(Agent):
    """Dynamic programming on the training prices, rescaled to the level of the last day."""

    name = "price-aware-dp"
    uses = "simulator"
    problems = "MarketArbitrage, MarketSite and MarketBidding"
    kinds = (MarketArbitrage, MarketBidding)
    Settings = PriceAwareSettings
    version_1_settings: ClassVar[dict[str, Any]] = {"method": "values"}
    repeatable = True

    def _candidates(self) -> dict[str, Any]:
        problem, settings = self.problem, self.settings
        if isinstance(problem, MarketBidding):
            if settings.method == "plans":
                raise ParameterError("method='plans' is for arbitrage, not bidding")
            return {"bidding": BiddingMethod(problem, settings)}
        if problem.timing in ("day-ahead", "published"):
            if settings.method == "values":
                raise ParameterError(
                    f"method='values' needs timing 'price' or 'bids', not {problem.timing!r}"
                )
            if (
                problem.timing == "published"
                and problem.forecasts is not None
                and "load" not in problem.dynamics.columns
            ):
                no_effect("for price-aware-dp, forecasts", "the prices come out with them")
            return {"plans": PlanMethod(problem, settings)}
        values = (
            ValuesAhead(problem, settings, self.random) if problem.windows else ValueMethod(problem, settings)
        )
        methods = {"values": values, "plans": PlanMethod(problem, settings)}
        if settings.method == "auto" and problem.steps_an_hour <= _MOST_PLANNED_STEPS:
            return methods
        name = "plans" if settings.method == "plans" else "values"
        return {name: methods[name]}

    def initial_arrays(self) -> dict[str, Any]:
        """`floor` is the least that counts as a level of prices, and `second` whether the second method is in use."""
        candidates = self._candidates()
        heeded = {"method", *(setting for name in candidates for setting in _SETTINGS_OF[name])}
        for item in fields(PriceAwareSettings):
            if item.name not in heeded and getattr(self.settings, item.name) != item.default:
                no_effect(item.name, "it is for another market or method")
        self._methods = list(candidates.values())
        arrays = {key: each for method in self._methods for key, each in method.initial_arrays().items()}
        return {
            "floor": np.ones(1),
            **arrays,
            **({"second": np.zeros(1, bool)} if len(candidates) > 1 else {}),
        }

    def _controls(self, method: Any, observations: Observations) -> Floats:
        return method.controls(self.arrays, Seen(self.problem, observations))

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._controls(self._methods[int(self.arrays.get("second", [0])[0])], observations), None

    def train(self) -> Iterator[Stage]:
        problem, drawn, revenues = self.problem, 0, []
        prices = (
            problem.days.prices if isinstance(problem, MarketBidding) else problem.series.iloc[problem.period]
        )
        self.arrays["floor"] = np.array([max(np.nanmedian(np.abs(prices)) / 4, 1e-3)])
        if len(self._methods) == 1:
            yield from self._methods[0].train(self.arrays)
            return
        for done, method in enumerate(self._methods):
            for stage in method.train(self.arrays):
                yield Stage(0.45 * (done + stage.share), drawn + stage.samples, stage.estimate)
            drawn += stage.samples + problem.horizon
            revenues.append(
                whole_record(problem, play_with(Memoryless(partial(self._controls, method)))).rewards.sum()
            )
        self.arrays["second"] = np.array([revenues[1] > revenues[0]])
        yield Stage(1.0, drawn, float(max(revenues)))
