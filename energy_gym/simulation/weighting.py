"""How the steps of endless episodes are weighted, where not every episode is followed to its end."""

import math

import numpy as np

from energy_gym.problems.base import Problem
from energy_gym.support.arrays import Floats, Integers

NEGLIGIBLE_WEIGHT = 1e-6
"""An endless episode is followed until the discount has fallen to this."""
_THINNING = 1.25


def steps_to_score(problem: Problem) -> int:
    """The steps of a whole episode: the horizon, or as many as it takes for the discount to become negligible."""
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


class ShortEpisodes(Weighting):
    """Short endless episodes, whose later steps stand for all that would follow. It is quick, and a little biased."""

    _SETTLING = 96
    """The steps of one day, in which the battery forgets its starting level."""
    _SETTLED = 288
    """The three days that follow. They are weighted as if they repeated without end."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.lengths = np.full(count, self._SETTLING + self._SETTLED)
        self.weights = problem.gamma ** np.arange(self.lengths[0])
        self.weights[self._SETTLING :] /= 1 - problem.gamma**self._SETTLED
