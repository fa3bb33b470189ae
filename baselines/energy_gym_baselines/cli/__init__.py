"""The `energy-gym` command.

typer builds each subcommand's help from the signature and the docstring of its function. A subcommand imports what is
slow to load when it runs, so that `--help` and the other subcommands start quickly.
"""

import atexit
import gc
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import nullcontext

import typer

from energy_gym import EnergyGymError, __version__
from energy_gym_baselines.cli import (
    data_sets,
    example_files,
    leaderboard,
    markets,
    policies,
    problems,
    reproduce,
    schedule,
)
from energy_gym_baselines.cli.arguments import OPEN_ENDED, listing_parameters
from energy_gym_baselines.cli.help_examples import CommandWithExample
from energy_gym_baselines.cli.interrupts import exit_soon_after_ctrl_c
from energy_gym_baselines.cli.output import printing_in_any_encoding

app = typer.Typer(
    help="Energy storage environments, each scored against its optimum.",
    epilog="`energy-gym COMMAND --help` has an example of each.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list", cls=CommandWithExample)(problems.list_problems)
app.command("solve", cls=listing_parameters(), context_settings=OPEN_ENDED)(problems.solve)
app.command("train", cls=listing_parameters(), context_settings=OPEN_ENDED)(policies.train)
app.command("evaluate", cls=listing_parameters(), context_settings=OPEN_ENDED)(policies.evaluate)
app.command("dataset", cls=listing_parameters(), context_settings=OPEN_ENDED)(data_sets.dataset)
app.command("leaderboard", cls=CommandWithExample)(leaderboard.leaderboard)
app.command("reproduce", cls=CommandWithExample)(reproduce.reproduce)
app.command("example-files", cls=CommandWithExample)(example_files.example_files)
app.command("prices", cls=CommandWithExample, context_settings=OPEN_ENDED)(markets.prices)
app.command("power", cls=CommandWithExample, context_settings=OPEN_ENDED)(markets.power)
app.command(
    "backtest",
    cls=listing_parameters("MarketArbitrage", "MarketSite", "MarketBidding"),
    context_settings=OPEN_ENDED,
)(markets.backtest)
app.command("schedule", cls=CommandWithExample, context_settings=OPEN_ENDED)(schedule.schedule)


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")
) -> None:
    if version:
        print(__version__)
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _collect_garbage_rarely() -> None:
    """Save the time of searching the libraries' many objects for garbage, as they load and again at exit."""
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)


def _print_warning(message: Warning | str, *_place: object, **_more: object) -> None:
    """Show a warning on one line, without the place in the source that issued it."""
    print("warning:", message, file=sys.stderr)


@printing_in_any_encoding()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with `arguments`, or with those of the process, and return its exit status.

    Input that cannot be used gives the status 2, after one line on standard error.
    """
    # Settings of the whole process are left alone when another program calls this function.
    whole_program = arguments is None and threading.current_thread() is threading.main_thread()
    if whole_program:
        _collect_garbage_rarely()
    words = policies.with_plot_folder(list(sys.argv[1:] if arguments is None else arguments))
    try:
        with exit_soon_after_ctrl_c() if whole_program else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = _print_warning
            return app(words, prog_name="energy-gym", standalone_mode=False) or 0
    except (EnergyGymError, typer.TyperException) as error:
        message = error.format_message() if isinstance(error, typer.TyperException) else str(error)
        print("error:", " ".join(message.split()), file=sys.stderr)
        return 2
