"""The options with which a user settles an ambiguous price file, and the error that asks for one."""

import codecs
from dataclasses import dataclass
from typing import Any

import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.support.parameters import Parameters, choice, flag, optional, parameter, text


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


@dataclass(frozen=True, kw_only=True)
class Options(Parameters):
    """What the user says about a file. An option that is None leaves the matter to the reader."""

    zone: str | None = parameter(None, optional(text), "The zone, node or column, where there are several")
    tz: str | None = parameter(
        None, optional(_time_zone), "The zone of clock times; known times are converted to it"
    )
    dayfirst: bool | None = parameter(None, optional(flag), "Whether 01/02/2024 is in February")
    decimal: str | None = parameter(None, optional(choice(".", ",")), "The decimal mark")
    duplicates: str | None = parameter(
        None, optional(choice("first", "last", "mean")), "For two prices at one time"
    )
    stamps: str | None = parameter(
        None, optional(choice("start", "end")), "Which end of its interval a time marks"
    )
    time_column: str | None = parameter(None, optional(text), "In a plain table")
    price_column: str | None = parameter(None, optional(text), "In a plain table")
    where: str | None = parameter(
        None, optional(_condition), "The rows to keep, as 'column=value'; a semicolon joins several"
    )
    encoding: str | None = parameter(
        None, optional(_encoding), "Of a file that is neither UTF nor Windows-1252"
    )


def unsettled(cause: str, option: str, values: str = "") -> FileError:
    """The error for an ambiguity, with the option that settles it in Python and on the command line."""
    return FileError(f"{cause}; settle it with {option}={values} (--{option.replace('_', '-')})")
