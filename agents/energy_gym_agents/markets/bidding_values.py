"""The worth of each bid at each price level, for `MarketBidding`.

Every training day is rescaled to each of several price levels, and a backward pass over those days gives
the worth of a bid by level, season, hour, *trend* and battery.
The level is the last day's median price, and the trend is the last hour's price over it. Forecasts add to the trend how
far the next two hours stand above the later ones, beyond what is usual.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.bidding.settlement import SettlementTerms, play_hour
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.problems.markets.recorded import unsquash
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel
from energy_gym.support.machine import in_threads, require_memory
from energy_gym_agents.agent import Stage
from energy_gym_agents.markets.seen import Seen, forecast_columns, forecast_names, implied_weights
from energy_gym_agents.price_days import ordinary_days, outcomes_of, usual_hours

LEVELS = 7
TRENDS = 5
SHAPES = 64
"""Hours of prices kept for each hour and trend, to see where the standing bid leaves the battery."""


def level_and_trend(recent: Any, floor: float) -> tuple[Floats, Floats]:
    """From the four price features, on the last axis."""
    last, hour, _four_hours, day = np.moveaxis(np.log(np.maximum(unsquash(recent), floor)), -1, 0)
    return np.exp(day), np.clip(0.5 * (last + hour) - day, -1.5, 1.5)


def hats(nodes: Floats, values: Floats) -> Floats:
    """The weights that interpolate between ascending nodes, on a new last axis."""
    return np.stack([np.interp(values, nodes, hat) for hat in np.eye(len(nodes))], axis=-1)


@kernel(fastmath=REORDERED)
def _add_days(money: Any, batteries: Any, later: Any, weights: Any, worths: Any) -> None:
    for day in range(len(money)):
        for battery in range(money.shape[1]):
            for bid in range(money.shape[2]):
                money[day, battery, bid] += later[day, batteries[day, battery, bid]]
            for trend in range(len(worths)):
                weight, into, own = weights[day, trend], worths[trend, battery], money[day, battery]
                for bid in range(len(own)):
                    into[bid] += weight * own[bid]


def season_of(day_of_year: Any, seasons: int) -> Floats:
    """From the feature: the place in the year, in seasons from the middle of January."""
    return ((day_of_year + 1) / 2 - 1 / 24) * seasons % seasons


def fill_worths(
    terms: SettlementTerms, prices: Floats, weights: Floats, next_trends: Floats, worths: Any
) -> None:
    """One level's table, by season, hour of bidding, trend, battery at the start of the hour bid for, and bid.

    `prices` are that hour's, by hour of bidding and day. `weights` says how much a day tells about
    each season and trend.
    """
    later = np.zeros((len(worths), *worths.shape[2:4]), np.float32)
    worths[:] = 0
    for hour in reversed(range(worths.shape[1])):
        money, batteries = outcomes_of(terms, prices[hour])
        for season, table in enumerate(worths[:, hour]):
            by_day = (next_trends[hour] @ later[season]).astype(np.float32)
            _add_days(money.copy(), batteries, by_day, weights[season, hour].astype(np.float32), table)
            later[season] = table.max(axis=2)


@kernel(allocates=True)
def best_bids(
    terms: SettlementTerms,
    worths: Any,
    shapes: Floats,
    places: Integers,
    levels: Floats,
    on_levels: Floats,
    on_trends: Floats,
) -> Floats:
    """`places` holds hour, level, life, standing bid and season. The last two arguments interpolate the table."""
    bids, lives = np.empty(len(places)), terms.full_life + 1
    for i in range(len(places)):
        hour, totals = places[i, 0], np.zeros(len(terms.bids))
        for trend in np.flatnonzero(on_trends[i]):
            for shape in shapes[hour, trend]:
                _, level, life = play_hour(terms, shape * levels[i], places[i, 3], places[i, 1], places[i, 2])
                for node in np.flatnonzero(on_levels[i]):
                    totals += (
                        on_trends[i, trend]
                        * on_levels[i, node]
                        * worths[node, places[i, 4], hour, trend, level * lives + life]
                    )
        bids[i] = totals.argmax()
    return bids


@dataclass
class BiddingMethod:
    """`price-aware-dp` in bidding."""

    problem: MarketBidding
    settings: Any

    def initial_arrays(self) -> dict[str, Any]:
        problem = self.problem
        hours, terms, names = usual_hours(problem), problem.terms, forecast_names(problem)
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
            "levels": np.arange(1.0, LEVELS + 1),
            "trends": np.arange(1.0, TRENDS + 1),
            "shapes": np.ones((hours, TRENDS, SHAPES, problem.steps_an_hour)),
            "worths": np.zeros(shape, np.float32),
            **({"implied": np.zeros(1 + len(names))} if names else {}),
        }

    def _level_and_trend(self, arrays: dict[str, Any], seen: Seen) -> tuple[Floats, Floats]:
        floor = arrays["floor"][0]
        level, trend = level_and_trend(seen.observations[:, 5:9], floor)
        if "implied" not in arrays:
            return level, trend
        ahead, usual = (
            np.maximum(forecast_columns(seen, part) @ arrays["implied"], floor) for part in ("", ":usual")
        )
        above = np.log(ahead / usual)
        return level, np.clip(trend + above[:, 1:3].mean(axis=1) - above[:, 3:14].mean(axis=1), -1.5, 1.5)

    def controls(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        problem, terms, observations = self.problem, self.problem.terms, seen.observations
        seasons = self.settings.seasons
        season = np.rint(season_of(observations[:, 10], seasons)).astype(np.int64) % seasons
        places = np.stack([*problem.locate(observations), season], axis=1)
        places[:, 0] = np.minimum(places[:, 0], len(arrays["shapes"]) - 1)
        level, trend = self._level_and_trend(arrays, seen)
        weights = hats(arrays["levels"], level), hats(arrays["trends"], trend)
        return best_bids(terms, arrays["worths"], arrays["shapes"], places, level, *weights)

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem, rows = self.problem, ordinary_days(self.problem).T
        prices = problem.days.prices[rows]
        seen = Seen(problem, np.pad(problem.dynamics.model.known, ((0, 0), (4, 0))))
        if "implied" in arrays:
            arrays["implied"] = implied_weights(
                forecast_columns(seen)[:, 0], problem.days.prices.mean(axis=1)
            )
        level, trend = (each[rows] for each in self._level_and_trend(arrays, seen))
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
            season_of(problem.days.known[rows[0], 6], settings.seasons) - np.arange(settings.seasons)[:, None]
        )
        nearness = np.exp(4 * (np.cos(2 * np.pi * apart / settings.seasons) - 1))
        seasonal = weights * (settings.off_season + (1 - settings.off_season) * nearness)[:, None, :, None]
        seasonal /= seasonal.sum(axis=2, keepdims=True)

        def fill(node: int) -> None:
            scaled = relative * arrays["levels"][node]
            fill_worths(problem.terms, scaled, seasonal, next_trends, arrays["worths"][node])

        for first in range(0, LEVELS, 2):
            in_threads(fill, range(first, min(first + 2, LEVELS)))
            yield Stage(min(first + 2, LEVELS) / LEVELS, min(first + 2, LEVELS) * level.size)
