"""The storage problems' processes, fitted to a user's series (Scott & Powell, section 2)."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from energy_gym.errors import ParameterError
from energy_gym.prices.options import Options
from energy_gym.prices.read import read_series
from energy_gym.problems.storage.processes import (
    STEP_HOURS,
    Autoregression,
    LoadProcess,
    PriceProcess,
    WindProcess,
)
from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import choice, number, optional

_MOST_PERSISTENCE = 0.999


def _regular(source: Any, name: str) -> tuple[Any, float]:
    """The series in steps of 15 minutes or its own longer ones, and that step in hours."""
    if not isinstance(source, pd.Series | pd.DataFrame | str | os.PathLike):
        raise ParameterError(f"{name} must be a path, a DataFrame or a Series, not {type(source).__name__}")
    series = read_series(source, Options(), name)
    hours = (series.index[1] - series.index[0]) / pd.Timedelta(hours=1)
    if hours > 1 or series.count() * hours < 72 or series.nunique() < 10:
        raise ParameterError(f"{name} must vary over at least three days, in steps of an hour or less")
    return (series.resample("15min").mean(), STEP_HOURS) if hours < STEP_HOURS else (series, hours)


def _seasons(series: Any) -> tuple[Floats, Floats]:
    """The mean by hour of the day, and what is left after the hour of the week and the month."""
    times = series.index
    hourly = series.groupby(times.hour).mean().reindex(range(24)).fillna(series.mean())
    weekly = times[-1] - times[0] > pd.Timedelta(weeks=8)
    rest = series - series.groupby(times.hour + 24 * times.day_of_week * weekly).transform("mean")
    return hourly.to_numpy(), (rest - rest.groupby(times.month).transform("mean")).to_numpy()


def _pairs(values: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(values[:-1] + values[1:])
    if known.sum() < 50:
        raise ParameterError("the series has too many gaps: a fit needs 50 pairs of consecutive readings")
    return values[:-1][known], values[1:][known]


def _persistence(before: Floats, after: Floats, weights: Any = 1.0) -> float:
    return float(
        np.clip(
            (weights * before * after).sum() / max((weights * before**2).sum(), 1e-300), 0, _MOST_PERSISTENCE
        )
    )


def _with_jumps(before: Floats, after: Floats) -> tuple[Autoregression, float]:
    """The likeliest process, by expectation-maximisation, and its log-likelihood."""
    persistence = _persistence(before, after)
    spread = float(np.var(after - persistence * before)) + 1e-12
    chance, calm, jumpy, likelihood = 0.05, spread / 2, 8 * spread, -np.inf
    for _ in range(200):
        squares = (after - persistence * before) ** 2
        logs = [
            math.log(share) - (squares / each + math.log(each)) / 2
            for share, each in ((1 - chance, calm), (chance, jumpy))
        ]
        either, earlier = np.logaddexp(*logs), likelihood
        jumped, likelihood = np.exp(logs[1] - either), float(either.sum())
        if likelihood - earlier < 1e-3:
            break
        chance = float(np.clip(jumped.mean(), 1e-9, 0.5))
        calm = max(float(np.average(squares, weights=1 - jumped + 1e-12)), 1e-4 * spread)
        jumpy = max(float(np.average(squares, weights=jumped + 1e-12)), calm)
        persistence = _persistence(before, after, (1 - jumped) / calm + jumped / jumpy)
    return Autoregression(persistence, math.sqrt(calm), chance, math.sqrt(jumpy - calm)), likelihood


def _in_quarter_hours(process: Autoregression, hours: float) -> Autoregression:
    """The process that, seen every `hours`, has this persistence and these variances."""
    steps = hours / STEP_HOURS
    persistence = min(process.persistence ** (1 / steps), _MOST_PERSISTENCE)
    shrink = math.sqrt((1 - persistence**2) / (1 - persistence ** (2 * steps)))
    jumps = process.jump_probability / steps, process.jump_size * shrink * math.sqrt(steps)
    return Autoregression(persistence, max(process.volatility * shrink, 1e-3), *jumps)


def fit_price_process(prices: Any, shift: float | None = None) -> PriceProcess:
    """For `price_process=`. `prices` is anything that `read_prices` takes without options.

    `shift` is added before logs are taken; by default it is the likeliest that leaves every price at 1 or more.
    """
    series, hours = _regular(prices, "prices")
    shift, least = optional(number())("shift", shift), 1 - series.min()

    def fitted(added: float) -> tuple[Floats, Autoregression, float]:
        logs = np.log(series + added)
        hourly, rest = _seasons(logs)
        process, likelihood = _with_jumps(*_pairs(rest))
        return hourly, process, likelihood - _pairs(logs.to_numpy())[1].sum()

    if shift is None:
        bounds = 0, math.log1p(10 * series.std())
        best = minimize_scalar(
            lambda x: -fitted(least + math.expm1(x))[2],
            bounds=bounds,
            method="bounded",
            options={"xatol": 0.01},
        )
        shift = least + math.expm1(best.x)
    elif shift <= -series.min():
        raise ParameterError(f"shift must be above {-series.min():g}, to make every price positive")
    hourly, process, _ = fitted(shift)
    process, season = _in_quarter_hours(process, hours), hourly - hourly.mean()
    # The level keeps the series' mean price, which the months taken out above would otherwise lower.
    shrunk = process.persistence ** np.arange(20_000)
    growth = np.log(sum(share * np.exp((size * shrunk) ** 2 / 2) for share, size in process.shocks)).sum()
    level = math.log((series.mean() + shift) / np.exp(season).mean()) - growth
    return PriceProcess(log_level=level, shift=shift, season=tuple(season), **process._asdict())


def fit_wind_process(wind: Any, kind: str = "speed") -> WindProcess:
    """For `wind_process=`. The series `wind` holds speeds, or output if `kind` is `"power"`."""
    series, hours = _regular(wind, "wind")
    roots = series.clip(lower=0).to_numpy() ** (
        1 / 2 if choice("speed", "power")("kind", kind) == "speed" else 1 / 6
    )
    mean = float(np.nanmean(roots))
    before, after = _pairs(roots - mean)
    persistence = _persistence(before, after)
    process = _in_quarter_hours(
        Autoregression(persistence, float(np.std(after - persistence * before))), hours
    )
    return WindProcess(root_speed=mean, persistence=process.persistence, volatility=process.volatility)


def fit_load_process(load: Any) -> LoadProcess:
    """For `load_process=` of the continuous problems, from the series `load`."""
    series, hours = _regular(load, "load")
    if series.mean() <= 0:
        raise ParameterError("load must have a positive mean")
    hourly, rest = _seasons(series / series.mean())
    persistence = _persistence(*_pairs(rest)) ** (1 / hours)
    return LoadProcess(hourly_persistence=persistence, deviation=float(np.nanstd(rest)), shape=tuple(hourly))
