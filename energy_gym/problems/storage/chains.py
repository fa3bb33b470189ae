"""An autoregression cut into cells of equal stationary probability, by quadrature."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from energy_gym.problems.storage.processes import Autoregression
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.machine import require_memory

_POINTS_A_PANEL = 8
_error_function = np.frompyfunc(math.erfc, 1, 1)


def normal_cdf(values: Floats) -> Floats:
    """As `scipy.special.ndtr`, whose import would take longer than making an env does."""
    return 0.5 * np.asarray(_error_function(-values / math.sqrt(2)), np.float64)


class StationaryLaw:
    """The stationary law of y, from its characteristic function.

    y is the sum of all past shocks, each shrunk by its age, so that function is a product over ages.
    The trapezoid rule inverts it, with an error near rounding for a law as smooth as this.
    """

    def __init__(self, process: Autoregression) -> None:
        persistence = process.persistence
        self.reach = 9 * process.deviation + 7 * process.jump_size * (process.jump_probability > 0)
        self._spacing = np.pi / (2 * self.reach)
        highest = 9 * math.sqrt(1 - persistence**2) / process.volatility
        count = math.ceil(highest / self._spacing)
        require_memory(200.0 * count * _POINTS_A_PANEL * self.reach / process.volatility, "this volatility")
        self._frequencies = self._spacing * np.arange(1, count + 1)
        self._transform = np.ones(count)
        for age in range(math.ceil(-20 / math.log(max(persistence, 1e-9)))):
            shrunk = self._frequencies * persistence**age
            self._transform *= sum(
                share * np.exp(-0.5 * (size * shrunk) ** 2) for share, size in process.shocks
            )

    def density(self, y: Floats) -> Floats:
        waves = np.cos(np.outer(y, self._frequencies))
        return np.maximum(self._spacing / np.pi * (0.5 + (waves * self._transform).sum(axis=1)), 0.0)

    def cdf(self, y: Floats) -> Floats:
        waves = np.sin(np.outer(y, self._frequencies))
        return 0.5 + self._spacing / np.pi * (
            y / 2 + (waves * self._transform / self._frequencies).sum(axis=1)
        )

    def quantiles(self, shares: Floats) -> Floats:
        low, high = np.full(len(shares), -self.reach), np.full(len(shares), self.reach)
        for _ in range(55):
            middle = (low + high) / 2
            short = self.cdf(middle) < shares
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return low


def panels(edges: Floats, width: float) -> tuple[Floats, Floats, Integers]:
    """Gauss-Legendre nodes and weights between `edges`, and the index of each interval's first node."""
    points, masses = np.polynomial.legendre.leggauss(_POINTS_A_PANEL)
    cuts = [np.linspace(low, high, math.ceil((high - low) / width) + 1)[:-1] for low, high in pairwise(edges)]
    lows = np.concatenate(cuts)
    halves = np.diff(lows, append=edges[-1])[:, None] / 2
    firsts = np.cumsum([0] + [len(cut) * _POINTS_A_PANEL for cut in cuts[:-1]])
    return (lows[:, None] + halves * (points + 1)).ravel(), (halves * masses).ravel(), firsts


@dataclass(frozen=True)
class Chain:
    transitions: Floats
    _nodes: Floats
    _weights: Floats
    _firsts: Integers

    def means(self, function: Callable[[Floats], Floats]) -> Floats:
        """The conditional mean of function(y) in each cell."""
        totals = np.add.reduceat(self._weights * function(self._nodes), self._firsts)
        return totals / np.add.reduceat(self._weights, self._firsts)


@lru_cache(maxsize=16)
def equal_cells(process: Autoregression, cells: int) -> Chain:
    law = StationaryLaw(process)
    inner_edges = law.quantiles(np.arange(1, cells) / cells)
    edges = np.concatenate([[-law.reach], inner_edges, [law.reach]])
    nodes, weights, firsts = panels(edges, 2 * process.volatility)
    weights *= law.density(nodes)

    transitions = np.empty((cells, cells))
    for cell, members in enumerate(np.split(np.arange(len(nodes)), firsts[1:])):
        gaps = inner_edges - process.persistence * nodes[members, None]
        ends_below = sum(share * normal_cdf(gaps / size) for share, size in process.shocks if share)
        mean_below = weights[members] @ ends_below / weights[members].sum()
        transitions[cell] = np.maximum(np.diff(mean_below, prepend=0.0, append=1.0), 0.0)
    return Chain(transitions / transitions.sum(axis=1, keepdims=True), nodes, weights, firsts)
