"""What `regret=True` adds to single and vector envs."""

from energy_gym.problems.base import Problem
from energy_gym.support.arrays import Floats, States
from energy_gym.support.parameters import flag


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
