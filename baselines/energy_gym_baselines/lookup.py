"""What `module:attribute` names, in the working folder or on the Python path."""

import os
import pkgutil
import re
import sys
from typing import Any

from energy_gym.adapters.stack import Stack, names_of
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.lookup import actions_of


def is_own(name: str) -> bool:
    """Whether it names a user's problem and no id."""
    return bool(re.fullmatch(r"[\w.]+:[\w.]+", name)) and not name.startswith("energy_gym:")


def imported(what: str, name: str) -> Any:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # A user's module can raise anything.
        raise ParameterError(f"cannot import the {what} {name}: {type(error).__name__}: {error}") from None


def _own(name: str) -> Actions:
    env = imported("problem", name)
    try:
        actions = actions_of(env := env() if callable(env) else env)
    except Exception as error:  # So can a user's function.
        raise ParameterError(
            f"{name} must be an env, a problem, or a function that makes one: {type(error).__name__}: {error}"
        ) from None
    stack, horizon = Stack.of(env), actions.problem.horizon
    if wrappers := stack.acting + stack.acting_on_vectors:
        raise ParameterError(
            f"{name} is wrapped in {names_of(wrappers)}, which would be left out; name the plain env"
        )
    if stack.limit and (stack.limit < horizon if horizon else stack.limit != TRAINING_STEPS):
        raise ParameterError(
            f"{name} has a time limit of {stack.limit}, which would be left out; name the plain env"
        )
    return actions_of(actions, name=name)


def actions_named(name: str, /, **changes: Any) -> Actions:
    """The problem and its action space, from an id or `module:attribute`."""
    return actions_of(_own(name) if is_own(name) else name, **changes)
