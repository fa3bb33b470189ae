"""Real, short runs of rl_zoo3."""

import importlib
import subprocess
import sys

import gymnasium
import pytest
import yaml
from stable_baselines3 import PPO

import energy_gym

NAME, ID = "SingleNode-S05High", "EnergyGym/SingleNode-S05High-v0"


@pytest.fixture
def zoo(monkeypatch):
    """Importing it replaces Gymnasium's TimeLimit, which other tests must get back."""
    for module in (gymnasium.wrappers, gymnasium.wrappers.common, gymnasium.envs.registration):
        monkeypatch.setattr(module, "TimeLimit", gymnasium.wrappers.common.TimeLimit, raising=False)
    return importlib.import_module("rl_zoo3.utils")


@pytest.mark.parametrize(
    "more", [{}, {"env_wrapper": [{"gymnasium.wrappers.DelayObservation": {"delay": 1}}]}]
)
def test_a_run_is_scored_as_it_lies(more, zoo, command, as_json, capsys, tmp_path):
    settings = {"policy": "MlpPolicy", "n_timesteps": 256, "n_steps": 64, "normalize": True, "frame_stack": 2}
    (tmp_path / "ppo.yml").write_text(yaml.dump({ID: settings | more}), encoding="utf-8")
    line = (
        f"--algo ppo --env {ID} --gym-packages energy_gym -conf ppo.yml --eval-freq -1 --env-kwargs steps:6"
    )
    subprocess.run(
        [sys.executable, "-m", "rl_zoo3.train", *line.split()], cwd=tmp_path, check=True, capture_output=True
    )
    (run,) = (tmp_path / "logs" / "ppo").iterdir()
    (model_path,) = run.glob("*.zip")

    saved, folder = zoo.get_saved_hyperparams(str(model_path.with_suffix("")), test_mode=True)
    envs = zoo.create_test_env(
        ID, stats_path=folder, should_render=False, hyperparams=saved, env_kwargs={"steps": 6}
    )
    capsys.readouterr()
    model = PPO.load(model_path)
    expected = energy_gym.evaluate(lambda seen: model.predict(seen, deterministic=True)[0], envs, 20).value
    for words in ((run,), (tmp_path / "logs",), (model_path, "--sb3", "ppo")):
        assert as_json("evaluate", words[0], NAME, "--episodes", 20, *words[1:])["value"] == pytest.approx(
            expected
        )
    assert command("evaluate", run, NAME, "--episodes", 2)[2].count("Unpickling") == 2

    next(run.rglob("vecnormalize.pkl")).unlink()
    assert "vecnormalize.pkl is missing" in command("evaluate", run, NAME)[2]
