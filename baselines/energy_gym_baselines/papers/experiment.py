"""An experiment as data, and running one."""

import multiprocessing
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

import energy_gym
import energy_gym_agents
from energy_gym.errors import ParameterError
from energy_gym.scoring.report import percent_of
from energy_gym.support.machine import one_thread_a_worker
from energy_gym.support.progress import Tick, silent

Outcome = dict[str, float]

_ENDLESS_EPISODES, _EPISODES = 8, 300


def train_and_score(trial: "Trial", seed: int) -> Outcome:
    agent = energy_gym_agents.make(trial.agent, trial.problem, seed, **trial.settings).learn()
    solution = energy_gym.solve(trial.problem)
    if solution.exact:
        report = energy_gym.evaluate(agent, trial.problem, method="exact")
    else:
        report = energy_gym.evaluate(
            agent, trial.problem, _EPISODES if agent.problem.horizon else _ENDLESS_EPISODES, seed
        )
    return {
        "value": report.value,
        "score": report.score,
        "percent_of_optimal": report.percent_of_optimal,
        "percent_of_hindsight": percent_of(report.value, solution.details.get("hindsight", np.nan)),
        "seconds": agent.curve[-1]["seconds"],
    }


def time_the_solver(trial: "Trial", _seed: int) -> Outcome:
    energy_gym.solve(trial.problem)  # Compiling is not timed.
    start = time.perf_counter()
    energy_gym.solve(trial.problem, cache=False)
    return {"score": 1.0, "seconds": time.perf_counter() - start}


@dataclass(frozen=True)
class Trial:
    """One cell of a table."""

    row: str
    column: str
    problem: str
    agent: str
    settings: dict[str, Any] = field(default_factory=dict)
    paper: float | None = None
    seeded: bool = True
    """False where every seed would give the same result."""
    run: Callable[["Trial", int], Outcome] = train_and_score


@dataclass(frozen=True)
class Experiment:
    title: str
    trials: Callable[..., Iterable[Trial]]
    """Takes `quick`, and `prices` if the experiment needs them."""
    measure: str = "percent_of_optimal"
    finding: str = ""
    """What the paper reports, in words."""
    relative_to: str | None = None
    """A column of whose value, in the same row, the measure is a percentage."""
    summary: str | None = "mean"
    """Adds a row that is the `"mean"` or the `"total"` of the others."""
    paper_summary: dict[str, float] = field(default_factory=dict)
    needs_prices: bool = False
    curves: bool = False
    """Whether rows read "problem, N=size", and are drawn as a panel of curves for each problem."""


def _run(job: tuple[Trial, int]) -> Outcome:
    return job[0].run(*job)


def _outcomes(jobs: list[tuple[Trial, int]], workers: int) -> Iterator[Outcome]:
    if workers == 1:
        yield from map(_run, jobs)
        return
    # Ctrl-C is this process's to handle; leaving the pool ends the workers.
    ignoring = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with one_thread_a_worker(), multiprocessing.get_context("spawn").Pool(workers, *ignoring) as pool:
        yield from pool.imap(_run, jobs)


def _cell(row: str, column: str, paper: float | None, runs: list[Outcome], measure: str) -> dict[str, Any]:
    figures = np.array([run[measure] for run in runs])
    margin = (
        stdtrit(len(runs) - 1, 0.975) * figures.std(ddof=1) / np.sqrt(len(runs)) if len(runs) > 1 else np.nan
    )
    mean = float(figures.mean())
    return {
        "row": row,
        "column": column,
        "ours": mean,
        "ci": (mean - float(margin), mean + float(margin)),
        "paper": paper,
        "score": float(np.mean([run["score"] for run in runs])),
        "seconds": float(np.mean([run["seconds"] for run in runs])),
        "runs": runs,
    }


def run_experiment(
    experiment: Experiment, trials: list[Trial], seeds: int, workers: int, tick: Tick = silent
) -> list[dict[str, Any]]:
    """One cell for each trial: the mean over seeds, its 95% interval and the paper's figure."""
    if not trials:
        raise ParameterError("only matches no problem of this experiment")
    jobs = [(trial, seed) for trial in trials for seed in range(seeds if trial.seeded else 1)]
    runs: dict[tuple[str, str], list[Outcome]] = {}
    for done, ((trial, _), outcome) in enumerate(zip(jobs, _outcomes(jobs, workers), strict=True), 1):
        runs.setdefault((trial.row, trial.column), []).append(outcome)
        tick(done / len(jobs))
    if experiment.relative_to:
        for (row, _), outcomes in runs.items():
            whole = np.mean([run["value"] for run in runs[row, experiment.relative_to]])
            for outcome in outcomes:
                outcome[experiment.measure] = percent_of(outcome["value"], float(whole))

    cells = [
        _cell(each.row, each.column, each.paper, runs[each.row, each.column], experiment.measure)
        for each in trials
    ]
    for column in dict.fromkeys(each.column for each in trials) if experiment.summary else ():
        by_seed = list(zip(*(outcomes for (_, own), outcomes in runs.items() if own == column), strict=True))
        joined = [{key: float(np.mean([run[key] for run in seed])) for key in seed[0]} for seed in by_seed]
        for outcome in joined:
            outcome[experiment.measure] *= len(by_seed[0]) if experiment.summary == "total" else 1
        cells.append(
            _cell(
                str(experiment.summary),
                column,
                experiment.paper_summary.get(column),
                joined,
                experiment.measure,
            )
        )
    return cells
