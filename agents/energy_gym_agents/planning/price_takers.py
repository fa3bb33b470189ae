"""A fleet in which each battery acts as if it were alone and too small to move the price."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, StorageFleet, price_at, price_chain
from energy_gym.problems.merchant import MerchantBattery
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Agent, NoSettings, Stage


def _breakpoints(terms: MerchantBattery, steps: int) -> Floats:
    """The levels at which a battery's value may bend: those that full moves take to empty or to full."""
    require_memory(64.0 * steps**2, f"price-takers with steps={steps:,}")
    charges = np.arange(steps + 1)
    discharges = charges[:, None]
    net_discharge = (discharges * terms.most_out - charges * terms.most_in)[discharges + charges <= steps]
    levels = np.concatenate([net_discharge, net_discharge + terms.capacity_mwh])
    shares = np.clip(levels / terms.capacity_mwh, 0, 1)
    return terms.capacity_mwh * np.unique(shares.round(9))


def _target_levels(terms: MerchantBattery, prices: Floats) -> tuple[Floats, Floats]:
    """One battery's optimal policy: the level to charge up to, and the level to discharge down to.

    Both have the shape of `prices`, which is (steps, cells). They come from the backward induction

        values[step, cell, level] = max over changes of  money(change) + E values[step + 1, next cell, level + change].

    The values are concave and piecewise linear in the level, so it is exact to keep them at their breakpoints.
    """
    _, transitions = price_chain()
    levels = _breakpoints(terms, len(prices))
    charge_to = np.empty(prices.shape)
    discharge_to = np.empty(prices.shape)
    values = np.zeros((CELLS, len(levels)))
    for step in reversed(range(len(prices))):
        for cell, ahead in enumerate(transitions @ values):
            # Both are for one MWh in the battery.
            cost = prices[step, cell] / terms.efficiency
            revenue = (prices[step, cell] - terms.wear_cost) * terms.efficiency
            charge_to[step, cell] = levels[np.argmax(ahead - cost * levels)]
            discharge_to[step, cell] = levels[np.argmax(ahead - revenue * levels)]
            wanted = np.clip(levels, charge_to[step, cell], discharge_to[step, cell])
            changes = np.clip(wanted - levels, -terms.most_out, terms.most_in)
            spent = changes * np.where(changes > 0, cost, revenue)
            values[cell] = np.interp(levels + changes, levels, ahead) - spent
    return charge_to, discharge_to


class PriceTakers(Agent[StorageFleet, NoSettings]):
    """Each battery follows the policy that would be optimal if trades did not move the price.

    Its array `targets` holds the levels to charge up to and to discharge down to, for each step, price and battery.
    """

    name = "price-takers"
    uses = "model"
    problems = "StorageFleet"
    kinds = (StorageFleet,)

    def initial_arrays(self) -> dict[str, Any]:
        return {"targets": np.zeros((2, self.problem.steps, CELLS, self.problem.batteries))}

    def train(self) -> Iterator[Stage]:
        problem = self.problem
        prices = price_at(problem.dynamics.model, np.arange(problem.steps)[:, None], np.arange(CELLS))
        for battery, row in enumerate(problem.dynamics.model.batteries):
            self.arrays["targets"][..., battery] = _target_levels(MerchantBattery(*row), prices)
            yield Stage((battery + 1) / problem.batteries, 0)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        steps, cells, levels = self.problem.locate(observations)
        charge_to, discharge_to = self.arrays["targets"][:, steps, cells]
        wanted = np.clip(levels, charge_to, discharge_to)
        return self.problem.controls_for(wanted - levels), None
