"""What is to be run: one job for each entry, problem and seed."""

import hashlib
import inspect
import json
import tomllib
from dataclasses import asdict, dataclass
from importlib import resources
from itertools import product
from pathlib import Path
from typing import Any

from energy_gym.errors import FileError, ParameterError, no_effect, unknown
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
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Job:
    entry: str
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
        return digest({key: value for key, value in asdict(self).items() if (key, value) != ("cap", None)})


def agent_class(name: str) -> Any:
    """A built-in agent, or `module:Class` from the working folder or the Python path."""
    if ":" not in name:
        return catalogue.agent_class(name)
    kind = imported("agent", name)
    if not (hasattr(kind, "learn") and hasattr(kind, "predict") and getattr(kind, "uses", None) in USES):
        raise ParameterError(f"{name} must have learn, predict and `uses`, which is one of {', '.join(USES)}")
    return kind


def _problems(name: str, value: Any) -> tuple[str, ...]:
    if value == "all":
        return tuple(key for key, each in INSTANCES.items() if each.reference != "hindsight")
    spellings = () if value in ([], ()) else sequence(text)(name, value)
    return tuple(dict.fromkeys(each if is_own(each) else short_name(each) for each in spellings))


def _caps(name: str, value: Any) -> tuple[int, ...]:
    caps = (
        sequence(integer(1, 10**12))(name, value)
        if isinstance(value, list | tuple)
        else [integer(1, 10**12)(name, value)]
    )
    return tuple(dict.fromkeys(caps))


def _seeds_by_cap(name: str, value: Any) -> dict[str, int]:
    counts = table(name, value)
    for cap in counts:
        if not cap.isdecimal():
            raise ParameterError(
                f"an entry's {name} are by cap, such as {{ 1000000 = 3 }}; {cap!r} is no cap"
            )
    return {str(int(cap)): integer(1, 10**4)(name, count) for cap, count in counts.items()}


def _settings(kind: Any, problem: Any, given: dict[str, Any], cap: int | None) -> dict[str, Any]:
    """What the entry sets itself stands, even where that overdraws."""
    if not issubclass(kind, Agent):
        return {"samples": cap, **given} if cap and "samples" in inspect.signature(kind).parameters else given
    full = kind.full_settings(problem, given)
    return (
        kind.full_settings(problem, {**kind.within(problem, full, cap, given), **given}) if cap else full
    ).as_dict()


@dataclass(frozen=True, kw_only=True)
class Entry(Parameters):
    agent: str | None = parameter(None, optional(text), "By default the entry's label")
    settings: dict[str, Any] = parameter(None, table, "Its budget, and any other settings")
    problems: tuple[str, ...] | None = parameter(None, optional(_problems), "By default all that it fits")
    seeds: dict[str, int] = parameter(None, _seeds_by_cap, "Fewer seeds than the suite's, by cap")


@dataclass(frozen=True, kw_only=True)
class Suite(Parameters):
    problems: tuple[str, ...] = parameter((), _problems, 'Short ids and module:attribute, or "all"')
    seeds: int = parameter(5, integer(1, 10**4), "Runs of each entry on each problem, seeded from 0")
    entries: dict[str, Any] = parameter(None, table, "By label")
    every_agent: bool = parameter(False, flag, "Whether every built-in agent is entered too")

    samples: tuple[int, ...] | None = parameter(
        None, optional(_caps), "The cap on each run's samples, or several caps that are each run"
    )

    def jobs(self) -> list[Job]:
        """Seed by seed, so that a run cut short covers every entry."""
        entries = {**{name: {} for name in catalogue.names() if self.every_agent}, **self.entries}
        planned, made = [], {name: actions_named(name).problem for name in self.problems}
        for label, written in entries.items():
            entry = Entry.create(**table(f"the entry {label}", written))
            kind = agent_class(entry.agent or label)
            for named in sorted(entry.seeds.keys() - set(map(str, self.samples or ()))):
                no_effect(f"the seeds of {label} at {named} samples", "that cap is not run")
            problems = [
                each for name, each in made.items() if entry.problems is None or name in entry.problems
            ]
            fitting = [problem for problem in problems if not hasattr(kind, "fits") or kind.fits(problem)]
            if not fitting and entry.problems is None and label in self.entries:
                raise ParameterError(f"{label} fits none of these problems")
            for problem in problems if entry.problems else ():
                if problem not in fitting:
                    no_effect(f"{problem.name} among the problems of {label}", "the agent does not fit it")
            for problem, cap in product(fitting, self.samples or [None]):
                plain = json.loads(json.dumps(_settings(kind, problem, entry.settings, cap), default=str))
                planned += [
                    Job(
                        label,
                        entry.agent or label,
                        plain,
                        kind.uses,
                        problem.name,
                        problem.fingerprint,
                        seed,
                        cap,
                    )
                    for seed in range(min(entry.seeds.get(str(cap), self.seeds), self.seeds))
                ]
        return sorted(planned, key=lambda job: job.seed)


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
