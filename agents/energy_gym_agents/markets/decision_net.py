"""A small network of worths, trained on the decisions that they lead to.

For each segment, charging and discharging are two yes-or-no questions, and a wrong answer costs the distance between
the price and what the energy went on to earn. The loss is logistic with those costs.
"""

from typing import Any

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym_agents.markets.decisions import SEGMENTS

STEPS_A_ROUND = 200
_HIDDEN, _BATCH, _RATE, _DECAY, _SOFTNESS = 32, 1024, 3e-3, 1e-2, 0.1
_NAMES = ("net_in", "net_bias", "net_out", "net_base", "net_direct")


def blank_net(inputs: int) -> dict[str, Any]:
    shapes = (inputs, _HIDDEN), _HIDDEN, (_HIDDEN, SEGMENTS), SEGMENTS, (inputs, SEGMENTS)
    blank = {name: np.zeros(shape, np.float32) for name, shape in zip(_NAMES, shapes, strict=True)}
    return {**blank, "net_units": np.float32([[0], [1]]).repeat(inputs, axis=1)}


def _forward(layers: list[Any], inputs: Any) -> tuple[Any, Any]:
    hidden = np.maximum(inputs @ layers[0] + layers[1], 0)
    return hidden, hidden @ layers[2] + layers[3] + inputs @ layers[4]


def net_worths(arrays: dict[str, Any], inputs: Floats) -> Floats:
    mean, spread = arrays["net_units"]
    return _forward([arrays[name].astype(inputs.dtype) for name in _NAMES], (inputs - mean) / spread)[1]


def gradients(layers: list[Any], inputs: Any, earned: Any, prices: Any, weights: Any) -> list[Any]:
    """Of the mean loss. `prices` has a column for charging and one for discharging."""
    hidden, worths = _forward(layers, inputs)
    pull = 0
    for side in range(2):
        gain, yes = earned - prices[:, side, None], 0.5 + 0.5 * np.tanh((worths - prices[:, side, None]) / (2 * _SOFTNESS))
        pull = pull + np.abs(gain) * yes - np.maximum(gain, 0)
    pull = pull * weights / len(inputs)
    back = pull @ layers[2].T * (hidden > 0)
    return [inputs.T @ back, back.sum(axis=0), hidden.T @ pull, pull.sum(axis=0), inputs.T @ pull]


class NetTraining:
    """Adam with a falling rate. `arrays` gets a running mean of the weights."""

    def __init__(self, arrays: dict[str, Any], inputs: Floats, rounds: int, random: np.random.Generator) -> None:
        arrays |= blank_net(inputs.shape[1])
        arrays["net_units"][:] = inputs.mean(axis=0), inputs.std(axis=0) + 0.05
        arrays["net_in"][:] = random.normal(size=arrays["net_in"].shape) / np.sqrt(inputs.shape[1])
        self._inputs = ((inputs - arrays["net_units"][0]) / arrays["net_units"][1]).astype(np.float32)
        self._means, self._random, self._done, self._steps = [arrays[name] for name in _NAMES], random, 0, rounds * STEPS_A_ROUND
        self._layers, self._speeds, self._squares = ([share * each for each in self._means] for share in (1, 0, 0))

    def run_round(self, rows: Any, *columns: Floats) -> None:
        """On these `rows` of the last three arguments of `gradients`."""
        for _ in range(STEPS_A_ROUND):
            batch, self._done = self._random.choice(rows, _BATCH), self._done + 1
            slopes = gradients(self._layers, *(each[batch].astype(np.float32) for each in (self._inputs, *columns)))
            rate = _RATE * (1 - self._done / (self._steps + 1)) * (1 - 0.99**self._done) ** 0.5
            for layer, mean, speed, square, slope in zip(
                self._layers, self._means, self._speeds, self._squares, slopes, strict=True
            ):
                slope = slope + _DECAY * layer * (layer.ndim == 2)
                speed += 0.1 * (slope - speed)
                square += 0.01 * (slope * slope - square)
                layer -= rate * speed / (np.sqrt(square) + 1e-8)
                mean += 0.02 * (layer - mean)
