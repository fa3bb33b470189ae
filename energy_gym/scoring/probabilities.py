"""Action probabilities: checking a policy's, drawing from them, and testing that its actions follow them."""

from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import kernel

_ROUNDING = 1e-5
"""A row of single-precision probabilities may miss 1 by this much."""


def checked_probabilities(answer: Any, count: int, actions: int) -> Floats:
    """What a policy's `probabilities` gave for `count` observations, as rows that sum to 1 to the last bit."""
    try:
        rows = np.asarray(answer)
    except (ValueError, TypeError, RuntimeError):
        rows = np.asarray(None)
    if rows.dtype.kind not in "biuf":
        raise ParameterError(f"probabilities must give an array of numbers, not {repr(answer)[:60]}")
    if rows.shape != (count, actions):
        raise ParameterError(
            f"probabilities must give a row for each observation and a column for each action, which is the shape "
            f"{(count, actions)}, not {rows.shape}"
        )
    if not rows.min() >= 0:  # NaN fails too.
        raise ParameterError(f"probabilities must not be negative or NaN, and one is {rows.min():g}")
    sums = rows.sum(axis=1, dtype=np.float64, keepdims=True)
    worst = sums.flat[np.abs(sums - 1).argmax()]
    if not abs(worst - 1) <= _ROUNDING:
        raise ParameterError(f"each row of probabilities must sum to 1, and one sums to {worst:.7g}")
    return np.divide(rows, sums, order="C")


@kernel()
def _invert(probabilities: Floats, uniforms: Floats, actions: Integers) -> None:
    for row in range(len(actions)):
        left = uniforms[row]
        for action in range(probabilities.shape[1]):
            if probabilities[row, action] > 0:  # So rounding never ends on an action that has no chance.
                actions[row] = action
                left -= probabilities[row, action]
                if left < 0:
                    break


def draw_actions(probabilities: Floats, random: np.random.Generator) -> Integers:
    """An action for each row."""
    actions = np.zeros(len(probabilities), np.int64)
    _invert(probabilities, random.random(len(actions)), actions)
    return actions


def could_be_drawn(actions: Integers, probabilities: Floats) -> bool:
    """Whether `actions` look like one draw from each row of `probabilities`.

    It compares two kinds of sum with their means: of the probabilities of the actions taken, and of how often each
    action is taken. A sum that is six standard deviations off, and more than a few counts, is no chance.
    """
    taken = probabilities[np.arange(len(actions)), actions]
    if not taken.all():
        return False
    mean_taken = (probabilities**2).sum(axis=1)
    variance_taken = (probabilities**3).sum(axis=1) - mean_taken**2
    counts = np.bincount(actions, minlength=probabilities.shape[1])
    gaps = np.append(counts - probabilities.sum(axis=0), (taken - mean_taken).sum())
    variances = np.append((probabilities * (1 - probabilities)).sum(axis=0), max(variance_taken.sum(), 0))
    return bool((np.abs(gaps) <= 6 * np.sqrt(variances) + 5).all())
