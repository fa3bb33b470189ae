"""Observations of a market, read by name and in their own units."""

from functools import cached_property
from typing import Any

import numpy as np

from energy_gym.problems.markets.recorded import unsquash
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym_agents.greedy import shares_of
from energy_gym_agents.markets.decisions import Paths

FLOWS = ("generation", "load")


class Seen:
    def __init__(self, problem: Any, observations: Observations) -> None:
        self.problem, self.observations, self.count = problem, observations, len(observations)

    @classmethod
    def at(cls, problem: Any, moments: Integers) -> "Seen":
        """What is observed at these moments of the problem's own record."""
        states = new_states(problem, np.zeros(len(moments), np.uint64))
        states["moment"] = moments
        return cls(problem, Simulator(problem, states).observe())

    def raw(self, name: str) -> Any:
        """A column for a feature, and a column an entry for a window."""
        place = self.problem.dynamics.columns.get(name)
        return self.observations[:, self.problem.windows[name] if place is None else slice(place, place + 1)]

    def __getitem__(self, name: str) -> Floats:
        if name.startswith("forecast:") and name in self.problem.windows:
            own = name if f"{name}:size" in self.problem.dynamics.columns else name.removesuffix(":usual")
            return unsquash(self.raw(name), unsquash(self.raw(f"{own}:size")))
        if name.removeprefix("usual_") in FLOWS:
            return unsquash(self.raw(name), self.problem.power_mw)
        return unsquash(self.raw(name))

    def hourly(self, name: str) -> Floats:
        """A window of a day, as the mean of each hour."""
        return self[name].reshape(self.count, 24, -1).mean(axis=2)

    def by_step(self, name: str) -> Floats:
        """A window of a day, with an entry for each step."""
        values = self[name]
        return values if values.shape[1] > 24 else values.repeat(self.problem.steps_an_hour, axis=1)

    @cached_property
    def levels(self) -> Floats:
        return shares_of(self.observations) * self.problem.capacity_mwh

    @cached_property
    def turn(self) -> Any:
        """The time of day, on the unit circle."""
        return self.raw("time_cos").astype(np.float64) + 1j * self.raw("time_sin")

    @cached_property
    def slots(self) -> Integers:
        """The time of day, in steps."""
        per_day = 24 * self.problem.steps_an_hour
        return np.floor(np.angle(self.turn[:, 0]) / (2 * np.pi) * per_day + 1e-3).astype(np.int64) % per_day

    @cached_property
    def weekday(self) -> Integers:
        return np.rint(3 * (self.raw("weekday") + 1)).astype(np.int64)

    @property
    def on_site(self) -> bool:
        return "load" in self.problem.dynamics.columns

    def paths(self, prices: Floats, flows: Any = None, hours: float | None = None) -> Paths:
        """Without `flows`, they stay as they are now."""
        flows = flows or [self[name] if self.on_site else np.zeros((self.count, 1)) for name in FLOWS]
        arrays = [
            np.ascontiguousarray(each, np.float64)
            for each in (prices, *(np.maximum(each, 0) for each in flows))
        ]
        return Paths(arrays[0], arrays[1], arrays[2], hours or self.problem.step_hours)


def forecast_names(problem: Any) -> list[str]:
    return (
        [] if problem.forecasts is None else [f"forecast:{heading}" for heading in problem.forecasts.columns]
    )


def waves(turn: Any, count: int) -> Floats:
    """The first `count` harmonics, on the last axis."""
    powers = np.cumprod(np.repeat(turn, count, axis=-1), axis=-1)
    return np.concatenate([powers.real, powers.imag], axis=-1)


def products(first: Floats, second: Floats) -> Floats:
    """Of each column of one with each of the other."""
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def ridge_fit(features: Floats, targets: Floats, ridge: float, weights: Any = None) -> Floats:
    weighted = (
        features if weights is None else features * (weights / weights.mean()).astype(features.dtype)[:, None]
    )
    normal = (weighted.T @ features).astype(np.float64) / len(features) + ridge * np.eye(features.shape[1])
    return np.linalg.solve(normal, weighted.T @ targets.astype(features.dtype) / len(features))


def forecast_columns(seen: Seen, part: str = "") -> Floats:
    """By row and hour ahead: 1, and each forecast."""
    return np.stack(
        [np.ones((seen.count, 24)), *(seen[name + part] for name in forecast_names(seen.problem))], axis=2
    )


def implied_weights(columns: Floats, prices: Floats) -> Floats:
    """Those of `forecast_columns` that come nearest to the prices, spikes aside."""
    sizes = np.abs(columns).mean(axis=0) + 1e-9
    return ridge_fit(columns / sizes, np.clip(prices, *np.quantile(prices, [0.005, 0.995])), 1e-6) / sizes
