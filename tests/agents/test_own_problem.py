"""A problem class of the user's own."""

from dataclasses import dataclass

import numpy as np
import pytest

import energy_gym
import energy_gym_agents
from energy_gym.errors import FileError
from energy_gym.problems.single_node import SingleNode


def flat(demand):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Flat(SingleNode):
        @property
        def seasonal_demand(self):
            return np.full(self.steps + 1, demand)

    return Flat(name="Flat", steps=3)


def test_a_class_that_is_defined_again_gets_its_own_optimum():
    """Each further unit of demand is bought at a spread, or is not sold."""
    low, high = (energy_gym.solve(flat(demand)).value for demand in (3.0, 7.0))
    assert 1 < low - high < 3 * 4


def test_an_agent_saved_on_it_opens_with_it(tmp_path):
    problem = flat(5.0)
    agent = energy_gym_agents.make("threshold", problem, episodes=50).learn()
    agent.save(tmp_path / "agent.zip")
    opened = energy_gym_agents.load(tmp_path / "agent.zip", problem)
    assert energy_gym.evaluate(opened, problem, 20) == energy_gym.evaluate(agent, problem, 20)
    with pytest.raises(FileError, match="pass it as env"):
        energy_gym_agents.load(tmp_path / "agent.zip")
