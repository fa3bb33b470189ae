"""How a change in stored energy is met from wind and the grid, and what it earns.

Energies are MWh in one step. `change` is the change in stored energy, and `rate` is its largest size. `efficiency`
applies each way, and multiplying by its inverse lets a kernel divide once for all its envs. Arguments of type `Any`
are numbers in a kernel, and may be arrays in Python.
"""

from typing import Any

from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.compiled import rule

INFO_KEYS = (
    "price",
    "stored_mwh",
    "bought_mwh",
    "sold_mwh",
    "wind_mwh",
    "load_mwh",
    "spilled_mwh",
    "wind_to_load_mwh",
    "wind_to_storage_mwh",
    "grid_to_storage_mwh",
    "storage_to_load_mwh",
    "grid_to_load_mwh",
)


@rule
def absorbed(wind: Any, load: Any, efficiency: float, rate: float) -> Any:
    """The stored energy that the wind could add for free, once it has served the load."""
    return lesser(efficiency * greater(wind - load, 0.0), rate)


@rule
def exchange(change: Any, free: Any, efficiency: float, rate: float) -> tuple[Any, Any]:
    """The energy bought and sold at the grid side to make a `change`, when `free` energy arrives from the wind."""
    short = greater(change - free, 0.0)
    spare = greater(free - change, 0.0)
    return short * (1 / efficiency), efficiency * lesser(spare, rate)


@rule
def earnings(change: Any, price: Any, wind: Any, load: Any, efficiency: float, rate: float) -> Any:
    """A step's reward: the price times the wind that serves the load, plus the energy sold, less the energy bought."""
    bought, sold = exchange(change, absorbed(wind, load, efficiency, rate), efficiency, rate)
    return price * (lesser(wind, load) - bought + sold)


@rule
def flows(
    change: float, stored: float, price: float, wind: float, load: float, efficiency: float, rate: float
) -> tuple[float, ...]:
    """The values of `INFO_KEYS`. Energy that leaves the battery serves the load before the grid."""
    free = absorbed(wind, load, efficiency, rate)
    bought, sold = exchange(change, free, efficiency, rate)
    wind_to_load = min(wind, load)
    wind_to_storage = min(free, change + rate) * (1 / efficiency)
    storage_to_load = min(sold, load - wind_to_load)
    spilled = max(wind - wind_to_load - wind_to_storage, 0.0)
    grid_to_storage = bought - (sold - storage_to_load)
    grid_to_load = load - wind_to_load - storage_to_load
    return (
        price,
        stored,
        bought,
        sold,
        wind,
        load,
        spilled,
        wind_to_load,
        wind_to_storage,
        grid_to_storage,
        storage_to_load,
        grid_to_load,
    )


@rule
def flows_at_rest(stored: float, price: float, wind: float, load: float) -> tuple[float, ...]:
    """The values of `INFO_KEYS` before the first step."""
    return price, stored, 0.0, 0.0, wind, load, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
