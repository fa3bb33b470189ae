"""The worth of each bid at each price level, for `MarketBidding`.

Every training day is rescaled to each of several price levels, and a backward pass over those days gives
the worth of a bid by level, season, hour, *trend* and battery.
The level is the last day's median price, and the trend is the last hour's price over it.
"""

from typing import Any

import numpy as np

from energy_gym.arrays import Floats, Integers
from energy_gym.compiled import REORDERED, kernel
from energy_gym.problems.bidding.settlement import Terms, play_hour
from energy_gym.problems.recorded import unsquash
from energy_gym_agents.price_days import outcomes_of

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


def fill_worths(terms: Terms, prices: Floats, weights: Floats, next_trends: Floats, worths: Any) -> None:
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
    terms: Terms,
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
