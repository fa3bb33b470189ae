"""Runs the jobs that have no record yet, on this machine or on a Dask cluster."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

from energy_gym.errors import ParameterError
from energy_gym.support.progress import Tick, silent
from energy_gym_baselines.leaderboard.cluster import Outcomes, on_cluster
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.records import (
    Record,
    job_of,
    place_of,
    read_folder,
    setup_of,
    write_record,
)
from energy_gym_baselines.leaderboard.worker import run_apart


def _locally(jobs: list[Job], timeout: float, workers: int) -> Outcomes:
    """Run `workers` jobs at a time on this machine. Closing the generator stops those that still run."""
    pool = ThreadPoolExecutor(workers)  # Each thread just watches a job's process.
    cancelled = threading.Event()
    try:
        futures = {pool.submit(run_apart, job, timeout, cancelled): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def _require_same_settings(jobs: list[Job], records: list[Record], folder: Path) -> None:
    """Refuse jobs whose records would be pooled with records of other settings."""
    planned_setups = {place_of(job): setup_of(job) for job in jobs}
    for recorded in map(job_of, records):
        place = place_of(recorded)
        if place in planned_setups and planned_setups[place] != setup_of(recorded):
            raise ParameterError(
                f"{folder} holds runs of {recorded.entry} on {recorded.id} with other settings; "
                "use another --out or label"
            )


def _warn_of_reuse(reused: list[Job], folder: Path) -> None:
    """A record cannot tell whether a user's agent has been edited since, so its old score could pass for a new one."""
    own_entries = sorted({job.entry for job in reused if ":" in job.agent})
    if own_entries:
        warnings.warn(
            f"{folder} already holds runs of {', '.join(own_entries)}, and they are not repeated. "
            "If you have changed the code since, use another --out or another name for the class",
            stacklevel=1,
        )


def run_jobs(
    jobs: list[Job],
    folder: Path,
    timeout: float,
    workers: int,
    scheduler: str | None,
    retry: bool,
    tick: Tick = silent,
) -> list[tuple[Job, str]]:
    """Run the jobs that have no record in `folder`, and write their records there.

    They run on the cluster of `scheduler` if there is one, and else `workers` at a time on this machine. With `retry`,
    jobs that have failed run again. Returns the jobs that are still pending, each with the reason.
    """
    records = read_folder(folder, [])
    _require_same_settings(jobs, records, folder)
    finished = {job_of(record).key for record in records if record["status"] == "done" or not retry}
    waiting = [job for job in jobs if job.key not in finished]
    _warn_of_reuse([job for job in jobs if job.key in finished], folder)
    outcomes = on_cluster(waiting, timeout, scheduler) if scheduler else _locally(waiting, timeout, workers)

    ended = len(jobs) - len(waiting)
    still_pending = []
    with closing(outcomes):
        for job, outcome in outcomes:
            if outcome["status"] == "pending":
                still_pending.append((job, outcome["error"]))
            else:
                write_record(folder, job, outcome)
            ended += 1
            tick(ended / len(jobs))
    return still_pending
