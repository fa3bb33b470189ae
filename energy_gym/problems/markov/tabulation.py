"""Turns the optional functions of a `MarkovStorage` into checked tables. One that changes nothing gets no table."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import nearest
from energy_gym.problems.markov import keywords
from energy_gym.problems.markov.tables import Grid, Table
from energy_gym.support.parameters import number, numbers_in


def _closest_to_zero(options: tuple[float, ...]) -> int:
    """The place of the option that a baseline takes if it says nothing."""
    return int(nearest(np.array(options), 0))


def table_of_allowed(grid: Grid, allowed: Any) -> Table | None:
    """The table of the keyword `allowed`, or None if every move is allowed."""
    if allowed is None:
        return None
    table = grid.tabulate("allowed", allowed, grid.names)
    array = table.array
    if ((array != 0) & (array != 1)).any():
        raise ParameterError("allowed must give True or False, such as `move <= wind`")
    idle = array[..., grid.moves == 0] if array.shape[-1] > 1 else array
    if not idle.all():
        state = grid.state_in_words(idle, np.argwhere(idle == 0)[0])
        raise ParameterError(f"allowed must allow a move of 0 in every state, and does not at {state}")
    return None if array.all() else table


def table_of_next_level(grid: Grid, next_level: Any, allowed: Table | None) -> Table | None:
    """The table of the keyword `next_level`, or None if it is level + move."""
    if next_level is None:
        return None
    table = grid.tabulate("next_level", next_level, grid.names, grid.levels - 1, allowed)
    sums, fitting = grid.sums
    by_level_and_move = table.array.size == sums.size and table.array.shape[-2:] == sums.shape
    return None if by_level_and_move and (table.array == sums)[..., fitting].all() else table


def table_of_terminal(grid: Grid, terminal: Any) -> Table | None:
    """The table of the keyword `terminal`, or None if it is 0 everywhere."""
    if terminal is None:
        return None
    if not (callable(terminal) or isinstance(terminal, Table | dict)):
        by_level = numbers_in("terminal", terminal, (1,))
        keywords.require_one_for_each_level("terminal", by_level, grid.levels)
        terminal = Table(by_level.reshape(*[1] * (len(grid.shape) - 2), -1, 1))
    last_period = replace(grid, periods=grid.periods[-1:], moves=np.zeros(1, np.int64), periods_per_day=0)
    names = [name for name in grid.names_of_the_state if name != "period"]
    table = last_period.tabulate("terminal", terminal, names)
    return table if table.array.any() else None


def tables_of_baseline(grid: Grid, baseline: dict[str, Any], moves: tuple[int, ...]) -> dict[str, Table]:
    """For each decision that the baseline does not leave at its default: the value on offer in each state."""
    tables = {}
    for name, options in {"move": moves, **grid.choices}.items():
        given = baseline.get(name)
        if given is None:
            continue
        if isinstance(given, Real):
            given = Table(np.full([1] * len(grid.shape), number()(f"baseline[{name!r}]", given)))
        wanted = grid.tabulate(f"baseline[{name!r}]", given, grid.names_of_the_state).array
        places = nearest(np.array(options), wanted)
        if (places != _closest_to_zero(options)).any():
            tables[name] = grid.compact(np.array(options, np.float64)[places])
    return tables
