"""`energy-gym example-files`."""

import pandas as pd
import pytest

import energy_gym


def test_the_files_are_read_without_options_or_gaps(as_json, tmp_path):
    folder = tmp_path / "new" / "folder"
    written = [row["file"] for row in as_json("example-files", "--out", folder)]
    assert written == [str(folder / name) for name in ("prices.csv", "factory.csv", "home.csv")]

    prices = energy_gym.read_prices(written[0])
    factory = energy_gym.read_power(written[1])
    solar = energy_gym.read_power(written[2], column="solar_kw")
    assert (len(prices), prices.attrs["unit"]) == ((365 + 366) * 24, "EUR/MWh")
    assert not any(series.isna().any() for series in (prices, factory, solar))
    kwh = pd.read_csv(written[1])["consumption (kWh)"].sum()
    assert factory.sum() * 1000 / 4 == pytest.approx(kwh)
    assert solar[solar.index.hour == 0].max() == 0 < solar[solar.index.hour == 12].min()


def test_it_runs_again_but_never_writes_over_a_users_file(command, tmp_path):
    assert [command("example-files", "--out", tmp_path)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "prices.csv").unlink()
    (tmp_path / "home.csv").write_text("my readings", encoding="utf-8")

    status, _, errors = command("example-files", "--out", tmp_path)
    assert (status, "home.csv exists and is not the example" in errors) == (2, True)
    assert (tmp_path / "home.csv").read_text(encoding="utf-8") == "my readings"
    assert not (tmp_path / "prices.csv").exists()


def test_a_folder_that_is_a_file_is_refused(command, tmp_path):
    (tmp_path / "taken").touch()
    status, _, errors = command("example-files", "--out", tmp_path / "taken")
    assert (status, "cannot write" in errors) == (2, True)
