"""Wind-storage and arbitrage with a continuous level, price, wind and load: C01-C10."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from energy_gym.problems.base import to_unit
from energy_gym.problems.battery import Conditions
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
from energy_gym.problems.levels import feasible_move
from energy_gym.problems.storage import physics, processes
from energy_gym.problems.storage.processes import Autoregression, LoadProcess, stationary, stepped
from energy_gym.problems.storage.site import DRIVER_DOCS, StorageSite
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import integer, nested, parameter
from energy_gym.support.randomness import below, uniform

_BOUND = 40.0
"""Observed drivers are cut off at this many deviations."""

SEASON, LOAD_SHAPE, SINE, COSINE = range(4)
"""The columns of `Model.day`."""
_SEEN_LEVEL, _SEEN_PRICE, _SEEN_WIND, _SEEN_LOAD = range(4)
"""The first columns of the observation. Wind and load are shown where there is a load."""
_SEEN_SINE, _SEEN_COSINE = -2, -1
"""The last columns of the observation, where the time of day matters."""


class Model(NamedTuple):
    """The numbers and tables that the rules read. `price`, `wind` and `load` are the *drivers*: the random parts."""

    floor_mwh: float
    usable_mwh: float
    rate_mwh: float
    efficiency: float
    load_mwh: float
    load_deviation: float
    log_level: float
    shift: float
    wind_scale: float
    root_speed: float
    per_price_deviation: float
    per_wind_deviation: float
    price: Autoregression
    wind: Autoregression
    load: Autoregression
    day: Floats
    """(phases, 4): what depends on the time of day, in the columns SEASON, LOAD_SHAPE, SINE and COSINE."""


@rule
def conditions(model: Model, phase: Any, price_y: Any, wind_y: Any, load_z: Any) -> tuple[Any, Any, Any]:
    """The price, the wind energy and the demand at a time of day, from their drivers. Takes numbers or arrays."""
    price = processes.price_at(model.log_level + model.day[phase, SEASON] + price_y, model.shift)
    wind = model.wind_scale * processes.cubed_speed(wind_y, model.root_speed)
    load = model.load_mwh * processes.demand_at(model.day[phase, LOAD_SHAPE], load_z, model.load_deviation)
    return price, wind, load


@rule
def change_for(model: Model, level: Any, control: Any) -> Any:
    """The change in stored energy that a `control` makes, cut to the battery's range."""
    return feasible_move(level, control * model.rate_mwh, model.usable_mwh)


@rule
def _start(model: Model, state: Any) -> tuple[float, ...]:
    """Start at a uniform time of day and level, with stationary drivers. Returns the info."""
    state.phase = below(state, len(model.day))
    state.level = uniform(state) * model.usable_mwh
    state.price = stationary(model.price, state)
    if model.wind_scale > 0:
        state.wind = stationary(model.wind, state)
    if model.load_mwh > 0:
        state.load = stationary(model.load, state)
    price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
    return physics.flows_at_rest(model.floor_mwh + state.level, price, wind, load)


@rule
def _advance(model: Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Take one step. Returns the reward, that the episode goes on, and the info."""
    change = change_for(model, state.level, control)
    price, wind, load = conditions(model, state.phase, state.price, state.wind, state.load)
    state.level = min(state.level + change, model.usable_mwh)
    state.phase = state.phase + 1 if state.phase + 1 < len(model.day) else 0
    state.price = stepped(model.price, state, state.price)
    if model.wind_scale > 0:
        state.wind = stepped(model.wind, state, state.wind)
    if model.load_mwh > 0:
        state.load = stepped(model.load, state, state.load)
    reward = physics.earnings(change, price, wind, load, model.efficiency, model.rate_mwh)
    stored = model.floor_mwh + state.level
    return reward, False, physics.flows(change, stored, price, wind, load, model.efficiency, model.rate_mwh)


@rule
def _bounded(value: float) -> float:
    return min(max(value, -_BOUND), _BOUND)


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    """Write the level, the drivers in standard deviations, and the time of day."""
    out[_SEEN_LEVEL] = to_unit(state.level, model.usable_mwh)
    out[_SEEN_PRICE] = _bounded((model.day[state.phase, SEASON] + state.price) * model.per_price_deviation)
    if model.load_mwh > 0:
        out[_SEEN_WIND] = _bounded(state.wind * model.per_wind_deviation)
        out[_SEEN_LOAD] = _bounded(state.load)
    if len(model.day) > 1:
        out[_SEEN_SINE] = model.day[state.phase, SINE]
        out[_SEEN_COSINE] = model.day[state.phase, COSINE]


@rule
def _from_box(_model: Model, first: float, _last: float) -> float:
    return first


@rule
def _allowed(model: Model, state: Any, control: float) -> bool:
    """Whether `control` is carried out in full, without meeting an end of the battery's range."""
    return abs(change_for(model, state.level, control) - control * model.rate_mwh) <= 1e-9 * model.rate_mwh


_KERNELS = Kernels(_start, _advance, _observe, _from_box, _allowed)
_STATE = state_record(level="f8", price="f8", wind="f8", load="f8", phase="u4")
"""The level is in MWh above the lowest charge. Price, wind and load are their processes' drivers."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ContinuousStorage(StorageSite):
    """A battery that trades with the grid, perhaps beside a wind farm and a load. All quantities are continuous.

    It is the class of the `WindStorage` and `BatteryArbitrage` ids C01 to C10. The control is the change in stored
    energy, as a share of the largest change that a step allows.
    """

    solver = "energy_gym.solvers.brackets.continuous:ContinuousCritic"

    load_process: LoadProcess = parameter(
        LoadProcess(), nested(LoadProcess), "How the load moves: a `LoadProcess`, or a dict of its keywords"
    )
    power_steps: int = parameter(
        10,
        integer(1, 10**4),
        "With Discrete actions, the number of charging rates. There are as many for discharging, and one "
        "action idles",
    )

    default_actions: ClassVar[str] = "box"

    @property
    def top_level(self) -> None:
        return None

    @property
    def share_moved(self) -> float:
        return self.rate_mwh / self.usable_mwh

    @property
    def periods(self) -> int:
        return self.phases

    def clock(self, observations: Observations) -> Integers:
        return self.states_seen(observations)["phase"].astype(np.int64)

    def forecast(self, observations: Observations, steps: int) -> Conditions:
        """The expected conditions of the next `steps`, from the present drivers. Each is (observations, steps)."""
        model = self.dynamics.model
        states = self.states_seen(observations)[:, None]
        ahead = np.arange(steps)
        phases = (states["phase"] + ahead) % self.phases
        price_y = states["price"] * model.price.persistence**ahead
        wind_y = states["wind"] * model.wind.persistence**ahead
        load_z = states["load"] * model.load.persistence**ahead

        # Each shock still to come raises the mean of exp(y).
        shrunk = model.price.persistence ** ahead[:-1]
        growths = sum(share * np.exp((size * shrunk) ** 2 / 2) for share, size in model.price.shocks)
        price_y = price_y + np.concatenate([[0], np.cumsum(np.log(growths))])
        price, _, load = conditions(model, phases, price_y, 0.0, load_z)

        wind_variances = model.wind.deviation**2 * (1 - model.wind.persistence ** (2 * ahead))
        wind = model.wind_scale * self.wind_process.expected_cube(wind_y, wind_variances)
        return Conditions(price, wind, load)

    def to_box(self, controls: Floats) -> Floats:
        return controls[:, None]

    def _build(self) -> Dynamics:
        price = self.price_process
        wind = self.wind_process
        load = self.load_process
        shape = processes.by_step(load.shape) if self.seasonal else np.ones(1)
        model = Model(
            floor_mwh=self.floor_mwh,
            usable_mwh=self.usable_mwh,
            rate_mwh=self.rate_mwh,
            efficiency=self.efficiency,
            load_mwh=self.load_mwh,
            load_deviation=load.deviation,
            log_level=price.log_level,
            shift=price.shift,
            wind_scale=self.wind_scale,
            root_speed=wind.root_speed,
            per_price_deviation=1 / price.noise.deviation,
            per_wind_deviation=1 / wind.noise.deviation,
            price=price.noise,
            wind=wind.noise,
            load=load.noise,
            day=np.column_stack([self.price_season, shape, clock_faces(self.phases)]),
        )
        drivers = ("price", "wind", "load") if self.load_mwh > 0 else ("price",)
        features = [LEVEL, *(Feature(name, -_BOUND, _BOUND, DRIVER_DOCS[name]) for name in drivers)]
        if self.seasonal:
            features += TIME_OF_DAY
        controls = np.arange(-self.power_steps, self.power_steps + 1) / self.power_steps
        return Dynamics(_KERNELS, model, _STATE, tuple(features), physics.INFO_KEYS, controls)

    def states_seen(self, observations: Observations) -> States:
        """The states that the observations show."""
        model = self.dynamics.model
        states = np.zeros(len(observations), _STATE)
        if self.seasonal:
            states["phase"] = phase_of(
                observations[:, _SEEN_SINE], observations[:, _SEEN_COSINE], self.phases
            )
        seen = np.clip(observations, -_BOUND, _BOUND).astype(np.float64)
        states["level"] = np.clip((seen[:, _SEEN_LEVEL] + 1) / 2, 0, 1) * model.usable_mwh
        states["price"] = (
            seen[:, _SEEN_PRICE] / model.per_price_deviation - model.day[states["phase"], SEASON]
        )
        if self.load_mwh > 0:
            states["wind"] = seen[:, _SEEN_WIND] / model.per_wind_deviation
            states["load"] = seen[:, _SEEN_LOAD]
        return states
