"""What a release wrote still opens, and what it named still imports. Never write a release's files again."""

import gzip
import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import energy_gym
import energy_gym_baselines
from energy_gym_baselines.leaderboard import records
from support import make

FILES = Path(__file__).with_name("0.1.0")
NAMES = json.loads((FILES / "names.json").read_text(encoding="utf-8"))
IMITATION = {
    "energy_gym.scoring.wrappers": {"FrameStack", "Pipeline", "pipeline_for"},
    "energy_gym.scoring.episode": {"play_steps", "in_rows", "opening_mwh", "episode_of"},
}
"""The parts of the scorer that played a user's wrappers by their names, and so gave wrong scores."""


@pytest.mark.parametrize("module", NAMES)
def test_a_module_still_has_its_names(module):
    lost = {name for name in NAMES[module].split() if not hasattr(import_module(module), name)}
    assert lost == IMITATION.get(module, set())


def test_old_paths_work_in_a_new_process_in_each_form_of_import():
    script = """
from energy_gym_agents.concave import ConcaveADP
import energy_gym.plots, energy_gym_agents, energy_gym_baselines
from energy_gym import policy
from energy_gym.problems.single_node import SingleNode
from energy_gym.registry import *
from energy_gym_baselines.deep import PPO
assert energy_gym.plots.plot_policy is energy_gym.plot_policy and policy.random_policy is energy_gym.random_policy
assert energy_gym.instances.INSTANCES and energy_gym_agents.rules.RuleA and energy_gym_baselines.backtesting.split
class Own(SingleNode): pass
print(energy_gym.solve(Own(steps=2)).value == energy_gym.solve(make_problem("SingleNode-S01High", steps=2)).value)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_a_pickled_env_goes_on_and_a_stored_spec_is_made():
    for pickled, spec, steps in pickle.loads(gzip.decompress((FILES / "envs.pickle.gz").read_bytes())):
        env = pickle.loads(pickled)
        for action, (observation, reward) in steps:
            assert all(map(np.allclose, env.step(action), (observation, reward)))
        assert np.isfinite(energy_gym.play_episode(energy_gym.baseline_policy(env), env, 3)["reward"]).all()
        remake = gym.make if isinstance(env, gym.Env) else gym.make_vec
        assert (
            remake(gym.envs.registration.EnvSpec.from_json(spec)).unwrapped.problem == env.unwrapped.problem
        )


@pytest.mark.parametrize(("name", "value"), [("threshold-v1", 337.820), ("ppo-v1", 305.455)])
def test_a_saved_agent_earns_what_it_did(name, value):
    agent = energy_gym_baselines.load(FILES / f"{name}.zip")
    assert energy_gym.evaluate(agent, "SingleNode-S05High", method="exact").value == pytest.approx(
        value, abs=0.01
    )
    assert agent.curve[-1]["samples"] > 0


@pytest.mark.parametrize(
    ("agent", "name", "changes", "settings", "value"),
    json.loads((FILES / "agents.json").read_text(encoding="utf-8")),
)
def test_a_saved_agent_of_each_kind_scores_as_it_did(agent, name, changes, settings, value):
    env = make(name, **changes)
    opened = energy_gym_baselines.load(FILES / f"{agent}-{name}.zip", env)
    assert energy_gym.evaluate(opened, env, 20).value == pytest.approx(value)
    assert settings.items() <= opened.settings.as_dict().items()


def test_a_run_record_opens_whole(tmp_path):
    (tmp_path / "record.json").write_bytes(written := (FILES / "record.json").read_bytes())
    assert json.loads(written).items() <= records.read_folder(tmp_path, [])[0].items()
