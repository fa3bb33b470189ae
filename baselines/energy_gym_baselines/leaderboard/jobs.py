"""What is to be run: one job for each entry, problem and seed."""

import hashlib
import inspect
import json
import tomllib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from importlib import resources
from itertools import product
from pathlib import Path
from typing import Any

from energy_gym.compatibility.stored import job_to_match
from energy_gym.errors import FileError, ParameterError, no_effect, unknown
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import INSTANCES, short_name
from energy_gym.support.parameters import (
    Parameters,
    flag,
    integer,
    optional,
    parameter,
    sequence,
    table,
    text,
)
from energy_gym_agents.agent import Agent
from energy_gym_baselines import catalogue
from energy_gym_baselines.lookup import actions_named, imported, is_own

USES = ("model", "simulator", "step", "nothing")


def digest(value: Any) -> str:
    """Eight hexadecimal digits that stand for a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Job:
    """One run: an agent with its settings, trained and scored on one problem from one seed."""

    entry: str
    """The label under which the run is ranked."""
    agent: str
    settings: dict[str, Any]
    """With all defaults filled in, so that a changed default shows."""
    uses: str
    id: str
    fingerprint: str
    seed: int
    cap: int | None = None
    """The most samples that it may draw."""

    @property
    def key(self) -> str:
        """A digest of the job, by which a run record is matched to it."""
        return digest(job_to_match(asdict(self)))


def agent_class(name: str) -> Any:
    """A built-in agent, or `module:Class` from the working folder or the Python path."""
    if ":" not in name:
        return catalogue.agent_class(name)
    kind = imported("agent", name)
    if not (hasattr(kind, "learn") and hasattr(kind, "predict") and getattr(kind, "uses", None) in USES):
        raise ParameterError(f"{name} must have learn, predict and `uses`, which is one of {', '.join(USES)}")
    return kind


def _problems(name: str, value: Any) -> tuple[str, ...]:
    """Check a list of problems, or "all" for every built-in one that needs no recorded prices."""
    if value == "all":
        return tuple(key for key, each in INSTANCES.items() if each.reference != "hindsight")
    spellings = () if value in ([], ()) else sequence(text)(name, value)
    return tuple(dict.fromkeys(each if is_own(each) else short_name(each) for each in spellings))


def _caps(name: str, value: Any) -> tuple[int, ...]:
    """Check one cap on samples, or a list of them."""
    check_cap = integer(1, 10**12)
    if not isinstance(value, list | tuple):
        return (check_cap(name, value),)
    caps = sequence(check_cap)(name, value)
    return tuple(dict.fromkeys(caps))


def _seeds_by_cap(name: str, value: Any) -> dict[str, int]:
    """Check a table from caps to numbers of seeds. Its keys are text, as they are in TOML."""
    counts = table(name, value)
    for cap in counts:
        if not cap.isdecimal():
            raise ParameterError(
                f"an entry's {name} are by cap, such as {{ 1000000 = 3 }}; {cap!r} is no cap"
            )
    return {str(int(cap)): integer(1, 10**4)(name, count) for cap, count in counts.items()}


def _settings(kind: type, problem: Problem, given: dict[str, Any], cap: int | None) -> dict[str, Any]:
    """The settings of the agent class `kind` on `problem`, fitted to `cap` if there is one.

    What the entry has `given` stands, even where that overdraws the cap.
    """
    if not issubclass(kind, Agent):
        if cap and "samples" in inspect.signature(kind).parameters:
            return {"samples": cap, **given}
        return given
    settings = kind.full_settings(problem, given)
    if cap:
        changes = kind.within(problem, settings, cap, given)
        settings = kind.full_settings(problem, {**changes, **given})
    return settings.as_dict()


@dataclass(frozen=True, kw_only=True)
class Entry(Parameters):
    """One competitor in a suite: an agent with its settings."""

    agent: str | None = parameter(None, optional(text), "By default the entry's label")
    settings: dict[str, Any] = parameter(None, table, "Its budget, and any other settings")
    problems: tuple[str, ...] | None = parameter(None, optional(_problems), "By default all that it fits")
    seeds: dict[str, int] = parameter(None, _seeds_by_cap, "Fewer seeds than the suite's, by cap")


@dataclass(frozen=True, kw_only=True)
class Suite(Parameters):
    """A set of entries, and the problems, seeds and caps on which each is run."""

    problems: tuple[str, ...] = parameter((), _problems, 'Short ids and module:attribute, or "all"')
    seeds: int = parameter(5, integer(1, 10**4), "Runs of each entry on each problem, seeded from 0")
    entries: dict[str, Any] = parameter(None, table, "By label")
    every_agent: bool = parameter(False, flag, "Whether every built-in agent is entered too")

    samples: tuple[int, ...] | None = parameter(
        None, optional(_caps), "The cap on each run's samples, or several caps that are each run"
    )

    def jobs(self) -> list[Job]:
        """All runs of the suite. They come seed by seed, so that a suite cut short covers every entry."""
        entries: dict[str, Any] = {}
        if self.every_agent:
            entries = {name: {} for name in catalogue.names()}
        entries |= self.entries
        problems = {name: actions_named(name).problem for name in self.problems}
        planned: list[Job] = []
        for label, written in entries.items():
            entry = Entry.create(**table(f"the entry {label}", written))
            planned.extend(self._jobs_of(label, entry, problems))
        return sorted(planned, key=lambda job: job.seed)

    def _jobs_of(self, label: str, entry: Entry, problems: dict[str, Problem]) -> Iterator[Job]:
        """One entry's runs, for each problem that it fits, each cap and each seed."""
        agent_name = entry.agent or label
        kind = agent_class(agent_name)
        caps_run = {str(cap) for cap in self.samples or ()}
        for unused_cap in sorted(entry.seeds.keys() - caps_run):
            no_effect(f"the seeds of {label} at {unused_cap} samples", "that cap is not run")

        for problem, cap in product(self._problems_of(label, entry, kind, problems), self.samples or [None]):
            # A record holds the settings as JSON, so the job takes that form too.
            settings = json.loads(json.dumps(_settings(kind, problem, entry.settings, cap), default=str))
            seeds = min(entry.seeds.get(str(cap), self.seeds), self.seeds)
            for seed in range(seeds):
                yield Job(
                    entry=label,
                    agent=agent_name,
                    settings=settings,
                    uses=kind.uses,
                    id=problem.name,
                    fingerprint=problem.fingerprint,
                    seed=seed,
                    cap=cap,
                )

    def _problems_of(
        self, label: str, entry: Entry, kind: type, problems: dict[str, Problem]
    ) -> list[Problem]:
        """Those of the suite's `problems` that the entry asks for and that its agent class `kind` fits."""
        fitting = []
        for name, problem in problems.items():
            if entry.problems is not None and name not in entry.problems:
                continue
            if not hasattr(kind, "fits") or kind.fits(problem):
                fitting.append(problem)
            elif entry.problems:
                no_effect(f"{problem.name} among the problems of {label}", "the agent does not fit it")
        if not fitting and entry.problems is None and label in self.entries:
            raise ParameterError(f"{label} fits none of these problems")
        return fitting


def read_suite(name: str) -> dict[str, Any]:
    """A built-in suite, or one from a TOML file."""
    if name.endswith(".toml"):
        try:
            return tomllib.loads(Path(name).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise FileError(f"cannot read the suite {name}: {error}") from None
    suites = tomllib.loads(resources.files(__package__).joinpath("suites.toml").read_text(encoding="utf-8"))
    if name not in suites:
        raise unknown("suite", name, suites)
    return suites[name]
