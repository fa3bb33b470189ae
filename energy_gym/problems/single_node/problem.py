"""Single-node storage with different buying and selling prices, after Dokka & Frimpong (2019)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.base import from_unit, to_unit
from energy_gym.problems.battery import Conditions, chain_forecast
from energy_gym.problems.dynamics import LEVEL, TIME, Dynamics, Feature, Kernels, state_record
from energy_gym.problems.levels import (
    Index,
    LevelModel,
    LevelProblem,
    feasible_move,
    move_fits,
    move_from_box,
)
from energy_gym.support.arithmetic import greater
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import fraction, integer, number, optional, parameter, positive
from energy_gym.support.randomness import below, draw, pseudonormal, sampling_table

_LOWEST_WIND, _WINDS = 1, 7
_LOWEST_PRICE, _PRICES = 2, 11
_DEMAND_NOISE = np.arange(-2, 3)
_LOWEST_DEMAND, _HIGHEST_DEMAND = 1, 9
_HIGHEST_START = 10

_INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "wind_mwh", "load_mwh", "buying_price")


class _Model(NamedTuple):
    top: int
    most_up: int
    most_down: int
    steps: int
    spread: float
    loss: float
    rent: float
    demands: Floats  # by step and noise
    demand_noise: NDArray[np.uint32]
    wind_steps: NDArray[np.uint32]
    price_steps: NDArray[np.uint32]


@rule
def _trade(model: _Model, move: Any, demand: Any, wind: Any, price: Any) -> tuple[Any, Any, Any]:
    """The reward before rent, and the energy bought and sold. Takes numbers or arrays."""
    bought, sold = greater(demand - wind + move, 0.0), greater(wind - demand - move, 0.0)
    reward = price * (demand + sold - model.loss * np.abs(move)) - (price + model.spread) * bought
    return reward, bought, sold


@rule
def _exogenous(model: _Model, state: Any) -> tuple[float, float, float]:
    return (
        model.demands[state.step, state.noise],
        float(_LOWEST_WIND + state.wind),
        float(_LOWEST_PRICE + state.price),
    )


@rule
def _start(model: _Model, state: Any) -> Any:
    state.level = below(state, min(_HIGHEST_START, model.top) + 1)
    state.wind, state.price = below(state, _WINDS), below(state, _PRICES)
    state.noise = draw(state, model.demand_noise, 0)
    demand, wind, price = _exogenous(model, state)
    return price, float(state.level), 0.0, 0.0, wind, demand, price + model.spread


@rule
def _advance(model: _Model, state: Any, control: float) -> Any:
    move = feasible_move(np.int64(state.level), np.int64(control), model.top)
    demand, wind, price = _exogenous(model, state)
    reward, bought, sold = _trade(model, move, demand, wind, price)
    state.level += move
    state.noise = draw(state, model.demand_noise, 0)
    state.wind = draw(state, model.wind_steps, state.wind)
    state.price = draw(state, model.price_steps, state.price)
    info = price, float(state.level), bought, sold, wind, demand, price + model.spread
    return reward - model.rent * state.level, state.step + 1 == model.steps, info


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    out[0] = to_unit(state.level, model.top)
    out[1] = to_unit(state.price, _PRICES - 1)
    out[2] = to_unit(state.wind, _WINDS - 1)
    out[3] = to_unit(
        model.demands[state.step, state.noise] - _LOWEST_DEMAND, _HIGHEST_DEMAND - _LOWEST_DEMAND
    )
    out[4] = to_unit(state.step, model.steps)


_KERNELS = Kernels(_start, _advance, _observe, move_from_box, move_fits)
_STATE = state_record(level="i4", noise="u4", wind="u4", price="u4")
_FEATURES = (
    LEVEL,
    Feature("price", doc=f"The selling price, from {_LOWEST_PRICE} to {_LOWEST_PRICE + _PRICES - 1}"),
    Feature("wind", doc=f"Wind energy, from {_LOWEST_WIND} to {_LOWEST_WIND + _WINDS - 1}"),
    Feature("load", doc=f"Demand, from {_LOWEST_DEMAND} to {_HIGHEST_DEMAND}"),
    TIME,
)


def _centred(deviation: float, reach: int) -> Floats:
    return pseudonormal(np.arange(-reach, reach + 1), 0.0, deviation)


def _clipped_walk(size: int, shocks: Floats) -> Floats:
    """The transitions of x′ = clip(x + shock), for shock probabilities centred on 0."""
    steps = np.arange(len(shocks)) - len(shocks) // 2
    return np.array([np.bincount(np.clip(x + steps, 0, size - 1), shocks, size) for x in range(size)])


@dataclass(frozen=True, kw_only=True, eq=False)
class SingleNode(LevelProblem):
    """Storage with different buying and selling prices."""

    solver = "energy_gym.solvers.hindsight.levels:SingleNodeCritic"

    steps: int = parameter(10, integer(1, 10**6), "Decisions in an episode, and the period of demand")
    capacity_mwh: int = parameter(30, integer(1, 10**6), "Size of the battery")
    charge_mwh: int = parameter(6, integer(1, 10**4), "Most that can be stored in a step")
    discharge_mwh: int = parameter(3, integer(1, 10**4), "Most that can be withdrawn in a step")
    loss: float = parameter(0.05, fraction, "Share of the price paid on each unit moved")
    rent: float = parameter(0.0005, number(0), "Paid on each unit stored, each step")
    spread: float = parameter(1.0, number(0), "Buying price less selling price")
    wind_deviation: float | None = parameter(
        None, optional(positive), "σ of the wind's step; None is uniform on ±1"
    )
    price_deviation: float = parameter(0.5, positive, "σ of the price's step")
    jump_probability: float = parameter(0.031, fraction, "Chance of a price jump in a step")

    @property
    def horizon(self) -> int:
        return self.steps

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return self.steps, len(_DEMAND_NOISE) * _WINDS * _PRICES, self.capacity_mwh + 1

    @property
    def seasonal_demand(self) -> Floats:
        # Without rounding, sin(π) > 0 would take the floor down from 3 to 2.
        return np.floor(np.round(3 - 4 * np.sin(2 * np.pi * np.arange(self.steps + 1) / self.steps), 9))

    @cached_property
    def _chains(self) -> tuple[Floats, Floats, Floats]:
        wind = np.full(3, 1 / 3) if self.wind_deviation is None else _centred(self.wind_deviation, 3)
        jumps = self.jump_probability * _centred(50.0, 40)
        jumps[40] += 1 - self.jump_probability
        price = np.convolve(_centred(self.price_deviation, 8), jumps)
        demand = np.tile(_centred(2.0, 2), (len(_DEMAND_NOISE), 1))
        return demand, _clipped_walk(_WINDS, wind), _clipped_walk(_PRICES, price.astype(np.float64))

    def _build(self) -> Dynamics:
        demands = np.maximum(self.seasonal_demand[:, None] + _DEMAND_NOISE, _LOWEST_DEMAND)
        limits = (self.capacity_mwh, self.charge_mwh, self.discharge_mwh, self.steps)
        model = _Model(
            *limits, self.spread, self.loss, self.rent, demands, *map(sampling_table, self._chains)
        )
        moves = np.arange(-self.discharge_mwh, self.charge_mwh + 1.0)
        return Dynamics(_KERNELS, model, _STATE, _FEATURES, _INFO_KEYS, moves)

    def level_model(self) -> LevelModel:
        model, moves, chains = self.dynamics.model, self.dynamics.controls, self._chains
        winds, prices = _LOWEST_WIND + np.arange(_WINDS), _LOWEST_PRICE + np.arange(_PRICES)
        rewards = _trade(
            model, moves, model.demands[:-1, :, None, None, None], winds[:, None, None], prices[:, None]
        )[0]
        start = np.zeros(self.table_shape)
        start[0, :, : _HIGHEST_START + 1] = np.repeat(chains[0][0], _WINDS * _PRICES)[:, None]
        holding = -self.rent * np.arange(self.capacity_mwh + 1.0, dtype=np.float64)
        rewards = rewards.reshape(self.steps, -1, len(moves))
        return LevelModel(rewards, -self.discharge_mwh, holding, chains, start / start.sum(), 1.0)

    def baseline_controls(self, observations: Observations) -> Floats:
        return np.zeros(len(observations))

    def locate(self, observations: Observations) -> Index:
        step = np.minimum(from_unit(observations[:, 4], self.steps), self.steps - 1)
        demand = _LOWEST_DEMAND + from_unit(observations[:, 3], _HIGHEST_DEMAND - _LOWEST_DEMAND)
        # Where clipping makes several noises one demand, they have the same reward and future.
        noise = np.abs(self.dynamics.model.demands[step] - demand[:, None]).argmin(axis=1)
        wind, price = from_unit(observations[:, 2], _WINDS - 1), from_unit(observations[:, 1], _PRICES - 1)
        return (
            step,
            (noise * _WINDS + wind) * _PRICES + price,
            from_unit(observations[:, 0], self.capacity_mwh),
        )

    @property
    def rent_when_full(self) -> float:
        return self.rent * self.capacity_mwh

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        step, cell, _ = self.locate(observations)
        tables = (
            self.dynamics.model.demands,
            _LOWEST_WIND + np.arange(_WINDS)[None],
            _LOWEST_PRICE + np.arange(_PRICES)[None],
        )
        factors = zip(
            tables, self._chains, np.unravel_index(cell, (len(_DEMAND_NOISE), _WINDS, _PRICES)), strict=True
        )
        load, wind, price = (
            chain_forecast(np.asarray(table, np.float64), chain, step, cells, steps)
            for table, chain, cells in factors
        )
        return Conditions(price, wind, load)

    def trade(self, conditions: Conditions, controls: Any) -> tuple[Floats, Floats, Floats]:
        """The reward before rent, and the energy bought and sold."""
        return _trade(self.dynamics.model, controls, conditions.load, conditions.wind, conditions.price)

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        return self.trade(conditions, controls)[0]

    def info_at(self, observations: Observations) -> dict[str, Any]:
        info = super().info_at(observations)
        return {**info, "buying_price": info["price"] + self.spread}

    def index_of(self, states: States) -> Index:
        return (
            states["step"],
            (states["noise"] * _WINDS + states["wind"]) * _PRICES + states["price"],
            states["level"],
        )

    def states_at(self, index: Index) -> States:
        states = np.zeros(len(index[0]), _STATE)
        states["step"], cell, states["level"] = index
        states["noise"], states["wind"], states["price"] = np.unravel_index(
            cell, (len(_DEMAND_NOISE), _WINDS, _PRICES)
        )
        return states
