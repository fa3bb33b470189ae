"""The named problems, and the way from any spelling of an id to its problem."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING, Any

from energy_gym import problems
from energy_gym.errors import unknown
from energy_gym.problems import Instance

if TYPE_CHECKING:
    from energy_gym.problems.base import Problem

_FAMILIES = [
    import_module(f"{problems.__name__}.{each.name}")
    for each in pkgutil.iter_modules(problems.__path__)
    if each.ispkg
]
INSTANCES: dict[str, Instance] = {
    name: each
    for family in sorted(_FAMILIES, key=lambda family: family.PLACE)
    for name, each in family.instances()
}

TRAINING_STEPS = 960
"""Where a training episode of an endless problem is truncated."""


def family_of(name: str) -> str:
    return name.partition("-")[0]


# Reversed, so that a bare family name ends up with the instance that is listed first.
MEANINGS = {family_of(name): name for name in reversed(INSTANCES)} | {name: name for name in INSTANCES}


def names() -> list[str]:
    """The short id of every problem, such as `WindStorage-P02`."""
    return list(INSTANCES)


def env_id(name: str) -> str:
    return f"EnergyGym/{name}-v0"


def short_name(spelling: str) -> str:
    """The instance that a short id, a full id, a bare family name or a label such as `P02` stands for."""
    name = spelling.removeprefix("energy_gym:").removeprefix("EnergyGym/").removesuffix("-v0")
    fitting = [each for each in INSTANCES if each.lower().endswith(f"-{name.lower()}")]
    if name not in MEANINGS and len(fitting) != 1:
        raise unknown("environment", name, MEANINGS)
    return MEANINGS.get(name) or fitting[0]


def problem_class(name: str) -> "type[Problem]":
    return pkgutil.resolve_name(f"energy_gym.problems.{INSTANCES[short_name(name)].problem}")


def make_problem(name: str, /, **changes: Any) -> "Problem":
    """The problem behind an id, with any of its parameters changed."""
    name = short_name(name)
    return problem_class(name).create(**{**INSTANCES[name].parameters, "name": name, **changes})


def id_to_rebuild(problem: "Problem") -> str:
    """An id that gives `problem` back with its parameters, or else its name."""
    fitting = (name for name in INSTANCES if problem_class(name) is type(problem))
    return problem.name if problem.name in INSTANCES else next(fitting, problem.name)
