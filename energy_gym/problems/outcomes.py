"""Means over all that an action may lead to, for solvers and agents that read a problem's `Effects`.

A *holding* is all of the state that a policy controls: the further states and the level. Holdings are numbered with
the level running fastest. Without further states, a holding is just a level.

The level and each further state may land between two values, and then go to one of them at random. So an action has
several possible next holdings. A *corner* is one way in which the further states can be rounded.
"""

from typing import Any, NamedTuple

import numpy as np

from energy_gym.problems.effects import (
    CLOSING,
    CUT,
    LANDING,
    NEXT_STATES,
    REWARD,
    Effects,
    entry,
    feasible_move,
    landing,
    landing_of_state,
    move_and_combination,
    move_carried_out,
    offset_of,
    place_of,
)
from energy_gym.support.arithmetic import greater
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import kernel, rule


class Workspace(NamedTuple):
    """Arrays that the rules of this file write to as they go, since a rule cannot make any."""

    coordinates: Integers
    places: Integers
    """Of each table, at those coordinates."""
    row: Floats
    """By holding."""
    corners: int
    moves_made: Integers
    """By whole move that may fit, from the lowest: the move that is carried out in its place."""
    rewards: Floats
    """Likewise: its reward."""
    reached: Integers
    """Likewise: the holding that it would reach from level 0."""

    @classmethod
    def of(cls, effects: Effects) -> "Workspace":
        whole_moves = min(effects.moves[-1], effects.top) + min(-effects.moves[0], effects.top) + 1
        return cls(
            coordinates=np.zeros(len(effects.sizes), np.int64),
            places=np.zeros(len(effects.strides), np.int64),
            row=np.zeros(effects.holdings),
            corners=2 ** effects.rounded_states.bit_count(),
            moves_made=np.zeros(whole_moves, np.int64),
            rewards=np.zeros(whole_moves),
            reached=np.zeros(whole_moves, np.int64),
        )


class Successors(NamedTuple):
    """What some actions lead to. `holdings` and `chances` have one more axis than `rewards`, for the alternatives."""

    rewards: Floats
    """The mean reward, which in the last phase includes the closing reward."""
    holdings: Integers
    chances: Floats

    def mean_of(self, values: Floats, rows: Any) -> Floats:
        """The reward plus the mean of values[row, next holding], for a row of `values` for each action."""
        return self.rewards + (self.chances * values[np.asarray(rows)[..., None], self.holdings]).sum(axis=-1)


@rule
def _unravel(effects: Effects, number: int, first_axis: int, end_axis: int, work: Workspace) -> None:
    """Write the coordinates from `first_axis` up to `end_axis`, from their joint `number`."""
    for axis in range(end_axis - 1, first_axis, -1):
        work.coordinates[axis] = number % effects.sizes[axis]
        number //= effects.sizes[axis]
    if first_axis < end_axis:
        work.coordinates[first_axis] = number


@rule
def _go_to(effects: Effects, phase: int, further_states: int, work: Workspace) -> None:
    """Find each table's place at a joint value of the further states. The chains' coordinates are in `work`."""
    _unravel(effects, further_states, effects.chains, len(effects.sizes), work)
    for table in range(len(work.places)):
        work.places[table] = place_of(effects, table, phase, work.coordinates)


@rule
def _place(effects: Effects, table: int, combination: int, work: Workspace) -> int:
    return work.places[table] + offset_of(effects, table, combination)


@rule
def _corner(
    effects: Effects, combination: int, level: int, move: int, corner: int, work: Workspace
) -> tuple[int, float]:
    """The joint value of the further states in one corner, and its chance. Each bit of `corner` rounds one state up."""
    further_states = 0
    chance = 1.0
    for state in range(len(effects.sizes) - effects.chains):
        place = _place(effects, NEXT_STATES + state, combination, work)
        value, chance_of_more = landing_of_state(effects, state, place, level, move)
        if (effects.rounded_states >> state) & 1:
            if corner & 1:
                value += chance_of_more > 0
                chance *= chance_of_more
            else:
                chance *= 1 - chance_of_more
            corner >>= 1
        further_states = further_states * effects.sizes[effects.chains + state] + value
    return further_states, chance


@rule
def _action_value(
    effects: Effects, combination: int, level: int, wanted: int, after: Floats, work: Workspace
) -> float:
    """The reward of an action, plus the mean of `after` over the holdings that it may reach."""
    move = move_carried_out(effects, _place(effects, CUT, combination, work), level, wanted)
    lower, chance_of_upper = landing(effects, _place(effects, LANDING, combination, work), level, move)
    value = entry(effects, REWARD, _place(effects, REWARD, combination, work), level, move)
    for corner in range(work.corners):
        further_states, chance = _corner(effects, combination, level, move, corner, work)
        holding = np.uint64(further_states * (effects.top + 1) + lower)
        value += chance * (
            after[holding] + chance_of_upper * (after[holding + np.uint64(1)] - after[holding])
        )
    return value


@rule
def _add_closing(effects: Effects, phase: int, after: Floats, work: Workspace) -> None:
    """work.row[holding] = after[holding] + the closing reward for leaving the last phase with that holding."""
    levels = effects.top + 1
    for further_states in range(len(after) // levels):
        _unravel(effects, further_states, effects.chains, len(effects.sizes), work)
        place = place_of(effects, CLOSING, phase, work.coordinates)
        for level in range(levels):
            holding = further_states * levels + level
            work.row[holding] = after[holding] + entry(effects, CLOSING, place, level, 0)


@rule
def _read_moves(effects: Effects, combination: int, lowest_move: int, work: Workspace) -> None:
    """Note in `work` what each whole move does. Under `level_free` effects, that holds at every level where it fits."""
    place = _place(effects, CUT, combination, work)
    for i in range(len(work.reached)):
        move = lowest_move + i
        work.moves_made[i] = np.int64(entry(effects, CUT, place, 0, move)) if effects.restricted else move
        work.reached[i] = work.moves_made[i]
    place = _place(effects, REWARD, combination, work)
    for i in range(len(work.reached)):
        work.rewards[i] = entry(effects, REWARD, place, 0, work.moves_made[i])
    holdings_a_value = effects.top + 1
    for state in range(len(effects.sizes) - effects.chains - 1, -1, -1):
        place = _place(effects, NEXT_STATES + state, combination, work)
        for i in range(len(work.reached)):
            value, _ = landing_of_state(effects, state, place, 0, work.moves_made[i])
            work.reached[i] += value * holdings_a_value
        holdings_a_value *= effects.sizes[effects.chains + state]


@rule
def _noted_value(
    effects: Effects, level: int, wanted: int, lowest_move: int, after: Floats, work: Workspace
) -> float:
    """The reward of a move plus `after` at the holding that it reaches, from the notes of `_read_moves`."""
    i = np.uint64(feasible_move(level, wanted, effects.top) - lowest_move)
    return work.rewards[i] + after[np.uint64(work.reached[i] + level)]


@rule
def _over_all_actions(
    effects: Effects, phase: int, cell: int, chances: Any, after: Floats, values: Floats, work: Workspace
) -> None:
    """Value every action at every holding. Keep the highest value, or with `chances` the mean under them."""
    _unravel(effects, cell, 0, effects.chains, work)
    if phase == effects.last_phase:
        _add_closing(effects, phase, after, work)
        after = work.row
    levels = effects.top + 1
    lowest_move = greater(effects.moves[0], -effects.top)
    for further_states in range(len(values) // levels):
        _go_to(effects, phase, further_states, work)
        for combination in range(effects.combinations):
            if effects.level_free:
                _read_moves(effects, combination, lowest_move, work)
            for level in range(levels):
                holding = np.uint64(further_states * levels + level)
                result = -np.inf if chances is None else 0.0
                if combination:
                    result = values[holding]
                for action in range(len(effects.moves)):
                    wanted = effects.moves[action]
                    if effects.level_free:
                        value = _noted_value(effects, level, wanted, lowest_move, after, work)
                    else:
                        value = _action_value(effects, combination, level, wanted, after, work)
                    if chances is None:
                        result = greater(result, value)
                    else:
                        result += (
                            chances[holding, np.uint64(action * effects.combinations + combination)] * value
                        )
                values[holding] = result


@rule
def best_values(
    effects: Effects, phase: int, cell: int, after: Floats, best: Floats, work: Workspace
) -> None:
    """best[holding] = max over actions of  reward + the mean of after[next holding], in one phase and joint cell."""
    _over_all_actions(effects, phase, cell, None, after, best, work)


@rule
def values_of_controls(
    effects: Effects,
    phase: int,
    cell: int,
    controls: Integers,
    after: Floats,
    values: Floats,
    work: Workspace,
) -> None:
    """values[holding] = the reward of controls[holding] + the mean of after[next holding], in one phase and cell."""
    _unravel(effects, cell, 0, effects.chains, work)
    if phase == effects.last_phase:
        _add_closing(effects, phase, after, work)
        after = work.row
    levels = effects.top + 1
    lowest_move = greater(effects.moves[0], -effects.top)
    for further_states in range(len(values) // levels):
        _go_to(effects, phase, further_states, work)
        noted_combination = -1
        for level in range(levels):
            holding = np.uint64(further_states * levels + level)
            wanted, combination = move_and_combination(effects, controls[holding])
            if effects.level_free:
                if combination != noted_combination:
                    _read_moves(effects, combination, lowest_move, work)
                    noted_combination = combination
                values[holding] = _noted_value(effects, level, wanted, lowest_move, after, work)
            else:
                values[holding] = _action_value(effects, combination, level, wanted, after, work)


@rule
def values_of_mixture(
    effects: Effects, phase: int, cell: int, chances: Floats, after: Floats, values: Floats, work: Workspace
) -> None:
    """values[holding] = Σ over actions of chances[holding, action] · (reward + the mean of after[next holding])."""
    _over_all_actions(effects, phase, cell, chances, after, values, work)


@kernel()
def _fill_successors(effects: Effects, asked: Integers, found: Successors, work: Workspace) -> None:
    """`asked` has four rows: the phase, the joint cell, the holding and the control of each action."""
    levels = effects.top + 1
    for i in range(len(found.rewards)):
        phase = asked[0, i]
        level = asked[2, i] % levels
        _unravel(effects, asked[1, i], 0, effects.chains, work)
        _go_to(effects, phase, asked[2, i] // levels, work)
        wanted, combination = move_and_combination(effects, asked[3, i])
        move = move_carried_out(effects, _place(effects, CUT, combination, work), level, wanted)
        lower, chance_of_upper = landing(effects, _place(effects, LANDING, combination, work), level, move)
        reward = entry(effects, REWARD, _place(effects, REWARD, combination, work), level, move)
        for corner in range(work.corners):
            further_states, chance = _corner(effects, combination, level, move, corner, work)
            for up in range(2):
                column = 2 * corner + up
                found.holdings[i, column] = further_states * levels + lower + up
                found.chances[i, column] = chance * (chance_of_upper if up else 1 - chance_of_upper)
                if phase == effects.last_phase:
                    _unravel(effects, further_states, effects.chains, len(effects.sizes), work)
                    place = place_of(effects, CLOSING, phase, work.coordinates)
                    reward += found.chances[i, column] * entry(effects, CLOSING, place, lower + up, 0)
        found.rewards[i] = reward


def successors(effects: Effects, phases: Any, cells: Any, holdings: Any, controls: Any) -> Successors:
    """What `controls` lead to in some states. The four arrays broadcast, and must hold valid whole numbers."""
    asked = np.array(np.broadcast_arrays(phases, cells, holdings, controls), np.int64, order="C")
    shape = asked.shape[1:]
    count = asked[0].size
    work = Workspace.of(effects)
    width = 2 * work.corners
    found = Successors(np.empty(count), np.empty((count, width), np.int64), np.empty((count, width)))
    _fill_successors(effects, asked.reshape(4, count), found, work)
    return Successors(
        found.rewards.reshape(shape),
        found.holdings.reshape(*shape, width),
        found.chances.reshape(*shape, width),
    )
