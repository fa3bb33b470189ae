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
    """Whether `name` is a user's own problem, written `module:attribute`, rather than an id."""
    return bool(re.fullmatch(r"[\w.]+:[\w.]+", name)) and not name.startswith("energy_gym:")


def imported(what: str, name: str) -> Any:
    """The object called `module:attribute`. `what` says in an error what it should be, such as "agent"."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # A user's module can raise anything.
        raise ParameterError(f"cannot import the {what} {name}: {type(error).__name__}: {error}") from None


def _own_actions(name: str) -> Actions:
    """The problem and the action space of a user's env, problem, or function that makes one."""
    env = imported("problem", name)
    try:
        if callable(env):
            env = env()
        actions = actions_of(env)
    except Exception as error:  # A user's function can raise anything.
        raise ParameterError(
            f"{name} must be an env, a problem, or a function that makes one: {type(error).__name__}: {error}"
        ) from None
    _require_plain(name, Stack.of(env), actions.problem.horizon)
    return actions_of(actions, name=name)


def _require_plain(name: str, stack: Stack, horizon: int | None) -> None:
    """Refuse wrappers and time limits that matter, since the commands build their envs from the problem alone."""
    wrappers = stack.acting + stack.acting_on_vectors
    if wrappers:
        raise ParameterError(
            f"{name} is wrapped in {names_of(wrappers)}, which would be left out; name the plain env"
        )
    if not stack.limit:
        return
    # An endless problem is cut after TRAINING_STEPS in any case.
    limit_matters = stack.limit < horizon if horizon else stack.limit != TRAINING_STEPS
    if limit_matters:
        raise ParameterError(
            f"{name} has a time limit of {stack.limit}, which would be left out; name the plain env"
        )


def actions_named(name: str, /, **changes: Any) -> Actions:
    """The problem and its action space, from an id or `module:attribute`."""
    return actions_of(_own_actions(name) if is_own(name) else name, **changes)
