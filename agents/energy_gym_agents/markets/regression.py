"""Ridge regression, and the building blocks of the market agents' features."""

import numpy as np
from numpy.typing import NDArray

from energy_gym.support.arrays import Floats


def harmonics(phase: NDArray, count: int) -> Floats:
    """Fourier features of an angle θ: cos θ, ..., cos(count θ), and then sin θ, ..., sin(count θ).

    `phase` is cos θ + i sin θ, with shape (..., 1). The result has shape (..., 2 * count).
    """
    powers = np.cumprod(np.repeat(phase, count, axis=-1), axis=-1)
    return np.concatenate([powers.real, powers.imag], axis=-1)


def pairwise_products(first: Floats, second: Floats) -> Floats:
    """Each column of `first` (..., m) times each column of `second` (..., n), with shape (..., m * n)."""
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def interpolation_weights(nodes: NDArray, values: Floats) -> Floats:
    """The weight of each of the ascending `nodes` in the linear interpolation at `values`, on a new last axis.

    The weights of a value add up to 1. Beyond the nodes, the nearest one has all the weight.
    """
    return np.stack([np.interp(values, nodes, one_hot) for one_hot in np.eye(len(nodes))], axis=-1)


def ridge_fit(features: Floats, targets: Floats, ridge: float, weights: Floats | None = None) -> Floats:
    """The coefficients b that minimise mean(weights * (features @ b − targets)²) + ridge * |b|².

    `features` has shape (rows, features), and `targets` (rows,) or (rows, outputs). The `weights` of the rows are
    scaled to a mean of 1. The large products keep the precision of `features`.
    """
    rows, columns = features.shape
    weighted = features
    if weights is not None:
        weighted = features * (weights / weights.mean()).astype(features.dtype)[:, None]
    normal_matrix = (weighted.T @ features).astype(np.float64) / rows + ridge * np.eye(columns)
    return np.linalg.solve(normal_matrix, weighted.T @ targets.astype(features.dtype) / rows)


def implied_price_weights(forecasts: Floats, prices: Floats) -> Floats:
    """The weights with which `forecasts` (rows, columns) add up most nearly to `prices` (rows,), spikes aside.

    They turn forecasts of anything, such as wind and load, into the price that those forecasts imply.
    """
    sizes = np.abs(forecasts).mean(axis=0) + 1e-9
    lowest, highest = np.quantile(prices, [0.005, 0.995])
    return ridge_fit(forecasts / sizes, np.clip(prices, lowest, highest), 1e-6) / sizes
