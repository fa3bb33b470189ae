"""Turns an autoregression into a Markov chain, by cutting its values into cells of equal stationary probability."""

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
_complementary_error_function = np.frompyfunc(math.erfc, 1, 1)


def normal_cdf(values: Floats) -> Floats:
    """The standard normal distribution function. SciPy has one, but importing it takes longer than making an env."""
    return 0.5 * np.asarray(_complementary_error_function(-values / math.sqrt(2)), np.float64)


class StationaryLaw:
    """The stationary law of an autoregression y, from its characteristic function φ.

    y is the sum of all past shocks, each shrunk by its age. So φ is a product over ages:

        φ(u) = Π_age Σ_k share_k · exp(−(deviation_k · persistence^age · u)² / 2)

    Here k runs over the normal laws of which a shock is a mixture. The trapezoid rule inverts φ, with an error near
    rounding for a law as smooth as this. All but a negligible share of y lies within ± `reach`.
    """

    def __init__(self, process: Autoregression) -> None:
        persistence = process.persistence
        self.reach = 9 * process.deviation
        if process.jump_probability > 0:
            self.reach += 7 * process.jump_size
        self._spacing = np.pi / (2 * self.reach)
        highest_frequency = 9 * math.sqrt(1 - persistence**2) / process.volatility
        count = math.ceil(highest_frequency / self._spacing)
        require_memory(200.0 * count * _POINTS_A_PANEL * self.reach / process.volatility, "this volatility")
        self._frequencies = self._spacing * np.arange(1, count + 1)
        self._characteristic = np.ones(count)
        ages_that_matter = math.ceil(-20 / math.log(max(persistence, 1e-9)))
        for age in range(ages_that_matter):
            shrunk = self._frequencies * persistence**age
            self._characteristic *= sum(
                share * np.exp(-0.5 * (deviation * shrunk) ** 2) for share, deviation in process.shocks
            )

    def density(self, y: Floats) -> Floats:
        """The probability density at each of `y`: (1/π) ∫ cos(u·y) φ(u) du, over u > 0."""
        terms = np.cos(np.outer(y, self._frequencies)) * self._characteristic
        return np.maximum(self._spacing / np.pi * (0.5 + terms.sum(axis=1)), 0.0)

    def cdf(self, y: Floats) -> Floats:
        """The probability of lying below each of `y`: 1/2 + (1/π) ∫ sin(u·y) φ(u) / u du, over u > 0."""
        terms = np.sin(np.outer(y, self._frequencies)) * self._characteristic / self._frequencies
        return 0.5 + self._spacing / np.pi * (y / 2 + terms.sum(axis=1))

    def quantiles(self, shares: Floats) -> Floats:
        """The value below which y lies with each of the probabilities `shares`, by bisection."""
        low = np.full(len(shares), -self.reach)
        high = np.full(len(shares), self.reach)
        for _ in range(55):
            middle = (low + high) / 2
            too_low = self.cdf(middle) < shares
            low = np.where(too_low, middle, low)
            high = np.where(too_low, high, middle)
        return low


def panels(edges: Floats, width: float) -> tuple[Floats, Floats, Integers]:
    """A quadrature rule for each interval between `edges`, from Gauss-Legendre panels of at most `width`.

    Returns the nodes and the weights of all intervals in order, and the index of each interval's first node.
    """
    points, masses = np.polynomial.legendre.leggauss(_POINTS_A_PANEL)
    starts_by_interval = [
        np.linspace(low, high, math.ceil((high - low) / width) + 1)[:-1] for low, high in pairwise(edges)
    ]
    starts = np.concatenate(starts_by_interval)
    half_widths = np.diff(starts, append=edges[-1])[:, None] / 2
    nodes = starts[:, None] + half_widths * (points + 1)
    weights = half_widths * masses
    node_counts = [len(each) * _POINTS_A_PANEL for each in starts_by_interval]
    return nodes.ravel(), weights.ravel(), np.cumsum([0, *node_counts[:-1]])


@dataclass(frozen=True)
class Chain:
    """A Markov chain on the cells of an autoregression y, with a quadrature rule for means within each cell."""

    transitions: Floats
    """(cells, cells): the probability of each next cell."""
    _nodes: Floats
    _weights: Floats
    _firsts: Integers

    def means(self, function: Callable[[Floats], Floats]) -> Floats:
        """The stationary mean of function(y), given that y lies in each cell."""
        totals = np.add.reduceat(self._weights * function(self._nodes), self._firsts)
        return totals / np.add.reduceat(self._weights, self._firsts)


@lru_cache(maxsize=16)
def equal_cells(process: Autoregression, cells: int) -> Chain:
    """The chain of `process` on a number of equally likely `cells`.

    transitions[i, j] is the probability that the next value lies in cell j, averaged over the stationary law in cell i.
    """
    law = StationaryLaw(process)
    inner_edges = law.quantiles(np.arange(1, cells) / cells)
    edges = np.concatenate([[-law.reach], inner_edges, [law.reach]])
    nodes, weights, firsts = panels(edges, 2 * process.volatility)
    weights *= law.density(nodes)

    transitions = np.empty((cells, cells))
    for cell, members in enumerate(np.split(np.arange(len(nodes)), firsts[1:])):
        shock_to_edge = inner_edges - process.persistence * nodes[members, None]
        chance_below = sum(
            share * normal_cdf(shock_to_edge / deviation) for share, deviation in process.shocks if share > 0
        )
        mean_chance_below = weights[members] @ chance_below / weights[members].sum()
        transitions[cell] = np.maximum(np.diff(mean_chance_below, prepend=0.0, append=1.0), 0.0)
    return Chain(transitions / transitions.sum(axis=1, keepdims=True), nodes, weights, firsts)
