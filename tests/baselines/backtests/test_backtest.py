import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.problems.markets.generated_prices import generated_prices
from energy_gym_baselines import backtest

PRICES = generated_prices(30)
DECIDED = ["stored_mwh", "bought_mwh", "sold_mwh", "revenue"]


@pytest.mark.parametrize(
    ("market", "agent"),
    [("arbitrage", "price-aware-dp"), ("bidding", "price-aware-dp"), ("bidding", "rule-b")],
)
def test_later_prices_never_change_an_earlier_action(market, agent):
    moment, changed = pd.Timestamp("2001-02-14 10:00"), PRICES.copy()
    changed[moment:] = np.random.default_rng(0).uniform(-100, 900, len(changed[moment:]))
    first, second = (
        backtest(each, market, "2001-01", "2001-02", agent).dispatch[DECIDED] for each in (PRICES, changed)
    )
    assert first[first.index < moment].equals(second[second.index < moment])
    assert not first.equals(second)


@pytest.mark.parametrize("market", ["arbitrage", "bidding"])
def test_the_command_reports_what_the_dispatch_adds_up_to(as_json, command, tmp_path, market):
    path, zone = tmp_path / "<b>prices.csv", "<i>=1+1"
    pd.DataFrame({zone: PRICES, "other": 0 * PRICES}).rename_axis("time").to_csv(path)
    words = ("backtest", path, "--market", market, "--zone", zone, "--capacity-mwh", 2, "--out", tmp_path)
    result = as_json(*words)
    assert (result["train"], result["test"]) == (["2001-01-01", "2001-01-28"], ["2001-01-29", "2001-02-25"])
    best = energy_gym.solve(f"Market{market.title()}", prices=PRICES, start="2001-01-29", capacity_mwh=2)
    assert result["hindsight"] == pytest.approx(best.details["total"], abs=0.01)
    assert 0 < result["capture"] == result["revenue"] / result["hindsight"] < 1
    assert sum(month["revenue"] for month in result["by_month"]) == pytest.approx(result["revenue"])
    assert pd.read_csv(tmp_path / "dispatch.csv")["revenue"].sum() == pytest.approx(
        result["revenue"], abs=0.01
    )

    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;prices.csv, &lt;i&gt;=1+1" in page
    assert page.count('src="data:image/png') == page.count("src=") == 2
    assert f"{result['revenue']:,.2f}" in command(*words)[1]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (("2001-02", "2001-01"), "train must end before"),
        (("2001", None), "no prices are left to test"),
        (("spring", None), "train must be like"),
    ],
)
def test_impossible_periods_are_explained(periods, message):
    with pytest.raises(energy_gym.EnergyGymError, match=message):
        backtest(PRICES, "arbitrage", *periods)


def test_the_prices_command(as_json, command, tmp_path):
    (tmp_path / "in.csv").write_text(
        "time;price\n01/02/2024 00:00;1,5\n01/02/2024 00:30;\n01/02/2024 01:00;2,5\n"
    )
    assert "--dayfirst" in command("prices", tmp_path / "in.csv")[2]
    summary = as_json(
        "prices", tmp_path / "in.csv", "--dayfirst", "--tz", "Europe/Paris", "--out", tmp_path / "out.csv"
    )
    expected = {
        "start": "2024-01-31T23:00:00Z",
        "step_minutes": 30,
        "intervals": 3,
        "missing": 1,
        "mean": 2.0,
    }
    assert expected.items() <= summary.items()
    assert expected.items() <= as_json("prices", tmp_path / "out.csv").items()
