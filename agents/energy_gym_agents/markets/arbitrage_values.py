"""The worth of stored energy as a regression on recent prices, for markets that cannot be foreseen.

This is Longstaff and Schwartz's method on the training record: follow the current policy from every moment
and level, see what one more MWh really earned, regress that on what was known, and act on the fit.

With forecasts, or on a site, more is regressed on, and moments count more where the price is near the worth.
A network learns beside the regression, and the policy takes their mean.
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
from energy_gym_agents.markets.decision_net import NetTraining, blank_net, net_worths
from energy_gym_agents.markets.decisions import (
    SEGMENTS,
    Paths,
    along,
    level_where,
    limits_for_worths,
    pieces_of,
    powers_for_worths,
    worths_on_paths,
)
from energy_gym_agents.markets.outlook import coming_hours, training_rows
from energy_gym_agents.markets.seen import FLOWS, Seen, forecast_names, products, ridge_fit, waves

FEATURES = 98

_LEVELS = 3 * SEGMENTS
_KNOTS = np.array([-1.0, -0.3, 0.0, 0.3, 1.0, 3.0, 10.0, 40.0])
"""Of a price's distance from the day's median, in units of the day's scale."""
_SPANS = np.array([0, 1, 2, 3, 5, 8, 12])
"""The hours ahead at which a forecast is cut into means."""
_PLANNED = np.linspace(1 / 32, 31 / 32, 5)
_NEAR, _FAR = 0.2, 0.03
"""How far from the worth a price is still near, in the day's scales, and the weight of a moment where none is."""
_ROWS_AT_ONCE = 2**13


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
    return powers_for_worths(terms, Meter(0.0, np.inf), Paths(prices[:, None] + 0.0, nothing, nothing, 1.0), levels, worths)


@kernel(allocates=True)
def _realised(model: Model, worths: Floats) -> tuple[Floats, Floats, float]:
    """By moment and segment: what a MWh kept past that moment went on to earn.

    Also the prices of a stored MWh for the first charge and the first discharge, and the gain from empty.
    """
    terms, earned, prices = model.terms, np.empty_like(worths), np.zeros((len(worths), 2))
    later, now, each, unit = np.zeros(_LEVELS + 1), np.empty(_LEVELS + 1), _LEVELS // SEGMENTS, terms.capacity_mwh / _LEVELS
    pieces, changes = np.empty((2, MOST_CORNERS)), np.empty(_LEVELS + 1)
    for moment in range(len(worths) - 1, -1, -1):
        for segment in range(SEGMENTS):
            earned[moment, segment] = (later[each * (segment + 1)] - later[each * segment]) / (each * unit)
        row = model.record[moment]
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
        earned, _, revenue = _realised(problem.model, worths_of(features, centre, scale, weights))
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


@dataclass
class ValuesAhead(ValueMethod):
    """For observations with windows. `implied` turns the forecasts into a price."""

    random: np.random.Generator

    def initial_arrays(self) -> dict[str, Any]:
        arrays = {"implied": np.zeros(1 + len(forecast_names(self.problem)))}
        linear, inputs, _, _ = self._features({**arrays, "floor": np.ones(1)}, Seen.at(self.problem, np.zeros(1, np.int64)))
        return {**arrays, "weights": np.zeros((linear.shape[1], SEGMENTS)), **blank_net(inputs.shape[1])}

    def _forecasts(self, seen: Seen, part: str = "") -> Floats:
        return np.stack([np.ones((seen.count, 24)), *(seen[name + part] for name in forecast_names(self.problem))], axis=2)

    def _features(self, arrays: dict[str, Any], seen: Seen) -> tuple[Floats, Floats, Floats, Floats]:
        """For the regression and for the network, then the centre and the scale."""
        problem, (base, centre, scale) = self.problem, features_of(seen.observations[:, 1:], arrays["floor"][0])
        if problem.forecasts is None:
            ahead, past = seen.hourly("usual_price"), []
        else:
            ahead = self._forecasts(seen) @ arrays["implied"]
            usual = self._forecasts(seen, ":usual").mean(axis=1) @ arrays["implied"]
            past = [seen["recent_price"], usual[:, None]]
        flows = [seen.hourly(f"usual_{name}") for name in FLOWS if seen.on_site]
        planned = worths_on_paths(problem.terms, problem.meter, problem.step_hours, seen.paths(ahead, flows, 1.0), _PLANNED)
        spans = np.add.reduceat(np.arcsinh((ahead - centre) / scale), _SPANS, axis=1) / np.diff(_SPANS, append=24)
        minute = seen.turn**24
        shared = [spans, np.arcsinh((planned - centre) / scale), minute.real, minute.imag]
        shared += [np.arcsinh(3 * (each - centre) / scale) for each in past]
        shared += [seen.raw(name) - seen.raw(f"usual_{name}")[:, :1] for name in FLOWS if seen.on_site]
        now = np.arcsinh(3 * (np.hstack([seen[name] for name in PRICE_FEATURES]) - centre) / scale)
        inputs = np.hstack([now, centre / scale, waves(seen.turn, 3), seen.weekday > 4, *shared])
        return np.hstack([base, *shared]), inputs, centre, scale

    @staticmethod
    def _mean(arrays: dict[str, Any], linear: Floats, inputs: Floats, centre: Floats, scale: Floats) -> Floats:
        relative = (linear @ arrays["weights"].astype(linear.dtype) + net_worths(arrays, inputs)) / 2
        return -np.sort(-(centre + scale * relative), axis=1)

    def worths(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        return self._mean(arrays, *self._features(arrays, seen))

    def _fit_implied(self, arrays: dict[str, Any]) -> None:
        moments = training_rows(self.problem)
        columns = self._forecasts(Seen.at(self.problem, moments))[:, 0]
        prices = coming_hours(self.problem, "price", moments)[:, 0]
        sizes = np.abs(columns).mean(axis=0) + 1e-9
        prices = np.clip(prices, *np.quantile(prices, [0.005, 0.995]))
        arrays["implied"] = ridge_fit(columns / sizes, prices, 1e-6) / sizes

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem, settings = self.problem, self.settings
        self._fit_implied(arrays)
        blocks = np.array_split(np.arange(problem.horizon), -(-problem.horizon // _ROWS_AT_ONCE))
        parts = [[each.astype(np.float32) for each in self._features(arrays, Seen.at(problem, rows))] for rows in blocks]
        linear, inputs, centre, scale = map(np.concatenate, zip(*parts, strict=True))
        del parts
        arrays["weights"], rows = np.zeros_like(arrays["weights"]), np.flatnonzero(~np.isnan(problem.record[:, PRICE]))
        net, money = NetTraining(arrays, inputs, settings.rounds, self.random), np.minimum(scale / np.median(scale), 3)
        for done in range(settings.rounds):
            worths = self._mean(arrays, linear, inputs, centre, scale).astype(np.float64)
            earned, prices, revenue = _realised(problem.model, worths)
            earned, prices, worths = ((each - centre) / scale for each in (earned, prices, worths[:, 1::3]))
            earned = np.clip(earned, -settings.cap / 3, settings.cap / 3)
            nearness = (1 / (1 + ((worths[:, None] - prices[..., None]) / _NEAR) ** 2)).sum(axis=1).mean(axis=1)
            fit = ridge_fit(linear, earned, 3 * settings.ridge, nearness + _FAR if done > 1 else None)
            arrays["weights"] = arrays["weights"] + (0.5 if done else 1.0) * (fit - arrays["weights"])
            net.run_round(rows, earned, prices, money)
            yield Stage((done + 1) / settings.rounds, (done + 1) * problem.horizon, float(revenue))
