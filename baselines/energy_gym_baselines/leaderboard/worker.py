"""Runs one job in a process of its own, so that a crash or a hang costs that job and nothing else.

This is the side that starts and watches the process. `job_process` is the side that runs in it.
"""

import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from functools import cache
from importlib import util
from pathlib import Path
from typing import Any, Protocol

from energy_gym.support.extras import library
from energy_gym.support.machine import THREAD_SETTINGS
from energy_gym_baselines.leaderboard import job_process
from energy_gym_baselines.leaderboard.job_process import OUTCOME_FILE, STARTED_FILE
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.outcomes import Outcome, pending
from energy_gym_baselines.leaderboard.processes import kill_with_children, out_of_reach_of_ctrl_c

_ONE_THREAD = dict.fromkeys(("ENERGY_GYM_THREADS", *THREAD_SETTINGS), "1")
_LOG_IN_UTF_8 = {"PYTHONIOENCODING": "utf-8:backslashreplace"}
_SECONDS_TO_START = 600
"""Allowed beyond the timeout for importing, compiling and solving, before the agent starts."""
_KILLED_FROM_OUTSIDE = {
    -getattr(signal, name) for name in ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT") if hasattr(signal, name)
}
"""Exit statuses. That of a process which a signal has ended is minus the signal's number."""
_KEPT_CHARACTERS = 8000
"""How much of the end of its output a failed job's record keeps."""


class Flag(Protocol):
    """Something that can be set, such as a `threading.Event`."""

    def is_set(self) -> bool: ...


@cache
def code_digest() -> str:
    """A hash of the installed source. It tells apart two installs of energy-gym, even of one version number."""
    digest = hashlib.sha256()
    for package in ("energy_gym", "energy_gym_agents", "energy_gym_baselines"):
        root = Path(str(getattr(util.find_spec(package), "origin", ""))).parent
        for path in sorted([*root.rglob("*.py"), *root.rglob("*.toml")], key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:12]


def run_apart(job: Job, timeout: float, cancelled: Flag | None = None) -> Outcome:
    """Run `job` in a new process, until `timeout` seconds after the agent starts or until `cancelled` is set."""
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            folder = Path(name)
            status, output = _run_process(job, timeout, cancelled, folder)
            if (folder / OUTCOME_FILE).exists():
                return json.loads((folder / OUTCOME_FILE).read_text(encoding="utf-8"))
            if cancelled and cancelled.is_set():
                return pending("it was stopped")
            return _outcome_without_result(status, output, (folder / STARTED_FILE).exists(), timeout)
    except OSError as error:
        return pending(f"the machine could not run it: {error}")


def _run_process(job: Job, timeout: float, cancelled: Flag | None, folder: Path) -> tuple[int | None, str]:
    """Run the job's process. Returns its exit status, or None if it had to be stopped, and the end of its output."""
    # -P keeps the working folder from hiding Python's own modules.
    program = [sys.executable, "-P", "-m", job_process.__name__]
    arguments = [json.dumps(asdict(job)), str(folder), str(os.getpid())]
    with (folder / "log").open("w+", errors="replace", encoding="utf-8") as log:
        with subprocess.Popen(
            program + arguments,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, **_ONE_THREAD, **_LOG_IN_UTF_8},
            **out_of_reach_of_ctrl_c(),
        ) as process:
            try:
                status = _wait_for(process, folder / STARTED_FILE, timeout, cancelled)
            finally:
                kill_with_children(process.pid)
        log.seek(0)
        return status, log.read().strip()[-_KEPT_CHARACTERS:]


def _wait_for(
    process: subprocess.Popen[bytes], started_file: Path, timeout: float, cancelled: Flag | None
) -> int | None:
    """The exit status, or None if the process still runs. `timeout` counts from when `started_file` appears."""
    deadline = time.monotonic() + _SECONDS_TO_START + timeout
    started = False
    while process.poll() is None and time.monotonic() < deadline:
        if cancelled and cancelled.is_set():
            break
        if not started and started_file.exists():
            started = True
            deadline = time.monotonic() + timeout
        time.sleep(0.05)
    return process.poll()


def _outcome_without_result(status: int | None, output: str, started: bool, timeout: float) -> Outcome:
    """Decide whether the machine or the agent is to blame for a process that left no outcome."""
    last_line = output.splitlines()[-1][:500] if output else ""
    if not started:
        return pending(f"it could not start: {last_line or f'exit status {status}'}")
    if status is None:
        return {"status": "failed", "error": f"no result in {timeout:g} s", "traceback": output}
    if status in _KILLED_FROM_OUTSIDE:
        return pending(f"it was killed from outside, perhaps for want of memory (signal {-status})")
    return {"status": "failed", "error": f"exit status {status}: {last_line}", "traceback": output}


class _TaskReleased:
    """Set once nobody waits for the present Dask task, as after Ctrl-C. Dask cannot stop a running one itself."""

    def __init__(self) -> None:
        self._worker = library("distributed", "cluster").get_worker()
        self._key = self._worker.get_current_task()

    def is_set(self) -> bool:
        task = self._worker.state.tasks.get(self._key)
        return task is None or task.state == "cancelled"


def run_on_worker(job: dict[str, Any], timeout: float) -> Outcome:
    """Run a job, given by its fields, from within a Dask task. It is stopped if the task is cancelled."""
    return run_apart(Job(**job), timeout, _TaskReleased())
