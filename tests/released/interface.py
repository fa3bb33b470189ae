"""A public interface as plain data, and what a later one has lost of it."""

import dataclasses
import inspect
from pkgutil import resolve_name

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
REQUIRED, SOME_OBJECT = "required", "some object"


def _default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    return repr(value) if isinstance(value, int | float | str | None) else SOME_OBJECT


def arguments_of(thing):
    """Each argument's kind and default, by name and in order. It is empty for what takes no call."""
    try:
        parameters = inspect.signature(thing).parameters
    except (TypeError, ValueError):
        return {}
    return {name: [each.kind.name, _default(each.default)] for name, each in parameters.items()}


def find(path):
    """What `module:name.attribute` names. A field of a dataclass counts, though only its instances have it."""
    owner, _, attribute = path.rpartition(".")
    if ":" in owner and dataclasses.is_dataclass(kind := resolve_name(owner)):
        return kind.__dataclass_fields__.get(attribute) or getattr(kind, attribute)
    return resolve_name(path)


def broken_calls(old, new):
    """Why a call that fitted the arguments `old` would fail or mean something else under `new`."""
    old_order, new_order = (
        [name for name, (kind, _) in each.items() if kind in POSITIONAL] for each in (old, new)
    )
    new_kinds = {kind for kind, _ in new.values()}
    if new_order[: len(old_order)] != old_order:
        yield f"the positional arguments were {old_order}, and are {new_order}"
    for name, (kind, default) in old.items():
        if kind in VARIADIC:
            if kind not in new_kinds:
                yield f"*{name} is lost"
        elif name not in new:
            yield f"{name} is lost"
        elif default not in (REQUIRED, new[name][1]):
            yield f"the default of {name} was {default}, and is {new[name][1]}"
    for name, (kind, default) in new.items():
        if name not in old and kind not in VARIADIC and default == REQUIRED:
            yield f"{name} is new and has no default"


def command_flags():
    """The flags of each command."""
    from typer.main import get_command

    from energy_gym_baselines.cli import app

    return {
        name: [flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"]
        for name, command in get_command(app).commands.items()
    }
