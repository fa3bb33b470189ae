"""Files in each released format still open, and act as they did. Never write the files in stored/ again."""

from pathlib import Path

import pytest

import energy_gym
import energy_gym_baselines


@pytest.mark.parametrize(("name", "value"), [("threshold-v1", 337.820), ("ppo-v1", 305.455)])
def test_a_saved_agent_earns_what_it_did(name, value):
    agent = energy_gym_baselines.load(Path(__file__).with_name("stored") / f"{name}.zip")
    assert energy_gym.evaluate(agent, "SingleNode-S05High", method="exact").value == pytest.approx(
        value, abs=0.01
    )
    assert agent.curve[-1]["samples"] > 0
