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
_THINNING = 1.25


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


class Weighting:
    """How far each of some endless episodes is followed, and what each step counts in their sums.

    Attributes:
        lengths: The steps of each episode, descending.
        weights: By step, in place of the discount.
    """

    lengths: Integers
    weights: Floats

    def evened(self, sums: Floats) -> Floats:
        """Each episode's weighted sum, corrected for its length."""
        return sums


class Thinning(Weighting):
    """Random lengths for endless episodes, and weights that leave their mean unbiased.

    Late steps weigh little, so few episodes need to reach them. Step t is reached with the chance γ^(1.25·t), and
    its weight is its discount divided by that chance.

    It is sound where late steps are like early ones. Otherwise the few episodes that reach them would decide the mean.
    """

    def __init__(self, problem: Problem, count: int, seed: int) -> None:
        steps = np.arange(steps_to_score(problem))
        survival = problem.gamma**_THINNING
        drawn = np.random.default_rng([seed, *b"thinning"]).geometric(1 - survival, count)
        self.lengths = np.minimum(np.sort(drawn)[::-1], len(steps))
        self.weights = (problem.gamma / survival) ** steps
        self._total_discount = (problem.gamma**steps).sum()

    def evened(self, sums: Floats) -> Floats:
        """What an episode gains by being long is taken out at the other episodes' mean rate."""
        weight = np.cumsum(self.weights)[self.lengths - 1]
        others_rate = (sums.sum() - sums) / (weight.sum() - weight)
        return sums - others_rate * (weight - self._total_discount)


class LateLessEarly(Weighting):
    """Whole episodes, each summed to what its late steps bring beyond what they would at its early steps' rate.

    Steps are late once the discount is below 0.05. About one thinned episode in forty gets that far.
    """

    def __init__(self, problem: Problem, count: int) -> None:
        discounts = problem.gamma ** np.arange(steps_to_score(problem))
        late = discounts < 0.05
        self.lengths = np.full(count, len(discounts))
        self.weights = np.where(late, discounts, -discounts * discounts[late].sum() / discounts[~late].sum())


class Glance(Weighting):
    """Short endless episodes, whose later steps stand for all that would follow. It is quick, and a little biased."""

    _SETTLING, _SETTLED = 96, 288
    """Whole days of quarter hours."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.lengths = np.full(count, self._SETTLING + self._SETTLED)
        self.weights = problem.gamma ** np.arange(self.lengths[0])
        self.weights[self._SETTLING :] /= 1 - problem.gamma**self._SETTLED


def side_by_side(
    problem: Problem,
    states: States,
    play: Play,
    steps: Any,
    take: Take,
    tick: Tick = silent,
    shrink: Callable[[int], bool] | None = None,
) -> None:
    """Play each of `states` to its end, or for `steps`, and hand the steps to `take` in blocks.

    `steps` may descend by episode. `shrink(n)` asks `play` to go on with the first n episodes alone.
    """
    lengths, rows = np.broadcast_to(steps, len(states)).tolist(), []
    simulator, running, left = Simulator(problem, states), np.ones(len(states), bool), len(states)
    observations, as_bytes = simulator.reset()[0], states.view(np.uint8)  # Bytes copy faster than records.
    for step in range(lengths[0]):
        controls = play(simulator, observations, step == 0)
        before, transition = as_bytes.copy(), simulator.step(controls)
        rows.append((running, before, np.array(controls, np.float64), transition.rewards, transition.infos))
        observations, over = transition.observations, False
        if transition.ended or lengths[left - 1] == step + 1:
            while left and lengths[left - 1] == step + 1:
                left -= 1
            running = running & ~(transition.terminated | transition.truncated)
            running[left:] = False
            over = not running.any()
        shrunk = not over and left < 0.9 * len(states) and shrink is not None and shrink(left)
        if over or shrunk or len(rows) * len(states) >= ROWS_AT_ONCE:
            played, records, *rest = map(np.concatenate, zip(*rows, strict=True))
            numbers, episodes = np.divmod(np.arange(len(played)), len(states))
            block = episodes, numbers + step + 1 - len(rows), records.view(states.dtype), *rest
            take(Steps(*(block if played.all() else (column[played] for column in block))))
            tick(step / lengths[0])
            rows.clear()
        if over:
            return
        if shrunk:
            states, running, observations = states[:left], running[:left], observations[:left]
            simulator, as_bytes = Simulator(problem, states), states.view(np.uint8)


class Returns:
    """A `Take` that keeps each episode's discounted sums."""

    def __init__(
        self, problem: Problem, count: int, critic: Any = None, thinning: Weighting | None = None
    ) -> None:
        self._gamma, self._critic, self._thinning = problem.gamma, critic, thinning
        self._rewards, self._shortfalls = np.zeros(count), np.zeros(count)

    def __call__(self, steps: Steps) -> None:
        weights = self._thinning.weights[steps.numbers] if self._thinning else self._gamma**steps.numbers
        np.add.at(self._rewards, steps.episodes, weights * steps.rewards)
        if self._critic is not None:
            np.add.at(
                self._shortfalls,
                steps.episodes,
                weights * self._critic.shortfall(steps.states, steps.controls),
            )

    def _evened(self, sums: Floats) -> Floats:
        return self._thinning.evened(sums) if self._thinning else sums

    @property
    def earned(self) -> Floats:
        return self._evened(self._rewards)

    @property
    def shortfalls(self) -> Floats:
        return self._evened(self._shortfalls)

    @property
    def charged(self) -> Floats:
        """A `Critic`'s anchor less its shortfalls. It has the mean of `earned`, and far less noise."""
        return (np.nan if self._critic is None else self._critic.anchor) - self.shortfalls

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
