"""Notes on defaults that are out of scale with the prices, which may be in any currency and per kWh."""

import re
from typing import Any

import numpy as np
import pandas as pd


class Default(float):
    """A default in dollars or euros a MWh. It is told from the same number given by a user."""


def _mend(option: str, fitting: float) -> str:
    return f"set {option}= (--{option.replace('_', '-')}), say to {float(f'{fitting:.1g}'):g}"


def unit_note(prices: Any, defaults: dict[str, float]) -> list[str]:
    unit = prices.attrs.get("unit") or ""
    if not re.search(r"/kwhr?$", unit, re.IGNORECASE):
        return []
    currency = unit.rpartition("/")[0]
    options = ", ".join(f"{name}={value:g} (--{name.replace('_', '-')})" for name, value in defaults.items())
    return [
        f"the prices are in {unit}, and energies in MWh, so money counts in thousands of {currency}"
        + f"; the default {options} is meant for prices per MWh, and now stands in {unit}" * bool(defaults)
    ]


def _size(prices: Any) -> float:
    return float(prices.abs().mean())


def wear_note(prices: Any, wear_cost: float, round_trip_efficiency: float) -> list[str]:
    days = prices.groupby(pd.DatetimeIndex(prices.index).tz_localize(None).normalize())
    margins, size = (days.max() - days.min() / round_trip_efficiency).clip(lower=0), _size(prices)
    if size > 200 * wear_cost:
        fault = "next to nothing"
    elif size < 1.5 * wear_cost or (margins - wear_cost).clip(lower=0).sum() < 0.1 * margins.sum():
        fault = "so high that few cycles pay"
    else:
        return []
    fitting = size / 8 if size > 200 * wear_cost else min(size, margins.mean() or size) / 8
    return [
        f"the default wear_cost={wear_cost:g} is {fault} at prices of about {size:,.4g}; {_mend('wear_cost', fitting)}"
    ]


def bid_notes(prices: Any, defaults: dict[str, float]) -> list[str]:
    known, notes = prices.dropna().to_numpy(), []
    low, high = np.quantile(known, [0.02, 0.98])
    if "highest_bid" in defaults:
        top = defaults["highest_bid"]
        if (known > top).mean() > 0.25:
            fault = f"{(known > top).mean():.0%} of the prices, at which every bid sells"
            notes.append(
                f"the default highest_bid={top:g} is below {fault}; {_mend('highest_bid', 1.5 * high)}"
            )
        elif _size(prices) < top / 10:
            fault = f"prices of about {_size(prices):.3g}, so most bids act alike"
            notes.append(
                f"the default highest_bid={top:g} is far above {fault}; {_mend('highest_bid', 1.5 * high)}"
            )
    if "lowest_bid" in defaults and (share := (known < defaults["lowest_bid"]).mean()) > 0.25:
        fault = f"{share:.0%} of the prices, at which every bid buys"
        notes.append(
            f"the default lowest_bid={defaults['lowest_bid']:g} is above {fault}; {_mend('lowest_bid', low)}"
        )
    return notes
