"""How a ranked row is named and its score is written. Every table takes its words from here."""

import math

from energy_gym_baselines.leaderboard.ranking import LEARNED_FROM, Row
from energy_gym_baselines.pages import shown_score

FAILED_TO_LEARN = f"A run failed to learn if it trained and scores below {LEARNED_FROM}, or gave no result."
DAGGER = f"†1/5 means that 1 of 5 runs failed to learn. {FAILED_TO_LEARN}"
PEERS = "An entry with peers trains groups of envs on one random path, which the plain algorithm does not."


def peers_note(rows: list[Row]) -> str:
    """What follows the name of the entry that has these `rows`. It is empty if no run trained with `peers`."""
    with_peers = sum(row["runs_with_peers"] for row in rows)
    if not with_peers:
        return ""
    return " (with peers)" if with_peers == sum(row["runs"] for row in rows) else " (partly with peers)"


def label(row: Row) -> str:
    """The entry's name, and whether it trained with `peers`."""
    return row["entry"] + peers_note([row])


def score_by_rank(row: Row) -> str:
    """The score, in parentheses if it has no rank. Such a score cannot be compared with the others."""
    return shown_score(row["score"]) if row["rank"] else f"({shown_score(row['score'])})"


def marked_score(row: Row) -> str:
    """The score, in parentheses if it has no rank. A dagger counts the runs that failed to learn."""
    score = score_by_rank(row)
    return f"{score} †{row['failed_to_learn']}/{row['runs']}" if row["failed_to_learn"] else score


def shown_interval(row: Row) -> str:
    """The ends of the 95% interval, or nothing if there are too few runs for one."""
    if math.isnan(row["score_low"]):
        return ""
    return f"{shown_score(row['score_low'])} to {shown_score(row['score_high'])}"


def interval_if_wide(row: Row) -> str:
    """The ends of the 95% interval, or nothing if they are less than 0.001 apart."""
    return shown_interval(row) if row["score_high"] - row["score_low"] >= 0.001 else ""
