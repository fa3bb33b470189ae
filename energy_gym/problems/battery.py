"""What the storage families have in common, for agents that serve them all."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.support.arrays import Floats, Integers, Observations


class Conditions(NamedTuple):
    """Arrays that broadcast together. Wind and load are energies in a step."""

    price: Any
    wind: Any
    load: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Battery(Problem):
    """A problem whose control moves the level, and whose reward is known before the move."""

    @property
    @abstractmethod
    def share_moved(self) -> float:
        """The share of the usable capacity that one unit of control moves."""

    @property
    @abstractmethod
    def periods(self) -> int:
        """How many times of day, or steps of the episode, there are to tell apart."""

    @property
    def rent_when_full(self) -> float:
        """Paid each step, in proportion to the level after the move."""
        return 0.0

    @abstractmethod
    def clock(self, observations: Observations) -> Integers:
        """The period that each observation shows."""

    @abstractmethod
    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """By observation and steps ahead: the expected conditions. Column 0 is the present."""

    @abstractmethod
    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        """Of controls that the battery can carry out, before rent."""

    def conditions(self, observations: Observations) -> Conditions:
        """The present conditions, as columns."""
        return self.forecast(observations, 1)


def chain_forecast(table: Floats, chain: Floats, periods: Integers, cells: Integers, steps: int) -> Floats:
    """The mean of table[period, cell] on each of the next steps. Periods wrap around."""
    means, law = [table[periods % len(table), cells]], None
    for ahead in range(1, steps):
        law = chain[cells] if law is None else law @ chain
        means.append(np.einsum("nc,nc->n", law, table[(periods + ahead) % len(table)]))
    return np.stack(means, axis=1)
