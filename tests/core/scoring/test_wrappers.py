import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import energy_gym
from energy_gym import evaluate, play_episode
from energy_gym.errors import ParameterError
from energy_gym.sb3 import make_vec_env
from support import make

NAME = "WindStorage-P02"


def trained(envs, algorithm=PPO, policy="MlpPolicy"):
    return algorithm(policy, envs, n_steps=64, batch_size=64, n_epochs=1, seed=0).learn(128)


def exact(policy, env=NAME, **keywords):
    return evaluate(policy, env, method="exact", **keywords).value


def test_a_model_is_scored_with_its_normalisation_and_never_silently_without(tmp_path):
    envs = VecNormalize(make_vec_env(NAME, 2, seed=0))
    model, mean = trained(envs), envs.obs_rms.mean.copy()
    expected = exact(
        lambda observation: model.predict(envs.normalize_obs(observation), deterministic=True)[0]
    )
    assert exact(model) == exact(model, envs) == expected != exact(model, normalization=False)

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


def test_observation_and_action_wrappers_are_replayed():
    optimal = energy_gym.solve(NAME).policy
    env = wrappers.TransformObservation(make(NAME), lambda observation: -observation, None)
    env = wrappers.TransformAction(env, lambda action: 20 - action, None)
    assert exact(lambda observation: 20 - optimal.predict(-observation)[0], env) == pytest.approx(
        exact(optimal)
    )
    assert energy_gym.solve(env).value == pytest.approx(exact(optimal))


def test_a_wrapper_that_cannot_be_replayed_is_named():
    class Unknown(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    with pytest.raises(ParameterError, match="TimeAwareObservation"):
        exact(lambda _: 0, wrappers.TimeAwareObservation(make(NAME)))
    with pytest.warns(UserWarning, match="without the wrapper Unknown"):
        exact(lambda _: 0, Unknown(make(NAME)))


def test_a_wrapper_with_memory_or_in_another_process_is_refused():
    class Smoothed(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, observation):
            self.mean = 0.9 * self.mean + 0.1 * observation
            return self.mean

    with pytest.raises(ParameterError, match="Smoothed, which has memory"):
        exact(lambda _: 0, Smoothed(make(NAME)))
    apart = gym.vector.AsyncVectorEnv([lambda: wrappers.FlattenObservation(make(NAME))])
    try:
        with pytest.raises(ParameterError, match="FlattenObservation from another process"):
            exact(lambda _: 0, apart)
    finally:
        apart.close()
