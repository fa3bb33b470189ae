"""Piecewise-linear functions of an autoregression, and their expectations in closed form.

Such a function is given by its values at ascending *nodes*. It is linear between them and constant beyond the ends.
So it is a weighted sum of *hat functions*, each of which is 1 at one node and 0 at the others. Its expectation is the
sum of its values times the expectations of the hats, which are called the nodes' weights here.
"""

import math

import numpy as np

from energy_gym.problems.storage.chains import StationaryLaw, panels
from energy_gym.problems.storage.processes import Autoregression
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import kernel, rule

_TABLE_REACH = 8.5
_ROWS_A_DEVIATION = 64
_POINT, _CDF, _DENSITY = range(3)
_NORMAL_TABLE = np.array(
    [
        (z, math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        for z in np.linspace(-_TABLE_REACH, _TABLE_REACH, int(2 * _TABLE_REACH * _ROWS_A_DEVIATION) + 1)
    ]
)
"""The standard normal law at evenly spaced points, in the columns _POINT, _CDF and _DENSITY."""


@rule
def between(nodes: Floats, y: float) -> tuple[int, int, float]:
    """The indices of the two nodes around `y`, found by bisection, and the weight of the upper one."""
    low = 0
    high = len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= y:
            low = middle
        else:
            high = middle
    if high == low:
        return low, high, 0.0
    share = (y - nodes[low]) / (nodes[high] - nodes[low])
    return low, high, min(max(share, 0.0), 1.0)


@rule
def _mean_excess(gap: float, deviation: float) -> float:
    """E max(gap + N(0, deviation²), 0), which is deviation · (z·Φ(z) + φ(z)) at z = gap / deviation."""
    z = gap / deviation
    if abs(z) > _TABLE_REACH:
        return max(gap, 0.0)
    # A Taylor series from a table, good to 1e-12, takes a tenth of the time of erfc and exp.
    row = np.uint64(_ROWS_A_DEVIATION * (z + _TABLE_REACH) + 0.5)
    point = _NORMAL_TABLE[row, _POINT]
    offset = z - point
    series = 1 + offset * offset * (1 / 2 - offset * (point / 6 - offset * (point * point - 1) / 24))
    return deviation * (z * _NORMAL_TABLE[row, _CDF] + _NORMAL_TABLE[row, _DENSITY] * series)


@rule
def next_weights(process: Autoregression, nodes: Floats, y: float, weights: Floats) -> None:
    """Fill `weights` with the expectation of each node's hat function at y′, the value that follows `y`.

    Let ramp i rise from 0 at node i − 1 to 1 at node i, and stay 1 beyond. With excess_i = E max(y′ − nodes[i], 0),

        E ramp_i = (excess_{i−1} − excess_i) / (nodes[i] − nodes[i − 1]),    weights[i] = E ramp_i − E ramp_{i+1}

    The first node's ramp is 1 everywhere, and the ramp after the last node is 0.
    """
    deviation_with_jump = math.sqrt(process.volatility**2 + process.jump_size**2)
    previous_excess = 0.0
    previous_ramp = 1.0
    for i in range(len(nodes)):
        gap = process.persistence * y - nodes[i]
        excess = (1 - process.jump_probability) * _mean_excess(gap, process.volatility)
        if process.jump_probability > 0:
            excess += process.jump_probability * _mean_excess(gap, deviation_with_jump)
        if i > 0:
            ramp = (previous_excess - excess) / (nodes[i] - nodes[i - 1])
            weights[i - 1] = previous_ramp - ramp
            previous_ramp = ramp
        previous_excess = excess
    weights[len(nodes) - 1] = previous_ramp


@kernel(allocates=True)
def node_chain(process: Autoregression, nodes: Floats) -> Floats:
    """(nodes, nodes): a Markov chain whose row i holds the expectation of each hat function, a step after node i."""
    transitions = np.empty((len(nodes), len(nodes)))
    for i in range(len(nodes)):
        next_weights(process, nodes, nodes[i], transitions[i])
    return transitions


def stationary_weights(process: Autoregression, nodes: Floats) -> Floats:
    """The expectation of each node's hat function under the stationary law of `process`, by quadrature."""
    law = StationaryLaw(process)
    edges = np.unique(np.clip([-law.reach, *nodes, law.reach], -law.reach, law.reach))
    points, masses, _ = panels(edges, 2 * process.volatility)
    masses *= law.density(points)
    integrals = np.array([np.interp(points, nodes, hat) @ masses for hat in np.eye(len(nodes))])
    return integrals / masses.sum()
