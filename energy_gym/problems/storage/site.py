"""The parameters that the discrete and the continuous storage problems share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.battery import Battery, Conditions
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.processes import STEP_HOURS, STEPS_A_DAY, PriceProcess, WindProcess, by_step
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.parameters import flag, nested, number, parameter, positive

DRIVER_DOCS = {
    "price": "The price, as log(price + shift), in standard deviations from its mean",
    "wind": "The square root of the wind speed, in standard deviations from its mean",
    "load": "The random part of the load, in standard deviations",
}
"""What the observation shows of each random process."""

_WIDEST_LOG_PRICE = 1.5
"""Beyond this deviation the mean price rests on tails that quadrature cannot resolve."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageSite(Battery):
    """A battery beside a wind farm and a load, which trades at one price in steps of 15 minutes, without end."""

    capacity_mwh: float = parameter(
        2.5, positive, "The energy that the battery holds when it is full, in MWh"
    )
    min_charge: float = parameter(
        0.2, number(0, 0.99), "The share of the capacity that must always stay stored"
    )
    round_trip_efficiency: float = parameter(
        0.81,
        number(1e-3, 1),
        "The share of the energy put in that comes out again. Charging and discharging each keep its square root",
    )
    c_rate: float = parameter(
        0.1,
        number(1e-6, 1e3),
        "The fastest charge or discharge, in capacities per hour. At 0.1 a whole capacity takes ten hours",
    )
    load_mw: float = parameter(1.0, number(0), "The mean load, in MW")
    wind_ratio: float = parameter(0.1, number(0, 1e3), "The mean wind power, as a share of the mean load")
    discount: float = parameter(
        0.999,
        number(0, 0.99999, above=True),
        "The factor by which a reward counts less for each 15-minute step that it lies ahead",
    )
    seasonal: bool = parameter(
        False,
        flag,
        "Whether the time of day matters. If so, the price follows a daily pattern, and the policy sees the time",
    )
    price_process: PriceProcess = parameter(
        PriceProcess(),
        nested(PriceProcess),
        "How the price moves: a `PriceProcess`, or a dict of its keywords",
    )
    wind_process: WindProcess = parameter(
        WindProcess(), nested(WindProcess), "How the wind moves: a `WindProcess`, or a dict of its keywords"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        deviation = self.price_process.noise.deviation
        if deviation > _WIDEST_LOG_PRICE:
            raise ParameterError(
                f"price_process gives the log price a deviation of {deviation:.3g}; the limit is {_WIDEST_LOG_PRICE}"
            )

    @property
    def horizon(self) -> None:
        return None

    @property
    def is_steady(self) -> bool:
        """Episodes start at a random time of day, with prices, wind and load spread over their usual range."""
        return self.built_in

    @property
    def step_hours(self) -> float:
        return STEP_HOURS

    @property
    def gamma(self) -> float:
        return self.discount

    @property
    def phases(self) -> int:
        """How many times of day the problem tells apart."""
        return STEPS_A_DAY if self.seasonal else 1

    @property
    def efficiency(self) -> float:
        """The share of energy that is kept in one direction, charging or discharging."""
        return math.sqrt(self.round_trip_efficiency)

    @property
    def rate_mwh(self) -> float:
        """The most by which the stored energy changes in a step."""
        return self.capacity_mwh * self.c_rate * STEP_HOURS

    @property
    def floor_mwh(self) -> float:
        """The energy that always stays stored."""
        return self.capacity_mwh * self.min_charge

    @property
    def load_mwh(self) -> float:
        """The mean demand in a step."""
        return self.load_mw * STEP_HOURS

    @property
    def has_wind(self) -> bool:
        return self.wind_ratio * self.load_mw > 0

    @property
    def wind_scale(self) -> float:
        """Wind energy in a step for each unit of cubed speed."""
        return self.wind_ratio * self.load_mwh / self.wind_process.mean_cube

    @property
    def price_season(self) -> Floats:
        """(phases,): what the time of day adds to the log of the shifted price."""
        return by_step(self.price_process.season) if self.seasonal else np.zeros(1)

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        change = controls * self.share_moved * self.usable_mwh
        return physics.earnings(change, *conditions, self.efficiency, self.rate_mwh)

    def baseline_controls(self, observations: Observations) -> Floats:
        """Discharge as fast as possible, then stay empty."""
        return np.full(len(observations), self.dynamics.controls[0])
