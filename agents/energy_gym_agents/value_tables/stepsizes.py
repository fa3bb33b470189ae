"""Stepsize rules for lookup tables. Each state keeps a few numbers of its own, which start at 0."""

from typing import Any

from energy_gym.support.compiled import rule

RULES = ("one", "harmonic", "bakf")
MEMORY = (0, 1, 4)
"""How many numbers each rule keeps for a state."""

_BAKF_LIMIT = 0.05


@rule
def stepsize(rule_number: int, kept: Any, error: float) -> float:
    """The next stepsize, where `error` is the estimate less the observation."""
    if rule_number == 0:
        return 1.0
    if rule_number == 1:
        kept[0] += 1
        return 1.0 / kept[0]

    # The bias-adjusted Kalman filter of George & Powell (2006).
    smoothing, bias, square, weight = kept[0], kept[1], kept[2], kept[3]
    smoothing = smoothing / (1 + smoothing - _BAKF_LIMIT) if smoothing > 0 else 1.0
    bias += smoothing * (error - bias)
    square += smoothing * (error * error - square)
    size = 1 - max(square - bias * bias, 0.0) / (1 + weight) / square if square > 0 else 1.0
    kept[0], kept[1], kept[2], kept[3] = smoothing, bias, square, (1 - size) ** 2 * weight + size**2
    return size
