"""Whole commands, each in a new process with its kernels cached.

`BESIDE` names another checkout to run them in too, and `PRICES` a file of 2011 and 2012 in place of generated prices.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import energy_gym_baselines
from benchmarks.timing import Row, in_new_process, seconds
from energy_gym.problems.markets.generated_prices import generated_prices

ROUNDS = int(os.environ.get("ROUNDS", "3"))
SCRIPT = """
import contextlib, io, json, sys, time
sys.path[:0] = [{root!r}, {root!r} + "/agents", {root!r} + "/baselines"]
from energy_gym_baselines.cli import main
with contextlib.redirect_stdout(io.StringIO()) as out:
    sys.argv[1:] = {words!r}
    assert main() == 0
peak = int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) / 1000
print(json.dumps([peak, out.getvalue()]))
"""
IN_PYTHON = """
import json, sys, time
sys.path[:0] = [{root!r}, {root!r} + "/agents", {root!r} + "/baselines"]
import energy_gym, stable_baselines3
model = stable_baselines3.PPO("MlpPolicy", "EnergyGym/{name}-v0", n_steps=256, seed=0).learn(256)
start = time.perf_counter()
report = energy_gym.evaluate(model, "{name}")
print(json.dumps([time.perf_counter() - start, report.ci[1] - report.value]))
"""


def years_of_prices(first: int, count: int) -> "pd.Series[float]":
    times = pd.date_range(str(first), str(first + count), freq="5min", inclusive="left", name="time")
    return pd.Series(np.resize(generated_prices(5).to_numpy(), len(times)), times, name="price")


def _command(words: str, root: str, cache: str) -> tuple[float, str]:
    printed: list = []
    script = SCRIPT.format(root=root, words=words.split())
    time = seconds(lambda: printed.extend(in_new_process(script, ENERGY_GYM_CACHE=cache)))
    figures = json.loads(printed[1]) if "--json" in words else {}
    margin = f", ±{figures['ci'][1] - figures['value']:.2f}" if "ci" in figures else ""
    return time, f", {printed[0]:.0f} MB{margin}"


def _ppo(name: str, root: str, cache: str) -> tuple[float, str]:
    time, margin = in_new_process(IN_PYTHON.format(root=root, name=name), ENERGY_GYM_CACHE=cache)
    return time, f", ±{margin:.2f}"


def waiting() -> Iterator[Row]:
    roots = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("BESIDE")])]
    with tempfile.TemporaryDirectory() as folder:
        if not (prices := os.environ.get("PRICES")):
            years_of_prices(2011, 2).to_csv(prices := f"{folder}/prices.csv")
        works = {
            "backtest": partial(_command, f"backtest {prices} --train 2011 --test 2012 --out {folder}"),
            **{
                f"evaluate myopic {name}": partial(_command, f"evaluate myopic {name} --json")
                for name in ("C01", "H04")
            },
            **{f"evaluate(PPO, {name})": partial(_ppo, f"WindStorage-{name}") for name in ("P02", "C01")},
            **{
                f"solve {name}": partial(_command, f"solve {name} --no-cache")
                for name in ("HSMMStorage-H04", "WindStorage-C01", "StorageFleet-N08")
            },
            "--help": partial(_command, "--help"),
        }
        for label, work in works.items():
            runs = [[work(root, f"{folder}/{i}") for i, root in enumerate(roots)] for _ in range(1 + ROUNDS)]
            times = [median(run[0] for run in own[1:]) for own in zip(*runs, strict=True)]
            ours, *theirs = (f"{time:.2f} s{run[1]}" for time, run in zip(times, runs[-1], strict=True))
            yield (
                (label, roots[1], ours, *theirs, f"{times[1] / times[0]:.1f}× faster")
                if theirs
                else (label, "", ours, "", "")
            )


def backtester(days: int) -> partial:
    return partial(_backtest, years_of_prices(2011, days // 365 + 1)[: 288 * days])


def _backtest(prices: "pd.Series[float]") -> None:
    # Other prices each time, so that nothing is remembered.
    energy_gym_baselines.backtest(prices + np.random.default_rng().uniform(0, 0.01))
