"""Fair timing: one untimed call to compile, then interleaved rounds, then medians."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

Row = tuple[str, str, str, str, str]


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(works: list[Callable[[], Any]], rounds: int) -> list[float]:
    for work in works:
        work()
    return [
        median(times)
        for times in zip(*([seconds(work) for work in works] for _ in range(rounds)), strict=True)
    ]


def in_new_process(script: str, **environment: str) -> Any:
    """What the script prints, as JSON."""
    command, settings = [sys.executable, "-c", script], {**os.environ, **environment}
    return json.loads(subprocess.run(command, env=settings, capture_output=True, check=True).stdout or "null")
