"""The four estimators of a linear value function in Moazeni, Scott & Powell (2019), section 2.2.

Each solves C ≈ X·θ, where X = Φ − γ·Φ′ and the rows of Φ and Φ′ are the features of successive
post-decision states. Φ′ is a sample, so X is noisy, and plain least squares is biased. Where the features
are linearly dependent, the shortest solution is taken.

Each takes Φ as `features` and X as `regressors`, both of shape (samples, features), and C as `rewards`. It returns θ.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np

from energy_gym.support.arrays import Floats

Estimator = Callable[[Floats, Floats, Floats], Floats]

_DEPENDENT = 1e-6
"""Features come from single-precision observations, so an exact dependence shows as one this weak."""


def _on_independent_features(estimator: Estimator) -> Estimator:
    """Make `estimator` work in an orthonormal basis of the features, without their dependent directions."""

    @wraps(estimator)
    def estimate(features: Floats, regressors: Floats, rewards: Floats) -> Floats:
        squares, directions = np.linalg.eigh(features.T @ features)
        kept = squares > _DEPENDENT**2 * squares[-1]
        basis = directions[:, kept] / np.sqrt(squares[kept])
        return basis @ estimator(features @ basis, regressors @ basis, rewards)

    return estimate


def _solve(matrix: Floats, targets: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(matrix, targets, rcond=1e-12)[0], np.float64)


def _projected(features: Floats, columns: Floats) -> Floats:
    """Π·columns, without forming the N × N matrix Π = Φ(ΦᵀΦ)⁻¹Φᵀ."""
    return features @ _solve(features, columns)


@_on_independent_features
def least_squares(_features: Floats, regressors: Floats, rewards: Floats) -> Floats:
    """Least squares on the Bellman error, equation (10): θ = (XᵀX)⁻¹XᵀC."""
    return _solve(regressors, rewards)


@_on_independent_features
def instrumental(features: Floats, regressors: Floats, rewards: Floats) -> Floats:
    """Instrumental variables with Φ as the instrument, equation (11): θ = (ΦᵀX)⁻¹ΦᵀC."""
    return _solve(features.T @ regressors, features.T @ rewards)


@_on_independent_features
def projected_least_squares(features: Floats, regressors: Floats, rewards: Floats) -> Floats:
    """Least squares on the Bellman error projected onto the features, equation (14): θ minimises |ΠX·θ − ΠC|."""
    return _solve(_projected(features, regressors), _projected(features, rewards))


@_on_independent_features
def projected_instrumental(features: Floats, regressors: Floats, rewards: Floats) -> Floats:
    """Instrumental variables on the projected Bellman error, equation (15): θ = (ΦᵀΠX)⁻¹ΦᵀΠC."""
    return instrumental(features, _projected(features, regressors), _projected(features, rewards))


ESTIMATORS: dict[str, Estimator] = {
    "ls": least_squares,
    "iv": instrumental,
    "projected-ls": projected_least_squares,
    "projected-iv": projected_instrumental,
}
