"""Gymnasium environments for energy storage, each scored against its optimum.

Importing the package registers the ids. Everything else loads when it is used. These arguments mean the
same wherever they occur.

Args:
    env: An id, an env with any wrappers, or a problem.
    policy: Anything that `evaluate` takes.
    policies: A policy, or a dict of named ones.
    seed: Of all that is drawn at random.
    problem: A `Problem`. An env also takes its id.
    render_mode: `"rgb_array"`, `"ansi"`, `"human"` or None.
    observations: One a row.
    controls: One for each episode: an action in the family's own terms, such as a move in levels.
    states: One record for each episode.
    memory: What a policy carries from step to step, or None.
    starts: Which episodes have just begun.
    steps: How many.
    path: Of a file.
    progress: Whether to show a bar.
    **changes: Parameters of the problem, and `actions`, as in `gym.make`. Where a policy is played, also
        `normalization`, `deterministic` and `side_by_side`, as in `evaluate`.
    **settings: The agent's settings.
"""

import re
from importlib import import_module
from pkgutil import get_data
from typing import Any

from energy_gym.compatibility import moved_names
from energy_gym.envs.registry import register_all

__version__ = "0.2.0"

_STUB = (get_data(__name__, "__init__.pyi") or b"").decode()
_HOMES = {name: module for module, name in re.findall(r"from (\S+) import (\w+)", _STUB)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    return getattr(import_module(_HOMES[name]), name) if name in _HOMES else moved_names(__name__)(name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_all()
