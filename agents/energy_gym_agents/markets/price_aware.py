"""Our own agent for recorded prices. What it learns is relative to the recent level of prices."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from energy_gym.errors import no_effect
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.parameters import Parameters, integer, number, parameter, positive
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.markets.arbitrage_values import ArbitrageMethod
from energy_gym_agents.markets.bidding_values import BiddingMethod


@dataclass(frozen=True, kw_only=True)
class PriceAwareSettings(Parameters):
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
    problems = "MarketArbitrage and MarketBidding"
    kinds = (MarketArbitrage, MarketBidding)
    Settings = PriceAwareSettings

    def initial_arrays(self) -> dict[str, Any]:
        """`floor` is the least that counts as a level of prices."""
        kind = ArbitrageMethod if isinstance(self.problem, MarketArbitrage) else BiddingMethod
        self._method = kind(self.problem, self.settings)
        for item in fields(PriceAwareSettings):
            if item.name not in kind.setting_names and getattr(self.settings, item.name) != item.default:
                no_effect(item.name, "it is for the other market")
        return {"floor": np.ones(1), **self._method.initial_arrays()}

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._method.controls(self.arrays, observations), None

    def train(self) -> Iterator[Stage]:
        self.arrays["floor"] = np.array(
            [max(np.nanmedian(np.abs(self.problem.dynamics.model.prices)) / 4, 1e-3)]
        )
        return self._method.train(self.arrays)
