import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.sb3 import ScoreCallback, make_vec_env
from support import DISCRETE, EXACT, SAMPLE, make, with_actions

NAME = "WindStorage-P02"


def without_clock(step):
    for info in step[3]:
        info.get("episode", {}).pop("t", None)
    return step


@with_actions(SAMPLE)
def test_the_adapter_gives_what_dummy_vec_env_gives(name, actions):
    keywords = {"actions": actions, "max_episode_steps": 30, "regret": name in EXACT}
    ours, theirs = (
        make_vec_env(name, 3, seed=5, **keywords),
        DummyVecEnv([lambda: Monitor(make(name, **keywords))] * 3),
    )
    theirs.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    assert is_masking_supported(ours)
    ours.action_space.seed(0)
    for _ in range(70):
        chosen = np.array([ours.action_space.sample() for _ in range(3)])
        assert data_equivalence(
            without_clock(ours.step(chosen)), without_clock(theirs.step(chosen)), exact=True
        )
        assert name not in DISCRETE or np.array_equal(get_action_masks(ours), get_action_masks(theirs))
        assert list(ours.reset_infos) == list(theirs.reset_infos)


def test_without_physical_info_the_training_keys_stay():
    envs = make_vec_env("WindStorage-P01", 2, physical_info=False, max_episode_steps=2)
    envs.reset()
    assert envs.step(np.zeros(2, int))[3] == [{"TimeLimit.truncated": False}] * 2
    assert set(envs.step(np.zeros(2, int))[3][1]) == {
        "TimeLimit.truncated",
        "episode",
        "terminal_observation",
    }


def test_an_envs_own_settings_are_kept():
    envs = make_vec_env(
        make(NAME, max_episode_steps=2, regret=True, render_mode="ansi"), 2, physical_info=False
    )
    envs.reset()
    assert set(envs.step(np.zeros(2, int))[3][0]) == {"regret", "TimeLimit.truncated"}
    assert envs.step(np.zeros(2, int))[2].all()
    assert (envs.render_mode, NAME in envs.env_method("render")[1]) == ("ansi", True)
    assert make_vec_env(make(NAME, max_episode_steps=-1)).native.max_episode_steps is None
    assert make_vec_env(make(NAME, regret=True), regret=False).get_attr("regret") == [False]


def test_an_envs_wrappers_are_kept_and_each_copy_has_its_own_prices():
    env = wrappers.TimeAwareObservation(make(NAME))
    env.reset(seed=0)
    seen = make_vec_env(env, 8).reset()
    assert (seen.shape, len(np.unique(seen, axis=0)) > 4) == ((8, 4), True)
    assert np.array_equal(make_vec_env(env, 2, seed=4).reset()[1], env.reset(seed=5)[0])
    with pytest.raises(ParameterError, match="give capacity_mwh to"):
        make_vec_env(env, capacity_mwh=4)
    base = make(NAME)
    with pytest.raises(ParameterError, match="reads this very env"):
        make_vec_env(wrappers.TransformObservation(base, lambda _: base.unwrapped.action_masks(), None))


def test_each_env_answers_for_itself():
    envs = make_vec_env(NAME, 6, seed=0)
    envs.reset()
    masks = get_action_masks(envs)
    assert np.array_equal([each() for each in envs.get_attr("action_masks")], masks)
    assert np.array_equal(envs.env_method("get_wrapper_attr", "action_masks", indices=4)[0](), masks[4])
    assert envs.env_method("get_wrapper_attr", "problem") == [envs.problem] * 6
    assert envs.env_method("has_wrapper_attr", "nothing") == [False] * 6
    with pytest.raises(ParameterError, match="capacity_mwh is fixed"):
        envs.set_attr("capacity_mwh", 4)


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: wrappers.StickyAction(env, 0.3)])
def test_the_callback_logs_scores_and_leaves_training_alone(wrap, tmp_path):
    def trained(callback):
        envs = VecNormalize(make_vec_env(wrap(make("SingleNode-S05High")), 2))
        model = PPO(
            "MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0, tensorboard_log=tmp_path / str(bool(callback))
        )
        return model.learn(128, callback)

    callback = ScoreCallback(eval_freq=50)
    model = trained(callback)
    assert np.array_equal(model.policy.parameters_to_vector(), trained(None).policy.parameters_to_vector())
    events = EventAccumulator(str(tmp_path / "True" / "PPO_1")).Reload()
    logged = {name: events.Scalars(f"eval/{name}") for name in ("score_low", "score", "score_high")}
    assert [event.step for event in logged["score"]] == list(callback.reports) == [50, 100, 128]
    low, score, high = (each[-1].value for each in logged.values())
    assert low <= score <= high
    assert score == pytest.approx(
        energy_gym.evaluate(model, model.get_env(), 500).score, abs=high - low + 0.1
    )


def test_a_bare_network_is_scored_on_a_record_as_its_model_is():
    env = make("MarketArbitrage", end="2001-01-02")
    model = PPO("MlpPolicy", env, seed=0)
    assert energy_gym.evaluate(model.policy, env).value == energy_gym.evaluate(model, env).value
