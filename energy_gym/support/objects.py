"""Looking into users' objects: whose code they run, what they hold, and putting them back as they were."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

_PACKAGES = ("energy_gym", "energy_gym_agents", "energy_gym_baselines")
_DEPTH = 5
_LARGEST_ARRAY = 10**7
"""Anything larger is data, such as a replay buffer, and no counter or statistic."""


def package_of(code: Any) -> str:
    """Of a class or a function."""
    return str(getattr(code, "__module__", "")).partition(".")[0]


def is_ours(code: Any) -> bool:
    return package_of(code) in _PACKAGES


def _contents(thing: Any) -> Iterable[Any]:
    """The standard library's objects stay closed, since other threads may be using them. So do our own."""
    if isinstance(thing, dict):
        return list(thing.values())
    if isinstance(thing, list | tuple | deque):
        return list(thing)
    closed = package_of(type(thing)) in sys.stdlib_module_names or is_ours(type(thing))
    if isinstance(thing, SimpleNamespace) or not (closed or isinstance(thing, type)):
        return [getattr(thing, "__dict__", None)]
    return ()


def _contents_and_captures(thing: Any) -> Iterable[Any]:
    if isinstance(thing, FunctionType):
        found = [*map(thing.__globals__.get, thing.__code__.co_names), *(thing.__defaults__ or ())]
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # The cell is empty.
                found.append(cell.cell_contents)
        return found
    if isinstance(thing, MethodType):
        return thing.__self__, thing.__func__
    if isinstance(thing, partial):
        return thing.func, *thing.args, *thing.keywords.values()
    return _contents(thing)


def _reached(things: Iterable[Any], inside: Callable[[Any], Iterable[Any]]) -> Iterator[Any]:
    seen: dict[int, Any] = {}
    for _ in range(_DEPTH):
        new = {id(each): each for each in things if id(each) not in seen and not np.isscalar(each)}
        seen |= new
        yield from new.values()
        things = [each for thing in new.values() for each in inside(thing)]


def held_by(things: Iterable[Any], kind: type) -> list[Any]:
    """The instances of `kind` in the attributes, closures and globals of `things`, a few levels deep."""
    return [each for each in _reached(things, _contents_and_captures) if isinstance(each, kind)]


def snapshot(*things: Any) -> Callable[[], None]:
    """A function that undoes later changes to the attributes of `things`, a few levels deep.

    It writes into the same objects, so whatever a wrapper shares with a policy stays shared.
    """
    kept: list[tuple[Any, Any]] = []
    for each in _reached([getattr(thing, "__dict__", None) for thing in things], _contents):
        if isinstance(each, np.random.Generator):
            kept.append((each.bit_generator, each.bit_generator.state))
        elif isinstance(each, np.ndarray) and each.flags.writeable and each.size <= _LARGEST_ARRAY:
            kept.append((each, each.copy()))
        elif isinstance(each, dict | list | deque | set):
            kept.append((each, list(each.items() if isinstance(each, dict) else each)))

    def restore() -> None:
        for each, old in kept:
            if isinstance(each, np.random.BitGenerator):
                each.state = old
            elif isinstance(each, np.ndarray):
                each[...] = old
            elif isinstance(each, dict):
                each.clear()
                for key, value in old:
                    each[key] = value
            else:
                each.clear()
                (each.update if isinstance(each, set) else each.extend)(old)

    return restore
