"""The fleet as a PettingZoo env. These tests need PettingZoo, which `scripts/test.sh -m slow` installs."""

import copy
import pickle
import sys
import warnings
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import energy_gym
from energy_gym.errors import ActionError, ParameterError
from energy_gym.pettingzoo import FleetParallelEnv, JointPolicy

pytestmark = pytest.mark.slow
every_view = pytest.mark.parametrize("observe", ["fleet", "own"])


@pytest.fixture(autouse=True)
def _needs_pettingzoo():
    pytest.importorskip("pettingzoo")


def at_night_and_in_the_evening(observations):
    """Each battery has a power of its own. It takes one observation an agent, or a batch of them."""
    actions = {}
    for i, (agent, seen) in enumerate(observations.items()):
        actions[agent] = np.where(seen[..., -1:] < -0.5, 0.3, -1.0 * (seen[..., -1:] > 0.4)) / (i + 1)
    return actions


@every_view
@pytest.mark.parametrize("name", ["StorageFleet-N02", "StorageFleet-N32"])
def test_pettingzoos_own_tests_pass(name, observe):
    checks, utils = import_module("pettingzoo.test"), import_module("pettingzoo.utils")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "the option 'options' has no effect")
        checks.parallel_api_test(FleetParallelEnv(name, observe))
        checks.parallel_seed_test(lambda: FleetParallelEnv(name, observe))
    checks.api_test(utils.parallel_to_aec(FleetParallelEnv(name, observe)))


@every_view
def test_an_episode_is_the_fleets_and_the_rewards_add_up(observe):
    changes = {"batteries": 3, "power_mw": [1, 2, 5], "steps": 30}
    env, fleet = (
        FleetParallelEnv(observe=observe, **changes),
        gym.make("EnergyGym/StorageFleet-v0", **changes),
    )
    env.reset(seed=3)
    fleet.reset(seed=3)
    for action in np.random.default_rng(0).uniform(-1, 1, (30, 3)):
        # The order of the dict says nothing about which battery is meant.
        seen, rewards, terminated, truncated, infos = env.step(
            {f"battery_{i}": [action[i]] for i in (2, 0, 1)}
        )
        state, money, ended, _, info = fleet.step(action)
        assert sum(rewards.values()) == pytest.approx(money, rel=1e-12)
        assert env.state().tolist() == state.tolist()
        for i, agent in enumerate(env.possible_agents):
            assert seen[agent].tolist() == (state if observe == "fleet" else state[[i, 3, 4]]).tolist()
            assert seen[agent] in env.observation_space(agent)
            assert (terminated[agent], truncated[agent], infos[agent]) == (ended, False, info)
    assert env.agents == []
    with pytest.raises(ResetNeeded):
        env.step({})


@pytest.mark.parametrize(
    "actions",
    [
        {"battery_0": [1.0]},
        {"battery_0": [1.0], "battery_1": [1.0], "battery_2": [1.0]},
        {"battery_0": [1.0, 1.0], "battery_1": []},
        {"battery_0": [1.0], "battery_1": [np.nan]},
        {"battery_0": [1.0], "battery_1": ["1"]},
        [1.0, 1.0],
    ],
)
def test_bad_actions_raise_and_change_nothing(actions):
    env = FleetParallelEnv()
    env.reset(seed=0)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    with pytest.raises(ActionError):
        env.step(actions)
    good = {"battery_0": [1.0], "battery_1": [0.5]}
    assert [twin.step(good)[1:] for twin in twins] == [env.step(good)[1:]] * 2


def test_reset_heeds_a_start_and_warns_of_other_options():
    env = FleetParallelEnv(observe="own")
    with pytest.warns(UserWarning, match="'level' has no effect"):
        seen, _ = env.reset(options={"observation": [1, -0.5, 0, 0], "level": 1})
    assert seen["battery_1"].tolist() == [-0.5, 0, 0]


def test_what_is_no_fleet_is_refused():
    with pytest.raises(ParameterError, match="has one battery"):
        FleetParallelEnv("WindStorage-P02")
    with pytest.raises(ParameterError, match="a fleet's id"):
        FleetParallelEnv(gym.make("EnergyGym/StorageFleet-N02-v0"))
    with pytest.raises(ParameterError, match="observe"):
        FleetParallelEnv(observe="local")
    with pytest.raises(ParameterError, match="batterys"):
        FleetParallelEnv(batterys=3)
    with pytest.raises(ParameterError, match="actions"):
        FleetParallelEnv(actions="discrete")


@every_view
def test_the_joint_policy_scores_what_the_agents_earn(observe):
    env = FleetParallelEnv(observe=observe)
    returns = np.zeros(1000)
    for seed in range(len(returns)):
        seen, _ = env.reset(seed=seed)
        while env.agents:
            seen, rewards, *_ = env.step(at_night_and_in_the_evening(seen))
            returns[seed] += sum(rewards.values())
    joint = JointPolicy(at_night_and_in_the_evening, env)
    report = energy_gym.evaluate(joint, env.fleet, 500)
    assert abs(report.value - returns.mean()) < 4 * np.hypot(report.standard_error, returns.std() / 1000**0.5)
    assert energy_gym.evaluate(joint, env.fleet, 500, side_by_side=True).value == pytest.approx(report.value)


def test_agents_that_read_the_state_see_the_episode_that_is_scored():
    env = FleetParallelEnv(observe="own")
    env.reset(seed=0)
    before, best = env.state(), energy_gym.solve(env.fleet).policy

    def central(observations):
        return dict(zip(observations, best.predict(env.state())[0][:, None], strict=True))

    report = energy_gym.evaluate(JointPolicy(central, env), env.fleet, 50)
    assert report.score == pytest.approx(energy_gym.evaluate(best, env.fleet, 50).score, abs=1e-6)
    assert report.score == pytest.approx(1, abs=0.01)
    assert env.state().tolist() == before.tolist()


def test_agents_with_memory_are_reset_before_each_episode():
    class CountsTheHours:
        def reset(self):
            self.hour = -1

        def __call__(self, observations):
            self.hour += 1
            return at_night_and_in_the_evening(dict.fromkeys(observations, np.array([self.hour / 12 - 1])))

    env = FleetParallelEnv()
    policies = CountsTheHours(), at_night_and_in_the_evening
    counting, reading = (energy_gym.evaluate(JointPolicy(each, env), env.fleet, 20) for each in policies)
    assert counting.value == pytest.approx(reading.value)


def test_a_score_that_would_skip_something_is_refused():
    env = FleetParallelEnv()
    wrapped = import_module("pettingzoo.utils").BaseParallelWrapper(env)
    with pytest.raises(ParameterError, match="would skip"):
        JointPolicy(at_night_and_in_the_evening, wrapped)
    joint = JointPolicy(at_night_and_in_the_evening, env)
    with pytest.raises(ParameterError, match="act on 2 batteries"):
        energy_gym.evaluate(joint, "StorageFleet", 2, batteries=1)


def test_a_pettingzoo_env_in_place_of_its_fleet_is_refused():
    env = FleetParallelEnv()
    for wrong_env in (env, import_module("pettingzoo.utils").BaseParallelWrapper(env)):
        with pytest.raises(ParameterError):
            energy_gym.evaluate(JointPolicy(at_night_and_in_the_evening, env), wrong_env, 2)


def test_torchrl_takes_it_as_any_other_parallel_env():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.PettingZooWrapper(FleetParallelEnv("StorageFleet-N04", observe="own"), return_state=True)
    envs.check_env_specs(env)
    assert env.rollout(100)["next", "battery", "reward"].shape == (24, 4, 1)


def test_without_pettingzoo_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(energy_gym.EnergyGymError, match=r"energy-gym\[pettingzoo\]"):
        FleetParallelEnv()
