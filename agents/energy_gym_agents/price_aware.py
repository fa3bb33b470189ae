"""Our own agent for recorded prices. What it learns is relative to the recent level of prices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.arrays import Flags, Floats, Observations
from energy_gym.machine import in_threads, require_memory
from energy_gym.parameters import Parameters, integer, number, parameter, positive
from energy_gym.policy import Memory
from energy_gym.problems.arbitrage import MarketArbitrage
from energy_gym.problems.bidding.market import MarketBidding
from energy_gym.problems.recorded import unsquash
from energy_gym_agents import arbitrage_values, bidding_values
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.bidding_values import LEVELS, SHAPES, TRENDS, hats, level_and_trend
from energy_gym_agents.greedy import shares_of
from energy_gym_agents.price_days import ordinary_days, usual_hours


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
        problem = self.problem
        if isinstance(problem, MarketArbitrage):
            return {
                "floor": np.ones(1),
                "weights": np.zeros((arbitrage_values.FEATURES, arbitrage_values.SEGMENTS)),
            }
        hours, terms = usual_hours(problem), problem.terms
        shape = (
            LEVELS,
            self.settings.seasons,
            hours,
            TRENDS,
            (terms.top + 1) * (terms.full_life + 1),
            len(terms.bids),
        )
        require_memory(
            4.0 * math.prod(shape) + 32.0 * problem.scenarios * math.prod(shape[4:]), "the table of bids"
        )
        return {
            "floor": np.ones(1),
            "levels": np.arange(1.0, LEVELS + 1),
            "trends": np.arange(1.0, TRENDS + 1),
            "shapes": np.ones((hours, TRENDS, SHAPES, problem.steps_an_hour)),
            "worths": np.zeros(shape, np.float32),
        }

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        problem, arrays, floor = self.problem, self.arrays, self.arrays["floor"][0]
        terms = problem.dynamics.model.terms
        if isinstance(problem, MarketArbitrage):
            worths = arbitrage_values.worths_of(
                *arbitrage_values.features_of(observations[:, 1:], floor), arrays["weights"]
            )
            levels = shares_of(observations) * problem.capacity_mwh
            return arbitrage_values.controls_for(terms, worths, unsquash(observations[:, 1]), levels), None
        seasons = self.settings.seasons
        season = np.rint(bidding_values.season_of(observations[:, 10], seasons)).astype(np.int64) % seasons
        places = np.stack([*problem.locate(observations), season], axis=1)
        places[:, 0] = np.minimum(places[:, 0], len(arrays["shapes"]) - 1)
        level, trend = level_and_trend(observations[:, 5:9], floor)
        weights = hats(arrays["levels"], level), hats(arrays["trends"], trend)
        return bidding_values.best_bids(
            terms, arrays["worths"], arrays["shapes"], places, level, *weights
        ), None

    def train(self) -> Iterator[Stage]:
        prices = self.problem.dynamics.model.prices
        self.arrays["floor"] = np.array([max(np.nanmedian(np.abs(prices)) / 4, 1e-3)])
        if isinstance(self.problem, MarketBidding):
            yield from self._train_bidding()
            return
        settings = self.settings
        rounds = arbitrage_values.fitted_weights(
            self.problem, self.arrays["floor"][0], settings.rounds, settings.ridge, settings.cap
        )
        for done, (self.arrays["weights"], revenue) in enumerate(rounds, 1):
            yield Stage(done / settings.rounds, done * len(prices), revenue)

    def _train_bidding(self) -> Iterator[Stage]:
        problem, arrays, rows = self.problem, self.arrays, ordinary_days(self.problem).T
        prices = problem.days.prices[rows]
        level, trend = level_and_trend(problem.days.known[rows, 1:5], arrays["floor"][0])
        arrays["levels"] = np.median(level) * np.geomspace(0.4, 2.5, LEVELS)
        arrays["trends"] = np.quantile(trend, [0.04, 0.25, 0.55, 0.85, 0.98]) + 1e-6 * np.arange(TRENDS)
        weights = np.exp(-np.abs(trend[:-1, :, None] - arrays["trends"]) / self.settings.bandwidth) + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
        for hour, node in np.ndindex(arrays["shapes"].shape[:2]):
            days = np.searchsorted(np.cumsum(weights[hour, :, node]), (np.arange(SHAPES) + 0.5) / SHAPES)
            arrays["shapes"][hour, node] = prices[hour, days] / level[hour, days, None]

        # The level moves from one hour to the next, and the table's does not, so the next trend takes up the move.
        next_trends = hats(arrays["trends"], trend[1:] + np.log(level[1:] / level[:-1]))
        relative = np.ascontiguousarray(prices[1:] / level[:-1, :, None])

        settings = self.settings
        apart = (
            bidding_values.season_of(problem.days.known[rows[0], 6], settings.seasons)
            - np.arange(settings.seasons)[:, None]
        )
        nearness = np.exp(4 * (np.cos(2 * np.pi * apart / settings.seasons) - 1))
        seasonal = weights * (settings.off_season + (1 - settings.off_season) * nearness)[:, None, :, None]
        seasonal /= seasonal.sum(axis=2, keepdims=True)

        def fill(node: int) -> None:
            scaled = relative * arrays["levels"][node]
            bidding_values.fill_worths(problem.terms, scaled, seasonal, next_trends, arrays["worths"][node])

        for first in range(0, LEVELS, 2):
            in_threads(fill, range(first, min(first + 2, LEVELS)))
            yield Stage(min(first + 2, LEVELS) / LEVELS, min(first + 2, LEVELS) * level.size)
