"""Ranked rows as Markdown, CSV and a page. An entry's label is text in each, whatever it holds."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from html import escape
from importlib import resources
from itertools import groupby
from pathlib import Path

from energy_gym.support.files import write_text
from energy_gym_baselines.leaderboard.labels import DAGGER, PEERS, label, score_by_rank, shown_interval
from energy_gym_baselines.leaderboard.overview import at_cap, overviews
from energy_gym_baselines.leaderboard.picture import plot_family
from energy_gym_baselines.leaderboard.ranking import Row, runs_of
from energy_gym_baselines.leaderboard.records import Record
from energy_gym_baselines.leaderboard.seeds import seed_table
from energy_gym_baselines.leaderboard.shading import shaded_overview, shaded_seeds
from energy_gym_baselines.pages import html_page, html_picture, html_table, markdown_table

HEADER = (
    "rank",
    "entry",
    "uses",
    "score",
    "95% interval",
    "% of optimal",
    "samples",
    "seconds",
    "runs",
    "failed to learn",
)

_ABOUT = (
    "The score is 0 for the baseline and 1 for the optimum. It is the interquartile mean over a column's problems and "
    "seeds. From three seeds on it has a 95% interval, which ends at the highest possible score.",
    f"{DAGGER} A run without a result counts as the worst score on its problem.",
    "Entries that step an env, use a simulator or use the model are ranked apart. An entry that lacks a problem, or is "
    "not known to have kept to the cap on samples, has no rank. Its score is in parentheses.",
)
_MOST_LINES_UNFOLDED = 80
"""A longer table of seeds stays folded until the reader opens it."""


def _about(rows: list[Row]) -> list[str]:
    """The paragraphs that say how to read the tables."""
    return [*_ABOUT, PEERS] if any(row["runs_with_peers"] for row in rows) else list(_ABOUT)


def _shown_number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _shown_runs(row: Row) -> str:
    """The number of runs, and whatever is amiss with them."""
    parts = [str(row["runs"])]
    if row["failed"]:
        parts.append(f"{row['failed']} failed")
    if row["problems"] < row["of_problems"]:
        parts.append(f"on {row['problems']} of {row['of_problems']} problems")
    if row["overdrawn"]:
        parts.append(f"{row['overdrawn']} overdrew")
    return ", ".join(parts)


def _cells(row: Row) -> list[str]:
    """The row as a text for each column of `HEADER`."""
    return [
        str(row["rank"] or "-"),
        label(row),
        row["uses"],
        score_by_rank(row),
        shown_interval(row) or "-",
        _shown_number(row["percent_of_optimal"], ".1f"),
        "unknown" if row["uncounted"] else _shown_number(row["samples"], ",.0f"),
        _shown_number(row["seconds"], ",.1f"),
        _shown_runs(row),
        str(row["failed_to_learn"]),
    ]


def tables(rows: list[Row]) -> Iterator[tuple[str, list[list[str]]]]:
    """A title and cells for each cap, family and group."""
    for (cap, family, group), grouped in groupby(rows, lambda row: (row["cap"], row["family"], row["group"])):
        yield f"{family}: {group}{at_cap(cap)}", [_cells(row) for row in grouped]


def _escape_markdown(text: str) -> str:
    """`text` on one line, with nothing left that Markdown or HTML would read as markup."""
    one_line = " ".join(text.split())
    return re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", escape(one_line, quote=False))


def _escape_cells(cells: Sequence[str]) -> list[str]:
    return [_escape_markdown(cell) for cell in cells]


def as_markdown(rows: list[Row], notes: list[str], records: Sequence[Record] = ()) -> str:
    """The overviews, a table for each cap, family and group, and the notes, as one Markdown text.

    With the rows' `records`, the overview of a single family has a column for each problem.
    """
    blocks = ["# Leaderboard", *_about(rows)]
    for overview in overviews(rows, records):
        header = _escape_cells(overview.header)
        blocks.append(f"## {_escape_markdown(overview.title)}")
        blocks.append(markdown_table(header, map(_escape_cells, overview.cells), text_columns=2))
    for title, cells in tables(rows):
        blocks.append(f"## {_escape_markdown(title)}")
        blocks.append(markdown_table(HEADER, map(_escape_cells, cells), text_columns=3))
    if notes:
        blocks.append("## Notes")
        blocks.append("\n".join(f"- {_escape_markdown(note)}" for note in notes))
    return "\n\n".join(blocks) + "\n"


def as_csv(rows: list[Row]) -> str:
    """The rows with all their fields, unrounded. NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {
            key: "" if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()
        }
        # A spreadsheet would run a cell that starts like a formula. An apostrophe in front prevents that.
        cells["entry"] = re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", row["entry"])
        if row["uncounted"]:
            cells["samples"] = "unknown"
        writer.writerow(cells)
    return text.getvalue()


def _family_section(family: str, rows: list[Row], runs: list[Record]) -> list[str]:
    """The HTML for one family and cap: its tables, the score of each run, and its picture."""
    parts = []
    for title, cells in tables(rows):
        parts.append(f"<h2>{escape(title)}</h2>")
        parts.append(html_table(HEADER, cells, text_columns=3))
    seeds = seed_table(runs)
    unfolded = " open" if len(seeds.lines) <= _MOST_LINES_UNFOLDED else ""
    summary = escape(f"{family}: the score of each seed. † marks a run that failed to learn.")
    parts.append(f"<details{unfolded}><summary>{summary}</summary>{shaded_seeds(seeds)}</details>")
    parts.append(html_picture(plot_family(rows, runs), f"Learning curves and training times on {family}"))
    return parts


def as_page(rows: list[Row], records: list[Record], notes: list[str]) -> str:
    """The tables, their pictures and the notes, as one HTML page that needs no other file."""
    parts = ['<input id="filter" type="search" placeholder="Filter entries" aria-label="Filter entries">']
    for overview in overviews(rows, records):
        parts.append(f"<h2>{escape(overview.title)}</h2>")
        parts.append(shaded_overview(overview))
    parts += [f"<p>{paragraph}</p>" for paragraph in _about(rows)]
    for (cap, family), grouped in groupby(rows, lambda row: (row["cap"], row["family"])):
        parts += _family_section(family, list(grouped), runs_of(records, cap, family))
    if notes:
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        parts.append(f"<h2>Notes</h2><ul>{items}</ul>")
    script = resources.files(__package__).joinpath("page.js").read_text(encoding="utf-8")
    parts.append(f"<script>{script}</script>")
    return html_page("energy-gym leaderboard", parts)


def write_reports(folder: Path, rows: list[Row], records: list[Record], notes: list[str]) -> None:
    """Write `leaderboard.md`, `leaderboard.csv` and `leaderboard.html` into `folder`."""
    write_text(folder / "leaderboard.md", as_markdown(rows, notes, records))
    write_text(folder / "leaderboard.csv", as_csv(rows))
    write_text(folder / "leaderboard.html", as_page(rows, records, notes))
