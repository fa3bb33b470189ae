"""The knowledge gradient for continuous parameters (Scott, Frazier & Powell 2011), on the unit cube."""

import math
from itertools import product

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import kernel

_LENGTHS = (0.15, 0.3, 0.6, 1.5)
_NOISES = (0.003, 0.03, 0.2)


@kernel(allocates=True)
def expected_rise(means: Floats, slopes: Floats) -> float:
    """E max(means + slopes·Z) − max(means) for a standard normal Z, from the lines' upper envelope."""
    kept, takeovers = np.empty(len(means), np.int64), np.empty(len(means))
    count = 0
    for line in np.argsort(slopes):
        takeover = -np.inf
        while count:
            top = kept[count - 1]
            steeper = slopes[line] - slopes[top]
            takeover = (
                (means[top] - means[line]) / steeper
                if steeper > 0
                else (np.inf if means[top] >= means[line] else -np.inf)
            )
            if takeover > takeovers[count - 1]:
                break
            count, takeover = count - 1, -np.inf
        if takeover < np.inf:
            kept[count], takeovers[count] = line, takeover
            count += 1
    rise = 0.0
    for k in range(1, count):
        z = -abs(takeovers[k])
        mean_excess = z * 0.5 * math.erfc(-z / math.sqrt(2)) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        rise += (slopes[kept[k]] - slopes[kept[k - 1]]) * mean_excess
    return rise


def _correlation(first: Floats, second: Floats, lengths: Floats) -> Floats:
    """Matérn 5/2. Returns fall off cliffs, which a smoother kernel would not follow."""
    distances = np.sqrt(5 * (((first[:, None] - second) / lengths) ** 2).sum(axis=-1))
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


class GaussianProcess:
    """A belief about a function from noisy values. Length scales and noise are the likeliest on a grid."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self.points, self._centre = points, values.mean()
        centred, best = values - self._centre, -np.inf
        for lengths in map(np.array, product(_LENGTHS, repeat=points.shape[1])):
            spectrum, basis = np.linalg.eigh(_correlation(points, points, lengths))
            for noise in _NOISES:
                variance = ((basis.T @ centred) ** 2 / (spectrum + noise)).mean() + 1e-300
                likelihood = -len(values) * np.log(variance) - np.log(spectrum + noise).sum()
                if likelihood > best:
                    best, self._lengths, self._variance, self.noise = (
                        likelihood,
                        lengths,
                        variance,
                        noise * variance,
                    )
                    self._inverse = basis / (spectrum + noise) @ basis.T
        self._weights = self._inverse @ centred

    def mean(self, at: Floats) -> Floats:
        return self._centre + _correlation(at, self.points, self._lengths) @ self._weights

    def covariance(self, first: Floats, second: Floats) -> Floats:
        left, right = (_correlation(each, self.points, self._lengths) for each in (first, second))
        return self._variance * (_correlation(first, second, self._lengths) - left @ self._inverse @ right.T)

    def knowledge_gradient(self, candidates: Floats) -> Floats:
        """How far one more value at each candidate is expected to raise the best mean, over the points and it."""
        towards = _correlation(candidates, self.points, self._lengths)
        variances = self._variance * (1 - np.einsum("cp,cp->c", towards @ self._inverse, towards))
        slopes = (
            np.column_stack([self.covariance(candidates, self.points), variances])
            / np.sqrt(variances + self.noise)[:, None]
        )
        known = self.mean(self.points)
        return np.array(
            [
                expected_rise(np.append(known, mean), row)
                for mean, row in zip(self.mean(candidates), slopes, strict=True)
            ]
        )
