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
from energy_gym.problems.merchant import Terms, change_for, trade
from energy_gym.problems.storage.chains import normal_cdf
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import Check, integer, number, optional, parameter, sequence
from energy_gym.support.randomness import draw, sampling_table

CELLS, BLOCKS = 9, 6
START_CELL = CELLS // 2
_REACH, _PERSISTENCE, _DEVIATION = 0.7, 0.85, 0.35
_HOURS = 24
_PROPERTIES = ("power_mw", "capacity_mwh", "round_trip_efficiency", "wear_cost")
_INFO_KEYS = ("price", "stored_mwh", "bought_mwh", "sold_mwh", "charged_mwh", "discharged_mwh", "wear")


class Model(NamedTuple):
    steps: int
    block_mwh: float
    markups: Floats
    """By block: the factor on the price of a purchase, and the divisor on that of a sale."""
    batteries: Floats
    """A row of `Terms` each."""
    prices: Floats
    """By hour of the day and cell."""
    cell_steps: NDArray[np.uint32]


@rule
def terms_of(model: Model, i: int) -> Terms:
    rows = model.batteries
    return Terms(rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4])


@rule
def price_at(model: Model, step: Any, cell: Any) -> Any:
    return model.prices[step % _HOURS, cell]


@rule
def _takings(model: Model, net: float, price: float) -> float:
    """The money for a net purchase, which fills the blocks in order. A sale is below 0."""
    left, total = abs(net), 0.0
    for markup in model.markups:
        part = min(left, model.block_mwh)
        total += -part * markup if net > 0 else part / markup
        left -= part
    return price * total


@rule
def _start(model: Model, state: Any) -> Any:
    state.level, state.cell = 0.0, START_CELL
    for i in range(len(model.batteries)):
        state.levels[i] = 0.0
    return price_at(model, 0, START_CELL), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@rule
def _advance(model: Model, state: Any, control: Floats) -> Any:
    price, stored, charged, discharged, wear = price_at(model, state.step, state.cell), 0.0, 0.0, 0.0, 0.0
    for i in range(len(model.batteries)):
        terms = terms_of(model, i)
        change = change_for(terms, state.levels[i], control[i])
        money, bought, sold = trade(terms, change, 0.0)
        state.levels[i] = min(state.levels[i] + change, terms.capacity_mwh)
        stored, charged, discharged, wear = (
            stored + state.levels[i],
            charged + bought,
            discharged + sold,
            wear - money,
        )
    state.level, state.cell, net = stored, draw(state, model.cell_steps, state.cell), charged - discharged
    info = price, stored, max(0.0, net), max(0.0, -net), charged, discharged, wear
    return _takings(model, net, price) - wear, state.step + 1 == model.steps, info


@rule
def _observe(model: Model, state: Any, out: Observations) -> None:
    count = len(model.batteries)
    for i in range(count):
        out[i] = to_unit(state.levels[i], model.batteries[i, 0])
    out[count] = to_unit(state.cell, CELLS - 1)
    out[count + 1] = to_unit(state.step, model.steps)


_KERNELS = Kernels(_start, _advance, _observe)


@cache
def price_chain() -> tuple[Floats, Floats]:
    """The prices, by hour of the day and cell, and the cells' transitions."""
    z, angles = np.linspace(-_REACH, _REACH, CELLS), 2 * np.pi * np.arange(_HOURS) / _HOURS
    shape = (
        1
        + 0.25 * np.cos(angles - 2 * np.pi * 19 / _HOURS)
        + 0.25 * np.cos(2 * angles - 4 * np.pi * 19.5 / _HOURS)
    )
    edges = ((z[1:] + z[:-1]) / 2 - _PERSISTENCE * z[:, None]) / (_DEVIATION * math.sqrt(1 - _PERSISTENCE**2))
    return 50 * shape[:, None] * np.exp(z), np.diff(normal_cdf(edges), prepend=0.0, append=1.0)


def _by_battery(check: Check) -> Check:
    """None, one number for all, or a sequence."""

    def checked(name: str, value: Any) -> Any:
        value = (
            np.asarray(value).tolist() if hasattr(value, "__array__") or isinstance(value, range) else value
        )
        return (sequence(check) if isinstance(value, list | tuple) else check)(name, value)

    return optional(checked)


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageFleet(Problem):
    """Unlike batteries whose joint trade moves the price. Each property is one number for all, or one a battery."""

    solver = "energy_gym.solvers.brackets.fleet:FleetCritic"
    default_actions = "box"
    pilot_episodes = 500

    batteries: int = parameter(2, integer(1, 256), "How many there are, N")
    impact: float = parameter(0.5, number(0, 5), "k: a trade at full power moves the price by e^k")
    steps: int = parameter(24, integer(1, 10**5), "Hours in an episode")
    power_mw: Any = parameter(
        None, _by_battery(number(1e-4, 1e5)), "At the grid side, either way; None is 1/N"
    )
    capacity_mwh: Any = parameter(
        None, _by_battery(number(1e-4, 1e7)), "None is 1, 2, 4 and 8 hours of power, in turn"
    )
    round_trip_efficiency: Any = parameter(
        None,
        _by_battery(number(0.01, 1)),
        "Its square root applies each way; None spreads it over 0.70 to 0.95",
    )
    wear_cost: Any = parameter(
        None, _by_battery(number(0, 1e6)), "On each MWh that a battery delivers; None spreads it over 0 to 10"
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

    @cached_property
    def terms(self) -> Any:
        """`Terms` whose every field is an array, by battery."""
        places = np.arange(self.batteries)

        def given(name: str, usual: Any) -> Floats:
            return np.full(self.batteries, usual if getattr(self, name) is None else getattr(self, name))

        power = given("power_mw", 1 / self.batteries)
        efficiency = np.sqrt(
            given("round_trip_efficiency", 0.70 + 0.25 * ((places + 1) * 0.6180339887498949 % 1))
        )
        capacity = given("capacity_mwh", power * 2 ** (places % 4))
        wear = given("wear_cost", 10 * ((places + 1) * 0.7548776662466927 % 1))
        return Terms(*np.array([capacity, power * efficiency, power / efficiency, efficiency, wear]))

    @property
    def powers(self) -> Floats:
        return self.terms.most_in / self.terms.efficiency

    def _build(self) -> Dynamics:
        count, (prices, transitions) = self.batteries, price_chain()
        model = Model(
            self.steps,
            float(self.powers.sum()) / BLOCKS,
            np.exp(self.impact * (np.arange(BLOCKS) + 0.5) / BLOCKS),
            np.column_stack(self.terms),
            prices,
            sampling_table(transitions),
        )
        features = (
            *(Feature(f"level_{i}", doc=f"Battery {i}, from empty to full") for i in range(count)),
            Feature("price", doc=f"z, from −{_REACH} to {_REACH}"),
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
        return np.zeros((len(observations), self.batteries))

    def to_box(self, controls: Floats) -> Floats:
        return controls

    def controls_for(self, changes: Floats) -> Floats:
        """The controls that change the levels so."""
        return np.clip(changes / np.where(changes > 0, self.terms.most_in, self.terms.most_out), -1.0, 1.0)

    def controls_towards(
        self, choose: Callable[[int, int, Floats], Floats], observations: Observations
    ) -> Floats:
        """`choose` gives the next levels for a step, a cell and levels. It is asked once for equal observations."""
        distinct, places = np.unique(observations, axis=0, return_inverse=True)
        steps, cells, levels = self.locate(distinct)
        after = np.reshape(list(map(choose, steps.tolist(), cells.tolist(), levels)), levels.shape)
        return self.controls_for(after - levels)[places.ravel()]

    def set_levels(self, states: States, levels: Floats) -> None:
        """All batteries are equally full."""
        states["level"], states["levels"] = levels, np.outer(levels, self.terms.capacity_mwh / self.full_mwh)

    def clock(self, observations: Observations) -> Integers:
        return np.minimum(from_unit(observations[:, -1], self.steps), self.steps - 1)

    def locate(self, observations: Observations) -> tuple[Integers, Integers, Floats]:
        """The step, the price cell and the levels."""
        shares = np.clip((observations[:, :-2].astype(np.float64) + 1) / 2, 0.0, 1.0)
        return (
            self.clock(observations),
            from_unit(observations[:, -2], CELLS - 1),
            shares * self.terms.capacity_mwh,
        )

    def states_seen(self, observations: Observations) -> States:
        states = np.zeros(len(observations), self.dynamics.state_dtype)
        states["step"], states["cell"], states["levels"] = self.locate(observations)
        states["level"] = states["levels"].sum(axis=1)
        return states

    def info_at(self, observations: Observations) -> dict[str, Any]:
        return {"price": price_at(self.dynamics.model, *self.locate(observations)[:2])}
