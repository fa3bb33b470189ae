"""Price, wind and load in steps of 15 minutes. The defaults are those of Moazeni, Scott & Powell (2019)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from energy_gym.support.arithmetic import exponential, greater
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rare_rule, rule
from energy_gym.support.parameters import Parameters, fraction, number, parameter, sequence
from energy_gym.support.randomness import normal, uniform

STEP_HOURS = 0.25
STEPS_A_DAY = 96

# The paper's rates are taken to be annual: that gives a mean price of $41.6, against its $42.11.
_STEP_YEARS = 1 / (365 * STEPS_A_DAY)

# Fitted to NYISO's N.Y.C. real-time prices of 2011-2012.
_PRICE_SEASON = (
    *(-0.106, -0.139, -0.187, -0.200, -0.205, -0.194, -0.108, -0.057, -0.002, 0.047, 0.071, 0.091),
    *(0.086, 0.108, 0.105, 0.121, 0.152, 0.185, 0.122, 0.120, 0.089, 0.040, -0.035, -0.102),
)

# Fitted to ERCOT's system load of 2010.
LOAD_SHAPE = (
    *(0.865, 0.827, 0.803, 0.793, 0.800, 0.839, 0.907, 0.938, 0.960, 0.996, 1.033, 1.064),
    *(1.088, 1.111, 1.128, 1.139, 1.147, 1.152, 1.150, 1.131, 1.116, 1.079, 1.007, 0.927),
)

persistence_check = number(0, 0.999)


class Autoregression(NamedTuple):
    """y′ = persistence·y + N(0, volatility²) + a jump, which is N(0, jump_size²) when it comes."""

    persistence: float
    volatility: float
    jump_probability: float = 0.0
    jump_size: float = 0.0

    @property
    def deviation(self) -> float:
        """The stationary standard deviation."""
        shock = self.volatility**2 + self.jump_probability * self.jump_size**2
        return math.sqrt(shock / (1 - self.persistence**2))

    @property
    def shocks(self) -> tuple[tuple[float, float], ...]:
        """The shock as a mixture of normal laws: their weights and standard deviations."""
        jumped = math.hypot(self.volatility, self.jump_size)
        return (1 - self.jump_probability, self.volatility), (self.jump_probability, jumped)


@dataclass(frozen=True, kw_only=True)
class PriceProcess(Parameters):
    """How the price per MWh moves in the `WindStorage` and `BatteryArbitrage` problems. A step is 15 minutes.

    The price is exp(`log_level` + `season` + y) − `shift`. The random part y is an autoregression. At each step it
    shrinks towards 0, and then gets a normal shock and perhaps a jump.
    """

    log_level: float = parameter(4.1995, number(-15, 15), "The mean of log(price + `shift`)")
    shift: float = parameter(27.2531, number(), "How far below zero the price can go")
    persistence: float = parameter(
        1 - 1800.9 * _STEP_YEARS,
        persistence_check,
        "The share of the random part y that is left after a step",
    )
    volatility: float = parameter(
        11.0971 * _STEP_YEARS**0.5,
        number(1e-3, 1),
        "The standard deviation of the shock that y gets in each step",
    )
    jump_probability: float = parameter(0.017, fraction, "The chance that y also jumps in a step")
    jump_size: float = parameter(0.4229, number(0, 2), "The standard deviation of a jump")
    season: tuple[float, ...] = parameter(
        _PRICE_SEASON,
        sequence(number(-5, 5), 24),
        "The daily pattern of the log of the price, as 24 hourly values from midnight",
    )

    @property
    def noise(self) -> Autoregression:
        """The random part of the process."""
        return Autoregression(self.persistence, self.volatility, self.jump_probability, self.jump_size)


@dataclass(frozen=True, kw_only=True)
class WindProcess(Parameters):
    """How the wind moves in the `WindStorage` problems. A step is 15 minutes.

    The wind speed is (`root_speed` + y)², and the energy is in proportion to the cube of the speed. The random part y
    is an autoregression. At each step it shrinks towards 0, and then gets a normal shock.
    """

    root_speed: float = parameter(1.4781, number(0, 100), "The mean of the square root of the wind speed")
    persistence: float = parameter(
        0.7633, persistence_check, "The share of the random part y that is left after a step"
    )
    volatility: float = parameter(
        0.4020, number(1e-3, 10), "The standard deviation of the shock that y gets in each step"
    )

    @property
    def noise(self) -> Autoregression:
        """The random part of the process."""
        return Autoregression(self.persistence, self.volatility)

    @property
    def mean_cube(self) -> float:
        """The mean of the cube of the wind speed, in the long run."""
        return self.expected_cube(0.0, self.noise.deviation**2)

    def expected_cube(self, y: Any, variance: Any) -> Any:
        """The mean of the cubed wind speed, if the random part is normal with the mean `y` and this `variance`."""
        square = (y + self.root_speed) ** 2
        return ((square + 15 * variance) * square + 45 * variance**2) * square + 15 * variance**3


@dataclass(frozen=True, kw_only=True)
class LoadProcess(Parameters):
    """How the load moves in the continuous `WindStorage` problems.

    The load is its mean times max(0, `shape` + `deviation` · z). The random part z is an autoregression with a
    variance of 1. At each step it shrinks towards 0, and then gets a normal shock.
    """

    hourly_persistence: float = parameter(
        0.9636, persistence_check, "The share of the random part z that is left after an hour"
    )
    deviation: float = parameter(
        0.0985,
        number(0, 10),
        "The standard deviation of the load around its daily pattern, as a share of the mean load",
    )
    shape: tuple[float, ...] = parameter(
        LOAD_SHAPE,
        sequence(number(0, 100), 24),
        "The daily pattern, as 24 hourly shares of the mean load from midnight",
    )

    @property
    def noise(self) -> Autoregression:
        """The random part of the process."""
        persistence = self.hourly_persistence**STEP_HOURS
        return Autoregression(persistence, math.sqrt(1 - persistence**2))


@rule
def stepped(process: Autoregression, state: Any, y: float) -> float:
    """Draw the value that follows `y`, with the random stream of `state`."""
    volatility = process.volatility
    if process.jump_probability > 0 and uniform(state) < process.jump_probability:
        volatility = math.sqrt(volatility**2 + process.jump_size**2)
    return process.persistence * y + volatility * normal(state)


@rare_rule
def stationary(process: Autoregression, state: Any) -> float:
    """Draw a value from the stationary law, with the random stream of `state`.

    The steps between past jumps are geometric. Once the ages of those jumps are drawn, the value is normal, and each
    jump adds jump_size² · persistence^(2 · age) to its variance.
    """
    variance_kept = process.persistence**2
    variance = process.volatility**2 / (1 - variance_kept)
    age = 0.0
    while process.jump_probability > 0 and variance_kept**age > 1e-12:
        age += np.floor(math.log(1.0 - uniform(state)) / np.log1p(-process.jump_probability))
        variance += process.jump_size**2 * variance_kept**age
        age += 1
    return math.sqrt(variance) * normal(state)


@rule
def demand_at(shape: Any, z: Any, deviation: float) -> Any:
    """Demand as a share of its mean, from the day's `shape` and the noise `z`. Takes numbers or arrays."""
    return greater(shape + deviation * z, 0.0)


@rule
def price_at(log_price: Any, shift: float) -> Any:
    """The price, from the log of the shifted price. Takes numbers or arrays."""
    return exponential(log_price) - shift


@rule
def cubed_speed(y: Any, root_speed: float) -> Any:
    """The cube of the wind speed, from its driver `y`. Takes numbers or arrays."""
    speed = (y + root_speed) * (y + root_speed)
    return speed * speed * speed


def by_step(hourly: Sequence[float], steps_a_day: int = STEPS_A_DAY) -> Floats:
    """A value for each hour, as a value for each step of the day."""
    return np.repeat(np.array(hourly), steps_a_day // 24)
