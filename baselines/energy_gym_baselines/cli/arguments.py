"""Options that several commands share, and those that no command lists: a problem's parameters."""

import json
from collections.abc import Iterable
from dataclasses import fields
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.catalogue import INSTANCES, problem_class
from energy_gym_baselines.cli.help_examples import CommandWithExample

OPEN_ENDED = {"allow_extra_args": True, "ignore_unknown_options": True}
"""Settings for a command that takes options which it does not declare. typer leaves them in `context.args`."""

EnvId = Annotated[
    str, typer.Argument(metavar="ID", help="An id such as WindStorage-P02 or P02, or module:attribute.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Seed = Annotated[int, typer.Option(help="Seed of all randomness.")]
Episodes = Annotated[int | None, typer.Option(help="Episodes to score on.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use; by default one a core.")]

SET_BY_A_BACKTEST = {"prices", "start", "end", "generated_minutes"}
"""Parameters of a market that `backtest` sets itself, and so does not offer."""

_ALWAYS_TEXT = {
    "prices", "forecasts", "generation", "load",
    "column", "time_column", "price_column", "sheet", "time_format",
    "zone", "tz", "start", "end", "encoding", "price_unit",
}  # fmt: skip
"""Parameters that stay text even if they look like a number, such as `--start 2012` or `--load-column 2`."""
_NUMBERS_OR_FILE = {"import_price", "export_price"}
"""Parameters that take numbers with commas between them, or else the name of a file."""
_PYTHON_TO_JSON = {"True": "true", "False": "false", "None": "null"}


def numbers_by_commas(text: str) -> list[float] | None:
    """The numbers in a `text` such as "1,2,4", or None if it holds anything else."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return None


def _parse_value(name: str, text: str) -> Any:
    """The value of the option `name`: an integer, a float or JSON if `text` is one, and else the text itself."""
    if name.removeprefix("generation_").removeprefix("load_") in _ALWAYS_TEXT:
        return text
    for parse in (int, float, json.loads):
        try:
            return parse(_PYTHON_TO_JSON.get(text, text))
        except (ValueError, RecursionError):
            continue
    if name in _NUMBERS_OR_FILE:
        return numbers_by_commas(text) or text
    return text


def keywords(words: list[str], known: Iterable[str]) -> dict[str, Any]:
    """Read the words that typer has left over as keywords, whose names must be among `known`.

    `--capacity-mwh 5`, `--capacity-mwh=5` and `capacity_mwh=5` all give the same. A flag without a value is True.
    """
    found: dict[str, Any] = {}
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        name, equals_sign, text = word.removeprefix("--").partition("=")
        if not (word.startswith("--") or equals_sign) or not name:
            raise ParameterError(
                f"unexpected argument {word!r}; give parameters after the id, as --name value"
            )
        if not equals_sign:
            value_follows = remaining and not remaining[0].startswith("--")
            text = remaining.pop(0) if value_follows else "true"
        name = name.replace("-", "_")
        if name not in known:
            raise unknown("option", name, sorted(known))
        found[name] = _parse_value(name, text)
    return found


def parameter_names(env_id: str) -> set[str]:
    """The keywords that may follow `env_id`: the problem's parameters, and `actions`."""
    from energy_gym_baselines.lookup import actions_named, is_own

    problem = actions_named(env_id).problem if is_own(env_id) else problem_class(env_id)
    parameters = {item.name for item in fields(problem) if item.name != "name"}
    return parameters | {"actions"}


def reader_option_names(command: str) -> set[str]:
    """The keywords that may follow the `command` "prices" or "power": the options of its reader."""
    from energy_gym.prices.options import Options, PowerOptions

    options = PowerOptions if command == "power" else Options
    return set(options.parameter_names()) - {"zone", "tz"}  # Both commands declare these two.


def setting_names(agent: str) -> set[str]:
    """The names of the settings of the agent called `agent`."""
    from energy_gym_baselines import agent_class

    return agent_class(agent).setting_names()


def _first_of_each_class(ids: Iterable[str]) -> list[str]:
    """For each class of problem among `ids`, the first id that has it."""
    by_class: dict[type, str] = {}
    for env_id in ids:
        by_class.setdefault(problem_class(env_id), env_id)
    return list(by_class.values())


def listing_parameters(*markets: str) -> type[TyperCommand]:
    """A command class whose help ends with the parameters of `markets`, or else of each class of problem.

    The problems are imported when the help is asked for, and no sooner.
    """

    class Listing(CommandWithExample):
        def format_epilog(self, context: Any, formatter: Any) -> None:
            hidden = SET_BY_A_BACKTEST if markets else set()
            rows = []
            for env_id in _first_of_each_class(markets or INSTANCES):
                flags = [f"--{name}" for name in sorted(parameter_names(env_id) - hidden)]
                rows.append((env_id, " ".join(flags)))
            with formatter.section("Parameters, which `energy-gym list ID` explains"):
                formatter.write_dl(rows)
            formatter.write_paragraph()
            formatter.write_text(
                "Hyphens do as well as underscores. `energy-gym list --agents AGENT` has an agent's settings."
            )

    return Listing
