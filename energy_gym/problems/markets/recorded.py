"""What the problems on recorded prices share: the series, its dates, and what a policy sees of it."""

import datetime
import hashlib
import logging
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError, no_effect
from energy_gym.prices.alongside import read_alongside
from energy_gym.prices.read import read_prices
from energy_gym.problems.base import Problem
from energy_gym.problems.dynamics import Feature
from energy_gym.problems.markets.generated_prices import generated_prices
from energy_gym.problems.markets.scales import Default, unit_note
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.parameters import Parameters, integer, optional, parameter, sequence, text

logger = logging.getLogger("energy_gym")

HOUR = pd.Timedelta(hours=1)
PRICE_SCALE = 50.0
_FEATURE_BOUND = 20.0
AS_PRICE = f"as asinh(price / {PRICE_SCALE:g})"
PUBLISHED_HOUR = 13
_LEFT_OUT_AT_DEFAULT = {"timing": "price", "published_hour": PUBLISHED_HOUR, "forecasts": None}
"""Stored fingerprints were made without these."""

CALENDAR_FEATURES = (
    Feature("weekday", doc="From Monday to Sunday"),
    Feature("day_of_year", doc="From January to December"),
)


def bounded_feature(name: str, doc: str) -> Feature:
    """One whose values come from `squash`."""
    return Feature(name, -_FEATURE_BOUND, _FEATURE_BOUND, doc)


def price_feature(name: str, doc: str) -> Feature:
    return bounded_feature(name, f"{doc}, {AS_PRICE}")


def squash(prices: Any, scale: Any = PRICE_SCALE) -> Floats:
    """Prices at about unit scale: linear near zero, logarithmic in a spike."""
    return np.clip(np.arcsinh(np.asarray(prices) / scale), -_FEATURE_BOUND, _FEATURE_BOUND)


def unsquash(features: Any, scale: Any = PRICE_SCALE) -> Floats:
    return scale * np.sinh(np.asarray(features, np.float64))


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
                "this policy knows the prices and dates of the env that it was made for, and no others"
            ) from None


_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Markets that are made meanwhile keep their `notes`, and do not log them."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def as_given(_name: str, value: Any) -> Any:
    return value


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedMarket(Problem):
    prices: Any = parameter(None, as_given, "Anything that `read_prices` takes; generated prices if left out")
    zone: str | None = parameter(None, optional(text), "Passed to `read_prices`")
    tz: str | None = parameter(None, optional(text), "Passed to `read_prices`")
    start: str | None = parameter(None, optional(day_check), "First day used")
    end: str | None = parameter(None, optional(day_check), "Last day used")
    generated_minutes: int | None = parameter(
        None, optional(integer(1, 60)), "Step of generated prices, or 5"
    )

    forecasts: Any = parameter(
        None, as_given, "A table or a file of numbers, by the interval that they describe"
    )
    published_hour: int = parameter(
        PUBLISHED_HOUR, integer(0, 23), "From this hour, tomorrow's forecasts and published prices are known"
    )

    recorded: ClassVar[tuple[str, ...]] = ("forecasts",)
    """The parameters that hold other series than the prices."""

    def __post_init__(self) -> None:
        defaults = {name: float(value) for name, value in vars(self).items() if isinstance(value, Default)}
        super().__post_init__()
        if self.start and self.end and self.start > self.end:
            raise ParameterError(f"start={self.start} is after end={self.end}")
        for name in ("zone", "tz") if self.prices is None else ("generated_minutes",):
            if getattr(self, name) is not None:
                no_effect(name, "no prices are given" if self.prices is None else "prices are given")
        if self.prices is not None:
            prices = read_prices(self.prices, zone=self.zone, tz=self.tz)
            prices.attrs["zone"] = prices.attrs["zone"] or getattr(self.prices, "attrs", {}).get("zone")
            object.__setattr__(self, "prices", prices)
            object.__setattr__(self, "zone", None)
        elif self.generated_minutes is None:
            logger.warning(
                "%s runs on generated prices; pass prices= to use real ones", self.name or "The env"
            )
        if HOUR % self.step:
            minutes = self.step / pd.Timedelta(minutes=1)
            raise ParameterError(f"prices must have a step that divides an hour, not {minutes:g} minutes")
        if self.published_hour != PUBLISHED_HOUR and not self.publishes:
            no_effect("published_hour", "nothing is published without forecasts or timing='published'")
        notes: list[str] = []
        self._read_others(notes)
        vars(self)["period"] = self._played(notes)
        self._check_period(notes)
        if self.prices is not None:
            prices = self.series.iloc[self.period]
            notes += unit_note(prices, defaults) + self._out_of_scale(prices, defaults)
        vars(self)["notes"] = tuple(dict.fromkeys(notes))
        for note in () if _quiet.get() else self.notes:
            if not note.startswith(tuple(f"{name}: " for name in self.recorded)):  # The reader logs its own.
                logger.warning("%s: %s", self.name or "The env", note)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How the series were aligned, and which defaults do not fit the prices."""
        return ()

    @property
    def publishes(self) -> bool:
        return self.forecasts is not None

    def _read_others(self, notes: list[str]) -> None:
        given = self.forecasts
        if isinstance(given, dict) and given.keys() == {"columns"} and self.prices is None:
            # A saved agent names its forecasts, and holds none.
            table = pd.DataFrame(np.nan, self.series.index, list(sequence(text)("columns", given["columns"])))
            object.__setattr__(self, "forecasts", table)
        elif given is not None:
            table = read_alongside("forecasts", given, self.series, self.tz, notes)
            object.__setattr__(self, "forecasts", table)

    def _cover(self, wanted: Any, notes: list[str]) -> Any:
        """Those of the `wanted` intervals that can be played."""
        return wanted

    def _played(self, notes: list[str]) -> slice:
        wanted = self.in_period(pd.DatetimeIndex(self.series.index).tz_localize(None))
        moments = np.flatnonzero(self._cover(wanted, notes) if wanted.any() else wanted)
        if not self.series.iloc[moments].count():
            raise self.no_prices_error("prices")
        return slice(moments[0], moments[-1] + 1)

    @cached_property
    def period(self) -> slice:
        """The intervals of the series that are played."""
        return self._played([])

    def _check_period(self, notes: list[str]) -> None:
        if self.forecasts is None or self.forecasts.isna().all(axis=None):
            return
        for heading, missing in self.forecasts.iloc[self.period].isna().items():
            where = f"from {missing.idxmax():%Y-%m-%d %H:%M} on"
            if missing.mean() > 0.5:
                raise ParameterError(
                    f"the forecast {heading!r} lacks {missing.mean():.0%} of the period, {where}"
                )
            if missing.any():
                notes.append(
                    f"filled {missing.sum():,} missing value(s) of the forecast {heading!r} from earlier days, {where}"
                )

    def _out_of_scale(self, prices: Any, defaults: dict[str, float]) -> list[str]:
        """Notes on those `defaults` that do not fit the prices."""
        return []

    @cached_property
    def series(self) -> "pd.Series[float]":
        """Every price, including those before `start`, which observations may look back on."""
        return generated_prices(self.generated_minutes or 5) if self.prices is None else self.prices

    @cached_property
    def step(self) -> pd.Timedelta:
        return self.series.index[1] - self.series.index[0]

    @cached_property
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

    @cached_property
    def windows(self) -> dict[str, slice]:
        """Where the entries of each window stand in the observation."""
        found: dict[str, slice] = {}
        for column, feature in enumerate(self.dynamics.features):
            if feature.name.endswith("]"):
                name = feature.name.rpartition("[")[0]
                found[name] = slice(found[name].start if name in found else column, column + 1)
        return found

    def as_dict(self) -> dict[str, Any]:
        """Each series appears as a digest."""
        times = pd.DatetimeIndex(self.series.index)
        values: dict[str, Any] = {
            **super().as_dict(),
            "prices": self.series,
            "tz": None,
            "generated_minutes": None,
        }
        for name in ("prices", *self.recorded):
            if values[name] is not None:
                digest = hashlib.sha256(np.nan_to_num(values[name].to_numpy(), nan=np.inf).tobytes())
                digest.update(f"{times[0].isoformat()} {self.step} {times.tz}".encode())
                digest.update("\n".join(getattr(values[name], "columns", ())).encode())
                values[name] = digest.hexdigest()[:16]
        return {key: each for key, each in values.items() if (key, each) not in _LEFT_OUT_AT_DEFAULT.items()}

    def portable(self) -> dict[str, Any]:
        """A policy trained on one stretch of prices can run on another with the same step."""
        bound_to_prices = ("name", "prices", "zone", "tz", "start", "end", *self.recorded)
        kept = {
            key: value
            for key, value in Parameters.as_dict(self).items()
            if key not in bound_to_prices and not key.endswith("_column")
        }
        forecasts = None if self.forecasts is None else {"columns": list(self.forecasts.columns)}
        return {**kept, "forecasts": forecasts, "generated_minutes": max(60 // self.steps_an_hour, 1)}
