import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.prices.options import PowerOptions
from energy_gym.problems.catalogue import make_problem

TIMES = pd.date_range("2024-06-03", periods=192, freq="15min", tz="Europe/Vienna", name="interval_start")
PRICES = pd.Series(np.random.default_rng(0).uniform(20, 90, len(TIMES)), TIMES)
MW = pd.Series(np.random.default_rng(1).integers(1, 4000, len(TIMES)) / 1e6, TIMES)


def site(**keywords):
    return make_problem("MarketSite", **{"prices": PRICES, **keywords})


@pytest.fixture
def bare_kwh(tmp_path):
    (250 * MW).rename("value").to_csv(tmp_path / "meter.csv")
    return tmp_path / "meter.csv"


def test_every_option_of_the_reader_is_a_parameter_of_each_flow():
    options = set(PowerOptions.parameter_names()) - {"price_column"}
    wanted = {f"{flow}_{option}" for flow in ("generation", "load") for option in options}
    assert wanted <= set(site().parameter_names())


def test_each_flow_has_its_own_options_and_a_copy_does_not_apply_them_again(bare_kwh, tmp_path):
    (2e6 * MW).tz_convert(None).rename("value").to_csv(tmp_path / "solar.csv")
    problem = site(
        load=bare_kwh,
        load_unit="kWh",
        generation=tmp_path / "solar.csv",
        generation_unit="W",
        generation_tz="UTC",
    )
    for each in (problem, problem.with_changes(power_mw=2), pickle.loads(pickle.dumps(problem))):
        assert each.flows_mw == pytest.approx(np.stack([2 * MW, MW]))
        assert [reading["unit"] for reading in each.readings.values()] == ["W", "kWh"]


def test_options_count_only_through_the_series(bare_kwh):
    from_file = site(load=bare_kwh, load_unit="kWh")
    assert from_file == site(load=energy_gym.read_power(bare_kwh, unit="kWh"))
    assert from_file != site(load=bare_kwh, load_unit="Wh")
    assert not [name for name in from_file.portable() if name.startswith(("load", "generation"))]


def test_an_assumed_unit_is_warned_of_once_and_remembered(bare_kwh):
    with pytest.warns(UserWarning, match=r"load_unit= \(--load-unit\)") as caught:
        from_file = site(load=bare_kwh)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="unit="):
        series = energy_gym.read_power(bare_kwh)
    with warnings.catch_warnings(action="error"):
        for problem in (
            from_file,
            from_file.with_changes(power_mw=2),
            site(load=series),
            site(load=series[4:]),
        ):
            assert problem.readings["load"]["unit_assumed"]
            assert sum("MW is assumed" in note for note in problem.notes) == 1
        assert not site(load=series, load_unit="kWh").readings["load"]["unit_assumed"]
        assert not site(load=MW).readings["load"]["unit_assumed"]


def test_a_short_record_beside_long_prices_can_be_copied():
    times = pd.date_range(TIMES[0], periods=200 * len(TIMES), freq="15min")
    problem = site(prices=pd.Series(np.resize(PRICES, len(times)), times), load=MW)
    assert problem.with_changes(power_mw=2).horizon == problem.horizon


def test_an_option_without_its_series_is_warned_of_and_a_bad_one_refused(bare_kwh):
    with pytest.warns(UserWarning, match="generation_unit has no effect"):
        site(generation_unit="kW")
    with pytest.raises(energy_gym.EnergyGymError, match="load_unit must be one of"):
        site(load=bare_kwh, load_unit="therms")
    with pytest.raises(energy_gym.EnergyGymError, match="in load, unknown column 'lod'"):
        site(load=bare_kwh, load_column="lod")
