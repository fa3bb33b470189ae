"""`list` and `solve`."""

from dataclasses import fields
from typing import Annotated, Any

import typer

import energy_gym
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import INSTANCES, env_id, family_of
from energy_gym_baselines.cli.arguments import AsJson, keywords, parameter_names
from energy_gym_baselines.cli.output import print_json, print_table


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
    rows: list[dict[str, Any]]
    if agents and name is not None:
        from energy_gym_baselines import agent_class

        settings = fields(agent_class(name).Settings)
        rows = [
            {"setting": item.name, "default": item.default, "meaning": item.metadata["doc"]}
            for item in settings
        ]
    elif agents:
        from energy_gym_baselines import agent_class, names

        rows = [
            {"agent": each, "uses": agent_class(each).uses, "fits": agent_class(each).problems}
            for each in names()
        ]
    elif name is not None:
        from energy_gym.support.parameters import Parameters
        from energy_gym_baselines.lookup import actions_named

        problem = actions_named(name).problem
        # A market's own dict leaves out some parameters at their defaults, to keep its fingerprint.
        values = {**Parameters.as_dict(problem), **problem.as_dict()}
        rows = [
            {"parameter": item.name, "value": values[item.name], "meaning": item.metadata["doc"]}
            for item in fields(problem)
            if item.name != "name"
        ]
    else:
        rows = [
            {
                "id": each,
                "family": family_of(each),
                "reference": instance.reference,
                "gymnasium_id": env_id(each),
            }
            for each, instance in INSTANCES.items()
        ]
    if as_json:
        print_json(rows)
    else:
        cells = [
            ["{...}" if "{" in str(cell) and not isinstance(cell, str) else cell for cell in row.values()]
            for row in rows
        ]
        print_table(list(rows[0]) if rows else ["no settings"], cells, text_columns=4)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:,.6f}"
    return str(len(value)) if isinstance(value, list) else str(value)


def _reference_row(figures: dict[str, Any]) -> tuple[str, ...]:
    start = figures["id"], figures["kind"], f"{figures['baseline']:,.2f}"
    if figures["exact"]:
        return *start, f"{figures['value']:,.4f}", "", ""
    ends = [f"{figures[end]:,.2f} ± {figures[end + '_se']:.2f}" for end in ("lower", "upper")]
    gain = figures["lower"] - figures["baseline"]
    return *start, *ends, f"{100 * (figures['upper'] - figures['lower']) / gain:.2f}%"


def _solve_all(cache: bool, width: float | None, as_json: bool) -> None:
    from energy_gym.support.progress import progress_bar

    names, solved = [name for name, each in INSTANCES.items() if each.reference != "hindsight"], []
    with progress_bar("Solving", shown=True) as tick:
        for name in names:
            solved.append(energy_gym.solve(name, cache=cache, width=width).as_dict())
            tick(len(solved) / len(names))
    if as_json:
        print_json(solved)
    else:
        header = ("id", "kind", "baseline", "optimum or lower end", "upper end", "gap")
        print_table(header, map(_reference_row, solved), text_columns=2)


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
        return _solve_all(cache, width, as_json)
    figures = energy_gym.solve(
        actions_named(name, **keywords(context.args, parameter_names(name))),
        cache=cache,
        progress=True,
        width=width,
    ).as_dict()
    if as_json:
        print_json(figures)
        return
    money = {"total": figures.pop("total"), **figures.pop("by_month", {})} if "total" in figures else {}
    hidden = ("id", "exact", *(("lower", "upper") if figures["exact"] else ("value",)))
    rows = [
        (key, _shown(value))
        for key, value in figures.items()
        if key not in hidden and (value or key in ("value", "baseline"))
    ]
    print_table(("id", figures["id"]), [*rows, *((key, f"{value:,.2f}") for key, value in money.items())])
