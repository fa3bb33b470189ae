"""Finds the solver for a problem, and remembers its latest results."""

from collections import OrderedDict
from copy import deepcopy
from pkgutil import resolve_name
from typing import Any

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Policy
from energy_gym.solvers import disk_cache
from energy_gym.solvers.critic import ExactCritic, Figures, Reference
from energy_gym.solvers.solution import Solution
from energy_gym.solvers.spot_check import check_against_steps
from energy_gym.support.parameters import flag
from energy_gym.support.progress import progress_bar

_KEPT = 2
_latest: OrderedDict[Problem, tuple[Reference, Figures]] = OrderedDict()


def solver_for(problem: Problem) -> Any:
    if not problem.solver:
        raise ParameterError(f"there is no solver for {type(problem).__name__}")
    return resolve_name(problem.solver)


def reference_for(problem: Problem, cache: bool = True, progress: bool = False) -> tuple[Reference, Figures]:
    if cache and problem in _latest:
        _latest.move_to_end(problem)
        return _latest[problem]
    if cache and len(_latest) >= _KEPT:
        _latest.popitem(last=False)
    with progress_bar(f"Solving {problem.name}", progress) as tick:
        reference = solver_for(problem)(problem, tick)
        if not problem.built_in:
            check_against_steps(problem, reference)
        on_disk = cache and reference.slow and problem.built_in
        figures = disk_cache.recall(problem) if on_disk else None
        if figures is None:
            figures = reference.figures()
            if on_disk:
                disk_cache.remember(problem, figures)
    if cache:
        _latest[problem] = reference, figures
    return reference, figures


def exact_critic(problem: Problem, wanted_by: str) -> ExactCritic:
    if not issubclass(solver_for(problem), ExactCritic):
        raise ParameterError(
            f"{wanted_by} needs a problem with an exact value function; {problem.name} has none"
        )
    critic = reference_for(problem)[0]
    assert isinstance(critic, ExactCritic)
    return critic


def solve(env: Any, *, cache: bool = True, progress: bool = False, **changes: Any) -> Solution:
    """The optimum of a problem. The solution's policy takes the observations of the unwrapped env.

    If `cache` is False, the problem is solved afresh and nothing is kept.
    """
    actions = actions_of(env, **changes)
    reference, figures = reference_for(actions.problem, flag("cache", cache), flag("progress", progress))
    return Solution(
        **deepcopy(vars(figures)),
        policy=Policy(actions, reference.decide),
        problem=actions.problem,
        _reference=reference,
    )
