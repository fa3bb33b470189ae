"""Jobs on a Dask cluster. Outcomes come back over the connection, so no folder is shared."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from energy_gym.errors import ParameterError
from energy_gym.support.extras import library
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.worker import code_digest, pending

logger = logging.getLogger("energy_gym")

Outcomes = Generator[tuple[Job, dict[str, Any]], None, None]


def _task(job: dict[str, Any], timeout: float, digest: str) -> Callable[[], tuple[str, dict[str, Any]]]:
    """A closure of plain values, which any worker can unpickle, whatever it has installed."""

    def task() -> tuple[str, dict[str, Any]]:
        from distributed import get_worker

        try:
            from energy_gym_baselines.leaderboard.worker import code_digest, run_on_worker

            if code_digest() == digest:
                return get_worker().address, run_on_worker(job, timeout)
            why = ""
        except ImportError as error:
            why = f" ({error})"
        return get_worker().address, {
            "status": "pending",
            "error": f"a worker has another energy-gym, or none{why}",
        }

    return task


def on_cluster(jobs: list[Job], timeout: float, address: str) -> Outcomes:
    """Dask runs a lost worker's jobs again. A job that one worker cannot run is offered to the others."""
    distributed = library("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot reach the scheduler at {address}: {error}") from None
    futures: dict[Any, tuple[Job, set[str] | None]] = {}
    refused: dict[str, set[str]] = defaultdict(set)

    def submit(job: Job, workers: set[str] | None = None) -> None:
        task = _task(asdict(job), timeout, code_digest())
        futures[client.submit(task, pure=False, workers=workers and list(workers))] = job, workers

    with client:
        for job in jobs:
            submit(job)
        alone_since = None
        while futures:
            try:
                present = set(client.nthreads())
            except Exception as error:  # Whatever Dask makes of a lost connection.
                yield from ((job, pending(f"the scheduler was lost: {error}")) for job, _ in futures.values())
                return
            if not (present or alone_since):
                logger.warning("The cluster has no workers; waiting up to %g s (--timeout) for one", timeout)
            alone_since = None if present else alone_since or time.monotonic()
            given_up = alone_since is not None and time.monotonic() - alone_since > timeout
            for future, (job, workers) in list(futures.items()):
                if future.done():
                    del futures[future]
                    try:
                        worker, outcome = future.result()
                    except Exception as error:  # No agent's code runs in the worker's own process.
                        yield job, pending(f"the cluster lost it: {type(error).__name__}: {error}")
                        continue
                    refused[job.key].add(worker)
                    if outcome["status"] == "pending" and (others := present - refused[job.key]):
                        submit(job, others)
                    else:
                        yield job, outcome
                elif given_up or (workers and not workers & present):
                    del futures[future]
                    yield job, pending("the cluster has no worker for it")
            with suppress(Exception):  # The next round finds out what happened.
                distributed.wait(list(futures), 0.5, "FIRST_COMPLETED")
