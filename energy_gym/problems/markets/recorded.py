"""What the problems on recorded prices share: reading the series, and the dates that are played."""

import datetime
import hashlib
import logging
import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from energy_gym.compatibility.stored import without_later_market_defaults
from energy_gym.errors import ParameterError, no_effect
from energy_gym.prices.alongside import read_alongside
from energy_gym.prices.read import read_prices
from energy_gym.problems.base import Problem
from energy_gym.problems.markets.generated_prices import generated_prices
from energy_gym.problems.markets.price_units import PriceUnit, currency_in, parse_unit, unit_conflict
from energy_gym.problems.markets.scales import Default, unit_note
from energy_gym.support.arrays import Flags
from energy_gym.support.parameters import Parameters, integer, optional, parameter, sequence, text

logger = logging.getLogger("energy_gym")

HOUR = pd.Timedelta(hours=1)
PUBLISHED_HOUR = 13
"""The default hour of the day from which tomorrow's published values are known."""
_GENERATED_MINUTES = 5
_MOST_MISSING_FORECASTS = 0.5


def day_check(name: str, value: Any) -> str:
    """Check that the parameter `name` is a date of any usual type, and return it in the form 2012-01-31."""
    try:
        day = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, np.datetime64):
            day = pd.Timestamp(day)
        return datetime.date(day.year, day.month, day.day).isoformat()
    except (ValueError, AttributeError, TypeError):
        raise ParameterError(f"{name} must be a date such as 2012-01-31, not {value!r}") from None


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
    """The check of a parameter that holds a series. It passes anything, since the reader checks it later."""
    return value


def _digest(values: "pd.Series[float] | pd.DataFrame", time_grid: str) -> str:
    """A short digest of a series or a table: of its values, a description of its times, and its headings."""
    digest = hashlib.sha256(np.nan_to_num(values.to_numpy(), nan=np.inf).tobytes())
    digest.update(time_grid.encode())
    if isinstance(values, pd.DataFrame):
        digest.update("\n".join(values.columns).encode())
    return digest.hexdigest()[:16]


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedMarket(Problem):
    """A problem on a series of prices.

    Making one reads the prices and every other series, and replaces those parameters by the clean series on one grid
    of intervals. `series` is all the prices, and `period` is the part of them that is played.
    """

    prices: Any = parameter(
        None,
        as_given,
        "The prices: a file, a Series or anything else that `read_prices` takes. None gives invented prices",
    )
    zone: str | None = parameter(
        None, optional(text), "The price zone, node or column to read, if `prices` holds several"
    )
    tz: str | None = parameter(
        None,
        optional(text),
        "The time zone, such as Europe/Berlin. Times without a zone are read in it, and others are converted to it",
    )
    start: str | None = parameter(
        None,
        optional(day_check),
        "The first day that is played, such as 2024-01-31. None starts with the prices",
    )
    end: str | None = parameter(
        None,
        optional(day_check),
        "The last day that is played, such as 2024-12-31. None ends with the prices",
    )
    generated_minutes: int | None = parameter(
        None,
        optional(integer(1, 60)),
        "The minutes between invented prices, if no `prices` are given. None means 5",
    )

    forecasts: Any = parameter(
        None,
        as_given,
        "A file or a table of forecasts for the policy to see. Each row has the time that it forecasts",
    )
    published_hour: int = parameter(
        PUBLISHED_HOUR,
        integer(0, 23),
        "The hour of the day from which tomorrow's forecasts and published prices are known",
    )

    recorded: ClassVar[tuple[str, ...]] = ("forecasts",)
    """The parameters that may hold other series than the prices."""
    reading_parameters: ClassVar[tuple[str, ...]] = ()
    """Parameters that say how to read one of those series. They stay out of fingerprints and saved policies."""

    def __post_init__(self) -> None:
        # The checks of the parameters turn each `Default` into a plain float, so these are noted first.
        defaults = {name: float(value) for name, value in vars(self).items() if isinstance(value, Default)}
        super().__post_init__()
        if self.start and self.end and self.start > self.end:
            raise ParameterError(f"start={self.start} is after end={self.end}")
        notes: list[str] = []
        self._read_prices(notes)
        if self.published_hour != PUBLISHED_HOUR and not self.publishes:
            no_effect("published_hour", "nothing is published without forecasts or timing='published'")

        # The instance is frozen, so the cached properties `period` and `notes` are filled through `vars`.
        self._read_others(notes)
        vars(self)["period"] = self._find_period(notes)
        self._check_period(notes)
        if not self.is_generated:
            played_prices = self.series.iloc[self.period]
            notes += unit_note(played_prices, defaults, can_convert="price_unit" in self.parameter_names())
            notes += self._out_of_scale(played_prices, defaults)
        vars(self)["notes"] = tuple(dict.fromkeys(notes))
        self._log_notes()

    def _read_prices(self, notes: list[str]) -> None:
        """Replace `prices` by the clean series, and check the options that go with given or generated prices."""
        if self.prices is not None:
            prices = read_prices(self.prices, zone=self.zone, tz=self.tz)
            self._check_unit("prices", self.prices, prices, notes)
            if not prices.attrs["zone"]:  # A series that was read before knows its zone.
                prices.attrs["zone"] = getattr(self.prices, "attrs", {}).get("zone")
            object.__setattr__(self, "prices", prices)
            object.__setattr__(self, "zone", None)
        elif self.zone is not None:
            no_effect("zone", "no prices are given")

        if self.is_generated:
            if self.tz is not None:
                no_effect("tz", "no prices are given")
            if self.generated_minutes is None:
                logger.warning(
                    "%s runs on generated prices; pass prices= to use real ones", self.name or "The env"
                )
        elif self.generated_minutes is not None:
            no_effect("generated_minutes", "prices are given")
        if HOUR % self.step:
            minutes = self.step / pd.Timedelta(minutes=1)
            raise ParameterError(f"prices must have a step that divides an hour, not {minutes:g} minutes")

    def _check_unit(self, name: str, source: Any, read: "pd.Series[float]", notes: list[str]) -> None:
        """Refuse a file of prices whose heading contradicts the given unit. `read` is what the reader made of it.

        A Series may have been converted since its heading was read, so it gets a note instead.
        """
        if conflict := unit_conflict(name, read, self._written_unit):
            if isinstance(source, str | os.PathLike):
                raise ParameterError(conflict)
            notes.append(conflict)

    def _read_others(self, notes: list[str]) -> None:
        """Replace each parameter in `recorded` by its values on the prices' intervals, and add repairs to `notes`."""
        given = self.forecasts
        if given is None:
            return
        if isinstance(given, dict) and given.keys() == {"columns"} and self.is_generated:
            # A saved agent names its forecasts, and holds none.
            headings = list(sequence(text)("columns", given["columns"]))
            table = pd.DataFrame(np.nan, self.market_prices.index, headings)
        else:
            table = read_alongside("forecasts", given, self.market_prices, self.tz, notes)
        object.__setattr__(self, "forecasts", table)

    def _playable(self, wanted: Flags, notes: list[str]) -> Flags:
        """Those of the `wanted` intervals that can be played. A subclass that needs more than prices narrows them."""
        return wanted

    def _find_period(self, notes: list[str]) -> slice:
        """The intervals from `start` to `end` that can be played. A period without any price is refused."""
        wanted = self.in_period(pd.DatetimeIndex(self.series.index).tz_localize(None))
        if wanted.any():
            wanted = self._playable(wanted, notes)
        intervals = np.flatnonzero(wanted)
        if self.series.iloc[intervals].count() == 0:
            raise self.no_prices_error("prices")
        return slice(intervals[0], intervals[-1] + 1)

    def _check_period(self, notes: list[str]) -> None:
        """Refuse a forecast that lacks most of the period, and add smaller gaps to `notes`."""
        if self.forecasts is None or self.forecasts.isna().all(axis=None):
            return
        for heading, missing in self.forecasts.iloc[self.period].isna().items():
            where = f"from {missing.idxmax():%Y-%m-%d %H:%M} on"
            if missing.mean() > _MOST_MISSING_FORECASTS:
                raise ParameterError(
                    f"the forecast {heading!r} lacks {missing.mean():.0%} of the period, {where}"
                )
            if missing.any():
                notes.append(
                    f"filled {missing.sum():,} missing value(s) of the forecast {heading!r} from earlier days, {where}"
                )

    def _out_of_scale(self, prices: "pd.Series[float]", defaults: dict[str, float]) -> list[str]:
        """Notes on parameters that do not fit the size of the `prices`, above all those left at their `defaults`."""
        return []

    def _log_notes(self) -> None:
        """Log the market's own notes as warnings, unless it is made `quietly`."""
        if _quiet.get():
            return
        for note in self.own_notes:
            logger.warning("%s: %s", self.name or "The env", note)

    @property
    def own_notes(self) -> list[str]:
        """The `notes`, less those that the reader of a series has told the user itself."""
        from_the_reader = tuple(f"{name}: " for name in self.recorded)
        return [note for note in self.notes if not note.startswith(from_the_reader)]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How the series were aligned, and which defaults do not fit the prices."""
        return ()

    @property
    def publishes(self) -> bool:
        """Whether anything comes out at `published_hour`."""
        return self.forecasts is not None

    @property
    def is_generated(self) -> bool:
        """Whether the market runs on invented prices, for lack of any data."""
        return self.prices is None

    @property
    def _written_unit(self) -> str | None:
        """The unit in which the user says that the prices are given."""
        return None

    @property
    def given_unit(self) -> PriceUnit:
        """The unit of the prices and fees that are given. Unless the user names one, nothing is converted."""
        return parse_unit(self._written_unit) or PriceUnit(currency=None, factor=1.0)

    @property
    def currency(self) -> str | None:
        """The currency in which money counts, if `price_unit` or a heading tells it."""
        return self.given_unit.currency or currency_in(self.series.attrs.get("unit"))

    def _converted(self, prices: "pd.Series[float]") -> "pd.Series[float]":
        """Given `prices` in whole currency for each MWh."""
        if self._written_unit is None:
            return prices
        converted = prices * self.given_unit.factor
        heading_unit = parse_unit(prices.attrs.get("unit"))
        currency = self.given_unit.currency or (heading_unit.currency if heading_unit else None)
        converted.attrs = {**prices.attrs, "unit": f"{currency}/MWh" if currency else None}
        return converted

    @cached_property
    def market_prices(self) -> "pd.Series[float]":
        """The given or generated prices, in whole currency for each MWh. Other series are put on their intervals."""
        if self.prices is None:
            return generated_prices(self.generated_minutes or _GENERATED_MINUTES)
        return self._converted(self.prices)

    @cached_property
    def series(self) -> "pd.Series[float]":
        """Every price that is observed as `price`, including those before `start`, which observations look back on."""
        return self.market_prices

    def recorded_series(self) -> "dict[str, pd.Series[float] | pd.DataFrame]":
        """Each parameter that holds a series or a table, by its name. They all have the intervals of `series`."""
        given = {name: getattr(self, name) for name in ("prices", *self.recorded)}
        return {name: value for name, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)}

    @cached_property
    def period(self) -> slice:
        """The intervals of the series that are played."""
        return self._find_period([])

    @cached_property
    def step(self) -> pd.Timedelta:
        """The length of an interval of the prices."""
        return self.market_prices.index[1] - self.market_prices.index[0]

    @cached_property
    def steps_an_hour(self) -> int:
        """The number of intervals in an hour."""
        return HOUR // self.step

    @abstractmethod
    def step_times(self, scenario: int) -> pd.DatetimeIndex:
        """For each step of the recorded episode `scenario`, the time at which the prices that it settles begin."""

    def in_period(self, days: pd.DatetimeIndex) -> Flags:
        """Which of these local days lie from `start` to `end`."""
        dates = days.to_numpy().astype("datetime64[D]")
        first = np.datetime64(self.start or "0001")
        last = np.datetime64(self.end or "9999")
        return (dates >= first) & (dates <= last)

    def no_prices_error(self, what: str) -> ParameterError:
        """The error for a period that holds no `what`. It names the dates that the prices do cover."""
        covered = f"{self.series.index[0]:%Y-%m-%d} to {self.series.index[-1]:%Y-%m-%d}"
        return ParameterError(
            f"no {what} from start={self.start} to end={self.end}; prices run from {covered}"
        )

    @cached_property
    def windows(self) -> dict[str, slice]:
        """Where the entries of each window stand in the observation."""
        found: dict[str, slice] = {}
        for column, feature in enumerate(self.dynamics.features):
            if feature.name.endswith("]"):  # The entries of a window are named like usual_price[3].
                name = feature.name.rpartition("[")[0]
                first = found[name].start if name in found else column
                found[name] = slice(first, column + 1)
        return found

    def as_dict(self) -> dict[str, Any]:
        """Every parameter, as JSON can hold it. Each series appears as a digest, and so do generated prices."""
        times = pd.DatetimeIndex(self.series.index)
        time_grid = f"{times[0].isoformat()} {self.step} {times.tz}"
        values = super().as_dict()
        for name, series in {**self.recorded_series(), "prices": self.market_prices}.items():
            values[name] = _digest(series, time_grid)
        return values

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that decides the problem's behaviour.

        `tz`, `generated_minutes` and the `reading_parameters` count only through the series that they shaped.
        """
        values = {**self.as_dict(), "tz": None, "generated_minutes": None}
        for name in self.reading_parameters:
            del values[name]
        return self._digest_of(without_later_market_defaults(values))

    def portable(self) -> dict[str, Any]:
        """The parameters that a saved policy depends on. `create` takes them.

        A policy that was trained on one stretch of prices can run on another. So of the series, only their step and
        the headings of the forecasts are kept.
        """
        bound_to_prices = (
            "name",
            "prices",
            "zone",
            "tz",
            "start",
            "end",
            *self.recorded,
            *self.reading_parameters,
        )
        kept = {
            name: value
            for name, value in Parameters.as_dict(self).items()
            if name not in bound_to_prices and not name.endswith("_column")
        }
        kept["forecasts"] = None if self.forecasts is None else {"columns": list(self.forecasts.columns)}
        kept["generated_minutes"] = max(60 // self.steps_an_hour, 1)
        return kept
