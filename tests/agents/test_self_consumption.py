import numpy as np
import pandas as pd
import pytest

import energy_gym
import energy_gym_agents as agents
from energy_gym.errors import ParameterError
from support import make, solar_home


def test_it_stores_the_surplus_and_serves_the_shortfall_whatever_the_price():
    hours = pd.date_range("2024-06-01", periods=7, freq="h")
    env = make(
        "MarketSite",
        prices=pd.Series([5.0, 900, 900, 900, 5, 5, 5], hours),
        generation=pd.Series([0.0, 0.75, 3, 3, 0.25, 0, 0], hours),
        load=pd.Series([1.0, 0.25, 1, 1, 0.5, 3, 3], hours),
        capacity_mwh=2,
        round_trip_efficiency=1,
        episode_hours=None,
    )
    agent = agents.make("self-consumption", env)
    observation, _ = env.reset(seed=0)
    levels = []
    for _ in hours:
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        levels.append(info["stored_mwh"])
    # Empty, the surplus, the power, full, the shortfall, the power, empty.
    np.testing.assert_allclose(levels, [0, 0.5, 1.5, 2, 1.75, 0.75, 0], atol=1e-6)


def test_it_refuses_a_battery_that_stands_alone():
    with pytest.raises(ParameterError, match="it is for MarketSite"):
        agents.make("self-consumption", "MarketArbitrage")


def test_it_costs_what_the_solar_home_benchmark_publishes():
    env = make("MarketSite", start="2011-11-29", end="2011-12-28", **solar_home())
    report = energy_gym.evaluate(agents.make("self-consumption", env), env)
    assert -report.value / 30 == pytest.approx(0.5633, abs=5e-5)
