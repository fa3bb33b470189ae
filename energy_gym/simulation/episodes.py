"""Plays whole episodes side by side, and adds up the steps of episodes however they were played."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.simulation.policy import Decide, Memory
from energy_gym.simulation.simulator import Simulator, Transition
from energy_gym.simulation.weighting import Weighting
from energy_gym.simulation.weighting import steps_to_score as steps_to_score
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.progress import Tick, silent

Play = Callable[[Simulator, Observations, bool], Floats]
"""Takes the running episodes, their observations and whether they have just started. Gives their controls."""

ROWS_AT_ONCE = 2**13
"""About this many steps make a block."""


class Steps(NamedTuple):
    """A block of steps from some episodes, one step a row."""

    episodes: Integers
    """The episode of each step."""
    numbers: Integers
    """Its place in that episode, counted from 0."""
    states: States
    """The state before the step."""
    controls: Floats
    rewards: Floats
    infos: Floats
    """A column for each of the problem's `info_keys`."""


StepsReceiver = Callable[[Steps], None]
"""Is handed each block of steps as it is played, so that long episodes never have to be kept whole."""


class ValueFunction(Protocol):
    """The part of a solver's `Critic` that sums of steps need."""

    @property
    def anchor(self) -> float: ...

    def shortfall(self, states: States, controls: Floats) -> Floats: ...


def play_with(decide: Decide) -> Play:
    """A `Play` that asks a policy's `decide`, and carries its memory from step to step."""
    memory: Memory = None

    def play(_simulator: Simulator, observations: Observations, starting: bool) -> Floats:
        nonlocal memory
        starts = np.full(len(observations), starting)
        controls, memory = decide(observations, None if starting else memory, starts)
        return controls

    return play


class _Block:
    """Collects successive steps of one batch of episodes, until they are handed on as `Steps`."""

    def __init__(self, first_step: int) -> None:
        self._first_step = first_step
        self._columns: list[tuple[Any, ...]] = []
        self.rows = 0

    def add(self, running: Flags, state_bytes: Any, controls: Floats, transition: Transition) -> None:
        controls = np.array(controls, np.float64)
        self._columns.append((running, state_bytes, controls, transition.rewards, transition.infos))
        self.rows += len(running)

    def as_steps(self, batch: States) -> Steps:
        """The steps of the episodes that were still running."""
        running, state_bytes, controls, rewards, infos = map(np.concatenate, zip(*self._columns, strict=True))
        offsets, episodes = np.divmod(np.arange(self.rows), len(batch))
        steps = Steps(
            episodes, self._first_step + offsets, state_bytes.view(batch.dtype), controls, rewards, infos
        )
        return steps if running.all() else Steps(*(column[running] for column in steps))


def side_by_side(
    problem: Problem,
    states: States,
    play: Play,
    steps: Any,
    take: StepsReceiver,
    tick: Tick = silent,
    shrink: Callable[[int], bool] | None = None,
) -> None:
    """Play many episodes as one batch, each until it ends or has taken its `steps`.

    Args:
        problem: What is simulated.
        states: Episodes that wait for a reset. They are changed in place.
        play: Chooses the controls.
        steps: The most steps of each episode: one number, or a descending array.
        take: Receives the steps in blocks.
        tick: Receives the progress.
        shrink: Asks `play` to go on with that many first episodes alone, and returns whether it can. That saves
            time once the later episodes have taken their steps.
    """
    lengths = np.broadcast_to(steps, len(states)).tolist()
    simulator = Simulator(problem, states)
    observations, _ = simulator.reset()
    running = np.ones(len(states), bool)
    with_steps_left = len(states)
    block = _Block(first_step=0)
    for step in range(lengths[0]):
        controls = play(simulator, observations, step == 0)
        state_bytes = states.view(np.uint8).copy()  # Bytes copy faster than records.
        transition = simulator.step(controls)
        block.add(running, state_bytes, controls, transition)
        observations = transition.observations

        all_ended = False
        if transition.ended or lengths[with_steps_left - 1] == step + 1:
            while with_steps_left and lengths[with_steps_left - 1] == step + 1:
                with_steps_left -= 1
            running = running & ~(transition.terminated | transition.truncated)
            running[with_steps_left:] = False
            all_ended = not running.any()
        worth_shrinking = not all_ended and with_steps_left < 0.9 * len(states)
        shrunk = worth_shrinking and shrink is not None and shrink(with_steps_left)

        if all_ended or shrunk or block.rows >= ROWS_AT_ONCE:
            take(block.as_steps(states))
            tick(step / lengths[0])
            block = _Block(first_step=step + 1)
        if all_ended:
            return
        if shrunk:
            states = states[:with_steps_left]
            running = running[:with_steps_left]
            observations = observations[:with_steps_left]
            simulator = Simulator(problem, states)


class Returns:
    """Receives steps, and keeps two estimates of the policy's value from each episode.

    One is the plain return, Σ γ^t · r_t. The other uses a value function V, and has the same mean:

        E[V(s_0)] − Σ γ^t · (V(s_t) − Q(s_t, a_t))

    It has far less noise, because each term is near 0 where the policy acts well, whatever the prices do.

    Args:
        problem: Gives the discount γ.
        count: The number of episodes.
        critic: Gives V. Without it there is just the plain return.
        thinning: Weights in place of the discount, for episodes that are not all followed to the end.
    """

    def __init__(
        self,
        problem: Problem,
        count: int,
        critic: ValueFunction | None = None,
        thinning: Weighting | None = None,
    ) -> None:
        self._gamma = problem.gamma
        self._critic = critic
        self._weighting = thinning
        self._anchor = math.nan if critic is None else critic.anchor
        self._rewards = np.zeros(count)
        self._shortfalls = np.zeros(count)

    def __call__(self, steps: Steps) -> None:
        weights = self._weighting.weights[steps.numbers] if self._weighting else self._gamma**steps.numbers
        np.add.at(self._rewards, steps.episodes, weights * steps.rewards)
        if self._critic is not None:
            shortfalls = self._critic.shortfall(steps.states, steps.controls)
            np.add.at(self._shortfalls, steps.episodes, weights * shortfalls)

    def _evened(self, sums: Floats) -> Floats:
        return self._weighting.evened(sums) if self._weighting else sums

    @property
    def earned(self) -> Floats:
        """The plain return of each episode."""
        return self._evened(self._rewards)

    @property
    def shortfalls(self) -> Floats:
        """The discounted sum of V − Q in each episode."""
        return self._evened(self._shortfalls)

    @property
    def charged(self) -> Floats:
        """The mean value of the start states, less each episode's shortfalls."""
        return self._anchor - self.shortfalls

    def disagree(self) -> bool:
        """Whether the means of the two estimates are further apart than chance puts them once in ten million times."""
        from scipy.special import stdtrit

        gaps = self.earned - self.charged
        if len(gaps) < 16:
            return False
        chance = stdtrit(len(gaps) - 1, 1 - 5e-8) * gaps.std(ddof=1) / math.sqrt(len(gaps))
        rounding_and_tail = 1e-4 * (np.abs(self.earned).mean() + abs(self._anchor))
        return bool(abs(gaps.mean()) > chance + rounding_and_tail)


def returns(
    problem: Problem,
    states: States,
    play: Play,
    critic: ValueFunction | None = None,
    tick: Tick = silent,
    steps: int | None = None,
) -> Floats:
    """Play `states` side by side, and estimate the value from each: by its regret under `critic`, or by its return."""
    sums = Returns(problem, len(states), critic)
    side_by_side(problem, states, play, steps or steps_to_score(problem), sums, tick)
    return sums.earned if critic is None else sums.charged
