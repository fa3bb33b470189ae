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
    "price": "The log of the shifted price, less its mean, in standard deviations",
    "wind": "The root of the wind speed, in the same way",
    "load": "The noise z of demand",
}
"""What the observation shows of each random process."""

_WIDEST_LOG_PRICE = 1.5
"""Beyond this deviation the mean price rests on tails that quadrature cannot resolve."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageSite(Battery):
    """A battery beside a wind farm and a load, which trades at one price in steps of 15 minutes, without end."""

    capacity_mwh: float = parameter(2.5, positive, "Size of the battery")
    min_charge: float = parameter(0.2, number(0, 0.99), "Share of the capacity that always stays stored")
    round_trip_efficiency: float = parameter(0.81, number(1e-3, 1), "Its square root applies each way")
    c_rate: float = parameter(0.1, number(1e-6, 1e3), "Capacities that can be moved in an hour")
    load_mw: float = parameter(1.0, number(0), "Mean demand")
    wind_ratio: float = parameter(0.1, number(0, 1e3), "Mean wind energy over mean demand")
    discount: float = parameter(0.999, number(0, 0.99999, above=True), "Discount a step")
    seasonal: bool = parameter(False, flag, "Whether the time of day matters")
    price_process: PriceProcess = parameter(
        PriceProcess(), nested(PriceProcess), "A `PriceProcess` or a dict"
    )
    wind_process: WindProcess = parameter(WindProcess(), nested(WindProcess), "A `WindProcess` or a dict")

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
