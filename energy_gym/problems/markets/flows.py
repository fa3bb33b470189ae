"""Reading a site's two flows, generation and load, each with its own options.

A site has a parameter for each option of `read_power` and each flow: the option `unit` is `generation_unit` and
`load_unit`. The reader's advice names its own options, so it is reworded here to name the site's parameters.
"""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.prices.alongside import own_intervals, read_alongside
from energy_gym.prices.options import PowerOptions
from energy_gym.prices.power import POWER_HEADING
from energy_gym.support.parameters import optional, parameter, text

logger = logging.getLogger("energy_gym")

FLOWS = ("generation", "load")
"""The parameters that hold a site's two series, in the order of the rows of `flows_mw`."""

_OPTION_FIELDS = {item.name: item for item in fields(PowerOptions) if item.name != "price_column"}
OPTIONS = tuple(_OPTION_FIELDS)
"""The options of `read_power`. `price_column` is left out, since `column` does the same."""

READING_PARAMETERS = {
    f"{flow}_{option}": option for flow in FLOWS for option in OPTIONS if option != "column"
}
"""By a site's parameter: the option that it stands for. The site declares the two for `column` itself."""

_Site = TypeVar("_Site", bound=type)
_SITE_HEADING = "mw"
"""The name of a flow that a site has read."""
_KEYWORD_IN_ADVICE = re.compile(rf"(?<![\w'\"-])({'|'.join(OPTIONS)})=")
_FLAG_IN_ADVICE = re.compile(rf"--({'|'.join(OPTIONS).replace('_', '-')})(?![\w-])")


def with_reading_parameters(site: _Site) -> _Site:
    """A class decorator that adds the `READING_PARAMETERS` to a class which is about to become a dataclass."""
    site.__annotations__ = {**site.__annotations__, **dict.fromkeys(READING_PARAMETERS, Any)}
    for name, option in READING_PARAMETERS.items():
        # The reader takes any number for a sheet's name, and a parameter must refuse numbers that make no sense.
        check = optional(text) if option == "sheet" else _OPTION_FIELDS[option].metadata["check"]
        flow = name.removesuffix(f"_{option}")
        doc = f"For reading `{flow}`. {_OPTION_FIELDS[option].metadata['doc']}"
        setattr(site, name, parameter(None, check, doc))
    return site


def assumed_unit_note(flow: str) -> str:
    """What a site and its report say of a `flow` whose unit was not found."""
    return f"the unit of {flow} was not found, so MW is assumed; give it with {flow}_unit= (--{flow}-unit)"


def _reworded(flow: str, message: str) -> str:
    """A `message` of the reader, with `load_unit= (--load-unit)` in place of `unit= (--unit)`, and so on."""
    message = _KEYWORD_IN_ADVICE.sub(rf"{flow}_\1=", message)
    return _FLAG_IN_ADVICE.sub(rf"--{flow}-\1", message)


@contextmanager
def _advice_reworded(flow: str) -> Iterator[list[str]]:
    """Within this, the reader's errors, warnings and log name the parameters of `flow`.

    It gives a list that holds the warnings afterwards, in the reader's words.
    """

    def reword_log(record: logging.LogRecord) -> bool:
        record.msg = _reworded(flow, record.getMessage())
        record.args = ()
        return True

    warned: list[str] = []
    logger.addFilter(reword_log)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield warned
    except FileError as error:
        raise FileError(_reworded(flow, str(error))) from None
    except ParameterError as error:
        # These name their subject already, and the `tz` that they ask for is that of the prices.
        if str(error).startswith((flow, "the prices")):
            raise
        raise ParameterError(f"in {flow}, {_reworded(flow, str(error))}") from None
    finally:
        logger.removeFilter(reword_log)
    for warning in caught:
        warned.append(str(warning.message))
        warnings.warn(_reworded(flow, str(warning.message)), warning.category, stacklevel=2)


def _earlier_reading(source: object) -> dict[str, Any] | None:
    """How `source` was read, if it is a result of `read_power` or a site's own flow."""
    if not isinstance(source, pd.Series) or source.name not in (POWER_HEADING, _SITE_HEADING):
        return None
    reading = source.attrs.get("reading", {})
    return reading if "unit_assumed" in reading else None


def intervals_of(flow: str, source: Any, options: dict[str, Any], tz: str | None) -> pd.DatetimeIndex:
    """The starts of the intervals that a site's generation or load has. The arguments are those of `read_flow`."""
    if not options and _earlier_reading(source) is not None and source.index.freq is not None:
        return pd.DatetimeIndex(source.index)
    with _advice_reworded(flow):
        return own_intervals(flow, source, lone=True, **{"tz": tz, **options})


def _is_ready(source: Any, prices: "pd.Series[float]") -> bool:
    """Whether `source` has been read before, and holds a number or NaN for each interval of the `prices`."""
    if _earlier_reading(source) is None or source.dtype != float:
        return False
    return source.index.equals(prices.index) and not np.isinf(source).any()


def _read_onto_prices(
    flow: str,
    source: Any,
    options: dict[str, Any],
    prices: "pd.Series[float]",
    tz: str | None,
    notes: list[str],
) -> "pd.Series[float]":
    """`source` in MW on the intervals of the `prices`, with the reader's record in `attrs["reading"]`."""
    from_the_reader: list[str] = []
    other_options = dict(options)
    own_tz = other_options.pop("tz", tz)
    with _advice_reworded(flow) as warned:
        table = read_alongside(flow, source, prices, own_tz, from_the_reader, lone=True, **other_options)
    notes.extend(_reworded(flow, note) for note in from_the_reader if note not in warned)

    reading = {
        key: _reworded(flow, value) if key.endswith("_from") else value
        for key, value in table.attrs["reading"].items()
    }
    earlier = _earlier_reading(source)
    if earlier is not None and "unit" not in options:
        reading = earlier
    elif isinstance(source, pd.Series) and reading["unit_assumed"]:
        reading |= {"unit_assumed": False, "unit_from": "the rule that a Series is in MW"}
    values = table.iloc[:, 0]
    values.attrs = {"reading": reading, "step_hours": table.attrs["step_hours"]}
    return values


def read_flow(
    flow: str,
    source: Any,
    options: dict[str, Any],
    prices: "pd.Series[float]",
    tz: str | None,
    notes: list[str],
) -> "pd.Series[float]":
    """A site's generation or load in MW, on the intervals of the prices. `attrs["reading"]` says how it was read.

    Args:
        flow: "generation" or "load".
        source: Anything that `read_power` takes.
        options: Those options of `read_power` that the user gave for this flow.
        prices: The site's prices, as read.
        tz: The site's `tz`, which holds unless the flow has its own.
        notes: The list to which repairs, and an assumed unit, are added.
    """
    if not options and _is_ready(source, prices):
        values = source.set_axis(prices.index)
    else:
        values = _read_onto_prices(flow, source, options, prices, tz, notes)
    if values.attrs["reading"]["unit_assumed"]:
        notes.append(f"{flow}: {assumed_unit_note(flow)}")
    if values.sum() < 0 or (flow == "load" and values.min() < 0):
        raise ParameterError(
            f"{flow} is {values.min():g} MW at {values.idxmin():%Y-%m-%d %H:%M}; "
            "give generation and load apart, each as positive numbers"
        )
    return values.rename(_SITE_HEADING)
