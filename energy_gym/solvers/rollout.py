"""Plays whole episodes side by side."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from energy_gym.arrays import Floats, Observations, States
from energy_gym.policy import Decide
from energy_gym.problems.base import Problem
from energy_gym.progress import Tick, silent
from energy_gym.simulator import Simulator

Play = Callable[[Simulator, Observations, bool], Floats]
"""From the episodes, their observations and whether they have just started, to their controls."""

NEGLIGIBLE_WEIGHT = 1e-6
"""An endless episode is followed until the discount has fallen to this."""


def play_with(decide: Decide) -> Play:
    memory = None

    def play(_simulator: Simulator, observations: Observations, starting: bool) -> Floats:
        nonlocal memory
        controls, memory = decide(
            observations, None if starting else memory, np.full(len(observations), starting)
        )
        return controls

    return play


def steps_to_score(problem: Problem) -> int:
    return problem.horizon or math.ceil(math.log(NEGLIGIBLE_WEIGHT) / math.log(problem.gamma))


def returns(
    problem: Problem,
    states: States,
    play: Play,
    critic: Any = None,
    tick: Tick = silent,
    steps: int | None = None,
) -> Floats:
    """The discounted return of each episode. With a `Critic`, its anchor less the discounted shortfalls."""
    simulator = Simulator(problem, states)
    observations, _ = simulator.reset()
    totals = np.full(len(states), 0.0 if critic is None else critic.anchor)
    weights, steps = np.ones(len(states)), steps or steps_to_score(problem)
    for step in range(steps):
        controls = play(simulator, observations, step == 0)
        if critic is not None:
            totals -= weights * critic.shortfall(states, controls)
        transition = simulator.step(controls)
        if critic is None:
            totals += weights * transition.rewards
        observations = transition.observations
        weights *= problem.gamma
        if transition.ended:
            weights[transition.terminated] = 0.0
            if not weights.any():
                break
        if step % 64 == 0:
            tick(step / steps)
    return totals
