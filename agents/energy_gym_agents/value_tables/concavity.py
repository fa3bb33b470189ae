"""The projection that keeps a learned value concave."""

from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule


@rule
def make_concave(values: Floats, slopes: Floats, widths: Floats) -> None:
    """Make `values`, which are by level, concave in place, with the value 0 at the lowest level.

    This is the pool-adjacent-violators algorithm. Wherever a slope exceeds the one before it, the two are pooled
    into their mean. `slopes` and `widths` are scratch arrays as long as `values`, with an entry for each pool.
    """
    pools = 0
    for level in range(1, len(values)):
        slopes[pools] = values[level] - values[level - 1]
        widths[pools] = 1.0
        while pools and slopes[pools] > slopes[pools - 1] + 1e-12:
            pools -= 1
            joined = widths[pools] + widths[pools + 1]
            slopes[pools] = (slopes[pools] * widths[pools] + slopes[pools + 1] * widths[pools + 1]) / joined
            widths[pools] = joined
        pools += 1

    values[0] = 0.0
    level = 0
    for pool in range(pools):
        for _ in range(int(widths[pool])):
            values[level + 1] = values[level] + slopes[pool]
            level += 1
