"""`read_power`: from a meter's or a simulator's file to a series in MW."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.prices import checks, grid
from energy_gym.prices.options import PowerOptions, unsettled
from energy_gym.prices.read import Stamped, log_repairs, read_stamped, regular_series
from energy_gym.prices.stamps import HOUR
from energy_gym.prices.units import find_unit, in_mega, is_energy

POWER_HEADING = "power (MW)"
"""The name of a result. A file with this heading is read back as it was written."""

_LEAST_SHARE = 0.1
"""A finer step sets the grid only if it lasts for this share of the time, so that a short burst of rows does not."""


def read_power(
    source: Any, zone: str | None = None, tz: str | None = None, **options: Any
) -> "pd.Series[float]":
    """Read a series of load or generation, and return it in MW with evenly spaced times.

    Each value stands at the start of its interval, and a missing value is NaN. If neither the file nor `unit` gives
    the unit, the values are taken as MW, with a warning. The result's `attrs["reading"]` says what was read and why,
    and `attrs["repairs"]` lists what was changed.

    Args:
        source: A CSV, xlsx, JSON, Parquet, gzip or zip file, a folder of those, a DataFrame or a Series.
        zone: The zone or the meter to read, if there are several.
        tz: The time zone, such as `"Europe/Berlin"`. Times without a zone are read in it, and others are converted to
            it.
        **options: The options of `read_prices`, and three more. `column` is the heading of the values. `unit` is W,
            kW, MW, Wh, kWh or MWh. `cumulative` says whether the values are running meter readings.
    """
    series = power_series(source, PowerOptions.create(zone=zone, tz=tz, **options))
    log_repairs("power", series.attrs["repairs"])
    if series.attrs["reading"]["unit_assumed"]:
        warnings.warn(assumed_unit_warning(series), stacklevel=2)
    return series


def assumed_unit_warning(series: pd.Series) -> str:
    """The warning for a result of `power_series` whose unit was not found."""
    return (
        f"found no unit for the column {series.attrs['reading']['columns'][-1]!r}, so it was read as MW; "
        "give it with unit= (--unit): W, kW, MW, Wh, kWh or MWh"
    )


def power_series(source: Any, options: PowerOptions) -> "pd.Series[float]":
    """What `read_power` returns, without the log and the warning."""
    stamped = read_stamped(source, options)
    unit, unit_from = _unit_of(stamped, options)
    # In a Series of power, or in a file that we wrote, rising values are a ramp that its maker meant.
    is_prepared = isinstance(source, pd.Series) or stamped.reading["columns"][-1] == POWER_HEADING
    if options.cumulative is None and (not is_prepared or is_energy(unit or "MW")):
        checks.refuse_meter_readings(stamped.values, may_be_energy=unit is None or is_energy(unit))

    if options.cumulative:
        if unit is None or not is_energy(unit):
            found = "no unit was found" if unit is None else f"{unit} is a unit of power"
            raise unsettled(f"meter readings count energy, but {found}", "unit", "'Wh', 'kWh' or 'MWh'")
        stamped = _power_between_readings(stamped, options)
    elif unit is not None and is_energy(unit):
        stamped = _power_in_intervals(stamped, options)
    stamped = replace(stamped, values=stamped.values * in_mega(unit or "MW"))

    series = regular_series(stamped, options, _LEAST_SHARE).rename(POWER_HEADING)
    reading = {**stamped.reading, "unit": unit or "MW", "unit_from": unit_from, "unit_assumed": unit is None}
    series.attrs = {
        "layout": stamped.sheets[0].layout.name,
        "zone": stamped.zone,
        "unit": "MW",
        "repairs": stamped.repairs,
        "reading": reading,
    }
    return series


def _unit_of(stamped: Stamped, options: PowerOptions) -> tuple[str | None, str]:
    """The unit of the values, or None if nothing gives it, and where it came from."""
    if options.unit is not None:
        return options.unit, "the option unit="
    found = [find_unit(sheet.name, sheet.clues) or (None, "") for sheet in stamped.sheets]
    units = {unit or "none" for unit, _ in found}
    if len(units) > 1:
        cause = f"the files name different units ({', '.join(sorted(units))}); read them apart, or if all have one"
        raise unsettled(cause, "unit")
    unit, where = found[0]
    return unit, where or "nothing in the file, so MW is assumed"


def _power_in_intervals(stamped: Stamped, options: PowerOptions) -> Stamped:
    """The energy of each row divided by the hours of that row's own interval."""
    if options.step_minutes is None:
        checks.refuse_unclear_lengths(stamped.times, stamped.values, stamped.at_end)
    starts, ends = grid.row_intervals(stamped.times, stamped.at_end, options.step_minutes is not None)
    return replace(stamped, values=stamped.values / ((ends - starts) / HOUR))


def _power_between_readings(stamped: Stamped, options: PowerOptions) -> Stamped:
    """The mean power from each meter reading to the next. It is missing across a gap, and where the meter falls."""
    times = stamped.times
    if stamped.reading["stamps"] == "end" and not stamped.at_end:  # Numbered hours stand by their starts.
        _, times = grid.row_intervals(times, at_end=False, until_next=False)
    gaps = np.diff(times)
    energy = np.diff(stamped.values)
    falls = energy < 0
    if falls.mean() > checks.MOST_RESETS or len(gaps) < 2:
        cause = f"{falls.sum():,} of {len(times):,} values fall, so they are no run of meter readings"
        raise unsettled(cause, "cumulative", "False")
    if falls.any():
        stamped.repairs.append(f"marked {falls.sum():,} interval(s) in which the meter falls back as missing")
    starts, ends = grid.row_intervals(times, False, options.step_minutes is not None)
    spans_a_gap = (ends - starts)[:-1] < gaps
    power = np.where(falls | spans_a_gap, np.nan, energy / (gaps / HOUR))
    reading = {
        **stamped.reading,
        "stamps": "end",
        "stamps_from": "the option cumulative=, as a reading ends its interval",
    }
    return replace(stamped, times=times[:-1], values=power, at_end=False, last_end=times[-1], reading=reading)
