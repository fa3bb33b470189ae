"""A battery that trades on recorded prices, at their own step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from energy_gym.errors import unknown
from energy_gym.problems.dynamics import LEVEL, Dynamics, Feature
from energy_gym.problems.markets import settlements, trading
from energy_gym.problems.markets.meter import Meter
from energy_gym.problems.markets.observation import BUDGET_FEATURES, MarketView
from energy_gym.problems.markets.price_units import price_unit_check
from energy_gym.problems.markets.recent_prices import (
    SUMMARY_DOCS,
)
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.problems.markets.scales import Default, wear_note
from energy_gym.problems.markets.timings import TIMING_RULES, Timing
from energy_gym.problems.markets.windows import Calendar, Window
from energy_gym.problems.merchant import MerchantBattery
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.parameters import choice, flag, fraction, number, optional, parameter, positive

TIMINGS = tuple(TIMING_RULES)
"""The values that the parameter `timing` takes."""
PRICE_FEATURES = tuple(SUMMARY_DOCS)
"""The names of the features that sum up past prices. They follow the level in the observation."""

_HOURS_A_YEAR = 8760
_DEFAULT_WEAR = Default(10)
"""In whole currency for each MWh, whatever the unit of the given prices."""
_POWER_STEPS = 10
"""The number of Discrete actions on each side of idling."""
_NEGLIGIBLE_POWER = 0.01
"""A bid that cannot choose its power idles in place of a smaller share than this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketArbitrage(RecordedMarket):
    """A battery that buys and sells at recorded prices. Each step is one interval of the prices.

    The control is the power at the grid as a share of `power_mw`, and charging is positive. With `timing="bids"`, the
    control is a pair of price limits: one for buying and one for selling.
    """

    solver = "energy_gym.solvers.hindsight.arbitrage:ArbitrageHindsight"

    timing: str = parameter(
        "price",
        choice(*TIMINGS),
        "What the battery knows of the prices when it acts: `price`, `bids`, `day-ahead` or `published`",
    )
    power_mw: float = parameter(
        1.0, positive, "The highest power of charging or discharging, in MW at the grid"
    )
    capacity_mwh: float = parameter(4.0, positive, "The energy that the battery holds, in MWh")
    round_trip_efficiency: float = parameter(
        0.81,
        number(1e-3, 1),
        "The share of the energy put in that comes out again. Charging and discharging each keep its square root",
    )
    wear_cost: float = parameter(
        _DEFAULT_WEAR,
        number(0),
        "The cost of aging, per MWh discharged. A value that you give is in `price_unit`, if that is set",
    )
    initial_charge: float = parameter(
        0.0, fraction, "The share of the capacity that is stored when an episode starts"
    )
    episode_hours: float | None = parameter(
        168.0,
        optional(positive),
        "The length of a training episode, in hours. None plays all the prices in one episode",
    )
    cycles_per_year: float | None = parameter(
        None,
        optional(number(0)),
        "The most cycles in a year of 8,760 hours. A cycle draws one capacity of energy. None is no limit",
    )
    price_unit: str | None = parameter(
        None,
        optional(price_unit_check),
        "The unit of the prices and fees that you give, such as ct/kWh. None takes them as money per MWh",
    )

    default_actions: ClassVar[str] = "box"

    def __post_init__(self) -> None:
        if self.price_unit is not None:
            price_unit_check("price_unit", self.price_unit)
        if isinstance(self.wear_cost, Default):
            object.__setattr__(self, "wear_cost", Default(_DEFAULT_WEAR / self.given_unit.factor))
            vars(self)["_has_default_wear"] = True
        super().__post_init__()

    @cached_property
    def _has_default_wear(self) -> bool:
        """Whether the user left `wear_cost` at its default. `__post_init__` and `with_changes` set it.

        A cost that the user gave is in `price_unit`, while the default is the same money in any unit. The number alone
        cannot tell the two apart, and a copy with another unit must.
        """
        return False

    def with_changes(self, **changes: Any) -> Self:
        keeps_default_wear = self._has_default_wear and "wear_cost" not in changes
        if keeps_default_wear and "price_unit" in changes:
            changes["wear_cost"] = _DEFAULT_WEAR  # The copy expresses it in its own unit.
        changed = super().with_changes(**changes)
        if keeps_default_wear:
            vars(changed)["_has_default_wear"] = True
        return changed

    @property
    def _written_unit(self) -> str | None:
        return self.price_unit

    def _out_of_scale(self, prices: "pd.Series[float]", defaults: dict[str, float]) -> list[str]:
        if "wear_cost" not in defaults:
            return []
        return wear_note(prices / self.given_unit.factor, self.wear_cost, self.round_trip_efficiency)

    @property
    def timing_rules(self) -> Timing:
        """What the battery knows under its `timing`, how it acts, and when it is paid."""
        return TIMING_RULES[self.timing]

    @property
    def publishes(self) -> bool:
        return super().publishes or self.timing_rules.publishes_prices

    # Episodes.

    @property
    def horizon(self) -> int:
        return int(self.period.stop - self.period.start)

    @property
    def step_hours(self) -> float:
        return 1 / self.steps_an_hour

    @property
    def cut_for_training(self) -> bool:
        return True

    def in_stretches(self, steps: int) -> dict[str, Any]:
        return {"episode_hours": steps * self.step_hours}

    def stretch_starts(self, steps_apart: int) -> Integers:
        """A budget is never the same in two stretches, and a peak is the same only as a month starts."""
        if self.cycles_per_year is not None:
            return np.zeros(1, np.int64)
        if self.meter.peak_price > 0:
            return np.append(0, np.flatnonzero(self.record[:-1, trading.ENDS_MONTH]) + 1)
        return super().stretch_starts(steps_apart)

    @property
    def scenarios(self) -> int:
        return 1

    def scenario(self, options: dict[str, Any]) -> int:
        """`options={"whole": True}` plays all the prices, as `solve` and `evaluate` do."""
        for key in options:
            if key != "whole":
                raise unknown("reset option", key, ["whole", "stored_mwh"])
        return 0 if flag("whole", options.get("whole", False)) else -1

    def step_times(self, scenario: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.series.index[self.period])

    def portable(self) -> dict[str, Any]:
        """The parameters that a saved policy depends on. How an episode starts and ends is not among them."""
        parameters = super().portable()
        del parameters["episode_hours"]
        del parameters["initial_charge"]
        return parameters

    # The battery and its record.

    @property
    def top_level(self) -> None:
        return None

    @property
    def efficiency(self) -> float:
        """The share of energy that is kept in one direction, charging or discharging."""
        return math.sqrt(self.round_trip_efficiency)

    @property
    def terms(self) -> MerchantBattery:
        """The battery's capacity, limits, efficiency and wear, in the form that the compiled rules take."""
        grid_mwh_a_step = self.power_mw * self.step_hours
        return MerchantBattery(
            capacity_mwh=self.capacity_mwh,
            most_in=grid_mwh_a_step * self.efficiency,
            most_out=grid_mwh_a_step / self.efficiency,
            efficiency=self.efficiency,
            wear_cost=self.wear_cost * self.given_unit.factor,
        )

    @property
    def meter(self) -> Meter:
        """The connection to the grid. A battery that stands alone pays no fee and has no export limit."""
        return Meter(import_fee=0.0, most_export=np.inf)

    @property
    def has_tariff(self) -> bool:
        """Whether imports or exports have a price of their own."""
        return False

    @property
    def budget_mwh(self) -> float:
        """The MWh that `cycles_per_year` lets the battery draw from `start` to `end`.

        It is infinite without a limit.
        """
        return self._budget_a_step * self.horizon

    @property
    def _budget_a_step(self) -> float:
        if self.cycles_per_year is None:
            return np.inf
        return self.cycles_per_year * self.capacity_mwh * self.step_hours / _HOURS_A_YEAR

    @property
    def ties_steps_together(self) -> bool:
        """Whether the state holds more than the level: the month's highest purchase, or the cycles that are left."""
        return self.cycles_per_year is not None or self.meter.peak_price > 0

    def _fees(self) -> Floats:
        """The import fee and the export fee of `Meter` through the whole series, with the shape (2, intervals)."""
        return np.full((2, len(self.series)), [[self.meter.import_fee], [0.0]])

    def _month_ends(self) -> Integers:
        """For each interval of the whole series, the first interval of the next calendar month on its own clock."""
        beyond_the_end = 32 * 24 * self.steps_an_hour
        times = pd.date_range(self.series.index[0], periods=len(self.series) + beyond_the_end, freq=self.step)
        # Where autumn turns the clock back, the month does not go back.
        months = np.maximum.accumulate(times.tz_localize(None).to_numpy().astype("datetime64[M]"))
        return np.searchsorted(months, months[: len(self.series)], side="right")

    @property
    def flows_mw(self) -> Floats:
        """Generation and load in MW, with the shape (2, intervals). Both are 0 for a battery that stands alone."""
        return np.zeros((2, len(self.series)))

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The names of the values in a step's `info`."""
        return *trading.INFO_KEYS, *self._settlement_rules.extra_info_keys

    @property
    def record(self) -> Floats:
        """A row for each step that is played, with its price, generation, load and fees.

        `trading.Model` names the columns.
        """
        return self.model.record

    def _new_record(self) -> Floats:
        generation_mwh, load_mwh = self.flows_mw * self.step_hours
        record = np.empty((len(self.series), trading.RECORD_COLUMNS))
        record[:, trading.PRICE] = self.series
        record[:, trading.LATEST] = self._latest_prices()
        record[:, trading.GENERATION] = generation_mwh
        record[:, trading.LOAD] = load_mwh
        record[:, trading.IMPORT_FEE], record[:, trading.EXPORT_FEE] = self._fees()
        record[:, trading.ENDS_MONTH] = self._month_ends() == np.arange(1, len(record) + 1)
        return record[self.period].copy()

    @property
    def model(self) -> trading.Model:
        """The tables that the compiled rules read, with the prices that the timing hides from a policy."""
        model = self.dynamics.model
        return model.shown if isinstance(model, settlements.HiddenModel) else model

    @property
    def _settlement_rules(self) -> settlements.SettlementRules:
        return settlements.SETTLEMENT_RULES[self.timing_rules.settlement]

    @property
    def _intervals(self) -> Integers:
        """Where each step of the period stands in the whole series."""
        return np.arange(self.period.start, self.period.stop)

    def _latest_prices(self) -> "pd.Series[float]":
        """The series with each gap filled by the price before it, and 0 before the first price."""
        return self.series.ffill().fillna(0.0)

    # What a policy observes.

    def _view(self, days: Calendar) -> MarketView:
        return MarketView(self, self.timing_rules, days, self._intervals)

    def _features(self, days: Calendar) -> dict[Feature, Floats]:
        """The single entries that follow the level in the observation, each by step. Forecasts come after them."""
        view = self._view(days)
        return view.past_price_features() | view.time_features(self.has_tariff)

    def _windows(self, days: Calendar) -> list[Window]:
        """The windows of the observation, apart from those of forecasts."""
        return self._view(days).price_windows()

    def _observation_parts(self, days: Calendar) -> tuple[dict[Feature, Floats], list[Window]]:
        """All of the observation that follows the level: the single entries by step, and then the windows."""
        features = self._features(days)
        windows = self._windows(days)
        if self.forecasts is None:
            return features, windows
        forecast_sizes, forecast_windows = days.forecasts(self.forecasts)
        features |= forecast_sizes | self._view(days).recent_price_features()
        return features, windows + forecast_windows

    @property
    def _state_features(self) -> tuple[Feature, ...]:
        """The last entries of the observation. Like the level, they depend on what the battery has done."""
        return () if self.cycles_per_year is None else BUDGET_FEATURES

    # The dynamics.

    def _model_with(
        self, features: dict[Feature, Floats], windows: list[Window], days: Calendar
    ) -> trading.Model:
        """The tables of the compiled rules, for an observation with these `features` and `windows`."""
        stretch = self.horizon
        if self.episode_hours is not None:
            stretch = math.ceil(self.episode_hours * self.steps_an_hour)
        packed = days.packed(windows)
        return trading.Model(
            terms=self.terms,
            meter=self.meter,
            opening_mwh=self.initial_charge * self.capacity_mwh,
            stretch=stretch,
            record=self._new_record(),
            known=np.stack(list(features.values()), axis=1, dtype=np.float32, casting="unsafe"),
            sheets=packed.sheets,
            places=packed.places,
            runs=packed.runs,
            step_hours=self.step_hours,
            budget_a_step=self._budget_a_step,
        )

    def _hide_prices(self, model: trading.Model, days: Calendar) -> settlements.HiddenModel:
        """Add to `model` what `info` may show of the prices before a step is settled."""
        view = self._view(days)
        seen = np.empty((self.horizon, 2))
        seen[:, settlements.SEEN_PRICE] = view.at_latest_known(self._latest_prices())
        seen[:, settlements.SEEN_MISSING] = view.at_latest_known(self.series.isna())
        day_ends = np.minimum(days.day_ends, self.period.stop) - self.period.start
        return settlements.HiddenModel(model, seen, day_ends)

    def _build(self) -> Dynamics:
        timing = self.timing_rules
        days = Calendar(pd.DatetimeIndex(self.series.index), self._intervals, self.published_hour)
        features, windows = self._observation_parts(days)
        model = self._model_with(features, windows, days)
        window_features = [feature for window in windows for feature in window.features]
        powers = np.arange(-_POWER_STEPS, _POWER_STEPS + 1) / _POWER_STEPS
        return Dynamics(
            kernels=self._settlement_rules.kernels,
            model=model if timing.knows_current_price else self._hide_prices(model, days),
            state_dtype=self._settlement_rules.state_dtype,
            features=(LEVEL, *features, *window_features, *self._state_features),
            info_keys=self.info_keys,
            controls=np.zeros(0) if timing.acts_by_bids else powers,
            box_size=self._settlement_rules.box_size,
        )

    def itemised(self, states: States, controls: Floats) -> tuple[Floats, Floats] | None:
        if not self.timing_rules.settles_daily:
            return None
        levels = settlements.real_level(self.terms, states["level"], states["unfilled"])
        rewards, trades = trading.trade_each(
            self.model, states["moment"], levels, controls, states["really_drawable"]
        )
        nothing_unfilled = np.zeros(len(trades))
        return rewards, np.column_stack([trades[:, : len(trading.INFO_KEYS)], nothing_unfilled])

    def at_power(self, powers: Floats) -> Floats:
        """The controls that charge or discharge at these shares of the power, whatever the price.

        A bid can do so only at full power or not at all. Its limits are then 1 or −1, which lie past every price.
        """
        if not self.timing_rules.acts_by_bids:
            return powers
        buy_limits = np.where(powers > _NEGLIGIBLE_POWER, 1.0, -1.0)
        sell_limits = np.where(powers > -_NEGLIGIBLE_POWER, 1.0, -1.0)
        return np.stack([buy_limits, sell_limits], axis=1)

    def baseline_controls(self, observations: Observations) -> Floats:
        return self.at_power(np.zeros(len(observations)))

    def to_box(self, controls: Floats) -> Floats:
        return controls.reshape(len(controls), -1)
