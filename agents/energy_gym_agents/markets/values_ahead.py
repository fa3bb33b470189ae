"""The method of `arbitrage_values` for observations that look ahead: with forecasts, or on a site.

The policy takes the mean of three fits, each from a policy iteration of its own: two networks, and a regression in
which a moment counts more where the price is near the worth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.problems.markets.arbitrage import PRICE_FEATURES
from energy_gym.problems.markets.trading import PRICE
from energy_gym.support.arrays import Floats
from energy_gym_agents.agent import Stage
from energy_gym_agents.markets.arbitrage_values import ValueMethod, features_of, realised
from energy_gym_agents.markets.decisions import SEGMENTS, worths_on_paths
from energy_gym_agents.markets.outlook import coming_hours, training_rows
from energy_gym_agents.markets.seen import (
    FLOWS,
    Seen,
    forecast_columns,
    forecast_names,
    implied_weights,
    ridge_fit,
    waves,
)
from energy_gym_agents.markets.worth_nets import DECAYS, NetTraining, blank_net, net_worths

_FITS = ("regression", *DECAYS)
_SPANS = np.array([0, 1, 2, 3, 5, 8, 12])
"""The hours ahead at which a forecast is cut into means."""
_PLANNED = np.linspace(1 / 32, 31 / 32, 5)
_NEAR, _FAR = 0.2, 0.03
"""How far from the worth a price is still near, in the day's scales, and the weight of a moment where none is."""
_REALISED_AFTER_AN_HOUR = 0.7
_ROWS_AT_ONCE = 2**13


@dataclass
class ValuesAhead(ValueMethod):
    random: np.random.Generator

    def initial_arrays(self) -> dict[str, Any]:
        """`implied` turns the forecasts into a price, and `inputs` are the mean and the spread of the networks'."""
        arrays = {"implied": np.zeros(1 + len(forecast_names(self.problem)))}
        seen = Seen.at(self.problem, np.zeros(1, np.int64))
        linear, inputs = (each.shape[1] for each in self._features({**arrays, "floor": np.ones(1)}, seen)[:2])
        arrays |= {"weights": np.zeros((linear, SEGMENTS)), "inputs": np.outer([0.0, 1.0], np.ones(inputs))}
        return arrays | {key: each for net in DECAYS for key, each in blank_net(net, inputs).items()}

    def _features(self, arrays: dict[str, Any], seen: Seen) -> tuple[Floats, Floats, Floats, Floats]:
        """For the regression and for the networks, then the centre and the scale."""
        problem, floor = self.problem, arrays["floor"][0]
        base, centre, scale = features_of(seen.observations[:, 1:], floor)
        if problem.forecasts is None:
            ahead, past = seen.hourly("usual_price"), []
        else:
            ahead, usual = (forecast_columns(seen, part) @ arrays["implied"] for part in ("", ":usual"))
            past = [seen["recent_price"], usual.mean(axis=1, keepdims=True)]
        later = seen.paths(ahead, [seen.hourly(f"usual_{name}") for name in FLOWS if seen.on_site], 1.0)
        planned = worths_on_paths(problem.terms, problem.meter, problem.step_hours, later, _PLANNED)
        spans = np.add.reduceat(np.arcsinh((ahead - centre) / scale), _SPANS, axis=1) / np.diff(
            _SPANS, append=24
        )
        shared = [spans, np.arcsinh((planned - centre) / scale), waves(seen.turn**24, 1), 4 * floor / scale]
        shared += [np.arcsinh(3 * (each - centre) / scale) for each in past]
        shared += [seen.raw(name) - seen.raw(f"usual_{name}")[:, :1] for name in FLOWS if seen.on_site]
        now = np.arcsinh(3 * (np.hstack([seen[name] for name in PRICE_FEATURES]) - centre) / scale)
        inputs = np.hstack([now, centre / scale, waves(seen.turn, 3), seen.weekday > 4, *shared])
        return np.hstack([base, *shared]), inputs, centre, scale

    @staticmethod
    def _relative(fit: str, arrays: dict[str, Any], linear: Floats, inputs: Floats) -> Floats:
        """The worths of one fit, from the centre and in the scale."""
        if fit == "regression":
            return -np.sort(-linear @ arrays["weights"].astype(linear.dtype), axis=1)
        return -np.sort(-net_worths(fit, arrays, inputs), axis=1)

    def worths(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        linear, inputs, centre, scale = self._features(arrays, seen)
        inputs = (inputs - arrays["inputs"][0]) / arrays["inputs"][1]
        return centre + scale * np.mean(
            [self._relative(fit, arrays, linear, inputs) for fit in _FITS], axis=0
        )

    def _training_features(self, arrays: dict[str, Any]) -> list[Any]:
        problem, moments = self.problem, training_rows(self.problem)
        columns = forecast_columns(Seen.at(problem, moments))[:, 0]
        arrays["implied"] = implied_weights(columns, coming_hours(problem, "price", moments)[:, 0])
        blocks = np.array_split(np.arange(problem.horizon), -(-problem.horizon // _ROWS_AT_ONCE))
        parts = [list(map(np.float32, self._features(arrays, Seen.at(problem, rows)))) for rows in blocks]
        return list(map(np.concatenate, zip(*parts, strict=True)))

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem, settings, (linear, inputs, centre, scale) = (
            self.problem,
            self.settings,
            self._training_features(arrays),
        )
        arrays["weights"][:], arrays["inputs"][:] = 0.0, (inputs.mean(axis=0), inputs.std(axis=0) + 0.05)
        inputs = ((inputs - arrays["inputs"][0]) / arrays["inputs"][1]).astype(np.float32)
        nets = {net: NetTraining(net, arrays, settings.rounds, self.random) for net in DECAYS}
        rows, money = (
            np.flatnonzero(~np.isnan(problem.record[:, PRICE])),
            np.minimum(scale / np.median(scale), 3),
        )
        for done in range(settings.rounds):
            for fit in _FITS:
                worths = self._relative(fit, arrays, linear, inputs)
                trust = 0.0 if fit in nets or not done else 1 - _REALISED_AFTER_AN_HOUR**problem.step_hours
                *found, revenue = realised(problem.model, (centre + scale * worths).astype(np.float64), trust)
                earned, prices = ((each - centre) / scale for each in found)
                if fit in nets:
                    nets[fit].run_round(
                        rows, inputs, earned.clip(-settings.cap / 3, settings.cap / 3), prices, money
                    )
                    continue
                nearness = (2 / (1 + ((worths[:, None, 1::3] - prices[..., None]) / _NEAR) ** 2)).mean(
                    axis=(1, 2)
                )
                targets, counts = (
                    earned.clip(-settings.cap, settings.cap),
                    nearness + _FAR if done > 1 else None,
                )
                weights = ridge_fit(linear, targets, 2 * settings.ridge, counts)
                arrays["weights"] += (0.5 if done else 1.0) * (weights - arrays["weights"])
            yield Stage(
                (done + 1) / settings.rounds, len(_FITS) * (done + 1) * problem.horizon, float(revenue)
            )
