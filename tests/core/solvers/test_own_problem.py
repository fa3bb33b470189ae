"""A problem class of the user's own."""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import energy_gym
import energy_gym_agents
from energy_gym.errors import FileError, ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.single_node.problem import SingleNode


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: {"holding": model.holding - 0.01}, "gives the reward"),
        (lambda model: {"chains": (*model.chains[:2], np.full((11, 11), 1 / 11))}, "chain 2"),
        (lambda model: {"start": np.roll(model.start, 5, axis=2)}, "draws the level"),
        (lambda _model: {"discount": 0.9}, "`gamma` is 1"),
    ],
)
def test_a_model_that_differs_from_the_steps_is_refused(change, message):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Wrong(SingleNode):
        def level_model(self):
            return replace(model := super().level_model(), **change(model))

    with pytest.raises(ParameterError, match=message):
        energy_gym.evaluate(lambda _seen: 0, Wrong(name="Wrong"))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("BatteryArbitrage-P17", {"discount": 0.9}),
        ("HourAheadBidding-B2", {}),
        ("HSMMStorage-H04", {"steps": 24}),
    ],
)
def test_a_faithful_subclass_passes_the_spot_check(name, changes):
    problem = make_problem(name, **changes)
    own = type("Own", (type(problem),), {"__module__": __name__}).create(**problem.as_dict())
    assert energy_gym.solve(own).value == energy_gym.solve(problem).value


OWN_RULE = """
from dataclasses import dataclass, replace
import energy_gym
from energy_gym.support.compiled import rule
from energy_gym.envs.single import EnergyEnv
from energy_gym.problems.single_node import problem as node
from energy_gym.problems.dynamics import Kernels

@rule
def advance(model, state, control):
    reward, ended, info = node._advance(model, state, control)
    state.level = max(state.level - LEAK, 0)
    return reward, ended, info

KERNELS = Kernels(node._start, advance, node._observe, node.move_from_box, node.move_fits)

@dataclass(frozen=True, kw_only=True, eq=False)
class Leaky(node.SingleNode):
    def _build(self):
        return replace(super()._build(), kernels=KERNELS)
"""


def test_an_edited_rule_is_compiled_again_and_its_leak_is_found(tmp_path):
    def solved(leak):
        (tmp_path / "own.py").write_text(OWN_RULE.replace("LEAK", leak), encoding="utf-8")
        command = [sys.executable, "-Bc", "from own import *; energy_gym.solve(Leaky())"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr

    assert solved("0") == ""
    assert "gives the level" in solved("1")
