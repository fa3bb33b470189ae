"""The default agent on real bills. Hindsight's and the idle battery's money come from a separate program."""

import pandas as pd
import pytest

import energy_gym
import energy_gym_agents as agents
from support import make, shared_file, solar_home

pytestmark = pytest.mark.slow


def table(name):
    return pd.read_csv(shared_file("data", f"{name}.csv.gz"), index_col=0, parse_dates=True)


def played(name, trained_until, start, end, **terms):
    agent = agents.make("price-aware-dp", make(name, end=trained_until, **terms)).learn()
    return energy_gym.play_episode(agent, make(name, start=start, end=end, episode_hours=None, **terms))


def test_a_factory_with_a_demand_charge():
    steps = played(
        "MarketSite",
        *("2018-06-30", "2018-07-01", "2018-12-31"),
        load=table("steel_plant_load_15min_2018")["load_kw"],
        import_price=[60] * 8 + [110] * 3 + [190] * 7 + [110] * 4 + [60] * 2,
        export_limit_mw=0,
        demand_charge=15_000,
        capacity_mwh=0.5,
        power_mw=0.25,
        round_trip_efficiency=0.87,
        wear_cost=10,
    )
    idle, hindsight = -114_210.17, -86_709.70
    assert 0.75 <= (steps["reward"].sum() - idle) / (hindsight - idle) <= 1


def test_a_solar_home():
    steps = played("MarketSite", "2011-11-28", "2011-11-29", "2011-12-28", **solar_home())
    assert 10.6120 / 30 <= -steps["reward"].sum() / 30 <= 0.515


def test_a_warranty_of_365_cycles():
    steps = played(
        "MarketArbitrage",
        *("2023-12-31", "2024-01-01", "2024-12-31"),
        prices=table("de_lu_prices_hourly_2023_2024")["price"].tz_convert("Europe/Berlin"),
        timing="day-ahead",
        capacity_mwh=2,
        round_trip_efficiency=0.81,
        wear_cost=0,
        cycles_per_year=365,
    )
    assert 0.85 <= steps["reward"].sum() / 65_864.55 <= 1
    assert steps["sold_mwh"].sum() / 0.9 / 2 <= 366 + 1e-6
