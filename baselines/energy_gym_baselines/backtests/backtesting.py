"""Train an agent on one period of recorded prices, and play it through another."""

from typing import Any

import numpy as np
import pandas as pd

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.scoring.episode import as_table, recorded_steps
from energy_gym.scoring.player import player_for
from energy_gym.simulation.actions import Actions
from energy_gym.support.arrays import Floats
from energy_gym.support.machine import meanwhile
from energy_gym.support.parameters import table
from energy_gym.support.progress import progress_bar
from energy_gym_baselines.backtests.accounts import by_month, itemised
from energy_gym_baselines.backtests.keywords import (
    KILO_SPELLINGS,
    SIZES,
    in_megawatts,
    market_id,
    require_right_market,
)
from energy_gym_baselines.backtests.markets import Markets, read_markets
from energy_gym_baselines.backtests.periods import Period, split
from energy_gym_baselines.backtests.result import Backtest
from energy_gym_baselines.backtests.yardsticks import market_for_last_week, play_yardsticks
from energy_gym_baselines.catalogue import make

__all__ = [
    "Backtest",
    "Period",
    "backtest",
    "backtest_each_size",
    "market_id",
    "split",
    "train_and_test",
    "uses_kilowatts",
]

_SMALL_POWER_MW = 0.1
"""A battery with less power than this is reported in kW and kWh."""


def _notes_on_test(problem: RecordedMarket, details: dict[str, Any]) -> list[str]:
    """Notes on what the test period left out for lack of prices, and on energy that it was given."""
    notes = []
    if left_out := details.get("days_left_out"):
        notes.append(f"left out days with over a tenth of their prices missing: {', '.join(left_out)}")
    if missing := details.get("missing"):
        notes.append(f"the battery idled through {missing:,} missing price(s)")
    if isinstance(problem, MarketArbitrage) and problem.initial_charge:
        notes.append(f"the battery starts {problem.initial_charge:.0%} full, and that energy costs nothing")
    return notes


def uses_kilowatts(keywords: dict[str, Any], power_mw: float) -> bool:
    """Whether to report in kW and kWh, given the user's `keywords` and the battery's power."""
    return power_mw < _SMALL_POWER_MW or not KILO_SPELLINGS.keys().isdisjoint(keywords)


def train_and_test(
    markets: Markets,
    market: str,
    agent: str,
    seed: int,
    settings: dict[str, Any] | None,
    *,
    kind_of_actions: str | None,
    in_kilowatts: bool,
    progress: bool,
) -> Backtest:
    """Train `agent` on the first of the `markets`, and play it and the yardsticks through the second."""
    problem = markets.test
    trained_on: Actions | RecordedMarket = Actions(markets.training, kind_of_actions)
    played_on: Actions | RecordedMarket = Actions(problem, kind_of_actions)
    if agent == "last-week":  # It learns nothing, and is played just as its yardstick is.
        played_on = market_for_last_week(problem)
        trained_on = played_on
    learner = make(agent, trained_on, seed, **table("settings", settings))

    def train_and_play() -> tuple[pd.DataFrame, Floats]:
        learner.learn(progress)
        player = player_for(learner, played_on)
        with progress_bar("Backtesting", progress) as tick:
            steps, times = recorded_steps(player, tick)
        return as_table(player.problem, steps).set_axis(times.rename("interval_start")), steps.controls

    outcome, yardsticks = meanwhile(train_and_play, lambda: play_yardsticks(problem))
    played, controls = outcome
    dispatch = itemised(played, controls, problem, yardsticks)
    solution = energy_gym.solve(problem)
    parameters = problem.portable()
    del parameters["generated_minutes"]
    cycles_allowed = None
    if isinstance(problem, MarketArbitrage) and np.isfinite(problem.budget_mwh):
        cycles_allowed = problem.budget_mwh / problem.capacity_mwh
    return Backtest(
        market=market,
        agent=agent,
        train=markets.train_period,
        test=markets.test_period,
        battery=parameters,
        dispatch=dispatch,
        months=by_month(dispatch, problem, yardsticks),
        notes=[*markets.notes, *_notes_on_test(problem, solution.details)],
        zone=markets.zone,
        unit=markets.unit,
        readings=markets.readings,
        learner=learner,
        currency=problem.currency,
        hours=(problem.period.stop - problem.period.start) / problem.steps_an_hour,
        cycles_allowed=cycles_allowed,
        hindsight_upper=None if solution.details.get("closed", True) else solution.upper,
        in_kilowatts=in_kilowatts,
    )


def backtest_each_size(
    sizes: list[dict[str, float]],
    prices: Any,
    market: str,
    train: str | int | None,
    test: str | int | None,
    agent: str,
    seed: int,
    settings: dict[str, Any] | None,
    *,
    progress: bool,
    battery: dict[str, Any],
) -> list[Backtest]:
    """Read the series once, and run a backtest for each of `sizes`. The other arguments are those of `backtest`.

    Each size holds parameters in MW and MWh, which take the place of the sizes in `battery`. The smallest comes first.
    """
    require_right_market(market, battery)
    parameters = in_megawatts({name: value for name, value in battery.items() if name not in SIZES})
    kind_of_actions = parameters.pop("actions", None)
    smallest = read_markets(prices, market, train, test, parameters | sizes[0])
    # All markets are made first, so that a size which they refuse is found before any training.
    markets_by_size = [smallest, *(smallest.with_changes(**size) for size in sizes[1:])]
    in_kilowatts = uses_kilowatts(battery, smallest.test.portable()["power_mw"])
    return [
        train_and_test(
            markets,
            market,
            agent,
            seed,
            settings,
            kind_of_actions=kind_of_actions,
            in_kilowatts=in_kilowatts,
            progress=progress,
        )
        for markets in markets_by_size
    ]


def backtest(
    prices: Any = None,
    market: str = "arbitrage",
    train: str | int | None = None,
    test: str | int | None = None,
    agent: str = "price-aware-dp",
    seed: int = 0,
    settings: dict[str, Any] | None = None,
    *,
    progress: bool = False,
    **battery: Any,
) -> Backtest:
    """Train an agent on one period of recorded series, and measure what it earns in a later period.

    Args:
        prices: Anything that `read_prices` takes. A site with both `import_price` and `export_price` needs none.
        market: `"arbitrage"` is a battery that trades alone. `"site"` is a battery behind the meter of a home or a
            business. `"bidding"` is a battery that bids an hour ahead.
        train: The period to train on, such as `2011`, `"2011-06"` or `"2011-01-01:2011-06-30"`. By default it is all
            that lies before `test`.
        test: The period to test on, written like `train`. By default it is all that lies after `train`. If neither is
            given, it is the later half of the series.
        agent: The name of the agent.
        seed: The seed of the agent's training.
        settings: The agent's settings, as a dict.
        progress: Whether to show progress bars.
        **battery: Parameters of the market's env, such as `timing`, `load`, `demand_charge` and `cycles_per_year`. A
            site takes each option of `read_power` for both its series, such as `load_unit` and `generation_tz`.
            `power_kw`, `capacity_kwh`, `import_limit_kw` and `export_limit_kw` may replace those in MW and MWh.
    """
    size = {name: battery[name] for name in SIZES if name in battery}
    for name, value in size.items():
        if isinstance(value, list | tuple):
            raise ParameterError(f"{name} must be one number; compare_sizes takes several")
    (result,) = backtest_each_size(
        [in_megawatts(size)],
        prices,
        market,
        train,
        test,
        agent,
        seed,
        settings,
        progress=progress,
        battery=battery,
    )
    return result
