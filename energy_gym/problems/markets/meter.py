"""A battery behind one meter, together with generation and load.

Without generation, load, fee and export limit, these rules give the merchant's battery. All energies are MWh in one
step, and a *change* is what the step adds to the stored energy.
"""

from typing import NamedTuple

from energy_gym.problems.merchant import MerchantBattery, trade
from energy_gym.support.arrays import Floats
from energy_gym.support.compiled import rule

MOST_CORNERS = 6
"""The most corners that a step's money has, as a function of the change: its two ends and four bends."""
CHANGES, GAINS = range(2)
"""The rows of the array that `money_corners` fills."""


class Meter(NamedTuple):
    """The terms of a site's connection to the grid."""

    import_fee: float
    """What each MWh that is bought costs on top of the price."""
    most_export: float
    """The most that the meter sells, in MWh a step."""


class MeterReading(NamedTuple):
    """What one step does at the meter."""

    money: float
    net_purchase: float
    """Energy bought less energy sold."""
    charged: float
    discharged: float
    generation_used: float
    """The generation that is not curtailed."""


@rule
def most_out(terms: MerchantBattery, meter: Meter, load: float) -> float:
    """The most by which a step lowers the stored energy. The load or the export must take all that is discharged."""
    return min(terms.most_out, (load + meter.most_export) / terms.efficiency)


@rule
def settle(
    terms: MerchantBattery, meter: Meter, change: float, price: float, generation: float, load: float
) -> MeterReading:
    """Settle one step in which the stored energy moves by `change`. Generation is curtailed wherever that pays."""
    battery_money, charged, discharged = trade(terms, change, price)
    with_no_generation = load + charged - discharged
    with_all_generation = min(max(with_no_generation - generation, -meter.most_export), with_no_generation)
    if price >= 0:
        net_purchase = with_all_generation
    elif price + meter.import_fee < 0:  # Buying earns money.
        net_purchase = with_no_generation
    else:  # Buying and selling both cost money.
        net_purchase = min(max(0.0, with_all_generation), with_no_generation)
    generation_used = with_no_generation - net_purchase
    money = battery_money + price * (generation_used - load) - meter.import_fee * max(net_purchase, 0.0)
    return MeterReading(money, net_purchase, charged, discharged, generation_used)


@rule
def money_corners(
    terms: MerchantBattery, meter: Meter, price: float, generation: float, load: float, out: Floats
) -> int:
    """Describe a step's money as a piecewise-linear function of the change. Returns the number of its corners.

    `out` has the shape (2, MOST_CORNERS). Its row `CHANGES` gets the changes at the corners, in ascending order from
    the largest discharge to the largest charge. Its row `GAINS` gets the money there, less an idle battery's.
    One corner is at the change 0, and the money is concave on each side of it.
    """
    idle_money = settle(terms, meter, 0.0, price, generation, load).money
    # The money bends at these flows into the battery: where it idles, where the net purchase turns with all
    # generation and with none, and where the export reaches its limit.
    bends = (0.0, generation - load, -load, generation - load - meter.most_export)
    count = 0
    change = -most_out(terms, meter, load)
    while True:
        out[CHANGES, count] = change
        out[GAINS, count] = settle(terms, meter, change, price, generation, load).money - idle_money
        count += 1
        if change >= terms.most_in:
            return count
        next_change = terms.most_in
        for flow in bends:
            corner = flow * terms.efficiency if flow > 0 else flow / terms.efficiency
            if change < corner < next_change:
                next_change = corner
        change = next_change
