"""Observations of a market, read by name and in their own units."""

from collections.abc import Sequence
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.bidding import MarketBidding
from energy_gym.problems.markets.features import unsquash
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.problems.markets.settlements import BUDGET_SCALE
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym_agents.greedy import shares_of
from energy_gym_agents.markets.decisions import Paths
from energy_gym_agents.markets.site_moves import Present

FLOWS = ("generation", "load")
"""What a site has beside its battery."""

Market = TypeVar("Market", bound=MarketArbitrage | MarketBidding)


class NamedObservations(Generic[Market]):
    """A batch of observations, with shape (rows, entries).

    An observation holds prices and powers squashed to a small range. `seen["price"]` gives one back in its own
    unit, and `seen.raw("weekday")` gives an entry as it stands. A feature comes with shape (rows, 1), and a window
    with shape (rows, length).
    """

    def __init__(self, problem: Market, observations: Observations) -> None:
        self.problem = problem
        self.observations = observations
        self.count = len(observations)
        self._in_own_units: dict[str, Floats] = {}

    @classmethod
    def at(cls, problem: Market, moments: Integers) -> Self:
        """What an empty battery observes at these moments of an arbitrage problem's own record."""
        states = new_states(problem, np.zeros(len(moments), np.uint64))
        states["moment"] = moments
        return cls(problem, Simulator(problem, states).observe())

    def raw(self, name: str) -> NDArray:
        """The feature or the window called `name`, as the observation holds it."""
        column = self.problem.dynamics.columns.get(name)
        if column is None:
            return self.observations[:, self.problem.windows[name]]
        return self.observations[:, column : column + 1]

    def __getitem__(self, name: str) -> Floats:
        """The price, flow or forecast called `name`, in its own unit. It must not be changed in place."""
        if name not in self._in_own_units:
            self._in_own_units[name] = self._unsquashed(name)
        return self._in_own_units[name]

    def _unsquashed(self, name: str) -> Floats:
        if name.startswith("forecast:") and name in self.problem.windows:
            return unsquash(self.raw(name), self._forecast_size(name))
        if name.removeprefix("usual_") in FLOWS:
            return unsquash(self.raw(name), self.problem.power_mw)
        return unsquash(self.raw(name))

    def _forecast_size(self, name: str) -> Floats:
        """The scale on which a forecast's window is squashed. A forecast and its usual values share one."""
        if f"{name}:size" not in self.problem.dynamics.columns:
            name = name.removesuffix(":usual")
        return unsquash(self.raw(f"{name}:size"))

    def hourly(self, name: str) -> Floats:
        """A window of one day as the mean of each hour, with shape (rows, 24)."""
        return self[name].reshape(self.count, 24, -1).mean(axis=2)

    def by_step(self, name: str) -> Floats:
        """A window of one day with an entry for each step. An hourly window is repeated within each hour."""
        values = self[name]
        if values.shape[1] > 24:
            return values
        return values.repeat(self.problem.steps_an_hour, axis=1)

    @cached_property
    def levels(self) -> Floats:
        """The stored energy in MWh, with shape (rows,)."""
        return shares_of(self.observations) * self.problem.capacity_mwh

    @property
    def time_cos(self) -> Observations:
        """The cosine of the time of day, with shape (rows, 1)."""
        return self.raw("time_cos")

    @property
    def time_sin(self) -> Observations:
        """The sine of the time of day, with shape (rows, 1)."""
        return self.raw("time_sin")

    @cached_property
    def day_phase(self) -> NDArray[np.complex128]:
        """The time of day as a complex number that goes round the unit circle once a day, with shape (rows, 1)."""
        return self.time_cos.astype(np.float64) + 1j * self.time_sin

    @cached_property
    def step_of_day(self) -> Integers:
        """The steps since midnight on the clock, with shape (rows,)."""
        steps_a_day = 24 * self.problem.steps_an_hour
        steps = np.angle(self.day_phase.ravel()) / (2 * np.pi) * steps_a_day
        return np.floor(steps + 1e-3).astype(np.int64) % steps_a_day  # The observed time is rounded.

    @cached_property
    def weekday(self) -> Integers:
        """From 0 for Monday to 6 for Sunday, with shape (rows, 1)."""
        return np.rint(3 * (self.raw("weekday") + 1)).astype(np.int64)

    @property
    def on_site(self) -> bool:
        """Whether the battery shares its meter with generation and load."""
        return "load" in self.problem.dynamics.columns

    @property
    def flow_names(self) -> tuple[str, ...]:
        """The flows that are observed: both on a site, and none elsewhere."""
        return FLOWS if self.on_site else ()

    @cached_property
    def usual_net_load(self) -> Floats:
        """A site's load less its generation on the last week's mean day, in MW, with shape (rows, 24 hours ahead)."""
        return self["usual_load"] - self["usual_generation"]

    @cached_property
    def tariffs(self) -> tuple[Floats, Floats]:
        """This step's import price with its fee, and its export price. Each has shape (rows, 1)."""
        if "import_price" in self.problem.dynamics.columns:
            return self["import_price"], self["export_price"]
        assert isinstance(self.problem, MarketArbitrage)
        return self["price"] + self.problem.meter.import_fee, self["price"]

    @cached_property
    def peaks(self) -> Floats:
        """The month's highest purchase so far in MWh a step, with shape (rows,). It is infinite if it costs nothing."""
        if "peak" not in self.problem.dynamics.columns:
            return np.full(self.count, np.inf)
        return unsquash(self.raw("peak"), self.problem.power_mw / self.problem.steps_an_hour).ravel()

    @property
    def steps_left_in_month(self) -> Integers:
        """With this step, and with shape (rows,). A site shows them if it has a demand charge."""
        steps = self.raw("left_in_month").ravel() * np.float64(31 * 24 * self.problem.steps_an_hour)
        return np.rint(steps).astype(np.int64)

    @property
    def cycles_left(self) -> Floats:
        """What is left of a budget of cycles, with shape (rows,)."""
        return unsquash(self.raw("cycles_left"), BUDGET_SCALE).ravel()

    @property
    def days_left(self) -> Floats:
        """The days for which `cycles_left` must last, with shape (rows,). They are at least this step."""
        days = unsquash(self.raw("days_left"), BUDGET_SCALE).ravel()
        return np.maximum(days, 1 / (24 * self.problem.steps_an_hour))

    def present(self, draw_costs: Floats | None = None) -> Present:
        """What a site's move needs to know of this step."""
        import_prices, export_prices = self.tariffs
        flows = [self[name].ravel() / self.problem.steps_an_hour for name in self.flow_names]
        generation, load = flows or np.zeros((2, self.count))
        return Present(
            levels=self.levels,
            import_prices=import_prices.ravel(),
            export_prices=export_prices.ravel(),
            generation=generation,
            load=load,
            peaks=self.peaks,
            draw_costs=np.zeros(self.count) if draw_costs is None else draw_costs,
        )

    def paths(
        self, prices: Floats, flows: Sequence[Floats] | None = None, hours: float | None = None
    ) -> Paths:
        """What a planner needs to know of the future: `prices` (rows, entries) and the `flows` that go with them.

        Without `flows`, generation and load stay as they are observed. An entry lasts `hours`, by default one step.
        """
        if flows:
            generation, load = flows
        elif self.on_site:
            generation = self["generation"]
            load = self["load"]
        else:
            generation = load = np.zeros((self.count, 1))
        return Paths(
            prices=np.ascontiguousarray(prices, np.float64),
            generation=np.ascontiguousarray(np.maximum(generation, 0), np.float64),
            load=np.ascontiguousarray(np.maximum(load, 0), np.float64),
            hours=hours or 1 / self.problem.steps_an_hour,
        )


def forecast_names(problem: RecordedMarket) -> list[str]:
    """The names of the windows that hold the user's forecasts."""
    if problem.forecasts is None:
        return []
    return [f"forecast:{heading}" for heading in problem.forecasts.columns]


def forecast_columns(seen: NamedObservations, part: str = "") -> Floats:
    """A constant 1 and then each of the user's forecasts, with shape (rows, 24 hours ahead, 1 + forecasts).

    With `part=":usual"` it holds the forecasts' usual values for those hours instead.
    """
    forecasts = [seen[name + part] for name in forecast_names(seen.problem)]
    return np.stack([np.ones((seen.count, 24)), *forecasts], axis=2)


def present_forecasts(seen: NamedObservations) -> Floats:
    """A constant 1 and then each of the user's forecasts for the present hour, with shape (rows, 1 + forecasts)."""
    return forecast_columns(seen)[:, 0]
