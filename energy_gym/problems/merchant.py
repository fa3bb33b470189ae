"""A battery that does nothing but buy and sell. Its control is a share of its power, from −1 to 1."""

from typing import NamedTuple

import numpy as np

from energy_gym.problems.levels import feasible_move
from energy_gym.problems.storage.physics import exchange
from energy_gym.support.compiled import rule


class MerchantBattery(NamedTuple):
    capacity_mwh: float
    most_in: float
    """The most by which a step raises the stored energy."""
    most_out: float
    efficiency: float
    wear_cost: float


@rule
def trade(terms: MerchantBattery, change: float, price: float) -> tuple[float, float, float]:
    """The money for a change in stored energy, and the energy bought and sold."""
    bought, sold = exchange(change, 0.0, terms.efficiency, np.inf)
    return price * (sold - bought) - terms.wear_cost * sold, bought, sold


@rule
def change_for(terms: MerchantBattery, level: float, control: float) -> float:
    return feasible_move(
        level, control * (terms.most_in if control > 0 else terms.most_out), terms.capacity_mwh
    )


@rule
def control_for(terms: MerchantBattery, change: float) -> float:
    return change / (terms.most_in if change > 0 else terms.most_out)


Terms = MerchantBattery
