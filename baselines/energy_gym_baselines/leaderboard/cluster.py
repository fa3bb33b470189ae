"""Jobs on a Dask cluster. Outcomes come back over the connection, so no folder is shared."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

from energy_gym.errors import ParameterError
from energy_gym.support.extras import library
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.outcomes import Outcome, pending
from energy_gym_baselines.leaderboard.worker import code_digest

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger("energy_gym")

Outcomes = Generator[tuple[Job, Outcome], None, None]
"""Jobs with their outcomes, in the order in which they end."""


def _task(job: dict[str, Any], timeout: float, digest: str) -> Callable[[], tuple[str, Outcome]]:
    """A function that runs `job` on a worker whose code has `digest`, and returns the worker's address too.

    It is a closure of plain values, which any worker can unpickle, whatever it has installed. So it must not use
    this module's names.
    """

    def task() -> tuple[str, Outcome]:
        from distributed import get_worker

        address = get_worker().address
        why = "a worker has another energy-gym, or none"
        try:
            from energy_gym_baselines.leaderboard.worker import code_digest, run_on_worker

            if code_digest() == digest:
                return address, run_on_worker(job, timeout)
        except ImportError as error:
            why += f" ({error})"
        return address, {"status": "pending", "error": why}

    return task


class _Submission(NamedTuple):
    """A job that the cluster has been given."""

    job: Job
    workers: set[str] | None
    """The addresses of the workers that may run it. None allows all."""


class _Dispatcher:
    """Gives jobs to a cluster and collects their outcomes."""

    def __init__(self, client: "Client", timeout: float) -> None:
        self._client = client
        self._timeout = timeout
        self.submitted: dict[Future, _Submission] = {}
        """The jobs that have no outcome yet."""
        self._tried: dict[str, set[str]] = defaultdict(set)
        """By the key of a job: the workers that have had it."""
        self._empty_since: float | None = None
        """Since when the cluster has had no workers."""

    def submit(self, job: Job, workers: set[str] | None = None) -> None:
        """Give `job` to one of `workers`, or to any worker."""
        task = _task(asdict(job), self._timeout, code_digest())
        future = self._client.submit(task, pure=False, workers=list(workers) if workers else None)
        self.submitted[future] = _Submission(job, workers)

    def collect(self, present: set[str]) -> Outcomes:
        """Yield the jobs that have ended, and those that none of the workers `present` can run."""
        given_up = self._empty_for_too_long(present)
        for future, (job, workers) in list(self.submitted.items()):
            if future.done():
                del self.submitted[future]
                yield from self._finish(job, future, present)
            elif given_up or (workers and workers.isdisjoint(present)):
                del self.submitted[future]
                yield job, pending("the cluster has no worker for it")

    def _finish(self, job: Job, future: "Future", present: set[str]) -> Outcomes:
        """Yield the job's outcome, unless it is pending and can be offered to a worker that has not had it."""
        try:
            worker, outcome = future.result()
        except Exception as error:  # No agent's code runs in the worker's own process.
            yield job, pending(f"the cluster lost it: {type(error).__name__}: {error}")
            return
        self._tried[job.key].add(worker)
        untried = present - self._tried[job.key]
        if outcome["status"] == "pending" and untried:
            self.submit(job, untried)
        else:
            yield job, outcome

    def _empty_for_too_long(self, present: set[str]) -> bool:
        """Whether the cluster has had no workers for longer than the timeout. It warns when the wait begins."""
        if present:
            self._empty_since = None
            return False
        if self._empty_since is None:
            logger.warning(
                "The cluster has no workers; waiting up to %g s (--timeout) for one", self._timeout
            )
            self._empty_since = time.monotonic()
        return time.monotonic() - self._empty_since > self._timeout


def on_cluster(jobs: list[Job], timeout: float, address: str) -> Outcomes:
    """Run `jobs` through the scheduler at `address`, and yield each with its outcome.

    Dask runs a lost worker's jobs again. A job that one worker cannot run is offered to the others.
    """
    distributed = library("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot reach the scheduler at {address}: {error}") from None

    with client:
        dispatcher = _Dispatcher(client, timeout)
        for job in jobs:
            dispatcher.submit(job)
        while dispatcher.submitted:
            try:
                present = set(client.nthreads())
            except Exception as error:  # Whatever Dask makes of a lost connection.
                for submission in dispatcher.submitted.values():
                    yield submission.job, pending(f"the scheduler was lost: {error}")
                return
            yield from dispatcher.collect(present)
            with suppress(Exception):  # The next round finds out what happened.
                distributed.wait(list(dispatcher.submitted), 0.5, "FIRST_COMPLETED")
