"""The storage problems' processes, fitted to a user's series (Scott & Powell, section 2)."""

import math
import os
from typing import Any, NamedTuple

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


class _PriceFit(NamedTuple):
    """The fit of the log of the price, at one shift."""

    hourly_means: Floats
    process: Autoregression
    log_likelihood: float
    """That of the prices themselves, so that different shifts can be compared."""


def _regular(source: Any, name: str) -> tuple[pd.Series, float]:
    """The user's series in steps of 15 minutes, or in its own steps if they are longer, and that step in hours."""
    if not isinstance(source, pd.Series | pd.DataFrame | str | os.PathLike):
        raise ParameterError(f"{name} must be a path, a DataFrame or a Series, not {type(source).__name__}")
    series = read_series(source, Options(), name)
    hours = (series.index[1] - series.index[0]) / pd.Timedelta(hours=1)
    if hours > 1 or series.count() * hours < 72 or series.nunique() < 10:
        raise ParameterError(f"{name} must vary over at least three days, in steps of an hour or less")
    if hours < STEP_HOURS:
        return series.resample("15min").mean(), STEP_HOURS
    return series, hours


def _seasons(series: pd.Series) -> tuple[Floats, Floats]:
    """The mean of each hour of the day, and the series with its seasons taken out.

    The seasons are the hour of the day and the month. With more than eight weeks, the hour of the week is used.
    """
    times = pd.DatetimeIndex(series.index)
    hourly_means = series.groupby(times.hour).mean().reindex(range(24)).fillna(series.mean())
    hours = times.hour
    if times[-1] - times[0] > pd.Timedelta(weeks=8):
        hours = hours + 24 * times.day_of_week
    rest = series - series.groupby(hours).transform("mean")
    rest = rest - rest.groupby(times.month).transform("mean")
    return hourly_means.to_numpy(), rest.to_numpy()


def _pairs(values: Floats) -> tuple[Floats, Floats]:
    """The earlier and the later value of each pair of consecutive readings that has no gap."""
    known = ~np.isnan(values[:-1] + values[1:])
    if known.sum() < 50:
        raise ParameterError("the series has too many gaps: a fit needs 50 pairs of consecutive readings")
    return values[:-1][known], values[1:][known]


def _persistence(before: Floats, after: Floats, weights: Floats | float = 1.0) -> float:
    """The weighted least-squares slope of `after` on `before`, kept within the range of a stationary process."""
    covariance = np.sum(weights * before * after)
    variance = max(np.sum(weights * before**2), 1e-300)
    return float(np.clip(covariance / variance, 0, _MOST_PERSISTENCE))


def _with_jumps(before: Floats, after: Floats) -> tuple[Autoregression, float]:
    """The likeliest autoregression with jumps, by expectation-maximisation, and its log-likelihood.

    Each shock comes from a calm normal law or, with a small chance, from a wider one. One step finds the probability
    that each shock was a jump. The other fits the chance, both variances and the persistence to those probabilities.
    """
    persistence = _persistence(before, after)
    variance = float(np.var(after - persistence * before)) + 1e-12
    jump_chance = 0.05
    calm_variance = variance / 2
    jump_variance = 8 * variance
    log_likelihood = -np.inf
    for _ in range(200):
        squares = (after - persistence * before) ** 2
        log_if_calm = math.log(1 - jump_chance) - (squares / calm_variance + math.log(calm_variance)) / 2
        log_if_jump = math.log(jump_chance) - (squares / jump_variance + math.log(jump_variance)) / 2
        log_densities = np.logaddexp(log_if_calm, log_if_jump)
        jumped = np.exp(log_if_jump - log_densities)
        previous_log_likelihood = log_likelihood
        log_likelihood = float(log_densities.sum())
        if log_likelihood - previous_log_likelihood < 1e-3:
            break
        jump_chance = float(np.clip(jumped.mean(), 1e-9, 0.5))
        calm_variance = max(float(np.average(squares, weights=1 - jumped + 1e-12)), 1e-4 * variance)
        jump_variance = max(float(np.average(squares, weights=jumped + 1e-12)), calm_variance)
        persistence = _persistence(before, after, (1 - jumped) / calm_variance + jumped / jump_variance)
    jump_size = math.sqrt(jump_variance - calm_variance)
    return Autoregression(persistence, math.sqrt(calm_variance), jump_chance, jump_size), log_likelihood


def _in_quarter_hours(process: Autoregression, hours: float) -> Autoregression:
    """The process in steps of 15 minutes that, seen every `hours`, has the persistence and variances of `process`."""
    steps = hours / STEP_HOURS
    persistence = min(process.persistence ** (1 / steps), _MOST_PERSISTENCE)
    shrink = math.sqrt((1 - persistence**2) / (1 - persistence ** (2 * steps)))
    return Autoregression(
        persistence=persistence,
        volatility=max(process.volatility * shrink, 1e-3),
        jump_probability=process.jump_probability / steps,
        jump_size=process.jump_size * shrink * math.sqrt(steps),
    )


def _fit_log_prices(prices: pd.Series, shift: float) -> _PriceFit:
    """Fit seasons and an autoregression with jumps to log(prices + shift)."""
    logs = pd.Series(np.log(prices + shift))
    hourly_means, rest = _seasons(logs)
    process, log_likelihood = _with_jumps(*_pairs(rest))
    _, later_logs = _pairs(logs.to_numpy())
    return _PriceFit(hourly_means, process, log_likelihood - later_logs.sum())


def _likeliest_shift(prices: pd.Series) -> float:
    """The shift of the greatest likelihood, among those that leave every price at 1 or more."""
    least_shift = 1 - prices.min()

    def misfit(log_excess: float) -> float:
        return -_fit_log_prices(prices, least_shift + math.expm1(log_excess)).log_likelihood

    bounds = 0, math.log1p(10 * prices.std())
    best = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.01})
    return least_shift + math.expm1(best.x)


def _log_mean_exponential(process: Autoregression) -> float:
    """log E exp(y) under the stationary law. Each past shock, shrunk by its age, adds a term."""
    shrunk = process.persistence ** np.arange(20_000)
    growths = sum(share * np.exp((deviation * shrunk) ** 2 / 2) for share, deviation in process.shocks)
    return np.log(growths).sum()


def fit_price_process(prices: Any, shift: float | None = None) -> PriceProcess:
    """Fit a `PriceProcess` to your own prices. Pass the result to a problem as `price_process`.

    Args:
        prices: Anything that `read_prices` takes without options. It must cover three days or more, in steps of an
            hour or less.
        shift: The amount that is added to each price before its log is taken. By default it is the one that fits
            best, among those that raise every price to 1 or more.
    """
    series, hours = _regular(prices, "prices")
    shift = optional(number())("shift", shift)
    if shift is None:
        shift = _likeliest_shift(series)
    elif shift <= -series.min():
        raise ParameterError(f"shift must be above {-series.min():g}, to make every price positive")
    fit = _fit_log_prices(series, shift)
    process = _in_quarter_hours(fit.process, hours)
    season = fit.hourly_means - fit.hourly_means.mean()
    # The level keeps the series' mean price, which taking out the months would otherwise lower.
    level = math.log((series.mean() + shift) / np.exp(season).mean()) - _log_mean_exponential(process)
    return PriceProcess(log_level=level, shift=shift, season=tuple(season), **process._asdict())


def fit_wind_process(wind: Any, kind: str = "speed") -> WindProcess:
    """Fit a `WindProcess` to your own wind series. Pass the result to a problem as `wind_process`.

    Args:
        wind: A path, a DataFrame or a Series. It must cover three days or more, in steps of an hour or less.
        kind: `"speed"` if the series holds wind speeds, or `"power"` if it holds a wind farm's output.
    """
    series, hours = _regular(wind, "wind")
    # The process describes the square root of the speed, and power goes with the cube of the speed.
    exponent = 1 / 2 if choice("speed", "power")("kind", kind) == "speed" else 1 / 6
    roots = series.clip(lower=0).to_numpy() ** exponent
    mean = float(np.nanmean(roots))
    before, after = _pairs(roots - mean)
    persistence = _persistence(before, after)
    volatility = float(np.std(after - persistence * before))
    process = _in_quarter_hours(Autoregression(persistence, volatility), hours)
    return WindProcess(root_speed=mean, persistence=process.persistence, volatility=process.volatility)


def fit_load_process(load: Any) -> LoadProcess:
    """Fit a `LoadProcess` to your own load series. Pass the result to a continuous problem as `load_process`.

    Args:
        load: A path, a DataFrame or a Series. It must cover three days or more, in steps of an hour or less.
    """
    series, hours = _regular(load, "load")
    if series.mean() <= 0:
        raise ParameterError("load must have a positive mean")
    hourly, rest = _seasons(series / series.mean())
    persistence = _persistence(*_pairs(rest)) ** (1 / hours)
    return LoadProcess(hourly_persistence=persistence, deviation=float(np.nanstd(rest)), shape=tuple(hourly))
