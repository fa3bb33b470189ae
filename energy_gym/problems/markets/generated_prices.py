"""Invented prices, for market envs that are made without any."""

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.storage.processes import PriceProcess, price_at

_DAYS = 56
_BURN_IN = 200
"""Steps that are drawn and dropped, so that the series does not start from a deviation of 0."""
_PROCESS_MINUTES = 15
"""The step for which the parameters of `PriceProcess` are stated."""


def generated_prices(minutes: int) -> "pd.Series[float]":
    """Eight weeks of the storage problems' price process at a step of `minutes`, the same on every call.

    The logarithm of the shifted price is a level, plus a term for the hour of the day, plus a deviation that follows

        deviation[t] = persistence · deviation[t − 1] + shock[t].

    A shock is normal, and much wider in the rare steps that have a jump.
    """
    if 60 % minutes:
        raise ParameterError(f"generated_minutes must divide an hour, not {minutes}")
    times = pd.date_range("2001-01-01", periods=_DAYS * 1440 // minutes, freq=f"{minutes}min")
    process = PriceProcess()
    step_ratio = minutes / _PROCESS_MINUTES
    count = len(times) + _BURN_IN

    # The legacy generator's stream is frozen, which keeps the ids' behaviour fixed.
    random = np.random.RandomState(0)
    has_jump = random.uniform(size=count) < process.jump_probability * step_ratio
    jump_sizes = np.where(has_jump, process.jump_size, 0.0)
    shocks = random.normal(size=count) * np.hypot(process.volatility * step_ratio**0.5, jump_sizes)

    persistence = process.persistence**step_ratio
    deviation = 0.0
    deviations = []
    for shock in shocks.tolist():
        deviation = persistence * deviation + shock
        deviations.append(deviation)
    log_prices = process.log_level + np.array(process.season)[times.hour] + deviations[_BURN_IN:]
    return pd.Series(price_at(log_prices, process.shift).round(2), index=times, name="price")
