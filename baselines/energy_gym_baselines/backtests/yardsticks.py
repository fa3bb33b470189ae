"""What a backtest compares its agent with, and how the money is shared among the months."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

import energy_gym
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.recorded import PUBLISHED_HOUR, RecordedMarket, quietly
from energy_gym.problems.markets.site import MarketSite
from energy_gym.scoring.episode import play_record
from energy_gym.solvers.hindsight.arbitrage import ArbitrageHindsight
from energy_gym.solvers.solve import reference_for
from energy_gym.support.arrays import Floats
from energy_gym_baselines.catalogue import make


class Yardsticks(NamedTuple):
    """What other policies do through the test period. Each array has one entry for each interval."""

    revenues: dict[str, Floats]
    """Of `hindsight`, of `last_week`, and on a site of the `baseline`."""
    levels: dict[str, Floats]
    """The energy that `hindsight` and `last_week` have stored. It is empty in bidding, where each day stands alone."""


def market_for_last_week(problem: RecordedMarket) -> RecordedMarket:
    """The market on which the agent `last-week` is played.

    That agent commits each day in advance under any timing, so the timing does not change what it earns. Where the
    observation does not show the last week, the day-ahead timing stands in, so that it need not idle at first.
    """
    if not isinstance(problem, MarketArbitrage) or "usual_price" in problem.windows:
        return problem
    with quietly():
        return problem.with_changes(timing="day-ahead", forecasts=None, published_hour=PUBLISHED_HOUR)


def _hindsight_of(problem: MarketArbitrage) -> ArbitrageHindsight:
    reference, _ = reference_for(problem)
    return cast(ArbitrageHindsight, reference)


def play_yardsticks(problem: RecordedMarket) -> Yardsticks:
    """Play hindsight, `last-week` and a site's idle battery through the whole period of `problem`."""
    solution = energy_gym.solve(problem)
    last_week_market = market_for_last_week(problem)
    last_week = play_record(make("last-week", last_week_market), last_week_market)
    last_week_revenue = last_week["reward"].to_numpy()
    if not isinstance(problem, MarketArbitrage):
        best_revenue = play_record(solution.policy, problem)["reward"].to_numpy()
        return Yardsticks({"hindsight": best_revenue, "last_week": last_week_revenue}, levels={})

    hindsight = _hindsight_of(problem)
    best_revenue, best_levels = hindsight.schedule()
    revenues = {"hindsight": best_revenue, "last_week": last_week_revenue}
    if isinstance(problem, MarketSite):
        revenues["baseline"] = hindsight.idle_rewards
    return Yardsticks(revenues, {"hindsight": best_levels, "last_week": last_week["stored_mwh"].to_numpy()})


def _carried_worth(hindsight: ArbitrageHindsight, months: pd.PeriodIndex, levels: Floats) -> Floats:
    """For each month: the worth in hindsight of the energy stored at its end, less that at its start.

    `months` and `levels` have one entry for each interval. Both ends of the whole period count as 0, so that the
    results add up to 0.
    """
    last_intervals = np.flatnonzero(months[1:] != months[:-1]).tolist()
    worths = [hindsight.worth_after(interval, levels[interval]) for interval in last_intervals]
    return np.diff([0.0, *worths, 0.0])


def by_month(dispatch: pd.DataFrame, problem: RecordedMarket, yardsticks: Yardsticks) -> pd.DataFrame:
    """Sum a backtest's `dispatch` by month, with the battery's cycles and penalties.

    Energy that is carried into the next month counts in the month that bought it, at its worth in hindsight. So each
    month's hindsight is what that month adds to the best schedule, and no policy's figure passes it.
    """
    drawn_mwh = dispatch["discharged_mwh" if isinstance(problem, MarketSite) else "sold_mwh"]
    if isinstance(problem, MarketArbitrage):
        drawn_mwh = drawn_mwh / problem.efficiency
    figures = dispatch.filter(["revenue", "hindsight", "last_week", "baseline"])
    figures = figures.assign(cycles=drawn_mwh / problem.capacity_mwh, penalties=dispatch.get("penalty", 0.0))
    months = pd.DatetimeIndex(dispatch.index).tz_localize(None).to_period("M")
    sums = figures.groupby(months).sum().rename(index=str)

    if isinstance(problem, MarketArbitrage):
        hindsight = _hindsight_of(problem)
        sums["carried"] = _carried_worth(hindsight, months, dispatch["stored_mwh"].to_numpy())
        sums["revenue"] += sums["carried"]
        for column, levels in yardsticks.levels.items():
            sums[column] += _carried_worth(hindsight, months, levels)
    return sums
