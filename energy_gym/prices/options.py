"""The options with which a user settles an ambiguous file, and the error that asks for one."""

import codecs
import re
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.support.parameters import Parameters, choice, flag, integer, optional, parameter, text

UNITS = {unit.lower(): unit for unit in ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")}
"""The units of power and energy, by their spelling in lower case."""


def _time_zone(name: str, value: Any) -> str:
    """Check that the option `name` is the name of a time zone."""
    try:
        pd.Timestamp("2020-01-01", tz=text(name, value))
        if not value or value.startswith("dateutil/"):
            raise KeyError(value)
    except (LookupError, ValueError, OSError, TypeError):
        raise ParameterError(
            f"{name} must be a time zone such as 'America/New_York', not {value!r}"
        ) from None
    return value


def _encoding(name: str, value: Any) -> str:
    """Check that the option `name` is a text encoding, and not another codec such as base64."""
    try:
        b"".decode(codecs.lookup(text(name, value)).name)
        "".encode(value)
    except (LookupError, ValueError):
        raise ParameterError(f"{name} must be a text encoding such as 'cp1252', not {value!r}") from None
    return value


def _condition(name: str, value: Any) -> str:
    """Check that the option `name` is one or more of "column=value", joined by semicolons."""
    if not all("=" in part for part in text(name, value).split(";")):
        raise ParameterError(f"{name} must read 'column=value', not {value!r}")
    return value


def _sheet(name: str, value: Any) -> str:
    """Check that the option `name` is a sheet's name. A number such as 2024 is a name too."""
    return str(value) if type(value) is int else text(name, value)


def _time_format(name: str, value: Any) -> str:
    """Check that the option `name` is a pattern for `strptime` that gives the day."""
    if not re.search("%[dj]", text(name, value)):
        raise ParameterError(
            f"{name} must be a pattern with the day in it, such as '%d.%m.%Y %H:%M', not {value!r}"
        )
    return value


def _step_minutes(name: str, value: Any) -> int:
    """Check that the option `name` is a number of minutes that divides a day."""
    minutes = integer(1, 1440)(name, value)
    if 1440 % minutes:
        raise ParameterError(f"{name} must divide a day, as 15 and 60 do, not {value!r}")
    return minutes


def _unit(name: str, value: Any) -> str:
    """Check that the option `name` is a unit of power or energy in any letter case, and spell it as usual."""
    return choice(*UNITS.values())(name, UNITS.get(text(name, value).lower(), value))


@dataclass(frozen=True, kw_only=True)
class Options(Parameters):
    """What the user says about a file. An option that is None leaves the matter to the reader."""

    zone: str | None = parameter(
        None, optional(text), "The zone, node, meter or column to read, if there are several"
    )
    tz: str | None = parameter(
        None,
        optional(_time_zone),
        "The time zone. Times without a zone are read in it, and others are converted to it",
    )
    dayfirst: bool | None = parameter(
        None, optional(flag), "Whether dates put the day first, so that 01/02/2024 is in February"
    )
    decimal: str | None = parameter(None, optional(choice(".", ",")), "The decimal mark: a point or a comma")
    duplicates: str | None = parameter(
        None,
        optional(choice("first", "last", "mean")),
        "What to keep of several values at one time: `first`, `last` or `mean`",
    )
    stamps: str | None = parameter(
        None,
        optional(choice("start", "end")),
        "Whether a time marks the `start` or the `end` of its interval",
    )
    time_column: str | None = parameter(None, optional(text), "The heading of the column of times")
    price_column: str | None = parameter(None, optional(text), "The heading of the column of prices")
    where: str | None = parameter(
        None,
        optional(_condition),
        "The rows to keep, as `column=value`. A semicolon joins several conditions",
    )
    encoding: str | None = parameter(
        None, optional(_encoding), "The text encoding of a file that is neither UTF nor Windows-1252"
    )
    sheet: str | None = parameter(None, optional(_sheet), "The name of the sheet to read in a workbook")
    header_row: int | None = parameter(
        None, optional(integer(1)), "The number of the line that holds the headings, counted from 1"
    )
    time_format: str | None = parameter(
        None, optional(_time_format), "The pattern of the times, as for `strptime`, such as `%d.%m.%Y %H:%M`"
    )
    year: int | None = parameter(
        None, optional(integer(1900, 2199)), "The year to assume, if the dates name none"
    )
    step_minutes: int | None = parameter(
        None,
        optional(_step_minutes),
        "A step in minutes, for uneven times. Each value holds until the next, and is averaged to this step",
    )

    noun: ClassVar[str] = "price"
    """What messages call one of the numbers that are read."""
    column_option: ClassVar[str] = "price_column"
    """The option that names their column."""

    @property
    def value_column(self) -> str | None:
        """The heading of the column to read, if the user has named it."""
        return self.price_column


@dataclass(frozen=True, kw_only=True)
class ValueOptions(Options):
    """The options for a series that holds no prices, such as a forecast."""

    column: str | None = parameter(None, optional(text), "The heading of the values, where there are several")

    noun: ClassVar[str] = "value"
    column_option: ClassVar[str] = "column"

    @property
    def value_column(self) -> str | None:
        """The heading of the column to read, under either of its two options."""
        if self.column and self.price_column and self.column != self.price_column:
            raise ParameterError("column and price_column name different columns; give column alone")
        return self.column or self.price_column


@dataclass(frozen=True, kw_only=True)
class PowerOptions(ValueOptions):
    """The options for a load or an output."""

    unit: str | None = parameter(
        None,
        optional(_unit),
        "The unit: W, kW or MW for power, or Wh, kWh or MWh for the energy of each interval",
    )
    cumulative: bool | None = parameter(None, optional(flag), "Whether the values are running meter readings")


class UnsettledError(FileError):
    """A file is ambiguous for the reason `cause`, and `option` settles it."""

    cause = ""
    option = ""


def unsettled(cause: str, option: str, values: str = "") -> UnsettledError:
    """The error for an ambiguity, with the option that settles it in Python and on the command line."""
    error = UnsettledError(f"{cause}; settle it with {option}={values} (--{option.replace('_', '-')})")
    error.cause = cause
    error.option = option
    return error
