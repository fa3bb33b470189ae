"""Whatever env or wrapper a user brings is played through its own code, or refused."""

import functools
import weakref
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
)

import energy_gym
from core.scoring.users_objects import NAME, Proxy, buy_high, buy_low
from energy_gym import evaluate
from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ParameterError
from energy_gym.sb3 import make_vec_env
from support import make, make_vec


class Negating(Proxy):
    def reset(self, **keywords):
        seen, info = self._inner.reset(**keywords)
        return -seen, info

    def step(self, action):
        seen, *rest = self._inner.step(action)
        return -seen, *rest


class Disguised(Negating):
    __class__ = property(lambda self: type(self._inner))


class Composed(Negating, gym.Env):
    pass


@pytest.mark.parametrize("proxy", [Negating, Disguised, Composed])
def test_a_proxy_is_played_through_its_own_code(proxy):
    assert evaluate(buy_high, proxy(make(NAME)), 20) == evaluate(buy_low, NAME, 20)
    assert evaluate(energy_gym.solve(NAME).policy, proxy(make(NAME)), 20).score < 0.7


def test_a_time_limit_beneath_a_proxy_is_lifted():
    env = make("WindStorage-P02", discount=0.9, max_episode_steps=5)
    assert evaluate(buy_low, Proxy(env), 5) == evaluate(buy_low, env, 5)


class OldInterface(Proxy):
    def reset(self, **keywords):
        return self._inner.reset(**keywords)[0]


class NegatingDummy(DummyVecEnv):
    def _obs_from_buf(self):
        return -super()._obs_from_buf()


class NegatingSync(gym.vector.SyncVectorEnv):
    def step(self, actions):
        seen, *rest = super().step(actions)
        return -seen, *rest


@pytest.mark.parametrize(
    "unknown",
    [
        lambda: OldInterface(make(NAME)),
        lambda: Negating(make_vec(NAME, 2)),
        lambda: Negating(Proxy(make_vec_env(NAME, 2))),
        lambda: NegatingDummy([lambda: make(NAME)]),
        lambda: NegatingSync([lambda: make(NAME)]),
        lambda: DummyVecEnv([lambda: make(NAME), lambda: wrappers.StickyAction(make(NAME), 0.5)]),
    ],
)
def test_what_cannot_be_played_is_refused_with_advice(unknown):
    with pytest.raises(ParameterError, match="pass the id"):
        evaluate(buy_low, unknown(), 5)


class RewardMirror(gym.ActionWrapper):
    def action(self, action):
        return 9 - action


class Monitor(RewardMirror):
    """It has the name of a harmless wrapper."""


def patched():
    env = wrappers.RecordEpisodeStatistics(make(NAME))
    env.step = functools.wraps(env.step)(lambda action: env.env.step(9 - action))
    return env


@pytest.mark.parametrize(
    "wrapped",
    [lambda: RewardMirror(make(NAME)), lambda: Monitor(make(NAME)), patched, lambda: Negating(make(NAME))],
)
def test_no_name_makes_a_wrapper_harmless_here_or_in_another_process(wrapped):
    assert evaluate(energy_gym.solve(NAME).policy, wrapped(), 20).score < 0.7
    apart = gym.vector.AsyncVectorEnv([lambda: make(NAME), wrapped])
    try:
        with pytest.raises(ParameterError, match="from another process"):
            evaluate(buy_low, apart, 5)
    finally:
        apart.close()


class Halved(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


@pytest.mark.parametrize(
    "kind", [gym.vector.AsyncVectorEnv, functools.partial(SubprocVecEnv, start_method="fork")]
)
def test_a_reward_wrapper_in_another_process_is_known_by_its_class(kind):
    apart = kind([lambda: wrappers.TransformReward(Halved(make(NAME)), lambda reward: -reward)])
    try:
        assert evaluate(buy_low, apart, 20) == evaluate(buy_low, NAME, 20)
    finally:
        apart.close()


def test_tampering_is_seen_by_every_method():
    class Charger(gym.Wrapper):
        def step(self, action):
            self.unwrapped._states["level"] = 30
            return self.env.step(action)

    with pytest.warns(UserWarning, match="tampered"):
        assert evaluate(buy_low, Charger(make(NAME)), 2).method == "simulate"
    with pytest.raises(ParameterError, match="tampered"):
        evaluate(buy_low, Charger(make(NAME, steps=3)), method="exact")


def test_a_problem_is_not_taken_for_an_unknown_env():
    problem = make("MarketArbitrage", end="2001-01-01").unwrapped.problem  # It has an attribute `step`.
    assert evaluate(energy_gym.baseline_policy(problem), problem).score == 0


def test_a_proxy_that_just_forwards_is_seen_through():
    env, expected = make(NAME), evaluate(buy_low, NAME, 5)
    for proxy in (weakref.proxy(env), Proxy(make_vec(NAME, 2)), Proxy(Proxy(make_vec_env(NAME, 2)))):
        assert evaluate(buy_low, proxy, 5) == expected


def test_a_wrapper_may_step_in_another_thread():
    class Threaded(gym.Wrapper):
        def step(self, action):
            return pool.submit(self.env.step, action).result()

    with ThreadPoolExecutor(2) as pool:
        assert evaluate(buy_low, Threaded(make(NAME)), 5) == evaluate(buy_low, NAME, 5)


class ShowsLargeRewards(gym.vector.VectorWrapper):
    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        return np.where(np.abs(rewards[:, None]) > 2, -seen, seen), rewards, *rest


def test_a_harmless_wrapper_runs_where_an_unknown_one_may_read_it():
    clipped = ShowsLargeRewards(wrappers.vector.ClipReward(make_vec(NAME, 2), -1, 1))
    assert evaluate(buy_low, clipped, 5) == evaluate(buy_low, NAME, 5)
    apart = gym.vector.AsyncVectorEnv([lambda: wrappers.ClipReward(make(NAME), -1, 1)])
    try:
        with pytest.raises(ParameterError, match="may read its rewards"):
            evaluate(buy_low, ShowsLargeRewards(apart), 5)
    finally:
        apart.close()


def test_a_subclass_with_an_action_space_of_its_own_is_played_by_its_own_step():
    class TwoActions(EnergyEnv):
        def __init__(self):
            super().__init__(NAME, "box")
            self.action_space = gym.spaces.Discrete(10)

        def step(self, action):
            return super().step(np.array([1.0 if action else -1.0]))

    assert evaluate(buy_low, TwoActions(), 5) == evaluate(buy_low, NAME, 5)
