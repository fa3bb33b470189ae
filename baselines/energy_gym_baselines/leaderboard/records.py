"""The record of each run: a JSON file, or a line of a packed file."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from energy_gym.compatibility_agents import settings_to_match
from energy_gym.errors import FileError
from energy_gym.problems.catalogue import INSTANCES, make_problem
from energy_gym.support.files import write_text
from energy_gym_baselines.leaderboard.jobs import USES, Job, digest
from energy_gym_baselines.lookup import is_own

FORMAT = "energy-gym run"
VERSION = 2
PACKED = ".jsonl"

Record = dict[str, Any]

_TYPES = {"entry": str, "agent": str, "settings": dict, "id": str, "fingerprint": str, "seed": int}
_FIGURES = ("score", "seconds")


def job_of(record: Record) -> Job:
    return Job(**{item.name: record[item.name] for item in fields(Job) if item.name in record})


def percent_in(record: Record) -> float:
    """A finished run's percent of optimal. NaN where the optimum is 0 or a cost, whatever the record holds."""
    percent = record["percent_of_optimal"]
    return percent if percent is not None and record.get("optimal", 1) > 0 else math.nan


def write_record(folder: Path, job: Job, outcome: dict[str, Any]) -> None:
    name = re.sub(r"[^A-Za-z0-9]+", "-", job.entry).strip("-")[:40] or "entry"
    record = {"format": FORMAT, "version": VERSION, **asdict(job), **outcome}
    if math.isnan(record.get("percent_of_optimal") or 0):
        record["percent_of_optimal"] = None  # JSON has no NaN.
    write_text(
        folder / "records" / job.id.replace(":", "-") / f"{name}-{job.seed}-{job.key}.json",
        json.dumps(record) + "\n",
    )


def pack(path: Path, records: list[Record]) -> None:
    """All in one file, a line each."""
    ordered = sorted(
        records, key=lambda each: (each.get("cap") or 0, each["id"], each["entry"], each["seed"])
    )
    write_text(path, "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in ordered))


def _fault(record: Any) -> str | None:
    """Why a record cannot be used."""

    def finite(values: Iterable[Any]) -> bool:
        return all(isinstance(value, int | float) and math.isfinite(value) for value in values)

    if not isinstance(record, dict) or record.get("format") != FORMAT:
        return "is not a run record"
    if record.get("version") not in range(1, VERSION + 1):
        return f"has format version {record.get('version')!r}, and this energy-gym reads 1 to {VERSION}"
    named = (
        all(isinstance(record.get(key), kind) for key, kind in _TYPES.items()) and record.get("uses") in USES
    )
    curve = record.get("curve")
    drawn = isinstance(curve, list) and all(
        isinstance(point, list) and len(point) == 3 and finite(point) for point in curve
    )
    counted = finite(0 if each is None else each for each in (record.get("samples", ""), record.get("cap")))
    done = record.get("status") == "done" and drawn and counted and finite(map(record.get, _FIGURES))
    done = done and isinstance(record.get("percent_of_optimal", ""), int | float | None)
    done = done and isinstance(record.get("optimal", 0), int | float)
    named = named and isinstance(record.get("cap") or 0, int)
    if not (named and (done or record.get("status") == "failed")):
        return "is damaged"
    if is_own(record["id"]):  # Reading a record imports nothing, so `merged` compares these with one another.
        return None
    if record["id"] not in INSTANCES or record["fingerprint"] != make_problem(record["id"]).fingerprint:
        return f"is of another {record['id']} than today's"
    return None


def _texts(source: Path) -> Iterator[tuple[str, bytes]]:
    """Each stored record, and where it stands. One that cannot be read is empty."""
    root = source / "records" if (source / "records").is_dir() else source
    for path in (
        [source] if source.is_file() else sorted([*root.rglob("*.json"), *source.rglob(f"*{PACKED}")])
    ):
        name = path.name if source.is_file() else path.relative_to(source).as_posix()
        try:
            content = path.read_bytes()
        except OSError:
            content = b""
        if path.suffix != PACKED or not content:
            yield name, content
        else:
            yield from (
                (f"line {number} of {name}", line)
                for number, line in enumerate(content.splitlines(), 1)
                if line.strip()
            )


def read_folder(folder: Path, notes: list[str]) -> list[Record]:
    """The usable records. Each other one gets a note, and stays where it is."""
    records = []
    for name, written in _texts(folder):
        try:
            record = json.loads(written)
            fault = _fault(record)
        except (ValueError, RecursionError, OverflowError):
            fault = "is damaged"
        if fault:
            notes.append(f"left out {name}, which {fault}")
        else:
            records.append(record)
    return records


def place_of(job: Job) -> tuple[str, str, int | None]:
    return job.entry, job.id, job.cap


def setup_of(job: Job) -> str:
    """Runs of one entry on one problem may be pooled if this is the same."""
    return digest([job.agent, settings_to_match(job.settings), job.uses])


def merged(folders: list[Path], notes: list[str]) -> list[Record]:
    """The records of several folders. A run counts once, and one label with two settings is two entries."""
    runs: dict[str, tuple[Path, Record]] = {}
    for folder in folders:
        if not (folder.is_dir() or (folder.is_file() and folder.suffix == PACKED)):
            raise FileError(f"{folder} is neither a folder of records nor a {PACKED} file of them")
        for record in read_folder(folder, notes):
            key = job_of(record).key
            if key not in runs or runs[key][1]["status"] == "failed":
                runs[key] = folder, record

    problems = {(record["id"], record["fingerprint"]) for _, record in runs.values()}
    for name in sorted(name for name, count in Counter(name for name, _ in problems).items() if count > 1):
        notes.append(f"{name} stood for different problems, so each is ranked on its own")
        for _, record in runs.values():
            if record["id"] == name:
                record["id"] += f" [{digest(record['fingerprint'])}]"

    def clashing() -> set[str]:
        setups = {(place_of(job), setup_of(job)) for job in (job_of(record) for _, record in runs.values())}
        return {place[0] for place, count in Counter(place for place, _ in setups).items() if count > 1}

    for by_folder in (True, False) if len(folders) > 1 else (False,):
        labels = clashing()
        notes += [
            f"{label} was run with different settings, so each is an entry of its own"
            for label in sorted(labels)
        ]
        for folder, record in runs.values():
            if record["entry"] in labels:
                record["entry"] += f" [{folder.resolve().name if by_folder else setup_of(job_of(record))}]"
    return [record for _, record in runs.values()]
