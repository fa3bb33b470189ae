"""What a layer of an env does. A layer is a wrapper, a vector env or the env beneath them.

A layer has a role if its class is on a list of known classes, or inherits from one without replacing any of
its behaviour. Classes are listed by their full names, so that a list can be read without importing its library.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any


class Role(Enum):
    UNKNOWN = auto()
    """It may change anything, so it has to be played through its own `reset` and `step`."""
    PASSES_ON = auto()
    """It leaves observations, actions and rewards as they are. It may count them."""
    CHANGES_REWARDS = auto()
    """It changes rewards and nothing else. A score counts the money beneath it."""
    CHECKS = auto()
    """It checks the calls that pass through it, and changes nothing."""
    LIMITS_TIME = auto()
    """It ends an episode after a number of steps."""
    RECORDS = auto()
    """It changes nothing, but writes files or opens windows. Scoring keeps it from doing so."""
    NORMALISES = auto()
    """It scales observations by statistics that scoring can freeze."""
    STACKS_FRAMES = auto()
    """It shows the latest few observations side by side."""
    OUR_ENV = auto()
    """The project's single env."""
    OUR_VECTOR_ENV = auto()
    """The project's native vector env."""
    HOLDS_ENVS = auto()
    """A vector env that steps the single envs in its list `envs`."""
    HOLDS_PROCESSES = auto()
    """A vector env whose single envs live in other processes."""


HARMLESS = frozenset({Role.PASSES_ON, Role.CHANGES_REWARDS, Role.CHECKS, Role.LIMITS_TIME, Role.RECORDS})
"""The roles of wrappers that change neither what a policy sees nor what its actions do."""

_FREE_TO_REPLACE = frozenset(
    {"__init__", "__repr__", "__str__", "__getstate__", "__setstate__"}
    | {"close", "close_extras", "render", "reward", "rewards"}
)
"""Methods that have no say in what a policy sees or does."""


def full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def inherits_from(thing: Any, class_name: str) -> bool:
    """`isinstance` for a class given by its full name. A proxy cannot fool it by forwarding `__class__`."""
    return any(full_name(kind) == class_name for kind in type(thing).__mro__)


def _replaces_behaviour(layer: Any, known_class: type) -> bool:
    """Whether a subclass, or the instance itself, has its own version of a method of `known_class`."""
    own_names = set(vars(layer))
    for kind in type(layer).__mro__:
        if kind not in known_class.__mro__:
            own_names.update(vars(kind))
    return any(
        name == "action_masks" or callable(getattr(known_class, name, None))
        for name in own_names - _FREE_TO_REPLACE
    )


def role_among(known: Mapping[str, Role], layer: Any) -> Role:
    """The role of the nearest ancestor of `layer` that is `known`, if the layer still behaves like it."""
    for kind in type(layer).__mro__:
        if full_name(kind) in known:
            return Role.UNKNOWN if _replaces_behaviour(layer, kind) else known[full_name(kind)]
    return Role.UNKNOWN
