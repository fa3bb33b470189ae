"""The settings of `price-aware-dp`, and the interface that each of its methods has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import NDArray

from energy_gym.support.arrays import Floats
from energy_gym.support.parameters import Parameters, choice, integer, number, parameter, positive
from energy_gym_agents.agent import Stage
from energy_gym_agents.markets.seen import NamedObservations

Arrays = dict[str, NDArray]
"""All that an agent has learned, by the names under which it is saved."""


@dataclass(frozen=True, kw_only=True)
class PriceAwareSettings(Parameters):
    """The settings of `price-aware-dp`. Each method heeds some of them."""

    method: str = parameter(
        "auto",
        choice("auto", "plans", "values"),
        "In arbitrage: `plans` forecasts prices and plans a schedule, `values` learns the marginal value "
        "of stored energy, and `auto` chooses",
    )
    rounds: int = parameter(
        10, integer(1, 1000), "For the method `values`: the number of rounds of policy iteration"
    )
    ridge: float = parameter(
        1e-3, positive, "For the method `values`: the penalty on large weights in its ridge regression"
    )
    cap: float = parameter(
        30.0,
        positive,
        "For the method `values`: how far a fitted target may lie from the last day's median price, in "
        "units of that day's price scale. It keeps spikes from deciding the fit",
    )
    bandwidth: float = parameter(
        0.1,
        positive,
        "In bidding: how far apart two price trends may be and still share training days. A trend is the "
        "log of the recent price over the last day's median",
    )
    seasons: int = parameter(
        6, integer(1, 12), "In bidding: the number of parts of the year. Each has its own table of bids"
    )
    off_season: float = parameter(
        0.2,
        number(1e-6, 1),
        "In bidding: the weight of a training day from the opposite season, where one from the same season has 1",
    )


class Method(ABC):
    """One way to learn and to act. It holds nothing that it learns: that is in the agent's `arrays`.

    Besides a method's own arrays, `arrays` holds `floor`, which `price_floor` reads.
    """

    heeded_settings: ClassVar[tuple[str, ...]] = ()
    """The fields of `PriceAwareSettings` that affect this method."""

    @abstractmethod
    def initial_arrays(self) -> Arrays:
        """The method's own arrays before training."""

    @abstractmethod
    def train(self, arrays: Arrays) -> Iterator[Stage]:
        """Fill `arrays` from the problem's recorded prices, and report the progress."""

    @abstractmethod
    def controls(self, arrays: Arrays, seen: NamedObservations, draw_costs: Floats | None = None) -> Floats:
        """The control for each row of `seen`.

        Under a budget of cycles, `draw_costs` (rows,) is what each MWh that is drawn should count as costing.
        """


def price_floor(arrays: Arrays) -> float:
    """A small positive price, from the training prices. It keeps scales away from zero when prices are flat or low."""
    return arrays["floor"][0]
