"""The commands `list` and `solve`."""

from dataclasses import fields
from typing import Annotated, Any

import typer

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import INSTANCES, env_id, family_of
from energy_gym_baselines.cli.arguments import AsJson, keywords, parameter_names
from energy_gym_baselines.cli.output import print_json, print_table

_Rows = list[dict[str, Any]]
"""A table. Each row maps the titles of the columns to its values."""


def list_problems(
    name: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="List this problem's parameters.")
    ] = None,
    agents: Annotated[
        bool, typer.Option("--agents", help="List the agents, or with a name its settings.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the problems, the parameters of one, or the agents."""
    if agents:
        rows = _agent_rows() if name is None else _setting_rows(name)
    else:
        rows = _problem_rows() if name is None else _parameter_rows(name)
    if as_json:
        print_json(rows)
        return
    header = list(rows[0]) if rows else ["no settings"]
    cells = [[_abridged(value) for value in row.values()] for row in rows]
    print_table(header, cells, text_columns=4)
    if agents and name is not None:
        _say_if_tuned_settings_apply(name)


def _say_if_tuned_settings_apply(agent_name: str) -> None:
    """A deep agent takes its settings from a file, so the defaults of its class would mislead without a word."""
    from energy_gym_baselines.deep.agents import ALGORITHMS

    if agent_name in ALGORITHMS:
        print(
            "\nTuned settings replace many of these defaults, and depend on the problem. They are in"
            "\nenergy_gym_baselines/deep/deep.toml. `energy-gym train --json` shows those that a run used."
        )


def _problem_rows() -> _Rows:
    return [
        {"id": name, "family": family_of(name), "reference": instance.reference, "gymnasium_id": env_id(name)}
        for name, instance in INSTANCES.items()
    ]


def _parameter_rows(name: str) -> _Rows:
    from energy_gym_baselines.lookup import actions_named

    problem = actions_named(name).problem
    values = problem.as_dict()
    return [
        {"parameter": item.name, "value": values[item.name], "meaning": item.metadata["doc"]}
        for item in fields(problem)
        if item.name != "name"
    ]


def _agent_rows() -> _Rows:
    from energy_gym_baselines import agent_class, names

    return [
        {"agent": name, "uses": agent_class(name).uses, "fits": agent_class(name).problems}
        for name in names()
    ]


def _setting_rows(agent_name: str) -> _Rows:
    from energy_gym_baselines import agent_class

    return [
        {"setting": item.name, "default": item.default, "meaning": item.metadata["doc"]}
        for item in fields(agent_class(agent_name).Settings)
    ]


def _abridged(value: object) -> object:
    """`value`, or a placeholder if it holds a dict, which would be too long for a cell."""
    return "{...}" if "{" in str(value) and not isinstance(value, str) else value


def solve(
    context: typer.Context,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[ID]", help="A short id such as WindStorage-P02, or module:attribute."),
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Solve every problem that needs no price file.")
    ] = False,
    cache: Annotated[bool, typer.Option(help="Use and keep the figures of slow solutions.")] = True,
    width: Annotated[float | None, typer.Option(help="The widest bracket wanted: 0.01 is 1%.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find a problem's optimum. Any parameter may follow the id: --capacity-mwh 5."""
    from energy_gym_baselines.lookup import actions_named

    if every == (name is not None):
        raise ParameterError("solve takes either an id or --all")
    if name is None:
        _solve_all(cache, width, as_json)
        return
    actions = actions_named(name, **keywords(context.args, parameter_names(name)))
    figures = energy_gym.solve(actions, cache=cache, progress=True, width=width).as_dict()
    if as_json:
        print_json(figures)
    else:
        _print_solution(figures)


def _print_solution(figures: dict[str, Any]) -> None:
    """Print a solution's figures, a line each. The money of a recorded market comes last, in all and by month."""
    figures = dict(figures)
    money = {}
    if "total" in figures:
        money = {"total": figures.pop("total"), **figures.pop("by_month", {})}

    # An exact solution has one value, and a bracket has two ends.
    hidden = ("id", "exact", "lower", "upper") if figures["exact"] else ("id", "exact", "value")
    if not figures.pop("closed", True):  # The total would be the lower end under another name.
        del money["total"]
    shown_even_if_zero = ("value", "lower", "baseline")
    rows = []
    for key, value in figures.items():
        if key not in hidden and (value or key in shown_even_if_zero):
            rows.append((key, _shown_figure(value)))
    for period, amount in money.items():
        rows.append((period, f"{amount:,.2f}"))
    print_table(("id", figures["id"]), rows)


def _shown_figure(value: object) -> str:
    """One of a solution's figures as text. A list is shown by its length."""
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:,.6f}"
    return str(len(value)) if isinstance(value, list) else str(value)


def _solve_all(cache: bool, width: float | None, as_json: bool) -> None:
    """Solve every built-in problem that needs no price file, and print a row for each."""
    from energy_gym.support.progress import progress_bar

    names = [name for name, instance in INSTANCES.items() if instance.reference != "hindsight"]
    solved = []
    with progress_bar("Solving", shown=True) as tick:
        for name in names:
            solved.append(energy_gym.solve(name, cache=cache, width=width).as_dict())
            tick(len(solved) / len(names))
    if as_json:
        print_json(solved)
    else:
        header = ("id", "kind", "baseline", "optimum or lower end", "upper end", "gap")
        print_table(header, map(_reference_row, solved), text_columns=2)


def _reference_row(figures: dict[str, Any]) -> list[str]:
    """A solution's row in `solve --all`. The gap is the bracket's width, as a share of the gain over the baseline."""
    row = [figures["id"], figures["kind"], f"{figures['baseline']:,.2f}"]
    if figures["exact"]:
        return [*row, f"{figures['value']:,.4f}", "", ""]
    lower = f"{figures['lower']:,.2f} ± {figures['lower_se']:.2f}"
    upper = f"{figures['upper']:,.2f} ± {figures['upper_se']:.2f}"
    gain = figures["lower"] - figures["baseline"]
    gap_percent = 100 * (figures["upper"] - figures["lower"]) / gain
    return [*row, lower, upper, f"{gap_percent:.2f}%"]
