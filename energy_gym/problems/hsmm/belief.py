"""The exact filter of a crossing-state process.

The sign of the error is seen, so a belief is `weights[j, tercile]` for j below a `width`: the probability
that the run has that tercile and the age `age + j`. Before the first crossing any age is possible. From
then on the age is known, and the width is 1.
"""

from energy_gym.problems.hsmm.crossing import TERCILES, Laws
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule


@rule
def split_cell(laws: Laws, cell: int) -> tuple[int, int]:
    """The class of a short run with the cell's sign, and the cell within that sign."""
    return (TERCILES, cell - laws.half) if cell >= laws.half else (0, cell)


@rule
def age_at(laws: Laws, age: int) -> int:
    return min(age, laws.hazard.shape[1] - 1)


@rule
def _normalise(weights: Floats, width: int) -> None:
    """After an impossible observation, which no episode gives, every hypothesis counts alike."""
    total = 0.0
    for j in range(width):
        total += weights[j, 0] + weights[j, 1] + weights[j, 2]
    for j in range(width):
        for tercile in range(TERCILES):
            weights[j, tercile] = weights[j, tercile] / total if total > 0 else 1 / (TERCILES * width)


@rule
def begin_belief(laws: Laws, weights: Floats, width: int, age: int, cell: int) -> None:
    """The stationary law, given the cell and that the age is one of `width` from `age` on."""
    short, own_cell = split_cell(laws, cell)
    for j in range(width):
        for tercile in range(TERCILES):
            weights[j, tercile] = laws.stationary[short + tercile, age + j, own_cell]
    _normalise(weights, width)


@rule
def update_belief(
    laws: Laws, weights: Floats, width: int, age: int, cell: int, next_cell: int
) -> tuple[int, int]:
    """Bayes' rule for one step, in place. Returns the new width and age."""
    short, own_cell = split_cell(laws, cell)
    next_short, next_own_cell = split_cell(laws, next_cell)
    if short == next_short:
        for j in range(width):
            for tercile in range(TERCILES):
                survival = 1 - laws.hazard[short + tercile, age_at(laws, age + j)]
                weights[j, tercile] *= survival * laws.stay[short + tercile, own_cell, next_own_cell]
        _normalise(weights, width)
        return width, age_at(laws, age + 1)

    ends_short = ends_medium = ends_long = 0.0
    for j in range(width):
        at = age_at(laws, age + j)
        ends_short += weights[j, 0] * laws.hazard[short, at]
        ends_medium += weights[j, 1] * laws.hazard[short + 1, at]
        ends_long += weights[j, 2] * laws.hazard[short + 2, at]
    for tercile in range(TERCILES):
        follows = ends_short * laws.switch[short, tercile] + ends_medium * laws.switch[short + 1, tercile]
        follows += ends_long * laws.switch[short + 2, tercile]
        weights[0, tercile] = follows * laws.entry[next_short + tercile, next_own_cell]
    _normalise(weights, 1)
    return 1, 0
