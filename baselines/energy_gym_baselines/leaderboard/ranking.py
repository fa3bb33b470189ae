"""Records as ranked rows, by the interquartile mean and the stratified bootstrap of Agarwal et al. (2021)."""

from collections import defaultdict
from typing import Any

import numpy as np

from energy_gym.problems.catalogue import INSTANCES, family_of
from energy_gym.support.arrays import Floats
from energy_gym_baselines.leaderboard.records import Record

Row = dict[str, Any]

_RESAMPLES = 2000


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


def _row(entry: str, runs: list[Record], worst: dict[str, float]) -> Row:
    by_problem = defaultdict(list)
    for run in sorted(runs, key=lambda run: (run["id"], run["seed"])):
        by_problem[run["id"]].append(run["score"] if run["status"] == "done" else worst[run["id"]])
    scores, random = [np.array(each, float) for each in by_problem.values()], np.random.default_rng(0)
    resampled = interquartile_mean([random.choice(each, (_RESAMPLES, len(each))) for each in scores])
    done = [run for run in runs if run["status"] == "done"]
    uses = "model" if any(run["uses"] == "model" for run in runs) else runs[0]["uses"]
    return {
        "family": family_of(runs[0]["id"]),
        "group": "uses the model" if uses == "model" else "samples alone",
        "rank": None,
        "entry": entry,
        "uses": uses,
        "score": float(interquartile_mean(scores)),
        "score_low": float(np.quantile(resampled, 0.025)),
        "score_high": float(np.quantile(resampled, 0.975)),
        **{
            key: float(np.mean([run[key] for run in done])) if done else np.nan
            for key in ("percent_of_optimal", "samples", "seconds")
        },
        "runs": len(runs),
        "failed": len(runs) - len(done),
        "problems": len(by_problem),
        "of_problems": len(worst),
    }


def ranked(records: list[Record]) -> list[Row]:
    """A row for each family and entry.

    A failed run counts as the worst score seen on its problem, and at most 0. An entry that lacks one of the
    family's problems has no rank, and comes last.
    """
    rows = []
    for family in dict.fromkeys(map(family_of, [*INSTANCES, *sorted(record["id"] for record in records)])):
        own = [record for record in records if family_of(record["id"]) == family]
        worst = dict.fromkeys((record["id"] for record in own), 0.0)
        for record in (record for record in own if record["status"] == "done"):
            worst[record["id"]] = min(worst[record["id"]], record["score"])
        table = [
            _row(entry, [run for run in own if run["entry"] == entry], worst)
            for entry in sorted({run["entry"] for run in own})
        ]
        table.sort(key=lambda row: (row["uses"] == "model", row["problems"] < len(worst), -row["score"]))
        complete = [row for row in table if row["problems"] == len(worst)]
        for row in complete:
            row["rank"] = 1 + sum(
                other["score"] > row["score"] + 1e-9 for other in complete if other["group"] == row["group"]
            )
        rows += table
    return rows
