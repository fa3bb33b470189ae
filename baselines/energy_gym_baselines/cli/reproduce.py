"""`reproduce`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from energy_gym.errors import ParameterError, unknown
from energy_gym_baselines.cli.arguments import AsJson, Workers
from energy_gym_baselines.cli.output import print_json, print_table


def _shown(cell: dict[str, Any], measure: str) -> str:
    digits = {"seconds": 2, "score": 2, "revenue": 0}.get(measure, 1)
    margin = cell["ci"][1] - cell["ours"]
    text = f"{cell['ours']:,.{digits}f}" + ("" if math.isnan(margin) else f" ± {margin:,.{digits}f}")
    text += f" [{round(cell['score'], 3) + 0.0:.3f}]" * (measure != "score")
    return text if cell["paper"] is None else f"{text} ({cell['paper']:,.{digits % 2}f})"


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
    """Rerun a paper's experiment, and print our figures beside the paper's."""
    from energy_gym.support.files import require_writable, write_figure
    from energy_gym.support.machine import thread_count
    from energy_gym.support.parameters import integer, optional
    from energy_gym.support.progress import progress_bar
    from energy_gym_baselines.papers.catalogue import EXPERIMENTS
    from energy_gym_baselines.papers.experiment import run_experiment
    from energy_gym_baselines.papers.picture import plot_cells

    if name is None:
        titles = {key: each.title for key, each in EXPERIMENTS.items()}
        return (
            print_json(titles)
            if as_json
            else print_table(("name", "experiment"), titles.items(), text_columns=2)
        )
    if name not in EXPERIMENTS:
        raise unknown("experiment", name, EXPERIMENTS)
    experiment = EXPERIMENTS[name]
    seeds = optional(integer(1, 10**4))("seeds", seeds) or (2 if quick else 5)
    workers = optional(integer(1, 1024))("workers", workers) or (1 if quick else thread_count())
    if experiment.needs_prices != (prices is not None):
        raise ParameterError(f"{name} {'needs' if experiment.needs_prices else 'takes no'} --prices")
    picture = require_writable(out / f"{name}.png")
    trials = [trial for trial in experiment.trials(quick, *([prices] if prices else [])) if only in trial.row]
    with progress_bar(experiment.title, shown=True) as tick:
        cells = run_experiment(experiment, trials, seeds, workers, tick)
    write_figure(picture, plot_cells(experiment, cells))
    if as_json:
        about = {
            "name": name,
            "title": experiment.title,
            "measure": experiment.measure,
            "finding": experiment.finding,
        }
        return print_json({**about, "seeds": seeds, "cells": cells, "picture": str(picture)})

    texts = {(cell["row"], cell["column"]): _shown(cell, experiment.measure) for cell in cells}
    rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*texts, strict=True))
    print(
        f"{experiment.title}\n{experiment.measure.replace('_', ' ')} ± 95% over {seeds} seeds [score] (the paper's)\n"
    )
    print_table(("", *columns), [(row, *(texts[row, column] for column in columns)) for row in rows])
    print(f"\nThe paper: {experiment.finding}" if experiment.finding else "", f"Picture: {picture}", sep="\n")
    return None
