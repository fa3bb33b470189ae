"""`concave-adp` on a fleet: a concave value for each battery, summed, and one joint decision (Salas & Powell 2018).

A battery's value is kept as its marginal values, or slopes, on equal segments of its capacity. The array `slopes` has
shape (rows, batteries, segments), with a row for each step and price bin. The decision is an auction: each segment
bids for energy at its slope, and so does each block of the market. Training plays a path forward, and then goes back:

    slopes[row before] += stepsize · (marginal value of energy at this step's clearing price − slopes[row before]).
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from energy_gym.errors import no_effect
from energy_gym.problems.fleet.problem import BLOCKS, CELLS, Model, StorageFleet, price_at, terms_of
from energy_gym.problems.merchant import MerchantBattery, change_for
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import exogenous_paths
from energy_gym.support.arrays import Flags, Floats, Integers, Observations
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.machine import require_memory
from energy_gym_agents.agent import Stage
from energy_gym_agents.value_tables.concave_variant import (
    Arrays,
    ConcaveSettings,
    ConcaveVariant,
    NewEpisodes,
)
from energy_gym_agents.value_tables.concavity import make_concave

SEGMENTS = 16
_SAMPLES_AT_ONCE = 10_000


@kernel(allocates=True)
def _auction(model: Model, price: float, levels: Floats, slopes: Floats, next_levels: Floats) -> float:
    """Write the best `next_levels`, and return the price at which the fleet's energy clears.

    First every battery discharges as far as it can, and every block of the market is bought. That supply then goes to
    the highest bids. A bid undoes a purchase, makes a sale, undoes a discharge or charges a battery.
    `slopes` has shape (batteries, segments).
    """
    most_bids = 2 * BLOCKS + len(levels) * (SEGMENTS + 2)
    bid_prices = np.empty(most_bids)
    bid_mwh = np.empty(most_bids)  # At the grid side.
    stored_per_mwh = np.zeros(most_bids)  # It stays 0 for the market's bids.
    bidders = np.zeros(most_bids, np.int64)
    for block in range(BLOCKS):
        bid_prices[block] = price * model.markups[block]
        bid_prices[BLOCKS + block] = price / model.markups[block]
        bid_mwh[block] = model.block_mwh
        bid_mwh[BLOCKS + block] = model.block_mwh
    count = 2 * BLOCKS
    supply = BLOCKS * model.block_mwh

    for battery, level in enumerate(levels):
        terms = terms_of(model, battery)
        width = terms.capacity_mwh / SEGMENTS
        lowest = level + change_for(terms, level, -1.0)
        highest = level + change_for(terms, level, 1.0)
        next_levels[battery] = lowest
        supply += (level - lowest) * terms.efficiency
        keeping = (lowest, level, 1 / terms.efficiency, terms.wear_cost)
        charging = (level, highest, terms.efficiency, 0.0)
        for low, high, stored, wear_saved in (keeping, charging):
            for segment in range(int(low / width), min(int(high / width) + 1, SEGMENTS)):
                overlap = min(high, (segment + 1) * width) - max(low, segment * width)
                if overlap > 1e-9 * width:
                    bid_prices[count] = slopes[battery, segment] * stored + wear_saved
                    bid_mwh[count] = overlap / stored
                    stored_per_mwh[count] = stored
                    bidders[count] = battery
                    count += 1

    for bid in np.argsort(-bid_prices[:count]):
        taken = min(bid_mwh[bid], supply)
        next_levels[bidders[bid]] += taken * stored_per_mwh[bid]
        supply -= taken
        if supply <= 1e-12 * model.block_mwh:
            break
    return bid_prices[bid]


@kernel(allocates=True)
def _next_levels(model: Model, prices: Floats, rows: Integers, levels: Floats, slopes: Floats) -> Floats:
    """The levels, by episode and battery, after one auction in each episode."""
    next_levels = np.empty_like(levels)
    for i in range(len(levels)):
        _auction(model, prices[i], levels[i], slopes[rows[i]], next_levels[i])
    return next_levels


@rule
def _slope_at(terms: MerchantBattery, slopes: Floats, level: float) -> float:
    """One battery's slope at `level`. Below empty it is as good as infinite, and above full it is 0."""
    position = level / terms.capacity_mwh * SEGMENTS
    if position < 0:
        return 1e300
    if position >= SEGMENTS:
        return 0.0
    return slopes[int(position)]


@rule
def _marginal_value(terms: MerchantBattery, slopes: Floats, level: float, clearing_price: float) -> float:
    """What more energy is worth at `level`: it is kept, sold or spares a purchase, as far as the power allows."""
    sale_value = (clearing_price - terms.wear_cost) * terms.efficiency
    if_sold = min(sale_value, _slope_at(terms, slopes, level - terms.most_out))
    if_kept_or_sold = max(_slope_at(terms, slopes, level), if_sold)
    if_sparing_a_purchase = min(clearing_price / terms.efficiency, if_kept_or_sold)
    return max(_slope_at(terms, slopes, level + terms.most_in), if_sparing_a_purchase)


@rule
def _make_slopes_fall(slopes: Floats, scratch: Floats) -> None:
    """Pool one battery's slopes where they rise. `scratch` has shape (3, segments + 1), and starts as zeros."""
    values = scratch[0]
    rises = False
    for segment in range(SEGMENTS):
        values[segment + 1] = values[segment] + slopes[segment]
        rises |= segment > 0 and slopes[segment] > slopes[segment - 1]
    if rises:
        make_concave(values, scratch[1], scratch[2])
        for segment in range(SEGMENTS):
            slopes[segment] = values[segment + 1] - values[segment]


@kernel(allocates=True)
def _learn(
    model: Model, prices: Floats, rows: Integers, patience: float, slopes: Floats, visits: Floats
) -> None:
    """Update `slopes` and `visits` from paths whose `prices` and `rows` have shape (paths, steps)."""
    steps = rows.shape[1]
    batteries = len(model.batteries)
    levels = np.zeros((steps + 1, batteries))
    unused_levels = np.empty(batteries)
    scratch = np.zeros((3, SEGMENTS + 1))
    for path in range(len(rows)):
        for step in range(steps):
            _auction(model, prices[path, step], levels[step], slopes[rows[path, step]], levels[step + 1])
        for step in range(steps - 1, 0, -1):
            later = slopes[rows[path, step]]
            clearing_price = _auction(model, prices[path, step], levels[step], later, unused_levels)
            for battery in range(batteries):
                terms = terms_of(model, battery)
                width = terms.capacity_mwh / SEGMENTS
                own_slopes = slopes[rows[path, step - 1], battery]
                own_visits = visits[rows[path, step - 1], battery]
                for segment in range(SEGMENTS):
                    # At another level the price would have cleared elsewhere, so far segments learn little.
                    weight = 0.01 + np.exp(-abs(segment + 0.5 - levels[step, battery] / width))
                    stepsize = patience / (patience + own_visits[segment] / weight)
                    target = _marginal_value(terms, later[battery], (segment + 0.5) * width, clearing_price)
                    own_slopes[segment] += stepsize * (target - own_slopes[segment])
                    own_visits[segment] += weight
                _make_slopes_fall(own_slopes, scratch)


class FleetSlopes(ConcaveVariant[StorageFleet]):
    """For `StorageFleet`: slopes for each step, price bin, battery and segment."""

    default_settings: ClassVar[dict[str, float]] = {"samples": 500_000, "patience": 5.0}

    def __init__(self, problem: StorageFleet, settings: ConcaveSettings) -> None:
        super().__init__(problem, settings)
        if settings.wind_bins:
            no_effect("wind_bins", "a fleet has no wind")
        self._bins = min(settings.price_bins, CELLS)

    def initial_arrays(self) -> Arrays:
        shape = (self.problem.steps * self._bins, self.problem.batteries, SEGMENTS)
        require_memory(16.0 * math.prod(shape), "this many steps and batteries")
        return {"slopes": np.zeros(shape)}

    def _rows(self, steps: Integers, cells: Integers) -> Integers:
        """The row of `slopes` for each step and cell of the price's chain."""
        return steps * self._bins + cells * self._bins // CELLS

    def decide(
        self, arrays: Arrays, observations: Observations, memory: Memory, starts: Flags
    ) -> tuple[Floats, Memory]:
        model = self.problem.dynamics.model
        steps, cells, levels = self.problem.locate(observations)
        prices = price_at(model, steps, cells)
        next_levels = _next_levels(model, prices, self._rows(steps, cells), levels, arrays["slopes"])
        return self.problem.controls_for(next_levels - levels), None

    def train(self, arrays: Arrays, new_episodes: NewEpisodes) -> Iterator[Stage]:
        problem = self.problem
        model = problem.dynamics.model
        samples = self.settings.samples
        visits = np.zeros_like(arrays["slopes"])
        drawn = 0
        while drawn < samples:
            paths = math.ceil(min(_SAMPLES_AT_ONCE, samples - drawn) / problem.steps)
            states, _ = exogenous_paths(problem, new_episodes(paths), problem.steps)
            prices = price_at(model, states["step"], states["cell"])
            rows = self._rows(states["step"], states["cell"])
            _learn(model, prices, rows, self.settings.patience, arrays["slopes"], visits)
            drawn += states.size
            yield Stage(min(drawn / samples, 1.0), drawn)
