"""Looking into users' objects: whose code they run, what they hold, and putting them back as they were."""

import operator
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, MemberDescriptorType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

_PACKAGES = ("energy_gym", "energy_gym_agents", "energy_gym_baselines")
_DEPTH = 8
"""How many attributes or items deep an object is searched."""
_EMPTY = object()
_LARGEST_ARRAY = 10**7
"""Anything larger is data, such as a replay buffer, and no counter or statistic."""


def package_of(code: Any) -> str:
    """Of a class or a function."""
    return str(getattr(code, "__module__", "")).partition(".")[0]


def is_ours(code: Any) -> bool:
    return package_of(code) in _PACKAGES


def _slots_of(thing: Any) -> list[MemberDescriptorType]:
    classes = [kind for kind in type(thing).__mro__ if "__slots__" in vars(kind)]
    return [
        each for kind in classes for each in vars(kind).values() if isinstance(each, MemberDescriptorType)
    ]


def _read_slot(slot: MemberDescriptorType, thing: Any) -> Any:
    try:
        return slot.__get__(thing)
    except AttributeError:
        return _EMPTY


def _attributes(thing: Any) -> list[Any]:
    """The dict of an object's attributes, and the value of each of its slots. A proxy is not asked for them."""
    found = [_read_slot(slot, thing) for slot in _slots_of(thing)]
    with suppress(AttributeError):
        found.append(object.__getattribute__(thing, "__dict__"))
    return found


def _is_open(thing: Any) -> bool:
    """The standard library's objects stay closed, since other threads may be using them.

    Of our own objects, envs and policies are open. The others do not change.
    """
    kind = type(thing)
    if issubclass(kind, type):
        return False
    if is_ours(kind):
        return hasattr(kind, "reset") or hasattr(kind, "predict")
    return kind is SimpleNamespace or package_of(kind) not in sys.stdlib_module_names


def _contents(thing: Any) -> Iterable[Any]:
    """What a container or an open object holds."""
    if issubclass(type(thing), dict):
        return list(thing.values())
    if issubclass(type(thing), list | tuple | deque):
        return list(thing)
    return _attributes(thing) if _is_open(thing) else ()


def _contents_and_captures(thing: Any) -> Iterable[Any]:
    """As well as the contents of containers and objects: the globals, defaults and closure that a function uses."""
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
    """`things`, what is `inside` them, and so on. Each comes once."""
    seen: dict[int, Any] = {}
    for _ in range(_DEPTH):
        new = {id(each): each for each in things if id(each) not in seen and not np.isscalar(each)}
        seen |= new
        yield from new.values()
        things = [each for thing in new.values() for each in inside(thing)]


def held_by(things: Iterable[Any], kind: type | tuple[type, ...]) -> list[Any]:
    """The instances of `kind` in the attributes, closures and globals of `things`, a few levels deep."""
    return [each for each in _reached(things, _contents_and_captures) if issubclass(type(each), kind)]


Undo = Callable[[], None]


def _generator_undo(thing: Any) -> Undo | None:
    """What puts a random generator back in its present state. None for anything else."""
    kind = type(thing)
    if issubclass(kind, np.random.Generator):
        return _generator_undo(thing.bit_generator)
    if issubclass(kind, np.random.BitGenerator):
        return partial(setattr, thing, "state", thing.state)
    if issubclass(kind, np.random.RandomState):
        return partial(thing.set_state, thing.get_state(legacy=False))
    if issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        return partial(thing.setstate, thing.getstate())
    if "torch" in sys.modules and issubclass(kind, sys.modules["torch"].Generator):
        return partial(thing.set_state, thing.get_state())
    return None


def _are_same(now: list[Any], before: list[Any]) -> bool:
    return len(now) == len(before) and all(map(operator.is_, now, before))


def _refill_dict(thing: dict[Any, Any], keys: list[Any], values: list[Any]) -> None:
    if not _are_same([*thing, *thing.values()], keys + values):
        thing.clear()
        for key, value in zip(keys, values, strict=True):
            thing[key] = value


def _refill(thing: Any, items: list[Any]) -> None:
    if not _are_same(list(thing), items):
        thing.clear()
        (thing.update if isinstance(thing, set) else thing.extend)(items)


def _refill_slots(thing: Any, values: dict[MemberDescriptorType, Any]) -> None:
    for slot, value in values.items():
        if value is not _EMPTY:
            slot.__set__(thing, value)
        elif _read_slot(slot, thing) is not _EMPTY:
            slot.__delete__(thing)


def _refill_tensor(tensor: Any, numbers: Any) -> None:
    if tensor.shape == numbers.shape and not tensor.equal(numbers):
        tensor.data.copy_(numbers)


def _contents_undo(thing: Any) -> Undo | None:
    """What gives a container, an array or an object with slots its present contents again. None for anything else."""
    kind = type(thing)
    if issubclass(kind, dict):
        return partial(_refill_dict, thing, list(thing), list(thing.values()))
    if issubclass(kind, list | deque | set):
        return partial(_refill, thing, list(thing))
    if issubclass(kind, np.ndarray):
        small = thing.flags.writeable and thing.size <= _LARGEST_ARRAY
        return partial(thing.__setitem__, ..., thing.copy()) if small else None
    if "torch" in sys.modules and kind is sys.modules["torch"].Tensor:
        small = thing.numel() <= _LARGEST_ARRAY and not (thing.is_sparse or thing.is_inference())
        return partial(_refill_tensor, thing, thing.detach().clone()) if small else None
    if _is_open(thing) and (slots := _slots_of(thing)):
        return partial(_refill_slots, thing, {slot: _read_slot(slot, thing) for slot in slots})
    return None


def snapshot(*things: Any) -> Undo:
    """A function that undoes later changes to the attributes of `things`, and to the generators that they draw from.

    It writes into the same objects, so whatever a wrapper shares with a policy stays shared. A list that a function
    has captured is left alone, since that is how users take notes.
    """
    attributes = [each for thing in things for each in _attributes(thing)]
    owned = [*things, *_reached(attributes, _contents)]
    of_classes = [value for thing in things for kind in type(thing).__mro__ for value in vars(kind).values()]
    drawn_from = [*_reached(attributes, _contents_and_captures), *of_classes]
    undos = [*map(_contents_undo, owned), *map(_generator_undo, drawn_from)]

    def restore() -> None:
        for undo in filter(None, undos):
            undo()

    return restore
