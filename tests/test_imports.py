"""Imports run one way."""

import ast

import pytest

from support import ROOT


def imported_by(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    return names | {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("energy_gym", ("energy_gym_agents", "energy_gym_baselines")),
        ("energy_gym/problems", ("energy_gym.solvers", "energy_gym.envs", "energy_gym.scoring")),
        ("energy_gym/solvers", ("energy_gym.envs", "energy_gym.scoring")),
        ("agents", ("energy_gym_baselines", "energy_gym.solvers")),
    ],
)
def test_no_import_runs_backward(folder, forbidden):
    names = imported_by(folder)
    assert "numpy" in names
    assert [name for name in names if name.startswith(forbidden)] == []
