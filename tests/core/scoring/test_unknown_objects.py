"""Whatever a user brings is played through its own code or refused, and is left as it was."""

import functools
import random
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common import monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecMonitor,
    VecNormalize,
)

import energy_gym
from energy_gym import evaluate
from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ActionError, ParameterError
from energy_gym.sb3 import make_vec_env
from support import make, make_vec

NAME = "SingleNode-S05High"


def buy_low(seen):
    return np.where(seen[..., 1] < 0, 9, 0)[()]


def buy_high(seen):
    return buy_low(-seen)


class Proxy:
    def __init__(self, inner):
        self._inner = inner

    def __getattr__(self, name):
        return getattr(self._inner, name)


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


def test_tampering_is_seen_by_every_method():
    class Charger(gym.Wrapper):
        def step(self, action):
            self.unwrapped._states["level"] = 30
            return self.env.step(action)

    with pytest.warns(UserWarning, match="tampered"):
        assert evaluate(buy_low, Charger(make(NAME)), 2).method == "simulate"
    with pytest.raises(ParameterError, match="tampered"):
        evaluate(buy_low, Charger(make(NAME, steps=3)), method="exact")


def test_a_proxy_of_a_policy_inherits_no_shortcut():
    class Counting(Proxy):
        calls = 0

        def predict(self, seen):
            self.calls += 1
            return 9 * (self.calls % 10 in (1, 2))

    expected = evaluate(lambda seen: 9 * (seen[4] < -0.7), NAME, 20)
    assert evaluate(Counting(energy_gym.solve(NAME).policy), NAME, 20) == expected


def test_a_proxy_of_a_model_is_not_given_the_models_statistics_on_a_guess():
    envs = VecNormalize(make_vec_env(NAME, 2, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, n_epochs=1, seed=0).learn(32)

    class Normalising(Proxy):
        def predict(self, seen):
            return model.predict(envs.normalize_obs(seen), deterministic=True)

    with pytest.raises(ParameterError, match="normalization=False"):
        evaluate(Normalising(model), NAME, 5)
    expected = evaluate(model, NAME, 5).value
    assert evaluate(Normalising(model), NAME, 5, normalization=False).value == pytest.approx(expected)
    assert evaluate(Proxy(model), NAME, 5).value == pytest.approx(expected)


@pytest.mark.parametrize("price_in", [lambda seen: seen[:, 1], lambda seen: float(seen[1])])
def test_a_fault_in_predict_comes_up_as_itself(price_in):
    class Faulty:
        def predict(self, seen):
            prices = price_in(seen)
            return {"known": prices}["mistyped"]

    with pytest.raises(KeyError, match="mistyped"):
        evaluate(Faulty(), NAME, 2)


class BuyLow(torch.nn.Module):
    calls = 0

    def forward(self, seen):
        self.calls += 1
        return torch.where(seen.select(-1, 1) < 0, 9, 0)


def test_a_function_or_a_module_plays_side_by_side_in_one_line():
    expected = evaluate(buy_low, NAME, 50)
    sizes = []

    def function(seen):
        sizes.append(len(seen))
        return torch.as_tensor(buy_low(seen[:, :2]))

    assert evaluate(function, NAME, 50, side_by_side=True) == expected
    assert sizes.count(50) == 10
    function.side_by_side = True
    assert evaluate(function, NAME, method="exact") == evaluate(
        BuyLow(), NAME, method="exact", side_by_side=True
    )
    assert evaluate(function, wrappers.FlattenObservation(make(NAME)), 50) == expected

    module = BuyLow()
    assert evaluate(module, NAME, 50) == expected
    module.side_by_side, module.calls = True, 0
    assert evaluate(module, NAME, 50) == expected
    assert module.calls < 20
    with pytest.warns(UserWarning, match="side_by_side has no effect.*FlattenObservation"):
        assert evaluate(BuyLow(), wrappers.FlattenObservation(make(NAME)), 50, side_by_side=True) == expected


def test_a_function_that_mixes_its_rows_is_refused_and_one_that_draws_is_not():
    with pytest.raises(ParameterError, match="depends on the others"):
        evaluate(lambda seen: 9 * (seen[:, 1] >= seen[:, 1].max()), "WindStorage-P02", side_by_side=True)
    with pytest.raises(ActionError, match="whole number"):
        evaluate(torch.nn.Linear(5, 10), NAME, side_by_side=True)
    source = np.random.default_rng(0)
    assert evaluate(lambda seen: source.integers(10, size=len(seen)), NAME, side_by_side=True).score < 0.9


@pytest.mark.parametrize("vector", [False, True])
def test_gymnasiums_statistics_are_applied_frozen(vector):
    kind, bare = (wrappers.vector, make_vec(NAME, 2)) if vector else (wrappers, make(NAME))
    trained = kind.NormalizeObservation(bare)
    trained.obs_rms.mean = trained.obs_rms.mean + 0.3
    expected = evaluate(lambda seen: buy_low(seen - 0.3), NAME, 30)
    for env in (NAME, wrappers.NormalizeObservation(make(NAME)), trained):
        for statistics in (trained, kind.NormalizeReward(trained)):
            assert evaluate(buy_low, env, 30, normalization=statistics) == expected
    assert evaluate(buy_low, NAME, 30, normalization=trained, side_by_side=True) == expected
    assert trained.update_running_mean
    assert trained.obs_rms.count < 1
    with pytest.raises(ParameterError, match="more to it"):
        evaluate(buy_low, NAME, normalization=kind.TransformObservation(trained, np.negative, None))
    with pytest.raises(ParameterError, match="observations of shape"):
        evaluate(buy_low, "WindStorage-P02", normalization=trained)


def test_a_loaded_model_is_not_scored_without_gymnasiums_statistics(tmp_path):
    env = wrappers.NormalizeObservation(make(NAME))
    PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16).save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with pytest.raises(ParameterError, match="NormalizeObservation"):
        evaluate(loaded, NAME, 5)
    env.update_running_mean = False
    with warnings.catch_warnings(action="error"):
        assert evaluate(loaded, NAME, 5, normalization=env).value == pytest.approx(
            evaluate(loaded, env, 5).value
        )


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


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_a_policy_may_read_the_vector_env_that_is_passed(mode):
    envs, env = make_vec(NAME, 2, vectorization_mode=mode, regret=True), make(NAME)
    envs.reset(seed=0)

    def highest(_seen, info):
        assert "regret" in info
        masks = envs.action_masks() if mode == "vector_entry_point" else envs.call("action_masks")
        return np.flatnonzero(masks[0])[-1]

    try:
        expected = evaluate(lambda _: np.flatnonzero(env.unwrapped.action_masks())[-1], env, 5)
        assert evaluate(highest, envs, 5) == expected
        if mode != "async":
            with pytest.raises(ParameterError, match="not being played"):
                evaluate(highest, make(NAME, regret=True))
    finally:
        envs.close()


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


def test_a_function_may_reuse_the_array_of_its_actions():
    actions = np.empty(20, int)

    def reusing(seen):
        actions[: len(seen)] = buy_low(seen)
        return actions[: len(seen)]

    assert evaluate(reusing, NAME, 20, side_by_side=True) == evaluate(buy_low, NAME, 20)


def test_a_subclass_with_an_action_space_of_its_own_is_played_by_its_own_step():
    class TwoActions(EnergyEnv):
        def __init__(self):
            super().__init__(NAME, "box")
            self.action_space = gym.spaces.Discrete(10)

        def step(self, action):
            return super().step(np.array([1.0 if action else -1.0]))

    assert evaluate(buy_low, TwoActions(), 5) == evaluate(buy_low, NAME, 5)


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
