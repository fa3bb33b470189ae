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
    Feature("life", doc="The sales left in the battery's life, from −1 for none to 1 for `cycle_life`"),
    Feature(
        "buy_price",
        doc="The buy price of the bid in force, from −1 for the lowest allowed price to 1 for the highest",
    ),
    Feature(
        "sell_price",
        doc="The sell price of the bid in force, from −1 for the lowest allowed price to 1 for the highest",
    ),
    TIME,
)
BATTERY_FIELDS = {"level": "i4", "life": "u4", "bid": "u4"}

aging_check = choice("constant", "step", "linear", "power")
bid_count_check = integer(2, 1000)

# `MarketBidding` declares these parameters again, with other defaults.
CYCLE_LIFE_DOC = (
    "The number of sales after which the battery is worn out. With constant `aging` it changes no reward"
)
AGING_DOC = (
    "How a sale earns less as the battery wears: `constant` (it does not), `step` (nothing once worn out), "
    "`linear` or `power`"
)
LOWEST_BID_DOC = "The lowest price that a bid may name, per MWh"
HIGHEST_BID_DOC = "The highest price that a bid may name, per MWh"
BID_PRICES_DOC = "The number of evenly spaced prices that a bid may name, from `lowest_bid` to `highest_bid`"


def rounded(prices: Floats) -> Floats:
    """Prices to nine decimals. Some tie with points of the grid, and rounding noise must not break those ties."""
    return np.round(prices, 9)


@dataclass(frozen=True, kw_only=True, eq=False)
class Bidder(Problem):
    """A battery that places a buy price and a sell price for the hour after the present one.

    In Jiang & Powell (2015), `cycle_life` is Lmax, `aging` is β and `penalty` is K.
    """

    cycle_life: int = parameter(8, integer(0, 10**6), CYCLE_LIFE_DOC)
    aging: str = parameter("power", aging_check, AGING_DOC)
    aging_root: float = parameter(
        6.0,
        number(1, 1e3),
        'The n of `aging="power"`, under which a sale earns the share (sales left / `cycle_life`)^(1/n)',
    )
    sale_worth: float = parameter(
        1.0, fraction, "The share of the price that a sale earns while the battery is new"
    )
    penalty: float = parameter(
        1.0,
        number(0, 1e3),
        "The fine for a sale that an empty battery cannot deliver, as a multiple of what it would have earned",
    )
    lowest_bid: float = parameter(15.0, number(), LOWEST_BID_DOC)
    highest_bid: float = parameter(85.0, number(), HIGHEST_BID_DOC)
    bid_prices: int = parameter(30, bid_count_check, BID_PRICES_DOC)
    no_offer: bool = parameter(
        False, flag, "Whether a bid may also name the prices −∞ and +∞, so that it never buys or never sells"
    )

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
