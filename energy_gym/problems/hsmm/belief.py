"""The exact filter of a crossing-state process: what the errors seen so far say about the hidden run.

The sign of the error is seen, but the run's tercile is not. A belief is an array `weights` with an `age` and a
`width`. For j below the width, weights[j, tercile] is the probability that the run has that tercile and the age
`age + j`. Before the first crossing any age is possible. From then on the age is known, and the width is 1.
"""

from energy_gym.problems.hsmm.crossing import TERCILES, Laws
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule

_SHORT, _MEDIUM, _LONG = range(TERCILES)


@rule
def split_cell(laws: Laws, cell: int) -> tuple[int, int]:
    """The class of a short run with the sign of `cell`, and the cell's number within that sign."""
    return (TERCILES, cell - laws.half) if cell >= laws.half else (0, cell)


@rule
def age_at(laws: Laws, age: int) -> int:
    """The index of `age` in the laws, whose last age stands for all later ones."""
    return min(age, laws.hazard.shape[1] - 1)


@rule
def _normalise(weights: Floats, width: int) -> None:
    """Scale a belief to sum to 1. After an impossible observation, which no episode gives, make it uniform."""
    total = 0.0
    for j in range(width):
        total += weights[j, _SHORT] + weights[j, _MEDIUM] + weights[j, _LONG]
    for j in range(width):
        for tercile in range(TERCILES):
            weights[j, tercile] = weights[j, tercile] / total if total > 0 else 1 / (TERCILES * width)


@rule
def begin_belief(laws: Laws, weights: Floats, width: int, age: int, cell: int) -> None:
    """Fill `weights` with the stationary law, given the `cell` and that the age is one of `width` from `age` on."""
    short, own_cell = split_cell(laws, cell)
    for j in range(width):
        for tercile in range(TERCILES):
            weights[j, tercile] = laws.stationary[short + tercile, age + j, own_cell]
    _normalise(weights, width)


@rule
def update_belief(
    laws: Laws, weights: Floats, width: int, age: int, cell: int, next_cell: int
) -> tuple[int, int]:
    """Apply Bayes' rule in place, for a step from `cell` to `next_cell`. Returns the new width and age.

    If the sign stays, the run has gone on, and each weight is multiplied by the chance of that step:

        weight(age, k) ← weight(age, k) · (1 − hazard(k, age)) · stay(k, cell, next_cell)

    If the sign changes, a run of age 0 has begun, whose tercile k′ has the weight

        Σ_age Σ_k weight(age, k) · hazard(k, age) · switch(k, k′) · entry(k′, next_cell)

    The weights are then scaled to sum to 1.
    """
    short, own_cell = split_cell(laws, cell)
    next_short, next_own_cell = split_cell(laws, next_cell)
    if short == next_short:
        for j in range(width):
            for tercile in range(TERCILES):
                survival = 1 - laws.hazard[short + tercile, age_at(laws, age + j)]
                weights[j, tercile] *= survival * laws.stay[short + tercile, own_cell, next_own_cell]
        _normalise(weights, width)
        return width, age_at(laws, age + 1)

    # A rule may not allocate an array, so the chance that each tercile has ended is a variable of its own.
    ends_short = 0.0
    ends_medium = 0.0
    ends_long = 0.0
    for j in range(width):
        run_age = age_at(laws, age + j)
        ends_short += weights[j, _SHORT] * laws.hazard[short, run_age]
        ends_medium += weights[j, _MEDIUM] * laws.hazard[short + _MEDIUM, run_age]
        ends_long += weights[j, _LONG] * laws.hazard[short + _LONG, run_age]
    for tercile in range(TERCILES):
        follows = ends_short * laws.switch[short, tercile]
        follows += ends_medium * laws.switch[short + _MEDIUM, tercile]
        follows += ends_long * laws.switch[short + _LONG, tercile]
        weights[0, tercile] = follows * laws.entry[next_short + tercile, next_own_cell]
    _normalise(weights, 1)
    return 1, 0
