import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from energy_gym.sb3 import make_vec_env
from support import EXACT, SAMPLE, make


def without_clock(step):
    for info in step[3]:
        info.get("episode", {}).pop("t", None)
    return step


@pytest.mark.parametrize("name", SAMPLE)
@pytest.mark.parametrize("actions", ["discrete", "box"])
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
        assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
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
