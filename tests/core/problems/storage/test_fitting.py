import numpy as np
import pandas as pd
import pytest
from scipy import signal

import energy_gym
from energy_gym import PriceProcess, fit_load_process, fit_price_process, fit_wind_process
from support import shared_file

TIMES = pd.date_range("2020-01-01", periods=140_000, freq="15min")


def autoregression(persistence, shocks):
    return pd.Series(signal.lfilter([1], [1, -persistence], shocks), TIMES)


def simulated_prices(truth):
    random = np.random.default_rng(0)
    jumps = (random.random(len(TIMES)) < truth.jump_probability) * random.normal(
        0, truth.jump_size, len(TIMES)
    )
    y = autoregression(truth.persistence, random.normal(0, truth.volatility, len(TIMES)) + jumps)
    return np.exp(truth.log_level + np.array(truth.season)[TIMES.hour] + y) - truth.shift


def test_a_price_fit_recovers_the_process_and_its_optimum():
    truth = PriceProcess()
    prices = simulated_prices(truth)
    prices.iloc[500:900] = np.nan
    fitted = fit_price_process(prices)
    for name, slack in {
        "persistence": 0.003,
        "volatility": 0.05,
        "jump_probability": 0.1,
        "jump_size": 0.07,
        "shift": 0.15,
    }.items():
        assert getattr(fitted, name) == pytest.approx(getattr(truth, name), rel=slack)
    assert fitted.season == pytest.approx(truth.season, abs=0.02)
    assert energy_gym.solve("BatteryArbitrage-P17", price_process=fitted).value == pytest.approx(
        164.53, rel=0.04
    )


def test_hourly_prices_give_the_quarter_hour_process():
    truth = PriceProcess()
    fitted = fit_price_process(simulated_prices(truth)[::4], shift=truth.shift)
    assert fitted.persistence == pytest.approx(truth.persistence, abs=0.003)
    assert fitted.noise.deviation == pytest.approx(truth.noise.deviation, rel=0.05)
    assert fitted.log_level == pytest.approx(truth.log_level, abs=0.02)


def test_wind_and_load_fits_recover_their_processes():
    random = np.random.default_rng(1)
    speeds = (3 + autoregression(0.8, random.normal(0, 0.3, len(TIMES)))) ** 2
    for wind in (fit_wind_process(speeds), fit_wind_process(speeds**3, "power")):
        assert [wind.root_speed, wind.persistence, wind.volatility] == pytest.approx([3, 0.8, 0.3], rel=0.01)

    shape, kept = 1 + 0.2 * np.sin(np.arange(24) * np.pi / 12), 0.9**0.25
    load = fit_load_process(
        50
        * (shape[TIMES.hour] + 0.1 * autoregression(kept, random.normal(0, (1 - kept**2) ** 0.5, len(TIMES))))
    )
    assert [load.hourly_persistence, load.deviation, *load.shape] == pytest.approx(
        [0.9, 0.1, *shape], abs=0.006
    )
    assert energy_gym.solve("WindStorage-P01", wind_process=wind).exact


def test_ercots_load_is_about_as_persistent_as_in_the_paper():
    load = energy_gym.read_prices(shared_file("data", "ercot_load_hourly_2010.csv.gz"), tz="America/Chicago")
    assert fit_load_process(load).hourly_persistence == pytest.approx(0.9636, abs=0.01)


def test_too_short_a_series_is_refused():
    with pytest.raises(energy_gym.EnergyGymError, match="three days"):
        fit_price_process(simulated_prices(PriceProcess())[:100])
