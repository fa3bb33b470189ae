"""The worth of stored energy as a regression on recent prices, for markets that cannot be foreseen.

This is Longstaff and Schwartz's method on the training record: follow the current policy from every moment
and level, see what one more MWh really earned, regress that on what was known, and act on the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.markets.arbitrage import PRICE_FEATURES, MarketArbitrage
from energy_gym.problems.markets.meter import MOST_CORNERS, Meter
from energy_gym.problems.markets.recorded import unsquash
from energy_gym.problems.markets.trading import GENERATION, LOAD, PRICE, Model
from energy_gym.problems.merchant import Terms
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.compiled import kernel
from energy_gym_agents.agent import Stage
from energy_gym_agents.markets.decisions import (
    SEGMENTS,
    Paths,
    along,
    level_where,
    limits_for_worths,
    pieces_of,
    powers_for_worths,
)
from energy_gym_agents.markets.seen import (
    Seen,
    products,
    waves,
)

FEATURES = 98

_LEVELS = 3 * SEGMENTS
_KNOTS = np.array([-1.0, -0.3, 0.0, 0.3, 1.0, 3.0, 10.0, 40.0])
"""Of a price's distance from the day's median, in units of the day's scale."""


def features_of(known: Observations, floor: float) -> tuple[Floats, Floats, Floats]:
    """The regressors, and the centre and the scale of the day's prices. `known` is the observation after the level."""
    prices = unsquash(known[:, : len(PRICE_FEATURES)])
    centre, scale = (
        prices[:, 2:3],
        floor + np.abs(prices[:, 2:3]) + np.minimum(prices[:, 4:5] - prices[:, 3:4], 20 * floor) / 2,
    )
    relative = (prices - centre) / scale
    ramps = np.clip(relative[:, :2, None], _KNOTS[:-1], _KNOTS[1:]).reshape(len(known), -1)
    slow = np.hstack([np.ones_like(centre), centre / scale, np.arcsinh(2 * relative[:, 3:]) / 2])
    near = np.clip(relative[:, 1:2], -1, 1)
    spike = np.clip(relative[:, :2], 1, 10) - 1
    timed = products(np.hstack([slow, near, spike[:, 1:]]), waves(known[:, 9:10] + 1j * known[:, 8:9], 4))
    return np.hstack([ramps, slow, timed, products(spike, slow), spike * near]), centre, scale


def worths_of(features: Floats, centre: Floats, scale: Floats, weights: Floats) -> Floats:
    """A MWh's worth in each segment of the battery, falling as it fills."""
    return -np.sort(-(centre + scale * (features @ weights)), axis=1)


def controls_for(terms: Terms, worths: Floats, prices: Floats, levels: Floats) -> Floats:
    """For a battery that stands alone."""
    nothing = np.zeros((len(prices), 1))
    return powers_for_worths(
        terms, Meter(0.0, np.inf), Paths(prices[:, None] + 0.0, nothing, nothing, 1.0), levels, worths
    )


@kernel(allocates=True)
def realised(model: Model, worths: Floats, trust: float) -> tuple[Floats, Floats, float]:
    """By moment and segment: what a MWh kept past that moment went on to earn.

    Also the prices of a stored MWh for the first charge and the first discharge, and the gain from empty.
    At each step, the share `trust` of what follows is taken from `worths`, which removes noise.
    """
    terms, earned, prices = model.terms, np.empty_like(worths), np.zeros((len(worths), 2))
    later, now, each, unit = (
        np.zeros(_LEVELS + 1),
        np.empty(_LEVELS + 1),
        _LEVELS // SEGMENTS,
        terms.capacity_mwh / _LEVELS,
    )
    pieces, changes = np.empty((2, MOST_CORNERS)), np.empty(_LEVELS + 1)
    for moment in range(len(worths) - 1, -1, -1):
        for segment in range(SEGMENTS):
            earned[moment, segment] = (later[each * (segment + 1)] - later[each * segment]) / (each * unit)
        expected, row = later[0], model.record[moment]
        for level in range(_LEVELS if trust else 0):
            expected += worths[moment, level // each] * unit
            later[level + 1] += trust * (expected - later[level + 1])
        if np.isnan(row[PRICE]):
            continue
        now[:], changes[:] = 0.0, 0.0
        for piece in range(pieces_of(terms, model.meter, row[PRICE], row[GENERATION], row[LOAD], pieces)):
            price = pieces[1, piece]
            target = level_where(terms, worths[moment], price)
            if pieces[0, piece] <= 0:
                prices[moment, int(pieces[0, piece] < 0)] = price
            for level in range(_LEVELS + 1):
                change = along(pieces, piece, target - level * unit)
                changes[level] += change
                now[level] -= price * change
        for level in range(_LEVELS + 1):
            after = level + feasible_move(level, changes[level] / unit, _LEVELS)
            lower = min(int(after), _LEVELS - 1)
            now[level] += later[lower] + (after - lower) * (later[lower + 1] - later[lower])
        later, now = now, later
    return earned, prices, later[0]


def fitted_weights(
    problem: MarketArbitrage, floor: float, rounds: int, ridge: float, cap: float
) -> Iterator[tuple[Floats, float]]:
    """The weights after each round, and the training revenue of those before it."""
    features, centre, scale = features_of(problem.model.known, floor)
    normal = features.T @ features / len(features) + ridge * np.eye(FEATURES)
    weights = np.zeros((FEATURES, SEGMENTS))
    for done in range(rounds):
        earned, _, revenue = realised(problem.model, worths_of(features, centre, scale, weights), 0.0)
        targets = np.clip((earned - centre) / scale, -cap, cap)
        fit = np.linalg.solve(normal, features.T @ targets / len(features))
        weights = weights + (0.5 if done else 1.0) * (fit - weights)
        yield weights, float(revenue)


@dataclass
class ValueMethod:
    problem: Any
    settings: Any

    def initial_arrays(self) -> dict[str, Any]:
        return {"weights": np.zeros((FEATURES, SEGMENTS))}

    def worths(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        return worths_of(*features_of(seen.observations[:, 1:], arrays["floor"][0]), arrays["weights"])

    def controls(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        terms, worths = self.problem.terms, self.worths(arrays, seen)
        if self.problem.timing == "bids":
            return limits_for_worths(terms, seen.levels, worths)
        return powers_for_worths(terms, self.problem.meter, seen.paths(seen["price"]), seen.levels, worths)

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        rounds = fitted_weights(problem, arrays["floor"][0], settings.rounds, settings.ridge, settings.cap)
        for done, (arrays["weights"], revenue) in enumerate(rounds, 1):
            yield Stage(done / settings.rounds, done * problem.horizon, revenue)
