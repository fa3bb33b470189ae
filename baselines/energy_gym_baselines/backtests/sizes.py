"""The same backtest for batteries of several sizes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.support.parameters import positive, sequence
from energy_gym_baselines.backtests.backtesting import backtest_each_size
from energy_gym_baselines.backtests.keywords import SIZES, in_megawatts
from energy_gym_baselines.backtests.result import Backtest


@dataclass(frozen=True)
class SizeComparison:
    """What `compare_sizes` returns: backtests that differ in the battery's power and capacity alone."""

    backtests: list[Backtest]
    """A `Backtest` for each size, in ascending order of power and then of capacity."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each size, with `power_mw`, `capacity_mwh` and the totals of its backtest."""
        return pd.DataFrame(self.as_dict()["sizes"]).select_dtypes(["number", "bool"]).drop(columns="years")

    def as_dict(self) -> dict[str, Any]:
        """A dict that JSON can hold. Its key `sizes` lists each backtest's `as_dict()`, with its power and capacity."""
        sizes = [
            {"power_mw": each.battery["power_mw"], "capacity_mwh": each.battery["capacity_mwh"]}
            | each.as_dict()
            for each in self.backtests
        ]
        return {"sizes": sizes}


def _every_size(keywords: dict[str, Any]) -> list[dict[str, float]]:
    """Each power among the `keywords` with each capacity, as parameters in MW and MWh."""
    choices = {}
    for name in SIZES:
        if name in keywords:
            given = keywords[name]
            values = list(given) if isinstance(given, range | pd.Series | pd.Index) else given
            is_list = isinstance(values, list | tuple | np.ndarray)
            choices[name] = sorted(set(sequence(positive)(name, values if is_list else [values])))
    return [in_megawatts(dict(zip(choices, size, strict=True))) for size in product(*choices.values())]


def compare_sizes(
    prices: Any = None,
    market: str = "arbitrage",
    train: str | int | None = None,
    test: str | int | None = None,
    agent: str = "price-aware-dp",
    seed: int = 0,
    settings: dict[str, Any] | None = None,
    *,
    progress: bool = False,
    **battery: Any,
) -> SizeComparison:
    """Run a backtest for each of several sizes of battery. The agent is trained anew for each.

    Args:
        prices: Anything that `read_prices` takes. A site with both `import_price` and `export_price` needs none.
        market: `"arbitrage"`, `"site"` or `"bidding"`.
        train: The period to train on, such as `2011` or `"2011-01-01:2011-06-30"`. By default it is all that lies
            before `test`.
        test: The period to test on, written like `train`. By default it is all that lies after `train`. If neither
            is given, it is the later half of the series.
        agent: The name of the agent.
        seed: The seed of the agent's training.
        settings: The agent's settings, as a dict.
        progress: Whether to show progress bars.
        **battery: Parameters of the market's env. `power_mw`, `capacity_mwh`, `power_kw` and `capacity_kwh`
            may be lists. Each power is tried with each capacity.
    """
    backtests = backtest_each_size(
        _every_size(battery),
        prices,
        market,
        train,
        test,
        agent,
        seed,
        settings,
        progress=progress,
        battery=battery,
    )
    return SizeComparison(backtests)
