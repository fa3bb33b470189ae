"""Counts the transitions that a user's agent draws, through whichever envs it makes."""

import multiprocessing.process
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest.mock import patch

from energy_gym.envs.single import EnergyEnv
from energy_gym.simulation.simulator import Simulator
from energy_gym_agents.agent import Agent


class Count:
    """The transitions that have been drawn so far."""

    def __init__(self) -> None:
        self.steps = 0
        self.elsewhere = False
        """Whether another process has been started, whose steps cannot be seen."""


def _before_each_call(owner: type, name: str, hook: Callable[[Any], None]) -> AbstractContextManager[object]:
    """Within this context, each call of the method `name` of the class `owner` first calls `hook(self)`."""
    method = getattr(owner, name)

    def hooked(self: object, *arguments: Any, **keywords: Any) -> Any:
        hook(self)
        return method(self, *arguments, **keywords)

    return patch.object(owner, name, hooked)


@contextmanager
def counting() -> Iterator[Count]:
    """Count the steps of all single envs and all simulators. Every vector env steps a simulator.

    The steps that score an `Agent`'s learning curve are left out. Classes are patched for the whole process, so this
    is for a process that runs one job.
    """
    count = Count()
    score = Agent._score

    def count_single_step(_env: EnergyEnv) -> None:
        count.steps += 1

    def count_simulator_step(simulator: Simulator) -> None:
        running = ~simulator.states["done"]  # An episode that is done restarts in place of a step.
        count.steps += int(running.sum())

    def note_new_process(_process: object = None) -> None:
        count.elsewhere = True

    def score_without_counting(agent: Agent) -> float:
        before = count.steps
        try:
            return score(agent)
        finally:
            count.steps = before

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=note_new_process)
    with (
        _before_each_call(EnergyEnv, "step", count_single_step),
        _before_each_call(Simulator, "step", count_simulator_step),
        _before_each_call(multiprocessing.process.BaseProcess, "start", note_new_process),
        patch.object(Agent, "_score", score_without_counting),
    ):
        yield count
