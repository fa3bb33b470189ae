"""Every example prints what the manual shows, every link leads somewhere, and the generated tables are current."""

import inspect
import os
import re
import runpy
import shutil
import sys
from operator import attrgetter
from pkgutil import resolve_name

import dask
import pytest

import energy_gym
from api_reference import public_names
from manual_examples import examples_of, outdated, run_page
from support import ROOT, wait_until

MANUAL = runpy.run_path(str(ROOT / "scripts" / "write_manual.py"))
name_of = attrgetter("name")
every_page = pytest.mark.parametrize("page", MANUAL["PAGES"], ids=name_of)


@pytest.mark.parametrize(
    "page", [page for page in MANUAL["PAGES"] if page.name != "trainers.md"], ids=name_of
)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    """The recipes for other trainers need those libraries, so test_trainers.py runs them among the slow tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    text = page.read_text(encoding="utf-8")
    if "--merge baselines/" in text:
        shutil.copytree(
            ROOT / "baselines", "baselines", ignore=shutil.ignore_patterns("energy_gym_baselines")
        )
    results = run_page(text, {"__name__": __name__})
    assert [f"line {example.line} printed:\n{printed}" for example, printed in outdated(results)] == []


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Slurm needs a POSIX shell")
def test_the_lines_for_slurm_ask_for_workers(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands note the jobs and start none. The scheduler stays on loopback."""
    for name, script in {"sbatch": 'cat "$1" >>jobs; echo 1', "scancel": "true"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n", encoding="utf-8")
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("builtins.input", lambda _prompt: "")
    page = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    (example,) = [example for example in examples_of(page) if "SLURMCluster" in example.code]
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    names = {}
    with dask.config.set({"jobqueue.slurm.scheduler-options": options}):
        exec(example.code, names)
        with names["cluster"] as cluster:
            wait_until(lambda: len(cluster.workers) == 4)
            assert (tmp_path / "jobs").read_text(encoding="utf-8").count(cluster.scheduler_address) == 4
            assert cluster.scheduler_address.startswith("tcp://127.0.0.1")


@every_page
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@every_page
def test_the_tables_are_what_write_manual_gives(page):
    assert MANUAL["with_tables"](page.read_text(encoding="utf-8")) == page.read_text(encoding="utf-8")


def test_the_citation_and_the_manual_name_this_version():
    page = (ROOT / "docs" / "compatibility.md").read_text(encoding="utf-8")
    assert f"describes version {energy_gym.__version__}." in page
    assert f"\nversion: {energy_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_reference_explains_every_name_and_argument():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `(\w+)` \| `[^|]*` \|  \|$|^###+ (\S+)\n\n(?:```|\|)", page) == []
    assert re.findall(r"(?m)^\| `(\w+)` \|  \|$", page) == []


def test_no_public_name_or_argument_is_lost():
    """Add a line to public.txt for each new public name. Never take one out."""
    promised = {
        line.split()[0]: line.split()[1:]
        for line in (ROOT / "tests" / "public.txt").read_text(encoding="utf-8").splitlines()
    }
    stated = {f"{module}:{name}" for module, names in public_names().items() for name in names}
    assert {name for name in promised if "." not in name.partition(":")[2]} == stated
    for name, arguments in promised.items():
        taken = list(inspect.signature(resolve_name(name)).parameters) if arguments else [resolve_name(name)]
        assert [each for each in taken if each in arguments] == arguments, name
