"""The keyword arguments that single and vector envs share."""

from typing import Any

from energy_gym.arrays import Floats, States
from energy_gym.errors import ParameterError
from energy_gym.parameters import flag
from energy_gym.problems.base import Problem


class RegretMeter:
    """V*(s) − Q*(s, a). A copy of it solves the problem again instead of carrying the tables along."""

    def __init__(self, problem: Problem) -> None:
        from energy_gym.solvers.solve import exact_critic

        self._problem, self._critic = problem, exact_critic(problem, "regret=True")

    def __reduce__(self) -> tuple[type, tuple[Problem]]:
        return RegretMeter, (self._problem,)

    def __call__(self, states: States, controls: Floats) -> Floats:
        return self._critic.shortfall(states, controls)


def regret_meter(problem: Problem, regret: bool) -> RegretMeter | None:
    return RegretMeter(problem) if flag("regret", regret) else None


def reset_options(options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, dict):
        raise ParameterError(f"options must be a dict, not {options!r}")
    return dict(options or {})
