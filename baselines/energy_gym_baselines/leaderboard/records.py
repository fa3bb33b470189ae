"""The record of each run: a JSON file, or a line of a packed file."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

from energy_gym.compatibility.stored import settings_to_match
from energy_gym.errors import FileError
from energy_gym.problems.catalogue import INSTANCES, make_problem
from energy_gym.support.files import write_text
from energy_gym_baselines.leaderboard.jobs import USES, Job, digest
from energy_gym_baselines.leaderboard.outcomes import Outcome
from energy_gym_baselines.lookup import is_own

FORMAT = "energy-gym run"
VERSION = 2
PACKED = ".jsonl"

Record = dict[str, Any]
"""A run as JSON: `"format"`, `"version"`, the fields of its `Job`, and those of its `Outcome`.

A record of version 1 has no `"cap"`, which means the same as a cap of None.
"""

_JOB_TYPES = {"entry": str, "agent": str, "settings": dict, "id": str, "fingerprint": str, "seed": int}


class CurvePoint(NamedTuple):
    """A point of a record's `"curve"`, where it is stored as a list of these three numbers."""

    samples: float
    seconds: float
    score: float


class Place(NamedTuple):
    """Runs with the same place differ in their seed alone, as far as the leaderboard shows."""

    entry: str
    id: str
    cap: int | None


def job_of(record: Record) -> Job:
    """The job whose outcome `record` holds."""
    return Job(**{item.name: record[item.name] for item in fields(Job) if item.name in record})


def place_of(job: Job) -> Place:
    """Where on the leaderboard the job's run counts."""
    return Place(job.entry, job.id, job.cap)


def setup_of(job: Job) -> str:
    """A hash of the agent and its settings. Runs of one entry on one problem may be pooled if it is the same."""
    return digest([job.agent, settings_to_match(job.settings), job.uses])


def percent_in(record: Record) -> float:
    """A finished run's percent of optimal. NaN where the optimum is 0 or a cost, whatever the record holds."""
    percent = record["percent_of_optimal"]
    return percent if percent is not None and record.get("optimal", 1) > 0 else math.nan


def highest_score_in(record: Record) -> float:
    """The most that any policy can score on a finished run's problem: 1, or the score of a bracket's upper end."""
    figures = [record.get(key) for key in ("upper", "optimal", "baseline")]
    if not all(map(_is_finite, figures)) or record["optimal"] <= record["baseline"]:
        return 1.0
    return max((record["upper"] - record["baseline"]) / (record["optimal"] - record["baseline"]), 1.0)


def has_peers(record: Record) -> bool:
    """Whether the run trained with the setting `peers` above 1."""
    peers = record.get("settings", {}).get("peers")
    return _is_finite(peers) and peers > 1


def write_record(folder: Path, job: Job, outcome: Outcome) -> None:
    """Store a run as `folder/records/PROBLEM/ENTRY-SEED-KEY.json`."""
    record = {"format": FORMAT, "version": VERSION, **asdict(job), **outcome}
    if math.isnan(record.get("percent_of_optimal") or 0):
        record["percent_of_optimal"] = None  # JSON has no NaN.
    entry = re.sub(r"[^A-Za-z0-9]+", "-", job.entry).strip("-")[:40] or "entry"
    problem = job.id.replace(":", "-")
    write_text(folder / "records" / problem / f"{entry}-{job.seed}-{job.key}.json", json.dumps(record) + "\n")


def pack(path: Path, records: list[Record]) -> None:
    """Write all `records` to one file, a line each, in an order that does not depend on when they ran."""
    ordered = sorted(
        records, key=lambda each: (each.get("cap") or 0, each["id"], each["entry"], each["seed"])
    )
    write_text(path, "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in ordered))


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _is_curve_point(point: object) -> bool:
    return isinstance(point, list) and len(point) == len(CurvePoint._fields) and all(map(_is_finite, point))


def _has_whole_job(record: Record) -> bool:
    """Whether each field of the job is there, and has its type."""
    return (
        all(isinstance(record.get(key), expected) for key, expected in _JOB_TYPES.items())
        and record.get("uses") in USES
        and isinstance(record.get("cap") or 0, int)
    )


def _has_whole_outcome(record: Record) -> bool:
    """Whether the run failed, or else is done and has all the figures that the leaderboard reads."""
    if record.get("status") != "done":
        return record.get("status") == "failed"
    if not {"score", "seconds", "samples", "percent_of_optimal", "curve"} <= record.keys():
        return False
    return (
        _is_finite(record["score"])
        and _is_finite(record["seconds"])
        and (record["samples"] is None or _is_finite(record["samples"]))
        and (record.get("cap") is None or _is_finite(record["cap"]))
        and isinstance(record["percent_of_optimal"], int | float | None)
        and isinstance(record.get("optimal", 0), int | float)
        and isinstance(record["curve"], list)
        and all(map(_is_curve_point, record["curve"]))
    )


def _fault(record: object) -> str | None:
    """Why a record cannot be used, or None if it can."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        return "is not a run record"
    if record.get("version") not in range(1, VERSION + 1):
        return f"has format version {record.get('version')!r}, and this energy-gym reads 1 to {VERSION}"
    if not (_has_whole_job(record) and _has_whole_outcome(record)):
        return "is damaged"
    if is_own(record["id"]):  # Reading a record imports nothing, so `merged` compares these with one another.
        return None
    if record["id"] not in INSTANCES or record["fingerprint"] != make_problem(record["id"]).fingerprint:
        return f"is of another {record['id']} than today's"
    return None


def _record_files(source: Path) -> dict[str, Path]:
    """The files in a folder that may hold records, or the file `source` itself, by the name that notes give them."""
    if source.is_file():
        return {source.name: source}
    root = source / "records" if (source / "records").is_dir() else source
    paths = sorted([*root.rglob("*.json"), *source.rglob(f"*{PACKED}")])
    return {path.relative_to(source).as_posix(): path for path in paths}


def _stored_texts(source: Path) -> Iterator[tuple[str, bytes]]:
    """Where each stored record stands, and its text. The text of a file that cannot be read is empty."""
    for name, path in _record_files(source).items():
        try:
            content = path.read_bytes()
        except OSError:
            content = b""
        if path.suffix != PACKED or not content:
            yield name, content
            continue
        for number, line in enumerate(content.splitlines(), 1):
            if line.strip():
                yield f"line {number} of {name}", line


def read_folder(folder: Path, notes: list[str]) -> list[Record]:
    """The usable records of a folder or a packed file. Each other one adds a line to `notes`, and stays where it is."""
    records = []
    for name, text in _stored_texts(folder):
        try:
            record = json.loads(text)
            fault = _fault(record)
        except (ValueError, RecursionError, OverflowError):
            fault = "is damaged"
        if fault:
            notes.append(f"left out {name}, which {fault}")
        else:
            records.append(record)
    return records


class _Found(NamedTuple):
    """A record, and the folder or packed file that it was read from."""

    record: Record
    source: Path


def merged(folders: list[Path], notes: list[str]) -> list[Record]:
    """The records of several folders or packed files, ready to be ranked together.

    A run counts once. An id that stood for two problems becomes two ids, and a label that was run with two settings
    becomes two entries. Each such change adds a line to `notes`.
    """
    found = _each_run_once(folders, notes)
    records = [each.record for each in found]
    _tell_problems_apart(records, notes)

    # The name of its folder tells a reader most about an entry. Where that is not enough, a hash follows.
    if len(folders) > 1:
        clashing = _note_clashing_labels(records, notes)
        for record, source in found:
            if record["entry"] in clashing:
                record["entry"] += f" [{source.resolve().name}]"
    clashing = _note_clashing_labels(records, notes)
    for record in records:
        if record["entry"] in clashing:
            record["entry"] += f" [{setup_of(job_of(record))}]"
    return records


def _each_run_once(sources: list[Path], notes: list[str]) -> list[_Found]:
    """The first record of each job. A later one takes its place if it had failed, and is noted if it disagrees."""
    by_key: dict[str, _Found] = {}
    left_out = set()
    for source in sources:
        if not (source.is_dir() or (source.is_file() and source.suffix == PACKED)):
            raise FileError(f"{source} is neither a folder of records nor a {PACKED} file of them")
        for record in read_folder(source, notes):
            key = job_of(record).key
            if key not in by_key or by_key[key].record["status"] == "failed":
                by_key[key] = _Found(record, source)
            elif record["status"] == "done" and not math.isclose(
                record["score"], by_key[key].record["score"]
            ):
                left_out.add(f"{source} has other scores for {record['entry']} than {by_key[key].source}")
    notes += [f"{difference}, and is left out for those runs" for difference in sorted(left_out)]
    return list(by_key.values())


def _tell_problems_apart(records: list[Record], notes: list[str]) -> None:
    """Add a hash of the problem to each id that has several fingerprints among `records`."""
    fingerprints = defaultdict(set)
    for record in records:
        fingerprints[record["id"]].add(record["fingerprint"])
    ambiguous = sorted(name for name in fingerprints if len(fingerprints[name]) > 1)
    for name in ambiguous:
        notes.append(f"{name} stood for different problems, so each is ranked on its own")
    for record in records:
        if record["id"] in ambiguous:
            record["id"] += f" [{digest(record['fingerprint'])}]"


def _note_clashing_labels(records: list[Record], notes: list[str]) -> set[str]:
    """The labels that were run with several settings on one problem and cap. Each adds a line to `notes`."""
    setups = defaultdict(set)
    for job in map(job_of, records):
        setups[place_of(job)].add(setup_of(job))
    labels = {place.entry for place in setups if len(setups[place]) > 1}
    for label in sorted(labels):
        notes.append(f"{label} was run with different settings, so each is an entry of its own")
    return labels
