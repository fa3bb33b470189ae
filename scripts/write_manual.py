"""Rewrite the manual's generated tables from the code and the published records. `--pictures` redraws too.

A table stands between `<!-- table: KIND ARGUMENTS -->` and `<!-- end -->`. The outputs and pictures that come from a
page's own examples are written by `write_examples.py`.
"""

import inspect
import io
import re
import sys
from collections import Counter
from dataclasses import fields
from functools import cache
from itertools import groupby, product
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

import energy_gym
from api_reference import api
from energy_gym.pictures.figures import COLOURS, add_legend, new_figure
from energy_gym.pictures.plots import BEST
from energy_gym.problems.catalogue import INSTANCES, make_problem, problem_class
from energy_gym.problems.challenges import recipes
from energy_gym.problems.markets.flows import READING_PARAMETERS
from energy_gym.support.files import write_figure, write_text
from energy_gym.support.parameters import Parameters
from energy_gym_baselines.leaderboard import labels, ranking, records
from energy_gym_baselines.leaderboard.jobs import read_suite
from energy_gym_baselines.leaderboard.overview import Overview, overview_of, overviews
from energy_gym_baselines.pages import markdown_table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HEADLINE_CAP = 1_000_000
PICTURED = {
    "storage": ("WindStorage-P02", None),
    "bidding": ("HourAheadBidding-A1", None),
    "single-node": ("SingleNode-S05High", None),
    "hsmm": ("HSMMStorage-H04", None),
    "arbitrage": ("MarketArbitrage", 3 * 288),
    "fleet": ("StorageFleet-N08", None),
    "own-problem": ("MarkovStorage", None),
}
CHALLENGE_EPISODES = {
    "Peak": (0, 120, 288),
    "Warranty": (0, 0, 720),
    "Outage": (2, 0, 168),
    "Pumped": (0, 0, 168),
    "Offers": (0, 0, 72),
    "Seasons": (0, 0, 728),
}
"""By challenge: the seed of the pictured episode, and the periods at which the picture begins and ends."""


def _shown(value: Any) -> str:
    if isinstance(value, Parameters):
        return "the paper's"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _table(header: Any, rows: Any) -> str:
    return markdown_table(header, rows, text_columns=len(header))


def observation(name: str, *changes: str) -> str:
    dynamics = make_problem(name, **dict(change.split("=") for change in changes)).dynamics
    rows = []
    for own, group in groupby(
        enumerate(dynamics.features), lambda each: re.sub(r"\[\d+]$", "", each[1].name)
    ):
        (first, each), *more = group
        places = f"{first} to {first + len(more)}" if more else str(first)
        rows.append((places, f"`{own}`", f"{each.low:g} to {each.high:g}", each.doc))
    keys = ", ".join(f"`{key}`" for key in dynamics.info_keys)
    return _table(("Index", "Name", "Bounds", "Meaning"), rows) + f"\n\n`info` holds {keys}."


def instances(name: str) -> str:
    """The ids that share a problem class with `name`, by the parameters in which they differ."""
    problems = [make_problem(each) for each in INSTANCES if problem_class(each) is problem_class(name)]
    values = [problem.portable() for problem in problems]
    varied = [key for key in values[0] if any(each[key] != values[0][key] for each in values)]
    rows = [
        (problem.name, *(_shown(own[key]) for key in varied), str(len(problem.dynamics.controls)))
        for problem, own in zip(problems, values, strict=True)
    ]
    return _table(("Id", *(f"`{key}`" for key in varied), "Discrete actions"), rows)


def parameters(name: str, beyond: str | None = None) -> str:
    """Those of `name`'s class, less those that the class of `beyond` has with the same default and meaning.

    A site's options for reading its files are left out too, since prices.md describes each of them once.
    """
    left_out = {"name", *READING_PARAMETERS}

    def rows(of: str) -> list[tuple[str, ...]]:
        items = [item for item in fields(problem_class(of)) if item.name not in left_out]
        return [(f"`{item.name}`", _shown(item.default), item.metadata["doc"]) for item in items]

    known = rows(beyond) if beyond else []
    return _table(("Parameter", "Default", "Meaning"), [row for row in rows(name) if row not in known])


def challenges() -> str:
    """The length of each challenge, what it shows a policy, and what it lets a policy do."""
    rows = []
    for name in CHALLENGE_EPISODES:
        problem: Any = make_problem(f"Challenge-{name}")
        seen = ", ".join(f"`{feature.name}`" for feature in problem.dynamics.features)
        decisions = {"move": problem.moves, **(problem.choices or {})}
        offered = "; ".join(f"`{key}` {', '.join(map(str, values))}" for key, values in decisions.items())
        rows.append((name, str(problem.horizon), seen, offered, str(len(problem.dynamics.controls))))
    return _table(("Challenge", "Steps", "Observation", "Decisions", "Discrete actions"), rows)


def recipe(name: str) -> str:
    """The source of the recipe `name`. That of `shared` is what the recipes have in common."""
    if name != "shared":
        return f"```python\n{inspect.getsource(getattr(recipes, name))}```"
    source = inspect.getsource(recipes)
    shared = source[source.index("Keywords =") : source.index("def peak")].rstrip()
    imports = "from typing import Any\n\nimport numpy as np\n\nfrom energy_gym import Chain, State"
    return f"```python\n{imports}\n\n{shared}\n```"


def draw_challenges(folder: Path) -> None:
    """For each challenge: a stretch of one episode, under the optimal policy and under the baseline."""
    for name, (seed, first, last) in CHALLENGE_EPISODES.items():
        env = f"Challenge-{name}"
        policies = {"optimal": energy_gym.solve(env).policy, "baseline": energy_gym.baseline_policy(env)}
        figure = energy_gym.plot_episode(policies, env, last, seed)
        figure.axes[0].set_xlim(first, last)
        width = 1.4 if last - first < 200 else 0.8
        figure.axes[0].lines[0].set(linewidth=width)
        for axes in figure.axes[1:]:
            optimal, baseline = axes.lines
            optimal.set(linewidth=width, zorder=3)
            baseline.set(linewidth=width, alpha=0.7)
        pixels = io.BytesIO()
        figure.savefig(pixels, format="png", dpi=90)
        # A palette makes the file about a third of the size.
        Image.open(pixels).convert("RGB").quantize(64).save(folder / f"challenge-{name.lower()}.png")


@cache
def _published(suite: str = "core") -> list[records.Record]:
    return records.merged([ROOT / "baselines" / suite], [])


def _fleet_scores() -> Any:
    """By entry and number of batteries: the mean, lowest and highest score over the seeds."""
    runs = pd.DataFrame(_published("fleet"))
    return runs.groupby(["entry", runs["id"].str[-2:].astype(int)])["score"].agg(["mean", "min", "max"])


def fleet() -> str:
    """The mean score of each entry on each size of fleet."""
    means = _fleet_scores()["mean"]
    rows: list[ranking.Row] = [
        {**row, "score": means[row["entry"], int(row["family"][-2:])]}
        for row in ranking.ranked_by_problem(_published("fleet"))
    ]
    return _scores_table(_by_problem(rows), intervals=False)


def draw_fleet_scores(path: Path) -> None:
    scores, (figure, (axes,)) = _fleet_scores(), new_figure()
    entries, marks = scores["mean"].xs(8, level=1).sort_values(ascending=False).index, []
    for entry, (marker, colour) in zip(entries, product("os", COLOURS), strict=False):
        own = scores.loc[entry]
        marks += axes.plot(own.index, own["mean"], color=colour, marker=marker)
        axes.fill_between(own.index, own["min"], own["max"], color=colour, alpha=0.15, linewidth=0)
    axes.set_xscale("log", base=2)
    axes.set_xticks(own.index, own.index)
    axes.set(xlabel="Batteries", ylabel="Score", title="Scores as the fleet grows, at a fixed budget")
    rows = ranking.ranked(_published("fleet"))
    names = {row["entry"]: labels.label(row) for row in rows}
    add_legend(figure, marks, [names[entry] for entry in entries], columns=4)
    write_figure(path, figure)


@cache
def _core_rows(cap: int) -> list[ranking.Row]:
    """Ranked on each problem apart, in the suite's order. The problem stands as the row's family."""
    rows = ranking.ranked_by_problem([record for record in _published() if record["cap"] == cap])
    problems = read_suite("core")["problems"]
    return sorted(rows, key=lambda row: problems.index(row["family"]))


def _by_problem(rows: list[ranking.Row]) -> Overview:
    """The table of rows that are ranked by problem. A column's heading is the last part of its problem's id."""
    return overview_of("", rows, {row["family"]: row["family"].rpartition("-")[2] for row in rows})


def _entry_name(rows: list[ranking.Row]) -> str:
    return f"`{rows[0]['entry']}`{labels.peers_note(rows)}"


def _with_legend(table: str) -> str:
    """`table`, and below it the meaning of the marks that it holds."""
    marks = {"†": labels.DAGGER, "with peers": labels.PEERS}
    legend = " ".join(meaning for mark, meaning in marks.items() if mark in table)
    return f"{table}\n\n{legend}" if legend else table


def _scores_table(table: Overview, intervals: bool) -> str:
    """`table` as Markdown, with a line that names each group. The best of several in a group is in bold.

    A score too low to count as learning is never in bold.
    """
    ranked_rows = [row for line in table.lines for row in line.filled_rows if row["rank"]]
    contenders = Counter((row["family"], row["group"]) for row in ranked_rows)

    def cell(row: ranking.Row | None) -> str:
        if row is None:
            return ""
        text = labels.marked_score(row)
        if (
            row["rank"] == 1
            and contenders[row["family"], row["group"]] > 1
            and row["score"] >= ranking.LEARNED_FROM
        ):
            text = f"**{text}**"
        interval = labels.interval_if_wide(row) if intervals else ""
        return f"{text}<br><sub>{interval}</sub>" if interval else text

    _entry, _uses, *columns = table.header
    cells = []
    for group, lines in groupby(table.lines, lambda line: line.group):
        cells.append([f"*{group.capitalize()}*", *[""] * len(columns)])
        cells += [[_entry_name(line.filled_rows), *map(cell, line.rows)] for line in lines]
    return _with_legend(markdown_table(("Entry", *columns), cells))


def _overview_of_suite(suite: str) -> Overview:
    """The table of a suite with one cap: by family, or by problem if it has a single family."""
    (table,) = overviews(ranking.ranked(_published(suite)), _published(suite))
    return table


def leaderboard(which: str) -> str:
    """The scores and intervals of the suite `which`. A number means `core` at that cap, by problem."""
    table = _by_problem(_core_rows(int(which))) if which.isdecimal() else _overview_of_suite(which)
    return _scores_table(table, intervals=True)


def challenge() -> str:
    """The scores of the suite `challenge`, without their intervals."""
    return _scores_table(_overview_of_suite("challenge"), intervals=False)


def headline() -> str:
    """The best entry of each group, on each problem of `core`."""
    winners = [row for row in _core_rows(HEADLINE_CAP) if row["rank"] == 1]
    groups = list(dict.fromkeys(ranking.GROUPS.values()))

    def best(name: str, group: str) -> str:
        top = next((row for row in winners if (row["family"], row["group"]) == (name, group)), None)
        return f"{labels.marked_score(top)} {_entry_name([top])}" if top else ""

    cells = [(name, *(best(name, group) for group in groups)) for name in read_suite("core")["problems"]]
    return _with_legend(_table(("Problem", *(group.capitalize() for group in groups)), cells))


def with_tables(page: str) -> str:
    kinds: dict[str, Any] = {
        each.__name__: each
        for each in (
            api,
            observation,
            instances,
            parameters,
            leaderboard,
            headline,
            challenge,
            fleet,
            challenges,
            recipe,
        )
    }

    def filled(match: re.Match[str]) -> str:
        kind, *arguments = match[1].split()
        return f"<!-- table: {match[1]} -->\n{kinds[kind](*arguments)}\n<!-- end -->"

    return re.sub(r"<!-- table: (.*?) -->.*?<!-- end -->", filled, page, flags=re.DOTALL)


def draw_pictures() -> None:
    folder = ROOT / "docs" / "images"
    for page, (name, steps) in PICTURED.items():
        solution = energy_gym.solve(name)
        write_figure(
            folder / f"{page}.png",
            energy_gym.plot_episode({BEST[solution.kind]: solution.policy}, name, steps),
        )
    draw_challenges(folder)
    draw_fleet_scores(folder / "fleet-scores.png")


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, with_tables(path.read_text(encoding="utf-8")))
    if "--pictures" in sys.argv:
        draw_pictures()
