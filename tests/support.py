"""What the tests share."""

import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import energy_gym
from energy_gym.problems.catalogue import INSTANCES, env_id

ROOT = Path(__file__).parent.parent
NAMES = energy_gym.names()
EXACT = [name for name in NAMES if INSTANCES[name].reference == "exact"]
BRACKETS = [name for name in NAMES if INSTANCES[name].reference == "bracket"]
DISCRETE = [name for name in NAMES if not name.startswith("StorageFleet")]
CHALLENGES = [name for name in NAMES if name.startswith("Challenge")]
SAMPLE = [
    "WindStorage-P02",
    "BatteryArbitrage-P17",
    "HourAheadBidding-A1",
    "HourAheadBidding-B2",
    "MarketBidding",
    "MarketArbitrage",
    "MarketSite",
    "WindStorage-C01",
    "BatteryArbitrage-C07",
    "SingleNode-S04Low",
    "HSMMStorage-H05",
    "MarkovStorage",
    "Challenge-Offers",
    "StorageFleet-N02",
]
"""One problem for each way through the code."""

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals or a POSIX shell")


def with_actions(names):
    """Parametrises a test by each of `names` and each of its action spaces."""
    pairs = [
        (name, kind) for name in names for kind in ("discrete", "box") if kind == "box" or name in DISCRETE
    ]
    return pytest.mark.parametrize(("name", "actions"), pairs)


def make(name, /, **keywords):
    return gym.make(env_id(name), **keywords)


def make_vec(name, count, **keywords):
    return gym.make_vec(env_id(name), count, **keywords)


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def shared_file(*parts):
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"the real series {path.name} does not ship with the project")
    return path


def solar_home():
    """The keywords of the `MarketSite` in Haessig's solar home benchmark, apart from its dates."""
    path = shared_file("data", "ausgrid_home_30min_2011_2012.csv.gz")
    home = pd.read_csv(path, index_col=0, parse_dates=True)
    return {
        "load": home["load_kw"],
        "generation": home["solar_kw"],
        "import_price": [100] * 6 + [200] * 18,
        "export_limit_mw": 0,
        "import_limit_mw": 0.003,
        "capacity_mwh": 0.008,
        "power_mw": 0.016,
        "round_trip_efficiency": 1,
        "wear_cost": 0,
        "initial_charge": 0.5,
    }


def random_actions(env, count, seed=0):
    """From a generator whose stream never changes."""
    random, space = np.random.RandomState(seed), env.action_space
    if isinstance(space, gym.spaces.Discrete):
        return random.randint(space.n, size=count).tolist()
    return list(random.uniform(-1, 1, (count, *space.shape)).astype(np.float32))


def run(env, actions):
    """The result of each step, through resets."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            env.reset()
    return steps


def energy_gained(info, efficiency):
    if "wind_to_storage_mwh" in info:
        return efficiency * (info["bought_mwh"] + info["wind_to_storage_mwh"]) - info["sold_mwh"] / efficiency
    if "wind_mwh" in info:
        return info["bought_mwh"] - info["sold_mwh"] + info["wind_mwh"] - info["load_mwh"]
    return efficiency * info["bought_mwh"] - info.get("spilled_mwh", 0) - info["sold_mwh"] / efficiency


def checked_steps(env, actions, seed):
    """As `run` from a seeded reset, holding each step to the rules on types, bounds and energy."""
    problem, steps = env.unwrapped.problem, []
    observation, info = env.reset(seed=seed)
    assert observation in env.observation_space
    for action in actions:
        stored = info[problem.labels.stored_key]
        steps.append(env.step(action))
        observation, reward, terminated, truncated, info = steps[-1]
        assert observation.dtype == np.float32
        assert observation in env.observation_space
        assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
        assert {type(value) for value in info.values()} == {float}
        assert np.isfinite([reward, *info.values()]).all()
        assert problem.floor_mwh - 1e-9 <= info[problem.labels.stored_key] <= problem.full_mwh + 1e-9
        if "move" in info:
            assert abs(info["level"] - (stored + info["move"])) <= 1
        elif "curtailed_mwh" in info:
            flow, used = (
                info["charged_mwh"] - info["discharged_mwh"],
                info["generation_mwh"] - info["curtailed_mwh"],
            )
            assert info["bought_mwh"] - info["sold_mwh"] == pytest.approx(info["load_mwh"] + flow - used)
            assert info["sold_mwh"] <= problem.meter.most_export + 1e-9
            gained = flow * problem.efficiency if flow > 0 else flow / problem.efficiency
            assert info["stored_mwh"] - stored == pytest.approx(gained, abs=1e-9)
        elif "charged_mwh" in info:
            charged, discharged, kept = info["charged_mwh"], info["discharged_mwh"], problem.terms.efficiency
            assert info["bought_mwh"] - info["sold_mwh"] == pytest.approx(charged - discharged)
            low, high = (each * charged - discharged / each for each in (kept.min(), kept.max()))
            assert low - 1e-9 <= info["stored_mwh"] - stored <= high + 1e-9
        else:
            assert min(info["bought_mwh"], info["sold_mwh"]) >= 0
            assert (
                abs(info["stored_mwh"] - stored - energy_gained(info, getattr(problem, "efficiency", 1)))
                < 1e-9
            )
        if terminated or truncated:
            _, info = env.reset()
    return steps


def played_return(env, policy, seed, gamma=1.0):
    """One episode through plain `reset` and `step`."""
    observation, _ = env.reset(seed=seed)
    total, weight, state, done = 0.0, 1.0, None, False
    while not done:
        action, state = policy.predict(observation, state)
        observation, reward, terminated, truncated, _ = env.step(action)
        total, weight, done = total + weight * reward, weight * gamma, terminated or truncated
    return total


def assert_mean_is(samples, expected, sigmas=4.0, slack=1e-9):
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) <= sigmas * error + slack, (np.mean(samples), expected, error)


def seeded_trajectory(name):
    """A digest of 300 seeded steps, in numbers that a tolerance can compare."""
    env = make(name)
    env.reset(seed=7)
    steps = run(env, random_actions(env, 300))
    weights = np.linspace(1, 2, len(steps))
    observed = weights @ np.array([step[0] for step in steps], np.float64)
    return [round(float(each), 5) for each in (weights @ [step[1] for step in steps], *observed)]
