"""One concave value for each battery, summed, and one joint decision (Salas & Powell 2018).

A value is its slopes, on equal segments of the battery. The decision is an auction: each segment bids for energy
at its slope, and so does each block of the market.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from energy_gym.problems.fleet.problem import BLOCKS, CELLS, Model, StorageFleet, price_at, terms_of
from energy_gym.problems.merchant import Terms, change_for
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Stage
from energy_gym_agents.value_tables.concavity import make_concave

SEGMENTS = 16
_BLOCK = 10_000


@kernel(allocates=True)
def _auction(model: Model, price: float, levels: Floats, slopes: Floats, after: Floats) -> float:
    """Writes the best next levels to `after`, and returns the price at which the fleet's energy clears.

    All batteries discharge and all blocks are bought. That supply then goes to the highest bids.
    """
    most = 2 * BLOCKS + len(levels) * (SEGMENTS + 2)
    bids, wants, gains, owners = np.empty(most), np.empty(most), np.zeros(most), np.zeros(most, np.int64)
    bids[:BLOCKS], bids[BLOCKS : 2 * BLOCKS], wants[:] = (
        price * model.markups,
        price / model.markups,
        model.block_mwh,
    )
    count, supply = 2 * BLOCKS, BLOCKS * model.block_mwh
    for i, level in enumerate(levels):
        terms = terms_of(model, i)
        width, after[i] = terms.capacity_mwh / SEGMENTS, level + change_for(terms, level, -1.0)
        supply += (level - after[i]) * terms.efficiency
        for low, high, gain, wear in (
            (after[i], level, 1 / terms.efficiency, terms.wear_cost),
            (level, level + change_for(terms, level, 1.0), terms.efficiency, 0.0),
        ):
            for segment in range(int(low / width), min(int(high / width) + 1, SEGMENTS)):
                part = min(high, (segment + 1) * width) - max(low, segment * width)
                if part > 1e-9 * width:
                    bids[count], wants[count] = slopes[i, segment] * gain + wear, part / gain
                    gains[count], owners[count], count = gain, i, count + 1
    for bid in np.argsort(-bids[:count]):
        taken = min(wants[bid], supply)
        after[owners[bid]] += taken * gains[bid]
        supply -= taken
        if supply <= 1e-12 * model.block_mwh:
            break
    return bids[bid]


@kernel(allocates=True)
def _next_levels(model: Model, prices: Floats, keys: Integers, levels: Floats, slopes: Floats) -> Floats:
    after = np.empty_like(levels)
    for i in range(len(levels)):
        _auction(model, prices[i], levels[i], slopes[keys[i]], after[i])
    return after


@rule
def _slope_at(terms: Terms, slopes: Floats, level: float) -> Any:
    place = level / terms.capacity_mwh * SEGMENTS
    return 1e300 if place < 0 else 0.0 if place >= SEGMENTS else slopes[int(place)]


@rule
def _marginal(terms: Terms, slopes: Floats, level: float, cleared: float) -> float:
    """What more energy is worth at `level`: it is kept, sold or spares a purchase, as far as the power allows."""
    sold = min(
        (cleared - terms.wear_cost) * terms.efficiency, _slope_at(terms, slopes, level - terms.most_out)
    )
    spared = min(cleared / terms.efficiency, max(_slope_at(terms, slopes, level), sold))
    return max(_slope_at(terms, slopes, level + terms.most_in), spared)


@rule
def _level_off(row: Floats, scratch: Floats) -> None:
    """Make the slopes fall."""
    values, bent = scratch[0], False
    for segment in range(SEGMENTS):
        values[segment + 1] = values[segment] + row[segment]
        bent |= segment > 0 and row[segment] > row[segment - 1]
    if bent:
        make_concave(values, scratch[1], scratch[2])
        for segment in range(SEGMENTS):
            row[segment] = values[segment + 1] - values[segment]


@kernel(allocates=True)
def _learn(
    model: Model, prices: Floats, keys: Integers, patience: float, slopes: Floats, visits: Floats
) -> None:
    """A path is played forward. Backward, each step's clearing price then teaches the slopes of the one before."""
    steps, count = keys.shape[1], len(model.batteries)
    levels, after, scratch = np.zeros((steps + 1, count)), np.empty(count), np.zeros((3, SEGMENTS + 1))
    for path in range(len(keys)):
        for step in range(steps):
            _auction(model, prices[path, step], levels[step], slopes[keys[path, step]], levels[step + 1])
        for step in range(steps - 1, 0, -1):
            later, key = slopes[keys[path, step]], keys[path, step - 1]
            cleared = _auction(model, prices[path, step], levels[step], later, after)
            for i in range(count):
                terms, row, seen = terms_of(model, i), slopes[key, i], visits[key, i]
                width = terms.capacity_mwh / SEGMENTS
                for segment in range(SEGMENTS):
                    # At another level the price would have cleared elsewhere, so far segments learn little.
                    weight = 0.01 + np.exp(-abs(segment + 0.5 - levels[step, i] / width))
                    target = _marginal(terms, later[i], (segment + 0.5) * width, cleared)
                    row[segment] += patience / (patience + seen[segment] / weight) * (target - row[segment])
                    seen[segment] += weight
                _level_off(row, scratch)


class Separable:
    """`concave-adp` on a fleet. It has slopes for each step, price bin, battery and segment."""

    def __init__(self, problem: StorageFleet, bins: int) -> None:
        self._problem, self._bins = problem, min(bins, CELLS)

    def blank_slopes(self) -> Floats:
        shape = self._problem.steps * self._bins, self._problem.batteries, SEGMENTS
        require_memory(16.0 * math.prod(shape), "this many steps and batteries")
        return np.zeros(shape)

    def _prices_and_keys(self, steps: Integers, cells: Integers) -> tuple[Floats, Integers]:
        return price_at(
            self._problem.dynamics.model, steps, cells
        ), steps * self._bins + cells * self._bins // CELLS

    def controls(self, observations: Observations, slopes: Floats) -> Floats:
        steps, cells, levels = self._problem.locate(observations)
        after = _next_levels(
            self._problem.dynamics.model, *self._prices_and_keys(steps, cells), levels, slopes
        )
        return self._problem.controls_for(after - levels)

    def train(self, episodes: Callable[[int], States], settings: Any, slopes: Floats) -> Iterator[Stage]:
        problem, visits, drawn = self._problem, np.zeros_like(slopes), 0
        while drawn < settings.samples:
            count = math.ceil(min(_BLOCK, settings.samples - drawn) / problem.steps)
            paths = exogenous_paths(problem, episodes(count), problem.steps)[0]
            prices, keys = self._prices_and_keys(paths["step"], paths["cell"])
            _learn(problem.dynamics.model, prices, keys, settings.patience, slopes, visits)
            drawn += paths.size
            yield Stage(min(drawn / settings.samples, 1.0), drawn)
