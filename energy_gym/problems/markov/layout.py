"""Lays a `MarkovStorage` out in the arrays that its rules read, and names the entries of its observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.base import to_unit
from energy_gym.problems.dynamics import TIME, TIME_OF_DAY, Feature, clock_faces
from energy_gym.problems.markov import rules
from energy_gym.problems.markov.chain import Chain
from energy_gym.problems.markov.keywords import TIME_OF_DAY_NAMES
from energy_gym.problems.markov.state import State
from energy_gym.problems.markov.tables import Grid, over_periods
from energy_gym.support.arrays import Floats
from energy_gym.support.machine import require_memory
from energy_gym.support.randomness import sampling_table


class Quantities(NamedTuple):
    """The chains' values, the further states and the choices."""

    names: list[str]
    records: NDArray[Any]
    values: Floats
    features: list[Feature]
    """The entries of the observation between the level and the clock."""


def _add_timed_rows(record: Any, blocks: list[Floats], by_period: Floats, grid: Grid) -> None:
    """Append `by_period`, of shape (periods, cells, columns), to `blocks`. Note in `record` where its rows are."""
    periods = len(grid.periods)
    is_daily = len(by_period) == grid.periods_per_day
    if not is_daily:
        by_period = over_periods(by_period, periods)
    record["first_row"] = sum(map(len, blocks))
    if len(by_period) > 1:
        record["rows_a_time_of_day" if is_daily else "rows_a_phase"] = by_period.shape[1]
    blocks.append(by_period.reshape(-1, by_period.shape[2]))


def chain_laws(grid: Grid) -> tuple[NDArray[Any], NDArray[np.uint32]]:
    """A record for each chain, and the table from which all chains draw their start and their steps."""
    chains: list[Chain] = list(grid.chains.values())
    widest = max([1, *(chain.cells for chain in chains)])
    rows = sum(chain.transitions.size / chain.cells for chain in chains)
    require_memory(rows * (2100 + 40.0 * widest), "this number of transitions")
    records = np.zeros(len(chains), rules.CHAIN)
    blocks = [np.ones((1, widest))]  # A problem without chains needs a table too.
    for record, chain in zip(records, chains, strict=True):
        start = np.zeros((1, widest))
        start[0, : chain.cells] = chain.start
        record["start_row"] = sum(map(len, blocks))
        blocks.append(start)
        steps = chain.steps_by_period
        padded = np.zeros((*steps.shape[:2], widest))
        padded[..., : chain.cells] = steps
        _add_timed_rows(record, blocks, padded, grid)
    return records, sampling_table(np.concatenate(blocks))


def _in_unit_range(count: int) -> Floats:
    return to_unit(np.arange(count), max(count - 1, 1))


def quantities_of(grid: Grid, states: dict[str, State]) -> Quantities:
    """The observation shows each chain's values, then each chain's cell, then each further state."""
    of_chains = [
        (coordinate, name, values)
        for coordinate, (label, chain) in enumerate(grid.chains.items())
        for name, values in chain.named_values(label).items()
    ]
    names = [*(name for _, name, _ in of_chains), *states, *grid.choices]
    records = np.zeros(len(names), rules.QUANTITY)
    by_name = dict(zip(names, records, strict=True))
    blocks: list[Floats] = [np.empty((0, 3))]
    features = []

    for coordinate, name, values in of_chains:
        scaled = (values - values.mean()) / values.std() if np.ptp(values) else 0 * values
        cells = np.broadcast_to(_in_unit_range(values.shape[1]), values.shape)
        _add_timed_rows(by_name[name], blocks, np.stack([values, scaled, cells], axis=-1), grid)
        features.append(
            Feature.around(
                name, scaled, "The chain's value, in standard deviations from the mean of all its values"
            )
        )
        by_name[name]["coordinate"] = coordinate
        by_name[name]["value_column"] = len(features)
        by_name[name]["cell_column"] = 1 + len(of_chains) + coordinate
    features += [
        Feature(
            f"{label}_cell",
            doc="The chain's present case (its cell), from −1 for the first to 1 for the last",
        )
        for label in grid.chains
    ]

    for coordinate, (name, state) in enumerate(states.items(), len(grid.chains)):
        shown = _in_unit_range(state.size)
        _add_timed_rows(
            by_name[name], blocks, np.column_stack([np.arange(state.size), shown, shown])[None], grid
        )
        features.append(Feature(name, doc=f"A further state, from −1 for 0 to 1 for {state.size - 1}"))
        by_name[name]["coordinate"] = coordinate
        by_name[name]["value_column"] = by_name[name]["cell_column"] = len(features)
        by_name[name]["start"] = state.start

    combinations = stride = math.prod(map(len, grid.choices.values()))
    for name, options in grid.choices.items():
        stride //= len(options)
        rows = np.zeros((1, combinations, 3))
        rows[0, :, rules.VALUE] = np.array(options)[np.arange(combinations) // stride % len(options)]
        _add_timed_rows(by_name[name], blocks, rows, grid)
        by_name[name]["options"] = len(options)
        by_name[name]["combinations_an_option"] = stride
    return Quantities(names, records, np.concatenate(blocks), features)


def clock_of(periods: int, endless: bool, periods_per_day: int | None) -> tuple[Floats, list[Feature]]:
    """The last entries of the observation, by phase, and their names. A finite horizon has a row for its end too."""
    if not endless:
        clock, features = to_unit(np.arange(periods + 1), periods)[:, None], [TIME]
    elif periods > 1:
        clock, features = clock_faces(periods), list(TIME_OF_DAY)
    else:
        clock, features = np.empty((1, 0)), []
    if periods_per_day:
        clock = np.hstack([clock, clock_faces(periods_per_day)[np.arange(len(clock)) % periods_per_day]])
        features += [
            face._replace(name=name) for face, name in zip(TIME_OF_DAY, TIME_OF_DAY_NAMES, strict=True)
        ]
    return np.array(clock, order="C"), features
