import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from support import ROOT, wait_until

ENTRANTS = """
import os, time

class Steady:
    uses = "step"

    def __init__(self, env, seed=0):
        self.env, self.seed = env, seed

    def learn(self):
        self.env.reset(seed=self.seed)
        self.env.step(0)

    def predict(self, observation):
        return 3 - self.seed % 3, None

class Crashing(Steady):
    def learn(self):
        os.abort()

class Hanging(Steady):
    def learn(self):
        time.sleep(1000)
"""
PLAN = ("leaderboard", "--agents", "myopic,threshold", "--envs", "SingleNode-S05High", "--seeds", "2")


def records(folder):
    found = [json.loads(path.read_text()) for path in sorted(folder.rglob("*.json"))]
    return {(each["entry"], each["seed"]): each for each in found}


def scores(folder):
    return {key: record["score"] for key, record in records(folder).items()}


def started(*words):
    command = [sys.executable, "-m", "energy_gym_baselines", *map(str, words)]
    # A shell's background job ignores SIGINT, and its children inherit that. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert started(*PLAN, "--out", folder).wait() == 0
    return folder


def test_a_record_holds_the_whole_run(local):
    record = records(local)["threshold", 1]
    assert (record["version"], record["uses"], record["settings"]["candidates"]) == (1, "step", 16)
    assert {"fingerprint", "samples", "seconds", "value", "ci", "curve"} <= record.keys()
    assert {"energy_gym", "numpy", "numba"} <= record["versions"].keys()
    assert record["score"] > 0.5 > scores(local)["myopic", 1]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_stopped_and_started_again_it_gives_the_same_scores(local, command, tmp_path, stop):
    process = started(*PLAN, "--out", tmp_path, "--workers", 1)
    wait_until(lambda: records(tmp_path))
    process.send_signal(stop)
    assert process.wait(60) != 0
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    assert 0 < len(kept) < 4
    assert command(*PLAN, "--out", tmp_path)[0] == 0
    assert scores(tmp_path) == scores(local)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_a_users_agent_enters_and_a_crash_or_a_hang_stops_nothing_else(as_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "entrants.py").write_text(ENTRANTS)
    words = ("leaderboard", "--envs", "SingleNode-S05High", "--seeds", 1, "--out", "board")
    as_json(*words, "--agents", "entrants:Hanging", "--timeout", 1)
    rows = {
        row["entry"]: row for row in as_json(*words, "--agents", "entrants:Crashing,entrants:Steady")["rows"]
    }
    assert [rows[f"entrants:{name}"]["failed"] for name in ("Steady", "Crashing", "Hanging")] == [0, 1, 1]
    assert (rows["entrants:Steady"]["samples"], rows["entrants:Steady"]["score"]) == (1, pytest.approx(0))
    assert records(tmp_path / "board")["entrants:Hanging", 0]["error"] == "no result in 1 s"


def test_the_manuals_agent_enters(as_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_module.py").write_text(
        (ROOT / "docs" / "leaderboard.md").read_text().split("```python")[1].split("```")[0]
    )
    (row,) = as_json(
        "leaderboard", "--agents", "my_module:BuyLow", "--envs", "WindStorage-P02", "--seeds", 1
    )["rows"]
    assert (row["samples"], row["score"] > 0.5) == (900, True)


def test_other_settings_and_changed_problems_are_never_mixed_in(local, as_json, command, tmp_path):
    other = shutil.copytree(local, tmp_path / "other")
    for path in other.rglob("*.json"):
        record = json.loads(path.read_text())
        change = {"settings": {"candidates": 3}} if record["agent"] == "threshold" else {"fingerprint": "old"}
        path.write_text(json.dumps({**record, **change}))
    assert "with other settings" in command(*PLAN, "--out", other)[2]
    result = as_json(
        "leaderboard", "--out", tmp_path / "all", "--merge", local, "--merge", other, "--merge", local
    )
    expected = {"myopic": 2, "threshold [other]": 2, f"threshold [{local.name}]": 2}
    assert {row["entry"]: row["runs"] for row in result["rows"]} == expected
    assert sum("another SingleNode-S05High" in note for note in result["notes"]) == 2


def test_a_cluster_that_loses_a_worker_gives_the_local_scores(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    address = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **address) as cluster:
        options = [
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = []
        try:
            for name in ("a", "b"):
                (tmp_path / name).mkdir()
                command = [
                    sys.executable,
                    "-m",
                    "distributed.cli.dask_worker",
                    cluster.scheduler_address,
                    "--name",
                    name,
                    *options,
                ]
                workers.append(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            process = started(*PLAN, "--out", tmp_path / "board", "--scheduler", cluster.scheduler_address)
            wait_until(
                lambda: any(
                    each.name == "a" and each.processing for each in list(cluster.scheduler.workers.values())
                )
            )
            time.sleep(0.5)
            os.kill(workers[0].pid, signal.SIGKILL)
            assert process.wait(300) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert scores(tmp_path / "board") == scores(local)
    assert not any((tmp_path / name / "board").exists() for name in ("a", "b"))
