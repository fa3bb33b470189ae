"""The command `leaderboard`."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from energy_gym.errors import EnergyGymError, ParameterError, no_effect
from energy_gym_baselines.cli.arguments import AsJson, Workers
from energy_gym_baselines.cli.output import print_json, print_table

if TYPE_CHECKING:
    from energy_gym_baselines.leaderboard.jobs import Job
    from energy_gym_baselines.leaderboard.ranking import Row
    from energy_gym_baselines.leaderboard.records import Record


def leaderboard(
    suite: Annotated[
        str | None, typer.Option(help="quick, challenge, core, fleet, full or a TOML file.")
    ] = None,
    agents: Annotated[str | None, typer.Option(help="Names or module:Class, with commas between.")] = None,
    envs: Annotated[
        str | None, typer.Option(help="Short ids or module:attribute, with commas between.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="Runs of each agent on each problem.")] = None,
    out: Annotated[Path, typer.Option(help="Folder for the records and the reports.")] = Path(
        "out/leaderboard"
    ),
    merge: Annotated[
        list[Path] | None,
        typer.Option(help="Another folder or packed file of records to rank. May be repeated."),
    ] = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds after which a run has failed.")] = 3600.0,
    retry: Annotated[bool, typer.Option("--retry", help="Run the failed runs again.")] = False,
    as_json: AsJson = False,
    samples: Annotated[int | None, typer.Option(help="The most samples that a run may draw.")] = None,
    pack: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Also write all records to this file.")
    ] = None,
) -> None:
    """Train several agents, and rank them.

    Each run leaves a record in the folder --out. A run that already has a record there is not repeated.
    Without --suite or --agents, the command just ranks the records that it finds.
    """
    from energy_gym.support.files import require_writable
    from energy_gym.support.machine import thread_count
    from energy_gym.support.parameters import integer, optional, positive
    from energy_gym.support.progress import progress_bar
    from energy_gym_baselines.leaderboard import jobs, ranking, records, report, running

    if scheduler and workers is not None:
        no_effect("--workers", "the cluster's own workers run the jobs")
    workers = optional(integer(1, 1024))("workers", workers) or thread_count()
    timeout = positive("timeout", timeout)
    plan = _plan(suite, agents, envs, seeds, samples)
    if pack is not None and require_writable(pack).suffix != records.PACKED:
        raise ParameterError(f"pack must be a {records.PACKED} file, not {pack}")
    if plan and not (suite or (agents and envs)):
        raise ParameterError("leaderboard needs --suite, or both --agents and --envs")
    planned = jobs.Suite.create(**plan).jobs()

    # A bad --merge or --out is refused before any job runs.
    other_sources = merge or []
    other_runs = records.merged(other_sources, notes=[])
    if not (planned or other_runs or out.is_dir()):
        raise ParameterError(f"there are no records in {out}; give --suite, or --agents and --envs")
    page = out / "leaderboard.html"
    require_writable(page)

    with progress_bar("Running", shown=bool(planned)) as tick:
        pending = running.run_jobs(planned, out, timeout, workers, scheduler, retry, tick)

    runs, notes = _read_runs([out, *other_sources])
    if runs:
        rows = ranking.ranked(runs)
        report.write_reports(out, rows, runs, notes)
        if pack is not None:
            records.pack(pack, runs)
        if as_json:
            print_json({"rows": rows, "notes": notes, "pending": len(pending), "page": str(page)})
        else:
            _print_tables(rows, runs, page)
    if pending:
        raise _unfinished_error(pending, len(planned))
    if not runs:
        raise ParameterError(f"there are no usable records in {out}")


def _plan(
    suite: str | None, agents: str | None, envs: str | None, seeds: int | None, samples: int | None
) -> dict[str, Any]:
    """The keywords of a `Suite`: those of `suite`, if there is one, with the other flags laid over them."""
    from energy_gym_baselines.leaderboard.jobs import Suite, read_suite

    plan = read_suite(suite) if suite else {}
    if agents is not None:
        entries_of_suite = Suite.create(**plan).entries
        plan["entries"] = {name: entries_of_suite.get(name, {}) for name in _split_at_commas(agents)}
        plan["every_agent"] = False
    if envs is not None:
        plan["problems"] = _split_at_commas(envs)
    if seeds is not None:
        plan["seeds"] = seeds
    if samples is not None:
        plan["samples"] = samples
    if seeds or samples:
        entries = Suite.create(**plan).entries
        plan["entries"] = {label: _under_flags(entry, seeds, samples) for label, entry in entries.items()}
    return plan


def _split_at_commas(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _under_flags(entry: object, seeds: int | None, samples: int | None) -> object:
    """A suite's entry without those of its numbers of seeds by cap that the flags override.

    `--seeds` overrides them all. `--samples` keeps just the one for its own cap.
    """
    if not (isinstance(entry, dict) and isinstance(entry.get("seeds"), dict)):
        return entry
    if seeds:
        return {**entry, "seeds": {}}
    kept = {cap: count for cap, count in entry["seeds"].items() if cap == str(samples)}
    return {**entry, "seeds": kept}


def _read_runs(sources: list[Path]) -> tuple[list["Record"], list[str]]:
    """The records of all `sources`, and notes on what was left out or has failed. The notes are printed too."""
    from energy_gym_baselines.leaderboard.records import merged

    notes: list[str] = []
    runs = merged(sources, notes)
    for run in runs:
        if run["status"] == "failed":
            notes.append(f"{run['entry']} failed on {run['id']} with seed {run['seed']}: {run.get('error')}")
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    return runs, notes


def _unfinished_error(pending: list[tuple["Job", str]], planned: int) -> EnergyGymError:
    """The error that says how many jobs are still pending, with the three commonest reasons."""
    reasons = Counter(reason for _job, reason in pending)
    causes = "; ".join(f"{count} because {reason}" for reason, count in reasons.most_common(3))
    return EnergyGymError(f"{len(pending)} of {planned} runs are still pending: {causes}. Run again to go on")


def _print_tables(rows: list["Row"], runs: list["Record"], page: Path) -> None:
    """Print a table for each cap, family and group, and say where the reports are.

    If an entry lacks some of a family's problems, a further table compares the entries problem by problem.
    """
    from energy_gym_baselines.leaderboard import labels, overview, report

    for title, cells in report.tables(rows):
        print(title)
        print_table(report.HEADER, cells, text_columns=3)
        print()
    uneven = dict.fromkeys(
        (row["cap"], row["family"]) for row in rows if row["problems"] < row["of_problems"]
    )
    for cap_and_family in uneven:
        (table,) = overview.overviews(
            [row for row in rows if (row["cap"], row["family"]) == cap_and_family], runs
        )
        print(table.title)
        print_table(table.header, table.cells, text_columns=2)
        print("A rank needs all of a family's problems. Compare an entry that lacks some in this table.\n")
    print(labels.FAILED_TO_LEARN)
    print(f"Reports: {page}, .md and .csv")
