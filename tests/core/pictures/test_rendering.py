import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from moviepy import VideoFileClip
from stable_baselines3.common.env_util import make_vec_env as make_dummy_envs

from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import env_id
from energy_gym.sb3 import make_vec_env
from support import SAMPLE, make, make_vec, random_actions, run


@pytest.mark.parametrize("name", SAMPLE)
def test_each_mode_shows_the_latest_step(name, capsys):
    envs = {mode: make(name, render_mode=mode) for mode in ("rgb_array", "ansi", "human")}
    for env in envs.values():
        env.reset(seed=0)
    opening = envs["rgb_array"].render()
    steps = [run(env, random_actions(env, 3)) for env in envs.values()][1]
    frame, text = envs["rgb_array"].render(), envs["ansi"].render()
    panels = 3 if name == "Challenge-Offers" else 2  # Further states have a panel of their own.
    assert (frame.shape, frame.dtype) == ((200 * panels, 640, 3), np.uint8)
    assert not np.array_equal(frame, opening)
    labels = envs["ansi"].unwrapped.problem.labels
    shown = (
        steps[-1][4][labels.price_key],
        steps[-1][4][labels.stored_key],
        sum(step[1] for step in steps),
    )
    assert all(f"{number:,.2f}" in text for number in shown)
    assert capsys.readouterr().out.splitlines()[3:] == [text]


def test_a_frame_depends_on_its_episode_alone_and_survives_a_copy():
    used, fresh = (make("WindStorage-P02", render_mode="rgb_array") for _ in range(2))
    used.reset(seed=1)
    run(used, random_actions(used, 400))
    used.render()
    for env in (used, fresh):
        env.reset(seed=2)
        run(env, random_actions(env, 300))
    for env in (used, copy.deepcopy(used), pickle.loads(pickle.dumps(used))):
        assert np.array_equal(env.render(), fresh.render())


@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_the_vector_env_renders_as_single_envs_do(autoreset):
    native = make_vec("SingleNode-S01High", 3, render_mode="ansi", autoreset_mode=autoreset)
    singles = gym.vector.SyncVectorEnv(
        [lambda: make("SingleNode-S01High", render_mode="ansi")] * 3, autoreset_mode=autoreset
    )
    for envs in (native, singles):
        envs.reset(seed=0)
    for step in range(25):
        for envs in (native, singles):
            envs.step(np.array([9, 0, step % 10]))
            if step == 3:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        assert native.render() == singles.render()


def test_record_video_writes_a_frame_for_each_step(tmp_path):
    env = gym.wrappers.RecordVideo(make("SingleNode-S01High", render_mode="rgb_array"), tmp_path / "videos")
    env.reset(seed=0)
    for action in random_actions(env, 10):
        env.step(action)
    last = env.unwrapped.render()
    env.close()
    with VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert (clip.size, round(clip.duration * clip.fps)) == ([640, 400], 11)
        assert np.abs(clip.get_frame(10 / clip.fps) - last.astype(float)).mean() < 3


@pytest.mark.parametrize(
    "maker", [make_dummy_envs, lambda *given: make_vec_env(*given, render_mode="rgb_array")]
)
def test_stable_baselines3_tiles_the_frames(maker):
    envs = maker(env_id("WindStorage-P02"), 2)
    envs.reset()
    assert envs.render().shape == (800, 640, 3)


@pytest.mark.parametrize("maker", [make, lambda name, **keywords: make_vec(name, 2, **keywords)])
@pytest.mark.filterwarnings("ignore:.*is not in the possible render_modes")
def test_misuse_is_named(maker):
    with pytest.raises(ParameterError, match="render_mode must be one of"):
        maker("WindStorage-P02", render_mode="video")
    with pytest.raises(ResetNeeded):
        maker("WindStorage-P02", render_mode="ansi").render()
    with pytest.warns(UserWarning, match="render_mode="):
        assert maker("WindStorage-P02").render() is None


def test_each_mode_shows_the_further_states(capsys):
    envs = {mode: make("Challenge-Offers", render_mode=mode) for mode in ("rgb_array", "ansi", "human")}
    for env in envs.values():
        env.reset(seed=0)
        run(env, [13, 11])  # No move, and the offers 3 and 1.
    text = envs["ansi"].render()
    assert "  promised 1  due 3  " in text
    assert capsys.readouterr().out.splitlines()[-1] == text
    assert envs["rgb_array"].render().shape == (600, 640, 3)
    panels = envs["rgb_array"].unwrapped._viewer._picture.further
    drawn = {name: [list(line.get_ydata()) for line in axes.lines] for name, axes in panels.items()}
    assert drawn == {"promised": [[0, 3, 1]], "due": [[0, 0, 3]]}


def test_a_vector_env_shows_the_further_states_of_each_env():
    envs = make_vec("Challenge-Offers", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(np.array([12, 14]))
    first, second = envs.render()
    assert "promised 2" in first
    assert "promised 4" in second
