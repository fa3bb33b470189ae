"""`leaderboard`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from energy_gym.errors import EnergyGymError, ParameterError, no_effect
from energy_gym_baselines.cli.arguments import AsJson, Workers
from energy_gym_baselines.cli.output import print_json, print_table


def leaderboard(
    suite: Annotated[str | None, typer.Option(help="quick, core, fleet, full or a TOML file.")] = None,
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
    samples: Annotated[int | None, typer.Option(help="The most that a run may draw.")] = None,
    pack: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Also write all records to this file.")
    ] = None,
) -> None:
    """Run what has no record yet, and rank all records. With nothing to run, it ranks."""
    from energy_gym.support.files import require_writable
    from energy_gym.support.machine import thread_count
    from energy_gym.support.parameters import integer, optional, positive
    from energy_gym.support.progress import progress_bar
    from energy_gym_baselines.leaderboard import jobs, ranking, records, report, running

    if scheduler and workers is not None:
        no_effect("--workers", "the cluster's own workers run the jobs")
    workers, timeout = (
        optional(integer(1, 1024))("workers", workers) or thread_count(),
        positive("timeout", timeout),
    )
    plan = jobs.read_suite(suite) if suite else {}
    if agents is not None:
        known = jobs.Suite.create(**plan).entries
        plan |= {
            "entries": {name: known.get(name, {}) for name in map(str.strip, agents.split(","))},
            "every_agent": False,
        }
    if envs is not None:
        plan["problems"] = [name.strip() for name in envs.split(",")]
    if seeds is not None:
        plan["seeds"] = seeds
    if samples is not None:
        plan["samples"] = samples
    if seeds or samples:
        entries = jobs.Suite.create(**plan).entries.items()
        plan["entries"] = {label: _under_flags(entry, seeds, samples) for label, entry in entries}
    if pack is not None and require_writable(pack).suffix != records.PACKED:
        raise ParameterError(f"pack must be a {records.PACKED} file, not {pack}")
    if plan and not (suite or (agents and envs)):
        raise ParameterError("leaderboard needs --suite, or both --agents and --envs")
    planned, notes = jobs.Suite.create(**plan).jobs(), list[str]()
    others = records.merged(merge or [], [])
    if not (planned or others or out.is_dir()):
        raise ParameterError(f"there are no records in {out}; give --suite, or --agents and --envs")
    require_writable(out / "leaderboard.html")
    with progress_bar("Running", shown=bool(planned)) as tick:
        left = running.run_jobs(planned, out, timeout, workers, scheduler, retry, tick)

    runs = records.merged([out, *(merge or [])], notes)
    notes += [
        f"{run['entry']} failed on {run['id']} with seed {run['seed']}: {run.get('error')}"
        for run in runs
        if run["status"] == "failed"
    ]
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    causes = "; ".join(
        f"{count} because {why}" for why, count in Counter(why for _, why in left).most_common(3)
    )
    unfinished = EnergyGymError(
        f"{len(left)} of {len(planned)} runs are still pending: {causes}. Run again to go on"
    )
    if not runs and left:
        raise unfinished
    if not runs:
        raise ParameterError(f"there are no usable records in {out}")
    rows = ranking.ranked(runs)
    report.write_reports(out, rows, runs, notes)
    if pack is not None:
        records.pack(pack, runs)
    if as_json:
        print_json(
            {"rows": rows, "notes": notes, "pending": len(left), "page": str(out / "leaderboard.html")}
        )
    else:
        _print_tables(rows, out)
    if left:
        raise unfinished


def _under_flags(entry: Any, seeds: int | None, samples: int | None) -> Any:
    """--seeds overrides an entry's own seeds, and --samples leaves those of its cap."""
    if not (isinstance(entry, dict) and isinstance(entry.get("seeds"), dict)):
        return entry
    kept = {cap: count for cap, count in entry["seeds"].items() if not seeds and cap == str(samples)}
    return {**entry, "seeds": kept}


def _print_tables(rows: list[dict[str, Any]], out: Path) -> None:
    from energy_gym_baselines.leaderboard import report

    for title, cells in report.tables(rows):
        print(title)
        print_table(report.HEADER, cells, text_columns=3)
        print()
    print(f"Reports: {out / 'leaderboard.html'}, .md and .csv")
