"""Train an agent on one period of recorded prices, and play it through another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.scoring.episode import play_record
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.parameters import choice, table, text
from energy_gym.support.progress import progress_bar
from energy_gym_baselines.catalogue import make

Period = tuple[str, str]
"""The first and the last day."""

_DAY = pd.Timedelta(days=1)


def market_id(market: str) -> str:
    return f"Market{choice('arbitrage', 'bidding')('market', market).capitalize()}"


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


@dataclass(frozen=True)
class Backtest:
    """What an agent earned in a test period, beside hindsight."""

    market: str
    agent: str
    train: Period
    test: Period
    battery: dict[str, Any]
    dispatch: pd.DataFrame
    """By interval: the agent's `revenue` and `info`, and `hindsight`, the revenue of the best schedule."""
    months: pd.DataFrame
    """`revenue`, `hindsight`, `cycles` and `penalties`."""
    notes: list[str]
    """Repairs of the prices, and what was left out."""
    zone: str | None

    def as_dict(self) -> dict[str, Any]:
        """The totals, the months and the setup, as JSON can hold them."""

        def figures(sums: Any) -> dict[str, float]:
            capture = sums["revenue"] / sums["hindsight"] if sums["hindsight"] > 1e-9 else np.nan
            return {name: float(value) for name, value in {**sums, "capture": capture}.items()}

        about = {
            name: getattr(self, name)
            for name in ("market", "agent", "zone", "train", "test", "battery", "notes")
        }
        by_month = [{"month": month, **figures(sums)} for month, sums in self.months.iterrows()]
        return {**figures(self.months.sum()), "by_month": by_month, **about}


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
        market: `"arbitrage"` or `"bidding"`.
        train: Such as `2011`, `2011-06` or `2011-01-01:2011-06-30`. By default all that lies before `test`.
        test: The same. By default all after `train`, or with neither the later half.
        agent: Its name.
        **battery: Parameters of the market's env.
    """
    if {"start", "end"} & battery.keys():
        raise ParameterError("a backtest takes train and test in place of start and end")
    series: Any = energy_gym.read_prices(prices, battery.pop("zone", None), battery.pop("tz", None))
    early, late = split(series.index, train, test)
    past = series[series.index.tz_localize(None) < pd.Timestamp(early[1]) + _DAY]
    training = actions_of(market_id(market), prices=past, start=early[0], end=early[1], **battery)
    testing = actions_of(market_id(market), prices=series, start=late[0], end=late[1], **battery)
    learner, problem = (
        make(agent, training, seed, **table("settings", settings)).learn(progress),
        testing.problem,
    )
    solution = energy_gym.solve(testing, progress=progress)
    with progress_bar("Backtesting", progress) as tick:
        dispatch = play_record(learner, testing, lambda share: tick(share / 2)).rename(
            columns={"reward": "revenue"}
        )
        dispatch["hindsight"] = play_record(solution.policy, testing, lambda share: tick((1 + share) / 2))[
            "reward"
        ].to_numpy()

    sums = dispatch[["revenue", "hindsight"]].assign(
        cycles=dispatch["sold_mwh"] / getattr(problem, "efficiency", 1.0) / problem.as_dict()["capacity_mwh"],
        penalties=dispatch.get("penalty", 0.0),
    )
    notes = list(dict.fromkeys([*getattr(prices, "attrs", {}).get("repairs", []), *series.attrs["repairs"]]))
    if left_out := solution.details.get("days_left_out"):
        notes.append(f"left out days with over a tenth of their prices missing: {', '.join(left_out)}")
    if missing := solution.details.get("missing"):
        notes.append(f"the battery idled through {missing:,} missing price(s)")
    months = (
        sums.groupby(pd.DatetimeIndex(dispatch.index).tz_localize(None).to_period("M"))
        .sum()
        .rename(index=str)
    )
    parameters = {key: value for key, value in problem.portable().items() if key != "generated_minutes"}
    zone = getattr(prices, "attrs", {}).get("zone") or series.attrs["zone"]
    return Backtest(market, agent, early, late, parameters, dispatch, months, notes, zone)
