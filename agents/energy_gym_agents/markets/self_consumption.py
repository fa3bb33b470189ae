"""`self-consumption`, the plain yardstick on a site. It learns nothing, and never looks at a price."""

import numpy as np

from energy_gym.problems.markets.site import MarketSite
from energy_gym.simulation.policy import Memory
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym_agents.agent import Agent
from energy_gym_agents.markets.seen import NamedObservations


class SelfConsumption(Agent):
    """Charges when generation exceeds the load, and discharges when the load exceeds generation.

    Most home batteries do this by themselves. The battery never charges from the grid, and never sells to it.
    """

    name = "self-consumption"
    uses = "nothing"
    problems = "MarketSite"
    kinds = (MarketSite,)
    repeatable = True

    problem: MarketSite

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        seen = NamedObservations(self.problem, observations)
        surplus_mw = (seen["generation"] - seen["load"]).ravel()
        # The env cuts what a full or an empty battery cannot do.
        return np.clip(surplus_mw / self.problem.power_mw, -1.0, 1.0, dtype=np.float64), None
