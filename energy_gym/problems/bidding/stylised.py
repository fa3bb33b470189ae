"""Hour-ahead bidding on a seasonal price with noise, and perhaps a regime of spikes: A1-F2."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from energy_gym.errors import ParameterError
from energy_gym.problems.bidding import settlement
from energy_gym.problems.bidding.bidder import BATTERY_FEATURES, BATTERY_FIELDS, Bidder, rounded
from energy_gym.problems.bidding.settlement import BLANK_LEDGER, SettlementTerms, settle, statement
from energy_gym.problems.dynamics import Dynamics, Feature, Kernels, state_record
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import choice, fraction, integer, number, parameter, positive
from energy_gym.support.randomness import draw, draw_of_two, pseudonormal, sampling_table

_SEASON_COLUMN, _SPIKE_COLUMN = range(len(BATTERY_FEATURES), len(BATTERY_FEATURES) + 2)


class _Model(NamedTuple):
    """The numbers and tables that the rules read."""

    terms: SettlementTerms
    hours: int
    regimes: int
    opening_price: float
    waves: Floats
    """By hour: the seasonal wave, from −1 to 1."""
    prices: Floats
    """By hour and value of the noise."""
    regime_steps: NDArray[np.uint32]
    """The sampling table of the next regime, with a row for each hour and regime."""
    noise: NDArray[np.uint32]
    """The sampling table of the noise, with a row for each regime."""


@rule
def next_price(model: _Model, state: Any, hour: int) -> float:
    """Move the regime on, and draw the price that settles the hour after `hour` o'clock."""
    if model.regimes > 1:
        state.regime = draw_of_two(state, model.regime_steps, hour * model.regimes + state.regime)
    return model.prices[np.uint64(hour), np.uint64(draw(state, model.noise, state.regime))]


@rule
def _start(model: _Model, state: Any) -> tuple[float, ...]:
    settlement.open_empty(model.terms, state)
    state.regime = 0
    return statement(model.terms, state, BLANK_LEDGER, model.opening_price, model.opening_price)


@rule
def _advance(model: _Model, state: Any, control: float) -> tuple[float, bool, tuple[float, ...]]:
    """Settle this hour under the standing bid, and place the new one. The last step settles that bid too."""
    price = next_price(model, state, state.step)
    last_price = price
    ledger = settle(model.terms, state, price, BLANK_LEDGER)
    if state.step == 0:
        ledger = settlement.without_money(ledger)
    state.bid = np.int64(control)
    final = state.step + 1 == model.hours
    if final:
        last_price = next_price(model, state, model.hours)
        ledger = settle(model.terms, state, last_price, ledger)
    return ledger.money, final, statement(model.terms, state, ledger, price, last_price)


@rule
def _observe(model: _Model, state: Any, out: Observations) -> None:
    settlement.observe_battery(model.terms, state, model.hours, out)
    out[_SEASON_COLUMN] = model.waves[np.uint64(state.step + 2)]
    if model.regimes > 1:
        out[_SPIKE_COLUMN] = state.regime


_KERNELS = Kernels(_start, _advance, _observe, settlement.bid_from_box, settlement.any_bid)
_STATE = state_record(**BATTERY_FIELDS, regime="u4")
_PRICE_FEATURES = (
    Feature(
        "season",
        doc="The price's regular wave in the hour that the bid is for, from −1 in a trough to 1 at a peak",
    ),
    Feature(
        "spike", 0.0, doc="1 while prices are spiking, and otherwise 0. Problems without spikes leave it out"
    ),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class StylisedBidding(Bidder):
    """A battery that bids an hour ahead. The price is a regular wave plus random noise.

    It is the class of the `HourAheadBidding` ids. In Jiang & Powell (2015), `hours` is T, `capacity_mwh` is Rmax, and
    the spike rates are α_p and α_q.
    """

    solver = "energy_gym.solvers.exact.bidding:BiddingCritic"

    hours: int = parameter(
        24, integer(1, 10**6), "The number of steps in an episode. Each is an hour, with one bid"
    )
    capacity_mwh: int = parameter(
        6,
        integer(1, 10**6),
        "The energy that the battery holds, in whole MWh. Each purchase or sale is 1 MWh",
    )
    mean_price: float = parameter(
        50.0, number(-1e6, 1e6), "The price per MWh around which the regular wave swings"
    )
    amplitude: float = parameter(
        15.0, number(0, 1e6), "How far the wave takes the price above and below `mean_price`"
    )
    trend: str = parameter("sin", choice("sin", "cos"), "The shape of the price's wave: `sin` or `cos`")
    season_hours: float = parameter(24.0, positive, "The hours after which the price's wave repeats")
    noise: str = parameter(
        "pseudonormal",
        choice("pseudonormal", "uniform"),
        "The distribution of the price's noise outside spikes: `uniform`, or `pseudonormal` (bell-shaped)",
    )
    noise_low: int = parameter(
        -20,
        integer(-(10**4), 10**4),
        "The lowest value of the noise that is added to the price. The noise is a whole number",
    )
    noise_high: int = parameter(
        20, integer(-(10**4), 10**4), "The highest value of the noise that is added to the price"
    )
    noise_deviation: float = parameter(
        7.0,
        positive,
        "The standard deviation of the bell curve of `pseudonormal` noise, before it is cut to its range",
    )
    spike_entry: float = parameter(
        0.0,
        fraction,
        "The hourly chance that prices begin to spike, at the wave's peak. It falls to 0 in the trough",
    )
    spike_exit: float = parameter(0.5, fraction, "The hourly chance that prices stop spiking")
    spike_mean: float = parameter(
        15.0, number(), "The centre of the noise's bell curve while prices are spiking"
    )
    spike_deviation: float = parameter(
        20.0, positive, "The standard deviation of the noise's bell curve while prices are spiking"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise_low > self.noise_high:
            raise ParameterError(f"noise_low must be at most noise_high={self.noise_high}")

    @property
    def horizon(self) -> int:
        return self.hours

    @property
    def top_level(self) -> int:
        return self.capacity_mwh

    @property
    def unit_mwh(self) -> float:
        return 1.0

    @property
    def regimes(self) -> int:
        """The number of distributions between which the noise switches: 2 with spikes, and otherwise 1."""
        return 2 if self.spike_entry > 0 else 1

    @property
    def _noise_values(self) -> Floats:
        return np.arange(self.noise_low, self.noise_high + 1.0)

    @property
    def _waves(self) -> Floats:
        angles = 2 * np.pi * np.arange(self.hours + 3) / self.season_hours
        return np.sin(angles) if self.trend == "sin" else np.cos(angles)

    def possible_prices(self) -> Floats:
        """The prices that can settle the hour (t, t + 1], for t from 0 to `hours`."""
        return rounded(self.mean_price + self.amplitude * self._waves[1:-1, None] + self._noise_values)

    def noise_laws(self) -> Floats:
        """The probability of each possible price, by the regime at the end of the hour."""
        deviation = np.inf if self.noise == "uniform" else self.noise_deviation
        normal = pseudonormal(self._noise_values, 0.0, deviation)
        spike = pseudonormal(self._noise_values, self.spike_mean, self.spike_deviation)
        return np.array([normal, spike][: self.regimes])

    def regime_transitions(self) -> Floats:
        """The probability of the next regime, by hour, regime and next regime."""
        if self.regimes == 1:
            return np.ones((self.hours + 1, 1, 1))
        entries = self.spike_entry * (self._waves[:-2] + 1) / 2
        return np.array([[[1 - entry, entry], [self.spike_exit, 1 - self.spike_exit]] for entry in entries])

    def regime_of(self, observations: Observations) -> NDArray[np.int64]:
        """The regime that each observation shows: 0 is the normal one, and 1 that of spikes."""
        if self.regimes == 1:
            return np.zeros(len(observations), np.int64)
        return (observations[:, _SPIKE_COLUMN] > 0.5).astype(np.int64)

    def states_seen(self, observations: Observations) -> States:
        states = np.zeros(len(observations), _STATE)
        hour, level, life, bid = self.locate(observations)
        states["step"] = hour
        states["level"] = level
        states["life"] = life
        states["bid"] = bid
        states["regime"] = self.regime_of(observations)
        return states

    def info_at(self, observations: Observations) -> dict[str, Any]:
        hour, _, life, _ = self.locate(observations)
        seasonal = self.mean_price + self.amplitude * self._waves[hour]
        return {"life": life, "price": seasonal, "last_price": seasonal}

    def _build(self) -> Dynamics:
        require_memory(self.hours * (24.0 * len(self._noise_values) + 5000), "this number of hours")
        model = _Model(
            terms=self._terms(),
            hours=self.hours,
            regimes=self.regimes,
            opening_price=float(self.mean_price + self.amplitude * self._waves[0]),
            waves=self._waves,
            prices=self.possible_prices(),
            regime_steps=sampling_table(self.regime_transitions()),
            noise=sampling_table(self.noise_laws()),
        )
        features = (*BATTERY_FEATURES, *_PRICE_FEATURES[: self.regimes])
        bids = np.arange(float(len(model.terms.bids)))
        return Dynamics(_KERNELS, model, _STATE, features, settlement.INFO_KEYS, bids, box_size=2)
