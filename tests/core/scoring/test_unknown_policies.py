"""Whatever policy a user brings is played through its own code and statistics, or refused."""

import warnings

import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import (
    VecNormalize,
)

import energy_gym
from core.scoring.users_objects import NAME, Proxy, buy_low
from energy_gym import evaluate
from energy_gym.errors import ActionError, ParameterError
from energy_gym.sb3 import make_vec_env
from support import make, make_vec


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


def test_a_function_may_reuse_the_array_of_its_actions():
    actions = np.empty(20, int)

    def reusing(seen):
        actions[: len(seen)] = buy_low(seen)
        return actions[: len(seen)]

    assert evaluate(reusing, NAME, 20, side_by_side=True) == evaluate(buy_low, NAME, 20)
