"""One table across the families for each cap, and its picture."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from energy_gym.pictures.figures import literal, new_figure
from energy_gym.support.arrays import Floats
from energy_gym_baselines.leaderboard.ranking import Row


def at_cap(cap: int | None) -> str:
    return f", at most {cap:,} samples" if cap else ""


@dataclass(frozen=True)
class Overview:
    title: str
    header: list[str]
    cells: list[list[str]]
    """An entry, what it uses, and its score on each family. One without a rank is in brackets."""
    scores: Floats

    def figure(self) -> Any:
        figure, (axes,) = new_figure(height=1.4 + 0.26 * len(self.cells))
        mesh = axes.imshow(self.scores, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for (row, column), score in np.ndenumerate(self.scores):
            colour = "white" if score > 0.6 else "black"
            axes.text(
                column, row, self.cells[row][2 + column], ha="center", va="center", color=colour, fontsize=8
            )
        labels = [literal(row[0] + " (model)" * (row[1] == "model")) for row in self.cells]
        axes.set_yticks(range(len(labels)), labels, fontsize=9)
        broken = [re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)", "\n", literal(each)) for each in self.header[2:]]
        axes.set_xticks(range(len(broken)), broken, fontsize=8)
        axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, length=0)
        axes.grid(False)
        figure.colorbar(mesh, label="Score", aspect=30)
        figure.suptitle(self.title)
        return figure


def overviews(rows: list[Row]) -> Iterator[Overview]:
    """Entries that sample come first, each kind by its mean score on the families where it has a rank."""
    for cap, grouped in groupby(rows, lambda row: row["cap"]):
        by_entry: dict[str, dict[str, Row]] = {}
        own = list(grouped)
        for row in own:
            by_entry.setdefault(row["entry"], {})[row["family"]] = row
        families, lines = list(dict.fromkeys(row["family"] for row in own)), []
        for entry, found in by_entry.items():
            scores = [
                found[each]["score"] if each in found and found[each]["rank"] else np.nan for each in families
            ]
            shown = {
                family: ("{:.3f}" if row["rank"] else "({:.3f})").format(round(row["score"], 3) + 0.0)
                for family, row in found.items()
            }
            uses, mean = (
                next(iter(found.values()))["uses"],
                np.nanmean(scores) if np.isfinite(scores).any() else -np.inf,
            )
            lines.append(
                ((uses == "model", -mean), [entry, uses, *(shown.get(each, "") for each in families)], scores)
            )
        _, cells, table = zip(*sorted(lines, key=lambda line: line[0]), strict=True)
        yield Overview(
            f"All families{at_cap(cap)}", ["entry", "uses", *families], list(cells), np.array(table)
        )
