"""The Bellman backup of a `LevelModel`. Levels are the last axis, so every inner loop is a vector loop."""

import numpy as np

from energy_gym.problems.effects import Effects, places_of
from energy_gym.problems.levels import best_under_effects, improve, worth_of_move
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, kernel

NO_EFFECTS = Effects.of((1, 2, 1), np.zeros(1, np.int64), None, None, None)


def pack_chains(chains: tuple[Floats, ...]) -> tuple[Floats, Integers]:
    """All transition matrices in one row, or one for each phase, and their sizes. One cell needs no work."""
    kept = [chain for chain in chains if chain.shape[-1] > 1] or [chains[0]]
    rows = [chain.reshape(-1, chain.shape[-1] ** 2) for chain in kept]
    matrices = np.hstack([np.broadcast_to(each, (max(map(len, rows)), each.shape[1])) for each in rows])
    return np.array(matrices, order="C"), np.array([chain.shape[-1] for chain in kept])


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
def _with_effects(effects: Effects, phase: int, moves: Integers, ahead: Floats, values: Floats) -> None:
    """As `improve`, or as `follow` if there are `moves`."""
    cells = np.empty_like(effects.sizes)
    for cell in range(len(values)):
        rest = cell
        for chain in range(len(cells) - 1, -1, -1):
            rest, cells[chain] = divmod(rest, effects.sizes[chain])
        places = places_of(effects, phase, cells)
        if not len(moves):
            best_under_effects(effects, places, ahead[cell], values[cell])
        for level in range(moves.shape[2]):
            values[cell, level] = worth_of_move(
                effects, places, level, moves[phase, cell, level], ahead[cell]
            )


@kernel(allocates=True, fastmath=REORDERED)
def sweep(
    effects: Effects,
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

    Takes the best moves if `moves` is empty, and `effects` if `rewards` is.
    Fills `values` and the post-decision values `ahead`.
    Returns the least and the greatest entry of values[0] − ending.
    """
    later = ending
    for phase in range(len(values) - 1, -1, -1):
        after, now = ahead[phase], values[phase]
        expect(matrices[phase % len(matrices)], sizes, later.reshape(-1), after.reshape(-1), now.reshape(-1))
        for cell in range(len(after)):
            for level in range(len(holding)):
                after[cell, level] = discount * after[cell, level] + holding[level]
        if not len(rewards):
            _with_effects(effects, phase, moves, after, now)
        elif len(moves):
            follow(rewards[phase], lowest_move, moves[phase], after, now)
        else:
            improve(rewards[phase], lowest_move, after, now)
        later = now
    new, old = later.reshape(-1), ending.reshape(-1)
    least = greatest = new[0] - old[0]
    for state in range(len(new)):
        least, greatest = min(least, new[state] - old[state]), max(greatest, new[state] - old[state])
    return least, greatest


@kernel(allocates=True, fastmath=REORDERED)
def differences(rows: Floats, out: Floats) -> Floats:
    """Writes each row less the one before. Returns the sum of each."""
    sums = np.empty(len(out))
    for i in range(len(out)):
        earlier, later, into, total = rows[i], rows[i + 1], out[i], 0.0
        for k in range(len(into)):
            into[k] = later[k] - earlier[k]
            total += into[k]
        sums[i] = total
    return sums
