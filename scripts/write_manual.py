"""Rewrite the manual's generated tables from the code and the published records. `--pictures` redraws too.

A table stands between `<!-- table: KIND ARGUMENTS -->` and `<!-- end -->`.
"""

import contextlib
import inspect
import io
import re
import sys
from dataclasses import fields, replace
from functools import cache
from itertools import groupby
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
from energy_gym.support.files import write_figure, write_text
from energy_gym.support.parameters import Parameters
from energy_gym_baselines.deep.agents import ALGORITHMS
from energy_gym_baselines.leaderboard import ranking, records
from energy_gym_baselines.leaderboard.jobs import read_suite
from energy_gym_baselines.leaderboard.overview import overviews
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
    """Those of `name`'s class, less those that the class of `beyond` has with the same default and meaning."""

    def rows(of: str) -> list[tuple[str, ...]]:
        items = [item for item in fields(problem_class(of)) if item.name != "name"]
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
    means = _fleet_scores()["mean"].unstack().sort_values(8, ascending=False)
    rows = [
        (f"`{entry}`", *(f"{round(each, 3) + 0.0:.3f}" for each in row)) for entry, row in means.iterrows()
    ]
    return markdown_table(("Agent", *(f"N{count:02}" for count in means)), rows, text_columns=1)


def draw_fleet_scores(path: Path) -> None:
    scores, (figure, (axes,)) = _fleet_scores(), new_figure()
    entries, marks = scores["mean"].xs(8, level=1).sort_values(ascending=False).index, []
    for entry, colour in zip(entries, COLOURS, strict=True):
        own = scores.loc[entry]
        marks += axes.plot(own.index, own["mean"], color=colour, marker="o")
        axes.fill_between(own.index, own["min"], own["max"], color=colour, alpha=0.15, linewidth=0)
    axes.set_xscale("log", base=2)
    axes.set_xticks(own.index, own.index)
    axes.set(xlabel="Batteries", ylabel="Score", title="Scores as the fleet grows, at a fixed budget")
    add_legend(figure, marks, entries, columns=7)
    write_figure(path, figure)


@cache
def _core_rows(cap: int) -> list[ranking.Row]:
    """Ranked on each problem apart, which stands as the row's family."""
    runs = [record for record in _published() if record["cap"] == cap]
    return [
        {**row, "family": name}
        for name in read_suite("core")["problems"]
        for row in ranking.ranked([run for run in runs if run["id"] == name])
    ]


def _short(rows: list[ranking.Row]) -> list[ranking.Row]:
    return [{**row, "family": row["family"].rpartition("-")[2]} for row in rows]


def leaderboard(which: str) -> str:
    """The overview of `full` by family, or of `core` at a cap by problem, with half of each interval."""
    rows = ranking.ranked(_published(which)) if which == "full" else _short(_core_rows(int(which)))
    (table,) = overviews(rows)
    halves = {(row["entry"], row["family"]): row["score_high"] - row["score"] for row in rows}

    def shown(entry: str, family: str, cell: str) -> str:
        half = halves.get((entry, family), 0)
        return cell + f" ±{half:.3f}" * bool(half >= 0.0005)

    cells = [
        (f"`{entry}`", uses, *(shown(entry, *each) for each in zip(table.header[2:], scores, strict=True)))
        for entry, uses, *scores in table.cells
    ]
    return markdown_table(("Entry", "Uses", *table.header[2:]), cells, text_columns=2)


def draw_core_scores(path: Path) -> None:
    (table,) = overviews(_short(_core_rows(HEADLINE_CAP)))
    write_figure(path, replace(table, title=f"Scores at {HEADLINE_CAP:,} samples").figure())


def headline() -> str:
    """The best entry of each kind, on each problem."""
    rows = [row for row in _core_rows(HEADLINE_CAP) if row["rank"]]
    kinds = ("Stable-Baselines3", "Others that sample", "With the model")

    def kind_of(row: ranking.Row) -> str:
        return kinds[
            0 if row["entry"].partition(",")[0] in ALGORITHMS else 2 if row["uses"] == "model" else 1
        ]

    def best(name: str, kind: str) -> str:
        own = [row for row in rows if row["family"] == name and kind_of(row) == kind]
        top = max(own, key=lambda row: row["score"])
        return f"{top['score']:.3f} `{top['entry']}`"

    cells = [(name, *(best(name, kind) for kind in kinds)) for name in read_suite("core")["problems"]]
    return _table(("Problem", *kinds), cells)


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
            fleet,
            challenges,
            recipe,
        )
    }

    def filled(match: re.Match[str]) -> str:
        kind, *arguments = match[1].split()
        return f"<!-- table: {match[1]} -->\n{kinds[kind](*arguments)}\n<!-- end -->"

    return re.sub(r"<!-- table: (.*?) -->.*?<!-- end -->", filled, page, flags=re.DOTALL)


def run_examples(page: str) -> dict[str, Any]:
    """Run the Python examples of a page of the manual, and return the names that they leave behind."""
    names: dict[str, Any] = {}
    for code in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8")):
        exec(code, names)
    return names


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
    draw_core_scores(folder / "core.png")
    with contextlib.chdir(folder):  # These examples save their own pictures.
        run_examples("offline.md")
        example = run_examples("ground-truth.md")
        exec(PAGES[0].read_text(encoding="utf-8").split("```python")[1].split("```")[0], example)
    write_figure(
        folder / "regret.png", energy_gym.plot_regret({"buy_low": example["buy_low"]}, example["env"])
    )


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, with_tables(path.read_text(encoding="utf-8")))
    if "--pictures" in sys.argv:
        draw_pictures()
