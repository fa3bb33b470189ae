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
"""How many solutions stay in memory. Their tables can be large."""
_latest: OrderedDict[tuple[Problem, float | None], tuple[Reference, Figures]] = OrderedDict()
_latest_lock = threading.Lock()


def solver_for(problem: Problem) -> Any:
    """The `Reference` class that the problem names. Its constructor takes the problem and a `Tick`."""
    if not problem.solver:
        raise ParameterError(f"there is no solver for {type(problem).__name__}")
    return resolve_name(problem.solver)


def _solved(
    problem: Problem, width: float | None, use_disk: bool, progress: bool
) -> tuple[Reference, Figures]:
    """Run the solver. A slow one's figures are read from disk or written there, and a user's class is checked."""
    solver = solver_for(problem)
    with progress_bar(f"Solving {problem.name}", progress) as tick:
        reference = solver(problem, tick, width=width) if width else solver(problem, tick)
        on_disk = use_disk and reference.slow and problem.built_in
        if on_disk and (kept := disk_cache.recall(problem, width)):
            figures, arrays = kept
            reference.adopt(arrays)
            return reference, figures
        figures = reference.figures()
        if not problem.built_in:
            check_against_steps(problem, reference)
        if on_disk:
            disk_cache.remember(problem, figures, width, reference.arrays)
        return reference, figures


def reference_for(
    problem: Problem, cache: bool = True, progress: bool = False, width: float | None = None
) -> tuple[Reference, Figures]:
    """The best known policy of a problem and its figures, from memory if it was solved lately.

    Args:
        problem: What to solve.
        cache: False solves afresh and keeps nothing.
        progress: Whether to show a bar.
        width: The widest bracket wanted. It is passed to a solver that can narrow its bracket.
    """
    if not solver_for(problem).narrows:
        width = None
    if not cache:
        return _solved(problem, width, use_disk=False, progress=progress)
    with _latest_lock:
        if (problem, width) in _latest:
            _latest.move_to_end((problem, width))
            return _latest[problem, width]
        while len(_latest) >= _KEPT:  # Before solving, so that the old tables are freed first.
            _latest.popitem(last=False)
    solved = _solved(problem, width, use_disk=True, progress=progress)
    with _latest_lock:
        _latest[problem, width] = solved
    return solved


def exact_critic(problem: Problem, wanted_by: str) -> ExactCritic:
    """The exact value function of a problem. If it has none, the error names the option that it is `wanted_by`."""
    if not issubclass(solver_for(problem), ExactCritic):
        raise ParameterError(
            f"{wanted_by} needs a problem with an exact value function; {problem.name} has none"
        )
    critic = reference_for(problem)[0]
    assert isinstance(critic, ExactCritic)
    return critic


def _require_width(problem: Problem, reference: Reference, figures: Figures, width: float) -> None:
    """Warn of a bracket that stayed wider than `width`, and refuse it if its solver could not even try."""
    gap = figures.upper - figures.value
    gain = figures.value - figures.baseline
    if gain <= 0 or gap <= (width + 1e-6) * gain:
        return
    missed = f"width={width:g} is out of reach: the bracket of {problem.name} is {gap / gain:.3g} wide"
    if not reference.narrows:
        raise ParameterError(f"{missed}, and its solver takes no width")
    warnings.warn(f"{missed} after {figures.details['iterations']:,} iterations", stacklevel=3)


def warn_if_open(problem: Problem, figures: Figures) -> None:
    """Say so if hindsight's best schedule is not proven to be close to the optimum."""
    if figures.details.get("closed", True):
        return
    warnings.warn(
        f"the optimum of {problem.name} in hindsight is only known to lie between {figures.value:,.2f}, which the "
        f"best schedule found earns, and {figures.upper:,.2f}; evaluate measures scores against the lower end",
        stacklevel=3,
    )


def solve(
    env: Any, *, cache: bool = True, progress: bool = False, width: float | None = None, **changes: Any
) -> Solution:
    """Compute the optimum of a problem, or a lower and an upper bound on it (a bracket).

    The solution's policy takes the observations of the unwrapped env.

    Args:
        cache: Whether to reuse and keep solutions. If False, the problem is solved afresh and nothing is kept.
        width: The widest bracket wanted: the gap between its bounds, as a share of the lower bound's gain over the
            baseline. A fleet's solver works towards it, and warns if it falls short.
    """
    actions = actions_of(env, **changes)
    width = optional(number(1e-6, 1))("width", width)
    reference, figures = reference_for(
        actions.problem, flag("cache", cache), flag("progress", progress), width
    )
    if width:
        _require_width(actions.problem, reference, figures, width)
    warn_if_open(actions.problem, figures)
    return Solution(
        **deepcopy(vars(figures)),
        policy=Policy(actions, reference.decide),
        problem=actions.problem,
        _reference=reference,
    )
