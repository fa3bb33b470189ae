"""The three regressors of Dokka & Frimpong (2019), section 7.2.

Each is fitted by its library and kept as plain layers, so predicting needs numpy alone.
"""

import warnings
from itertools import pairwise

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym.support.extras import library

Layers = list[Floats]
"""Matrices whose last row is the bias, with a ReLU between each two."""

_HIDDEN = (10, 10)
DROPOUT = 0.2
_BATCH = 100
_HELD_OUT = 0.3
_PATIENCE = 2


def blank_layers(regressor: str, inputs: int) -> Layers:
    widths = (inputs, *(_HIDDEN if regressor == "network" else ()), 1)
    return [np.zeros((before + 1, after)) for before, after in pairwise(widths)]


def predict(layers: Layers, inputs: Floats) -> Floats:
    for number, layer in enumerate(layers):
        inputs = (np.maximum(inputs, 0) if number else inputs) @ layer[:-1] + layer[-1]
    return inputs[..., 0]


def fit_linear(inputs: Floats, targets: Floats) -> Layers:
    design = np.column_stack([inputs, np.ones(len(inputs))])
    return [np.asarray(np.linalg.lstsq(design, targets[:, None], rcond=None)[0], np.float64)]


def fit_support_vectors(inputs: Floats, targets: Floats, seed: int, iterations: int) -> Layers:
    machine = library("sklearn.svm").LinearSVR(
        epsilon=0.0, C=1.0, tol=1e-5, max_iter=iterations, random_state=seed
    )
    with warnings.catch_warnings():  # As in the paper, it stops there, converged or not.
        warnings.simplefilter("ignore", library("sklearn.exceptions").ConvergenceWarning)
        machine.fit(inputs, targets)
    return [np.append(machine.coef_, machine.intercept_)[:, None]]


def fit_network(
    inputs: Floats, targets: Floats, seed: int, earlier: Layers, epochs: int, dropout: float
) -> Layers:
    """Goes on from the `earlier` layers if they are trained, and keeps those with the least held-out error."""
    torch = library("torch")
    torch.set_num_threads(1)
    random = np.random.default_rng(seed)
    if not earlier[0].any():
        earlier = [random.uniform(-1, 1, layer.shape) / np.sqrt(len(layer)) for layer in earlier]
    layers = [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in earlier]
    optimiser = torch.optim.Adam(layers, fused=True)
    held_out, training = np.split(random.permutation(len(inputs)), [int(_HELD_OUT * len(inputs))])
    best, least, stale = earlier, np.inf, 0
    for _ in range(epochs):
        order = random.permutation(training)
        kept = (random.random((len(_HIDDEN), len(order), max(_HIDDEN))) >= dropout) / (1 - dropout)
        columns = (
            torch.tensor(each, dtype=torch.float32).split(_BATCH)
            for each in (inputs[order], targets[order, None], *kept)
        )
        for signal, wanted, *masks in zip(*columns, strict=True):
            for layer, mask in zip(layers, (None, *masks), strict=True):
                signal = torch.addmm(layer[-1], signal if mask is None else signal.relu() * mask, layer[:-1])
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(signal, wanted).backward()
            optimiser.step()
        latest = [layer.detach().numpy().astype(np.float64) for layer in layers]
        error = float(np.mean((predict(latest, inputs[held_out]) - targets[held_out]) ** 2))
        best, least, stale = (latest, error, 0) if error < least else (best, least, stale + 1)
        if stale == _PATIENCE:
            break
    return best
