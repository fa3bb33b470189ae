"""A forecast of the next 24 hours of prices, generation or load, from one observation.

Two ridge regressions add up. The first gives the day's shape from the observation's windows and the calendar, with
the same weights for every hour ahead. The second, where recent values are seen, corrects each hour ahead on its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.problems.markets.trading import GENERATION, LATEST, LOAD
from energy_gym.support.arrays import Floats, Integers
from energy_gym_agents.markets.seen import Seen, forecast_names, products, ridge_fit, waves

_MOST_ROWS = 9000
_SHAPE_RIDGE, _RECENT_RIDGE = 0.3, 0.4
_YEAR_DAYS = 330
"""With fewer days of training, the time of year counts by the sun's height alone, within the heights that were seen."""
_COLUMNS = {"price": LATEST, "generation": GENERATION, "load": LOAD}


def _centred(hours: Floats) -> Floats:
    return hours - hours.mean(axis=1, keepdims=True)


def _from_midwinter(seen: Seen) -> Any:
    return np.exp(1j * np.pi * (seen.raw("day_of_year") + 1.0 + 10 / 183))


def training_rows(problem: Any) -> Integers:
    """Moments that are spread over the record and over the times of day."""
    return np.unique(np.random.RandomState(0).permutation(problem.horizon)[:_MOST_ROWS])


def coming_hours(problem: Any, name: str, moments: Integers) -> Floats:
    """By moment of the training record: what the next 24 hours then brought. The last day repeats past the end."""
    per_hour, values = problem.steps_an_hour, problem.record[:, _COLUMNS[name]]
    values = np.append(values, np.resize(values[-24 * per_hour :], 24 * per_hour))
    means = pd.Series(values).rolling(per_hour).mean().to_numpy()[per_hour - 1 :]
    return means[moments[:, None] + per_hour * np.arange(24)] * (1 if name == "price" else per_hour)


@dataclass
class Outlook:
    problem: Any
    name: str

    def __post_init__(self) -> None:
        own = [f"usual_{self.name}", f"{self.name}_yesterday", f"{self.name}_week_ago"]
        self._own = [name for name in own if name in self.problem.windows]
        self._others = [name + part for name in forecast_names(self.problem) for part in ("", ":usual")]
        self._corrected = self.problem.timing != "day-ahead"

    def _key(self, part: str) -> str:
        return f"{self.name}_{part}"

    def initial_arrays(self) -> dict[str, Any]:
        """`units` are the usual scale and the spread of each forecast's window. `year` is as `_year` reads it."""
        arrays, seen = (
            {self._key("units"): np.ones(1 + len(self._others)), "year": np.zeros(3)},
            Seen.at(self.problem, np.zeros(1, np.int64)),
        )
        centre, scale, _, shapes = self._shapes({**arrays, "floor": np.ones(1)}, seen)
        arrays[self._key("shape")] = np.zeros(shapes.shape[2])
        if self._corrected:
            recent = self._recent({**arrays, "floor": np.ones(1)}, seen, centre, scale, shapes[..., 0])
            arrays[self._key("correction")] = np.zeros((recent.shape[1], 24))
        return arrays

    def _frame(self, arrays: dict[str, Any], seen: Seen) -> tuple[Floats, Floats]:
        """The centre and the scale in which a path is measured."""
        usual: Any = seen.hourly(self._own[0]).mean(axis=1, keepdims=True) if self._own else None
        if self.name != "price":
            return usual, np.full_like(usual, arrays[self._key("units")][0])
        floor = arrays["floor"][0]
        scale = floor + np.minimum(seen["high_price_24h"] - seen["low_price_24h"], 20 * floor)
        return seen["median_price_24h"] if self._corrected else usual, scale

    def _year(self, arrays: dict[str, Any], seen: Seen, count: int) -> Floats:
        (whole, lowest, highest), year = arrays["year"], waves(_from_midwinter(seen), count)
        return np.hstack([year[:, :1].clip(lowest, highest), whole * year[:, 1:]])

    def _shapes(self, arrays: dict[str, Any], seen: Seen) -> tuple[Floats, Floats, Floats, Floats]:
        """The centre, the scale, the usual shape, and the first regression's features by row and hour ahead."""
        (centre, scale), units = self._frame(arrays, seen), arrays[self._key("units")]
        windows = [_centred(seen.hourly(name)) / scale for name in self._own]
        usual = windows[0] if windows else np.zeros((seen.count, 24))
        windows += [
            _centred(seen[name]) * (units[0] / unit / scale)
            for name, unit in zip(self._others, units[1:], strict=True)
        ]
        hours = seen.slots[:, None] // self.problem.steps_an_hour + np.arange(24)
        day = (seen.weekday + hours // 24) % 7
        year = np.broadcast_to(self._year(arrays, seen, 1)[:, None], (seen.count, 24, 2))
        kinds = np.concatenate([np.stack([day >= 0, day == 5, day == 6], axis=2), year], axis=2)
        times = waves((seen.turn * np.exp(2j * np.pi * np.arange(24) / 24))[..., None], 4)
        columns = [*(np.clip(each, -5, 5)[..., None] for each in windows), products(kinds, times) / 3]
        return centre, scale, usual, np.concatenate(columns, axis=2)

    def _recent(
        self, arrays: dict[str, Any], seen: Seen, centre: Floats, scale: Floats, shape: Floats
    ) -> Floats:
        """The second regression's features."""
        units, names = arrays[self._key("units")], [self.name]
        if self.name == "price":
            names += ["low_price_24h", "high_price_24h", "usual_next_3h", "usual_next_9h"]
            names += ["mean_price_1h"] * (self.problem.steps_an_hour > 1)
        near = np.clip(np.hstack([seen[name] - centre for name in names]) / scale, -3, 3)
        year, weekday = self._year(arrays, seen, 2), seen.weekday
        slow = [
            np.ones_like(centre),
            year,
            weekday == [4, 5, 6],
            (weekday > 4) * year[:, :1],
            near,
            centre / scale,
        ]
        if self._own or self._others:
            slow.append(shape[:, :1])
        drifts = [
            (seen[ahead] - seen[usual]).mean(axis=1, keepdims=True) * (units[0] / unit / scale)
            for ahead, usual, unit in zip(self._others[::2], self._others[1::2], units[1::2], strict=True)
        ]
        times = np.hstack([np.ones_like(centre), waves(seen.turn, 8)])
        return np.hstack(
            [products(np.hstack(slow), times), *np.clip(drifts, -3, 3), shape * bool(self._others)]
        )

    def __call__(self, arrays: dict[str, Any], seen: Seen) -> Floats:
        centre, scale, usual, shapes = self._shapes(arrays, seen)
        path = usual + shapes @ arrays[self._key("shape")]
        if self._corrected:
            path = path + self._recent(arrays, seen, centre, scale, path) @ arrays[self._key("correction")]
        return centre + scale * path

    def fit(self, arrays: dict[str, Any]) -> None:
        problem, moments = self.problem, training_rows(self.problem)
        seen, later = Seen.at(problem, moments), coming_hours(problem, self.name, moments)
        days = problem.horizon * problem.step_hours / 24
        size = np.median(self._frame(arrays, seen)[1]) if self.name == "price" else 3 * later.std() + 1e-6
        spreads = [3 * _centred(seen[name]).std() or 1.0 for name in self._others]
        arrays[self._key("units")] = np.array([size, *spreads], np.float64)
        heights = _from_midwinter(seen).real
        arrays["year"] = np.array([days >= _YEAR_DAYS, heights.min(), heights.max()], np.float64)
        centre, scale, usual, shapes = self._shapes(arrays, seen)
        later = np.clip((later - centre) / scale, -4, 4)
        weights = ridge_fit(
            shapes.reshape(-1, shapes.shape[2]), (_centred(later) - usual).ravel(), _SHAPE_RIDGE / days
        )
        arrays[self._key("shape")], path = weights, usual + shapes @ weights
        if self._corrected:
            recent = self._recent(arrays, seen, centre, scale, path)
            arrays[self._key("correction")] = ridge_fit(recent, later - path, _RECENT_RIDGE / days)
