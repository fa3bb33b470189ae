"""The worth of stored energy as a regression on recent prices, for `MarketArbitrage`.

This is Longstaff and Schwartz's method on the training record: follow the current policy from every moment
and level, see what one more MWh really earned, regress that on what was known, and act on the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.markets.arbitrage import PRICE_FEATURES, MarketArbitrage
from energy_gym.problems.markets.recorded import unsquash
from energy_gym.problems.merchant import Terms, control_for, trade
from energy_gym.support.arrays import Floats, Observations
from energy_gym.support.compiled import kernel, rule
from energy_gym_agents.agent import Stage
from energy_gym_agents.greedy import shares_of

SEGMENTS = 16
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
    turns = (known[:, 9] + 1j * known[:, 8])[:, None] ** np.arange(1, 5)
    waves = np.hstack([turns.real, turns.imag])
    spike = np.clip(relative[:, :2], 1, 10) - 1
    timed = (np.hstack([slow, near, spike[:, 1:]])[:, :, None] * waves[:, None]).reshape(len(known), -1)
    return (
        np.hstack(
            [ramps, slow, timed, (spike[:, :, None] * slow[:, None]).reshape(len(known), -1), spike * near]
        ),
        centre,
        scale,
    )


def worths_of(features: Floats, centre: Floats, scale: Floats, weights: Floats) -> Floats:
    """A MWh's worth in each segment of the battery, falling as it fills."""
    return -np.sort(-(centre + scale * (features @ weights)), axis=1)


@rule
def _level_where(terms: Terms, worths: Floats, price: float) -> float:
    """Up to which level a MWh is worth more than `price`."""
    above = 0
    while above < SEGMENTS and worths[above] > price:
        above += 1
    if above == 0 or above == SEGMENTS:
        return terms.capacity_mwh * above / SEGMENTS
    return (
        terms.capacity_mwh
        * (above - 0.5 + (worths[above - 1] - price) / (worths[above - 1] - worths[above]))
        / SEGMENTS
    )


@rule
def _band(terms: Terms, worths: Floats, price: float) -> tuple[float, float]:
    """The battery charges below the first level and discharges above the second."""
    fill = _level_where(terms, worths, -trade(terms, 1.0, price)[0])
    return fill, max(_level_where(terms, worths, trade(terms, -1.0, price)[0]), fill)


@rule
def _change(terms: Terms, band: Any, level: float) -> float:
    wanted = min(max(level, band[0]), band[1]) - level
    return feasible_move(level, min(max(wanted, -terms.most_out), terms.most_in), terms.capacity_mwh)


@kernel(allocates=True)
def controls_for(terms: Terms, worths: Floats, prices: Floats, levels: Floats) -> Floats:
    controls = np.empty(len(prices))
    for i in range(len(prices)):
        controls[i] = control_for(terms, _change(terms, _band(terms, worths[i], prices[i]), levels[i]))
    return controls


@kernel(allocates=True)
def _realised(terms: Terms, worths: Floats, prices: Floats) -> tuple[Floats, float]:
    """By moment and segment: what a MWh kept past that moment went on to earn. Also the revenue from empty."""
    unit, earned = terms.capacity_mwh / _LEVELS, np.empty_like(worths)
    later, now, each = np.zeros(_LEVELS + 1), np.empty(_LEVELS + 1), _LEVELS // SEGMENTS
    for moment in range(len(prices) - 1, -1, -1):
        for segment in range(SEGMENTS):
            earned[moment, segment] = (later[each * (segment + 1)] - later[each * segment]) / (each * unit)
        if not np.isnan(prices[moment]):
            band = _band(terms, worths[moment], prices[moment])
            for level in range(_LEVELS + 1):
                change = _change(terms, band, level * unit)
                lower = min(int(level + change / unit), _LEVELS - 1)
                ahead = later[lower] + (level + change / unit - lower) * (later[lower + 1] - later[lower])
                now[level] = trade(terms, change, prices[moment])[0] + ahead
            later, now = now, later
    return earned, later[0]


def fitted_weights(
    problem: MarketArbitrage, floor: float, rounds: int, ridge: float, cap: float
) -> Iterator[tuple[Floats, float]]:
    """The weights after each round, and the training revenue of those before it."""
    model = problem.dynamics.model
    features, centre, scale = features_of(model.known, floor)
    normal = features.T @ features / len(features) + ridge * np.eye(FEATURES)
    weights = np.zeros((FEATURES, SEGMENTS))
    for done in range(rounds):
        earned, revenue = _realised(model.terms, worths_of(features, centre, scale, weights), model.prices)
        targets = np.clip((earned - centre) / scale, -cap, cap)
        fit = np.linalg.solve(normal, features.T @ targets / len(features))
        weights = weights + (0.5 if done else 1.0) * (fit - weights)
        yield weights, float(revenue)


@dataclass
class ArbitrageMethod:
    """`price-aware-dp` in arbitrage."""

    problem: MarketArbitrage
    settings: Any
    setting_names = ("rounds", "ridge", "cap")

    def initial_arrays(self) -> dict[str, Any]:
        return {"weights": np.zeros((FEATURES, SEGMENTS))}

    def controls(self, arrays: dict[str, Any], observations: Observations) -> Floats:
        worths = worths_of(*features_of(observations[:, 1:], arrays["floor"][0]), arrays["weights"])
        levels = shares_of(observations) * self.problem.capacity_mwh
        return controls_for(self.problem.dynamics.model.terms, worths, unsquash(observations[:, 1]), levels)

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        rounds = fitted_weights(problem, arrays["floor"][0], settings.rounds, settings.ridge, settings.cap)
        for done, (arrays["weights"], revenue) in enumerate(rounds, 1):
            yield Stage(done / settings.rounds, done * problem.horizon, revenue)
