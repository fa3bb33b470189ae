"""The knowledge gradient for continuous parameters (Scott, Frazier & Powell 2011), on the unit cube."""

import math
from itertools import product

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import kernel

_LENGTHS = (0.15, 0.3, 0.6, 1.5)
_NOISES = (0.003, 0.03, 0.2)
"""The length scales that are tried, and the variances of the noise as shares of the function's own."""


@kernel(allocates=True)
def expected_rise(means: Floats, slopes: Floats) -> float:
    """E max(means + slopes·Z) − max(means), for a standard normal Z.

    Each entry is a line in Z. The lines are taken in order of slope, and those on their upper envelope are kept, each
    with the Z from which it is highest. Every bend of the envelope then adds its change of slope times E (Z − |bend|)⁺.
    """
    envelope = np.empty(len(means), np.int64)
    takeovers = np.empty(len(means))
    count = 0
    for line in np.argsort(slopes):
        takeover = -np.inf
        while count:
            last = envelope[count - 1]
            if slopes[line] > slopes[last]:
                takeover = (means[last] - means[line]) / (slopes[line] - slopes[last])
            elif means[last] >= means[line]:  # It is parallel and no higher, so it never takes over.
                takeover = np.inf
            if takeover > takeovers[count - 1]:
                break
            count -= 1  # The last line is highest nowhere.
            takeover = -np.inf
        if takeover < np.inf:
            envelope[count] = line
            takeovers[count] = takeover
            count += 1

    rise = 0.0
    for bend in range(1, count):
        z = -abs(takeovers[bend])
        mean_excess = z * 0.5 * math.erfc(-z / math.sqrt(2)) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        rise += (slopes[envelope[bend]] - slopes[envelope[bend - 1]]) * mean_excess
    return rise


def _correlation(first: Floats, second: Floats, lengths: Floats) -> Floats:
    """The Matérn 5/2 correlation of each point of `first` with each of `second`.

    Returns fall off cliffs, which a smoother kernel would not follow.
    """
    distances = np.sqrt(5 * (((first[:, None] - second) / lengths) ** 2).sum(axis=-1))
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


class GaussianProcess:
    """A belief about a function, from its noisy `values` at `points`, which have shape (points, dimensions).

    The length scales and the noise are those of greatest likelihood on a grid. `noise` is the variance of one value.
    """

    def __init__(self, points: Floats, values: Floats) -> None:
        self.points = points
        self._prior_mean = values.mean()
        centred = values - self._prior_mean
        best_likelihood = -np.inf
        for lengths in map(np.array, product(_LENGTHS, repeat=points.shape[1])):
            # Noise shifts the eigenvalues alone, so one decomposition serves every level of it.
            eigenvalues, basis = np.linalg.eigh(_correlation(points, points, lengths))
            for noise_share in _NOISES:
                shifted = eigenvalues + noise_share
                variance = ((basis.T @ centred) ** 2 / shifted).mean() + 1e-300
                log_likelihood = -len(values) * np.log(variance) - np.log(shifted).sum()
                if log_likelihood > best_likelihood:
                    best_likelihood = log_likelihood
                    self._lengths = lengths
                    self._variance = variance
                    self.noise = noise_share * variance
                    self._inverse = basis / shifted @ basis.T
        self._weights = self._inverse @ centred

    def _correlation_with_points(self, at: Floats) -> Floats:
        return _correlation(at, self.points, self._lengths)

    def mean(self, at: Floats) -> Floats:
        """The posterior mean of the function at each row of `at`."""
        return self._prior_mean + self._correlation_with_points(at) @ self._weights

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """The posterior covariance of the function between each row of `first` and each of `second`."""
        explained = (
            self._correlation_with_points(first) @ self._inverse @ self._correlation_with_points(second).T
        )
        return self._variance * (_correlation(first, second, self._lengths) - explained)

    def knowledge_gradient(self, candidates: Floats) -> Floats:
        """How far one more value at each candidate is expected to raise the best mean, over the points and it."""
        correlations = self._correlation_with_points(candidates)
        variances = self._variance * (1 - np.einsum("cp,cp->c", correlations @ self._inverse, correlations))
        covariances = np.column_stack([self.covariance(candidates, self.points), variances])
        # By candidate: how far each mean moves if the new value is one standard deviation above what is expected.
        slopes = covariances / np.sqrt(variances + self.noise)[:, None]
        known_means = self.mean(self.points)
        rises = np.empty(len(candidates))
        for i, own_mean in enumerate(self.mean(candidates)):
            rises[i] = expected_rise(np.append(known_means, own_mean), slopes[i])
        return rises
