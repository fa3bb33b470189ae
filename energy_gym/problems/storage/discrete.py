"""Wind-storage and arbitrage on a grid of levels, prices and winds: P01-P20."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.errors import ParameterError
from energy_gym.problems.base import from_unit, nearest, to_unit
from energy_gym.problems.battery import Conditions, chain_forecast
from energy_gym.problems.dynamics import (
    LEVEL,
    TIME_OF_DAY,
    Dynamics,
    Feature,
    Kernels,
    clock_faces,
    phase_of,
    state_record,
)
from energy_gym.problems.levels import (
    Index,
    LevelModel,
    LevelProblem,
    feasible_move,
    move_fits,
    move_from_box,
    warn_of_lost_rate,
    whole_levels,
)
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.chains import Chain, equal_cells
from energy_gym.problems.storage.processes import cubed_speed, price_at
from energy_gym.problems.storage.site import DRIVER_DOCS, StorageSite
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import integer, parameter
from energy_gym.support.randomness import below, draw, sampling_table

_ENERGY, _FEATURE = range(2)
"""The columns of `_Model.winds`."""
_SINE, _COSINE = range(2)
"""The columns of `_Model.clock`."""
_SEEN_LEVEL, _SEEN_PRICE, _SEEN_WIND = range(3)
"""The first columns of the observation. The wind is shown where it has several cells."""
_SEEN_SINE, _SEEN_COSINE = -2, -1
"""The last columns of the observation, where the time of day matters."""


class _Model(NamedTuple):
    """The numbers and tables that the rules read. Energies are MWh in one step."""

    top: int
    """The highest level."""
    most_up: int
    most_down: int
    """The largest moves, in levels."""
    unit_mwh: float
    floor_mwh: float
    rate_mwh: float
    efficiency: float
    load_mwh: float
    prices: Floats
    """(phases, price cells)"""
    price_features: Floats
    """(phases, price cells): how the price is observed."""
    winds: Floats
    """(wind cells, 2): the wind's energy, and how it is observed."""
    clock: Floats
    """(phases, 2): the sine and the cosine of the time of day."""
    price_steps: NDArray[np.uint32]
    wind_steps: NDArray[np.uint32]
    """The tables from which each next cell is drawn."""


@rule
def _start(model: _Model, state: Any) -> tuple[float, ...]:
    """Start in a state drawn uniformly from all. Returns the info."""
    state.phase = below(state, len(model.prices))
    state.price = below(state, model.prices.shape[1])
    state.wind = below(state, len(model.winds))
    state.level = below(state, model.top + 1)
    stored = model.floor_mwh + state.level * model.unit_mwh
    price = model.prices[state.phase, state.price]
    wind = model.winds[state.wind, _ENERGY]
    return physics.flows_at_rest(stored, price, wind, model.load_mwh)


@rule
def _advance(model: _Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Move by `control` levels, as far as they fit. Returns the reward, that the episode goes on, and the info."""
    move = feasible_move(np.int64(state.level), np.int64(control), model.top)
    change = move * model.unit_mwh
    price = model.prices[state.phase, state.price]
    wind = model.winds[state.wind, _ENERGY]
    state.level += move
    state.phase = state.phase + 1 if state.phase + 1 < len(model.prices) else 0
    state.price = draw(state, model.price_steps, state.price)
    state.wind = draw(state, model.wind_steps, state.wind)

    stored = model.floor_mwh + state.level * model.unit_mwh
    reward = physics.earnings(change, price, wind, model.load_mwh, model.efficiency, model.rate_mwh)
    info = physics.flows(change, stored, price, wind, model.load_mwh, model.efficiency, model.rate_mwh)
    return reward, False, info


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    """Write the level, the price, and the wind and the time of day where they vary."""
    out[_SEEN_LEVEL] = to_unit(state.level, model.top)
    out[_SEEN_PRICE] = model.price_features[state.phase, state.price]
    if len(model.winds) > 1:
        out[_SEEN_WIND] = model.winds[state.wind, _FEATURE]
    if len(model.clock) > 1:
        out[_SEEN_SINE] = model.clock[state.phase, _SINE]
        out[_SEEN_COSINE] = model.clock[state.phase, _COSINE]


_KERNELS = Kernels(_start, _advance, _observe, move_from_box, move_fits)
_STATE = state_record(phase="u4", price="u4", wind="u4", level="i4")


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscreteStorage(StorageSite, LevelProblem):
    """A battery that trades with the grid, perhaps beside a wind farm and a load. It is solved exactly.

    The level, the price and the wind each take a limited number of values. It is the class of the `WindStorage` and
    `BatteryArbitrage` ids P01 to P20.
    """

    levels: int = parameter(
        33,
        integer(2, 10**6),
        "The number of evenly spaced amounts of stored energy, from the lowest charge to full",
    )
    price_cells: int = parameter(
        20,
        integer(1, 5000),
        "The number of equally likely values (cells) that the random part of the price can take",
    )
    wind_cells: int = parameter(
        10, integer(1, 5000), "The number of equally likely values (cells) that the wind can take"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reach < 1:
            raise ParameterError(
                f"c_rate={self.c_rate:g} moves less than one level a step; raise c_rate or levels"
            )

    @property
    def unit_mwh(self) -> float:
        """The energy between one level and the next, in MWh."""
        return self.usable_mwh / (self.levels - 1)

    @property
    def reach(self) -> int:
        """The most levels that a step can move."""
        return whole_levels(self.rate_mwh, self.unit_mwh, self.top_level)

    @property
    def _winds(self) -> int:
        """How many cells the wind has. Without wind there is one."""
        return self.wind_cells if self.has_wind else 1

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return self.phases, self.price_cells * self._winds, self.levels

    def _chains(self) -> tuple[Chain, Chain]:
        """The Markov chains of the price and of the wind."""
        price_chain = equal_cells(self.price_process.noise, self.price_cells)
        wind_chain = equal_cells(self.wind_process.noise, self._winds)
        return price_chain, wind_chain

    def _build(self) -> Dynamics:
        require_memory(50.0 * max(self.price_cells, self._winds) ** 2, "this number of cells")
        warn_of_lost_rate(self.rate_mwh, self.unit_mwh, self.top_level, "more levels come closer")
        price = self.price_process
        wind = self.wind_process
        price_chain, wind_chain = self._chains()
        # Each cell stands for the mean price, or the mean wind energy, of the values in it.
        log_prices = self.price_season[:, None] + np.log(price_chain.means(np.exp))
        energies = self.wind_scale * wind_chain.means(lambda y: cubed_speed(y, wind.root_speed))
        model = _Model(
            top=self.top_level,
            most_up=self.reach,
            most_down=self.reach,
            unit_mwh=self.unit_mwh,
            floor_mwh=self.floor_mwh,
            rate_mwh=self.rate_mwh,
            efficiency=self.efficiency,
            load_mwh=self.load_mwh,
            prices=price_at(price.log_level + log_prices, price.shift),
            price_features=log_prices / price.noise.deviation,
            winds=np.stack([energies, wind_chain.means(lambda y: y / wind.noise.deviation)], axis=1),
            clock=clock_faces(self.phases),
            price_steps=sampling_table(price_chain.transitions),
            wind_steps=sampling_table(wind_chain.transitions),
        )
        features = [LEVEL, Feature.around("price", model.price_features, DRIVER_DOCS["price"])]
        if self._winds > 1:
            features.append(Feature.around("wind", model.winds[:, _FEATURE], DRIVER_DOCS["wind"]))
        if self.seasonal:
            features += TIME_OF_DAY
        moves = np.arange(-self.reach, self.reach + 1.0)
        return Dynamics(_KERNELS, model, _STATE, tuple(features), physics.INFO_KEYS, moves)

    def level_model(self) -> LevelModel:
        model = self.dynamics.model
        moves = self.dynamics.controls
        conditions = Conditions(model.prices[:, :, None, None], model.winds[:, _ENERGY, None], self.load_mwh)
        rewards = self.reward(conditions, moves)  # (phases, price cells, wind cells, moves)
        return LevelModel(
            rewards=rewards.reshape(self.phases, -1, len(moves)),
            lowest_move=-self.reach,
            holding=np.zeros(self.levels),
            chains=tuple(chain.transitions for chain in self._chains()),
            start=np.broadcast_to(1 / np.prod(self.table_shape), self.table_shape),
            discount=self.discount,
        )

    def locate(self, observations: Observations) -> Index:
        model = self.dynamics.model
        phase = np.zeros(len(observations), np.int64)
        wind = np.zeros(len(observations), np.int64)
        if self.seasonal:
            phase = phase_of(observations[:, _SEEN_SINE], observations[:, _SEEN_COSINE], self.phases)
        if self._winds > 1:
            wind = nearest(model.winds[:, _FEATURE], observations[:, _SEEN_WIND])
        # The time of day shifts the features of all price cells alike.
        since_midnight = model.price_features[phase, 0] - model.price_features[0, 0]
        price = nearest(model.price_features[0], observations[:, _SEEN_PRICE] - since_midnight)
        return phase, price * self._winds + wind, from_unit(observations[:, _SEEN_LEVEL], model.top)

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """The expected conditions of the next `steps`, from the present cells. Each is (observations, steps)."""
        model = self.dynamics.model
        phase, cell, _ = self.locate(observations)
        price, wind = np.divmod(cell, self._winds)
        price_chain, wind_chain = self._chains()
        prices = chain_forecast(model.prices, price_chain.transitions, phase, price, steps)
        winds = chain_forecast(model.winds[None, :, _ENERGY], wind_chain.transitions, phase, wind, steps)
        return Conditions(prices, winds, np.full_like(prices, self.load_mwh))

    def index_of(self, states: States) -> Index:
        return states["phase"], states["price"] * self._winds + states["wind"], states["level"]

    def states_at(self, index: Index) -> States:
        states = np.zeros(len(index[0]), _STATE)
        states["phase"], cell, states["level"] = index
        states["price"], states["wind"] = np.divmod(cell, self._winds)
        return states
