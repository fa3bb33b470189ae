"""Stepsize rules for lookup tables. Each entry of a table keeps a few statistics of its own, which start at 0."""

from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule

RULES = ("one", "harmonic", "bakf")
ONE, HARMONIC, BAKF = range(len(RULES))
MEMORY = (0, 1, 4)
"""How many statistics each rule keeps for an entry."""

_VISITS = 0
"""Where the harmonic rule keeps its statistic."""
_SMOOTHING, _BIAS, _SQUARED_ERROR, _VARIANCE_FACTOR = range(4)
"""Where BAKF keeps its statistics."""
_LEAST_SMOOTHING = 0.05


@rule
def _bias_adjusted_kalman_filter(statistics: Floats, error: float) -> float:
    """The stepsize of George & Powell (2006): 1 − noise variance / mean squared error.

    It is large while the errors are mostly bias, and small once they are mostly noise. The bias and the squared error
    are running means, whose own stepsize falls from 1 towards `_LEAST_SMOOTHING`. The variance factor is the
    variance of the estimate, in units of the noise variance.
    """
    earlier = statistics[_SMOOTHING]
    smoothing = earlier / (1 + earlier - _LEAST_SMOOTHING) if earlier > 0 else 1.0
    bias = statistics[_BIAS] + smoothing * (error - statistics[_BIAS])
    squared_error = statistics[_SQUARED_ERROR] + smoothing * (error * error - statistics[_SQUARED_ERROR])
    variance_factor = statistics[_VARIANCE_FACTOR]

    noise_variance = max(squared_error - bias * bias, 0.0) / (1 + variance_factor)
    size = 1 - noise_variance / squared_error if squared_error > 0 else 1.0

    statistics[_SMOOTHING] = smoothing
    statistics[_BIAS] = bias
    statistics[_SQUARED_ERROR] = squared_error
    statistics[_VARIANCE_FACTOR] = (1 - size) ** 2 * variance_factor + size**2
    return size


@rule
def stepsize(rule_number: int, kept: Floats, error: float) -> float:
    """The next stepsize of one entry under `RULES[rule_number]`. It updates `kept`, the entry's statistics.

    `error` is the entry's estimate less the new observation.
    """
    if rule_number == ONE:
        return 1.0
    if rule_number == HARMONIC:
        kept[_VISITS] += 1
        return 1.0 / kept[_VISITS]
    return _bias_adjusted_kalman_filter(kept, error)
