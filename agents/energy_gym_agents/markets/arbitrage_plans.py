"""`price-aware-dp` where the next day can be foreseen: the best schedule for a forecast, made anew at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energy_gym.support.arrays import Floats
from energy_gym_agents.agent import Stage
from energy_gym_agents.markets.decisions import SEGMENTS, limits_for_worths, powers_for_paths, worths_on_paths
from energy_gym_agents.markets.outlook import Outlook
from energy_gym_agents.markets.seen import FLOWS, Seen

_LASTING, _KEPT_AN_HOUR = 0.9, 0.75


def _by_step(seen: Seen, hours: Floats, shape: Floats) -> Floats:
    """An hourly path at the market's own step. Within an hour it has the `shape` of that day, which is by step."""
    per_hour = seen.problem.steps_an_hour
    places = (np.arange(24 * per_hour) + 0.5) / per_hour - 0.5
    hats = (
        np.stack([np.interp(places, np.arange(24), hat) for hat in np.eye(24)])
        if per_hour > 1
        else np.eye(24)
    )
    return shape + (hours - shape.reshape(seen.count, 24, -1).mean(axis=2)) @ hats


@dataclass
class PlanMethod:
    problem: Any
    settings: Any

    def __post_init__(self) -> None:
        names = ["price"] * (self.problem.timing != "published")
        names += [name for name in FLOWS if name in self.problem.dynamics.columns]
        self._outlooks = {name: Outlook(self.problem, name) for name in names}

    def initial_arrays(self) -> dict[str, Any]:
        """`mean_day` is of the training prices, by step."""
        arrays = {
            key: each for outlook in self._outlooks.values() for key, each in outlook.initial_arrays().items()
        }
        return {**arrays, "mean_day": np.zeros(24 * self.problem.steps_an_hour)}

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        problem = self.problem
        for outlook in self._outlooks.values():
            outlook.fit(arrays)
        times, prices = problem.step_times(0), problem.series.iloc[problem.period]
        slots = (60 * times.hour + times.minute) * problem.steps_an_hour // 60
        means = prices.clip(*prices.quantile([0.01, 0.99])).groupby(slots).mean()
        arrays["mean_day"] = means.reindex(range(len(arrays["mean_day"]))).fillna(means.mean()).to_numpy()
        yield Stage(1.0, problem.horizon)

    def _prices(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        """By step, from the present one."""
        if self.problem.timing == "published":
            return seen["published_price"]
        if self.problem.timing == "day-ahead":
            shape = seen["usual_price"]
        else:
            shape = arrays["mean_day"].take(
                seen.slots[:, None] + np.arange(len(arrays["mean_day"])), mode="wrap"
            )
        prices = _by_step(seen, self._outlooks["price"](arrays, seen), shape)
        if self.problem.timing != "price" or self.problem.steps_an_hour == 1:
            return prices
        # Hourly means miss the present price, and the next few steps share that miss.
        return prices + (seen["price"] - prices[:, :1]) * _KEPT_AN_HOUR ** (
            np.arange(prices.shape[1]) * self.problem.step_hours
        )

    def controls(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        problem, prices, flows = self.problem, self._prices(arrays, seen), []
        for name in FLOWS if seen.on_site else ():
            usual = seen.by_step(f"usual_{name}")
            flows.append(np.hstack([_by_step(seen, self._outlooks[name](arrays, seen), usual)[:, 1:], usual]))
        later = seen.paths(prices[:, 1:], flows)
        if problem.timing == "bids":
            shares = (np.arange(SEGMENTS) + 0.5) / SEGMENTS
            worths = worths_on_paths(problem.terms, problem.meter, problem.step_hours, later, shares)
            return limits_for_worths(problem.terms, seen.levels, worths, prices[:, :1], _LASTING)
        now = seen.paths(seen["price"] if problem.timing == "price" else prices[:, :1])
        entries = np.full(seen.count, later.prices.shape[1])
        return powers_for_paths(problem.terms, problem.meter, now, seen.levels, later, entries)
