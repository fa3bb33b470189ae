"""Random numbers inside kernels.

Each episode carries its own SplitMix64 stream in its state record, so a single env, one env of a batch
and a pickled copy all draw the same numbers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from energy_gym.support.compiled import rare_rule, rule

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_GUIDE = 256
_RESOLUTION = 2**31


@rule
def scramble(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def streams_of(seeds: Any) -> NDArray[np.uint64]:
    """The stream of each seed in a sequence of whole numbers."""
    return scramble(np.array([int(seed) % 2**64 for seed in seeds], np.uint64) + _STRIDE)


def spawn_streams(seed: int, count: int, purpose: str) -> NDArray[np.uint64]:
    """`count` streams that no other seed or purpose shares. A larger count extends the same list."""
    sequence = np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode()))
    return np.asarray(sequence.generate_state(count, np.uint64), np.uint64)


@rule
def random_bits(state: Any) -> Any:
    state["stream"] += _STRIDE
    return scramble(state["stream"])


@rule
def uniform(state: Any) -> float:
    """A number in [0, 1)."""
    return np.int64(random_bits(state) >> np.uint64(11)) * 2.0**-53


@rule
def below(state: Any, count: int) -> int:
    """A whole number in 0..count − 1, each equally likely."""
    return int(uniform(state) * count)


def sampling_table(probabilities: NDArray[np.float64]) -> NDArray[np.uint32]:
    """Rows of probabilities, prepared for `draw`.

    A row holds a guide, then the distribution function in 31 bits. The guide maps the top eight bits of
    a random number to where the search may start, so a draw seldom takes more than one comparison.
    """
    totals = np.cumsum(probabilities.reshape(-1, probabilities.shape[-1]), axis=1)
    limits = np.rint(totals / totals[:, -1:] * _RESOLUTION).astype(np.uint32)
    starts = np.arange(_GUIDE) * (_RESOLUTION // _GUIDE)
    guide = np.array([np.searchsorted(row, starts, side="right") for row in limits], np.uint32)
    return np.hstack([guide, limits])


@rule
def draw(state: Any, table: NDArray[np.uint32], row: int) -> int:
    """An outcome from one row of a `sampling_table`."""
    number = np.uint32(random_bits(state) >> np.uint64(33))
    outcome = np.int64(table[np.uint64(row), number >> np.uint32(23)])
    while table[np.uint64(row), np.uint64(_GUIDE + outcome)] <= number:
        outcome += 1
    return outcome  # type: ignore[return-value]


@rule
def draw_of_two(state: Any, table: NDArray[np.uint32], row: int) -> bool:
    """`draw` for two outcomes, which needs no search."""
    return table[np.uint64(row), _GUIDE] <= np.uint32(random_bits(state) >> np.uint64(33))


def pseudonormal(support: NDArray[Any], mean: float, deviation: float) -> NDArray[np.float64]:
    """Probabilities on `support` in proportion to a normal density."""
    exponents = -0.5 * ((support - mean) / deviation) ** 2
    weights = np.exp(exponents - exponents.max())
    return weights / weights.sum()


_TAIL = 3.6541528853610088
_LAYER_AREA = 0.00492867323399


def _ziggurat_edges() -> NDArray[np.float64]:
    """The widths of 256 layers of equal area under exp(−x²/2), from the bottom up (Marsaglia & Tsang 2000)."""
    edges = [_LAYER_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(_LAYER_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@rule
def _in_a_layer(state: Any) -> tuple[float, Any]:
    bits = random_bits(state)
    layer = bits & np.uint64(255)
    return (np.int64(bits >> np.uint64(11)) * 2.0**-52 - 1.0) * _EDGES[layer], layer


@rare_rule
def _near_the_curve(state: Any, x: float, layer: Any) -> float:
    while abs(x) >= _EDGES[layer + np.uint64(1)]:
        while layer == 0:
            excess = -math.log(1.0 - uniform(state)) / _TAIL
            if -2.0 * math.log(1.0 - uniform(state)) > excess * excess:
                return math.copysign(_TAIL + excess, x)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        if low + uniform(state) * (high - low) < math.exp(-x * x / 2):
            break
        x, layer = _in_a_layer(state)
    return x


@rule
def normal(state: Any) -> float:
    """A standard normal number. 99 draws in 100 take one random word and one comparison."""
    x, layer = _in_a_layer(state)
    return x if abs(x) < _EDGES[layer + np.uint64(1)] else _near_the_curve(state, x, layer)
