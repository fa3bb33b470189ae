"""The parameters that the stylised and the recorded bidding problems share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem, from_unit, to_unit
from energy_gym.problems.bidding.settlement import (
    BUY_COLUMN,
    BUY_FEATURE,
    LEVEL_COLUMN,
    LIFE_COLUMN,
    SELL_COLUMN,
    SELL_FEATURE,
    TIME_COLUMN,
    SettlementTerms,
    bid_number,
    bid_places,
    money_weights,
)
from energy_gym.problems.dynamics import LEVEL, TIME, Feature
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.parameters import choice, flag, fraction, integer, number, parameter

BATTERY_FEATURES = (
    LEVEL,
    Feature("life", doc="Sales left, from none to `cycle_life`"),
    Feature("buy_price", doc="The standing bid's buy price, by its place on the grid"),
    Feature("sell_price", doc="Its sell price"),
    TIME,
)
BATTERY_FIELDS = {"level": "i4", "life": "u4", "bid": "u4"}

aging_check = choice("constant", "step", "linear", "power")
bid_count_check = integer(2, 1000)


def rounded(prices: Floats) -> Floats:
    """Prices to nine decimals. Some tie with points of the grid, and rounding noise must not break those ties."""
    return np.round(prices, 9)


@dataclass(frozen=True, kw_only=True, eq=False)
class Bidder(Problem):
    """A battery that places a buy price and a sell price for the hour after the present one.

    In Jiang & Powell (2015), `cycle_life` is Lmax, `aging` is β and `penalty` is K.
    """

    cycle_life: int = parameter(8, integer(0, 10**6), "Sales until the battery is worn out")
    aging: str = parameter("power", aging_check, "How a sale's worth falls with the remaining life")
    aging_root: float = parameter(6.0, number(1, 1e3), "n in the power rule (life / cycle_life)^(1/n)")
    sale_worth: float = parameter(1.0, fraction, "Share of the price that a new battery gets")
    penalty: float = parameter(1.0, number(0, 1e3), "Fine for an undelivered sale, in prices")
    lowest_bid: float = parameter(15.0, number(), "Bottom of the grid of bid prices")
    highest_bid: float = parameter(85.0, number(), "Top of that grid")
    bid_prices: int = parameter(30, bid_count_check, "Points of that grid")
    no_offer: bool = parameter(False, flag, "Adds −∞ and +∞ to the grid, so the widest bid never trades")

    long_last_step: ClassVar[bool] = True  # It settles two hours.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lowest_bid >= self.highest_bid:
            raise ParameterError(f"lowest_bid must be below highest_bid={self.highest_bid:g}")
        if self.cycle_life == 0 and self.aging != "constant":
            raise ParameterError(f"cycle_life must be at least 1 with aging={self.aging!r}")

    @property
    @abstractmethod
    def unit_mwh(self) -> float:
        """The energy of one settlement."""

    @property
    @abstractmethod
    def top_level(self) -> int: ...

    @property
    @abstractmethod
    def horizon(self) -> int: ...

    @property
    def grid(self) -> Floats:
        """The prices that a bid can name, ascending."""
        prices = rounded(np.linspace(self.lowest_bid, self.highest_bid, self.bid_prices))
        return np.concatenate([[-np.inf], prices, [np.inf]]) if self.no_offer else prices

    @property
    def terms(self) -> SettlementTerms:
        """What is needed to settle this problem's bids."""
        return self.dynamics.model.terms

    @property
    def widest_bid(self) -> int:
        """The bid that trades least: it has the lowest buy price and the highest sell price."""
        return bid_number(0, len(self.grid) - 1, len(self.grid))

    def _terms(self) -> SettlementTerms:
        """Build the terms of settlement, for a subclass to put in its model."""
        life_share = np.arange(self.cycle_life + 1) / max(self.cycle_life, 1)
        worth = {
            "constant": np.ones_like(life_share),
            "step": np.sign(life_share),
            "linear": life_share,
            "power": life_share ** (1 / self.aging_root),
        }[self.aging]
        grid = self.grid
        places = bid_places(len(grid))
        return SettlementTerms(
            top=self.top_level,
            full_life=self.cycle_life,
            grid_size=len(grid),
            unit_mwh=self.unit_mwh,
            weights=money_weights(self.sale_worth * worth, self.penalty, self.unit_mwh),
            bids=np.hstack([grid[places], to_unit(places, len(grid) - 1)]),
        )

    def set_levels(self, states: States, levels: Floats) -> None:
        states["level"] = levels
        states["life"] = self.cycle_life

    def baseline_controls(self, observations: Observations) -> Floats:
        return np.full(len(observations), float(self.widest_bid))

    def to_box(self, controls: Floats) -> Floats:
        return self.terms.bids[controls.astype(np.int64), BUY_FEATURE : SELL_FEATURE + 1]

    def clock(self, observations: Observations) -> Integers:
        return self.locate(observations)[0]

    def locate(self, observations: Observations) -> tuple[Integers, Integers, Integers, Integers]:
        """The hour, level, life and standing bid that the observations show."""
        size = self.terms.grid_size
        hour = np.minimum(from_unit(observations[:, TIME_COLUMN], self.horizon), self.horizon - 1)
        level = from_unit(observations[:, LEVEL_COLUMN], self.top_level)
        life = from_unit(observations[:, LIFE_COLUMN], self.cycle_life)
        buy, sell = np.sort(from_unit(observations[:, [BUY_COLUMN, SELL_COLUMN]], size - 1), axis=1).T
        return hour, level, life, bid_number(buy, sell, size)
