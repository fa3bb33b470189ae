"""One job in a process of its own, so that a crash or a hang costs that job and nothing else."""

import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from energy_gym.support.machine import THREAD_SETTINGS

_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable_baselines3", "sb3_contrib")
_ONE_THREAD = dict.fromkeys(("ENERGY_GYM_THREADS", *THREAD_SETTINGS), "1")


def _train_and_score(job: dict[str, Any]) -> dict[str, Any]:
    import gymnasium

    import energy_gym
    from energy_gym.envs.single import EnergyEnv
    from energy_gym.errors import ParameterError
    from energy_gym.problems.catalogue import TRAINING_STEPS, env_id
    from energy_gym.support.objects import is_ours
    from energy_gym_agents.agent import Agent
    from energy_gym_baselines.leaderboard.jobs import agent_class
    from energy_gym_baselines.lookup import actions_named, is_own

    actions = actions_named(job["id"])
    if actions.problem.fingerprint != job["fingerprint"]:
        raise ParameterError(f"this worker has another {job['id']}")
    plain: Any = (
        EnergyEnv(actions.problem, actions.kind) if is_own(job["id"]) else gymnasium.make(env_id(job["id"]))
    )
    if is_own(job["id"]) and actions.problem.horizon is None:
        plain = gymnasium.wrappers.TimeLimit(plain, TRAINING_STEPS)

    class Counted(gymnasium.Wrapper[Any, Any, Any, Any]):
        steps = 0

        def step(self, action: Any) -> Any:
            self.steps += 1
            return self.env.step(action)

    kind, env, start = agent_class(job["agent"]), Counted(plain), time.perf_counter()
    agent = kind(env.env if is_ours(kind) else env, seed=job["seed"], **job["settings"])
    agent.learn(**({"scored": True} if type(agent).learn is Agent.learn else {}))
    curve = getattr(agent, "curve", None) or [{"samples": env.steps, "seconds": time.perf_counter() - start}]
    scored_on = env.env  # The agent may read the env that it was given.
    try:
        report = energy_gym.evaluate(agent, scored_on, method="exact")
    except ParameterError:
        report = energy_gym.evaluate(agent, scored_on)
    if not math.isfinite(report.score):
        raise ParameterError("the score is not a number")
    figures = {key: value for key, value in report.as_dict().items() if key != "id"}
    versions = {name: metadata.version(name) for name in _LIBRARIES if name in sys.modules}
    return {
        "status": "done",
        "samples": curve[-1]["samples"],
        "seconds": round(curve[-1]["seconds"], 3),
        **figures,
        "curve": [
            [point["samples"], round(point["seconds"], 3), round(point["score"], 5)]
            for point in curve
            if "score" in point
        ],
        "versions": {"python": platform.python_version(), "energy_gym": energy_gym.__version__, **versions},
    }


def run_apart(job: Any, timeout: float, cancelled: threading.Event | None = None) -> dict[str, Any]:
    """The outcome of a job: its figures, or why it failed."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+", errors="replace") as log:
        result, deadline = Path(folder, "outcome.json"), time.monotonic() + timeout
        command = [sys.executable, "-m", __name__, json.dumps(asdict(job)), str(result)]
        # In a session of its own, Ctrl-C does not reach it and so is not taken for a failure.
        options: dict[str, Any] = {
            "stdout": log,
            "stderr": log,
            "env": {**os.environ, **_ONE_THREAD},
            "start_new_session": True,
        }
        with subprocess.Popen(command, stdin=subprocess.PIPE, **options) as process:
            while (
                process.poll() is None
                and time.monotonic() < deadline
                and not (cancelled and cancelled.is_set())
            ):
                time.sleep(0.05)
            status = process.poll()
            process.kill()
        if status == 0 and result.exists():
            return json.loads(result.read_text())
        log.seek(0)
        last_line = (log.read().strip().splitlines() or [""])[-1][:500]
        return {
            "status": "failed",
            "error": f"no result in {timeout:g} s"
            if status is None
            else f"exit status {status}: {last_line}",
        }


def _stop_with_parent() -> None:
    """Standard input closes when the parent dies, however it dies."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    Path(sys.argv[2]).write_text(json.dumps(_train_and_score(json.loads(sys.argv[1]))))
