"""Piecewise-linear functions of an autoregression, and their expectations in closed form.

A function is its values at ascending nodes. It is linear between them and constant beyond the ends.
"""

import math

import numpy as np

from energy_gym.problems.storage.chains import StationaryLaw, panels
from energy_gym.problems.storage.processes import Autoregression
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import kernel, rule

_REACH, _FINENESS = 8.5, 64
_NORMAL = np.array(
    [
        (z, math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        for z in np.linspace(-_REACH, _REACH, int(2 * _REACH * _FINENESS) + 1)
    ]
)


@rule
def between(nodes: Floats, y: float) -> tuple[int, int, float]:
    """The two nodes around y, and the weight of the upper one."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= y else (low, middle)
    return low, high, min(max((y - nodes[low]) / (nodes[high] - nodes[low]), 0.0), 1.0) if high > low else 0.0


@rule
def _mean_excess(gap: float, deviation: float) -> float:
    """E max(gap + N(0, deviation²), 0)."""
    z = gap / deviation
    if abs(z) > _REACH:
        return max(gap, 0.0)
    # A Taylor series from a table, good to 1e-12, takes a tenth of the time of erfc and exp.
    row = np.uint64(_FINENESS * (z + _REACH) + 0.5)
    at, below, density = _NORMAL[row, 0], _NORMAL[row, 1], _NORMAL[row, 2]
    d = z - at
    return deviation * (z * below + density * (1 + d * d * (1 / 2 - d * (at / 6 - d * (at * at - 1) / 24))))


@rule
def next_weights(process: Autoregression, nodes: Floats, y: float, weights: Floats) -> None:
    """The weight of each node in the expectation of a function, a step after y."""
    jumped = math.sqrt(process.volatility**2 + process.jump_size**2)
    earlier_excess, passed = 0.0, 1.0
    for i in range(len(nodes)):
        gap = process.persistence * y - nodes[i]
        excess = (1 - process.jump_probability) * _mean_excess(gap, process.volatility)
        if process.jump_probability > 0:
            excess += process.jump_probability * _mean_excess(gap, jumped)
        if i > 0:
            beyond = (earlier_excess - excess) / (nodes[i] - nodes[i - 1])
            weights[i - 1], passed = passed - beyond, beyond
        earlier_excess = excess
    weights[len(nodes) - 1] = passed


@kernel(allocates=True)
def node_chain(process: Autoregression, nodes: Floats) -> Floats:
    transitions = np.empty((len(nodes), len(nodes)))
    for i in range(len(nodes)):
        next_weights(process, nodes, nodes[i], transitions[i])
    return transitions


def stationary_weights(process: Autoregression, nodes: Floats) -> Floats:
    """The weight of each node in the stationary mean of a function."""
    law = StationaryLaw(process)
    edges = np.unique(np.clip([-law.reach, *nodes, law.reach], -law.reach, law.reach))
    points, masses, _ = panels(edges, 2 * process.volatility)
    masses *= law.density(points)
    return np.array([np.interp(points, nodes, hat) @ masses for hat in np.eye(len(nodes))]) / masses.sum()
