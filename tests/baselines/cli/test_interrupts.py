"""Ctrl-C, sent as a terminal sends it: to the command and all its processes."""

import os
import signal
import subprocess
import sys

import pytest

from support import posix_only, wait_until

pytestmark = posix_only

COMMAND = """
import contextlib, pathlib, signal, sys
import numba
from energy_gym.support import progress
from energy_gym.support.files import written_atomically

signal.signal(signal.SIGINT, signal.default_int_handler)

@contextlib.contextmanager
def announcing(*_arguments, **_keywords):
    yield lambda _share: pathlib.Path("working").touch()

progress.progress_bar = announcing
from energy_gym_baselines import cli

def endless(x):
    while x:
        x = x * 3 % 1_000_003
    return x

@cli.app.command()
def stuck():
    kernel = numba.njit("i8(i8)", nogil=True)(endless)
    with written_atomically("out/result") as file:
        file.write(b"half")
        pathlib.Path("working").touch()
        kernel(1)

sys.exit(cli.main())
"""


@pytest.mark.parametrize(
    "line",
    [
        "stuck",
        "train concave-adp WindStorage-P02 --samples 1e12 --out out/agent.zip",
        "evaluate random WindStorage-P02 --episodes 20000 --plot",
        "reproduce moazeni-4 --quick --seeds 10000 --workers 2",
    ],
)
def test_ctrl_c_ends_a_command_quietly_and_leaves_no_file(line, tmp_path):
    command = [sys.executable, "-c", COMMAND, *line.split()]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            wait_until(lambda: (tmp_path / "working").exists() or process.poll() is not None)
            os.killpg(process.pid, signal.SIGINT)
            # The pipe closes when the last of its processes has ended.
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "reproduce" in line or errors.strip() == b""  # A worker that is still starting may complain.
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["working"]
