"""The physics of a merchant battery, which does nothing but buy and sell.

Three quantities recur:

- The *level* is the stored energy, in MWh.
- A *change* is what one step adds to the level. It is negative for a discharge.
- A *control* is a share of the battery's power, from −1 (discharge) to 1 (charge).
"""

from typing import NamedTuple

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.storage.physics import exchange
from energy_gym.support.compiled import rule


class MerchantBattery(NamedTuple):
    """The numbers that describe a battery at one length of step."""

    capacity_mwh: float
    most_in: float
    """The most by which a step raises the stored energy, in MWh."""
    most_out: float
    """The most by which a step lowers the stored energy, in MWh."""
    efficiency: float
    """The share of energy that is kept in each direction: the square root of the round trip's."""
    wear_cost: float
    """What each MWh that is sold costs in wear."""


@rule
def trade(terms: MerchantBattery, change: float, price: float) -> tuple[float, float, float]:
    """The money for a change in stored energy, and the energy that is bought and sold at the grid side."""
    bought, sold = exchange(change, 0.0, terms.efficiency, np.inf)
    money = price * (sold - bought) - terms.wear_cost * sold
    return money, bought, sold


@rule
def change_for(terms: MerchantBattery, level: float, control: float) -> float:
    """The change in stored energy that a control brings about. It stops where the battery is empty or full."""
    at_full_power = terms.most_in if control > 0 else terms.most_out
    return feasible_move(level, control * at_full_power, terms.capacity_mwh)


@rule
def control_for(terms: MerchantBattery, change: float) -> float:
    """The control that asks for a change in stored energy."""
    at_full_power = terms.most_in if change > 0 else terms.most_out
    return change / at_full_power
