"""The example that each command shows in its `--help`."""

from typing import Any

from typer.core import TyperCommand

_WRITE_FILES = "energy-gym example-files"
_BACKTEST = "energy-gym backtest prices.csv --timing day-ahead --train 2023 --test 2024 --capacity-mwh 2"
EXAMPLES = {
    "list": ["energy-gym list", "energy-gym list WindStorage-P05", "energy-gym list --agents"],
    "solve": ["energy-gym solve WindStorage-P05 --capacity-mwh 5"],
    "train": ["energy-gym train threshold SingleNode-S05High --out threshold.zip"],
    "evaluate": ["energy-gym evaluate random SingleNode-S05High"],
    "dataset": ["energy-gym dataset SingleNode-S05High --score 0.5 --episodes 100 --out storage/small-v0"],
    "leaderboard": ["energy-gym leaderboard --agents constant,threshold --envs SingleNode-S05High --seeds 1"],
    "reproduce": ["energy-gym reproduce", "energy-gym reproduce dokka-naive --quick"],
    "example-files": [_WRITE_FILES],
    "prices": [_WRITE_FILES, "energy-gym prices prices.csv"],
    "power": [_WRITE_FILES, "energy-gym power home.csv --column solar_kw"],
    "backtest": [
        _WRITE_FILES,
        _BACKTEST,
        "energy-gym backtest --market site --load factory.csv --train 2024-01 --test 2024-02 --price-unit EUR/MWh"
        " --import-price 140 --export-price 0 --demand-charge 14000 --power-kw 150 --capacity-kwh 200",
    ],
    "schedule": [
        _WRITE_FILES,
        f"{_BACKTEST} --save agent.zip",
        "energy-gym schedule agent.zip prices.csv --stored-mwh 0.5",
    ],
}
"""By command: lines that run in an empty folder, one after another."""


class CommandWithExample(TyperCommand):
    """A command whose help shows its lines of `EXAMPLES` below its description, if it has any."""

    def format_help_text(self, context: Any, formatter: Any) -> None:
        super().format_help_text(context, formatter)
        if self.name not in EXAMPLES:
            return
        with formatter.section("Example"):
            for line in EXAMPLES[self.name]:
                # A wrapped line could not be pasted into a shell.
                formatter.write(f"  {line}\n")
