import subprocess
import sys

import pytest

import energy_gym
import energy_gym_agents
import energy_gym_baselines


def test_importing_registers_ids_and_loads_nothing_heavy():
    script = (
        "import sys, gymnasium, energy_gym;"
        "assert 'EnergyGym/WindStorage-P02-v0' in gymnasium.registry;"
        "print([name for name in ('torch', 'pandas', 'matplotlib', 'numba', 'scipy') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("package", [energy_gym, energy_gym_agents, energy_gym_baselines])
def test_every_public_name_exists(package):
    assert all(callable(getattr(package, name)) for name in package.__all__)
