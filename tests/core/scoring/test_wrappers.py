import pickle
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import energy_gym
from energy_gym import evaluate, play_episode
from energy_gym.errors import ParameterError
from energy_gym.sb3 import make_vec_env
from support import make, make_vec

NAME, SHORT = "WindStorage-P02", "SingleNode-S05High"


def trained(envs, algorithm=PPO, policy="MlpPolicy"):
    return algorithm(policy, envs, n_steps=64, batch_size=64, n_epochs=1, seed=0).learn(128)


def exact(policy, env=NAME, **keywords):
    return evaluate(policy, env, method="exact", **keywords).value


def test_a_model_is_scored_with_its_normalisation_and_never_silently_without(tmp_path):
    envs = VecNormalize(make_vec_env(NAME, 2, seed=0))
    model, mean = trained(envs), envs.obs_rms.mean.copy()
    by_hand = cache(lambda *seen: model.predict(envs.normalize_obs(np.array(seen)), deterministic=True)[0])
    assert exact(model, price_cells=2) == exact(lambda seen: by_hand(*seen), price_cells=2)
    expected = exact(model)
    assert exact(model, envs) == expected != exact(model, normalization=False)

    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    assert exact(loaded, envs) == exact(loaded, normalization=envs) == expected
    for stripped in (loaded, PPO.load(tmp_path / "model", make(NAME))):
        with pytest.raises(ParameterError, match="trained under VecNormalize"):
            exact(stripped)
    assert np.array_equal(envs.obs_rms.mean, mean)


def test_a_model_with_normalised_rewards_alone_needs_no_statistics(tmp_path):
    model = trained(VecNormalize(make_vec_env(NAME, 2, seed=0), norm_obs=False))
    model.save(tmp_path / "model")
    assert exact(PPO.load(tmp_path / "model")) == exact(model)


@pytest.mark.parametrize(
    ("wrap", "wrap_all", "algorithm", "policy"),
    [
        (lambda env: env, lambda envs: VecNormalize(VecFrameStack(envs, 3)), PPO, "MlpPolicy"),
        (
            lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3)),
            lambda e: e,
            PPO,
            "MlpPolicy",
        ),
        (lambda env: env, lambda envs: envs, RecurrentPPO, "MlpLstmPolicy"),
        (lambda env: env, lambda envs: envs, MaskablePPO, "MlpPolicy"),
    ],
)
def test_a_model_acts_as_it_does_in_its_own_env(wrap, wrap_all, algorithm, policy):
    envs = wrap_all(DummyVecEnv([lambda: wrap(make(NAME))]))
    model = trained(envs, algorithm, policy)
    envs.training = False
    envs.seed(3)
    observation, state, levels = envs.reset(), None, []
    for _ in range(40):
        masks = (
            {"action_masks": np.array(envs.env_method("action_masks"))} if algorithm is MaskablePPO else {}
        )
        action, state = model.predict(observation, state, deterministic=True, **masks)
        observation, _, _, infos = envs.step(action)
        levels.append(infos[0]["stored_mwh"])
    assert play_episode(model, NAME, 40, seed=3)["stored_mwh"].tolist() == levels


def test_observation_and_action_wrappers_are_heeded():
    optimal = energy_gym.solve(NAME).policy
    env = wrappers.TransformObservation(make(NAME), lambda observation: -observation, None)
    env = wrappers.TransformAction(env, lambda action: 20 - action, None)
    assert exact(lambda observation: 20 - optimal.predict(-observation)[0], env) == pytest.approx(
        exact(optimal)
    )
    assert energy_gym.solve(env).value == pytest.approx(exact(optimal))


def test_a_wrapper_in_another_process_is_refused_and_its_time_limit_heeded():
    apart = gym.vector.AsyncVectorEnv([lambda: wrappers.FlattenObservation(make(NAME))])
    cut = gym.vector.AsyncVectorEnv([lambda: make(SHORT, max_episode_steps=3)])
    try:
        with pytest.raises(ParameterError, match="FlattenObservation from another process"):
            exact(lambda _: 0, apart)
        assert len(play_episode(lambda _: 0, cut)) == 3
    finally:
        apart.close()
        cut.close()


class Negated(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: Negated(make_vec_env(SHORT, 3)),
        lambda: Negated(VecMonitor(DummyVecEnv([lambda: make(SHORT)] * 2))),
        lambda: wrappers.vector.TransformObservation(make_vec(SHORT, 4), np.negative),
        lambda: wrappers.vector.DictInfoToList(
            wrappers.vector.TransformObservation(make_vec(SHORT, 2, vectorization_mode="sync"), np.negative)
        ),
    ],
)
def test_the_wrappers_of_a_vector_env_run_their_own_code(wrapped):
    envs = wrapped()
    inner = getattr(envs, "venv", None)
    through = evaluate(lambda seen, info: 9 if seen[1] > 0 and info["stored_mwh"] < 15 else 0, envs, 30)
    assert through == evaluate(lambda seen: 9 if seen[1] < 0 and seen[0] < 0 else 0, SHORT, 30)
    assert getattr(envs, "venv", None) is inner


def test_statistics_from_a_file_go_beneath_a_frame_stack(tmp_path):
    envs = VecFrameStack(VecNormalize(make_vec_env(SHORT, 2, seed=0)), 2)
    model = trained(envs)
    envs.venv.save(tmp_path / "statistics")
    loaded, bare = pickle.loads((tmp_path / "statistics").read_bytes()), VecFrameStack(make_vec_env(SHORT), 2)
    mean, expected = envs.obs_rms.mean.copy(), evaluate(model, SHORT, 20)
    assert evaluate(model, bare, 20, normalization=loaded) == expected
    for env, statistics in ((envs, None), (bare, loaded)):
        one_by_one = evaluate(
            lambda seen: model.predict(seen, deterministic=True)[0], env, 20, normalization=statistics
        )
        assert one_by_one.value == pytest.approx(expected.value)
    assert (envs.venv.training, np.array_equal(envs.obs_rms.mean, mean)) == (True, True)


def test_a_model_brings_its_wrappers_to_an_id_and_not_to_an_env():
    sticky = wrappers.StickyAction(make(SHORT), 0.5)
    model = trained(sticky)
    assert evaluate(model, SHORT, 20) == evaluate(model, sticky, 20)
    with pytest.warns(UserWarning, match="lacks the model's wrapper StickyAction"):
        assert evaluate(model, make(SHORT), 20) != evaluate(model, sticky, 20)


def test_dqn_explores_in_each_episode_by_itself():
    model = DQN("MlpPolicy", make(SHORT), seed=0)
    model.exploration_rate = 0.2
    together = evaluate(model, SHORT, 2000, deterministic=False)
    alone = evaluate(lambda seen: model.predict(seen)[0], SHORT, 300)
    assert abs(together.value - alone.value) < 4 * alone.standard_error
    assert together == evaluate(model, SHORT, 2000, deterministic=False)
    assert abs(exact(model, SHORT, deterministic=False) - together.value) < 4 * together.standard_error
