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

_LASTING = 0.9


def _by_step(seen: Seen, hours: Floats, usual: str) -> Floats:
    """An hourly path at the market's own step. Within an hour it has the shape of the window `usual`."""
    per_hour = seen.problem.steps_an_hour
    places = (np.arange(24 * per_hour) + 0.5) / per_hour - 0.5
    hats = (
        np.stack([np.interp(places, np.arange(24), hat) for hat in np.eye(24)])
        if per_hour > 1
        else np.eye(24)
    )
    return seen.by_step(usual) + (hours - seen.hourly(usual)) @ hats


@dataclass
class PlanMethod:
    problem: Any
    settings: Any

    def __post_init__(self) -> None:
        names = ["price"] * (self.problem.timing != "published")
        names += [name for name in FLOWS if name in self.problem.dynamics.columns]
        self._outlooks = {name: Outlook(self.problem, name) for name in names}

    def initial_arrays(self) -> dict[str, Any]:
        return {
            key: each for outlook in self._outlooks.values() for key, each in outlook.initial_arrays().items()
        }

    def train(self, arrays: dict[str, Any]) -> Iterator[Stage]:
        for outlook in self._outlooks.values():
            outlook.fit(arrays)
        yield Stage(1.0, self.problem.horizon)

    def controls(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        problem, hours = (
            self.problem,
            {name: outlook(arrays, seen) for name, outlook in self._outlooks.items()},
        )
        if problem.timing in ("price", "bids"):
            price, first = seen["price"], int(problem.steps_an_hour == 1)
            flows = [hours[name][:, first:] for name in FLOWS if seen.on_site]
            later = seen.paths(hours["price"][:, first:], flows, 1.0)
        else:
            published = problem.timing == "published"
            prices = seen["published_price"] if published else _by_step(seen, hours["price"], "usual_price")
            flows = [
                np.hstack(
                    [_by_step(seen, hours[name], f"usual_{name}")[:, 1:], seen.by_step(f"usual_{name}")]
                )
                for name in FLOWS
                if seen.on_site
            ]
            price, later = prices[:, :1], seen.paths(prices[:, 1:], flows)
        if problem.timing == "bids":
            shares = (np.arange(SEGMENTS) + 0.5) / SEGMENTS
            worths = worths_on_paths(problem.terms, problem.meter, problem.step_hours, later, shares)
            return limits_for_worths(problem.terms, seen.levels, worths, hours["price"][:, :1], _LASTING)
        entries = np.full(seen.count, later.prices.shape[1])
        return powers_for_paths(problem.terms, problem.meter, seen.paths(price), seen.levels, later, entries)
