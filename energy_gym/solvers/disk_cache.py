"""The figures of slow solutions, kept between processes. Any fault here costs time and nothing else."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from energy_gym.problems.base import Problem
from energy_gym.solvers.critic import Figures
from energy_gym.support.files import write_text

SOLVER_VERSION = 1
"""Raise it with any change to a slow solver's results or to the file's layout."""


def cache_folder() -> Path:
    if chosen := os.environ.get("ENERGY_GYM_CACHE"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base, "energy-gym")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "energy-gym"


def _path(problem: Problem) -> Path:
    return cache_folder() / f"{problem.fingerprint}-v{SOLVER_VERSION}.json"


def _record(problem: Problem, figures: dict[str, Any]) -> dict[str, Any]:
    content = {"version": SOLVER_VERSION, "fingerprint": problem.fingerprint, "figures": figures}
    return {**content, "checksum": hashlib.sha256(json.dumps(content).encode()).hexdigest()}


def recall(problem: Problem) -> Figures | None:
    with suppress(OSError, RuntimeError, ValueError, TypeError, KeyError):
        stored = json.loads(_path(problem).read_bytes())
        if stored == _record(problem, stored["figures"]):
            return Figures(**stored["figures"])
    return None


def remember(problem: Problem, figures: Figures) -> None:
    with suppress(OSError, RuntimeError, ValueError):
        write_text(_path(problem), json.dumps(_record(problem, asdict(figures))))
