"""Two policies and a proxy, such as a user might bring to `evaluate`."""

import numpy as np

NAME = "SingleNode-S05High"


def buy_low(seen):
    return np.where(seen[..., 1] < 0, 9, 0)[()]


def buy_high(seen):
    return buy_low(-seen)


class Proxy:
    def __init__(self, inner):
        self._inner = inner

    def __getattr__(self, name):
        return getattr(self._inner, name)
