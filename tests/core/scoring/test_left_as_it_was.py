"""Scoring leaves a user's env as it was, with its wrappers, their generators and their files."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3.common import monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
    VecMonitor,
    VecNormalize,
)

import energy_gym
from core.scoring.users_objects import NAME, buy_high, buy_low
from energy_gym import evaluate
from energy_gym.errors import ParameterError
from energy_gym.sb3 import make_vec_env
from support import make


@pytest.mark.parametrize(
    "shared",
    [
        lambda: make("WindStorage-P02", discount=0.99),
        lambda: VecNormalize(DummyVecEnv([lambda: make("WindStorage-P02", discount=0.99)])),
    ],
)
def test_threads_that_share_an_env_get_their_own_scores(shared):
    env = shared()
    jobs = [(buy_low, {}), (buy_high, {"capacity_mwh": 5})] * 2

    def score(job):
        return evaluate(job[0], env, 3, **job[1])

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(score, jobs)) == list(map(score, jobs))


def test_a_score_is_refused_if_another_thread_steps_the_env():
    env = make("WindStorage-P02", discount=0.5)

    def policy(_seen):
        trainer = threading.Thread(target=env.step, args=(0,))
        trainer.start()
        trainer.join()
        return 0

    with pytest.raises(ParameterError, match="another thread"):
        evaluate(policy, env, 2)


class Counter:
    __slots__ = ("count",)


@pytest.mark.parametrize(
    ("generator", "draw"),
    [
        (lambda: np.random.RandomState(0), lambda source: source.normal()),
        (lambda: random.Random(0), lambda source: source.gauss()),
        (lambda: np.random.default_rng(0), lambda source: source.normal()),
        (lambda: torch.Generator().manual_seed(0), lambda source: torch.rand(1, generator=source).item()),
        (lambda: torch.zeros(1), lambda source: source.add_(0.01).item()),
        (Counter, lambda own: setattr(own, "count", getattr(own, "count", 0) + 1) or own.count),
    ],
)
def test_whatever_a_wrapper_draws_from_is_put_back(generator, draw):
    class Noisy(gym.ObservationWrapper):
        def observation(self, seen):
            return seen + draw(self.parts["noise"][0])

    env = Noisy(make(NAME))
    env.parts = {"noise": [generator()]}
    evaluate(buy_low, env, 3)
    assert draw(env.parts["noise"][0]) == draw(generator())


def test_a_generator_that_a_wrappers_function_has_captured_is_put_back():
    source = np.random.RandomState(0)
    evaluate(buy_low, wrappers.TransformObservation(make(NAME), lambda seen: seen + source.normal(), None), 3)
    assert source.normal() == np.random.RandomState(0).normal()


def test_a_monitor_counts_for_the_wrapper_above_it_and_writes_nothing(tmp_path):
    lengths = []

    class Logging(gym.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            lengths.extend([result[4]["episode"]["l"]] if result[2] else [])
            return result

    class VecLogging(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            result = self.venv.step_wait()
            lengths.extend([result[3][0]["episode"]["l"]] if result[2][0] else [])
            return result

    class OwnMonitor(monitor.Monitor):
        def step(self, action):
            return super().step(action)

    envs = [
        Logging(monitor.Monitor(make(NAME), str(tmp_path / "a"))),
        Logging(OwnMonitor(make(NAME), str(tmp_path / "b"))),
        VecLogging(VecMonitor(DummyVecEnv([lambda: make(NAME)]), str(tmp_path / "c"))),
        VecLogging(make_vec_env(NAME, 2)),
    ]
    written = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
    for env in envs:
        assert evaluate(buy_low, env, 3) == evaluate(buy_low, NAME, 3)
    assert lengths == [10] * 12
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == written


def test_a_wrappers_class_and_its_second_env_are_put_back():
    class Shadowed(gym.ObservationWrapper):
        source = np.random.default_rng(0)

        def observation(self, seen):
            return seen + self.source.normal() + self.shadow.step(self.agent.predict(seen)[0])[0][1]

    def shadowed():
        env = Shadowed(make("WindStorage-P02", discount=0.5))
        env.shadow, env.agent = make("WindStorage-P02"), energy_gym.random_policy(env)
        env.shadow.reset(seed=0)
        return env

    env = shadowed()
    evaluate(buy_low, env, 2)
    assert Shadowed.source.normal() == np.random.default_rng(0).normal()
    twin = shadowed()
    for _ in range(5):
        seen = [each.shadow.step(each.agent.predict(np.zeros(3))[0])[0] for each in (env, twin)]
        np.testing.assert_equal(*seen)
