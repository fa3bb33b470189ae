"""Finds the solver for a problem, and remembers its latest results."""

import threading
import warnings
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
from energy_gym.support.parameters import flag, number, optional
from energy_gym.support.progress import progress_bar

_KEPT = 2
_latest: OrderedDict[tuple[Problem, float | None], tuple[Reference, Figures]] = OrderedDict()
_latest_lock = threading.Lock()


def solver_for(problem: Problem) -> Any:
    if not problem.solver:
        raise ParameterError(f"there is no solver for {type(problem).__name__}")
    return resolve_name(problem.solver)


def reference_for(
    problem: Problem, cache: bool = True, progress: bool = False, width: float | None = None
) -> tuple[Reference, Figures]:
    solver = solver_for(problem)
    options = {"width": width} if width and solver.narrows else {}
    key = problem, options.get("width")
    with _latest_lock:
        if cache and key in _latest:
            _latest.move_to_end(key)
            return _latest[key]
        while cache and len(_latest) >= _KEPT:
            _latest.popitem(last=False)
    with progress_bar(f"Solving {problem.name}", progress) as tick:
        reference = solver(problem, tick, **options)
        on_disk = cache and reference.slow and problem.built_in
        if on_disk and (kept := disk_cache.recall(*key)):
            figures = kept[0]
            reference.adopt(kept[1])
        else:
            figures = reference.figures()
            if not problem.built_in:
                check_against_steps(problem, reference)
            if on_disk:
                disk_cache.remember(problem, figures, key[1], reference.arrays)
    if cache:
        with _latest_lock:
            _latest[key] = reference, figures
    return reference, figures


def exact_critic(problem: Problem, wanted_by: str) -> ExactCritic:
    if not issubclass(solver_for(problem), ExactCritic):
        raise ParameterError(
            f"{wanted_by} needs a problem with an exact value function; {problem.name} has none"
        )
    critic = reference_for(problem)[0]
    assert isinstance(critic, ExactCritic)
    return critic


def solve(
    env: Any, *, cache: bool = True, progress: bool = False, width: float | None = None, **changes: Any
) -> Solution:
    """The optimum of a problem. The solution's policy takes the observations of the unwrapped env.

    If `cache` is False, the problem is solved afresh and nothing is kept. `width` is the widest bracket wanted, as
    a share of its lower end less the baseline. A fleet's solver works towards it, and warns if it falls short.
    """
    actions, width = actions_of(env, **changes), optional(number(1e-6, 1))("width", width)
    reference, figures = reference_for(
        actions.problem, flag("cache", cache), flag("progress", progress), width
    )
    gap, gain = figures.upper - figures.value, figures.value - figures.baseline
    if width and gain > 0 and gap > (width + 1e-6) * gain:
        missed = (
            f"width={width:g} is out of reach: the bracket of {actions.problem.name} is {gap / gain:.3g} wide"
        )
        if not reference.narrows:
            raise ParameterError(f"{missed}, and its solver takes no width")
        warnings.warn(f"{missed} after {figures.details['iterations']:,} iterations", stacklevel=2)
    return Solution(
        **deepcopy(vars(figures)),
        policy=Policy(actions, reference.decide),
        problem=actions.problem,
        _reference=reference,
    )
