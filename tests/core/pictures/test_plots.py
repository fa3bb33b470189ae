import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.scoring.survey import moves_by_level, regret_by_step
from support import make

SHORT_RECORD = {"start": "2001-01-08", "end": "2001-01-12"}
PROBLEMS = {
    "WindStorage-P02": {"discount": 0.95},
    "BatteryArbitrage-P18": {"discount": 0.95},
    "BatteryArbitrage-C07": {"discount": 0.95},
    "HourAheadBidding-B2": {},
    "SingleNode-S04Low": {},
    "HSMMStorage-H04": {"steps": 24},
    "MarketBidding": SHORT_RECORD,
    "MarketArbitrage": {**SHORT_RECORD, "generated_minutes": 30, "timing": "day-ahead"},
    "MarketSite": {**SHORT_RECORD, "generated_minutes": 60},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_regret_adds_up_to_the_loss(name):
    env = make(name, **PROBLEMS[name])
    policy = energy_gym.baseline_policy(env)
    solution, rows = energy_gym.solve(env), regret_by_step(policy, env, 0)
    report = energy_gym.evaluate(policy, env, None if solution.problem.horizon else 64)
    assert rows["regret"].sum() == pytest.approx(report.optimal - report.value)
    assert rows["stored_mwh"].between(0, solution.problem.capacity_mwh + 1e-9).all()


def test_a_map_shows_the_moves_of_a_known_rule():
    """P02 moves 0.625 MWh in a quarter of an hour, between 0.5 and 2.5 MWh."""
    rows = moves_by_level(lambda seen: 20 if seen[1] < 0 else 0, "WindStorage-P02", 0)
    cheap = rows["price"] < rows["price"][rows["power_mw"] < 0].min()
    room = np.where(cheap, 2.5 - rows["stored_mwh"], rows["stored_mwh"] - 0.5)
    assert rows["power_mw"].to_numpy() == pytest.approx(np.where(cheap, 4, -4) * np.minimum(room, 0.625))
    assert (rows["stored_mwh"].nunique(), rows["price"].nunique(), 0.4 < cheap.mean() < 0.6) == (33, 20, True)


@pytest.mark.parametrize(
    "name", ["WindStorage-P02", "HourAheadBidding-B2", "HSMMStorage-H04", "MarketArbitrage"]
)
def test_the_overview_labels_its_axes_and_keeps_a_name_as_text(name, tmp_path):
    env = make(name, **PROBLEMS[name])
    figure = energy_gym.plot_overview({r"_$\bad{$": energy_gym.random_policy(env)}, env)
    figure.savefig(tmp_path / "overview.png")
    labels = {label for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel())}
    assert labels >= {"Price (per MWh)", "Stored energy (MWh)", "Hours from the start"}
    assert len(figure.subfigs[0].legends[0].texts) == 2


def test_a_map_covers_the_whole_record_and_stays_within_a_bids_power():
    prices = pd.Series(np.arange(2016.0), pd.date_range("2024-01-01", periods=2016, freq="5min"))
    env = make("MarketArbitrage", prices=prices)
    assert moves_by_level(energy_gym.baseline_policy(env), env, 0)["price"].max() > 1800
    policy = energy_gym.solve("HourAheadBidding-C2").policy
    assert moves_by_level(policy, "HourAheadBidding-C2", 0)["power_mw"].abs().max() == 1


def test_an_episode_of_one_step_is_drawn_from_its_opening_charge():
    env = make("SingleNode-S05High", steps=1)
    figure = energy_gym.plot_overview(lambda _seen: 9, "SingleNode-S05High", steps=1)
    opening = env.reset(seed=0)[1]["stored_mwh"]
    assert list(figure.axes[1].lines[0].get_ydata()) == [opening, opening + 6]
