"""The three regressors of Dokka & Frimpong (2019), section 7.2.

Each is kept as plain layers.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule

Layers = list[Floats]
"""Matrices whose last row is the bias, with a ReLU between each two."""

_HIDDEN = (10, 10)
DROPOUT = 0.2
_BATCH = 100
_HELD_OUT = 0.3
_PATIENCE = 2
_TOLERANCE = 1e-5


def blank_layers(regressor: str, inputs: int) -> Layers:
    widths = (inputs, *(_HIDDEN if regressor == "network" else ()), 1)
    return [np.zeros((before + 1, after)) for before, after in pairwise(widths)]


def predict(layers: Layers, inputs: Any) -> Floats:
    signal = inputs.reshape(-1, inputs.shape[-1])
    for number, layer in enumerate(layers):
        signal = (np.maximum(signal, 0, out=signal) if number else signal) @ layer[:-1]
        signal += layer[-1]
    return signal.reshape(inputs.shape[:-1])


def fit_linear(inputs: Floats, targets: Floats) -> Layers:
    design = np.column_stack([inputs, np.ones(len(inputs))])
    return [np.asarray(np.linalg.lstsq(design, targets[:, None], rcond=None)[0], np.float64)]


def fit_support_vectors(inputs: Floats, targets: Floats, seed: int, iterations: int) -> Layers:
    """The least |w|²/2 + Σ|error|, which is ε = 0 and C = 1, by reweighted least squares. It needs no `seed`."""
    design = np.vstack([inputs.T, np.ones(len(inputs))])
    weights, least = np.ones(len(inputs)), np.inf
    for _ in range(iterations):
        weighted = design * weights
        fit = np.linalg.solve(weighted @ design.T + np.eye(len(design)), weighted @ targets)
        errors = np.abs(targets - fit @ design)
        cost, weights = fit @ fit / 2 + errors.sum(), 1 / np.maximum(errors, 1e-4)
        if cost > (1 - _TOLERANCE) * least:
            break
        least = cost
    return [fit[:, None]]


@rule
def _dot(first: Any, second: Any) -> Any:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(fastmath=REORDERED)
def _gradient(
    weights: Any, widths: Integers, signals: Any, errors: Any, wanted: Any, masks: Any, out: Any
) -> None:
    """Of one batch's mean squared error. `signals[0]` holds its inputs, a row each."""
    last, size = len(widths) - 2, len(wanted)
    for layer in range(last + 1):
        before, after = widths[layer], widths[layer + 1]
        for j in range(after):
            unit = signals[layer + 1, j]
            for n in range(size):
                unit[n] = weights[layer, before, j]
            for i in range(before):
                weight, source = weights[layer, i, j], signals[layer, i]
                for n in range(size):
                    unit[n] += weight * source[n]
            for n in range(size if layer < last else 0):
                unit[n] = max(unit[n], np.float32(0)) * masks[layer, j, n]
    for n in range(size):
        errors[last + 1, 0, n] = 2 * (signals[last + 1, 0, n] - wanted[n]) / size
    for layer in range(last, -1, -1):
        before, after = widths[layer], widths[layer + 1]
        for j in range(after):
            error = errors[layer + 1, j, :size]
            out[layer, before, j] = error.sum()
            for i in range(before):
                out[layer, i, j] = _dot(error, signals[layer, i])
        for i in range(before if layer else 0):
            back = errors[layer, i]
            for n in range(size):
                back[n] = 0
            for j in range(after):
                weight, error = weights[layer, i, j], errors[layer + 1, j]
                for n in range(size):
                    back[n] += weight * error[n]
            for n in range(size):
                back[n] *= masks[layer - 1, i, n] * (signals[layer, i, n] > 0)


@kernel(allocates=True, fastmath=REORDERED)
def _epoch(rows: Any, widths: Integers, draws: Any, dropout: float, taken: int, adam: Any) -> int:
    """Adam over `rows` of inputs and a target. `adam` is the weights and their two moments. Returns the steps taken."""
    signals = np.zeros((len(widths), widths.max(), _BATCH), np.float32)
    errors, masks, slopes = np.zeros_like(signals), np.zeros_like(signals[2:]), np.zeros_like(adam[0])
    wanted, kept, limit = (
        np.empty(_BATCH, np.float32),
        np.float32(1 / (1 - dropout)),
        np.uint16(dropout * 2**16),
    )
    weights, means, squares, flat, flat_masks = (
        adam[0].ravel(),
        adam[1].ravel(),
        adam[2].ravel(),
        slopes.ravel(),
        masks.ravel(),
    )
    for batch, first in enumerate(range(0, len(rows), _BATCH)):
        size, own = min(_BATCH, len(rows) - first), draws[batch]
        for n in range(size):
            wanted[n] = rows[first + n, -1]
            for i in range(widths[0]):
                signals[0, i, n] = rows[first + n, i]
        for i in range(len(flat_masks)):
            flat_masks[i] = kept * (own[i] >= limit)
        _gradient(adam[0], widths, signals, errors, wanted[:size], masks, slopes)
        taken += 1
        rate, spread = np.float32(1e-3 / (1 - 0.9**taken)), np.float32(1 / (1 - 0.999**taken))
        for i in range(len(flat)):
            # The small terms keep a dead unit's moments from becoming subnormal numbers, which are slow.
            means[i] += np.float32(0.1) * (flat[i] - means[i]) + np.float32(1e-25)
            squares[i] += np.float32(0.001) * (flat[i] * flat[i] - squares[i]) + np.float32(1e-30)
            weights[i] -= rate * means[i] / (np.sqrt(spread * squares[i]) + np.float32(1e-8))
    return taken


def fit_network(
    inputs: Floats, targets: Floats, seed: int, earlier: Layers, epochs: int, dropout: float
) -> Layers:
    """Goes on from the `earlier` layers if they are trained, and keeps those with the least held-out error.

    It has its own gradient, since torch spends a hundred times as long on the calls as on so small a network.
    """
    random = np.random.default_rng(seed)
    if not earlier[0].any():
        earlier = [random.uniform(-1, 1, layer.shape) / np.sqrt(len(layer)) for layer in earlier]
    widths = np.array([inputs.shape[1], *(layer.shape[1] for layer in earlier)])
    adam = np.zeros((3, len(earlier), widths.max() + 1, widths.max()), np.float32)
    views = [padded[: len(layer), : layer.shape[1]] for padded, layer in zip(adam[0], earlier, strict=True)]
    for view, layer in zip(views, earlier, strict=True):
        view[...] = layer
    rows = np.column_stack([inputs, targets]).astype(np.float32)[random.permutation(len(inputs))]
    held_out, training = np.split(rows, [int(_HELD_OUT * len(rows))])
    shape = -(-len(training) // _BATCH), (len(earlier) - 1) * widths.max() * _BATCH // 4
    best, least, stale, taken = earlier, np.inf, 0, 0
    for _ in range(epochs):
        draws = random.bit_generator.random_raw(shape).view(np.uint16)
        taken = _epoch(
            training.take(random.permutation(len(training)), axis=0), widths, draws, dropout, taken, adam
        )
        error = float(np.mean((predict(views, held_out[:, :-1]) - held_out[:, -1]) ** 2))
        latest = [view.astype(np.float64) for view in views]
        best, least, stale = (latest, error, 0) if error < least else (best, least, stale + 1)
        if stale == _PATIENCE:
            break
    return best
