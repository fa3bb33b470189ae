"""Options that several commands share, and those that no command lists: a problem's parameters."""

import json
from collections.abc import Iterable
from dataclasses import fields
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.catalogue import INSTANCES, problem_class

OPEN_ENDED = {"allow_extra_args": True, "ignore_unknown_options": True}

EnvId = Annotated[
    str, typer.Argument(metavar="ID", help="An id such as WindStorage-P02 or P02, or module:attribute.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Seed = Annotated[int, typer.Option(help="Seed of all randomness.")]
Episodes = Annotated[int | None, typer.Option(help="Episodes to score on.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use; by default one a core.")]

SET_BY_A_BACKTEST = {"prices", "start", "end", "generated_minutes"}
_ALWAYS_TEXT = {"prices", "zone", "tz", "start", "end", "time_column", "price_column", "encoding"}
_ALWAYS_TEXT |= {"forecasts", "generation", "load", "generation_column", "load_column"}


def _value(name: str, text: str) -> Any:
    if name in _ALWAYS_TEXT:
        return text
    for read in (int, float, json.loads):
        try:
            return read({"True": "true", "False": "false", "None": "null"}.get(text, text))
        except (ValueError, RecursionError):
            continue
    return text


def keywords(words: list[str], known: Iterable[str]) -> dict[str, Any]:
    """`--capacity-mwh 5`, `--capacity-mwh=5` and `capacity_mwh=5` all give that keyword. A lone flag is True."""
    found: dict[str, Any] = {}
    words = list(words)
    while words:
        word = words.pop(0)
        name, equals, text = word.removeprefix("--").partition("=")
        if not (word.startswith("--") or equals) or not name:
            raise ParameterError(
                f"unexpected argument {word!r}; give parameters after the id, as --name value"
            )
        if not equals:
            text = words.pop(0) if words and not words[0].startswith("--") else "true"
        name = name.replace("-", "_")
        if name not in known:
            raise unknown("option", name, sorted(known))
        found[name] = _value(name, text)
    return found


def parameter_names(env_id: str) -> set[str]:
    from energy_gym_baselines.lookup import actions_named, is_own

    kind = actions_named(env_id).problem if is_own(env_id) else problem_class(env_id)
    return {"actions"} | {item.name for item in fields(kind)} - {"name"}


def setting_names(agent: str) -> set[str]:
    from energy_gym_baselines import agent_class

    return agent_class(agent).setting_names()


def listing_parameters(*markets: str) -> type[TyperCommand]:
    """A command whose help ends with the parameters of these problems, or of each kind. They load on demand."""

    class Listing(TyperCommand):
        def format_epilog(self, context: Any, formatter: Any) -> None:
            kinds = {problem_class(name): name for name in reversed(markets or INSTANCES)}
            hidden = SET_BY_A_BACKTEST if markets else set()
            flags = {name: sorted(parameter_names(name) - hidden) for name in reversed(kinds.values())}
            with formatter.section("Parameters, which `energy-gym list ID` explains"):
                rows = [(name, " ".join(f"--{flag}" for flag in own)) for name, own in flags.items()]
                formatter.write_dl(rows)
            formatter.write_paragraph()
            formatter.write_text(
                "Hyphens do as well as underscores. `energy-gym list --agents AGENT` has an agent's settings."
            )

    return Listing
