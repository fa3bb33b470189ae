"""A fleet in which each battery acts as if it were alone and too small to move the price."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.merchant import Terms
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Agent, Stage


def _bends(terms: Terms, steps: int) -> Floats:
    """The levels at which the value may bend: those that full moves take to empty or to full."""
    require_memory(64.0 * steps**2, f"price-takers with steps={steps:,}")
    moves = np.arange(steps + 1)
    shifts = (moves[:, None] * terms.most_out - moves * terms.most_in)[moves[:, None] + moves <= steps]
    shares = np.clip(np.r_[shifts, shifts + terms.capacity_mwh] / terms.capacity_mwh, 0, 1)
    return terms.capacity_mwh * np.unique(shares.round(9))


def _targets(terms: Terms, prices: Floats) -> Floats:
    """By step and cell: the level to charge up to, and the one to discharge down to."""
    levels, targets = _bends(terms, len(prices)), np.empty((*prices.shape, 2))
    values = np.zeros((CELLS, len(levels)))
    for step in range(len(prices) - 1, -1, -1):
        for cell, ahead in enumerate(price_chain()[1] @ values):
            cost = prices[step, cell] / terms.efficiency
            gain = (prices[step, cell] - terms.wear_cost) * terms.efficiency
            targets[step, cell] = [levels[np.argmax(ahead - worth * levels)] for worth in (cost, gain)]
            changes = np.clip(np.clip(levels, *targets[step, cell]) - levels, -terms.most_out, terms.most_in)
            values[cell] = np.interp(levels + changes, levels, ahead) - changes * np.where(
                changes > 0, cost, gain
            )
    return targets


class PriceTakers(Agent):
    """Each battery's own exact policy, blind to the impact."""

    name = "price-takers"
    uses = "model"
    problems = "StorageFleet"
    kinds = (StorageFleet,)

    def initial_arrays(self) -> dict[str, Any]:
        return {"targets": np.zeros((2, self.problem.steps, CELLS, self.problem.batteries))}

    def train(self) -> Iterator[Stage]:
        problem = self.problem
        prices = price_at(problem.dynamics.model, np.arange(problem.steps)[:, None], np.arange(CELLS))
        for i, terms in enumerate(map(Terms, *problem.terms)):
            self.arrays["targets"][..., i] = np.moveaxis(_targets(terms, prices), -1, 0)
            yield Stage((i + 1) / problem.batteries, 0)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        steps, cells, levels = self.problem.locate(observations)
        return self.problem.controls_for(
            np.clip(levels, *self.arrays["targets"][:, steps, cells]) - levels
        ), None
