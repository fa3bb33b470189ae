import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.scoring.survey import cells_by_state, moves_by_level, regret_by_step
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


def counter(name, **changes):
    """A state that counts periods, and a choice that costs its value times the count."""
    return make(
        "MarkovStorage",
        **{
            "levels": 2,
            "moves": [0, 1],
            "periods": 4,
            "chains": {},
            "states": {name: energy_gym.State(5, next=lambda period: period + 1)},
            "choices": {"waste": [0, 0.5]},
            "reward": lambda period, waste: -period * waste,
            **changes,
        },
    )


@pytest.mark.parametrize("name", ["price", "hour", "power_mw"])
def test_a_further_state_is_surveyed_before_the_step_whatever_its_name(name):
    env = counter(name)
    rows = regret_by_step(lambda _seen: 1, env, 0)
    cells = cells_by_state(env.unwrapped.problem, rows, name, "regret", "sum")
    assert cells[0].to_numpy() == pytest.approx([0, 0.5, 1, 1.5, np.nan], nan_ok=True)
    assert (set(rows["price"]), set(rows["hour"])) == ({0}, {0, 1, 2, 3})


def test_many_values_of_a_state_share_rows_equally():
    problem = counter(
        "count", states={"count": energy_gym.State(100, next=lambda count: count)}
    ).unwrapped.problem
    rows = pd.DataFrame({"price": 0.0, "state count": np.arange(100), "regret": 1.0})
    cells = cells_by_state(problem, rows, "count", "regret", "sum")
    assert cells[0].to_dict() == {first + 0.5: 2 for first in range(0, 100, 2)}


def test_an_episode_has_a_panel_for_each_further_state_and_choice():
    figure = energy_gym.plot_episode(lambda _seen: 1, counter("count"))
    shown = {axes.get_ylabel(): list(axes.lines[0].get_ydata()) for axes in figure.axes[2:]}
    assert shown == {"count": [0, 1, 2, 3, 4], "waste": [0.5] * 5}


def test_the_overview_maps_moves_by_each_further_state(tmp_path, monkeypatch):
    monkeypatch.setattr("energy_gym.scoring.survey._STEPS_A_LEVEL", 8)
    states = {
        "count": energy_gym.State(5, next=lambda period: period + 1),
        "single": energy_gym.State(1, next=lambda single: single),
    }
    weather = energy_gym.Chain({"wind": [0, 1], "price": [5, 9]}, [[0.5, 0.5], [0.5, 0.5]])
    env = counter("count", states=states, chains={"weather": weather})
    column = env.unwrapped.problem.dynamics.columns["count"]
    figure = energy_gym.plot_overview(lambda seen: 2 if seen[column] == 0 else 0, env)
    figure.savefig(tmp_path / "overview.png", dpi=30)
    _, moves, regret = ({axes.get_ylabel(): axes for axes in part.axes} for part in figure.subfigs)
    assert moves.keys() & regret.keys() >= {"Level", "count", "single"}
    # It charges at a count of 2, and then just the emptier of the two levels has room.
    assert moves["count"].collections[0].get_array().tolist() == [
        [0, 0],
        [0, 0],
        [0.5, 0.5],
        [0, 0],
        [None, None],
    ]
