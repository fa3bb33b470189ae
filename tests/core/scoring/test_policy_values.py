"""The exact values of random and deterministic policies, and data sets that come with them."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from scipy import sparse
from scipy.sparse.linalg import spsolve
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import energy_gym
import energy_gym_baselines
from energy_gym import collect, evaluate, policy_values
from energy_gym.errors import ParameterError
from energy_gym.sb3 import make_vec_env
from support import assert_mean_is, make

NODE = "SingleNode-S05High"
SMALL = {
    "WindStorage-P02": {
        "levels": 9,
        "price_cells": 4,
        "wind_cells": 2,
        "discount": 0.9,
        "c_rate": 1,
        "wind_ratio": 2,
        "round_trip_efficiency": 1,
    },
    "SingleNode-S05High": {"steps": 3, "capacity_mwh": 4},
    "HourAheadBidding-A1": {"hours": 4, "bid_prices": 4, "capacity_mwh": 2},
    "HourAheadBidding-A2": {"hours": 4, "bid_prices": 5, "capacity_mwh": 2},
    "MarkovStorage": {"discount": 0.8, "levels": 4},
    "Challenge-Peak": {"days": 1},
    "Challenge-Offers": {"days": 1},
}
every_kind = pytest.mark.parametrize("name", SMALL)


class Softmax:
    """A random policy that tells all states apart."""

    def __init__(self, env, sharpness=2.0):
        shape = env.observation_space.shape[0], env.action_space.n
        self.weights = sharpness * np.random.default_rng(0).normal(size=shape)

    def probabilities(self, observations):
        odds = np.exp(observations @ self.weights)
        return odds / odds.sum(axis=1, keepdims=True)


class Likeliest:
    side_by_side = True

    def __init__(self, env):
        self.weights = Softmax(env).weights

    def __call__(self, observations):
        return (observations @ self.weights).argmax(axis=1)


def linear_solve(mdp, probabilities):
    """V and Q from (I − βP)V = R. A finite horizon's resting state is worth 0, and is left out."""
    count, actions = probabilities.shape
    transitions, rewards = mdp["Q"][: count * actions, :count], mdp["R"][: count * actions]
    choose = sparse.csr_matrix(
        (probabilities.ravel(), (np.arange(count).repeat(actions), np.arange(count * actions)))
    )
    values = spsolve((sparse.identity(count) - mdp["beta"] * choose @ transitions).tocsc(), choose @ rewards)
    return values, (rewards + mdp["beta"] * transitions @ values).reshape(count, actions)


@every_kind
def test_values_agree_with_a_linear_solve(name):
    env = make(name, **SMALL[name])
    solution = energy_gym.solve(env)
    mdp, greedy = solution.to_mdp(), Likeliest(env)
    seen = mdp.observations
    for policy in (Softmax(env), solution.policy_with_score(0.9), energy_gym.random_policy(env), greedy):
        chances = np.eye(env.action_space.n)[greedy(seen)] if policy is greedy else policy.probabilities(seen)
        (values, q_values), truth = linear_solve(mdp, chances), policy_values(policy, env)
        np.testing.assert_allclose(truth.values(seen), values, atol=3e-6)
        np.testing.assert_allclose(truth.q_values(seen), q_values, atol=3e-6)
        assert truth.value == pytest.approx(mdp.start[: len(seen)] @ values, abs=3e-6)
        report = evaluate(policy, env, method="exact")
        assert [report.value, report.score] == pytest.approx([truth.value, truth.score], abs=3e-6)


@every_kind
def test_values_agree_with_sampling_through_step(name):
    env = make(name, **SMALL[name], max_episode_steps=100)
    policy, gamma = Softmax(env), env.unwrapped.problem.gamma
    truth, random, returns = policy_values(policy, env), np.random.default_rng(0), []
    for seed in range(100):
        (observation, _), total, weight, done = env.reset(seed=seed), 0.0, 1.0, False
        while not done:
            action = random.choice(env.action_space.n, p=policy.probabilities(observation[None])[0])
            observation, reward, terminated, truncated, _ = env.step(action)
            total, weight, done = total + weight * reward, weight * gamma, terminated or truncated
        returns.append(total)
    assert_mean_is(returns, truth.value)
    report = evaluate(policy, env, 500)
    assert abs(report.value - truth.value) < 4 * report.standard_error


@every_kind
def test_a_mixture_has_the_score_that_was_asked_for(name):
    env = make(name, **SMALL[name])
    solution, lowest = energy_gym.solve(env), policy_values(energy_gym.random_policy(env), env).score
    for score in (1, (1 + lowest) / 2, lowest):
        assert policy_values(solution.policy_with_score(score), env).score == pytest.approx(score, abs=1e-6)
    report = evaluate(solution.policy_with_score((1 + lowest) / 2), env, 1000)
    assert abs(report.score - (1 + lowest) / 2) < 2 * (report.score_ci[1] - report.score)
    for score, message in ((1.01, "the optimal one scores 1"), (10 * lowest - 20, "scores run from")):
        with pytest.raises(ParameterError, match=message):
            solution.policy_with_score(score)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda count: np.full((count, 9), 1 / 9), "shape"),
        (lambda count: np.full(10, 0.1), "shape"),
        (lambda count: np.full((count, 10), 0.11), "sum to 1"),
        (lambda count: np.tile([1.5, -0.5] + [0] * 8, (count, 1)), "negative"),
        (lambda count: np.full((count, 10), np.nan), "NaN"),
        (lambda count: None, "array of numbers"),
    ],
)
def test_bad_probabilities_are_refused(answer, message):
    policy = type("Bad", (), {"probabilities": staticmethod(lambda seen: answer(len(seen)))})()
    for use in (policy_values, evaluate, collect):
        with pytest.raises(ParameterError, match=message):
            use(policy, NODE, **SMALL[NODE])


def test_what_has_no_exact_values_is_refused():
    env = make(NODE, **SMALL[NODE])
    changing = type(
        "Changing",
        (),
        {"probabilities": lambda _, seen: np.random.default_rng().dirichlet([1] * 10, len(seen))},
    )
    with pytest.raises(ParameterError, match="depend on something else"):
        policy_values(changing(), env)
    with pytest.raises(ParameterError, match="without wrappers"):
        policy_values(Softmax(env), wrappers.StickyAction(env, 0.5))
    with pytest.raises(ParameterError, match="exact value function"):
        policy_values(lambda _: [0.0], "WindStorage-C01")
    with pytest.raises(ParameterError, match="Discrete"):
        energy_gym.solve(env, actions="box").policy_with_score(0.5)


def test_a_policy_with_both_methods_is_scored_by_what_its_predict_does():
    env = make(NODE, **SMALL[NODE])

    class Both(Softmax):
        random = np.random.default_rng(0)

        def predict(self, observation, deterministic=True):
            chances = self.probabilities(observation[None])[0]
            return chances.argmax() if deterministic else self.random.choice(len(chances), p=chances)

    class Lying(Both):
        def predict(self, observation):
            return self.random.integers(10)

    sampling, greedy = policy_values(Softmax(env), env).value, policy_values(Likeliest(env), env).value
    assert evaluate(Both(env), env, method="exact", deterministic=False).value == sampling
    assert evaluate(Both(env), env, method="exact").value == pytest.approx(greedy)
    with pytest.raises(ParameterError, match="deterministic"):
        evaluate(Lying(env), env, method="exact")
    with pytest.warns(UserWarning, match="do not follow"):
        assert "probability" not in collect(Lying(env), env, 2)


def test_a_network_with_logits_and_probabilities_is_played_by_the_latter():
    class Network(torch.nn.Linear):
        def probabilities(self, observations):
            return self(observations).softmax(dim=1)

    network, env = Network(5, 10), make(NODE, **SMALL[NODE])
    exact, sampled = evaluate(network, env, method="exact"), evaluate(network, env, 300)
    assert exact.value == policy_values(network, env).value
    assert abs(exact.value - sampled.value) < 5 * sampled.standard_error
    assert collect(network, env, 2)["probability"].max() < 1


@pytest.mark.parametrize("kind", ["ppo", "maskable", "dqn", "ours"])
def test_a_model_that_samples_has_exact_values(kind):
    env = make(NODE, **SMALL[NODE])
    if kind == "ours":
        model = energy_gym_baselines.make("maskable-ppo", env, steps=64, envs=2, n_steps=8, batch_size=16)
    elif kind == "dqn":
        model = DQN("MlpPolicy", env, seed=0)
        model.exploration_rate = 0.4
    else:
        model = (PPO if kind == "ppo" else MaskablePPO)("MlpPolicy", VecNormalize(make_vec_env(env)), seed=0)
        model.policy.action_net.weight.data *= 300
    exact = evaluate(model, env, method="exact", deterministic=False)
    sampled = evaluate(model, env, 5000, deterministic=False)
    assert abs(exact.value - sampled.value) < 4 * sampled.standard_error
    assert (
        exact.value == policy_values(model, env, deterministic=False).value != policy_values(model, env).value
    )
    assert (
        collect(model, env, 5, deterministic=False)["probability"].min()
        < 1
        == collect(model, env, 5)["probability"].min()
    )


@every_kind
def test_a_data_set_holds_what_the_truth_says(name):
    env = make(name, **SMALL[name], max_episode_steps=30)
    solution, problem = energy_gym.solve(env), env.unwrapped.problem
    policy = solution.policy_with_score(0.9)
    data = collect(policy, env, episodes=400, seed=1)
    length, rows = min(problem.horizon or 30, 30), np.arange(len(data["action"]))
    last = rows % length == length - 1
    assert data["episode"].tolist() == (rows // length).tolist()
    assert (data["terminated" if problem.horizon else "truncated"] == last).all()
    assert not data["truncated" if problem.horizon else "terminated"].any()
    assert (data["next_observation"][~last] == data["observation"][1:][~last[:-1]]).all()
    assert data["probability"] == pytest.approx(
        policy.probabilities(data["observation"])[rows, data["action"]]
    )
    taken = solution.q_values(data["observation"])[rows, data["action"]]
    assert data["regret"] == pytest.approx(solution.values(data["observation"]) - taken, abs=1e-9)
    assert_mean_is(data["reward"] + problem.gamma * solution.values(data["next_observation"]) - taken, 0)
    np.testing.assert_equal(collect(policy, env, 400, 1), data)
    assert not np.array_equal(collect(policy, env, 400, 2)["action"], data["action"])


@pytest.mark.parametrize("name", [NODE, "WindStorage-C01", "MarketArbitrage", "StorageFleet-N02"])
def test_both_ways_collect_the_same(name):
    env = make(name, **({"max_episode_steps": 20} if name == "WindStorage-C01" else {}))
    policy = energy_gym.baseline_policy(env)
    together, one_by_one = (collect(policy, env, 3, side_by_side=each) for each in (True, False))
    assert list(together) == list(one_by_one)
    np.testing.assert_equal(together, one_by_one)
    assert ("regret" in together) == (name == NODE)
    assert (together["terminated"] | together["truncated"]).sum() == 3


def test_a_data_set_shows_what_the_policy_saw_and_did():
    class Twice(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    plain = collect(lambda _: 0, NODE, 2)
    env = wrappers.TimeAwareObservation(wrappers.TimeLimit(Twice(make(NODE)), 4), flatten=False)
    env = wrappers.TransformAction(wrappers.ClipReward(env, 0, 1), lambda action: 9 - action, None)
    data = collect(lambda _: 9, env, 2)
    assert (data["action"].tolist(), "probability" in data) == ([9] * 8, False)
    assert data["observation"]["time"].ravel().tolist() == [0, 1, 2, 3] * 2
    assert data["truncated"].tolist() == [False, False, False, True] * 2
    for key in ("reward", "regret"):
        assert data[key] == pytest.approx(plain[key].reshape(2, 5, 2).sum(axis=2)[:, :4].ravel())

    frames = VecFrameStack(make_vec_env(NODE, 2), 2)
    stacked = [
        collect(lambda seen: 0 * seen[..., 0].astype(int), frames, 2, side_by_side=each)
        for each in (True, False)
    ]
    np.testing.assert_equal(*stacked)
    assert (stacked[0]["next_observation"][:, :5] == plain["observation"]).all()


def test_a_report_holds_the_returns_of_whole_episodes():
    policy = energy_gym.baseline_policy(NODE)
    plain, by_regret = (evaluate(policy, NODE, 50, method=method) for method in ("simulate", "regret"))
    assert (len(plain.returns), plain.returns.mean()) == (50, pytest.approx(plain.value))
    assert by_regret.returns.tolist() == plain.returns.tolist()
    assert "returns" not in json.dumps([plain.as_dict(), dataclasses.asdict(plain)])
    assert not len(evaluate(policy, NODE, method="exact").returns)
    endless = energy_gym.baseline_policy("WindStorage-P02", discount=0.99)
    assert not len(evaluate(endless, endless.problem).returns)
    whole = evaluate(endless, endless.problem, 3, method="simulate")
    assert whole.returns.mean() == pytest.approx(whole.value)
