"""The public interface, and its reference as Markdown from the docstrings."""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from typing import Any

from numpy.typing import ArrayLike

import energy_gym
from energy_gym.problems.catalogue import INSTANCES, problem_class
from energy_gym.support.parameters import Parameters
from energy_gym_agents import Agent
from energy_gym_baselines.pages import markdown_table

PUBLIC = {
    "energy_gym": "",
    "energy_gym.errors": "ActionError FileError ParameterError TooLargeError",
    "energy_gym.sb3": "",
    "energy_gym.pettingzoo": "",
    "energy_gym_agents": "",
    "energy_gym_baselines": "",
    "energy_gym_baselines.backtests.backtesting": "Backtest",
    "energy_gym_baselines.backtests.schedule": "Schedule",
    "energy_gym_baselines.backtests.sizes": "SizeComparison",
    "energy_gym.envs.single": "EnergyEnv",
    "energy_gym.envs.vector": "EnergyVectorEnv",
    "energy_gym.simulation.policy": "Policy",
    "energy_gym.simulation.simulator": "Simulator",
    "energy_gym.problems.base": "Problem",
    "energy_gym.problems.levels": "LevelModel LevelProblem",
    "energy_gym.problems.dynamics": "Dynamics Feature Kernels state_record",
    "energy_gym.support.compiled": "rule",
    "energy_gym.support.parameters": "integer number parameter",
}
"""By module. One that lists no names here has its `__all__`. The problem class of each id is public too."""

_WORDS = """These words of the project come up below. The [glossary](glossary.md) has more.

- The [baseline](glossary.md#baseline) is the simple policy that scores 0.
- A [level](glossary.md#level) is how much energy the store holds, and a [move](glossary.md#move) is a change of level.
- A [control](glossary.md#control) is one number for a whole decision, whether the actions are Discrete or Box.
- A [chain](glossary.md#chain) is a quantity that changes at random, and a [cell](glossary.md#cell) is one of its cases.
- A [further state](glossary.md#further-state) is a part of the state, beside the level, that actions change.
- An [endless problem](glossary.md#endless-problem) has no last step, and its rewards are discounted.
- A [bracket](glossary.md#bracket) is a lower and an upper bound on the optimum."""

_PURPOSES = {
    "energy_gym": "Solve problems, score policies, read series and draw pictures.",
    "energy_gym.errors": "The kinds of `EnergyGymError`.",
    "energy_gym.sb3": "Train with Stable-Baselines3. This needs the `sb3` extra.",
    "energy_gym.pettingzoo": "The fleet of batteries as a multi-agent env. This needs the `pettingzoo` extra.",
    "energy_gym_agents": "The agents that come with the project, and the base class for your own.",
    "energy_gym_baselines": "Backtests and schedules. Its `make` and `load` also know the Stable-Baselines3 agents.",
    "energy_gym.problems.base": "You need this module and the next four just to write a problem class of your own.",
}
"""By module: a line to open its part of the page."""

_SECTIONS = r"(?m)^(Args|Returns|Attributes):\n((?:    .*\n?)+)"


def public_names() -> dict[str, list[str]]:
    names = {module: own.split() or list(import_module(module).__all__) for module, own in PUBLIC.items()}
    for kind in dict.fromkeys(map(problem_class, INSTANCES)):
        names.setdefault(kind.__module__, []).append(kind.__name__)
    return names


def _parsed(thing: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and its sections."""
    doc = inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing) or ""
    doc = "" if doc.startswith(f"{thing.__name__}(") else doc  # A dataclass writes its signature there.
    return re.sub(_SECTIONS, "", doc).strip(), dict(re.findall(_SECTIONS, doc))


def _entries(section: str) -> dict[str, str]:
    found = re.findall(r"(?m)^    \**(\w+): (.*(?:\n {8}.*)*)", section)
    return {name: " ".join(text.split()) for name, text in found}


def _type(annotation: Any) -> str:
    if annotation == ArrayLike:
        return "array or list"
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(
        r"numpy\.ndarray\[[^\]]*\], numpy\.dtype\[(?:numpy\.|typing\.)?(\w+)\]\]", r"array of \1", text
    )
    return re.sub(r"(\w+\.)+|~", "", text).replace("|", "or")


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> Iterator[str]:
    if rows:
        yield markdown_table(header, [[cell.replace("|", "or") for cell in row] for row in rows], len(header))


def _call(name: str, function: Any, prose: str, sections: dict[str, str]) -> Iterator[str]:
    """The signature, each argument and what is returned. The package's docstring has the shared arguments."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in own])
    wrapped = textwrap.fill(f"{name}{bare}", 84, subsequent_indent="    ", break_on_hyphens=False)
    yield f"```py\n{wrapped}\n```"
    meanings = dict.fromkeys(re.findall(r"`(\w+)[`(]", prose), "See above.") | _entries(
        _parsed(energy_gym)[1]["Args"]
    )
    meanings |= {"steps": "See above."} if "`steps`" in prose else {}
    meanings |= _entries(sections.get("Args", ""))
    rows = [(f"`{each.name}`", f"`{_type(each.annotation)}`", meanings.get(each.name, "")) for each in own]
    yield from _table(("Argument", "Type", "Meaning"), rows)
    if signature.return_annotation not in (None, signature.empty):
        yield " ".join(
            [f"**Returns** `{_type(signature.return_annotation)}`.", *sections.get("Returns", "").split()]
        )


def _attributes(kind: type) -> dict[str, str]:
    """A class's own annotated names and properties, with the strings that follow them. Parameters are left out."""
    body: Any = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
    parameters = kind.parameter_names() if issubclass(kind, Parameters) else []
    found = {}
    for node, after in pairwise([*body.body, None]):
        if isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target)) not in parameters:
            found[name] = after.value.value if isinstance(after, ast.Expr) else _inherited(kind, name)
    found |= {
        name: each.__doc__ for name, each in vars(kind).items() if isinstance(each, property) and each.__doc__
    }
    return {name: " ".join(text.split()) for name, text in found.items() if name[0] != "_"}


def _inherited(kind: type, name: str) -> str:
    """What the nearest of our base classes says of the attribute `name`, or an empty text."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("energy_gym")]
    return next(filter(None, (_attributes(base).get(name) for base in bases)), "")


def _fields(kind: Any, title: str) -> Iterator[str]:
    rows = [
        (
            f"`{item.name}`",
            "" if len(repr(item.default)) > 40 else f"`{item.default!r}`",
            item.metadata["doc"],
        )
        for item in dataclasses.fields(kind)
    ]
    return _table((title, "Default", "Meaning"), rows)


def _described(name: str, thing: Any) -> Iterator[str]:
    prose, sections = _parsed(thing)
    yield from filter(None, [f"### {name}", prose])
    if not inspect.isclass(thing):
        yield from _call(name, thing, prose, sections)
    elif issubclass(thing, Agent) and thing is not Agent:
        yield f"This [`Agent`](#agent) has the name `{thing.name}`. It fits {thing.problems}."
        yield from _fields(thing.Settings, "Setting")
    elif not issubclass(thing, Exception):
        if issubclass(thing, Parameters):
            yield from _fields(thing, "Keyword")
        elif "__init__" in vars(thing) and not dataclasses.is_dataclass(thing):
            yield from _call(name, thing.__init__, prose, sections)
        attributes = _attributes(thing) | _entries(sections.get("Attributes", ""))
        yield from _table(("Attribute", "Meaning"), [(f"`{key}`", text) for key, text in attributes.items()])
        for key, member in vars(thing).items():
            method = getattr(member, "__func__", member)
            is_family = thing.__module__ not in PUBLIC and hasattr(thing, "solver")
            if key[0] != "_" and inspect.isfunction(method) and method.__doc__ and not is_family:
                prose, sections = _parsed(method)
                yield from [f"#### {name}.{key}", prose, *_call(key, method, prose, sections)]


def api() -> str:
    parts = [_WORDS]
    for module, names in public_names().items():
        parts += filter(None, [f"## {module}", _PURPOSES.get(module)])
        parts += [part for name in names for part in _described(name, getattr(import_module(module), name))]
    return "\n\n".join(parts)
