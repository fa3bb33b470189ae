"""A series of prices on a regular grid of times."""

import os
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import FileError, ParameterError
from energy_gym.machine import require_memory


def read_prices(source: Any, zone: str | None = None, tz: str | None = None) -> "pd.Series[float]":
    """Prices by interval start, from a Series or a CSV of times and prices. A missing price is NaN."""
    if zone is not None:
        raise ParameterError("zone cannot be chosen in a single series of prices")
    if isinstance(source, str | os.PathLike):
        source = _read_two_columns(os.fspath(source))
    if not (isinstance(source, pd.Series) and isinstance(source.index, pd.DatetimeIndex)):
        raise ParameterError("prices must be a file's path, or a pandas Series indexed by time")
    try:
        series = source.astype(float).sort_index()
        if tz is not None:
            series = series.tz_convert(tz) if source.index.tz else series.tz_localize(tz)
    except (ValueError, TypeError, KeyError) as error:
        raise ParameterError(f"prices cannot be used: {error}") from None
    if len(series) < 2 or series.index.has_duplicates or series.index.hasnans or np.isinf(series).any():
        raise ParameterError("prices must be finite, at two or more times that all differ")
    times = pd.DatetimeIndex(series.index)
    step = pd.Series(times[1:] - times[:-1]).mode()[0]
    require_memory(100.0 * ((times[-1] - times[0]) / step), "this span of prices")
    grid = pd.date_range(times[0], times[-1], freq=step)
    if not times.isin(grid).all():
        raise ParameterError(f"prices must lie on a regular grid; {times[~times.isin(grid)][0]} does not")
    return series.reindex(grid)


def _read_two_columns(path: str) -> "pd.Series[float]":
    try:
        with open(path, "rb") as file:
            table = pd.read_csv(file, compression="gzip" if path.endswith(".gz") else None)
        times, prices = (table[column] for column in table)
        return pd.Series(
            prices.to_numpy(float), index=pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601"))
        )
    except (OSError, ValueError, EOFError) as error:
        raise FileError(f"{path} is not a CSV of times and prices: {str(error).splitlines()[0]}") from None
