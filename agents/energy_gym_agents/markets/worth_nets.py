"""Two small networks of the marginal value of stored energy. Each is one hidden ReLU layer beside a linear term.

They differ in their loss. Let v be a network's value for one segment, and y the value that was realised there.

- The network `"mean"` has the squared loss (v − y)² / 2.
- The network `"choice"` is trained on the decisions that it leads to. Charging and discharging are two yes-or-no
  questions: is a stored MWh worth more than its price p? A wrong answer costs |y − p|. The loss of each question is
  logistic with that cost: s |y − p| log(1 + exp(−sign(y − p) (v − p) / s)), for a small softness s.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.support.arrays import Floats, Integers
from energy_gym_agents.markets.decisions import SEGMENTS
from energy_gym_agents.markets.method import Arrays

WEIGHT_DECAYS = {"choice": 1e-2, "mean": 2e-2}
"""By the name of a network: the penalty on its weights."""
NETS = tuple(WEIGHT_DECAYS)

_HIDDEN_UNITS = 32
_STEPS_A_ROUND = 120
_BATCH_SIZE = 1024
_LEARNING_RATE = 3e-3
_SOFTNESS = 0.1
_SAVED_AS = ("in", "bias", "out", "base", "direct")
"""The ends of the names under which the fields of `Layers` are saved."""


class Layers(NamedTuple):
    """The parameters of one network, or something with their shapes, such as their gradients."""

    hidden_weights: NDArray
    """With shape (inputs, hidden units)."""
    hidden_bias: NDArray
    output_weights: NDArray
    """With shape (hidden units, SEGMENTS)."""
    output_bias: NDArray
    linear_weights: NDArray
    """With shape (inputs, SEGMENTS)."""


def blank_net(net: str, inputs: int) -> Arrays:
    """The arrays of the network called `net`, all zero, under the names by which they are saved."""
    layers = Layers(
        hidden_weights=np.zeros((inputs, _HIDDEN_UNITS), np.float32),
        hidden_bias=np.zeros(_HIDDEN_UNITS, np.float32),
        output_weights=np.zeros((_HIDDEN_UNITS, SEGMENTS), np.float32),
        output_bias=np.zeros(SEGMENTS, np.float32),
        linear_weights=np.zeros((inputs, SEGMENTS), np.float32),
    )
    return {f"{net}_{part}": array for part, array in zip(_SAVED_AS, layers, strict=True)}


def layers_of(net: str, arrays: Arrays) -> Layers:
    """The parameters of the network called `net`. They are the agent's own arrays, and not copies."""
    return Layers(*(arrays[f"{net}_{part}"] for part in _SAVED_AS))


def forward_pass(layers: Layers, inputs: Floats) -> tuple[Floats, Floats]:
    """The hidden units (rows, hidden units) and the marginal values (rows, SEGMENTS) for `inputs` (rows, inputs)."""
    hidden = np.maximum(inputs @ layers.hidden_weights + layers.hidden_bias, 0)
    values = hidden @ layers.output_weights + layers.output_bias + inputs @ layers.linear_weights
    return hidden, values


def net_marginal_values(net: str, arrays: Arrays, inputs: Floats) -> Floats:
    """The output (rows, SEGMENTS) of the network called `net`, for `inputs` (rows, inputs)."""
    _, values = forward_pass(layers_of(net, arrays), inputs)
    return values


def _squared_loss_slope(values: Floats, realised: Floats, _trade_prices: Floats) -> Floats:
    """The derivative of the squared loss by each of the `values`."""
    return values - realised


def _choice_loss_slope(values: Floats, realised: Floats, trade_prices: Floats) -> Floats:
    """The derivative of the logistic loss of both decisions by each of the `values`."""
    slope = np.zeros_like(values)
    for price in trade_prices.T[:, :, None]:
        chance_of_yes = 0.5 + 0.5 * np.tanh((values - price) / (2 * _SOFTNESS))
        gain = realised - price
        slope = slope + np.abs(gain) * chance_of_yes - np.maximum(gain, 0)
    return slope


_LOSS_SLOPES = {"choice": _choice_loss_slope, "mean": _squared_loss_slope}


def loss_gradients(
    net: str, layers: Layers, inputs: Floats, realised: Floats, trade_prices: Floats, row_weights: Floats
) -> Layers:
    """The gradients of the loss of the network called `net`, summed over segments and averaged over weighted rows.

    The shapes are (rows, inputs) for `inputs`, (rows, SEGMENTS) for the `realised` marginal values, (rows, 2) for the
    prices of charging and discharging, and (rows, 1) for `row_weights`.
    """
    hidden, values = forward_pass(layers, inputs)
    by_value = _LOSS_SLOPES[net](values, realised, trade_prices) * row_weights / len(inputs)
    by_hidden = by_value @ layers.output_weights.T * (hidden > 0)
    return Layers(
        hidden_weights=inputs.T @ by_hidden,
        hidden_bias=by_hidden.sum(axis=0),
        output_weights=hidden.T @ by_value,
        output_bias=by_value.sum(axis=0),
        linear_weights=inputs.T @ by_value,
    )


class NetTraining:
    """Trains one network from a random start with Adam, at a rate that falls to zero over `rounds` rounds.

    The agent's `arrays` get a running mean of the parameters, which is steadier than the latest ones.
    """

    def __init__(self, net: str, arrays: Arrays, rounds: int, random: np.random.Generator) -> None:
        self._net = net
        self._random = random
        self._steps_done = 0
        self._total_steps = rounds * _STEPS_A_ROUND

        inputs = len(layers_of(net, arrays).hidden_weights)
        arrays.update(blank_net(net, inputs))
        self._averages = layers_of(net, arrays)
        self._averages.hidden_weights[:] = random.normal(size=(inputs, _HIDDEN_UNITS)) / np.sqrt(inputs)
        self._layers = Layers(*(each.copy() for each in self._averages))
        self._mean_gradients = Layers(*(np.zeros_like(each) for each in self._averages))
        self._mean_squares = Layers(*(np.zeros_like(each) for each in self._averages))

    def run_round(
        self, rows: Integers, inputs: Floats, realised: Floats, trade_prices: Floats, row_weights: Floats
    ) -> None:
        """Take one round's steps, each on a random batch of `rows`. The other arrays have a row for every moment."""
        for _ in range(_STEPS_A_ROUND):
            batch = self._random.choice(rows, _BATCH_SIZE)
            data = [each[batch].astype(np.float32) for each in (inputs, realised, trade_prices, row_weights)]
            self._take_step(loss_gradients(self._net, self._layers, *data))

    def _take_step(self, gradients: Layers) -> None:
        """One step of Adam, with decay rates of 0.9 for the mean gradient and 0.99 for its mean square."""
        self._steps_done += 1
        share_left = 1 - self._steps_done / (self._total_steps + 1)
        bias_correction = (1 - 0.99**self._steps_done) ** 0.5
        rate = _LEARNING_RATE * share_left * bias_correction
        for layer, gradient, mean_gradient, mean_square, average in zip(
            self._layers, gradients, self._mean_gradients, self._mean_squares, self._averages, strict=True
        ):
            if layer.ndim == 2:  # Biases do not decay.
                gradient = gradient + WEIGHT_DECAYS[self._net] * layer
            mean_gradient += 0.1 * (gradient - mean_gradient)
            mean_square += 0.01 * (gradient * gradient - mean_square)
            layer -= rate * mean_gradient / (np.sqrt(mean_square) + 1e-8)
            average += 0.02 * (layer - average)
