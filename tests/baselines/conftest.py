import json

import pytest

from energy_gym_baselines.cli import main


@pytest.fixture
def command(capsys):
    """Runs `energy-gym`, and returns its status, its output and its errors."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def as_json(command):
    def run(*words):
        status, output, errors = command(*words, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run
