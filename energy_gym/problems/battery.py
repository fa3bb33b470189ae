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

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        """Of controls that the battery can carry out, before rent. Agents that plan or look ahead need it."""
        raise NotImplementedError(f"{type(self).__name__} must define reward")

    def conditions(self, observations: Observations) -> Conditions:
        """The present conditions, as columns."""
        return self.forecast(observations, 1)

    def info_at(self, observations: Observations) -> dict[str, Any]:
        columns = (
            np.broadcast_to(each, (len(observations), 1))[:, 0] for each in self.conditions(observations)
        )
        return dict(zip(("price", "wind_mwh", "load_mwh"), columns, strict=True))


def chain_forecast(table: Floats, chain: Floats, periods: Integers, cells: Integers, steps: int) -> Floats:
    """The mean of table[period, cell] on each of the next steps. Periods wrap around, and so may `chain`."""
    means, law = [table[periods % len(table), cells]], None
    for ahead in range(1, steps):
        step = chain if chain.ndim == 2 else chain[(periods + ahead - 1) % len(chain)]
        law = np.eye(chain.shape[-1])[cells] if law is None else law
        law = law @ step if chain.ndim == 2 else np.einsum("nc,ncd->nd", law, step)
        means.append(np.einsum("nc,nc->n", law, table[(periods + ahead) % len(table)]))
    return np.stack(means, axis=1)
