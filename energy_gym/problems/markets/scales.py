"""Notes on defaults that are out of scale with the prices, which may be in any currency and per kWh.

Each function returns a list of notes for the user, which is empty if all is well. `defaults` holds, by name, the
parameters in money that the user left at their default.
"""

import re

import numpy as np
import pandas as pd

_MOST_PRICES_PAST_THE_BIDS = 0.25
"""The share of the prices that may lie beyond one end of the grid of bids without a note."""


class Default(float):
    """A default in dollars or euros a MWh. Its type tells it from the same number given by a user."""


def _flag(option: str) -> str:
    """The command line's spelling of a parameter."""
    return f"--{option.replace('_', '-')}"


def _advice(option: str, fitting: float) -> str:
    """Tell the user to set `option`, and suggest `fitting` rounded to one digit."""
    rounded = float(f"{fitting:.1g}")
    return f"set {option}= ({_flag(option)}), say to {rounded:g}"


def _typical_size(prices: "pd.Series[float]") -> float:
    return float(prices.abs().mean())


def unit_note(prices: "pd.Series[float]", defaults: dict[str, float], can_convert: bool = False) -> list[str]:
    """A note if the prices are per kWh, since energies are in MWh. `can_convert` says that `price_unit` is on offer."""
    unit = prices.attrs.get("unit") or ""
    if not re.search(r"/kwhr?$", unit, re.IGNORECASE):
        return []
    currency = unit.rpartition("/")[0]
    note = f"the prices are in {unit}, and energies in MWh, so money counts in thousands of {currency}"
    if defaults:
        options = ", ".join(f"{name}={value:g} ({_flag(name)})" for name, value in defaults.items())
        note += f"; the default {options} is meant for prices per MWh, and now stands in {unit}"
    if can_convert:
        note += f"; set price_unit={unit!r} ({_flag('price_unit')}) to count in whole currency"
    return [note]


def demand_charge_note(
    demand_charge: float, import_prices: "pd.Series[float]", is_converted: bool
) -> list[str]:
    """A note on the unit of a `demand_charge` that may have been meant for each kW.

    That is so where it costs less than one hour's energy, or where the other prices `is_converted` from another unit.
    """
    if demand_charge == 0 or not (is_converted or demand_charge < _typical_size(import_prices)):
        return []
    return [
        f"demand_charge={demand_charge:g} is in whole currency for each MW, whatever price_unit says, "
        f"and so is {demand_charge / 1000:g} for each kW. "
        f"If you meant {demand_charge:g} for each kW, give {demand_charge * 1000:.12g}"
    ]


def wear_note(prices: "pd.Series[float]", wear_cost: float, round_trip_efficiency: float) -> list[str]:
    """A note if the default `wear_cost` is negligible beside the prices, or takes nearly all that a cycle earns."""
    size = _typical_size(prices)
    days = prices.groupby(pd.DatetimeIndex(prices.index).tz_localize(None).normalize())
    # What a MWh earns that is bought at a day's lowest price and sold at its highest.
    margins = (days.max() - days.min() / round_trip_efficiency).clip(lower=0)
    margins_after_wear = (margins - wear_cost).clip(lower=0)
    if size > 200 * wear_cost:
        fault = "next to nothing"
        fitting = size / 8
    elif size < 1.5 * wear_cost or margins_after_wear.sum() < 0.1 * margins.sum():
        fault = "so high that few cycles pay"
        fitting = min(size, margins.mean() or size) / 8
    else:
        return []
    advice = _advice("wear_cost", fitting)
    return [f"the default wear_cost={wear_cost:g} is {fault} at prices of about {size:,.4g}; {advice}"]


def bid_notes(prices: "pd.Series[float]", defaults: dict[str, float]) -> list[str]:
    """Notes if the default grid of bids misses many of the prices, or is far too coarse for them."""
    known = prices.dropna().to_numpy()
    low_price, high_price = np.quantile(known, [0.02, 0.98])
    notes = []
    if "highest_bid" in defaults:
        highest_bid = defaults["highest_bid"]
        subject = f"the default highest_bid={highest_bid:g}"
        advice = _advice("highest_bid", 1.5 * high_price)
        share_above = (known > highest_bid).mean()
        size = _typical_size(prices)
        if share_above > _MOST_PRICES_PAST_THE_BIDS:
            notes.append(
                f"{subject} is below {share_above:.0%} of the prices, at which every bid sells; {advice}"
            )
        elif size < highest_bid / 10:
            notes.append(
                f"{subject} is far above prices of about {size:.3g}, so most bids act alike; {advice}"
            )
    if "lowest_bid" in defaults:
        lowest_bid = defaults["lowest_bid"]
        subject = f"the default lowest_bid={lowest_bid:g}"
        advice = _advice("lowest_bid", low_price)
        share_below = (known < lowest_bid).mean()
        if share_below > _MOST_PRICES_PAST_THE_BIDS:
            notes.append(
                f"{subject} is above {share_below:.0%} of the prices, at which every bid buys; {advice}"
            )
    return notes
