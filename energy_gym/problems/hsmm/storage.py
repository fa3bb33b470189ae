"""A day of storage in five-minute steps, with wind and price errors from crossing-state processes: H01-H12."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import from_unit, nearest, to_unit
from energy_gym.problems.battery import Battery, Conditions, chain_forecast
from energy_gym.problems.dynamics import LEVEL, TIME, Dynamics, Feature, Kernels, state_record
from energy_gym.problems.hsmm.belief import begin_belief, update_belief
from energy_gym.problems.hsmm.crossing import TERCILES, CrossingProcess, Laws, first_run, next_run
from energy_gym.problems.hsmm.merging import cells_by_class, merged_chain
from energy_gym.problems.levels import (
    feasible_move,
    move_fits,
    move_from_box,
    moves_to_box,
    warn_of_lost_rate,
    whole_levels,
)
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.processes import LOAD_SHAPE, by_step
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import (
    choice,
    integer,
    nested,
    number,
    optional,
    parameter,
    positive,
    sequence,
)

STEPS_A_DAY = 288
STEP_HOURS = 24 / STEPS_A_DAY
RAW, BELIEF, FULL = range(3)

_MODES = ("raw", "belief", "full")
_LOADS_MW = {"cool": 2.5, "mild": 3.25, "hot": 4.25}
_WIND_FARM_MW = 5.0
_PRICE_SCALE = 50.0


@cache
def _fitted() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("fitted.json").read_text(encoding="utf-8"))


@cache
def _shipped_process(name: str) -> CrossingProcess:
    return CrossingProcess(**_fitted()[name]["errors"])


class _Model(NamedTuple):
    top: int
    most_up: int
    most_down: int
    steps: int
    mode: int
    unit_mwh: float
    rate_mwh: float
    efficiency: float
    loads: Floats  # by step
    prices: Floats  # by step and cell: the price, its feature and its error's feature
    winds: Floats  # the same for wind energy
    price_laws: Laws
    wind_laws: Laws


@rule
def _begin(laws: Laws, state: Any, run: Any, weights: Floats, filtered: bool) -> None:
    run[0], run[1], run[2] = first_run(laws, state)
    if filtered:
        begin_belief(laws, weights, 1, run[1], run[2])


@rule
def _continue(laws: Laws, state: Any, run: Any, weights: Floats, filtered: bool) -> None:
    age, cell = run[1], run[2]
    run[0], run[1], run[2] = next_run(laws, state, run[0], age, cell)
    if filtered:
        update_belief(laws, weights, 1, age, cell, run[2])


@rule
def _conditions(model: _Model, state: Any) -> tuple[float, float, float]:
    step, price, wind = np.uint64(state.step), np.uint64(state.price[2]), np.uint64(state.wind[2])
    return model.prices[step, price, 0], model.winds[step, wind, 0], model.loads[step]


@rule
def _start(model: _Model, state: Any) -> Any:
    state.level = model.top // 2
    _begin(model.price_laws, state, state.price, state.price_belief, model.mode == BELIEF)
    _begin(model.wind_laws, state, state.wind, state.wind_belief, model.mode == BELIEF)
    price, wind, load = _conditions(model, state)
    return physics.flows_at_rest(state.level * model.unit_mwh, price, wind, load)


@rule
def _advance(model: _Model, state: Any, control: float) -> Any:
    move = feasible_move(np.int64(state.level), np.int64(control), model.top)
    price, wind, load = _conditions(model, state)
    state.level += move
    _continue(model.price_laws, state, state.price, state.price_belief, model.mode == BELIEF)
    _continue(model.wind_laws, state, state.wind, state.wind_belief, model.mode == BELIEF)
    change, stored = move * model.unit_mwh, state.level * model.unit_mwh
    reward = physics.earnings(change, price, wind, load, model.efficiency, model.rate_mwh)
    info = physics.flows(change, stored, price, wind, load, model.efficiency, model.rate_mwh)
    return reward, state.step + 1 == model.steps, info


@rule
def _reveal(laws: Laws, run: Any, weights: Floats, mode: int, out: Observations) -> None:
    out[0] = to_unit(run[1], laws.hazard.shape[1])
    for tercile in range(TERCILES):
        out[1 + tercile] = weights[0, tercile] if mode == BELIEF else run[0] % TERCILES == tercile


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    out[0] = to_unit(state.level, model.top)
    step, price, wind = np.uint64(state.step), np.uint64(state.price[2]), np.uint64(state.wind[2])
    out[1], out[2] = model.prices[step, price, 1], model.prices[step, price, 2]
    out[3], out[4] = model.winds[step, wind, 1], model.winds[step, wind, 2]
    out[5] = to_unit(state.step, model.steps)
    if model.mode != RAW:
        _reveal(model.price_laws, state.price, state.price_belief, model.mode, out[6:])
        _reveal(model.wind_laws, state.wind, state.wind_belief, model.mode, out[10:])


_KERNELS = Kernels(_start, _advance, _observe, move_from_box, move_fits)
_RUN, _WEIGHTS = ("i8", 3), ("f8", (1, TERCILES))
_STATE = state_record(level="i4", price=_RUN, wind=_RUN, price_belief=_WEIGHTS, wind_belief=_WEIGHTS)
"""A run is its class, age and cell."""


@dataclass(frozen=True, kw_only=True, eq=False)
class HSMMStorage(Battery):
    """Its control is the move in levels."""

    solver = "energy_gym.solvers.brackets.hsmm:HSMMCritic"

    observe: str = parameter("raw", choice(*_MODES), "What is seen of the runs")
    day: str = parameter(
        "mild", choice(*_LOADS_MW), "Picks the load, the price forecast and the price errors"
    )
    wind_forecast: int = parameter(1, integer(1, 2), "1 peaks at midnight, 2 at noon")
    capacity_mwh: float = parameter(5.0, positive, "Size of the battery")
    power_mw: float = parameter(1.0, positive, "Fastest change of the stored energy")
    unit_mwh: float = parameter(1 / 12, positive, "Energy between two levels")
    round_trip_efficiency: float = parameter(1.0, number(1e-3, 1), "Its square root applies each way")
    steps: int = parameter(STEPS_A_DAY, integer(1, 10**7), "Steps of five minutes, from midnight")
    load_mw: float | None = parameter(None, optional(number(0)), "Mean demand, in place of the day's")
    price_forecast: tuple[float, ...] | None = parameter(
        None, optional(sequence(number(), 24)), "By hour, in place of the day's"
    )
    price_errors: CrossingProcess | None = parameter(
        None, optional(nested(CrossingProcess)), "In place of the day's"
    )
    wind_errors: CrossingProcess | None = parameter(
        None, optional(nested(CrossingProcess)), "In MW, in place of BPA's"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = self.capacity_mwh / self.unit_mwh
        if not (0.5 < levels <= 1e6 and abs(levels - round(levels)) < 1e-6):
            raise ParameterError(
                f"capacity_mwh must be 1 to 1,000,000 whole levels of unit_mwh={self.unit_mwh:g}"
            )
        if self.reach < 1:
            raise ParameterError(
                f"power_mw={self.power_mw:g} moves less than one level a step; lower unit_mwh"
            )

    @property
    def horizon(self) -> int:
        return self.steps

    @property
    def step_hours(self) -> float:
        return STEP_HOURS

    @property
    def top_level(self) -> int:
        return round(self.capacity_mwh / self.unit_mwh)

    @property
    def efficiency(self) -> float:
        return self.round_trip_efficiency**0.5

    @property
    def rate_mwh(self) -> float:
        return self.power_mw * STEP_HOURS

    @property
    def reach(self) -> int:
        return whole_levels(self.rate_mwh, self.unit_mwh, self.top_level)

    @property
    def price_process(self) -> CrossingProcess:
        return self.price_errors or _shipped_process(self.day)

    @property
    def wind_process(self) -> CrossingProcess:
        return self.wind_errors or _shipped_process("wind")

    def _daily(self, hourly: Any) -> Floats:
        return np.resize(by_step(hourly, STEPS_A_DAY), self.steps + 1)

    def prices_at(self, errors: Floats) -> Floats:
        """By step and error."""
        return self._daily(self.price_forecast or _fitted()[self.day]["forecast"])[:, None] + errors

    def winds_at(self, errors: Floats) -> Floats:
        """Wind energy, by step and error."""
        swing = (1.5 if self.wind_forecast == 1 else -1.5) * np.cos(
            2 * np.pi * np.arange(self.steps + 1) / STEPS_A_DAY
        )
        return np.clip(2.5 + swing[:, None] + errors, 0, _WIND_FARM_MW) * STEP_HOURS

    def _build(self) -> Dynamics:
        warn_of_lost_rate(self.rate_mwh, self.unit_mwh, self.top_level, "a smaller unit_mwh comes closer")
        price_errors, wind_errors = self.price_process.values, self.wind_process.values
        require_memory(64.0 * self.steps * (len(price_errors) + len(wind_errors)), f"steps={self.steps:,}")
        prices, winds = self.prices_at(price_errors), self.winds_at(wind_errors)
        price_columns = prices, np.arcsinh(prices / _PRICE_SCALE), np.arcsinh(4 * price_errors / _PRICE_SCALE)
        wind_columns = (
            winds,
            to_unit(winds, _WIND_FARM_MW * STEP_HOURS),
            wind_errors / self.wind_process.deviation,
        )
        model = _Model(
            top=self.top_level,
            most_up=self.reach,
            most_down=self.reach,
            steps=self.steps,
            mode=_MODES.index(self.observe),
            unit_mwh=self.unit_mwh,
            rate_mwh=self.rate_mwh,
            efficiency=self.efficiency,
            loads=self._daily(LOAD_SHAPE)
            * (_LOADS_MW[self.day] if self.load_mw is None else self.load_mw)
            * STEP_HOURS,
            prices=np.stack(np.broadcast_arrays(*price_columns), axis=-1),
            winds=np.stack(np.broadcast_arrays(*wind_columns), axis=-1),
            price_laws=self.price_process.laws,
            wind_laws=self.wind_process.laws,
        )
        features = [
            LEVEL,
            Feature.around("price", price_columns[1], f"asinh(price / {_PRICE_SCALE:g})"),
            Feature.around(
                "price_error", price_columns[2], "Four times price less forecast, in the same way"
            ),
            Feature("wind", doc=f"Wind power, from 0 to {_WIND_FARM_MW:g} MW"),
            Feature.around("wind_error", wind_columns[2], "Wind less forecast, in standard deviations"),
            TIME,
        ]
        for process in ("price", "wind") if model.mode != RAW else ():
            features.append(Feature(f"{process}_age", doc=f"Age of the {process}'s run"))
            features += [
                Feature(f"{process}_{length}", 0.0, doc=f"Probability that it is {length}")
                for length in ("short", "medium", "long")
            ]
        moves = np.arange(-self.reach, self.reach + 1.0)
        return Dynamics(_KERNELS, model, _STATE, tuple(features), physics.INFO_KEYS, moves)

    def baseline_controls(self, observations: Observations) -> Floats:
        return np.full(len(observations), -float(self.reach))

    def to_box(self, controls: Floats) -> Floats:
        return moves_to_box(self.dynamics.model, controls)

    @property
    def share_moved(self) -> float:
        return 1 / self.top_level

    @property
    def periods(self) -> int:
        return self.steps

    def clock(self, observations: Observations) -> Integers:
        return np.minimum(from_unit(observations[:, 5], self.steps), self.steps - 1)

    def steps_and_levels(self, observations: Observations) -> tuple[Integers, Integers]:
        return self.clock(observations), from_unit(observations[:, 0], self.top_level)

    def error_cells(self, observations: Observations) -> tuple[Integers, Integers]:
        """Of the price and of the wind."""
        model = self.dynamics.model
        return nearest(model.prices[0, :, 2], observations[:, 2]), nearest(
            model.winds[0, :, 2], observations[:, 4]
        )

    @cached_property
    def _error_chains(self) -> list[Floats]:
        every_laws = self.price_process.laws, self.wind_process.laws
        return [merged_chain(laws, np.eye(2 * laws.half)[cells_by_class(laws)])[0] for laws in every_laws]

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """From the present errors alone, as if they were Markov chains."""
        model, now = self.dynamics.model, self.clock(observations)
        factors = zip(
            (model.prices, model.winds), self._error_chains, self.error_cells(observations), strict=True
        )
        price, wind = (
            chain_forecast(table[..., 0], chain, now, cells, steps) for table, chain, cells in factors
        )
        return Conditions(price, wind, model.loads.take(now[:, None] + np.arange(steps), mode="wrap"))

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        return physics.earnings(controls * self.unit_mwh, *conditions, self.efficiency, self.rate_mwh)
