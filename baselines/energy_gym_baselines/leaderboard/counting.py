"""Counts the transitions that a user's agent draws, through whichever envs it makes."""

import multiprocessing.process
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from energy_gym.envs.single import EnergyEnv
from energy_gym.simulation.simulator import Simulator
from energy_gym_agents.agent import Agent


class Count:
    def __init__(self) -> None:
        self.steps, self.elsewhere = 0, False
        """`elsewhere` once another process has started, whose steps cannot be seen."""


@contextmanager
def counting() -> Iterator[Count]:
    """For a process that runs one job. Every vector env steps a `Simulator`."""
    count, score = Count(), Agent._score

    def noting(method: Any, note: Callable[[Any], None]) -> Any:
        def noted(self: Any, *arguments: Any, **keywords: Any) -> Any:
            note(self)
            return method(self, *arguments, **keywords)

        return noted

    def add(steps: int) -> None:
        count.steps += steps

    def leave(_process: Any = None) -> None:
        count.elsewhere = True

    def uncounted_score(agent: Agent) -> float:
        before = count.steps
        try:
            return score(agent)
        finally:
            count.steps = before

    hooks: list[tuple[Any, str, Callable[[Any], None]]] = [
        (EnergyEnv, "step", lambda _env: add(1)),
        # An episode that is done restarts in place of a step.
        (Simulator, "step", lambda simulator: add(int((~simulator.states["done"]).sum()))),
        (multiprocessing.process.BaseProcess, "start", leave),
    ]
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=leave)
    with ExitStack() as stack:
        for kind, name, note in hooks:
            stack.enter_context(patch.object(kind, name, noting(getattr(kind, name), note)))
        stack.enter_context(patch.object(Agent, "_score", uncounted_score))
        yield count
