"""The projection that keeps a learned value concave."""

from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule


@rule
def make_concave(values: Floats, slopes: Floats, widths: Floats) -> None:
    """Pool adjacent slopes until they fall, and set the value of the lowest level to 0."""
    pools = 0
    for level in range(1, len(values)):
        slopes[pools], widths[pools] = values[level] - values[level - 1], 1.0
        while pools and slopes[pools] > slopes[pools - 1] + 1e-12:
            pools -= 1
            joined = widths[pools] + widths[pools + 1]
            slopes[pools] = (slopes[pools] * widths[pools] + slopes[pools + 1] * widths[pools + 1]) / joined
            widths[pools] = joined
        pools += 1
    level, values[0] = 0, 0.0
    for pool in range(pools):
        for _ in range(int(widths[pool])):
            values[level + 1] = values[level] + slopes[pool]
            level += 1
