import csv
import html
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from energy_gym_baselines.leaderboard import report
from energy_gym_baselines.leaderboard.jobs import Suite, read_suite
from energy_gym_baselines.leaderboard.ranking import interquartile_mean, margin, ranked

ODD_NAME = "<b>=1+1"


def runs(entry, problem, *scores, uses="step"):
    common = {
        "entry": entry,
        "id": f"WindStorage-{problem}",
        "uses": uses,
        "percent_of_optimal": 90,
        "samples": 1000,
        "seconds": 2,
    }
    done = [
        {"status": "done", "score": score, "curve": [[100, 0.2, 0.0], [1000, 2, score]]} for score in scores
    ]
    return [
        {**common, "seed": seed, **(run if run["score"] is not None else {"status": "failed"})}
        for seed, run in enumerate(done)
    ]


RECORDS = [
    *runs(ODD_NAME, "P01", 0.9, 0.8), *runs(ODD_NAME, "P02", 0.5, 0.4),
    *runs("=picky|one", "P01", 1.0, 1.0),
    *runs("fragile", "P01", 0.95, None), *runs("fragile", "P02", 0.6, None),
    *runs("planner", "P01", 0.1, uses="model"), *runs("planner", "P02", -0.5, uses="model"),
]  # fmt: skip


def test_the_interquartile_mean_matches_scipy_and_weighs_problems_alike():
    scores = np.random.default_rng(0).normal(size=(3, 8))
    assert interquartile_mean(list(scores)) == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))
    assert interquartile_mean([np.ones(30), np.zeros(2)]) == pytest.approx(0.5)


def test_skipping_or_failing_gains_no_rank_and_model_users_stand_apart():
    rows = ranked(RECORDS)
    assert [(row["entry"], row["rank"]) for row in rows] == [
        (ODD_NAME, 1),
        ("fragile", 2),
        ("=picky|one", None),
        ("planner", 1),
    ]
    assert rows[0]["score"] == pytest.approx(0.65)
    assert np.isnan(rows[0]["score_low"])
    assert rows[1]["score"] == pytest.approx(0.3)


@pytest.mark.parametrize(("problems", "seeds"), [(1, 3), (1, 5), (4, 3), (4, 5)])
@pytest.mark.parametrize("law", ["normal", "gumbel"])
def test_the_interval_covers_the_truth(problems, seeds, law):
    random = np.random.default_rng(0)

    def scores(count):
        return [
            0.9 - 0.1 * each - 0.03 * (1 + each) * getattr(random, law)(size=count)
            for each in range(problems)
        ]

    truth, trials = interquartile_mean(scores(200_000)), [scores(seeds) for _ in range(300)]
    assert (
        0.91 <= np.mean([abs(interquartile_mean(each) - truth) <= margin(each) for each in trials]) <= 0.995
    )


def test_entries_are_ranked_within_their_cap_if_they_kept_to_it():
    changes = {"fair": {}, "greedy": {"samples": 1001}, "hidden": {"samples": None}, "rich": {"cap": 5000}}
    records = [
        {**run, "cap": 1000, **own}
        for entry, own in changes.items()
        for run in runs(entry, "P01", 0.1 * len(entry))
    ]
    rows = ranked([*records, *runs("free", "P01", 0.9)])
    expected = [
        ("fair", 1000, 1),
        ("greedy", 1000, None),
        ("hidden", 1000, None),
        ("rich", 5000, 1),
        ("free", None, 1),
    ]
    assert [(row["entry"], row["cap"], row["rank"]) for row in rows] == expected
    page = report.as_markdown(rows, [])
    assert (
        page.index("All families, at most 1,000")
        < page.index("| greedy | step | (0.600) |")
        < page.index("1 overdrew")
    )
    assert "unknown" in page
    assert "unknown" in report.as_csv(rows)


def test_labels_stay_text():
    rows = ranked(RECORDS)
    assert [row["entry"] for row in csv.DictReader(io.StringIO(report.as_csv(rows)))][:3] == [
        ODD_NAME,
        "fragile",
        "'=picky|one",
    ]
    assert "| &lt;b&gt;=1+1 |" in report.as_markdown(rows, [])
    assert r"| =picky\|one |" in report.as_markdown(rows, [])


def test_the_core_suite_has_every_family():
    jobs = Suite.create(**read_suite("core")).jobs()
    assert len({job.id.partition("-")[0] for job in jobs}) == 6
    assert {(job.cap, job.seed) for job in jobs} == {
        (cap, seed) for cap in (10**5, 10**6) for seed in range(5)
    }


PROBE = """<script>
const frame = document.querySelector("iframe");
frame.onload = () => {
  const page = frame.contentDocument, root = page.documentElement, body = page.querySelectorAll("tbody")[1];
  const entries = () => [...body.rows].filter(row => !row.hidden).map(row => row.cells[1].textContent);
  const seen = {bold: page.querySelectorAll("td b").length, overflow: root.scrollWidth - root.clientWidth};
  seen.background = getComputedStyle(page.body).backgroundColor;
  body.parentElement.querySelectorAll("th")[3].click();
  seen.sorted = entries();
  page.querySelector("#filter").value = "<B>";
  page.querySelector("#filter").dispatchEvent(new Event("input"));
  seen.filtered = entries();
  document.body.innerHTML = "<pre></pre>";
  document.querySelector("pre").textContent = JSON.stringify(seen);
};
</script>"""


@pytest.mark.parametrize(
    ("scheme", "background", "width"), [(1, "rgb(255, 255, 255)", 1000), (0, "rgb(20, 24, 29)", 360)]
)
def test_the_page_in_a_browser(tmp_path, scheme, background, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    page = html.escape(report.as_page(ranked(RECORDS), RECORDS, [ODD_NAME]))
    (tmp_path / "probe.html").write_text(
        f'<meta charset="utf-8"><iframe width="{width}" srcdoc="{page}"></iframe>{PROBE}', encoding="utf-8"
    )
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
    ]
    flags += [
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        f"user-data-dir={tmp_path / 'profile'}",
        "dump-dom",
    ]
    flags += [
        f"blink-settings=preferredColorScheme={scheme}",
        *(["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert json.loads(html.unescape(re.search("<pre>(.+?)</pre>", shown)[1])) == {
        "bold": 0,
        "overflow": 0,
        "background": background,
        "sorted": ["fragile", ODD_NAME, "=picky|one"],
        "filtered": [ODD_NAME],
    }
