"""Plays whole episodes side by side, and adds up the steps of episodes however they were played."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.simulation.policy import Decide
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.progress import Tick, silent

Play = Callable[[Simulator, Observations, bool], Floats]
"""From the episodes, their observations and whether they have just started, to their controls."""

NEGLIGIBLE_WEIGHT = 1e-6
"""An endless episode is followed until the discount has fallen to this."""
ROWS_AT_ONCE = 2**13


class Steps(NamedTuple):
    """Some steps of some episodes, one a row."""

    episodes: Integers
    numbers: Integers
    """Counted from 0 in each episode."""
    states: States
    """Before the step."""
    controls: Floats
    rewards: Floats
    infos: Floats


Take = Callable[[Steps], None]


def play_with(decide: Decide) -> Play:
    memory = None

    def play(_simulator: Simulator, observations: Observations, starting: bool) -> Floats:
        nonlocal memory
        controls, memory = decide(
            observations, None if starting else memory, np.full(len(observations), starting)
        )
        return controls

    return play


def steps_to_score(problem: Problem) -> int:
    return problem.horizon or math.ceil(math.log(NEGLIGIBLE_WEIGHT) / math.log(problem.gamma))


def side_by_side(
    problem: Problem, states: States, play: Play, steps: int, take: Take, tick: Tick = silent
) -> None:
    """Play each of `states` to its end, or for `steps`, and hand the steps to `take` in blocks."""
    simulator, running, rows = Simulator(problem, states), np.ones(len(states), bool), []
    observations, as_bytes = simulator.reset()[0], states.view(np.uint8)  # Bytes copy faster than records.
    for step in range(steps):
        controls = play(simulator, observations, step == 0)
        before, transition = as_bytes.copy(), simulator.step(controls)
        rows.append((running, before, np.array(controls, np.float64), transition.rewards, transition.infos))
        observations, over = transition.observations, step + 1 == steps
        if transition.ended:
            running = running & ~(transition.terminated | transition.truncated)
            over |= not running.any()
        if over or len(rows) * len(states) >= ROWS_AT_ONCE:
            played, records, *rest = map(np.concatenate, zip(*rows, strict=True))
            numbers, episodes = np.divmod(np.arange(len(played)), len(states))
            block = episodes, numbers + step + 1 - len(rows), records.view(states.dtype), *rest
            take(Steps(*(block if played.all() else (column[played] for column in block))))
            tick(step / steps)
            rows.clear()
        if over:
            return


class Returns:
    """A `Take` that keeps each episode's discounted sums."""

    def __init__(self, problem: Problem, count: int, critic: Any = None) -> None:
        self._gamma, self._critic = problem.gamma, critic
        self.earned = np.zeros(count)
        self.charged = np.full(count, np.nan if critic is None else critic.anchor)
        """A `Critic`'s anchor less its shortfalls. It has the mean of `earned`, and far less noise."""

    def __call__(self, steps: Steps) -> None:
        weights = self._gamma**steps.numbers
        np.add.at(self.earned, steps.episodes, weights * steps.rewards)
        if self._critic is not None:
            np.add.at(
                self.charged, steps.episodes, -weights * self._critic.shortfall(steps.states, steps.controls)
            )

    def disagree(self) -> bool:
        """Whether the two means are further apart than chance puts them once in ten million times."""
        from scipy.special import stdtrit

        gaps = self.earned - self.charged
        if len(gaps) < 16:
            return False
        margin = stdtrit(len(gaps) - 1, 1 - 5e-8) * gaps.std(ddof=1) / math.sqrt(len(gaps))
        # The second term covers rounding, and the tail of an endless episode.
        return bool(
            abs(gaps.mean()) > margin + 1e-4 * (np.abs(self.earned).mean() + abs(self._critic.anchor))
        )


def returns(
    problem: Problem,
    states: States,
    play: Play,
    critic: Any = None,
    tick: Tick = silent,
    steps: int | None = None,
) -> Floats:
    """The discounted return of each episode. With a `Critic`, its anchor less the discounted shortfalls."""
    sums = Returns(problem, len(states), critic)
    side_by_side(problem, states, play, steps or steps_to_score(problem), sums, tick)
    return sums.earned if critic is None else sums.charged
