"""The time that compiling adds to a first run: a run with an empty numba cache, less a second run.

Each run has an empty cache of solutions, so both do the same work apart from compiling. `BESIDE` names another
checkout to measure too. `HOURLY_PRICES` names a file of 2023 and 2024, and `PRICES` one of 2011 and 2012 at five
minutes, in place of generated prices.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.timing import Row, in_new_process, seconds
from benchmarks.waits import ROUNDS, years_of_prices
from manual_examples import examples_of

ROOT = Path(__file__).parents[2]
COMMAND = """
from energy_gym_baselines.cli import main
sys.argv[1:] = {words!r}
assert main() == 0
"""
QUIETLY = """
import contextlib, io, os, sys
sys.path[:0] = [{root!r}, {root!r} + "/agents", {root!r} + "/baselines"]
os.chdir({folder!r})
with contextlib.redirect_stdout(io.StringIO()):
    exec({code!r})
"""


def _programs(folder: str) -> dict[str, str]:
    hourly, by_five_minutes = os.environ.get("HOURLY_PRICES"), os.environ.get("PRICES")
    if not hourly:
        hourly = f"{folder}/hourly.csv"
        years_of_prices(2023, 2).resample("h").mean().to_csv(hourly)
    if not by_five_minutes:
        by_five_minutes = f"{folder}/five_minutes.csv"
        years_of_prices(2011, 2).to_csv(by_five_minutes)
    day_ahead = ["--timing", "day-ahead", "--train", "2023", "--test", "2024"]
    by_price = ["--train", "2011", "--test", "2012"]
    commands = {
        "backtest, hourly and day-ahead": ["backtest", os.path.abspath(hourly), *day_ahead],
        "backtest, at five minutes": ["backtest", os.path.abspath(by_five_minutes), *by_price],
        "evaluate myopic H04": ["evaluate", "myopic", "H04"],
        "train monotone-adp A1": ["train", "monotone-adp", "A1", "--out", "agent.zip"],
    }
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    examples = [example.code for example in examples_of(readme) if example.language == "python"]
    return {"The README's first example": examples[0]} | {
        label: COMMAND.format(words=words) for label, words in commands.items()
    }


def _first_and_second(code: str, root: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as kernels:

        def run() -> float:
            with tempfile.TemporaryDirectory() as folder:
                script = QUIETLY.format(root=root, folder=folder, code=code)
                return seconds(
                    lambda: in_new_process(script, NUMBA_CACHE_DIR=kernels, ENERGY_GYM_CACHE=folder)
                )

        return run(), run()


def compiling() -> Iterator[Row]:
    roots = [str(ROOT), *filter(None, [os.environ.get("BESIDE")])]
    with tempfile.TemporaryDirectory() as folder:
        for label, code in _programs(folder).items():
            rounds = [[_first_and_second(code, root) for root in roots] for _ in range(ROUNDS)]
            shown, added = [], []
            for runs in zip(*rounds, strict=True):
                first = median(first for first, _ in runs)
                second = median(second for _, second in runs)
                shown.append(f"{first:.1f} s, then {second:.1f} s")
                added.append(first - second)
            if len(roots) == 1:
                yield f"First run: {label}", "", shown[0], "", f"{added[0]:.1f} s compiling"
            else:
                yield f"First run: {label}", roots[1], *shown, f"{added[0] / added[1]:.2f}× the compiling"
