"""The problem behind whatever a user passes as an env."""

from typing import Any

from gymnasium import spaces

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import make_problem
from energy_gym.simulation.actions import Actions


def _base_env(env: Any) -> tuple[Any, Any]:
    """The problem and the action space beneath all wrappers, Stable-Baselines3's included."""
    base = getattr(env, "unwrapped", env)
    if getattr(base, "envs", None):
        found = [_base_env(each) for each in base.envs]
        if any(problem != found[0][0] for problem, _ in found):
            raise ParameterError("env holds several problems; pass the one that is meant")
        return found[0]
    space = getattr(base, "single_action_space", getattr(base, "action_space", None))
    if hasattr(base, "problem"):
        return base.problem, space
    if hasattr(base, "get_attr"):  # The envs live in other processes.
        return _base_env(base.get_attr("unwrapped")[0])
    return None, None


def actions_of(env: Any, /, actions: str | None = None, **changes: Any) -> Actions:
    """The problem and its action space, from an id, a problem or an env, wrapped or not."""
    if isinstance(env, str):
        return Actions(make_problem(env, **changes), actions)
    problem = env
    if isinstance(env, Actions):
        problem, actions = env.problem, actions or env.kind
    elif not isinstance(env, Problem):
        problem, space = _base_env(env)
        if not isinstance(problem, Problem):
            raise ParameterError(f"env must be an energy-gym environment or its id, not {repr(env)[:60]}")
        actions = actions or ("discrete" if isinstance(space, spaces.Discrete) else "box")
    return Actions(problem.with_changes(**changes) if changes else problem, actions)
