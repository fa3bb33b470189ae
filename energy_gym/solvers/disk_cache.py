"""The figures and arrays of slow solutions, kept between processes. Any fault here costs time and nothing else."""

import hashlib
import io
import json
import os
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.solvers.critic import Figures
from energy_gym.support.files import write_text, written_atomically

SOLVER_VERSION = 1
"""Raise it with any change to a slow solver's results or to the file's layout."""


def cache_folder() -> Path:
    if chosen := os.environ.get("ENERGY_GYM_CACHE"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base, "energy-gym")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "energy-gym"


def _path(problem: Problem, width: float | None) -> Path:
    return cache_folder() / f"{problem.fingerprint}{f'-{width!r}' if width else ''}-v{SOLVER_VERSION}.json"


def _record(problem: Problem, figures: dict[str, Any], arrays: bytes) -> dict[str, Any]:
    content = {"version": SOLVER_VERSION, "fingerprint": problem.fingerprint, "figures": figures}
    return {**content, "checksum": hashlib.sha256(json.dumps(content).encode() + arrays).hexdigest()}


def recall(problem: Problem, width: float | None = None) -> tuple[Figures, dict[str, Any]] | None:
    with suppress(OSError, RuntimeError, ValueError, TypeError, KeyError):
        path = _path(problem, width)
        stored, beside = json.loads(path.read_bytes()), path.with_suffix(".npz")
        packed = beside.read_bytes() if beside.exists() else b""
        if stored == _record(problem, stored["figures"], packed):
            return Figures(**stored["figures"]), dict(np.load(io.BytesIO(packed))) if packed else {}
    return None


def remember(problem: Problem, figures: Figures, width: float | None, arrays: dict[str, Any]) -> None:
    with suppress(OSError, RuntimeError, ValueError):
        path, packed = _path(problem, width), io.BytesIO()
        if arrays:
            np.savez_compressed(packed, **arrays)
            with written_atomically(path.with_suffix(".npz")) as file:
                file.write(packed.getvalue())
        write_text(path, json.dumps(_record(problem, asdict(figures), packed.getvalue())))
