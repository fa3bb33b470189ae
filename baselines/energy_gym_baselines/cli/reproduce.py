"""The command `reproduce`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from energy_gym.errors import ParameterError, unknown
from energy_gym_baselines.cli.arguments import AsJson, Workers
from energy_gym_baselines.cli.output import print_json, print_table

if TYPE_CHECKING:
    from energy_gym_baselines.papers.experiment import Cell, Experiment, Lead

_DECIMALS = {"seconds": 2, "score": 2, "revenue": 0, "stored_mwh": 2}
"""By measure. A percentage has one."""


def reproduce(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list the experiments.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A few problems and two seeds.")] = False,
    seeds: Annotated[int | None, typer.Option(help="Runs for each figure; 5 by default.")] = None,
    only: Annotated[str, typer.Option(help="Keep the rows whose label holds this text.")] = "",
    prices: Annotated[
        Path | None, typer.Option(help="N.Y.C. prices of 2011-2012, for the case study.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for the picture.")] = Path("out"),
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Rerun a paper's experiment. It prints our figures beside the paper's."""
    from energy_gym.support.files import require_writable, write_figure
    from energy_gym.support.machine import thread_count
    from energy_gym.support.parameters import integer, optional
    from energy_gym.support.progress import progress_bar
    from energy_gym_baselines.papers.catalogue import EXPERIMENTS
    from energy_gym_baselines.papers.experiment import count_leads, run_experiment
    from energy_gym_baselines.papers.picture import plot_cells

    if name is None:
        titles = {key: each.title for key, each in EXPERIMENTS.items()}
        if as_json:
            print_json(titles)
        else:
            print_table(("name", "experiment"), titles.items(), text_columns=2)
        return

    if name not in EXPERIMENTS:
        raise unknown("experiment", name, EXPERIMENTS)
    experiment = EXPERIMENTS[name]
    seeds = optional(integer(1, 10**4))("seeds", seeds) or (2 if quick else 5)
    workers = optional(integer(1, 1024))("workers", workers) or (1 if quick else thread_count())
    if experiment.needs_prices != (prices is not None):
        raise ParameterError(f"{name} {'needs' if experiment.needs_prices else 'takes no'} --prices")
    picture = require_writable(out / f"{name}.png")

    all_trials = experiment.trials(quick, prices) if prices else experiment.trials(quick)
    trials = [trial for trial in all_trials if only in trial.row]
    with progress_bar(experiment.title, shown=True) as tick:
        cells = run_experiment(experiment, trials, seeds, workers, tick)
    write_figure(picture, plot_cells(experiment, cells))
    leads = count_leads(experiment, cells)
    if as_json:
        about = {
            "name": name,
            "title": experiment.title,
            "measure": experiment.measure,
            "finding": experiment.finding,
        }
        print_json({**about, "seeds": seeds, "cells": cells, "leads": leads, "picture": str(picture)})
    else:
        _print_results(experiment, cells, leads, seeds)
        print(f"Picture: {picture}")


def _print_results(experiment: "Experiment", cells: list["Cell"], leads: list["Lead"], seeds: int) -> None:
    """Print the experiment's table, with a key above it, and the counts of leads and the paper's finding below."""
    texts = {(cell["row"], cell["column"]): _shown_cell(cell, experiment.measure) for cell in cells}
    rows = dict.fromkeys(cell["row"] for cell in cells)
    columns = dict.fromkeys(cell["column"] for cell in cells)
    lines = []
    for row in rows:
        lines.append([row, *(texts.get((row, column), "") for column in columns)])

    print(experiment.title)
    print(f"{experiment.measure.replace('_', ' ')} ± 95% over {seeds} seeds [score] (the paper's)")
    print()
    print_table(("", *columns), lines)
    print()
    for lead in leads:
        print(f"'{lead['column']}' leads '{lead['over']}' in {lead['leads']} of {lead['rows']} rows.")
    if experiment.finding:
        print(f"The paper: {experiment.finding}")


def _shown_cell(cell: "Cell", measure: str) -> str:
    """A cell as `ours ± margin [score] (the paper's)`, without the parts that it lacks."""
    from energy_gym_baselines.pages import shown_score

    decimals = _DECIMALS.get(measure, 1)
    text = f"{cell['ours']:,.{decimals}f}"
    _low, high = cell["ci"]
    margin = high - cell["ours"]
    if not math.isnan(margin):
        text += f" ± {margin:,.{decimals}f}"
    if measure != "score":
        text += f" [{shown_score(cell['score'])}]"
    if cell["paper"] is not None:
        paper_decimals = 0 if measure == "seconds" else decimals
        text += f" ({cell['paper']:,.{paper_decimals}f})"
    return text
