"""Gymnasium environments for energy storage, each scored against its optimum.

Importing the package registers the ids. Everything else loads when it is used. These arguments mean the same wherever
they occur.

Args:
    env: An id such as `"WindStorage-P02"`, an env with any wrappers, or a problem.
    policy: A function from an observation to an action, an agent, or anything else that `evaluate` takes.
    policies: One policy, or a dict of several policies by name.
    seed: The seed of the random numbers. The same seed gives the same result.
    problem: A `Problem`, such as `env.unwrapped.problem`.
    render_mode: What `render` gives: `"rgb_array"` (a picture), `"ansi"` (text), `"human"` (a window) or None.
    observations: A batch of observations, with one in each row.
    controls: One control for each episode. A control is an action in the family's own terms, such as a move in
        levels.
    states: A NumPy record array with the state of each episode.
    memory: What the policy carries from step to step, as arrays with a row for each episode. None if there is
        nothing.
    starts: For each episode, whether it has just begun.
    index: Three arrays, with the phase, the cell and the level of each state.
    moves: One move for each state, which must not take its level past empty or full.
    steps: The number of steps.
    path: The path of the file.
    progress: Whether to show a progress bar.
    **changes: Parameters of the problem to change, and `actions`, as in `gym.make`. A function that plays a policy
        also takes `normalization`, `deterministic` and `side_by_side`, as `evaluate` does.
    **settings: The agent's settings, by name. `energy-gym list --agents AGENT` prints them.
"""

import re
from importlib import import_module
from pkgutil import get_data
from typing import Any

from energy_gym.compatibility.paths import moved_names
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
