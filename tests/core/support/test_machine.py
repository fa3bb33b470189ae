"""A damaged cache of kernels, and limits on memory."""

import os
import subprocess
import sys

import pytest

ACTIONS = """
import numpy as np
from energy_gym.simulation.actions import _look_up
print(_look_up(np.ones(2), np.array([0, 5]), np.ones(2)), sum(_look_up.stats.cache_hits.values()))
"""


def printed(script, **variables):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | variables
    )
    assert done.stderr == ""
    return done.stdout.strip()


def test_a_damaged_cache_costs_a_compilation(tmp_path):
    def run():
        return printed(ACTIONS, NUMBA_CACHE_DIR=str(tmp_path))

    assert run() == "1 0"
    (data,), (index,) = tmp_path.rglob("*.nbc"), tmp_path.rglob("*.nbi")
    for path in (data, index):
        path.write_bytes(b"")
        assert run() == "1 0"
    assert run() == "1 1"
    index.unlink()
    index.mkdir()  # Not even root can write that.
    assert run() == "1 0"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_the_memory_guard_heeds_ulimit():
    script = """
import resource, energy_gym
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
try:
    energy_gym.solve("SingleNode-S05High", capacity_mwh=30_000)
except energy_gym.EnergyGymError as error:
    print(error)
"""
    assert "ulimit leaves" in printed(script)
