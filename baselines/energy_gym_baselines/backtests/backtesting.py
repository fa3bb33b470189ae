"""Train an agent on one period of recorded prices, and play it through another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.problems.markets.recorded import PUBLISHED_HOUR, logger, quietly
from energy_gym.scoring.episode import play_record
from energy_gym.simulation.actions import Actions
from energy_gym.solvers.solve import reference_for
from energy_gym.support.machine import meanwhile
from energy_gym.support.parameters import choice, table, text
from energy_gym.support.progress import progress_bar
from energy_gym_baselines.catalogue import make

Period = tuple[str, str]
"""The first and the last day."""

_DAY = pd.Timedelta(days=1)


def market_id(market: str) -> str:
    return f"Market{choice('arbitrage', 'bidding', 'site')('market', market).capitalize()}"


def _period(name: str, written: Any) -> tuple[Any, Any]:
    first, _, last = text(name, str(written) if isinstance(written, int) else written).partition(":")
    try:
        days = (
            np.datetime64(first).astype("datetime64[D]"),
            (np.datetime64(last or first) + 1).astype("datetime64[D]") - 1,
        )
        if not np.datetime64("1900") <= days[0] <= days[1] < np.datetime64("2200"):
            raise ValueError(written)
    except ValueError:
        raise ParameterError(
            f"{name} must be like 2011, 2011-06 or 2011-01-01:2011-06-30, not {written!r}"
        ) from None
    return pd.Timestamp(days[0]), pd.Timestamp(days[1])


def split(times: pd.DatetimeIndex, train: Any, test: Any) -> tuple[Period, Period]:
    """A period that is not given is all that lies before or after the other. With neither, the days are halved."""
    first, last = times.tz_localize(None).normalize()[[0, -1]]
    given = {
        name: _period(name, each) for name, each in (("train", train), ("test", test)) if each is not None
    }
    if not given:
        given["test"] = first + ((last - first).days + 1) // 2 * _DAY, last
    periods = (
        given.get("train") or (first, given["test"][0] - _DAY),
        given.get("test") or (given["train"][1] + _DAY, last),
    )
    for name, (start, end) in zip(("train", "test"), periods, strict=True):
        if max(start, first) > min(end, last):
            raise ParameterError(
                f"no prices are left to {name} on; they run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
            )
    if periods[0][1] >= periods[1][0]:
        raise ParameterError("train must end before test starts, or the agent would learn from later prices")
    early, late = ((f"{max(start, first):%Y-%m-%d}", f"{min(end, last):%Y-%m-%d}") for start, end in periods)
    return early, late


def _outer_days(train: Any, test: Any) -> dict[str, Any]:
    """`start` and `end` around both periods, so that other series need not cover more."""
    start = None if train is None else _period("train", train)[0]
    end = None if test is None else _period("test", test)[1]
    return {} if start and end and start > end else {"start": start, "end": end}


@dataclass(frozen=True)
class Backtest:
    """What an agent earned in a test period, beside hindsight."""

    market: str
    agent: str
    train: Period
    test: Period
    battery: dict[str, Any]
    dispatch: pd.DataFrame
    """By interval: the agent's `revenue` and `info`, and what `hindsight`, `last_week` and a site's `baseline` earn."""
    months: pd.DataFrame
    """Those sums, `cycles` and `penalties`. `carried` is the part of `revenue` that is a change in stored worth."""
    notes: list[str]
    """Repairs of the prices, and what was left out."""
    zone: str | None
    unit: str | None = None
    """Of the prices, if their file names it."""

    @property
    def timing(self) -> str:
        return self.battery.get("timing", "hour-ahead bids")

    def as_dict(self) -> dict[str, Any]:
        """The totals, the months and the setup, as JSON can hold them."""

        def figures(sums: Any) -> dict[str, float]:
            idle = sums.get("baseline", 0.0)
            gain = sums["hindsight"] - idle
            captures = {
                name: (sums.get(column, np.nan) - idle) / gain if gain > 1e-9 * (1 + abs(idle)) else np.nan
                for name, column in (("capture", "revenue"), ("last_week_capture", "last_week"))
            }
            return {name: float(value) for name, value in {**sums, **captures}.items()}

        about = {
            name: getattr(self, name)
            for name in ("market", "agent", "timing", "unit", "zone", "train", "test", "battery", "notes")
        }
        by_month = [{"month": month, **figures(sums)} for month, sums in self.months.iterrows()]
        return {**figures(self.months.sum()), "by_month": by_month, **about}


def _by_month(dispatch: pd.DataFrame, problem: Any, levels: dict[str, Any]) -> pd.DataFrame:
    """`levels` are by column and interval. Energy counts in the month that bought it, at its worth in hindsight.

    So each month's hindsight is what that month adds to the best schedule, and no policy's figure passes it.
    """
    drawn = dispatch.get("discharged_mwh", dispatch["sold_mwh"]) / getattr(problem, "efficiency", 1.0)
    sums = dispatch.filter(["revenue", "hindsight", "last_week", "baseline"])
    sums = sums.assign(cycles=drawn / problem.capacity_mwh, penalties=dispatch.get("penalty", 0.0))
    month = pd.DatetimeIndex(dispatch.index).tz_localize(None).to_period("M")
    months, lasts = sums.groupby(month).sum().rename(index=str), np.flatnonzero(month[1:] != month[:-1])
    hindsight: Any = reference_for(problem)[0]
    for column, own in levels.items():
        carried = np.diff([0.0, *(hindsight.worth_after(last, own[last]) for last in lasts), 0.0])
        months[column] += carried
        if column == "revenue":
            months["carried"] = carried
    return months


def _for_last_week(problem: Any) -> Any:
    """It commits each day under any timing, so it is played under one that shows it the week before the test."""
    if isinstance(problem, MarketBidding) or "usual_price" in problem.windows:
        return problem
    with quietly():
        return problem.with_changes(timing="day-ahead", forecasts=None, published_hour=PUBLISHED_HOUR)


def _yardsticks(problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """By interval: the revenue of each, and the level of those that carry energy from month to month."""
    solution, planned = energy_gym.solve(problem), _for_last_week(problem)
    plain = play_record(make("last-week", planned), planned)
    if isinstance(problem, MarketBidding):
        return {
            "hindsight": play_record(solution.policy, problem)["reward"],
            "last_week": plain["reward"],
        }, {}
    hindsight: Any = reference_for(problem)[0]
    rewards, levels = hindsight.schedule()
    idle = {"baseline": hindsight.idle_rewards} if "load_mwh" in plain else {}
    revenues = {"hindsight": rewards, "last_week": plain["reward"], **idle}
    return revenues, {"hindsight": levels, "last_week": plain["stored_mwh"].to_numpy()}


def backtest(
    prices: Any,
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
    """Train an agent on one period of prices, and play it through a later one.

    Args:
        prices: Anything that `read_prices` takes.
        market: `"arbitrage"`, `"site"` or `"bidding"`.
        train: Such as `2011`, `2011-06` or `2011-01-01:2011-06-30`. By default all that lies before `test`.
        test: The same. By default all after `train`, or with neither the later half.
        agent: Its name.
        **battery: Parameters of the market's env, such as `timing`, `forecasts`, `generation` and `load`.
    """
    if {"start", "end"} & battery.keys():
        raise ParameterError("a backtest takes train and test in place of start and end")
    if prices is None:
        raise ParameterError("prices must be a path, a DataFrame or a Series, not None")
    kind = battery.pop("actions", None)
    with quietly():
        everything: Any = make_problem(
            market_id(market), prices=prices, **_outer_days(train, test), **battery
        )
    series = everything.series
    early, late = split(series.index[everything.period], train, test)
    past = series.index.tz_localize(None) < pd.Timestamp(early[1]) + _DAY
    recorded = {
        name: each[past]
        for name in ("prices", *everything.recorded)
        if (each := getattr(everything, name)) is not None
    }
    with quietly():
        earlier = everything.with_changes(start=early[0], end=early[1], **recorded)
        problem = everything.with_changes(start=late[0], end=late[1])
    notes = [*getattr(prices, "attrs", {}).get("repairs", []), *series.attrs["repairs"]]
    hints = list(everything.notes)
    if series.attrs["auction"] and market == "arbitrage" and "timing" not in battery:
        hints.append(
            "these are auction prices, and the default timing shows each one before the battery acts; "
            "to commit each day in advance, as in the auction, use timing='day-ahead' (--timing day-ahead)"
        )
    for hint in hints:
        logger.warning("Backtest: %s", hint)

    training, testing = (Actions(each, kind) for each in (earlier, problem))
    played_on = _for_last_week(problem) if agent == "last-week" else testing
    learner = make(
        agent, played_on if agent == "last-week" else training, seed, **table("settings", settings)
    )

    def play() -> pd.DataFrame:
        learner.learn(progress)
        with progress_bar("Backtesting", progress) as tick:
            return play_record(learner, played_on, tick)

    dispatch, yardsticks = meanwhile(play, lambda: _yardsticks(problem))
    revenues, levels = yardsticks
    dispatch = dispatch.rename(columns={"reward": "revenue"}).drop(columns="unfilled_mwh", errors="ignore")
    dispatch, solution = dispatch.assign(**revenues), energy_gym.solve(problem)
    months = _by_month(dispatch, problem, levels and {"revenue": dispatch["stored_mwh"].to_numpy(), **levels})

    notes = list(dict.fromkeys([*notes, *hints]))
    if left_out := solution.details.get("days_left_out"):
        notes.append(f"left out days with over a tenth of their prices missing: {', '.join(left_out)}")
    if missing := solution.details.get("missing"):
        notes.append(f"the battery idled through {missing:,} missing price(s)")
    parameters = {key: value for key, value in problem.portable().items() if key != "generated_minutes"}
    return Backtest(
        market,
        agent,
        early,
        late,
        parameters,
        dispatch,
        months,
        notes,
        series.attrs["zone"],
        series.attrs["unit"],
    )
