"""Invented prices, for market envs that are made without any."""

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.storage.processes import PriceProcess, price_at

_DAYS = 56
_BURN_IN = 200


def generated_prices(minutes: int) -> "pd.Series[float]":
    """Eight weeks of the storage problems' price process, the same on every call."""
    if 60 % minutes:
        raise ParameterError(f"generated_minutes must divide an hour, not {minutes}")
    times = pd.date_range("2001-01-01", periods=_DAYS * 1440 // minutes, freq=f"{minutes}min")
    process, share = PriceProcess(), minutes / 15
    # The legacy generator's stream is frozen, which keeps the ids' behaviour fixed.
    random = np.random.RandomState(0)
    count = len(times) + _BURN_IN
    jumps = (random.uniform(size=count) < process.jump_probability * share) * process.jump_size
    shocks = random.normal(size=count) * np.hypot(process.volatility * share**0.5, jumps)
    kept, y, path = process.persistence**share, 0.0, []
    for shock in shocks.tolist():
        y = kept * y + shock
        path.append(y)
    log_prices = process.log_level + np.array(process.season)[times.hour] + path[_BURN_IN:]
    return pd.Series(price_at(log_prices, process.shift).round(2), index=times, name="price")
