"""Traits of Windows, macOS and slim Linux images, imitated on any system."""

import io
import json
import os
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import psutil
import pytest
from typer.main import get_command

from energy_gym.errors import FileError, TooLargeError
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.fleet.program import TradeProgram
from energy_gym.support import files, machine
from energy_gym_baselines import names as agent_names
from energy_gym_baselines.cli import app, main
from energy_gym_baselines.cli.output import printing_in_any_encoding
from support import ROOT, SAMPLE

COMMANDS = [
    "list",
    "list --agents",
    "solve SingleNode-S05High",
    "train myopic SingleNode-S05High --out agent.zip",
    "evaluate agent.zip SingleNode-S05High --episodes 20",
    "prices prices.csv --tz Europe/Berlin --out clean.csv",
    "power prices.csv --tz Europe/Berlin --unit kW",
    "backtest prices.csv --tz Europe/Berlin --agent last-week --train 2023 --test 2024 --out report"
    " --timing day-ahead --save trained.zip",
    "schedule trained.zip prices.csv --stored-mwh 1 --out schedule.csv",
    "leaderboard --agents myopic --envs SingleNode-S05High --seeds 1 --out board",
    "reproduce",
    "example-files --out examples",
    "dataset SingleNode-S05High --episodes 2 --out medium-v0" if find_spec("minari") else "dataset --help",
]


def write_prices(folder):
    """As Excel on Windows writes them."""
    times = pd.date_range("2023-12-20", "2024-01-10", freq="h", name="time")
    prices = pd.Series(np.random.default_rng(0).lognormal(3.5, 0.5, len(times)), times, name="Preis (€/MWh)")
    prices.to_csv(folder / "prices.csv", encoding="cp1252", lineterminator="\r\n")


def piped(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_help_and_lists_print_in_any_encoding(monkeypatch, encoding):
    lines = ["--help", "list", "list --agents", "reproduce"]
    lines += [f"{name} --help" for name in get_command(app).commands]
    lines += [f"list {name}" for name in SAMPLE if not name.startswith("Market")]
    lines += [f"list --agents {name}" for name in agent_names()[:-7]]  # The last seven would load torch.
    for line in lines:
        stream = piped(monkeypatch, encoding)
        assert (main(line.split()), stream.errors) == (0, "strict"), line
        assert stream.buffer.getvalue(), line


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("utf-8", "−1 ± σ € 円"), ("cp1252", r"-1 ± sigma € \u5186"), ("ascii", r"-1 +/- sigma \u20ac \u5186")],
)
def test_only_what_an_encoding_lacks_is_spelt_out(monkeypatch, encoding, expected):
    stream = piped(monkeypatch, encoding)
    with printing_in_any_encoding():
        print("−1 ± σ € 円", end="")
    assert stream.buffer.getvalue().decode(encoding) == expected


BARE_SYSTEM = """
import json, os, signal, sys, warnings
import numba, psutil, scipy.optimize  # They know the real system.
for name in ("sched_getaffinity", "killpg", "fork"):
    vars(os).pop(name, None)
for name in ("SIGKILL", "SIGHUP", "SIGALRM"):
    vars(signal).pop(name, None)
sys.modules["resource"] = None
warnings.filterwarnings("error", category=EncodingWarning, module="energy_gym")
from energy_gym_baselines.cli import main
sys.exit(max(main(line.split()) for line in json.loads(sys.argv[1])))
"""


def test_every_command_runs_without_utf_8_time_zones_or_posix_calls(tmp_path):
    assert {line.split()[0] for line in COMMANDS} == set(get_command(app).commands)
    write_prices(tmp_path)
    variables = {
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONUTF8": "0",
        "PYTHONIOENCODING": "cp1252",
        "PYTHONTZPATH": "",
        "MINARI_DATASETS_PATH": str(tmp_path / "minari"),
    }
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", BARE_SYSTEM, json.dumps(COMMANDS)],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "±" in done.stdout.decode("cp1252")
    assert "+01:00" in (tmp_path / "clean.csv").read_text(encoding="utf-8")
    style = (ROOT / "baselines" / "energy_gym_baselines" / "page.css").read_text(encoding="utf-8")
    for page in ("report/report.html", "board/leaderboard.html"):
        assert style in (tmp_path / page).read_text(encoding="utf-8")
    for path in tmp_path.rglob("*"):
        assert not set(path.name) & set('<>:"|?*\\'), "Windows refuses this name"
    for table in ("clean.csv", "schedule.csv", "report/dispatch.csv", "board/leaderboard.csv"):
        assert b"\r" not in (tmp_path / table).read_bytes()


@pytest.fixture
def forgotten_memory():
    machine.memory_bytes.cache_clear()
    yield
    machine.memory_bytes.cache_clear()


@pytest.mark.usefixtures("forgotten_memory")
def test_memory_and_cores_are_known_without_posix_calls(monkeypatch):
    small = psutil.virtual_memory()._replace(total=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    monkeypatch.setattr(os, "cpu_count", lambda: 7)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delenv("ENERGY_GYM_THREADS", raising=False)
    assert (machine.memory_bytes(), machine.thread_count()) == (10**8, 7)
    with pytest.raises(TooLargeError, match=r"this machine has 0\.1 GB"):
        machine.require_memory(2e8, "the work")


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_has_open_is_waited_for_or_named(tmp_path, monkeypatch, refusals):
    target, replace, tries = tmp_path / "table.csv", Path.replace, []
    target.write_bytes(b"old")

    def as_on_windows(partial, destination):
        tries.append(partial)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        return replace(partial, destination)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files.time, "sleep", lambda _seconds: None)
    if refusals == 2:
        files.write_text(target, "new\n")
    else:
        with pytest.raises(FileError, match="another program has it open"):
            files.write_text(target, "new\n")
    assert target.read_bytes() == (b"new\n" if refusals == 2 else b"old")
    assert list(tmp_path.iterdir()) == [target]


def test_a_name_that_the_locale_could_not_decode_is_written_as_it_was(tmp_path):
    files.write_text(tmp_path / "page.html", "Börse.csv".encode().decode("ascii", "surrogateescape"))
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == "Börse.csv"


def users_own_run(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


def test_highs_is_asked_for_one_thread_and_works_beside_a_users_own_runs():
    def planned():
        program = TradeProgram(problem, np.array([10.0, 90.0]))
        program.open_at(np.zeros(2))
        return program.solve().tolist(), program.highs.getOptionValue("threads")[1]

    def in_turn():
        seen.extend([planned(), users_own_run(3), planned(), users_own_run(3)])
        highspy.Highs.resetGlobalScheduler(True)

    problem, seen = make_problem("StorageFleet-N02"), []
    thread = threading.Thread(target=in_turn)  # A new thread has no scheduler yet.
    thread.start()
    thread.join()
    levels = seen[0][0]
    assert min(levels) > 0
    assert seen == [(levels, 1), True, (levels, 0), True]
