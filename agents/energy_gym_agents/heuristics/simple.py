"""The agents that learn nothing."""

from typing import Any

from energy_gym.simulation.policy import Memory, RandomPolicy, uniform_probabilities
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym_agents.agent import Agent


class Myopic(Agent):
    """Plays the problem's baseline, which is the simple policy that scores 0. It learns nothing."""

    name = "myopic"
    repeatable = True
    uses = "nothing"

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self.problem.baseline_controls(observations), None


class Random(Agent):
    """Draws each action at random, with every action equally likely. It learns nothing."""

    name = "random"
    uses = "nothing"
    is_random = True

    def __init__(self, env: Any, seed: int = 0, **settings: Any) -> None:
        super().__init__(env, seed, **settings)
        self._decide = RandomPolicy(self.actions, self.seed).decide

    def probabilities(self, observations: Any) -> Floats:
        """A row of equal probabilities of the Discrete actions, for each of a batch of `observations`."""
        return uniform_probabilities(self.actions, observations)
