"""The table that opens a leaderboard: one for each cap, with a column for each family or problem."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from energy_gym.pictures.figures import literal, new_figure
from energy_gym.support.arrays import Floats
from energy_gym_baselines.leaderboard.labels import marked_score, peers_note
from energy_gym_baselines.leaderboard.ranking import Row, place_of_group, ranked_by_problem, runs_of
from energy_gym_baselines.leaderboard.records import Record


def at_cap(cap: int | None) -> str:
    """The end of a title that names the cap on samples. It is empty if there is no cap."""
    return f", at most {cap:,} samples" if cap else ""


class Line(NamedTuple):
    """One entry of an overview, within one group."""

    entry: str
    group: str
    rows: list[Row | None]
    """One for each column, or None where the entry was not run."""

    @property
    def filled_rows(self) -> list[Row]:
        return [row for row in self.rows if row]

    @property
    def label(self) -> str:
        """The entry's name, and whether it trained with `peers`."""
        return self.entry + peers_note(self.filled_rows)

    @property
    def scores(self) -> list[float]:
        """By column. NaN where the entry has no rank."""
        return [row["score"] if row and row["rank"] else np.nan for row in self.rows]

    @property
    def mean_score(self) -> float:
        """The mean over the columns where the entry has a rank, or minus infinity if there are none."""
        return float(np.nanmean(self.scores)) if np.isfinite(self.scores).any() else -np.inf

    @property
    def cells(self) -> list[str]:
        """The label, what the entry uses, and its score in each column."""
        texts = [marked_score(row) if row else "" for row in self.rows]
        return [self.label, self.filled_rows[0]["uses"], *texts]


@dataclass(frozen=True)
class Overview:
    """A table with a line for each entry and a column for each family or problem."""

    title: str
    header: list[str]
    cells: list[list[str]]
    """Each line has an entry, what it uses, and its score in each column. A score without a rank is in parentheses."""
    scores: Floats
    """Of shape (entries, columns). NaN where an entry has no rank."""
    lines: list[Line] = field(default_factory=list)
    """The ranked rows from which `cells` and `scores` were made."""

    def figure(self) -> Figure:
        """The table as a grid, in which a better score has a darker cell."""
        figure, (axes,) = new_figure(height=1.4 + 0.26 * len(self.cells))
        mesh = axes.imshow(self.scores, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        entry_labels = []
        for line, (entry, uses, *texts) in enumerate(self.cells):
            entry_labels.append(literal(f"{entry} ({uses})" if uses in ("simulator", "model") else entry))
            for column, text in enumerate(texts):
                colour = "white" if self.scores[line, column] > 0.6 else "black"
                axes.text(column, line, text, ha="center", va="center", color=colour, fontsize=8)

        _entry, _uses, *families = self.header
        family_labels = [_with_last_word_below(literal(family)) for family in families]
        axes.set_yticks(range(len(entry_labels)), entry_labels, fontsize=9)
        axes.set_xticks(range(len(family_labels)), family_labels, fontsize=8)
        axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, length=0)
        axes.grid(False)
        figure.colorbar(mesh, label="Score", aspect=30)
        figure.suptitle(self.title)
        return figure


def _with_last_word_below(name: str) -> str:
    """A name such as `HourAheadBidding`, with a line break before its last word."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)", "\n", name)


def overview_of(title: str, rows: list[Row], columns: dict[str, str]) -> Overview:
    """The table of the `rows` under one cap. `columns` holds the heading for each of the rows' families.

    The groups follow one another. Within each, the best mean score comes first.
    """
    by_entry: dict[tuple[str, str], dict[str, Row]] = {}
    for row in rows:
        by_entry.setdefault((row["entry"], row["group"]), {})[row["family"]] = row
    lines = [
        Line(entry, group, [own.get(name) for name in columns]) for (entry, group), own in by_entry.items()
    ]
    lines.sort(key=lambda line: (place_of_group(line.group), -line.mean_score))
    return Overview(
        title=title,
        header=["entry", "uses", *columns.values()],
        cells=[line.cells for line in lines],
        scores=np.array([line.scores for line in lines]),
        lines=lines,
    )


def overviews(rows: list[Row], records: Sequence[Record] = ()) -> Iterator[Overview]:
    """An overview for each cap among the ranked `rows`, with a column for each family.

    If a cap has a single family and the rows' `records` are given, there is a column for each problem instead.
    """
    for cap, grouped in groupby(rows, lambda row: row["cap"]):
        rows_at_cap = list(grouped)
        families = {row["family"]: row["family"] for row in rows_at_cap}
        if len(families) > 1 or not records:
            yield overview_of(f"All families{at_cap(cap)}", rows_at_cap, families)
            continue
        (family,) = families
        by_problem = ranked_by_problem(runs_of(list(records), cap, family))
        problems = {row["family"]: row["family"].removeprefix(f"{family}-") for row in by_problem}
        yield overview_of(f"{family} by problem{at_cap(cap)}", by_problem, problems)
