"""Small networks of the worth of stored energy. Each is one hidden layer beside a linear term.

The net `"mean"` has a squared loss. The net `"choice"` is trained on the decisions that it leads to: for each segment,
charging and discharging are two yes-or-no questions, and a wrong answer costs the distance between the price and what
the energy went on to earn. Its loss is logistic with those costs.
"""

from typing import Any

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym_agents.markets.decisions import SEGMENTS

DECAYS = {"choice": 1e-2, "mean": 2e-2}
_STEPS_A_ROUND, _HIDDEN, _BATCH, _RATE, _SOFTNESS = 120, 32, 1024, 3e-3, 0.1
_PARTS = ("in", "bias", "out", "base", "direct")


def blank_net(net: str, inputs: int) -> dict[str, Any]:
    shapes = (inputs, _HIDDEN), _HIDDEN, (_HIDDEN, SEGMENTS), SEGMENTS, (inputs, SEGMENTS)
    return {f"{net}_{part}": np.zeros(shape, np.float32) for part, shape in zip(_PARTS, shapes, strict=True)}


def forward(layers: list[Any], inputs: Any) -> tuple[Any, Any]:
    hidden = np.maximum(inputs @ layers[0] + layers[1], 0)
    return hidden, hidden @ layers[2] + layers[3] + inputs @ layers[4]


def net_worths(net: str, arrays: dict[str, Any], inputs: Floats) -> Floats:
    return forward([arrays[f"{net}_{part}"] for part in _PARTS], inputs)[1]


def gradients(net: str, layers: list[Any], inputs: Any, earned: Any, prices: Any, weights: Any) -> list[Any]:
    """Of the mean loss. `prices` has a column for charging and one for discharging."""
    hidden, worths = forward(layers, inputs)
    pull = worths - earned if net == "mean" else 0
    for price in prices.T[:, :, None] if net == "choice" else ():
        yes = 0.5 + 0.5 * np.tanh((worths - price) / (2 * _SOFTNESS))
        pull = pull + np.abs(earned - price) * yes - np.maximum(earned - price, 0)
    pull = pull * weights / len(inputs)
    back = pull @ layers[2].T * (hidden > 0)
    return [inputs.T @ back, back.sum(axis=0), hidden.T @ pull, pull.sum(axis=0), inputs.T @ pull]


class NetTraining:
    """Adam with a falling rate. `arrays` gets a running mean of the weights."""

    def __init__(self, net: str, arrays: dict[str, Any], rounds: int, random: np.random.Generator) -> None:
        first = arrays[f"{net}_in"]
        arrays |= blank_net(net, len(first))
        arrays[f"{net}_in"][:] = random.normal(size=first.shape) / np.sqrt(len(first))
        self._net, self._random, self._done, self._steps = net, random, 0, rounds * _STEPS_A_ROUND
        self._means = [arrays[f"{net}_{part}"] for part in _PARTS]
        self._layers, self._speeds, self._squares = (
            [share * each for each in self._means] for share in (1, 0, 0)
        )

    def run_round(self, rows: Any, *columns: Floats) -> None:
        """On these `rows` of the last four arguments of `gradients`."""
        for _ in range(_STEPS_A_ROUND):
            batch, self._done = self._random.choice(rows, _BATCH), self._done + 1
            slopes = gradients(self._net, self._layers, *(each[batch].astype(np.float32) for each in columns))
            rate = _RATE * (1 - self._done / (self._steps + 1)) * (1 - 0.99**self._done) ** 0.5
            for layer, mean, speed, square, slope in zip(
                self._layers, self._means, self._speeds, self._squares, slopes, strict=True
            ):
                slope = slope + DECAYS[self._net] * layer * (layer.ndim == 2)
                speed += 0.1 * (slope - speed)
                square += 0.01 * (slope * slope - square)
                layer -= rate * speed / (np.sqrt(square) + 1e-8)
                mean += 0.02 * (layer - mean)
