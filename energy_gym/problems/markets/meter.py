"""A battery behind one meter with generation and load. Without them it is the merchant's battery."""

from typing import Any, NamedTuple

from energy_gym.problems.merchant import MerchantBattery, trade
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule

MOST_CORNERS = 6


class Meter(NamedTuple):
    import_fee: float
    most_export: float
    """In MWh a step, as generation and load are."""


@rule
def most_out(terms: MerchantBattery, meter: Meter, load: float) -> float:
    """The most by which a step lowers the stored energy: the load or the export must take it."""
    return min(terms.most_out, (load + meter.most_export) / terms.efficiency)


@rule
def settle(
    terms: MerchantBattery, meter: Meter, change: float, price: float, generation: float, load: float
) -> Any:
    """The money, the net purchase, the energy charged and discharged, and the generation used."""
    money, charged, discharged = trade(terms, change, price)
    most = load + charged - discharged
    least = min(max(most - generation, -meter.most_export), most)
    net = least if price >= 0 else most if price + meter.import_fee < 0 else min(max(0.0, least), most)
    used = most - net
    return money + price * (used - load) - meter.import_fee * max(net, 0.0), net, charged, discharged, used


@rule
def money_corners(
    terms: MerchantBattery, meter: Meter, price: float, generation: float, load: float, out: Floats
) -> int:
    """Writes the ascending changes between which the money is straight, and that money less an idle battery's.

    Returns how many there are. One of them is 0. The money is concave on each side of it.
    """
    count, change, idle = (
        0,
        -most_out(terms, meter, load),
        settle(terms, meter, 0.0, price, generation, load)[0],
    )
    while True:
        out[0, count], out[1, count] = change, settle(terms, meter, change, price, generation, load)[0] - idle
        count += 1
        if change >= terms.most_in:
            return count
        following = terms.most_in
        # Idle; the net purchase turns, with all generation and with none; the export reaches its limit.
        for flow in (0.0, generation - load, -load, generation - load - meter.most_export):
            corner = flow * terms.efficiency if flow > 0 else flow / terms.efficiency
            if change < corner < following:
                following = corner
        change = following
