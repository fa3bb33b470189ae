"""A fleet of batteries, coupled by the price impact of their net trade."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Labels, Problem, from_unit, to_unit
from energy_gym.problems.dynamics import TIME, Dynamics, Feature, Kernels, state_record
from energy_gym.problems.merchant import MerchantBattery, change_for, trade
from energy_gym.problems.storage.chains import normal_cdf
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import Check, integer, number, optional, parameter, sequence
from energy_gym.support.randomness import draw, sampling_table

CELLS = 9
"""How many values the random part z of the log price takes."""
START_CELL = CELLS // 2
BLOCKS = 6
"""The fleet's power is cut into this many equal blocks, each of which trades at a worse price than the one before."""
_REACH = 0.7
"""z lies between ± this."""
_PERSISTENCE = 0.85
_DEVIATION = 0.35
"""The cells of z are cut from an autoregression with this persistence and this stationary deviation."""
_HOURS = 24
_CAPACITY, _MOST_IN, _MOST_OUT, _EFFICIENCY, _WEAR_COST = range(5)
"""The columns of `Model.batteries`."""
_SEEN_PRICE, _SEEN_TIME = -2, -1
"""The last columns of the observation, which follow the level of each battery."""
_PROPERTIES = ("power_mw", "capacity_mwh", "round_trip_efficiency", "wear_cost")
_INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "charged_mwh", "discharged_mwh", "wear")


class Batteries(NamedTuple):
    """The properties of a fleet. Each is an array with an entry for each battery."""

    capacity_mwh: Floats
    most_in: Floats
    """The most by which a step raises the stored energy."""
    most_out: Floats
    """The most by which a step lowers the stored energy."""
    efficiency: Floats
    """The share of energy that is kept in one direction, charging or discharging."""
    wear_cost: Floats


class PriceChain(NamedTuple):
    """The price before the fleet's own impact, as a Markov chain."""

    prices: Floats
    """(hours of the day, cells)"""
    transitions: Floats
    """(cells, cells): the probability of each next cell."""


class Model(NamedTuple):
    """The numbers and tables that the rules read."""

    steps: int
    block_mwh: float
    markups: Floats
    """(blocks,): the factor on the price of a purchase, and the divisor on that of a sale."""
    batteries: Floats
    """(batteries, 5): a column for each field of `Batteries`."""
    prices: Floats
    """(hours of the day, cells)"""
    cell_steps: NDArray[np.uint32]
    """The table from which the next cell is drawn."""


@rule
def terms_of(model: Model, i: int) -> MerchantBattery:
    """The properties of battery `i`."""
    table = model.batteries
    return MerchantBattery(
        table[i, _CAPACITY],
        table[i, _MOST_IN],
        table[i, _MOST_OUT],
        table[i, _EFFICIENCY],
        table[i, _WEAR_COST],
    )


@rule
def price_at(model: Model, step: Any, cell: Any) -> Any:
    """The price before the fleet's own impact. Takes numbers or arrays."""
    return model.prices[step % _HOURS, cell]


@rule
def _takings(model: Model, net: float, price: float) -> float:
    """The money that a `net` purchase brings in, as it fills the blocks in order. A sale is a purchase below 0."""
    left = abs(net)
    total = 0.0
    for markup in model.markups:
        part = min(left, model.block_mwh)
        total += -part * markup if net > 0 else part / markup
        left -= part
    return price * total


@rule
def _start(model: Model, state: Any) -> tuple[float, ...]:
    """Start with all batteries empty and the price in its middle cell. Returns the info."""
    state.level = 0.0
    state.cell = START_CELL
    for i in range(len(model.batteries)):
        state.levels[i] = 0.0
    return price_at(model, 0, START_CELL), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@rule
def _advance(model: Model, state: Any, control: Floats) -> tuple[float, bool, tuple[float, ...]]:
    """Run each battery at its share `control` of its power. Returns the reward, whether the episode ends, and the info.

    Batteries that charge and discharge at once supply each other, and only the net trade meets the market.
    """
    price = price_at(model, state.step, state.cell)
    stored = 0.0
    charged = 0.0
    discharged = 0.0
    wear = 0.0
    for i in range(len(model.batteries)):
        battery = terms_of(model, i)
        change = change_for(battery, state.levels[i], control[i])
        money, bought, sold = trade(battery, change, 0.0)  # At a price of 0, wear is all that counts.
        state.levels[i] = min(state.levels[i] + change, battery.capacity_mwh)
        stored += state.levels[i]
        charged += bought
        discharged += sold
        wear -= money
    state.level = stored
    state.cell = draw(state, model.cell_steps, state.cell)
    net = charged - discharged
    info = price, stored, max(0.0, net), max(0.0, -net), charged, discharged, wear
    return _takings(model, net, price) - wear, state.step + 1 == model.steps, info


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    """Write each battery's level, the price's cell and the time."""
    for i in range(len(model.batteries)):
        out[i] = to_unit(state.levels[i], model.batteries[i, _CAPACITY])
    out[_SEEN_PRICE] = to_unit(state.cell, CELLS - 1)
    out[_SEEN_TIME] = to_unit(state.step, model.steps)


_KERNELS = Kernels(_start, _advance, _observe)


@cache
def price_chain() -> PriceChain:
    """The price, which is 50 · daily shape · exp(z), and the transitions of z.

    The next z is normal around persistence · z, and is rounded to the nearest cell.
    """
    angles = 2 * np.pi * np.arange(_HOURS) / _HOURS
    daily_wave = 0.25 * np.cos(angles - 2 * np.pi * 19 / _HOURS)
    half_daily_wave = 0.25 * np.cos(2 * angles - 4 * np.pi * 19.5 / _HOURS)
    shape = 1 + daily_wave + half_daily_wave
    z = np.linspace(-_REACH, _REACH, CELLS)
    edges = (z[1:] + z[:-1]) / 2
    shock_deviation = _DEVIATION * math.sqrt(1 - _PERSISTENCE**2)
    chance_below = normal_cdf((edges - _PERSISTENCE * z[:, None]) / shock_deviation)
    return PriceChain(50 * shape[:, None] * np.exp(z), np.diff(chance_below, prepend=0.0, append=1.0))


def _by_battery(check: Check) -> Check:
    """The check of a parameter that is None, one number for all batteries, or a sequence of numbers."""

    def checked(name: str, value: Any) -> Any:
        if hasattr(value, "__array__") or isinstance(value, range):
            value = np.asarray(value).tolist()
        if isinstance(value, list | tuple):
            return sequence(check)(name, value)
        return check(name, value)

    return optional(checked)


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageFleet(Problem):
    """Several different batteries that trade together. Their joint trade moves the price.

    Power, capacity, efficiency and wear each take one number for all batteries, or a list with one for each.
    """

    solver = "energy_gym.solvers.brackets.fleet:FleetCritic"
    default_actions = "box"
    pilot_episodes = 500

    batteries: int = parameter(2, integer(1, 256), "The number of batteries")
    impact: float = parameter(
        0.5,
        number(0, 5),
        "How strongly trades move the price. Near the fleet's full power, buying multiplies it by about "
        "exp(`impact`), and selling divides it by that",
    )
    steps: int = parameter(24, integer(1, 10**5), "The number of steps in an episode. Each is an hour")
    power_mw: Any = parameter(
        None,
        _by_battery(number(1e-4, 1e5)),
        "Each battery's highest power of charging or discharging, in MW at the grid. None shares 1 MW equally",
    )
    capacity_mwh: Any = parameter(
        None,
        _by_battery(number(1e-4, 1e7)),
        "The energy that each battery holds, in MWh. None gives them 1, 2, 4 and 8 hours of their power, in turn",
    )
    round_trip_efficiency: Any = parameter(
        None,
        _by_battery(number(0.01, 1)),
        "The share of the energy put into each battery that comes out again. None spreads it from 0.70 to 0.95",
    )
    wear_cost: Any = parameter(
        None,
        _by_battery(number(0, 1e6)),
        "The cost of aging for each MWh that a battery delivers. None spreads it from 0 to 10",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = {
            name: len(value) for name in _PROPERTIES if isinstance(value := getattr(self, name), tuple)
        }
        if set(lengths.values()) - {self.batteries}:
            given = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ParameterError(
                f"each sequence needs one value a battery, but batteries={self.batteries} and {given}"
            )

    def _property(self, name: str, default: Floats | float) -> Floats:
        """The parameter `name` for each battery, or `default` if it is None."""
        given = getattr(self, name)
        return np.full(self.batteries, default if given is None else given, np.float64)

    @cached_property
    def terms(self) -> Batteries:
        """The properties of all batteries, with the defaults filled in."""
        places = np.arange(self.batteries)
        # Multiples of an irrational number, less their whole parts, spread evenly over 0 to 1 for a fleet of any size.
        efficiency_shares = (places + 1) * 0.6180339887498949 % 1
        wear_shares = (places + 1) * 0.7548776662466927 % 1
        power = self._property("power_mw", 1 / self.batteries)
        efficiency = np.sqrt(self._property("round_trip_efficiency", 0.70 + 0.25 * efficiency_shares))
        return Batteries(
            capacity_mwh=self._property("capacity_mwh", power * 2 ** (places % 4)),
            most_in=power * efficiency,
            most_out=power / efficiency,
            efficiency=efficiency,
            wear_cost=self._property("wear_cost", 10 * wear_shares),
        )

    @property
    def powers(self) -> Floats:
        """Each battery's power at the grid side, in MW."""
        return self.terms.most_in / self.terms.efficiency

    def _build(self) -> Dynamics:
        count = self.batteries
        model = Model(
            steps=self.steps,
            block_mwh=float(self.powers.sum()) / BLOCKS,
            markups=np.exp(self.impact * (np.arange(BLOCKS) + 0.5) / BLOCKS),
            batteries=np.column_stack(self.terms),
            prices=price_chain().prices,
            cell_steps=sampling_table(price_chain().transitions),
        )
        features = (
            *(
                Feature(f"level_{i}", doc=f"The energy in battery {i}, from −1 when empty to 1 when full")
                for i in range(count)
            ),
            Feature("price", doc=f"The log of the price over the hour's base price, divided by {_REACH}"),
            TIME,
        )
        # `level` is the sum of `levels`.
        state = state_record(cell="u4", level="f8", levels=("f8", (count,)))
        return Dynamics(_KERNELS, model, state, features, _INFO_KEYS, np.empty(0), count)

    @property
    def horizon(self) -> int:
        return self.steps

    @property
    def top_level(self) -> None:
        return None

    @property
    def full_mwh(self) -> float:
        return float(self.terms.capacity_mwh.sum())

    @property
    def labels(self) -> Labels:
        return Labels(stored="Stored in all (MWh)")

    def baseline_controls(self, observations: Observations) -> Floats:
        """Never use the batteries."""
        return np.zeros((len(observations), self.batteries))

    def to_box(self, controls: Floats) -> Floats:
        return controls

    def controls_for(self, changes: Floats) -> Floats:
        """The controls that make these `changes` in stored energy. Both are (episodes, batteries)."""
        return np.clip(changes / np.where(changes > 0, self.terms.most_in, self.terms.most_out), -1.0, 1.0)

    def controls_towards(
        self, choose: Callable[[int, int, Floats], Floats], observations: Observations
    ) -> Floats:
        """The controls that lead to the levels that `choose(step, price cell, levels)` returns.

        `choose` is asked once for equal observations.
        """
        distinct, places = np.unique(observations, axis=0, return_inverse=True)
        steps, cells, levels = self.locate(distinct)
        next_levels = np.empty_like(levels)
        for i in range(len(distinct)):
            next_levels[i] = choose(int(steps[i]), int(cells[i]), levels[i])
        return self.controls_for(next_levels - levels)[places.ravel()]

    def set_levels(self, states: States, levels: Floats) -> None:
        """Store `levels` MWh in all, with all batteries equally full."""
        states["level"] = levels
        states["levels"] = np.outer(levels, self.terms.capacity_mwh / self.full_mwh)

    def clock(self, observations: Observations) -> Integers:
        return np.minimum(from_unit(observations[:, _SEEN_TIME], self.steps), self.steps - 1)

    def locate(self, observations: Observations) -> tuple[Integers, Integers, Floats]:
        """The step, the price cell and the levels in MWh that each observation shows."""
        shares = np.clip((observations[:, :_SEEN_PRICE].astype(np.float64) + 1) / 2, 0.0, 1.0)
        cells = from_unit(observations[:, _SEEN_PRICE], CELLS - 1)
        return self.clock(observations), cells, shares * self.terms.capacity_mwh

    def states_seen(self, observations: Observations) -> States:
        states = np.zeros(len(observations), self.dynamics.state_dtype)
        states["step"], states["cell"], states["levels"] = self.locate(observations)
        states["level"] = states["levels"].sum(axis=1)
        return states

    def info_at(self, observations: Observations) -> dict[str, Any]:
        steps, cells, _ = self.locate(observations)
        return {"price": price_at(self.dynamics.model, steps, cells)}
