"""Take one action at every step, whatever is observed."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from energy_gym.errors import FileError
from energy_gym.problems.base import Problem
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.parameters import Parameters, integer, parameter
from energy_gym_agents.agent import Agent, Stage

_BOX_VALUES = np.arange(-10, 11) / 10
"""What is tried for an entry of a Box action."""
_EPISODES_AT_ONCE = 2**13


@dataclass(frozen=True, kw_only=True)
class ConstantSettings(Parameters):
    """The settings of `constant`."""

    samples: int = parameter(
        1_000_000, integer(1, 10**12), "The most steps that the search may play, over all candidate actions"
    )


class Constant(Agent[Problem, ConstantSettings]):
    """Takes the same action at every step, and picks the best such action from samples.

    The search is successive halving. Each round plays all remaining candidates on the same new paths, and keeps the
    half that has earned most so far. The rounds share the budget equally, as far as whole paths allow.
    """

    name = "constant"
    uses = "step"
    repeatable = True
    Settings = ConstantSettings

    @classmethod
    def within(
        cls, problem: Problem, settings: ConstantSettings, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        return {"samples": samples}

    @cached_property
    def candidates(self) -> Floats:
        """The controls that are compared, one a row.

        They are those of all Discrete actions. Without a Discrete form, a market tries each buying limit with each
        selling limit that is no lower, and a fleet tries the same share of power for all its batteries.
        """
        dynamics = self.problem.dynamics
        if not dynamics.control_shape:
            return dynamics.controls
        if isinstance(self.problem, RecordedMarket):
            return np.array(list(combinations_with_replacement(_BOX_VALUES, dynamics.box_size)))
        return np.repeat(_BOX_VALUES[:, None], dynamics.box_size, axis=1)

    def initial_arrays(self) -> dict[str, Any]:
        """`candidate` is the chosen row of `candidates`. It starts as the one nearest to an action of the baseline."""
        observation = np.zeros((1, len(self.problem.dynamics.features)), np.float32)
        differences = np.abs(self.candidates - self.problem.baseline_controls(observation))
        distances = differences.reshape(len(differences), -1).sum(axis=1)
        return {"candidate": np.array([distances.argmin()], np.int64)}

    def adopt(self, arrays: dict[str, Any]) -> None:
        super().adopt(arrays)
        if not 0 <= self.arrays["candidate"][0] < len(self.candidates):
            raise FileError("its array 'candidate' names no action of the problem")

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self.candidates[self.arrays["candidate"]].repeat(len(observations), axis=0), None

    def _play(self, controls: Floats, paths: States, steps: int) -> tuple[Floats, int]:
        """Play each of `controls` on each of `paths`, for at most `steps`.

        Returns each control's discounted return, summed over the paths, and the number of transitions drawn.
        """
        simulator = Simulator(self.problem, np.tile(paths, len(controls)), infos=False)
        simulator.reset()
        each_episodes_control = controls.repeat(len(paths), axis=0)
        returns = np.zeros(len(each_episodes_control))
        running = np.ones(len(returns), bool)
        drawn = 0
        for step in range(steps):
            drawn += len(returns) - int(np.count_nonzero(simulator.states["done"]))
            transition = simulator.step(each_episodes_control)
            returns += self.problem.gamma**step * running * transition.rewards
            if transition.ended:
                running &= ~(transition.terminated | transition.truncated)
                if not running.any():
                    break
        return returns.reshape(len(controls), -1).sum(axis=1), drawn

    def train(self) -> Iterator[Stage]:
        budget = self.settings.samples
        remaining = np.arange(len(self.candidates))
        # An endless path is followed until the discount has fallen to about e⁻². A small budget cuts any path short.
        whole_path = self.problem.horizon or math.ceil(2 / (1 - self.problem.gamma))
        steps = min(whole_path, budget // len(remaining))
        totals = np.zeros(len(remaining))
        drawn = 0
        while len(remaining) > 1 and 0 < steps * len(remaining) <= budget - drawn:
            rounds_left = math.ceil(math.log2(len(remaining)))
            path_count = max((budget - drawn) // (rounds_left * steps * len(remaining)), 1)
            paths_at_once = max(_EPISODES_AT_ONCE // len(remaining), 1)
            for first in range(0, path_count, paths_at_once):
                paths = self.episodes(min(paths_at_once, path_count - first))
                returns, transitions = self._play(self.candidates[remaining], paths, steps)
                totals[remaining] += returns
                drawn += transitions

            best_first = remaining[np.argsort(-totals[remaining], kind="stable")]
            remaining = best_first[: math.ceil(len(remaining) / 2)]
            self.arrays["candidate"][0] = remaining[0]
            if drawn < budget:
                yield Stage(drawn / budget, drawn)
        yield Stage(1.0, drawn)
