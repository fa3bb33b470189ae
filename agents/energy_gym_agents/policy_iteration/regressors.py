"""The three regressors of Dokka & Frimpong (2019), section 7.2.

They are linear regression, a linear support vector machine and a small neural network. All are kept as plain layers,
so one function predicts for them. `inputs` have shape (samples, inputs), and `targets` have shape (samples,).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel, rule

Layers = list[Floats]
"""Matrices whose last row is the bias, with a ReLU between each two."""

Singles = NDArray[np.float32]
"""The network trains in single precision."""

DROPOUT = 0.2
_HIDDEN = (10, 10)
_BATCH = 100
_HELD_OUT = 0.3
"""The share of the samples on which the network is judged, and not trained."""
_PATIENCE = 2
"""The network stops after this many epochs in a row that do not improve it."""
_TOLERANCE = 1e-5
"""The support vector machine stops when a pass lowers its cost by less than this share."""


def blank_layers(regressor: str, inputs: int) -> Layers:
    """Layers of the right shapes for `regressor`, which predict 0."""
    widths = (inputs, *(_HIDDEN if regressor == "network" else ()), 1)
    return [np.zeros((before + 1, after)) for before, after in pairwise(widths)]


def are_blank(layers: Layers) -> bool:
    """Whether the layers have never been fitted."""
    return not layers[0].any()


def predict(layers: Layers, inputs: NDArray[np.floating]) -> NDArray[np.floating]:
    """The prediction for `inputs` of any shape, whose last axis holds the inputs of one sample."""
    signal = inputs.reshape(-1, inputs.shape[-1])
    for number, layer in enumerate(layers):
        if number > 0:
            np.maximum(signal, 0, out=signal)
        signal = signal @ layer[:-1]
        signal += layer[-1]
    return signal.reshape(inputs.shape[:-1])


def fit_linear(inputs: Floats, targets: Floats) -> Layers:
    """Ordinary least squares, with an intercept."""
    design = np.column_stack([inputs, np.ones(len(inputs))])
    return [np.asarray(np.linalg.lstsq(design, targets[:, None], rcond=None)[0], np.float64)]


def fit_support_vectors(inputs: Floats, targets: Floats, seed: int, iterations: int) -> Layers:
    """Linear support vector regression with ε = 0 and C = 1, which minimises |w|²/2 + Σ|error|.

    Each pass is a ridge regression that weights a sample by 1 / |its last error|. It needs no `seed`.
    """
    design = np.vstack([inputs.T, np.ones(len(inputs))])
    weights = np.ones(len(inputs))
    least = np.inf
    for _ in range(iterations):
        weighted = design * weights
        fit = np.linalg.solve(weighted @ design.T + np.eye(len(design)), weighted @ targets)
        errors = np.abs(targets - fit @ design)
        cost = fit @ fit / 2 + errors.sum()
        weights = 1 / np.maximum(errors, 1e-4)
        if cost > (1 - _TOLERANCE) * least:
            break
        least = cost
    return [fit[:, None]]


@rule
def _dot(first: Singles, second: Singles) -> np.float32:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


class _Adam(NamedTuple):
    """The weights, and the running means of their gradient and of its square.

    Each is by layer, source unit and target unit, padded to the widest layer. The bias follows the last source.
    """

    weights: Singles
    means: Singles
    squares: Singles


@kernel(fastmath=REORDERED)
def _forward(weights: Singles, widths: Integers, masks: Singles, size: int, signals: Singles) -> None:
    """Fill `signals`, by layer, unit and sample, for a batch of `size` samples whose inputs are in `signals[0]`.

    `masks` holds dropout's factors, by hidden layer, unit and sample.
    """
    layers = len(widths) - 1
    for layer in range(layers):
        sources = widths[layer]
        for target in range(widths[layer + 1]):
            output = signals[layer + 1, target]
            for sample in range(size):
                output[sample] = weights[layer, sources, target]
            for source in range(sources):
                weight = weights[layer, source, target]
                incoming = signals[layer, source]
                for sample in range(size):
                    output[sample] += weight * incoming[sample]
            if layer < layers - 1:
                for sample in range(size):
                    output[sample] = max(output[sample], np.float32(0)) * masks[layer, target, sample]


@kernel(fastmath=REORDERED)
def _backward(
    weights: Singles,
    widths: Integers,
    masks: Singles,
    signals: Singles,
    wanted: Singles,
    errors: Singles,
    gradient: Singles,
) -> None:
    """Write the `gradient` of a batch's mean squared error against `wanted`, by backpropagation.

    `signals` holds the forward pass, by layer, unit and sample. `errors` is a scratch array of that shape.
    """
    layers = len(widths) - 1
    size = len(wanted)
    for sample in range(size):
        errors[layers, 0, sample] = 2 * (signals[layers, 0, sample] - wanted[sample]) / size
    for layer in range(layers - 1, -1, -1):
        sources = widths[layer]
        targets = widths[layer + 1]
        for target in range(targets):
            error = errors[layer + 1, target, :size]
            gradient[layer, sources, target] = error.sum()
            for source in range(sources):
                gradient[layer, source, target] = _dot(error, signals[layer, source])
        if layer == 0:
            break
        for source in range(sources):
            passed_back = errors[layer, source]
            for sample in range(size):
                passed_back[sample] = 0
            for target in range(targets):
                weight = weights[layer, source, target]
                error = errors[layer + 1, target]
                for sample in range(size):
                    passed_back[sample] += weight * error[sample]
            for sample in range(size):
                passed_back[sample] *= masks[layer - 1, source, sample] * (signals[layer, source, sample] > 0)


@kernel(allocates=True, fastmath=REORDERED)
def _epoch(
    rows: Singles, widths: Integers, draws: NDArray[np.uint16], dropout: float, updates: int, adam: _Adam
) -> int:
    """One pass of Adam over `rows`, each of which holds the inputs and then the target.

    `draws` holds dropout's random numbers, with a row for each batch. Returns the count of `updates` afterwards.
    """
    signals = np.zeros((len(widths), widths.max(), _BATCH), np.float32)
    errors = np.zeros_like(signals)
    masks = np.zeros_like(signals[2:])
    gradient = np.zeros_like(adam.weights)
    wanted = np.empty(_BATCH, np.float32)
    factor_if_kept = np.float32(1 / (1 - dropout))
    dropped_below = np.uint16(dropout * 2**16)
    # Flat views, so that each update is one loop.
    weights = adam.weights.ravel()
    means = adam.means.ravel()
    squares = adam.squares.ravel()
    slopes = gradient.ravel()
    flat_masks = masks.ravel()

    for batch, first in enumerate(range(0, len(rows), _BATCH)):
        size = min(_BATCH, len(rows) - first)
        for sample in range(size):
            wanted[sample] = rows[first + sample, -1]
            for column in range(widths[0]):
                signals[0, column, sample] = rows[first + sample, column]
        batch_draws = draws[batch]
        for i in range(len(flat_masks)):
            flat_masks[i] = factor_if_kept * (batch_draws[i] >= dropped_below)
        _forward(adam.weights, widths, masks, size, signals)
        _backward(adam.weights, widths, masks, signals, wanted[:size], errors, gradient)

        updates += 1
        rate = np.float32(1e-3 / (1 - 0.9**updates))
        square_correction = np.float32(1 / (1 - 0.999**updates))
        for i in range(len(slopes)):
            # The small terms keep a dead unit's moments from becoming subnormal numbers, which are slow.
            means[i] += np.float32(0.1) * (slopes[i] - means[i]) + np.float32(1e-25)
            squares[i] += np.float32(0.001) * (slopes[i] * slopes[i] - squares[i]) + np.float32(1e-30)
            weights[i] -= rate * means[i] / (np.sqrt(square_correction * squares[i]) + np.float32(1e-8))
    return updates


def fit_network(
    inputs: Floats, targets: Floats, seed: int, earlier: Layers, epochs: int, dropout: float
) -> Layers:
    """Train the network with Adam, and return the layers of the epoch with the least held-out error.

    It goes on from the `earlier` layers, or from random ones if those are blank. It has its own gradient, since torch
    spends a hundred times as long on the calls as on so small a network.
    """
    random = np.random.default_rng(seed)
    if are_blank(earlier):
        earlier = [random.uniform(-1, 1, layer.shape) / np.sqrt(len(layer)) for layer in earlier]
    widths = np.array([inputs.shape[1], *(layer.shape[1] for layer in earlier)])
    adam = _Adam(*np.zeros((3, len(earlier), widths.max() + 1, widths.max()), np.float32))
    layers = []  # Views of Adam's weights without their padding, so they follow the training.
    for padded, start in zip(adam.weights, earlier, strict=True):
        layer = padded[: start.shape[0], : start.shape[1]]
        layer[...] = start
        layers.append(layer)

    rows = np.column_stack([inputs, targets]).astype(np.float32)[random.permutation(len(inputs))]
    held_out, training = np.split(rows, [int(_HELD_OUT * len(rows))])
    batches = math.ceil(len(training) / _BATCH)
    draws_per_batch = (len(earlier) - 1) * widths.max() * _BATCH

    best_layers = earlier
    least_error = np.inf
    epochs_without_gain = 0
    updates = 0
    for _ in range(epochs):
        # Each raw number has 64 bits, and gives four draws.
        draws = random.bit_generator.random_raw((batches, draws_per_batch // 4)).view(np.uint16)
        shuffled = training.take(random.permutation(len(training)), axis=0)
        updates = _epoch(shuffled, widths, draws, dropout, updates, adam)
        error = float(np.mean((predict(layers, held_out[:, :-1]) - held_out[:, -1]) ** 2))
        if error < least_error:
            best_layers = [layer.astype(np.float64) for layer in layers]
            least_error = error
            epochs_without_gain = 0
        else:
            epochs_without_gain += 1
        if epochs_without_gain == _PATIENCE:
            break
    return best_layers
