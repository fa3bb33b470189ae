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
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import fraction, integer, number, optional, parameter, positive
from energy_gym.support.randomness import below, draw, pseudonormal, sampling_table

_LOWEST_WIND = 1
_WINDS = 7
_LOWEST_PRICE = 2
_PRICES = 11
_DEMAND_NOISE = np.arange(-2, 3)
_LOWEST_DEMAND = 1
_HIGHEST_DEMAND = 9
_HIGHEST_START = 10
_WIND_VALUES = _LOWEST_WIND + np.arange(_WINDS, dtype=np.float64)
_PRICE_VALUES = _LOWEST_PRICE + np.arange(_PRICES, dtype=np.float64)
_CELL_SHAPE = len(_DEMAND_NOISE), _WINDS, _PRICES
"""A cell of the solver's tables numbers the demand's noise, the wind and the price together."""

_SEEN_LEVEL, _SEEN_PRICE, _SEEN_WIND, _SEEN_DEMAND, _SEEN_TIME = range(5)
"""The columns of the observation."""
_INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "wind_mwh", "load_mwh", "buying_price")


class _Model(NamedTuple):
    """The numbers and tables that the rules read. A level is one MWh."""

    top: int
    """The highest level."""
    most_up: int
    most_down: int
    """The largest moves, in levels."""
    steps: int
    spread: float
    loss: float
    rent: float
    demands: Floats
    """(steps + 1, values of the noise)"""
    demand_noise: NDArray[np.uint32]
    wind_steps: NDArray[np.uint32]
    price_steps: NDArray[np.uint32]
    """The tables from which the next noise, wind and price are drawn."""


@rule
def _trade(model: _Model, move: Any, demand: Any, wind: Any, price: Any) -> tuple[Any, Any, Any]:
    """The reward before rent, and the energy bought and sold. Takes numbers or arrays."""
    bought = greater(demand - wind + move, 0.0)
    sold = greater(wind - demand - move, 0.0)
    reward = price * (demand + sold - model.loss * np.abs(move)) - (price + model.spread) * bought
    return reward, bought, sold


@rule
def _exogenous(model: _Model, state: Any) -> tuple[float, float, float]:
    """The present demand, wind energy and selling price."""
    return (
        model.demands[state.step, state.noise],
        float(_LOWEST_WIND + state.wind),
        float(_LOWEST_PRICE + state.price),
    )


@rule
def _start(model: _Model, state: Any) -> tuple[float, ...]:
    """Start at a uniform low level, with a uniform wind and price. Returns the info."""
    state.level = below(state, min(_HIGHEST_START, model.top) + 1)
    state.wind = below(state, _WINDS)
    state.price = below(state, _PRICES)
    state.noise = draw(state, model.demand_noise, 0)
    demand, wind, price = _exogenous(model, state)
    return price, float(state.level), 0.0, 0.0, wind, demand, price + model.spread


@rule
def _advance(model: _Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Move by `control` levels, as far as they fit. Returns the reward, whether the episode ends, and the info."""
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
    """Write the observation, with each entry scaled to lie between −1 and 1."""
    demand = model.demands[state.step, state.noise]
    out[_SEEN_LEVEL] = to_unit(state.level, model.top)
    out[_SEEN_PRICE] = to_unit(state.price, _PRICES - 1)
    out[_SEEN_WIND] = to_unit(state.wind, _WINDS - 1)
    out[_SEEN_DEMAND] = to_unit(demand - _LOWEST_DEMAND, _HIGHEST_DEMAND - _LOWEST_DEMAND)
    out[_SEEN_TIME] = to_unit(state.step, model.steps)


_KERNELS = Kernels(_start, _advance, _observe, move_from_box, move_fits)
_STATE = state_record(level="i4", noise="u4", wind="u4", price="u4")
_FEATURES = (
    LEVEL,
    Feature(
        "price", doc=f"The selling price, from −1 for {_LOWEST_PRICE} to 1 for {_LOWEST_PRICE + _PRICES - 1}"
    ),
    Feature(
        "wind",
        doc=f"The wind energy, from −1 for {_LOWEST_WIND} MWh to 1 for {_LOWEST_WIND + _WINDS - 1} MWh",
    ),
    Feature("load", doc=f"The load, from −1 for {_LOWEST_DEMAND} MWh to 1 for {_HIGHEST_DEMAND} MWh"),
    TIME,
)


def _centred(deviation: float, reach: int) -> Floats:
    """The probabilities of the whole numbers from −`reach` to `reach`, in proportion to a normal density."""
    return pseudonormal(np.arange(-reach, reach + 1), 0.0, deviation)


def _clipped_walk(size: int, shocks: Floats) -> Floats:
    """The transitions of x′ = clip(x + shock), for shock probabilities centred on 0."""
    steps = np.arange(len(shocks)) - len(shocks) // 2
    return np.array([np.bincount(np.clip(x + steps, 0, size - 1), shocks, size) for x in range(size)])


def _cell_of(noise: Integers, wind: Integers, price: Integers) -> Integers:
    """The cell of the solver's tables, from the index of each of the three chains."""
    return (noise * _WINDS + wind) * _PRICES + price


@dataclass(frozen=True, kw_only=True, eq=False)
class SingleNode(LevelProblem):
    """A battery, a wind source and a load that trade with a grid. Buying costs more than selling earns."""

    solver = "energy_gym.solvers.hindsight.levels:SingleNodeCritic"

    steps: int = parameter(
        10, integer(1, 10**6), "The number of steps in an episode. The load follows one sine wave over them"
    )
    capacity_mwh: int = parameter(30, integer(1, 10**6), "The energy that the battery holds, in whole MWh")
    charge_mwh: int = parameter(
        6, integer(1, 10**4), "The most that the battery can charge in a step, in whole MWh"
    )
    discharge_mwh: int = parameter(
        3, integer(1, 10**4), "The most that the battery can discharge in a step, in whole MWh"
    )
    loss: float = parameter(
        0.05, fraction, "The cost of each MWh charged or discharged, as a share of the selling price"
    )
    rent: float = parameter(0.0005, number(0), "The cost of holding one MWh for one step")
    spread: float = parameter(1.0, number(0), "How much more it costs to buy one MWh than selling one earns")
    wind_deviation: float | None = parameter(
        None,
        optional(positive),
        "The standard deviation of the wind's change in a step, in MWh. None makes −1, 0 and 1 equally likely",
    )
    price_deviation: float = parameter(
        0.5, positive, "The standard deviation of the price's change in a step, apart from jumps"
    )
    jump_probability: float = parameter(0.031, fraction, "The chance that the price jumps in a step")

    @property
    def horizon(self) -> int:
        return self.steps

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return self.steps, len(_DEMAND_NOISE) * _WINDS * _PRICES, self.capacity_mwh + 1

    @property
    def seasonal_demand(self) -> Floats:
        """The load before its noise is added, in MWh, for each step and for the episode's end."""
        # Without rounding, sin(π) > 0 would take the floor down from 3 to 2.
        return np.floor(np.round(3 - 4 * np.sin(2 * np.pi * np.arange(self.steps + 1) / self.steps), 9))

    @cached_property
    def _chains(self) -> tuple[Floats, Floats, Floats]:
        """The transition matrices of the demand's noise, the wind and the price."""
        noise_chain = np.tile(_centred(2.0, 2), (len(_DEMAND_NOISE), 1))
        wind_shocks = np.full(3, 1 / 3) if self.wind_deviation is None else _centred(self.wind_deviation, 3)
        widest_jump = 40
        jumps = self.jump_probability * _centred(50.0, widest_jump)
        jumps[widest_jump] += 1 - self.jump_probability  # The middle entry is a jump of 0.
        price_shocks = np.convolve(_centred(self.price_deviation, 8), jumps).astype(np.float64)
        return noise_chain, _clipped_walk(_WINDS, wind_shocks), _clipped_walk(_PRICES, price_shocks)

    def _build(self) -> Dynamics:
        noise_chain, wind_chain, price_chain = self._chains
        model = _Model(
            top=self.capacity_mwh,
            most_up=self.charge_mwh,
            most_down=self.discharge_mwh,
            steps=self.steps,
            spread=self.spread,
            loss=self.loss,
            rent=self.rent,
            demands=np.maximum(self.seasonal_demand[:, None] + _DEMAND_NOISE, _LOWEST_DEMAND),
            demand_noise=sampling_table(noise_chain),
            wind_steps=sampling_table(wind_chain),
            price_steps=sampling_table(price_chain),
        )
        moves = np.arange(-self.discharge_mwh, self.charge_mwh + 1.0)
        return Dynamics(_KERNELS, model, _STATE, _FEATURES, _INFO_KEYS, moves)

    def _start_law(self) -> Floats:
        """(steps, cells, levels): the probability of starting in each state."""
        noise_chain, _, _ = self._chains
        noise_law = noise_chain[0]  # The noise has no memory, so all rows are alike.
        start = np.zeros(self.table_shape)
        start[0, :, : _HIGHEST_START + 1] = np.repeat(noise_law, _WINDS * _PRICES)[:, None]
        return start / start.sum()

    def level_model(self) -> LevelModel:
        """The problem as tables for the exact solver, with the rewards that the rules give."""
        model = self.dynamics.model
        moves = self.dynamics.controls
        # The axes are step, noise, wind, price and move.
        demands = model.demands[:-1, :, None, None, None]
        rewards, _, _ = _trade(model, moves, demands, _WIND_VALUES[:, None, None], _PRICE_VALUES[:, None])
        return LevelModel(
            rewards=rewards.reshape(self.steps, -1, len(moves)),
            lowest_move=-self.discharge_mwh,
            holding=-self.rent * np.arange(self.capacity_mwh + 1.0, dtype=np.float64),
            chains=self._chains,
            start=self._start_law(),
            discount=1.0,
        )

    def baseline_controls(self, observations: Observations) -> Floats:
        """Never use the battery."""
        return np.zeros(len(observations))

    def locate(self, observations: Observations) -> Index:
        step = np.minimum(from_unit(observations[:, _SEEN_TIME], self.steps), self.steps - 1)
        demand = _LOWEST_DEMAND + from_unit(observations[:, _SEEN_DEMAND], _HIGHEST_DEMAND - _LOWEST_DEMAND)
        # Where clipping makes several noises one demand, they have the same reward and future.
        noise = np.abs(self.dynamics.model.demands[step] - demand[:, None]).argmin(axis=1)
        wind = from_unit(observations[:, _SEEN_WIND], _WINDS - 1)
        price = from_unit(observations[:, _SEEN_PRICE], _PRICES - 1)
        level = from_unit(observations[:, _SEEN_LEVEL], self.capacity_mwh)
        return step, _cell_of(noise, wind, price), level

    @property
    def rent_when_full(self) -> float:
        return self.rent * self.capacity_mwh

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """The expected conditions of the next `steps`, from the present ones. Each is (observations, steps)."""
        step, cell, _ = self.locate(observations)
        noise, wind, price = np.unravel_index(cell, _CELL_SHAPE)
        noise_chain, wind_chain, price_chain = self._chains
        demands = np.asarray(self.dynamics.model.demands, np.float64)
        return Conditions(
            price=chain_forecast(_PRICE_VALUES[None], price_chain, step, price, steps),
            wind=chain_forecast(_WIND_VALUES[None], wind_chain, step, wind, steps),
            load=chain_forecast(demands, noise_chain, step, noise, steps),
        )

    def trade(self, conditions: Conditions, controls: Any) -> tuple[Floats, Floats, Floats]:
        """The reward before rent, and the energy bought and sold."""
        return _trade(self.dynamics.model, controls, conditions.load, conditions.wind, conditions.price)

    def reward(self, conditions: Conditions, controls: Any) -> Floats:
        reward, _, _ = self.trade(conditions, controls)
        return reward

    def info_at(self, observations: Observations) -> dict[str, Any]:
        info = super().info_at(observations)
        return {**info, "buying_price": info["price"] + self.spread}

    def index_of(self, states: States) -> Index:
        return states["step"], _cell_of(states["noise"], states["wind"], states["price"]), states["level"]

    def states_at(self, index: Index) -> States:
        states = np.zeros(len(index[0]), _STATE)
        states["step"], cell, states["level"] = index
        states["noise"], states["wind"], states["price"] = np.unravel_index(cell, _CELL_SHAPE)
        return states
