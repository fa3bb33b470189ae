"""The Bellman backup of a `LevelModel`.

For each phase t, from the last to the first:

    ahead[t, c, l]  = holding[l] + discount · Σ_c' P_t(c' | c) · values[t + 1, c', l]
    values[t, c, l] = max over moves m of  reward(t, c, m) + ahead[t, c, l + m]

Here c is the joint cell of the chains and l is the level. `ahead` is the post-decision value: that of the state
after the move and before the chains step. Levels are the last axis, so every inner loop is a vector loop.

With `Effects`, l is a holding: the level and the further states together. The second line then takes the reward
and the mean of `ahead` from the problem's tables.
"""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.effects import Effects, feasible_move
from energy_gym.problems.levels import best_of_moves
from energy_gym.problems.outcomes import best_values, values_of_controls, values_of_mixture
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import REORDERED, allocating_rule, kernel, rule, vector_rule


def pack_chains(chains: tuple[Floats, ...]) -> tuple[Floats, Integers]:
    """The transition matrices side by side, and the number of cells of each chain.

    The matrices take one row, or as many rows as there are phases until they all repeat. A chain with a
    single cell needs no work, and is left out.
    """
    kept = [chain for chain in chains if chain.shape[-1] > 1] or [chains[0]]
    flat = [chain.reshape(-1, chain.shape[-1] ** 2) for chain in kept]
    phases = max(len(rows) for rows in flat)
    matrices = np.hstack([rows[np.arange(phases) % len(rows)] for rows in flat])
    return np.array(matrices, order="C"), np.array([chain.shape[-1] for chain in kept])


@allocating_rule
def _expect(matrices: Floats, sizes: Integers, values: Floats, out: Floats, spare: Floats) -> None:
    source = values
    inner = len(values)
    offset = 0
    for number in range(len(sizes)):
        size = sizes[number]
        inner //= size
        # The two arrays take turns, so that the last chain writes to `out`.
        target = out if (len(sizes) - number) % 2 else spare
        matrix = matrices[offset : offset + size * size].reshape(size, size)
        shape = (len(values) // (size * inner), size, inner)
        blocks = source.reshape(shape)
        results = target.reshape(shape)
        for block in range(len(blocks)):
            np.dot(matrix, blocks[block], results[block])
        source = target
        offset += size * size


@kernel(allocates=True)
def expect(matrices: Floats, sizes: Integers, values: Floats, out: Floats, spare: Floats) -> None:
    """out[c, l] = E[values[c', l] | c], taken one chain at a time.

    Args:
        matrices: One row of `pack_chains`.
        sizes: The number of cells of each chain.
        values: Flat, by joint cell and level.
        out: Receives the result, in the same layout.
        spare: Working space of the same length.
    """
    _expect(matrices, sizes, values, out, spare)


@vector_rule
def follow(rewards: Floats, lowest_move: int, moves: Integers, ahead: Floats, values: Floats) -> None:
    """values[c, l] = rewards[c, m] + ahead[c, l + m], where m = moves[c, l] is a move that fits."""
    for cell in range(len(values)):
        for level in range(values.shape[1]):
            move = moves[cell, level]
            reward = rewards[cell, np.uint64(move - lowest_move)]
            values[cell, level] = reward + ahead[cell, np.uint64(level + move)]


class RandomChoices(NamedTuple):
    """A policy that draws its actions at random."""

    controls: Integers
    """Of each Discrete action."""
    chances: Floats
    """By phase, cell, level and action."""


@rule
def _follow_at_random(
    rewards: Floats, lowest_move: int, moves: Integers, chances: Floats, ahead: Floats, values: Floats
) -> None:
    """values[l] = Σ over actions a of chances[l, a] · (rewards[m] + ahead[l + m]), where m is moves[a], cut to fit."""
    for level in range(len(values)):
        total = 0.0
        for action in range(len(moves)):
            move = feasible_move(level, moves[action], len(values) - 1)
            total += chances[level, action] * (
                rewards[np.uint64(move - lowest_move)] + ahead[np.uint64(level + move)]
            )
        values[level] = total


@rule
def _back_up_with_effects(
    effects: Effects, phase: int, controls: Integers, ahead: Floats, values: Floats, work: Any
) -> None:
    """One phase's values, by cell and holding: of the best actions, or of `controls` if there are any."""
    for cell in range(len(values)):
        if len(controls):
            own = controls[phase % len(controls), cell]
            values_of_controls(effects, phase, cell, own, ahead[cell], values[cell], work)
        else:
            best_values(effects, phase, cell, ahead[cell], values[cell], work)


@kernel(allocates=True, fastmath=REORDERED)
def sweep(
    effects: Effects | None,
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
    first_phase: int = 0,
    work: Any = None,
    at_random: RandomChoices | None = None,
) -> tuple[float, float]:
    """Back up through some successive phases, by the recursion at the top of this file.

    Args:
        effects: Rewards and next levels that depend on the level. None compiles a version without that code.
        rewards: By phase, cell and move, if there are no `effects`.
        lowest_move: The move in the first column of `rewards`.
        holding: A reward for each level after the move.
        matrices: The chains' transitions, from `pack_chains`.
        sizes: The chains' numbers of cells, from `pack_chains`.
        discount: Of one phase.
        moves: By phase, cell and level: the controls to value. Fewer phases than all repeat. Empty for the best.
        ending: By cell and level: the values that follow the last phase.
        ahead: By phase, cell and level. Receives the post-decision values.
        values: By phase, cell and level. Receives the values.
        first_phase: The phase of the first row of `ahead` and `values`.
        work: The `Workspace` of `effects`.
        at_random: A random policy to value, in place of `moves`.

    Returns:
        The least and the greatest entry of values[0] − ending.
    """
    count = ending.size
    later = ending
    for row in range(len(values) - 1, -1, -1):
        phase = first_phase + row
        after = ahead[row]
        now = values[row]
        transitions = matrices[phase % len(matrices)]
        _expect(transitions, sizes, later.reshape(count), after.reshape(count), now.reshape(count))
        for cell in range(len(after)):
            for level in range(len(holding)):
                after[cell, level] = discount * after[cell, level] + holding[level]
        if at_random is not None:
            for cell in range(len(now)):
                chances = at_random.chances[phase, cell]
                if effects is not None:
                    values_of_mixture(effects, phase, cell, chances, after[cell], now[cell], work)
                else:
                    moves_offered = at_random.controls
                    _follow_at_random(
                        rewards[phase, cell], lowest_move, moves_offered, chances, after[cell], now[cell]
                    )
        elif effects is not None:
            _back_up_with_effects(effects, phase, moves, after, now, work)
        elif len(moves):
            follow(rewards[phase], lowest_move, moves[phase % len(moves)], after, now)
        else:
            for cell in range(len(now)):
                best_of_moves(rewards[phase, cell], 1.0, lowest_move, after[cell], now[cell])
        later = now

    new = later.reshape(count)
    old = ending.reshape(count)
    least = greatest = new[0] - old[0]
    for state in range(count):
        least = lesser(least, new[state] - old[state])
        greatest = greater(greatest, new[state] - old[state])
    return least, greatest


def differences(rows: Floats, out: Floats) -> Floats:
    """Writes each of `rows` less the one before into `out`. Returns the sum of each difference."""
    return np.subtract(rows[1:], rows[:-1], out=out).sum(axis=1)
