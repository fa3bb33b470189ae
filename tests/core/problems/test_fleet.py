"""The fleet's rules, against the model written out a second time."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import energy_gym
import energy_gym_baselines
from energy_gym.errors import ActionError, ParameterError
from energy_gym.problems.fleet.problem import price_chain
from support import make, make_vec, random_actions


@pytest.mark.parametrize(("count", "impact"), [(1, 0.5), (8, 0.5), (5, 0.0), (32, 2.0)])
def test_each_step_is_the_models(count, impact):
    env, i = make("StorageFleet", batteries=count, impact=impact, steps=60), np.arange(count)
    capacity, kept = 2.0 ** (i % 4) / count, np.sqrt(0.7 + 0.25 * ((i + 1) * 0.6180339887498949 % 1))
    wear, levels = 10 * ((i + 1) * 0.7548776662466927 % 1), np.zeros(count)
    seen, _ = env.reset(seed=count)
    assert seen.tolist() == [-1] * count + [0, -1]
    for t, action in enumerate(random_actions(env, 60)):
        action = np.clip(action.astype(float) + np.cos(t / 2), -1, 1)
        charge = np.minimum(np.maximum(action, 0) / count, (capacity - levels) / kept)
        discharge = np.minimum(np.maximum(-action, 0) / count, levels * kept)
        levels, net = levels + kept * charge - discharge / kept, (charge - discharge).sum()
        shape = 1 + math.cos(2 * math.pi * (t - 19) / 24) / 4 + math.cos(4 * math.pi * (t - 19.5) / 24) / 4
        price, blocks = 50 * shape * math.exp(0.7 * seen[-2]), np.arange(6)
        paid = np.clip(abs(net) - blocks / 6, 0, 1 / 6) @ np.exp(np.sign(net) * impact * (blocks + 0.5) / 6)
        seen, reward, ended, _, info = env.step(action)
        assert reward == pytest.approx(-np.sign(net) * price * paid - wear @ discharge)
        assert seen[:count] == pytest.approx(2 * levels / capacity - 1, abs=1e-6)
        assert (info["price"], info["stored_mwh"], ended) == pytest.approx((price, levels.sum(), t == 59))


def test_the_price_cells_are_a_binned_normal():
    z = np.linspace(-0.7, 0.7, 9)
    edges = np.r_[-np.inf, z[:-1] + 0.0875, np.inf]
    expected = np.diff(norm.cdf(edges, 0.85 * z[:, None], 0.35 * math.sqrt(1 - 0.85**2)))
    assert price_chain()[1] == pytest.approx(expected, abs=1e-12)
    envs = make_vec("StorageFleet", 20_000)
    envs.reset(seed=0)
    cells = np.rint(4 + 4 * envs.step(np.zeros((20_000, 2)))[0][:, -2]).astype(int)
    assert np.bincount(cells, minlength=9) / 20_000 == pytest.approx(expected[4], abs=0.01)


def test_a_property_is_one_number_or_any_sequence():
    env = make("StorageFleet", batteries=3, power_mw=2, capacity_mwh=pd.Series([1, 2, 9]), wear_cost=range(3))
    assert env.unwrapped.problem.terms.wear_cost.tolist() == [0, 1, 2]
    env = make(
        "StorageFleet", power_mw=np.array([1, 3]), round_trip_efficiency=(1, 0.25), capacity_mwh=[0.5, 9]
    )
    env.reset(seed=0)
    info = env.step([1, 1])[4]
    assert (info["stored_mwh"], info["bought_mwh"]) == (2.0, 3.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"power_mw": [1, 2], "wear_cost": [1, 2, 3]}, "power_mw has 2, wear_cost has 3"),
        ({"capacity_mwh": [1, 2, 3]}, "batteries=2 and capacity_mwh has 3"),
        ({"impact": -0.1}, "impact must be"),
        ({"batteries": 0}, "batteries must be"),
        ({"round_trip_efficiency": [0.9, 1.1]}, "each of round_trip_efficiency"),
        ({"power_mw": [1, math.nan]}, "each of power_mw"),
        ({"wear_cost": [[1, 2]]}, "wear_cost"),
        ({"actions": "discrete"}, "has none: its action is a Box of 2"),
        ({"regret": True}, "exact value function"),
    ],
)
def test_what_cannot_be_is_refused_by_name(keywords, message):
    with pytest.raises(ParameterError, match=message):
        make("StorageFleet", **keywords)


def test_whatever_needs_discrete_actions_or_one_battery_is_refused():
    env = make("StorageFleet-N04")
    with pytest.raises(ParameterError, match="needs Discrete actions"):
        env.action_masks()
    with pytest.raises(ParameterError, match="for one battery"):
        env.reset(options={"stored_mwh": 1})
    for agent in ("dqn", "maskable-ppo"):
        with pytest.raises(ParameterError, match="Discrete"):
            energy_gym_baselines.make(agent, env)


def test_a_nan_between_the_ends_of_an_action_changes_nothing():
    env, envs = make("StorageFleet-N04"), make_vec("StorageFleet-N04", 1)
    env.reset(seed=0), envs.reset(seed=0)
    twin, bad, good = copy.deepcopy(env), np.float32([1, np.nan, 1, 1]), np.float32([1, 9, -1, 0.5])
    for each, action in ((env, bad), (envs, bad[None])):
        with pytest.raises(ActionError, match="NaN"):
            each.step(action)
    assert env.step(good)[1] == twin.step(good.tolist())[1] == envs.step(good[None])[1][0]
    assert good[1] == 9


def test_the_pictures_draw():
    figure = energy_gym.plot_overview(lambda seen: np.full(2, -seen[2]), "StorageFleet", steps=3)
    assert "Stored in all (MWh)" in [axes.get_ylabel() for axes in figure.axes]
