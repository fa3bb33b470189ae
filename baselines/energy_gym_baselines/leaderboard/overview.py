"""One table across the families for each cap, and its picture."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from energy_gym.pictures.figures import literal, new_figure
from energy_gym.support.arrays import Floats
from energy_gym_baselines.leaderboard.ranking import Row
from energy_gym_baselines.pages import shown_score


def at_cap(cap: int | None) -> str:
    """The end of a title that names the cap on samples. It is empty if there is no cap."""
    return f", at most {cap:,} samples" if cap else ""


@dataclass(frozen=True)
class Overview:
    """A table with a line for each entry and a column for each family."""

    title: str
    header: list[str]
    cells: list[list[str]]
    """Each line has an entry, what it uses, and its score on each family. A score without a rank is in brackets."""
    scores: Floats
    """Of shape (entries, families). NaN where an entry has no rank."""

    def figure(self) -> Figure:
        """The table as a grid, in which a better score has a darker cell."""
        figure, (axes,) = new_figure(height=1.4 + 0.26 * len(self.cells))
        mesh = axes.imshow(self.scores, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        entry_labels = []
        for line, (entry, uses, *texts) in enumerate(self.cells):
            entry_labels.append(literal(f"{entry} (model)" if uses == "model" else entry))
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


class _Line(NamedTuple):
    """One entry of an overview. `scores` and `texts` have an item for each family."""

    entry: str
    uses: str
    scores: list[float]
    texts: list[str]

    @property
    def mean_score(self) -> float:
        """The mean over the families where the entry has a rank, or minus infinity if there are none."""
        return float(np.nanmean(self.scores)) if np.isfinite(self.scores).any() else -np.inf


def _line(entry: str, rows: list[Row], families: list[str]) -> _Line:
    """The line that gathers an entry's `rows`."""
    scores = dict.fromkeys(families, np.nan)
    texts = dict.fromkeys(families, "")
    for row in rows:
        if row["rank"]:
            scores[row["family"]] = row["score"]
            texts[row["family"]] = shown_score(row["score"])
        else:
            texts[row["family"]] = f"({shown_score(row['score'])})"
    return _Line(entry, rows[0]["uses"], list(scores.values()), list(texts.values()))


def overviews(rows: list[Row]) -> Iterator[Overview]:
    """An overview for each cap among the ranked `rows`.

    Entries that sample come before those that use the model. Within each kind, the best mean score comes first.
    """
    for cap, grouped in groupby(rows, lambda row: row["cap"]):
        rows_at_cap = list(grouped)
        families = list(dict.fromkeys(row["family"] for row in rows_at_cap))
        by_entry: dict[str, list[Row]] = {}
        for row in rows_at_cap:
            by_entry.setdefault(row["entry"], []).append(row)

        lines = [_line(entry, rows_of_entry, families) for entry, rows_of_entry in by_entry.items()]
        lines.sort(key=lambda line: (line.uses == "model", -line.mean_score))
        yield Overview(
            title=f"All families{at_cap(cap)}",
            header=["entry", "uses", *families],
            cells=[[line.entry, line.uses, *line.texts] for line in lines],
            scores=np.array([line.scores for line in lines]),
        )
