"""What the problems on recorded prices share: the series, its dates, and what a policy sees of it."""

import datetime
import hashlib
import logging
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, no_effect
from energy_gym.prices.read import read_prices
from energy_gym.problems.base import Problem
from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets.generated_prices import generated_prices
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.parameters import integer, optional, parameter, text

logger = logging.getLogger("energy_gym")

HOUR = pd.Timedelta(hours=1)
_PRICE_SCALE = 50.0
_FEATURE_BOUND = 20.0

CALENDAR_FEATURES = (
    Feature("weekday", doc="From Monday to Sunday"),
    Feature("day_of_year", doc="From January to December"),
)


def price_feature(name: str, doc: str) -> Feature:
    return Feature(name, -_FEATURE_BOUND, _FEATURE_BOUND, f"{doc}, as asinh(price / {_PRICE_SCALE:g})")


def squash(prices: Any) -> Floats:
    """Prices at about unit scale: linear near zero, logarithmic in a spike."""
    return np.clip(np.arcsinh(np.asarray(prices) / _PRICE_SCALE), -_FEATURE_BOUND, _FEATURE_BOUND)


def unsquash(features: Any) -> Floats:
    return _PRICE_SCALE * np.sinh(np.asarray(features, np.float64))


def calendar(times: pd.DatetimeIndex) -> list[Any]:
    """The values of `CALENDAR_FEATURES`."""
    return [times.day_of_week.to_numpy() / 3 - 1, times.day_of_year.to_numpy() / 183 - 1]


def day_check(name: str, value: Any) -> str:
    try:
        day = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, np.datetime64):
            day = pd.Timestamp(day)
        return datetime.date(day.year, day.month, day.day).isoformat()
    except (ValueError, AttributeError, TypeError):
        raise ParameterError(f"{name} must be a date such as 2012-01-31, not {value!r}") from None


class MomentIndex:
    """Finds a moment of the record from the part of an observation that no action affects."""

    def __init__(self, features: Observations) -> None:
        self._rows = {row.tobytes(): moment for moment, row in enumerate(features)}

    def find(self, features: Observations) -> list[int]:
        try:
            return [self._rows[row.tobytes()] for row in features]
        except KeyError:
            raise ParameterError(
                "the hindsight policy knows its own prices and dates, and no others"
            ) from None


def _as_given(_name: str, value: Any) -> Any:
    return value


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedMarket(Problem):
    prices: Any = parameter(
        None, _as_given, "Anything that `read_prices` takes; generated prices if left out"
    )
    zone: str | None = parameter(None, optional(text), "Passed to `read_prices`")
    tz: str | None = parameter(None, optional(text), "Passed to `read_prices`")
    start: str | None = parameter(None, optional(day_check), "First day used")
    end: str | None = parameter(None, optional(day_check), "Last day used")
    generated_minutes: int | None = parameter(
        None, optional(integer(1, 60)), "Step of generated prices, or 5"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start and self.end and self.start > self.end:
            raise ParameterError(f"start={self.start} is after end={self.end}")
        for name in ("zone", "tz") if self.prices is None else ("generated_minutes",):
            if getattr(self, name) is not None:
                no_effect(name, "no prices are given" if self.prices is None else "prices are given")
        if self.prices is not None:
            object.__setattr__(self, "prices", read_prices(self.prices, zone=self.zone, tz=self.tz))
            object.__setattr__(self, "zone", None)
        elif self.generated_minutes is None:
            logger.warning(
                "%s runs on generated prices; pass prices= to use real ones", self.name or "The env"
            )
        if HOUR % self.step:
            minutes = self.step / pd.Timedelta(minutes=1)
            raise ParameterError(f"prices must have a step that divides an hour, not {minutes:g} minutes")

    @cached_property
    def series(self) -> "pd.Series[float]":
        """Every price, including those before `start`, which observations may look back on."""
        return generated_prices(self.generated_minutes or 5) if self.prices is None else self.prices

    @property
    def step(self) -> pd.Timedelta:
        return self.series.index[1] - self.series.index[0]

    @property
    def steps_an_hour(self) -> int:
        return HOUR // self.step

    @abstractmethod
    def step_times(self, scenario: int) -> pd.DatetimeIndex:
        """When the prices that each step of a recorded episode settles begin."""

    def in_period(self, days: pd.DatetimeIndex) -> Any:
        """Which of these local days lie from `start` to `end`."""
        dates = days.to_numpy().astype("datetime64[D]")
        return (dates >= np.datetime64(self.start or "0001")) & (dates <= np.datetime64(self.end or "9999"))

    def no_prices_error(self, what: str) -> ParameterError:
        first, last = self.series.index[0], self.series.index[-1]
        return ParameterError(
            f"no {what} from start={self.start} to end={self.end}; prices run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )

    def as_dict(self) -> dict[str, Any]:
        """The prices appear as a digest."""
        times = pd.DatetimeIndex(self.series.index)
        digest = hashlib.sha256(np.nan_to_num(self.series.to_numpy(), nan=np.inf).tobytes())
        digest.update(f"{times[0].isoformat()} {self.step} {times.tz}".encode())
        return {**super().as_dict(), "prices": digest.hexdigest()[:16], "tz": None, "generated_minutes": None}

    def portable(self) -> dict[str, Any]:
        """A policy trained on one stretch of prices can run on another with the same step."""
        bound_to_prices = ("prices", "zone", "tz", "start", "end")
        kept = {key: value for key, value in super().portable().items() if key not in bound_to_prices}
        return {**kept, "generated_minutes": max(60 // self.steps_an_hour, 1)}
