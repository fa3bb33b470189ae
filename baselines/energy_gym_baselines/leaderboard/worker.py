"""One job in a process of its own, so that a crash or a hang costs that job and nothing else.

An outcome is `done`, `failed` by the agent's doing, or `pending` by the machine's. A pending one is not recorded.
"""

import hashlib
import json
import math
import os
import platform
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from energy_gym.errors import ParameterError, TooLargeError
from energy_gym.support.extras import library
from energy_gym.support.machine import THREAD_SETTINGS

_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable_baselines3", "sb3_contrib")
_ONE_THREAD = dict.fromkeys(("ENERGY_GYM_THREADS", *THREAD_SETTINGS), "1")
_LOG_IN_UTF_8 = {"PYTHONIOENCODING": "utf-8:backslashreplace"}
_SECONDS_TO_START = 600
_FROM_OUTSIDE = {-getattr(signal, name, 0) for name in ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT")} - {0}
_KEPT_CHARACTERS = 8000


@cache
def code_digest() -> str:
    """Tells apart two installs of energy-gym, even of one version number."""
    digest = hashlib.sha256()
    for package in ("energy_gym", "energy_gym_agents", "energy_gym_baselines"):
        root = Path(str(getattr(util.find_spec(package), "origin", ""))).parent
        for path in sorted([*root.rglob("*.py"), *root.rglob("*.toml")], key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:12]


def pending(why: str) -> dict[str, Any]:
    return {"status": "pending", "error": why}


def _prepared(job: dict[str, Any]) -> tuple[Any, Any]:
    """The agent's class and its env. A fault up to here is the machine's."""
    import gymnasium

    from energy_gym.envs.single import EnergyEnv
    from energy_gym.problems.catalogue import TRAINING_STEPS, env_id
    from energy_gym.solvers.solve import reference_for
    from energy_gym_baselines.leaderboard.jobs import agent_class
    from energy_gym_baselines.lookup import actions_named, is_own

    actions, kind = actions_named(job["id"]), agent_class(job["agent"])
    if actions.problem.fingerprint != job["fingerprint"]:
        raise ParameterError(f"this worker has another {job['id']}")
    reference_for(actions.problem)
    if not is_own(job["id"]):
        return kind, gymnasium.make(env_id(job["id"]))
    env = EnergyEnv(actions.problem, actions.kind)
    return kind, env if actions.problem.horizon else gymnasium.wrappers.TimeLimit(env, TRAINING_STEPS)


def _train_and_score(job: dict[str, Any], kind: Any, env: Any) -> dict[str, Any]:
    import energy_gym
    from energy_gym.support.objects import is_ours
    from energy_gym_agents.agent import Agent
    from energy_gym_baselines.leaderboard.counting import counting

    start = time.perf_counter()
    with nullcontext() if is_ours(kind) else counting() as count:
        agent = kind(env, seed=job["seed"], **job["settings"])
        agent.learn(**({"scored": True} if type(agent).learn is Agent.learn else {}))
    # A user's agent may have an attribute of that name for something else.
    own = agent.curve if isinstance(agent, Agent) and isinstance(agent.curve, list) else []
    curve = [each for each in own if isinstance(each, dict) and {"samples", "seconds"} <= each.keys()]
    curve = curve or [{"samples": 0, "seconds": time.perf_counter() - start}]
    samples = max(curve[-1]["samples"], count.steps if count else 0)
    if count and (count.elsewhere or (not samples and job["uses"] in ("step", "simulator"))):
        samples = None
    try:  # The agent may read the env that it was given.
        report = energy_gym.evaluate(agent, env, method="exact")
    except ParameterError:
        report = energy_gym.evaluate(agent, env)
    if not math.isfinite(report.score):
        raise ParameterError("the score is not a number")
    figures = {key: value for key, value in report.as_dict().items() if key != "id"}
    versions = {name: metadata.version(name) for name in _LIBRARIES if name in sys.modules}
    return {
        "status": "done",
        "samples": samples,
        "seconds": round(curve[-1]["seconds"], 3),
        **figures,
        "curve": [
            [point["samples"], round(point["seconds"], 3), round(point["score"], 5)]
            for point in curve
            if "score" in point and math.isfinite(point["score"])
        ],
        "versions": {"python": platform.python_version(), "energy_gym": energy_gym.__version__, **versions},
    }


def _kill_all(pid: int) -> None:
    """A job and the processes that it started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        job = psutil.Process(pid)
        for process in [*job.children(recursive=True), job]:
            with suppress(psutil.Error):
                process.kill()


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """Options for `Popen`. Ctrl-C must not reach a job, where it would be taken for the agent's failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _watched(process: Any, started: Path, timeout: float, cancelled: Any) -> int | None:
    """The exit status, or None. `timeout` counts from the agent's start."""
    deadline, waiting = time.monotonic() + _SECONDS_TO_START + timeout, True
    try:
        while (
            process.poll() is None and time.monotonic() < deadline and not (cancelled and cancelled.is_set())
        ):
            if waiting and started.exists():
                deadline, waiting = time.monotonic() + timeout, False
            time.sleep(0.05)
        return process.poll()
    finally:
        _kill_all(process.pid)


def _outcome(job: Any, timeout: float, cancelled: Any, folder: Path) -> dict[str, Any]:
    started, result = folder / "started", folder / "outcome.json"
    # -P keeps the working folder from hiding Python's own modules.
    command = [sys.executable, "-P", "-m", __name__, json.dumps(asdict(job)), str(folder), str(os.getpid())]
    with (folder / "log").open("w+", errors="replace", encoding="utf-8") as log:
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, **_ONE_THREAD, **_LOG_IN_UTF_8},
            **_out_of_reach_of_ctrl_c(),
        ) as process:
            status = _watched(process, started, timeout, cancelled)
        log.seek(0)
        written = log.read().strip()[-_KEPT_CHARACTERS:]
    if result.exists():
        return json.loads(result.read_text(encoding="utf-8"))
    last_line = (written.splitlines() or [""])[-1][:500]
    if cancelled and cancelled.is_set():
        return pending("it was stopped")
    if not started.exists():
        return pending(f"it could not start: {last_line or f'exit status {status}'}")
    if status in _FROM_OUTSIDE:
        return pending(f"it was killed from outside, perhaps for want of memory (signal {-(status or 0)})")
    error = f"no result in {timeout:g} s" if status is None else f"exit status {status}: {last_line}"
    return {"status": "failed", "error": error, "traceback": written}


def run_apart(job: Any, timeout: float, cancelled: Any = None) -> dict[str, Any]:
    """The outcome of a job. It is stopped once `cancelled.is_set()`."""
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return _outcome(job, timeout, cancelled, Path(folder))
    except OSError as error:
        return pending(f"the machine could not run it: {error}")


class _Released:
    """Set once nobody waits for the present task, as after Ctrl-C. Dask cannot stop a running one itself."""

    def __init__(self) -> None:
        self._worker = library("distributed", "cluster").get_worker()
        self._key = self._worker.get_current_task()

    def is_set(self) -> bool:
        task = self._worker.state.tasks.get(self._key)
        return task is None or task.state == "cancelled"


def run_on_worker(job: dict[str, Any], timeout: float) -> dict[str, Any]:
    """As a task of Dask's."""
    from energy_gym_baselines.leaderboard.jobs import Job

    return run_apart(Job(**job), timeout, _Released())


def _stop_with_parent(pid: int) -> None:
    """End this job when the process `pid` dies, however it dies.

    It does not wait for a pipe on standard input to close. On Windows, a thread that is blocked there
    makes the loading of SciPy hang (https://github.com/numpy/numpy/issues/24290).
    """
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent, ended = psutil.Process(pid), False
        while not ended and parent.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.TimeoutExpired):
                parent.wait(1)
                ended = True
    _kill_all(os.getpid())


def _main(job: dict[str, Any], folder: Path, parent: int) -> None:
    import errno
    import faulthandler

    from energy_gym.support.files import write_text

    faulthandler.enable()
    threading.Thread(target=_stop_with_parent, args=(parent,), daemon=True).start()
    kind, env = _prepared(job)
    if ":" not in job["agent"]:
        kind.setting_names()  # It imports the agent's library.
    (folder / "started").touch()
    try:
        outcome = _train_and_score(job, kind, env)
    except (ModuleNotFoundError, MemoryError, TooLargeError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.ENOMEM):
            raise
        outcome = pending(f"the machine lacks what it needs: {type(error).__name__}: {error}")
    write_text(folder / "outcome.json", json.dumps(outcome))
    os._exit(0)  # Not even a thread that the agent left behind holds it up.


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
