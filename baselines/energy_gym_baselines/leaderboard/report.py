"""Ranked rows as Markdown, CSV and a page. An entry's label is text in each, whatever it holds."""

import csv
import io
import math
import re
from collections.abc import Iterator
from html import escape
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps

from energy_gym.pictures.figures import add_legend, new_figure
from energy_gym.problems.catalogue import family_of
from energy_gym.support.files import write_text
from energy_gym_baselines.leaderboard.overview import at_cap, overviews
from energy_gym_baselines.leaderboard.ranking import Row
from energy_gym_baselines.leaderboard.records import Record
from energy_gym_baselines.pages import html_page, html_picture, html_table, markdown_table

HEADER = ("rank", "entry", "uses", "score", "95% interval", "% of optimal", "samples", "seconds", "runs")

_ABOUT = (
    "The score is 0 for the baseline and 1 for the optimum. It is the interquartile mean over a family's problems and "
    "seeds, with an interval from three seeds on. A failed run counts as the worst score on its problem. An entry "
    "that lacks a problem, or is not known to have kept to the cap on samples, has no rank."
)


def _cells(row: Row) -> list[str]:
    scores = [f"{round(row[key], 3) + 0.0:.3f}" for key in ("score", "score_low", "score_high")]
    styles = {"percent_of_optimal": ".1f", "samples": ",.0f", "seconds": ",.1f"}
    runs = str(row["runs"]) + (f", {row['failed']} failed" if row["failed"] else "")
    runs += f", on {row['problems']} of {row['of_problems']} problems" * (
        row["problems"] < row["of_problems"]
    )
    runs += f", {row['overdrawn']} overdrew" * bool(row["overdrawn"])
    means = ["-" if math.isnan(row[key]) else format(row[key], style) for key, style in styles.items()]
    means[1] = "unknown" if row["uncounted"] else means[1]
    return [
        str(row["rank"] or "-"),
        row["entry"],
        row["uses"],
        scores[0],
        "-" if math.isnan(row["score_low"]) else f"{scores[1]} to {scores[2]}",
        *means,
        runs,
    ]


def tables(rows: list[Row]) -> Iterator[tuple[str, list[list[str]]]]:
    """A title and cells for each cap, family and group."""
    for (cap, family, group), own in groupby(rows, lambda row: (row["cap"], row["family"], row["group"])):
        yield f"{family}: {group}{at_cap(cap)}", [_cells(row) for row in own]


def as_markdown(rows: list[Row], notes: list[str]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", escape(" ".join(text.split()), quote=False))

    lines = ["# Leaderboard", "", _ABOUT]
    for each in overviews(rows):
        escaped = [list(map(plain, row)) for row in (each.header, *each.cells)]
        lines += ["", f"## {each.title}", "", markdown_table(escaped[0], escaped[1:], text_columns=2)]
    for title, cells in tables(rows):
        escaped = [list(map(plain, row)) for row in cells]
        lines += ["", f"## {plain(title)}", "", markdown_table(HEADER, escaped, text_columns=3)]
    return "\n".join(
        [*lines, *(["", "## Notes", ""] if notes else []), *(f"- {plain(note)}" for note in notes), ""]
    )


def as_csv(rows: list[Row]) -> str:
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    # A spreadsheet would run a cell that starts like a formula.
    for row in rows:
        cells = {key: "" if value != value else value for key, value in row.items()}
        cells["entry"] = re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", row["entry"])
        writer.writerow({**cells, "samples": "unknown" if row["uncounted"] else cells["samples"]})
    return out.getvalue()


def _figure(rows: list[Row], records: list[Record]) -> Any:
    figure, (curves, costs) = new_figure(1, 2, sharey=True)
    marks, colours = [], colormaps["tab10"].colors  # type: ignore[attr-defined]
    for number, row in enumerate(rows):
        style = {
            "color": colours[number % len(colours)],
            "marker": "osD^"[number // len(colours) % 4],
            "markersize": 5,
        }
        runs = [
            np.array(run["curve"]) for run in records if run["entry"] == row["entry"] and run.get("curve")
        ]
        if runs and row["samples"] > 0:
            samples = np.linspace(0.1, 1, 10) * row["samples"]
            scores = np.median([np.interp(samples, run[:, 0], run[:, 2]) for run in runs], axis=0)
            curves.plot(samples, scores, **style, markevery=[-1])
        marks += costs.plot(np.maximum(row["seconds"], 0.01), max(row["score"], -0.08), linestyle="", **style)
    curves.set(
        xlabel="Samples",
        ylabel="Score, cut off below −0.1",
        title="Learning curves, median of runs",
    )
    costs.set(
        xlabel="Seconds of training, at least 0.01", title="Score against training time", ylim=(-0.1, 1.05)
    )
    for axes in (curves, costs):
        if any(np.isfinite(line.get_xdata()).any() for line in axes.lines):
            axes.set_xscale("log")
            low, high = np.log10(axes.get_xlim())
            axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
            axes.tick_params(which="minor", labelbottom=False)
    add_legend(figure, marks, [row["entry"] for row in rows], fontsize=9)
    return figure


def as_page(rows: list[Row], records: list[Record], notes: list[str]) -> str:
    parts = [
        f"<p>{_ABOUT}</p>",
        '<input id="filter" type="search" placeholder="Filter entries" aria-label="Filter entries">',
    ]
    for each in overviews(rows):
        parts += [f"<h2>{each.title}</h2>", html_table(each.header, each.cells, text_columns=2)]
        parts.append(html_picture(each.figure(), "Scores by entry and family"))
    for (cap, family), grouped in groupby(rows, lambda row: (row["cap"], row["family"])):
        own = list(grouped)
        runs = [
            record for record in records if family_of(record["id"]) == family and record.get("cap") == cap
        ]
        for title, cells in tables(own):
            parts += [f"<h2>{escape(title)}</h2>", html_table(HEADER, cells, text_columns=3)]
        parts.append(f"<p>Problems: {', '.join(sorted({run['id'] for run in runs}))}</p>")
        parts.append(html_picture(_figure(own, runs), f"Learning curves and training times on {family}"))
    if notes:
        parts.append(f"<h2>Notes</h2><ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>")
    script = resources.files(__package__).joinpath("page.js").read_text(encoding="utf-8")
    return html_page("energy-gym leaderboard", [*parts, f"<script>{script}</script>"])


def write_reports(folder: Path, rows: list[Row], records: list[Record], notes: list[str]) -> None:
    write_text(folder / "leaderboard.md", as_markdown(rows, notes))
    write_text(folder / "leaderboard.csv", as_csv(rows))
    write_text(folder / "leaderboard.html", as_page(rows, records, notes))
