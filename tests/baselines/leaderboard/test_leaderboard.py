import json
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from support import posix_only, wait_until

ENTRANTS = """
import gymnasium, multiprocessing, os, stat, subprocess, sys, time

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
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"])
        open("child", "w").write(str(child.pid))
        time.sleep(1000)

class HangingUnlessPiped(Hanging):
    def learn(self):
        assert not stat.S_ISFIFO(os.fstat(0).st_mode)
        super().learn()

class Raising(Steady):
    def learn(self):
        {}["lost"]

class Killed(Steady):
    def learn(self):
        os.kill(os.getpid(), 9)

class Wide(Steady):
    curve = "my own"

    def __init__(self, env, seed=0, samples=None):
        self.env, self.seed, self.samples = env, seed, samples

    def learn(self):
        envs = gymnasium.make_vec("EnergyGym/WindStorage-P02-v0", self.samples // 4)
        envs.reset()
        for _ in range(5):
            envs.step(envs.action_space.sample())

class Forking(Steady):
    def learn(self):
        multiprocessing.Process().start()
"""
PLAN = ("leaderboard", "--agents", "myopic,threshold", "--envs", "SingleNode-S05High", "--seeds", "2")


def records(folder):
    found = [json.loads(path.read_text(encoding="utf-8")) for path in sorted(folder.rglob("*.json"))]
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
    assert (record["version"], record["uses"], record["settings"]["candidates"]) == (2, "step", 16)
    assert {"fingerprint", "samples", "seconds", "value", "ci", "curve"} <= record.keys()
    assert {"energy_gym", "numpy", "numba"} <= record["versions"].keys()
    assert record["score"] > 0.5 > scores(local)["myopic", 1]


@posix_only
@pytest.mark.parametrize("stop", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_stopped_and_started_again_it_gives_the_same_scores(local, command, tmp_path, stop):
    process = started(*PLAN, "--out", tmp_path, "--workers", 1)
    wait_until(lambda: records(tmp_path))
    process.send_signal(getattr(signal, stop))
    assert process.wait(60) != 0
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    assert 0 < len(kept) < 4
    assert command(*PLAN, "--out", tmp_path)[0] == 0
    assert scores(tmp_path) == scores(local)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


@pytest.fixture
def entrants(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "entrants.py").write_text(ENTRANTS, encoding="utf-8")
    (tmp_path / "random.py").write_text("raise SystemExit", encoding="utf-8")
    return "leaderboard", "--envs", "SingleNode-S05High", "--seeds", 1, "--out", "board"


def ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("calls", ["POSIX", pytest.param("Windows", marks=pytest.mark.slow)])
def test_a_job_reads_no_pipe_and_ends_with_its_children_when_the_command_is_killed(
    entrants, tmp_path, monkeypatch, calls
):
    """On Windows, a thread that waits on piped standard input makes the loading of SciPy hang."""
    if calls == "Windows":
        (tmp_path / "site").mkdir()
        (tmp_path / "site" / "sitecustomize.py").write_text(
            "import os; vars(os).pop('killpg', None)", encoding="utf-8"
        )
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    (tmp_path / "random.py").unlink()
    process, child = started(*entrants, "--agents", "entrants:HangingUnlessPiped"), tmp_path / "child"
    wait_until(lambda: process.poll() is not None or (child.exists() and child.read_bytes()))
    assert process.poll() is None
    descendants = psutil.Process(process.pid).children(recursive=True)
    assert int(child.read_bytes()) in [each.pid for each in descendants]
    process.kill()
    wait_until(lambda: all(ended(each.pid) for each in descendants))
    process.wait()


@posix_only
def test_a_crash_or_a_hang_stops_nothing_else_and_the_machines_fault_is_not_recorded(
    entrants, command, tmp_path
):
    assert command(*entrants, "--agents", "entrants:Hanging", "--timeout", 1)[0] == 0
    wait_until(lambda: ended((tmp_path / "child").read_text(encoding="utf-8")))
    status, _, said = command(*entrants, "--agents", "entrants:Crashing,entrants:Raising,entrants:Killed")
    assert status != 0
    assert "1 of 3 runs are still pending: 1 because it was killed" in said
    found = {entry.partition(":")[2]: record for (entry, _), record in records(tmp_path / "board").items()}
    assert {name: each["status"] for name, each in found.items()} == dict.fromkeys(
        ("Hanging", "Crashing", "Raising"), "failed"
    )
    assert found["Hanging"]["error"] == "no result in 1 s"
    assert '{}["lost"]' in found["Raising"]["traceback"]


def test_samples_are_counted_where_they_are_drawn(entrants, as_json, tmp_path):
    names = "entrants:Steady,entrants:Wide,entrants:Forking"
    flags = "--agents", names, "--envs", "P02", "--samples", 40, "--pack", "all.jsonl"
    rows = as_json(*entrants, *flags)["rows"]
    expected = {"entrants:Steady": (1, 1), "entrants:Wide": (50, None), "entrants:Forking": (None, None)}
    assert {row["entry"]: (row["samples"], row["rank"]) for row in rows} == expected
    assert as_json("leaderboard", "--out", "again", "--merge", tmp_path / "all.jsonl")["rows"] == rows


def test_other_settings_and_changed_problems_are_never_mixed_in(local, as_json, command, tmp_path):
    other = shutil.copytree(local, tmp_path / "other")
    for path in other.rglob("*.json"):
        record = json.loads(path.read_text(encoding="utf-8"))
        change = {"settings": {"candidates": 3}} if record["agent"] == "threshold" else {"fingerprint": "old"}
        path.write_text(json.dumps({**record, **change}), encoding="utf-8")
    assert "with other settings" in command(*PLAN, "--out", other)[2]
    result = as_json(
        "leaderboard", "--out", tmp_path / "all", "--merge", local, "--merge", other, "--merge", local
    )
    expected = {"myopic": 2, "threshold [other]": 2, f"threshold [{local.name}]": 2}
    assert {row["entry"]: row["runs"] for row in result["rows"]} == expected
    assert sum("another SingleNode-S05High" in note for note in result["notes"]) == 2


@pytest.fixture
def cluster(tmp_path):
    """Its `add(name)` starts a worker in a folder of that name."""
    distributed, workers = pytest.importorskip("distributed"), []

    def add(name, **environment):
        (tmp_path / name).mkdir(exist_ok=True)
        options = f"--name {name} --nthreads 1 --no-nanny --no-dashboard"
        options += " --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = [
            sys.executable,
            "-P",
            "-m",
            "distributed.cli.dask_worker",
            own.scheduler_address,
            *options.split(),
        ]
        workers.append(
            subprocess.Popen(
                command, cwd=tmp_path / name, env=os.environ | environment, stderr=subprocess.DEVNULL
            )
        )
        return workers[-1]

    address = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **address) as own:
        own.add = add
        yield own
        for worker in workers:
            worker.kill()
            worker.wait()


def test_a_cluster_with_a_lost_worker_and_one_of_another_version_gives_the_local_scores(
    local, cluster, tmp_path
):
    (tmp_path / "old" / "energy_gym_baselines").mkdir(parents=True)
    (tmp_path / "old" / "energy_gym_baselines" / "__init__.py").touch()
    lost, _, _ = cluster.add("a"), cluster.add("b"), cluster.add("old", PYTHONPATH=str(tmp_path / "old"))
    wait_until(lambda: len(cluster.scheduler.workers) == 3)
    process = started(*PLAN, "--out", tmp_path / "board", "--scheduler", cluster.scheduler_address)
    wait_until(
        lambda: any(each.name == "a" and each.processing for each in list(cluster.scheduler.workers.values()))
    )
    time.sleep(0.5)
    lost.kill()
    assert process.wait(300) == 0
    assert scores(tmp_path / "board") == scores(local)
    assert not any((tmp_path / name / "board").exists() for name in ("a", "b"))


@posix_only
def test_a_cluster_that_cannot_run_a_job_leaves_it_pending_and_ctrl_c_stops_one(
    entrants, cluster, command, tmp_path, caplog
):
    words = *entrants, "--agents", "entrants:Hanging", "--scheduler", cluster.scheduler_address
    assert "no worker for it" in command(*words, "--timeout", 0.5)[2]
    assert "has no workers" in caplog.text
    cluster.add("a")
    status, _, said = command(*words)
    assert (status, "No module named 'entrants'" in said, records(tmp_path / "board")) == (2, True, {})
    (tmp_path / "a" / "entrants.py").write_text(ENTRANTS, encoding="utf-8")
    (tmp_path / "random.py").unlink()
    process, child = started(*words), tmp_path / "a" / "child"
    wait_until(lambda: child.exists() and child.read_text(encoding="utf-8"))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) != 0
    wait_until(lambda: ended(child.read_text(encoding="utf-8")))


@pytest.mark.slow
def test_the_quick_suite_runs_and_ranks_every_entry(as_json, tmp_path):
    rows = as_json("leaderboard", "--suite", "quick", "--out", tmp_path)["rows"]
    assert {row["family"] for row in rows} == {"WindStorage", "HourAheadBidding"}
    assert all(row["rank"] and row["runs"] == 2 for row in rows)
