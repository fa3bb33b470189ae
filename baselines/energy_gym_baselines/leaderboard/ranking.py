"""Records as ranked rows, by the interquartile mean of Agarwal et al. (2021)."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from scipy.special import stdtrit

from energy_gym.problems.catalogue import INSTANCES, family_of
from energy_gym.support.arrays import Floats
from energy_gym_baselines.leaderboard.records import Record, percent_in

Row = dict[str, Any]

_RESAMPLES = 2000
LEAST_RUNS = 3
"""On each problem, for an interval."""


def interquartile_mean(by_problem: list[Floats]) -> Floats:
    """The mean of the middle half, over the last axis. Problems weigh the same, however many runs each has."""
    scores = np.concatenate(by_problem, axis=-1)
    weights = np.concatenate(
        [np.full(each.shape[-1], 1 / each.shape[-1] / len(by_problem)) for each in by_problem]
    )
    order = np.argsort(scores, axis=-1)
    tops = np.cumsum(weights[order], axis=-1)
    inside = np.clip(tops, 0.25, 0.75) - np.clip(tops - weights[order], 0.25, 0.75)
    return 2 * (inside * np.take_along_axis(scores, order, axis=-1)).sum(axis=-1)


def margin(by_problem: list[Floats]) -> float:
    """Half the 95% interval of the interquartile mean, or NaN if a problem has too few runs.

    The percentiles of a bootstrap over a few seeds are too narrow. So its variance is corrected for their number,
    and goes with Student's t, at Satterthwaite's degrees of freedom.
    """
    counts, random = np.array([len(each) for each in by_problem]), np.random.default_rng(0)
    if counts.min() < LEAST_RUNS:
        return np.nan
    resampled = interquartile_mean([random.choice(each, (_RESAMPLES, len(each))) for each in by_problem])
    shares = np.array([each.var(ddof=1) / len(each) for each in by_problem])
    freedom = 1 / ((shares / shares.sum()) ** 2 / (counts - 1)).sum() if shares.sum() else 1.0
    return float(stdtrit(freedom, 0.975) * resampled.std() * np.sqrt(counts.min() / (counts.min() - 1)))


def _row(entry: str, runs: list[Record], worst: dict[str, float]) -> Row:
    by_problem = defaultdict(list)
    for run in sorted(runs, key=lambda run: (run["id"], run["seed"])):
        by_problem[run["id"]].append(run["score"] if run["status"] == "done" else worst[run["id"]])
    scores, cap = [np.array(each, float) for each in by_problem.values()], runs[0].get("cap")
    score, half = float(interquartile_mean(scores)), margin(scores)
    done = [run for run in runs if run["status"] == "done"]
    uses = "model" if any(run["uses"] == "model" for run in runs) else runs[0]["uses"]
    return {
        "family": family_of(runs[0]["id"]),
        "group": "uses the model" if uses == "model" else "samples alone",
        "rank": None,
        "entry": entry,
        "uses": uses,
        "score": score,
        "score_low": score - half,
        "score_high": score + half,
        "percent_of_optimal": float(np.mean([percent_in(run) for run in done])) if done else np.nan,
        **{
            key: float(np.array([run[key] for run in done], float).mean()) if done else np.nan
            for key in ("samples", "seconds")
        },
        "runs": len(runs),
        "failed": len(runs) - len(done),
        "problems": len(by_problem),
        "of_problems": len(worst),
        "cap": cap,
        "overdrawn": sum((run["samples"] or 0) > (cap or np.inf) for run in done),
        "uncounted": sum(run["samples"] is None for run in done),
    }


def _in_the_running(row: Row) -> bool:
    return row["problems"] == row["of_problems"] and not (
        row["overdrawn"] or (row["cap"] and row["uncounted"])
    )


def ranked(records: list[Record]) -> list[Row]:
    """A row for each cap, family and entry.

    A failed run counts as the worst score seen on its problem, and at most 0. An entry has no rank, and comes last,
    if it lacks one of the family's problems or is not known to have kept to the cap.
    """
    rows, caps = [], sorted({record.get("cap") for record in records}, key=lambda cap: cap or np.inf)
    families = dict.fromkeys(map(family_of, [*INSTANCES, *sorted(record["id"] for record in records)]))
    for cap, family in product(caps, families):
        own = [record for record in records if family_of(record["id"]) == family and record.get("cap") == cap]
        worst = dict.fromkeys((record["id"] for record in own), 0.0)
        for record in (record for record in own if record["status"] == "done"):
            worst[record["id"]] = min(worst[record["id"]], record["score"])
        table = [
            _row(entry, [run for run in own if run["entry"] == entry], worst)
            for entry in sorted({run["entry"] for run in own})
        ]
        table.sort(key=lambda row: (row["uses"] == "model", not _in_the_running(row), -row["score"]))
        complete = list(filter(_in_the_running, table))
        for row in complete:
            row["rank"] = 1 + sum(
                other["score"] > row["score"] + 1e-9 for other in complete if other["group"] == row["group"]
            )
        rows += table
    return rows
