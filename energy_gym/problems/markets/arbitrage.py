"""A battery that trades on recorded prices, at their own step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from energy_gym.errors import unknown
from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import LEVEL, TIME_OF_DAY, Dynamics, Feature, Kernels, state_record
from energy_gym.problems.markets.recorded import (
    CALENDAR_FEATURES,
    RecordedMarket,
    calendar,
    price_feature,
    squash,
)
from energy_gym.problems.merchant import Terms, change_for, control_for, trade
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import flag, fraction, number, optional, parameter, positive
from energy_gym.support.randomness import below

_PRICE_DOCS = {
    "price": "The price of this step, or the latest if it is missing",
    "mean_price_1h": "The mean of the last hour",
    "median_price_24h": "The median of the last 24 hours",
    "low_price_24h": "Their 10th percentile",
    "high_price_24h": "Their 95th percentile",
    "usual_next_3h": "The mean of the coming 3 hours on a median day of the last week",
    "usual_next_9h": "The same for 9 hours",
}
PRICE_FEATURES = tuple(_PRICE_DOCS)
_FEATURES = (
    LEVEL,
    *map(price_feature, _PRICE_DOCS, _PRICE_DOCS.values()),
    Feature("price_missing", 0.0, doc="1 where this step has no price, and so no trade"),
    *TIME_OF_DAY,
    *CALENDAR_FEATURES,
)

_INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "wear", "price_missing")
_POWER_STEPS = 10
_USUAL_DAYS = 7


class _Model(NamedTuple):
    terms: Terms
    opening_mwh: float
    stretch: int
    prices: Floats  # NaN where missing
    latest: Floats  # the latest price known
    known: NDArray[np.float32]  # by moment: the observation after the level


@rule
def _start(model: _Model, state: Any) -> Any:
    whole = state.scenario >= 0 or model.stretch >= len(model.prices)
    state.moment = 0 if whole else below(state, len(model.prices) - model.stretch + 1)
    state.cut, state.level = 0 if whole else model.stretch, model.opening_mwh
    return (
        model.latest[state.moment],
        state.level,
        0.0,
        0.0,
        0.0,
        1.0 * math.isnan(model.prices[state.moment]),
    )


@rule
def _advance(model: _Model, state: Any, control: float) -> Any:
    price, missing = model.latest[state.moment], math.isnan(model.prices[state.moment])
    change = 0.0 if missing else change_for(model.terms, state.level, control)
    money, bought, sold = trade(model.terms, change, price)
    state.level = min(state.level + change, model.terms.capacity_mwh)
    state.moment += 1
    info = price, state.level, bought, sold, model.terms.wear_cost * sold, 1.0 * missing
    return money, state.moment == len(model.prices), info


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    out[0] = to_unit(state.level, model.terms.capacity_mwh)
    row = model.known[np.uint64(min(state.moment, len(model.known) - 1))]
    for column in range(len(row)):
        out[1 + column] = row[column]


@rule
def _from_box(_model: _Model, first: float, _last: float) -> float:
    return first


@rule
def _allowed(model: _Model, state: Any, control: float) -> bool:
    if math.isnan(model.prices[min(state.moment, len(model.prices) - 1)]):
        return control == 0
    return abs(control_for(model.terms, change_for(model.terms, state.level, control)) - control) <= 1e-9


_KERNELS = Kernels(_start, _advance, _observe, _from_box, _allowed)
_STATE = state_record(level="f8", moment="i8")


def _recent(prices: "pd.Series[float]", per_hour: int) -> list[Any]:
    """The values of `PRICE_FEATURES`, each from prices up to its own moment."""
    day = prices.rolling(24 * per_hour, min_periods=1)
    columns = [
        prices,
        prices.rolling(per_hour, min_periods=1).mean(),
        day.median(),
        day.quantile(0.1),
        day.quantile(0.95),
    ]
    for hours in (3, 9):
        # The mean of the coming hours, as it was on each of the last days. The median of those ignores one spike.
        means = prices.rolling(hours * per_hour, min_periods=1).mean()
        earlier = pd.concat(
            [means.shift((24 * days - hours) * per_hour) for days in range(1, _USUAL_DAYS + 1)], axis=1
        )
        columns.append(earlier.median(axis=1).fillna(columns[2]))
    return [column.fillna(0.0).to_numpy() for column in columns]


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketArbitrage(RecordedMarket):
    """Its control is the power at the grid, as a share of the most; charging is positive."""

    solver = "energy_gym.solvers.hindsight.arbitrage:ArbitrageHindsight"

    power_mw: float = parameter(1.0, positive, "At the grid side, either way")
    capacity_mwh: float = parameter(4.0, positive, "Size of the battery")
    round_trip_efficiency: float = parameter(0.81, number(1e-3, 1), "Its square root applies each way")
    wear_cost: float = parameter(10.0, number(0), "Paid on each MWh sold")
    initial_charge: float = parameter(0.0, fraction, "Share of the capacity that is stored at the start")
    episode_hours: float | None = parameter(
        168.0, optional(positive), "Of a training episode; None is all the prices"
    )

    default_actions: ClassVar[str] = "box"

    @cached_property
    def _period(self) -> slice:
        moments = np.flatnonzero(self.in_period(pd.DatetimeIndex(self.series.index).tz_localize(None)))
        if not self.series.iloc[moments].count():
            raise self.no_prices_error("prices")
        return slice(moments[0], moments[-1] + 1)

    @property
    def horizon(self) -> int:
        return len(self.dynamics.model.prices)

    @property
    def top_level(self) -> None:
        return None

    @property
    def step_hours(self) -> float:
        return 1 / self.steps_an_hour

    @property
    def efficiency(self) -> float:
        return math.sqrt(self.round_trip_efficiency)

    @property
    def cut_for_training(self) -> bool:
        return True

    def in_stretches(self, steps: int) -> dict[str, Any]:
        return {"episode_hours": steps * self.step_hours}

    @property
    def scenarios(self) -> int:
        return 1

    def scenario(self, options: dict[str, Any]) -> int:
        """`options={"whole": True}` plays all the prices, as `solve` and `evaluate` do."""
        for key in options.keys() - {"whole"}:
            raise unknown("reset option", key, ["whole", "stored_mwh"])
        return 0 if flag("whole", options.get("whole", False)) else -1

    def step_times(self, scenario: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.series.index[self._period])

    def portable(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in super().portable().items()
            if key not in ("episode_hours", "initial_charge")
        }

    def _build(self) -> Dynamics:
        period, energy = self._period, self.power_mw * self.step_hours
        prices, clock = np.array(self.series.iloc[period], np.float64), self.step_times(0).tz_localize(None)
        recent = [
            column[period] for column in _recent(self.series.iloc[: period.stop].ffill(), self.steps_an_hour)
        ]
        angles = 2 * np.pi * ((clock - clock.normalize()) / pd.Timedelta(days=1)).to_numpy()
        known = [*map(squash, recent), np.isnan(prices), np.sin(angles), np.cos(angles), *calendar(clock)]
        model = _Model(
            terms=Terms(
                self.capacity_mwh,
                energy * self.efficiency,
                energy / self.efficiency,
                self.efficiency,
                self.wear_cost,
            ),
            opening_mwh=self.initial_charge * self.capacity_mwh,
            stretch=len(prices)
            if self.episode_hours is None
            else math.ceil(self.episode_hours * self.steps_an_hour),
            prices=prices,
            latest=recent[0].copy(),
            known=np.stack(known, axis=1, dtype=np.float32, casting="unsafe"),
        )
        controls = np.arange(-_POWER_STEPS, _POWER_STEPS + 1) / _POWER_STEPS
        return Dynamics(_KERNELS, model, _STATE, _FEATURES, _INFO_KEYS, controls)

    def baseline_controls(self, observations: Observations) -> Floats:
        return np.zeros(len(observations))

    def to_box(self, controls: Floats) -> Floats:
        return controls[:, None]
