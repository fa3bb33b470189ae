import json
import re

import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym_baselines.cli.arguments import reader_option_names

# A command prints its warnings, and these tests read them.
pytestmark = pytest.mark.filterwarnings("always::UserWarning")

TIMES = pd.date_range("2023-03-01", periods=4 * 48, freq="30min", tz="Europe/Vienna", name="time")
PRICES = pd.Series(np.random.default_rng(0).integers(20, 90, len(TIMES)), TIMES, float, "Price (EUR/MWh)")
KW = pd.Series(
    np.random.default_rng(1).integers(1, 4000, len(TIMES) // 2).repeat(2) / 1000, TIMES, name="Load (kW)"
)
KWH = (KW / 2).rename("Load (kWh)")


def written(folder, text, name="meter.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def meter_readings():
    times = pd.date_range(TIMES[0], periods=len(TIMES) + 1, freq="30min", name="time")
    return pd.Series(35_000 + np.append(0, KWH.cumsum()), times, name="Meter (kWh)").round(4).to_csv()


def typical_year():
    parts = {"Month": TIMES.month, "Day": TIMES.day, "Hour": TIMES.hour}
    return pd.DataFrame({**parts, KW.name: KW.to_numpy()})[::2].to_csv(index=False)


def log_of_changes():
    """Each value at its time, and once more at an odd time before the next."""
    delays = pd.to_timedelta(np.random.default_rng(2).integers(901, 1790, len(KW)), "s")
    return pd.concat([KW, KW.set_axis(TIMES + delays)]).sort_index().rename_axis("time").to_csv()


def two_meters():
    rows = [KW.to_frame().assign(meter="house"), (3 * KW).to_frame().assign(meter="barn")]
    return pd.concat(rows).to_csv()


UNSETTLED = {
    "unit": (KWH.rename("value").to_csv(), "kWh"),
    "column": (pd.DataFrame({"1": KW, "2": 3 * KW}).add_suffix(" kW").to_csv(), "1 kW"),
    "cumulative": (meter_readings(), "true"),
    "year": (typical_year(), "2023"),
    "step-minutes": (log_of_changes(), "30"),
    "zone": (two_meters(), "house"),
    "duplicates": (pd.concat([KW, 2 * KW[5:6]]).to_csv(), "first"),
    "dayfirst": (KW[:48].tz_localize(None).to_csv(date_format="%d/%m/%Y %H:%M"), "true"),
}
"""By the option that settles it: a file that holds `KW` or its first day, and the value to give."""


def site_words(folder, load):
    prices = written(folder, PRICES.to_csv(), "prices.csv")
    words = ["backtest", prices, "--market", "site", "--agent", "myopic", "--out", folder]
    return [*words, "--tz", "Europe/Vienna", "--load", load]


def advised_flag(errors):
    assert "price" not in errors.lower()
    return re.search(r"\((--[a-z-]+)\)", errors)[1]


@pytest.mark.parametrize("option", UNSETTLED)
def test_the_advice_of_power_leads_to_the_right_values(option, command, tmp_path):
    text, value = UNSETTLED[option]
    words = ["power", written(tmp_path, text), "--tz", "Europe/Vienna"]
    flag = advised_flag(command(*words)[2].replace(str(tmp_path), ""))
    assert flag == f"--{option}"
    assert command(*words, flag, value, "--out", tmp_path / "clean.csv")[0] == 0
    clean = energy_gym.read_power(tmp_path / "clean.csv").dropna()
    assert clean.index[0] == TIMES[0]
    assert len(clean) == {"dayfirst": 48, "year": 96}.get(option, len(KW))
    assert clean.to_numpy() == pytest.approx(KW[clean.index].to_numpy() / 1000)


@pytest.mark.parametrize("option", sorted(UNSETTLED.keys() - {"dayfirst"}))
def test_the_advice_of_backtest_leads_to_the_right_values(option, command, tmp_path):
    text, value = UNSETTLED[option]
    words = site_words(tmp_path, written(tmp_path, text))
    flag = advised_flag(command(*words)[2].replace(str(tmp_path), ""))
    assert flag == f"--load-{option}"
    status, output, errors = command(*words, flag, value)
    assert status == 0, errors
    assert "assumed" not in output + errors
    dispatch = pd.read_csv(tmp_path / "dispatch.csv")
    assert dispatch["load_mwh"].to_numpy() == pytest.approx(KWH[96:].to_numpy() / 1000, abs=1e-6)


@pytest.mark.parametrize("in_utc", ["prices", "load"])
def test_the_advice_for_clock_times_beside_utc_leads_to_the_right_values(in_utc, command, tmp_path):
    paths = {}
    for name, series in (("prices", PRICES), ("load", KW)):
        stamped = series.tz_convert("UTC") if name == in_utc else series.tz_localize(None)
        paths[name] = written(tmp_path, stamped.to_csv(), f"{name}.csv")
    words = ["backtest", paths["prices"], "--market", "site", "--load", paths["load"]]
    words += ["--agent", "myopic", "--out", tmp_path]
    flag = re.search(r"\((--[a-z-]+)\)", command(*words)[2])[1]
    assert command(*words, flag, "Europe/Vienna")[0] == 0
    dispatch = pd.read_csv(tmp_path / "dispatch.csv")
    assert dispatch["load_mwh"].to_numpy() == pytest.approx(KWH[96:].to_numpy() / 1000, abs=1e-6)
    assert list(dispatch["price"]) == list(PRICES[96:])


def test_each_form_of_the_report_repeats_an_assumed_unit(command, tmp_path):
    words = site_words(tmp_path, written(tmp_path, UNSETTLED["unit"][0]))
    _, printed, errors = command(*words)
    assert errors.count("--load-unit") == 1
    result = json.loads(command(*words, "--json")[1])
    assert result["readings"]["load"]["unit_assumed"]
    for report in (
        printed,
        (tmp_path / "report.html").read_text(encoding="utf-8"),
        " ".join(result["notes"]),
    ):
        assert "MW is assumed; give it with load_unit= (--load-unit)" in report


def test_an_option_of_a_site_is_refused_in_another_market(command):
    assert "--load-unit is for --market site" in command("backtest", "p.csv", "--load-unit", "kW")[2]


@pytest.mark.parametrize(("name", "series", "factor"), [("prices", PRICES, 1), ("power", KWH, 2e-3)])
def test_a_command_shows_what_was_read(name, series, factor, command, as_json, tmp_path):
    at_ends = series.shift(freq="30min").tz_convert(None).rename_axis("Interval end (UTC)")
    path = written(tmp_path, at_ends.to_csv())
    summary = as_json(name, path)
    reading = summary["reading"]
    assert (reading["columns"], reading["stamps"]) == (["Interval end (UTC)", series.name], "end")
    assert summary["mean"] == pytest.approx(factor * series.mean(), rel=1e-5)
    assert [row["value"] for row in summary["first_rows"]] == pytest.approx(list(factor * series[:5]))
    assert pd.Timestamp(summary["first_rows"][0]["interval_start"]) == TIMES[0]
    printed = command(name, path)[1]
    sources = [reading[key] for key in ("stamps_from", "unit_from", "tz_from")]
    assert f"Unit of the file: {'kWh' if name == 'power' else 'EUR/MWh'}" in printed
    for fact in (*reading["columns"], *sources, *summary["first_rows"][4].values()):
        assert str(fact) in printed


@pytest.mark.parametrize("tz", [None, "UTC", "Europe/Vienna"])
def test_a_clean_file_reads_back_without_a_warning(tz, command, tmp_path):
    # Whole days from 00:30 to midnight look like stamps at ends.
    watts = np.resize([0.3, 0, 1234.5], 96)
    times = pd.date_range("2024-06-01 00:30", periods=96, freq="30min", tz=tz, name="time")
    path = written(tmp_path, pd.Series(watts, times, name="W").to_csv())
    assert command("power", path, "--stamps", "start", "--out", tmp_path / "clean.csv")[0] == 0
    assert command("power", tmp_path / "clean.csv")[::2] == (0, "")
    clean = energy_gym.read_power(tmp_path / "clean.csv")
    assert list(clean.index) == list(times)
    assert clean.to_numpy() == pytest.approx(watts / 1e6, rel=1e-12, abs=0)


@pytest.mark.parametrize("text", [KWH.to_csv(), "Unit: kWh\n" + KWH.rename("value").to_csv()])
def test_prices_does_not_write_a_load_without_its_unit(text, command, tmp_path):
    words = [written(tmp_path, text), "--out", tmp_path / "clean.csv"]
    status, _, errors = command("prices", *words)
    assert (status, (tmp_path / "clean.csv").exists()) == (2, False)
    advised = re.search(r"`energy-gym (\w+) FILE --out CLEAN`", errors)[1]
    assert command(advised, *words)[0] == 0
    assert energy_gym.read_power(tmp_path / "clean.csv").to_numpy() == pytest.approx(KW.to_numpy() / 1000)


@pytest.mark.parametrize("heading", ["Load (MW)", "Price kWh", "ct/kWh", "value"])
def test_prices_writes_what_loses_no_unit_of_power(heading, command, tmp_path):
    path = written(tmp_path, KW.rename(heading).to_csv())
    assert command("prices", path, "--out", tmp_path / "clean.csv")[0] == 0
    assert list(pd.read_csv(tmp_path / "clean.csv")["price"]) == list(KW)


@pytest.mark.parametrize(("name", "left_out"), [("prices", set()), ("power", {"price_column"})])
def test_the_help_names_every_option_of_the_reader(name, left_out, command):
    text = "".join(command(name, "--help")[1].split())
    for option in reader_option_names(name) - left_out:
        assert f"--{option.replace('_', '-')}" in text
