"""Each optimal policy earns its stated value in the environment."""

import numpy as np
import pytest

import energy_gym
from support import EXACT, assert_mean_is, make, make_vec, played_return


def played_returns(envs, policy, gamma, steps):
    """Through plain `gym.make` and `step`, with one call of the policy for all envs."""
    observations = np.array([env.reset(seed=seed)[0] for seed, env in enumerate(envs)])
    totals = np.zeros(len(envs))
    for step in range(steps):
        results = [
            env.step(action)
            for env, action in zip(envs, policy.predict(observations)[0].tolist(), strict=True)
        ]
        observations = np.array([result[0] for result in results])
        totals += gamma**step * np.array([result[1] for result in results])
    return totals


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (number % 5 > 0 and "-" in name))
        for number, name in enumerate(EXACT)
    ],
)
def test_the_optimal_policy_earns_its_value(name):
    solution = energy_gym.solve(name)
    problem = solution.problem
    count, steps = (12, 7000) if problem.horizon is None else (400, problem.horizon)
    envs = [make(problem.name, max_episode_steps=steps) for _ in range(count)]
    beyond_the_end = 0 if problem.horizon else 2 * problem.gamma**steps * solution.value
    assert_mean_is(
        played_returns(envs, solution.policy, problem.gamma, steps), solution.value, slack=beyond_the_end
    )


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("WindStorage-P06", {"discount": 0.95, "wind_ratio": 1.0, "round_trip_efficiency": 0.9}),
        ("BatteryArbitrage-P18", {"discount": 0.95, "price_cells": 7, "actions": "box"}),
        ("WindStorage-P01", {"discount": 0.95, "seasonal": True, "levels": 50}),
        ("HourAheadBidding-D1", {}),
        ("SingleNode-S07High", {"actions": "box", "steps": 24, "rent": 0.1}),
        ("WindStorage-C01", {"discount": 0.95, "wind_ratio": 1.0, "c_rate": 0.37}),
        ("BatteryArbitrage-C07", {"discount": 0.95}),
        ("HSMMStorage-H05", {"steps": 36, "capacity_mwh": 1}),
        (
            "HSMMStorage-H07",
            {"steps": 36, "capacity_mwh": 1, "observe": "belief", "round_trip_efficiency": 0.8},
        ),
        ("HSMMStorage-H09", {"steps": 36, "capacity_mwh": 0.5, "observe": "full", "actions": "box"}),
        ("HourAheadBidding-F2", {"actions": "box", "no_offer": True}),
    ],
)
def test_many_episodes_pin_the_value_tightly(name, changes):
    solution, envs = energy_gym.solve(name, **changes), make_vec(name, 6000, **changes)
    for policy, value in (
        (solution.policy, solution.value),
        (energy_gym.baseline_policy(envs), solution.baseline),
    ):
        observations, state, totals = envs.reset(seed=0)[0], None, 0.0
        for step in range(solution.problem.horizon or 200):
            actions, state = policy.predict(observations, state)
            observations, rewards, *_ = envs.step(actions)
            totals = totals + solution.problem.gamma**step * rewards
        assert_mean_is(totals, value, slack=4 * solution.lower_se + 1e-9)


@pytest.mark.parametrize("actions", ["discrete", "box"])
def test_the_hindsight_policy_earns_each_days_revenue(actions):
    env = make("MarketBidding", start="2001-01-09", end="2001-01-09", actions=actions)
    solution = energy_gym.solve(env)
    assert played_return(env, solution.policy, seed=0) == pytest.approx(solution.value)
