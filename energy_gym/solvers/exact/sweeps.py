"""The Bellman backup of a `LevelModel`. Levels are the last axis, so every inner loop is a vector loop."""

import numpy as np

from energy_gym.problems.levels import improve
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel


def pack_chains(chains: tuple[Floats, ...]) -> tuple[Floats, Integers]:
    """All transition matrices in one flat array, and their sizes. A chain with one state needs no work."""
    kept = [chain for chain in chains if len(chain) > 1] or [chains[0]]
    return np.concatenate([chain.ravel() for chain in kept]), np.array([len(chain) for chain in kept])


@kernel(allocates=True)
def expect(matrices: Floats, sizes: Integers, values: Floats, out: Floats, spare: Floats) -> None:
    """out = E[values of the next cell | cell], one chain at a time. All three arrays are flat."""
    source, inner, offset = values, len(values), 0
    for number in range(len(sizes)):
        size = sizes[number]
        inner //= size
        target = out if (len(sizes) - number) % 2 else spare
        matrix = matrices[offset : offset + size * size].reshape(size, size)
        blocks, results = source.reshape(-1, size, inner), target.reshape(-1, size, inner)
        for block in range(len(blocks)):
            np.dot(matrix, blocks[block], results[block])
        source, offset = target, offset + size * size


@kernel(fastmath=REORDERED)
def follow(rewards: Floats, lowest_move: int, moves: Integers, ahead: Floats, values: Floats) -> None:
    """As `improve`, for given feasible moves."""
    for cell in range(len(values)):
        for level in range(values.shape[1]):
            move = moves[cell, level]
            values[cell, level] = (
                rewards[cell, np.uint64(move - lowest_move)] + ahead[cell, np.uint64(level + move)]
            )


@kernel(allocates=True, fastmath=REORDERED)
def sweep(
    rewards: Floats,
    lowest_move: int,
    holding: Floats,
    matrices: Floats,
    sizes: Integers,
    discount: float,
    moves: Integers,
    ending: Floats,
    ahead: Floats,
    values: Floats,
) -> tuple[float, float]:
    """Back up through all phases from the values `ending` that follow the last one.

    Takes the best moves if `moves` is empty. Fills `values` and the post-decision values `ahead`.
    Returns the least and the greatest entry of values[0] − ending.
    """
    later = ending
    for phase in range(len(rewards) - 1, -1, -1):
        after, now = ahead[phase], values[phase]
        expect(matrices, sizes, later.reshape(-1), after.reshape(-1), now.reshape(-1))
        for cell in range(len(after)):
            for level in range(len(holding)):
                after[cell, level] = discount * after[cell, level] + holding[level]
        if len(moves):
            follow(rewards[phase], lowest_move, moves[phase], after, now)
        else:
            improve(rewards[phase], lowest_move, after, now)
        later = now
    new, old = later.reshape(-1), ending.reshape(-1)
    least = greatest = new[0] - old[0]
    for state in range(len(new)):
        least, greatest = min(least, new[state] - old[state]), max(greatest, new[state] - old[state])
    return least, greatest
