"""A score is what a plain loop of `reset` and `step` earns."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.monitor import Monitor

import energy_gym
from energy_gym import evaluate, play_episode
from energy_gym.errors import ParameterError
from energy_gym.scoring.survey import moves_by_level, regret_by_step
from energy_gym.simulation.policy import Policy
from energy_gym_agents import Agent
from support import SAMPLE, make

NAME = "SingleNode-S05High"
QUICK = {
    "WindStorage-P02": {"discount": 0.7},
    "BatteryArbitrage-P17": {"discount": 0.7},
    "WindStorage-C01": {"discount": 0.7},
    "BatteryArbitrage-C07": {"discount": 0.7},
    "HSMMStorage-H05": {"steps": 24},
    "MarketBidding": {"end": "2001-01-03"},
    "MarketArbitrage": {"end": "2001-01-01"},
    "MarketSite": {"end": "2001-01-01", "generated_minutes": 30},
}


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(4):
            result = self.env.step(action)
            if result[2] or result[3]:
                break
        return result


class Till(gym.Wrapper):
    """Counts the money beneath the other wrappers."""

    def reset(self, **keywords):
        self.rewards = []
        return self.env.reset(**keywords)

    def step(self, action):
        result = self.env.step(action)
        self.rewards.append(result[1])
        return result


WRAPPERS = {
    "repeat": Repeat,
    "sticky": lambda env: wrappers.StickyAction(env, 0.4),
    "delay": lambda env: wrappers.DelayObservation(env, 2),
    "time": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 500)),
    "frames": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "normalise": wrappers.NormalizeObservation,
    "rewards": wrappers.NormalizeReward,
    "clip": lambda env: wrappers.ClipReward(env, 0, 1),
    "mirror": lambda env: wrappers.TransformAction(env, lambda action: env.action_space.n - 1 - action, None),
    "statistics": lambda env: wrappers.RecordEpisodeStatistics(env, stats_key=f"episode {id(env)}"),
    "autoreset": wrappers.Autoreset,
}


class BelowItsAverage:
    def __init__(self, env):
        self.top, self.mean = env.action_space.n - 1, 0.0

    def __call__(self, seen):
        self.mean += 0.2 * (seen[1] - self.mean)
        return self.top if seen[1] < self.mean else 0


class Counting(BelowItsAverage):
    def reset(self):
        self.count = 0

    def predict(self, seen):
        self.count += 1
        return self.top if self.count % 7 < 3 else 0


def masked(env):
    return lambda seen: int(np.flatnonzero(env.unwrapped.action_masks())[-1 if seen[1] < 0 else 0])


def informed(env):
    return lambda _seen, info: env.action_space.n - 1 if info["sold_mwh"] > 0 or info["stored_mwh"] < 1 else 0


POLICIES = [BelowItsAverage, Counting, masked, informed]


def plain_loop(env, policy, seed):
    (seen, info), done = env.reset(seed=seed), False
    getattr(policy, "reset", lambda: None)()
    ask = getattr(policy, "predict", policy)
    while not done:
        with_info = "informed" in getattr(policy, "__qualname__", "")
        seen, _, terminated, truncated, info = env.step(ask(seen, info) if with_info else ask(seen))
        done = terminated or truncated
    return env.get_wrapper_attr("rewards")


@settings(max_examples=40)
@given(
    st.sampled_from([NAME, "HourAheadBidding-C2"]),
    st.lists(st.sampled_from(list(WRAPPERS)), max_size=4, unique=True),
    st.sampled_from(POLICIES),
    st.integers(0, 2**31),
)
def test_any_wrappers_and_any_memory_earn_what_the_plain_loop_does(name, stack, kind, seed):
    env = Till(make(name))
    for label in stack:
        env = WRAPPERS[label](env)
    episode, report = play_episode(kind(env), env, seed=seed), evaluate(kind(env), env, 150, seed)
    policy = kind(env)
    assert episode["reward"].tolist() == plain_loop(env, policy, seed)
    earned = [sum(plain_loop(env, policy, seed + 1 + i)) for i in range(150)]
    assert report.method == "regret"
    assert abs(report.value - np.mean(earned)) < 4.5 * np.hypot(
        report.standard_error, np.std(earned) / 150**0.5
    )


@pytest.mark.parametrize("name", SAMPLE)
def test_both_ways_give_the_same(name):
    env = make(name, **QUICK.get(name, {}))
    together = energy_gym.solve(make(name, **QUICK.get(name, {}))).policy
    one_by_one = copy.copy(together)
    one_by_one.side_by_side = False
    assert together.side_by_side
    for method in ("auto", "simulate"):
        first, second = (evaluate(policy, env, 5, 3, method) for policy in (together, one_by_one))
        assert [first.value, *first.ci] == pytest.approx([second.value, *second.ci], rel=1e-12)
    assert play_episode(together, env, 20, 3).equals(play_episode(one_by_one, env, 20, 3))


def test_both_ways_draw_the_same_pictures():
    def rule(seen):
        return np.where(seen[..., 1] < seen[..., 0], 9, 0)

    batched = type("Batched", (), {"side_by_side": True, "predict": staticmethod(rule)})()
    for table in (moves_by_level, regret_by_step):
        assert table(rule, NAME, 0).equals(table(batched, NAME, 0))


def test_the_env_is_left_as_it_was(tmp_path):
    statistics = wrappers.RecordEpisodeStatistics(
        Monitor(make(NAME), str(tmp_path / "log"), allow_early_resets=False), stats_key="own"
    )
    env = wrappers.StickyAction(wrappers.NormalizeReward(wrappers.NormalizeObservation(statistics)), 0.5)
    twin = wrappers.StickyAction(wrappers.NormalizeReward(wrappers.NormalizeObservation(make(NAME))), 0.5)
    for each in (env, twin):
        each.reset(seed=0)
        each.step(9)
    logged = (tmp_path / "log.monitor.csv").read_text(encoding="utf-8")
    evaluate(masked(env), env, 20, capacity_mwh=12)
    with pytest.raises(ZeroDivisionError):
        evaluate(lambda _: 1 / 0, env)
    assert (statistics.episode_count, len(statistics.return_queue), statistics.env.total_steps) == (0, 0, 1)
    assert (tmp_path / "log.monitor.csv").read_text(encoding="utf-8") == logged
    for action in range(8):
        np.testing.assert_equal(env.step(action), twin.step(action))


def test_a_policy_may_share_an_object_with_a_wrapper():
    class Noting(gym.ObservationWrapper):
        def observation(self, seen):
            self.prices.append(seen[1])
            return seen

    env, prices = Noting(make(NAME)), []
    env.prices = prices
    assert evaluate(lambda _: 9 * (prices[-1] < 0), env, 20) == evaluate(
        lambda seen: 9 * (seen[1] < 0), NAME, 20
    )
    assert prices == []


def test_a_policy_that_reads_another_env_is_refused():
    env = make(NAME)
    env.reset()
    with pytest.raises(ParameterError, match="pass that env as env"):
        evaluate(masked(env), NAME)
    assert env.unwrapped.action_masks().any()


@pytest.mark.parametrize("flat", [lambda seen: seen[:, 1], lambda seen: np.array([row[1] for row in seen])])
def test_a_predict_for_batches_alone_is_asked_once_a_step(flat):
    class Batches:
        calls = 0

        def predict(self, seen, state=None, **_keywords):
            self.calls += 1
            return np.where(flat(seen) < 0, 9, 0), state

    policy = Batches()
    assert evaluate(policy, NAME, 20) == evaluate(lambda seen: 9 * (seen[1] < 0), NAME, 20)
    assert policy.calls == 200


def test_an_agent_of_the_users_may_keep_memory_on_itself():
    class Own(Agent):
        count = 0

        def decide(self, observations, memory, starts):
            self.count += len(observations)
            return np.full(len(observations), 6.0 if self.count % 10 in (1, 2) else -3.0), None

    expected = evaluate(lambda seen: 9 * (seen[4] < -0.7), NAME, 20)
    assert (
        evaluate(Own(NAME), NAME, 20)
        == evaluate(Policy(Own(NAME).actions, Own(NAME).decide), NAME, 20)
        == expected
    )


class AfterARarePrice:
    """Remembers nothing until it has seen the highest price twice running."""

    def reset(self):
        self.run = 0

    def __call__(self, seen):
        self.run = self.run + 1 if seen[1] == 1 or self.run > 1 else 0
        return 0 if self.run > 1 else 5


@pytest.mark.parametrize(
    ("kind", "wrap"),
    [
        *((kind, "clip") for kind in (BelowItsAverage, Counting, informed, lambda _env: AfterARarePrice())),
        *((masked, label) for label in ("repeat", "sticky", "delay")),
    ],
)
def test_the_exact_method_refuses_memory(kind, wrap):
    env = WRAPPERS[wrap](make(NAME, steps=4))
    with pytest.raises(ParameterError, match="without memory"):
        evaluate(kind(env), env, method="exact")


def test_the_exact_method_is_right_for_a_policy_that_reads_its_env_or_the_stored_energy():
    env = make(NAME, steps=3)
    expected = evaluate(lambda seen: 9 * (seen[1] < 0), env, method="exact").value
    assert evaluate(masked(env), env, method="exact").value == pytest.approx(expected)
    assert evaluate(lambda _, info: 9 * (info["stored_mwh"] < 9.5), env, method="exact") == evaluate(
        lambda seen: 9 * (seen[0] < 9.5 / 15 - 1), env, method="exact"
    )


def test_a_time_limit_is_lifted_on_an_endless_problem_and_heeded_on_a_finite_one():
    cut, policy = make("WindStorage-P02", discount=0.9, max_episode_steps=5), lambda seen: 9 * (seen[1] < 0)
    assert evaluate(policy, cut, 5) == evaluate(policy, "WindStorage-P02", 5, discount=0.9)
    env = Till(make(NAME, max_episode_steps=3))
    for each, wrapped in ((policy, env), (energy_gym.baseline_policy(env), env.env)):
        with pytest.warns(UserWarning, match="ends episodes early"):
            report = evaluate(each, wrapped, 400)
        ask = policy if each is policy else lambda _: 3
        earned = np.mean([sum(plain_loop(env, ask, seed)) for seed in range(400)])
        assert (report.method, report.value) == (
            "simulate",
            pytest.approx(earned, abs=6 * report.standard_error),
        )


def test_a_wrapper_that_fixes_the_seed_is_heeded():
    class OnePath(gym.Wrapper):
        def reset(self, **_keywords):
            return self.env.reset(seed=7)

    with pytest.warns(UserWarning, match="how episodes start"):
        report = evaluate(lambda _: 0, OnePath(make(NAME)), 5)
    assert report.value == pytest.approx(play_episode(lambda _: 0, NAME, seed=7)["reward"].sum())


def test_where_the_regret_would_mislead_the_mean_return_is_used():
    class Charger(gym.Wrapper):
        def step(self, action):
            self.unwrapped._states["level"] = 30
            return self.env.step(action)

    env = make(NAME)
    with pytest.warns(UserWarning, match="a copy knows the later prices"):
        assert evaluate(lambda _: 9 * (copy.deepcopy(env).step(0)[0][1] > 0), env, 5).method == "simulate"
    with pytest.warns(UserWarning, match="tampered"):
        assert evaluate(lambda _: 0, Charger(env), 200).score > 1


def test_our_own_policy_feels_a_wrapper_and_a_plain_one_draws_no_warning():
    optimal = energy_gym.solve(NAME).policy
    with warnings.catch_warnings(action="error"):
        assert evaluate(optimal, Repeat(make(NAME)), 100).score < 0.9
        assert evaluate(optimal, wrappers.ClipReward(make(NAME), 0, 1), 100).score == pytest.approx(1)
