"""Runs the jobs that have no record yet, on this machine or on a Dask cluster."""

import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

from energy_gym.errors import ParameterError
from energy_gym.support.progress import Tick, silent
from energy_gym_baselines.leaderboard.cluster import Outcomes, on_cluster
from energy_gym_baselines.leaderboard.jobs import Job
from energy_gym_baselines.leaderboard.records import job_of, place_of, read_folder, setup_of, write_record
from energy_gym_baselines.leaderboard.worker import run_apart


def _locally(jobs: list[Job], timeout: float, workers: int) -> Outcomes:
    pool, cancelled = ThreadPoolExecutor(workers), threading.Event()
    try:
        futures = {pool.submit(run_apart, job, timeout, cancelled): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def run_jobs(
    jobs: list[Job],
    folder: Path,
    timeout: float,
    workers: int,
    scheduler: str | None,
    retry: bool,
    tick: Tick = silent,
) -> list[tuple[Job, str]]:
    """Returns the jobs that are still pending, and why."""
    records = read_folder(folder, [])
    setups = {place_of(job): setup_of(job) for job in jobs}
    for old in map(job_of, records):
        if setups.get(place_of(old), setup_of(old)) != setup_of(old):
            raise ParameterError(
                f"{folder} holds runs of {old.entry} on {old.id} with other settings; use another --out or label"
            )
    finished = {job_of(record).key for record in records if record["status"] == "done" or not retry}
    waiting = [job for job in jobs if job.key not in finished]
    left = []
    with closing(
        on_cluster(waiting, timeout, scheduler) if scheduler else _locally(waiting, timeout, workers)
    ) as outcomes:
        for done, (job, outcome) in enumerate(outcomes, len(jobs) - len(waiting) + 1):
            if outcome["status"] == "pending":
                left.append((job, outcome["error"]))
            else:
                write_record(folder, job, outcome)
            tick(done / len(jobs))
    return left
