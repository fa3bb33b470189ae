"""Policies with Stable-Baselines3's `predict`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.simulation.actions import Actions, observation_batch, observation_space
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.arrays import Flags, Floats, Observations
from energy_gym.support.objects import is_ours
from energy_gym.support.parameters import seed_number

Memory = tuple[Any, ...] | None
"""What a policy carries from step to step: arrays with one row an episode."""

Decide = Callable[[Observations, Memory, Flags], tuple[Floats, Memory]]
"""From observations, the memory and which episodes have just started, to controls and the new memory."""


def _start_flags(episode_start: Any, count: int) -> Flags:
    """Which of `count` episodes have just begun, from None, one flag, or one flag for each."""
    starts = np.zeros(count, bool)
    if episode_start is not None:
        flags = np.ravel(episode_start)
        if len(flags) not in (1, count) or not ((flags == 0) | (flags == 1)).all():
            raise ParameterError(f"episode_start must hold {count} flags, not {repr(episode_start)[:60]}")
        starts[:] = flags
    return starts


class Policy:
    """The base class of the project's policies. Its `predict` has the form of Stable-Baselines3's.

    A policy decides in *controls*, which are actions in the family's own terms, such as a move in levels. `predict`
    turns them into the Discrete or Box actions that the env takes.

    Args:
        actions: The problem with its kind of action, such as another policy's attribute `actions`.
        decide: A function like the method `decide`. A subclass may override that method instead.
    """

    repeatable = False
    """Whether a control depends on the observation alone, so that steps may be decided in any order."""
    has_long_memory = False
    """Whether its memory can reach back more than a few steps on an endless problem."""
    can_sample = False
    """Whether `predict(deterministic=False)` draws its actions at random."""
    is_random = False
    """Whether it draws its actions at random even if it is asked to be deterministic."""

    def __init__(self, actions: Actions, decide: Decide | None = None) -> None:
        self.actions = actions
        self._decide = decide
        if isinstance(decide, Memoryless) or getattr(getattr(decide, "__self__", None), "repeatable", False):
            self.repeatable = True
        if getattr(getattr(decide, "__self__", None), "is_random", False):
            self.is_random = True
        self.problem = actions.problem
        self.action_space = actions.space
        self.observation_space = observation_space(actions.problem)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """Return the control for each observation, and the memory for the next step."""
        if self._decide is None:
            raise NotImplementedError(f"{type(self).__name__} must define decide or predict")
        return self._decide(observations, memory, starts)

    def sample(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """Return controls and memory as `decide` does, for `predict(deterministic=False)`. It may draw at random."""
        return self.decide(observations, memory, starts)

    def action_probabilities(self, deterministic: bool) -> Callable[[Observations], Floats] | None:
        """A function that gives each Discrete action's probability at a batch of observations, or None.

        It is None unless `predict` draws its actions with known probabilities when it is given this `deterministic`.
        """
        stated = getattr(self, "probabilities", None)
        return stated if self.actions.discrete else None

    def memory_of_first(self, memory: tuple[Any, ...], count: int) -> Memory:
        """The part of `memory` that belongs to the first `count` episodes."""
        return tuple(array[:count].copy() for array in memory)

    @property
    def runs_our_code(self) -> bool:
        """Whether all that decides its actions is the project's own code, which keeps no memory on the side."""
        decide = self._decide._choose if isinstance(self._decide, Memoryless) else self._decide
        patched = {"predict", "decide", "sample"} & vars(self).keys()
        return is_ours(type(self)) and (decide is None or is_ours(decide)) and not patched

    @property
    def side_by_side(self) -> bool:
        """Whether episodes may be played as one batch. A subclass that keeps no memory of its own may set it."""
        return vars(self).get("side_by_side", self.runs_our_code)

    @side_by_side.setter
    def side_by_side(self, value: bool) -> None:
        vars(self)["side_by_side"] = value

    def predict(
        self, observation: Any, state: Memory = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Memory]:
        """Return the action, and the `state` to pass in at the next step.

        Args:
            observation: One observation, or a batch with one in each row. A batch gets one action for each row.
            state: The policy's memory, as the previous call returned it. It is None at first.
            episode_start: For each observation, whether its episode has just begun.
            deterministic: If False, the policy may draw its action at random.
        """
        batch, lone = observation_batch("observation", observation, self.observation_space.shape[0])
        starts = _start_flags(episode_start, len(batch))
        controls, state = (self.decide if deterministic else self.sample)(batch, state, starts)
        actions = self.actions.from_controls(controls)
        return actions[0] if lone else actions, state


class Memoryless:
    """A `Decide` made from a function of the observations alone."""

    def __init__(self, choose: Callable[[Observations], Floats]) -> None:
        self._choose = choose

    def __call__(self, observations: Observations, _memory: Memory, _starts: Flags) -> tuple[Floats, Memory]:
        return self._choose(observations), None


class RandomPolicy(Policy):
    """Draws each action uniformly from the action space."""

    is_random = True
    random_share = 1.0
    """The chance that an action is drawn at random."""

    def __init__(self, actions: Actions, seed: int) -> None:
        super().__init__(actions)
        self._random = np.random.default_rng(seed_number("seed", seed))

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        dynamics = self.problem.dynamics
        count = len(observations)
        if self.actions.discrete:
            return dynamics.controls[self._random.integers(len(dynamics.controls), size=count)], None
        return self.actions.to_controls(self._random.uniform(-1, 1, (count, dynamics.box_size)), count), None

    def probabilities(self, observations: Any) -> Floats:
        """A row of equal probabilities of the Discrete actions, for each of a batch of `observations`."""
        return uniform_probabilities(self.actions, observations)


def uniform_probabilities(actions: Actions, observations: Any) -> Floats:
    """Equal probabilities of the Discrete actions: a row for each of a batch of `observations`, or for a lone one."""
    if not actions.discrete:
        raise ParameterError("probabilities are of Discrete actions, and this policy acts in a Box")
    batch, lone = observation_batch("observations", observations, len(actions.problem.dynamics.features))
    count = len(actions.problem.dynamics.controls)
    return np.full(count if lone else (len(batch), count), 1 / count)


class MixedPolicy(RandomPolicy):
    """Takes a random Discrete action with the chance `random_share`, and otherwise an optimal one."""

    def __init__(self, actions: Actions, optimal: Decide, random_share: float, seed: int) -> None:
        super().__init__(actions, seed)
        self._optimal = optimal
        self.random_share = random_share

    def _optimal_controls(self, observations: Observations) -> Floats:
        controls, _ = self._optimal(observations, None, np.zeros(len(observations), bool))
        return controls

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        at_random, _ = super().decide(observations, memory, starts)
        explores = self._random.random(len(observations)) < self.random_share
        return np.where(explores, at_random, self._optimal_controls(observations)), None

    def probabilities(self, observations: Any) -> Floats:
        """A row with the probability of each action, for each of a batch of `observations`."""
        batch, lone = observation_batch("observations", observations, self.observation_space.shape[0])
        count = len(self.problem.dynamics.controls)
        rows = np.full((len(batch), count), self.random_share / count)
        optimal = self.actions.from_controls(self._optimal_controls(batch))
        rows[np.arange(len(batch)), optimal] += 1 - self.random_share
        return rows[0] if lone else rows


def baseline_policy(env: Any, /, **changes: Any) -> Policy:
    """The problem's baseline, which is the simple policy that scores 0.

    In `WindStorage`, `BatteryArbitrage` and `HSMMStorage` it empties the battery and leaves it empty. In bidding it
    places the bid that trades least. Elsewhere it idles, unless the problem states a `baseline` of its own.
    """
    actions = actions_of(env, **changes)
    return Policy(actions, Memoryless(actions.problem.baseline_controls))


def random_policy(env: Any, /, seed: int = 0, **changes: Any) -> Policy:
    """A policy that draws each action at random, with every action equally likely."""
    return RandomPolicy(actions_of(env, **changes), seed)
