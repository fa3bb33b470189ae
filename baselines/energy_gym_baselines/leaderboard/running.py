"""Runs the jobs that have no record yet, on this machine or on a Dask cluster."""

import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from energy_gym.errors import EnergyGymError, ParameterError
from energy_gym.support.extras import library
from energy_gym.support.progress import Tick, silent
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.records import job_of, read_folder, setup_of, write_record
from energy_gym_baselines.leaderboard.worker import run_apart

Outcomes = Generator[tuple[Job, dict[str, Any]], None, None]


def _locally(jobs: list[Job], timeout: float, workers: int) -> Outcomes:
    pool, cancelled = ThreadPoolExecutor(workers), threading.Event()
    try:
        futures = {pool.submit(run_apart, job, timeout, cancelled): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: list[Job], timeout: float, address: str) -> Outcomes:
    """Outcomes come back over the connection, so no folder is shared. Dask runs a lost worker's jobs again."""
    distributed = library("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ParameterError(f"cannot reach the scheduler at {address}: {error}") from None
    with client:
        # As a literal, a job is not taken apart by Dask's search for tasks within arguments.
        futures = {client.submit(partial(run_apart, job, timeout), pure=False): job for job in jobs}
        for future in distributed.as_completed(futures):
            try:
                outcome = future.result()
            except distributed.KilledWorker as error:
                outcome = {"status": "failed", "error": str(error)}
            except Exception as error:  # The cluster is at fault and not the agent, so nothing is recorded.
                raise EnergyGymError(
                    f"the cluster failed; run again to go on: {type(error).__name__}: {error}"
                ) from None
            yield futures[future], outcome


def run_jobs(
    jobs: list[Job],
    folder: Path,
    timeout: float,
    workers: int,
    scheduler: str | None,
    retry: bool,
    tick: Tick = silent,
) -> None:
    records = read_folder(folder, [])
    setups = {(job.entry, job.id): setup_of(job) for job in jobs}
    for old in map(job_of, records):
        if setups.get((old.entry, old.id), setup_of(old)) != setup_of(old):
            raise ParameterError(
                f"{folder} holds runs of {old.entry} on {old.id} with other settings; use another --out or label"
            )
    finished = {job_of(record).key for record in records if record["status"] == "done" or not retry}
    waiting = [job for job in jobs if job.key not in finished]
    with closing(
        _on_cluster(waiting, timeout, scheduler) if scheduler else _locally(waiting, timeout, workers)
    ) as outcomes:
        for done, (job, outcome) in enumerate(outcomes, len(jobs) - len(waiting) + 1):
            write_record(folder, job, outcome)
            tick(done / len(jobs))
