"""A battery that trades on recorded prices, at their own step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from energy_gym.errors import unknown
from energy_gym.problems.dynamics import LEVEL, TIME_OF_DAY, Dynamics, Feature
from energy_gym.problems.markets import trading
from energy_gym.problems.markets.meter import Meter
from energy_gym.problems.markets.recorded import (
    AS_PRICE,
    CALENDAR_FEATURES,
    RecordedMarket,
    calendar,
    price_feature,
    squash,
)
from energy_gym.problems.markets.scales import Default, wear_note
from energy_gym.problems.markets.timings import TIMING_RULES, Timing
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.problems.merchant import MerchantBattery
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.parameters import choice, flag, fraction, number, optional, parameter, positive

TIMINGS = tuple(TIMING_RULES)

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
_MISSING = Feature("price_missing", 0.0, doc="1 where this step has no price, and so no trade")
_LEFT_TODAY = Feature("left_today", 0.0, 2.0, "The time to the day's end, in days")
_LEFT_PUBLISHED = Feature("left_published", 0.0, 3.0, "The time for which prices are out, in days")
_RECENT_PRICES = [
    price_feature(
        f"recent_price[{entry}]",
        "The three prices before; the medians of half an hour, 2 and 4 hours; the highs of 1 and 4 hours; the low of 1",
    )
    for entry in range(9)
]
_POWER_STEPS = 10
_USUAL_DAYS = 7


def _recent(prices: "pd.Series[float]", per_hour: int, ahead: bool) -> list[Any]:
    """The values of `PRICE_FEATURES`, each from prices up to its own moment. The last two look `ahead`."""
    day = prices.rolling(24 * per_hour, min_periods=1)
    columns = [
        prices,
        prices.rolling(per_hour, min_periods=1).mean(),
        day.median(),
        day.quantile(0.1),
        day.quantile(0.95),
    ]
    for hours in (3, 9) if ahead else ():
        # The mean of the coming hours, as it was on each of the last days. The median of those ignores one spike.
        means = prices.rolling(hours * per_hour, min_periods=1).mean()
        earlier = np.sort(
            np.stack(
                [means.shift((24 * days - hours) * per_hour) for days in range(1, _USUAL_DAYS + 1)], axis=1
            )
        )
        rows, known = np.arange(len(prices)), (~np.isnan(earlier)).sum(axis=1)
        median = (earlier[rows, (known - 1) // 2] + earlier[rows, known // 2]) / 2
        columns.append(pd.Series(median, prices.index).fillna(columns[2]))
    return [column.fillna(0.0).to_numpy() for column in columns]


def _closer_look(prices: "pd.Series[float]", per_hour: int) -> list[Any]:
    """The values of `_RECENT_PRICES`."""
    half, one, two, four = (
        prices.rolling(math.ceil(hours * per_hour), min_periods=1) for hours in (0.5, 1, 2, 4)
    )
    columns = [
        *map(prices.shift, (1, 2, 3)),
        half.median(),
        two.median(),
        four.median(),
        one.max(),
        four.max(),
        one.min(),
    ]
    return [column.fillna(prices).fillna(0.0).to_numpy() for column in columns]


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketArbitrage(RecordedMarket):
    """Its control is the power at the grid, as a share of the most; charging is positive. In bids it is the action."""

    solver = "energy_gym.solvers.hindsight.arbitrage:ArbitrageHindsight"

    timing: str = parameter("price", choice(*TIMINGS), "What is known when the battery acts")
    power_mw: float = parameter(1.0, positive, "At the grid side, either way")
    capacity_mwh: float = parameter(4.0, positive, "Size of the battery")
    round_trip_efficiency: float = parameter(0.81, number(1e-3, 1), "Its square root applies each way")
    wear_cost: float = parameter(Default(10), number(0), "Paid on each MWh discharged")
    initial_charge: float = parameter(0.0, fraction, "Share of the capacity that is stored at the start")
    episode_hours: float | None = parameter(
        168.0, optional(positive), "Of a training episode; None is all the prices"
    )

    default_actions: ClassVar[str] = "box"

    def _out_of_scale(self, prices: Any, defaults: dict[str, float]) -> list[str]:
        return wear_note(prices, self.wear_cost, self.round_trip_efficiency) if defaults else []

    @property
    def timing_rules(self) -> Timing:
        """What the battery knows under its `timing`, and how it acts and settles."""
        return TIMING_RULES[self.timing]

    @property
    def publishes(self) -> bool:
        return super().publishes or self.timing == "published"

    @property
    def horizon(self) -> int:
        return int(self.period.stop - self.period.start)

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
        return pd.DatetimeIndex(self.series.index[self.period])

    def portable(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in super().portable().items()
            if key not in ("episode_hours", "initial_charge")
        }

    @property
    def terms(self) -> MerchantBattery:
        energy, kept = self.power_mw * self.step_hours, self.efficiency
        return MerchantBattery(self.capacity_mwh, energy * kept, energy / kept, kept, self.wear_cost)

    @property
    def meter(self) -> Meter:
        return Meter(0.0, np.inf)

    @property
    def flows_mw(self) -> Floats:
        """Generation and load through the whole series."""
        return np.zeros((2, len(self.series)))

    @property
    def info_keys(self) -> tuple[str, ...]:
        return *trading.INFO_KEYS, *["unfilled_mwh"] * (self.timing == "day-ahead")

    @cached_property
    def record(self) -> Floats:
        """As in `trading.Model`."""
        columns: list[Any] = [
            np.asarray(self.series, np.float64),
            self.series.ffill().fillna(0.0),
            *(self.flows_mw * self.step_hours),
        ]
        return np.stack(columns, axis=1)[self.period].copy()

    @property
    def model(self) -> trading.Model:
        return getattr(self.dynamics.model, "shown", self.dynamics.model)

    def _at_latest_known(self, values: Any, days: Calendar) -> Any:
        """From values through the whole series: by moment, the one of the last interval whose price is known."""
        moments = np.arange(self.period.start, self.period.stop)
        ends = days.day_starts if self.timing == "day-ahead" else moments + (self.timing != "bids")
        return np.append(0.0, values)[ends]

    def _known(self, days: Calendar) -> tuple[dict[Feature, Any], list[Window]]:
        """The observation after the level: the value of each feature by moment, and the windows."""
        prices, clock = np.asarray(self.series, np.float64), self.step_times(0).tz_localize(None)
        first = max(self.period.start - (_USUAL_DAYS + 2) * days.per_day, 0)
        history = self.series.ffill().iloc[first : self.period.stop]
        recent = [
            np.pad(each, (first, 0))
            for each in _recent(history, self.steps_an_hour, self.timing != "day-ahead")
        ]
        past = [
            *zip(map(price_feature, _PRICE_DOCS, _PRICE_DOCS.values()), map(squash, recent), strict=False)
        ]
        past = past if self.timing == "day-ahead" else [*past, (_MISSING, np.isnan(prices))]
        known = {feature: self._at_latest_known(values, days) for feature, values in past}
        angles = 2 * np.pi * ((clock - clock.normalize()) / pd.Timedelta(days=1)).to_numpy()
        known |= zip(
            (*TIME_OF_DAY, *CALENDAR_FEATURES),
            (np.sin(angles), np.cos(angles), *calendar(clock)),
            strict=True,
        )

        moments, windows = np.arange(self.period.start, self.period.stop), []
        if self.timing in ("day-ahead", "published"):
            known[_LEFT_TODAY] = (days.day_ends - moments) / days.per_day
            doc = f"A day from now on, as its mean over the last week, {AS_PRICE}"
            windows.append(Window("usual_price", doc, squash(days.usual(prices)), days.per_day))
        if self.timing == "day-ahead":
            windows += [
                Window(name, f"A day from now on, as it was {when}, {AS_PRICE}", squash(sheets), days.per_day)
                for name, when, sheets in (
                    ("price_yesterday", "yesterday", days.yesterday(prices)),
                    ("price_week_ago", "a week earlier", days.week_ago(prices)),
                )
            ]
        if self.timing == "published":
            known[_LEFT_PUBLISHED] = (days.known_ends - moments) / days.per_day
            sheets = squash(days.published(prices, days.usual(prices)))
            doc = f"Two days from now on; where none is out, the usual one, {AS_PRICE}"
            windows.append(Window("published_price", doc, sheets, 2 * days.per_day))
        return known, windows

    def _build(self) -> Dynamics:
        moments = np.arange(self.period.start, self.period.stop)
        days = Calendar(pd.DatetimeIndex(self.series.index), moments, self.published_hour)
        known, windows = self._known(days)
        if self.forecasts is not None:
            sizes, ahead = days.forecasts(self.forecasts)
            known, windows = known | sizes, windows + ahead
            if self.timing in ("price", "bids"):
                recent = _closer_look(self.series.ffill(), self.steps_an_hour)
                known |= zip(
                    _RECENT_PRICES,
                    (self._at_latest_known(squash(each), days) for each in recent),
                    strict=True,
                )
        features = LEVEL, *known, *(feature for window in windows for feature in window.features)
        model: Any = trading.Model(
            self.terms,
            self.meter,
            self.initial_charge * self.capacity_mwh,
            self.horizon
            if self.episode_hours is None
            else math.ceil(self.episode_hours * self.steps_an_hour),
            self.record,
            np.stack(list(known.values()), axis=1, dtype=np.float32, casting="unsafe"),
            *days.packed(windows),
        )
        controls = np.arange(-_POWER_STEPS, _POWER_STEPS + 1) / _POWER_STEPS
        if self.timing in ("price", "published"):
            return Dynamics(trading.KERNELS, model, trading.STATE, features, self.info_keys, controls)
        seen = [
            self._at_latest_known(each, days)
            for each in (self.series.ffill().fillna(0.0), self.series.isna())
        ]
        day_ends = np.minimum(days.day_ends, self.period.stop) - self.period.start
        model = trading.HiddenModel(model, np.stack(seen, axis=1), day_ends)
        if self.timing == "bids":
            return Dynamics(
                trading.BID_KERNELS, model, trading.STATE, features, self.info_keys, np.zeros(0), 2
            )
        return Dynamics(trading.DAY_KERNELS, model, trading.DAY_STATE, features, self.info_keys, controls)

    def itemised(self, states: States, controls: Floats) -> tuple[Floats, Floats] | None:
        if self.timing != "day-ahead":
            return None
        levels = trading.real_level(self.terms, states["level"], states["unfilled"])
        rewards, infos = trading.traded(self.model, states["moment"].copy(), levels, controls)
        return rewards, np.column_stack([infos[:, : len(trading.INFO_KEYS)], np.zeros(len(infos))])

    def at_power(self, powers: Floats) -> Floats:
        """The controls that charge or discharge whatever the price. A bid does so at full power or not at all."""
        if self.timing != "bids":
            return powers
        return np.where(np.stack([powers > 0.01, powers > -0.01], axis=1), 1.0, -1.0)

    def baseline_controls(self, observations: Observations) -> Floats:
        return self.at_power(np.zeros(len(observations)))

    def to_box(self, controls: Floats) -> Floats:
        return controls.reshape(len(controls), -1)
