"""A day of storage in five-minute steps, with wind and price errors from crossing-state processes: H01-H12."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import from_unit, nearest, to_unit
from energy_gym.problems.battery import Battery, Conditions, chain_forecast
from energy_gym.problems.dynamics import LEVEL, TIME, Dynamics, Feature
from energy_gym.problems.hsmm.crossing import CrossingProcess
from energy_gym.problems.hsmm.merging import cells_by_class, merged_chain
from energy_gym.problems.hsmm.rules import (
    AMOUNT,
    ERROR_FEATURE,
    FEATURE,
    RAW,
    RAW_KERNELS,
    REVEALING_KERNELS,
    SEEN_LEVEL,
    SEEN_PRICE_ERROR,
    SEEN_TIME,
    SEEN_WIND_ERROR,
    STATE,
    Model,
)
from energy_gym.problems.levels import moves_to_box, warn_of_lost_rate, whole_levels
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.processes import LOAD_SHAPE, by_step
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import (
    choice,
    integer,
    nested,
    number,
    optional,
    parameter,
    positive,
    sequence,
)

STEPS_A_DAY = 288
STEP_HOURS = 24 / STEPS_A_DAY

_MODES = ("raw", "belief", "full")
_LOADS_MW = {"cool": 2.5, "mild": 3.25, "hot": 4.25}
_WIND_FARM_MW = 5.0
_PRICE_SCALE = 50.0


@cache
def _fitted() -> dict[str, Any]:
    """The forecasts and error processes that ship with the package, by kind of day and for the wind."""
    return json.loads(resources.files(__package__).joinpath("fitted.json").read_text(encoding="utf-8"))


@cache
def _shipped_process(name: str) -> CrossingProcess:
    return CrossingProcess(**_fitted()[name]["errors"])


def _table(amounts: Floats, features: Floats, error_features: Floats) -> Floats:
    """(steps + 1, cells, 3): a quantity, how it is observed, and how its error is, as the rules read them."""
    table = np.empty((*amounts.shape, 3))
    table[..., AMOUNT] = amounts
    table[..., FEATURE] = features
    table[..., ERROR_FEATURE] = error_features
    return table


def _features(model: Model) -> tuple[Feature, ...]:
    """The entries of the observation, in the order in which the rules write them."""
    features = [
        LEVEL,
        Feature.around("price", model.prices[..., FEATURE], f"The price, as asinh(price / {_PRICE_SCALE:g})"),
        Feature.around(
            "price_error",
            model.prices[..., ERROR_FEATURE],
            f"The price minus its forecast, as asinh(4 × error / {_PRICE_SCALE:g})",
        ),
        Feature("wind", doc=f"The wind power, from −1 for none to 1 for {_WIND_FARM_MW:g} MW"),
        Feature.around(
            "wind_error",
            model.winds[..., ERROR_FEATURE],
            "The wind power minus its forecast, in standard deviations",
        ),
        TIME,
    ]
    if model.mode != RAW:
        for process in ("price", "wind"):
            doc = f"How long the {process} has stayed on this side of its forecast, scaled to start at −1"
            features.append(Feature(f"{process}_age", doc=doc))
            for length in ("short", "medium", "long"):
                doc = f"The probability that the {process}'s present run is a {length} one"
                features.append(Feature(f"{process}_{length}", 0.0, doc=doc))
    return tuple(features)


def _error_chain(process: CrossingProcess) -> Floats:
    """(cells, cells): the stationary one-step transitions of the error, with its runs forgotten."""
    membership = np.eye(len(process.values))[cells_by_class(process.laws)]
    transitions, _ = merged_chain(process.laws, membership)
    return transitions


@dataclass(frozen=True, kw_only=True, eq=False)
class HSMMStorage(Battery):
    """A battery beside a wind farm and a load. Wind and price stay above or below their forecasts for long runs.

    Whether a run is short, medium or long is hidden. This is the hidden semi-Markov model (HSMM) of Durante,
    Nascimento & Powell (2017). The control is the move, in levels.
    """

    solver = "energy_gym.solvers.brackets.hsmm:HSMMCritic"

    observe: str = parameter(
        "raw",
        choice(*_MODES),
        "What a policy sees of the hidden runs: `raw` (nothing), `belief` (each run's age, and the "
        "probability of each length) or `full` (the age and the true kind)",
    )
    day: str = parameter(
        "mild",
        choice(*_LOADS_MW),
        "The kind of day: `cool`, `mild` or `hot`. It sets the load, the price forecast and the price errors",
    )
    wind_forecast: int = parameter(
        1, integer(1, 2), "The shape of the wind forecast: 1 peaks at midnight, and 2 at noon"
    )
    capacity_mwh: float = parameter(
        5.0, positive, "The energy that the battery holds, in MWh. It must be a multiple of `unit_mwh`"
    )
    power_mw: float = parameter(
        1.0, positive, "The fastest rate at which the stored energy can rise or fall, in MW"
    )
    unit_mwh: float = parameter(
        1 / 12, positive, "The energy between one level of the battery and the next, in MWh"
    )
    round_trip_efficiency: float = parameter(
        1.0,
        number(1e-3, 1),
        "The share of the energy put in that comes out again. Charging and discharging each keep its square root",
    )
    steps: int = parameter(
        STEPS_A_DAY,
        integer(1, 10**7),
        "The number of five-minute steps in an episode, which starts at midnight",
    )
    load_mw: float | None = parameter(
        None, optional(number(0)), "The mean load, in MW. None takes that of `day`"
    )
    price_forecast: tuple[float, ...] | None = parameter(
        None,
        optional(sequence(number(), 24)),
        "The forecast price per MWh, as 24 hourly values from midnight. None takes that of `day`",
    )
    price_errors: CrossingProcess | None = parameter(
        None,
        optional(nested(CrossingProcess)),
        "A `CrossingProcess` for the errors of the price forecast. None takes that of `day`",
    )
    wind_errors: CrossingProcess | None = parameter(
        None,
        optional(nested(CrossingProcess)),
        "A `CrossingProcess` for the errors of the wind forecast, in MW. None takes one fitted to data of "
        "the Bonneville Power Administration",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = self.capacity_mwh / self.unit_mwh
        if not (0.5 < levels <= 1e6 and abs(levels - round(levels)) < 1e-6):
            raise ParameterError(
                f"capacity_mwh must be 1 to 1,000,000 whole levels of unit_mwh={self.unit_mwh:g}"
            )
        if self.reach < 1:
            raise ParameterError(
                f"power_mw={self.power_mw:g} moves less than one level a step; lower unit_mwh"
            )

    @property
    def horizon(self) -> int:
        return self.steps

    @property
    def step_hours(self) -> float:
        return STEP_HOURS

    @property
    def top_level(self) -> int:
        return round(self.capacity_mwh / self.unit_mwh)

    @property
    def efficiency(self) -> float:
        """The share of energy that is kept in one direction, charging or discharging."""
        return self.round_trip_efficiency**0.5

    @property
    def rate_mwh(self) -> float:
        """The most by which the stored energy changes in a step, in MWh."""
        return self.power_mw * STEP_HOURS

    @property
    def reach(self) -> int:
        """The most levels that a step can move."""
        return whole_levels(self.rate_mwh, self.unit_mwh, self.top_level)

    @property
    def price_process(self) -> CrossingProcess:
        """The process of the price forecast's errors that is in use: `price_errors`, or else that of `day`."""
        return self.price_errors or _shipped_process(self.day)

    @property
    def wind_process(self) -> CrossingProcess:
        """The process of the wind forecast's errors that is in use, in MW: `wind_errors`, or else the built-in one."""
        return self.wind_errors or _shipped_process("wind")

    def _daily(self, hourly: Sequence[float]) -> Floats:
        """(steps + 1,): a value for each hour of the day, repeated to cover the episode's steps."""
        return np.resize(by_step(hourly, STEPS_A_DAY), self.steps + 1)

    def prices_at(self, errors: Floats) -> Floats:
        """(steps + 1, errors): the price, which is the forecast plus each of `errors`."""
        forecast = self._daily(self.price_forecast or _fitted()[self.day]["forecast"])
        return forecast[:, None] + errors

    def winds_at(self, errors: Floats) -> Floats:
        """(steps + 1, errors): the wind energy of a step, where the power is the forecast plus each of `errors`."""
        swing_mw = 1.5 if self.wind_forecast == 1 else -1.5
        forecast_mw = 2.5 + swing_mw * np.cos(2 * np.pi * np.arange(self.steps + 1) / STEPS_A_DAY)
        return np.clip(forecast_mw[:, None] + errors, 0, _WIND_FARM_MW) * STEP_HOURS

    def _price_table(self) -> Floats:
        errors = self.price_process.values
        prices = self.prices_at(errors)
        return _table(prices, np.arcsinh(prices / _PRICE_SCALE), np.arcsinh(4 * errors / _PRICE_SCALE))

    def _wind_table(self) -> Floats:
        errors = self.wind_process.values
        winds = self.winds_at(errors)
        return _table(winds, to_unit(winds, _WIND_FARM_MW * STEP_HOURS), errors / self.wind_process.deviation)

    def _build(self) -> Dynamics:
        warn_of_lost_rate(self.rate_mwh, self.unit_mwh, self.top_level, "a smaller unit_mwh comes closer")
        cells = len(self.price_process.values) + len(self.wind_process.values)
        require_memory(64.0 * self.steps * cells, f"steps={self.steps:,}")
        mean_load_mw = _LOADS_MW[self.day] if self.load_mw is None else self.load_mw
        model = Model(
            top=self.top_level,
            most_up=self.reach,
            most_down=self.reach,
            steps=self.steps,
            mode=_MODES.index(self.observe),
            unit_mwh=self.unit_mwh,
            rate_mwh=self.rate_mwh,
            efficiency=self.efficiency,
            loads=self._daily(LOAD_SHAPE) * mean_load_mw * STEP_HOURS,
            prices=self._price_table(),
            winds=self._wind_table(),
            price_laws=self.price_process.laws,
            wind_laws=self.wind_process.laws,
        )
        kernels = RAW_KERNELS if model.mode == RAW else REVEALING_KERNELS
        moves = np.arange(-self.reach, self.reach + 1.0)
        return Dynamics(kernels, model, STATE, _features(model), physics.INFO_KEYS, moves)

    def baseline_controls(self, observations: Observations) -> Floats:
        """Discharge as fast as possible, then stay empty."""
        return np.full(len(observations), -float(self.reach))

    def to_box(self, controls: Floats) -> Floats:
        return moves_to_box(self.dynamics.model, controls)

    @property
    def share_moved(self) -> float:
        return 1 / self.top_level

    @property
    def periods(self) -> int:
        return self.steps

    def clock(self, observations: Observations) -> Integers:
        return np.minimum(from_unit(observations[:, SEEN_TIME], self.steps), self.steps - 1)

    def steps_and_levels(self, observations: Observations) -> tuple[Integers, Integers]:
        """The step and the level that each observation shows."""
        return self.clock(observations), from_unit(observations[:, SEEN_LEVEL], self.top_level)

    def error_cells(self, observations: Observations) -> tuple[Integers, Integers]:
        """The cells of the price's error and of the wind's error that the observations show."""
        model = self.dynamics.model
        price_cells = nearest(model.prices[0, :, ERROR_FEATURE], observations[:, SEEN_PRICE_ERROR])
        wind_cells = nearest(model.winds[0, :, ERROR_FEATURE], observations[:, SEEN_WIND_ERROR])
        return price_cells, wind_cells

    @cached_property
    def _error_chains(self) -> tuple[Floats, Floats]:
        return _error_chain(self.price_process), _error_chain(self.wind_process)

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """The expected conditions of the next `steps`, from the present errors alone, as if they were Markov chains."""
        model = self.dynamics.model
        now = self.clock(observations)
        price_chain, wind_chain = self._error_chains
        price_cells, wind_cells = self.error_cells(observations)
        return Conditions(
            price=chain_forecast(model.prices[..., AMOUNT], price_chain, now, price_cells, steps),
            wind=chain_forecast(model.winds[..., AMOUNT], wind_chain, now, wind_cells, steps),
            load=model.loads.take(now[:, None] + np.arange(steps), mode="wrap"),
        )

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        return physics.earnings(controls * self.unit_mwh, *conditions, self.efficiency, self.rate_mwh)
