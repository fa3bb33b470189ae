"""The problem behind whatever a user passes as an env."""

from typing import Any

from gymnasium import spaces

from energy_gym.adapters.stack import Stack, is_our_env
from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import make_problem
from energy_gym.simulation.actions import Actions


def _the_one_problem(envs: Any) -> tuple[Any, Any]:
    first, *others = map(_problem_and_space, envs)
    if any(problem != first[0] for problem, _ in others):
        raise ParameterError("env holds several problems; pass the one that is meant")
    return first


def _problem_and_space(env: Any) -> tuple[Any, Any]:
    """The problem and the action space beneath all wrappers and proxies. Both are None if there is no problem."""
    base = getattr(env, "unwrapped", env)
    if getattr(base, "envs", None):
        return _the_one_problem(base.envs)
    if hasattr(base, "problem"):
        if isinstance(
            getattr(base, "_actions", None), Actions
        ):  # A subclass may show another space than it steps by.
            return base.problem, base._actions.space
        return base.problem, getattr(base, "single_action_space", getattr(base, "action_space", None))
    if hasattr(base, "get_attr"):  # The envs live in other processes.
        return _the_one_problem(base.get_attr("unwrapped"))
    beneath_proxies = Stack.of(base).base
    if beneath_proxies is not base and is_our_env(beneath_proxies):
        return _problem_and_space(beneath_proxies)
    return None, None


def actions_of(env: Any, /, actions: str | None = None, **changes: Any) -> Actions:
    """The problem and its action space, from an id, a problem or an env, wrapped or not."""
    if isinstance(env, str):
        return Actions(make_problem(env, **changes), actions)
    problem = env
    if isinstance(env, Actions):
        problem, actions = env.problem, actions or env.kind
    elif not isinstance(env, Problem):
        problem, space = _problem_and_space(env)
        if not isinstance(problem, Problem):
            raise ParameterError(f"env must be an energy-gym environment or its id, not {repr(env)[:60]}")
        actions = actions or ("discrete" if isinstance(space, spaces.Discrete) else "box")
    return Actions(problem.with_changes(**changes) if changes else problem, actions)
