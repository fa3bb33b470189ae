"""How a change in stored energy is met from wind and the grid, and what it earns.

The rules take numbers or arrays. Energies are MWh in one step, and `efficiency` applies each way.
Multiplying by its inverse lets a kernel divide once for all its envs.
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
    """The surplus wind that reaches the battery."""
    return lesser(efficiency * greater(wind - load, 0.0), rate)


@rule
def exchange(change: Any, free: Any, efficiency: float, rate: float) -> tuple[Any, Any]:
    """Energy bought and sold, at the grid side, when `free` energy arrives from the wind."""
    short, spare = greater(change - free, 0.0), greater(free - change, 0.0)
    return short * (1 / efficiency), efficiency * lesser(spare, rate)


@rule
def earnings(change: Any, price: Any, wind: Any, load: Any, efficiency: float, rate: float) -> Any:
    bought, sold = exchange(change, absorbed(wind, load, efficiency, rate), efficiency, rate)
    return price * (lesser(wind, load) - bought + sold)


@rule
def flows(
    change: float, stored: float, price: float, wind: float, load: float, efficiency: float, rate: float
) -> Any:
    """The values of `INFO_KEYS`. Energy that leaves the battery serves the load before the grid."""
    free = absorbed(wind, load, efficiency, rate)
    bought, sold = exchange(change, free, efficiency, rate)
    wind_to_load = min(wind, load)
    wind_to_storage = min(free, change + rate) * (1 / efficiency)
    storage_to_load = min(sold, load - wind_to_load)
    return (
        price,
        stored,
        bought,
        sold,
        wind,
        load,
        max(wind - wind_to_load - wind_to_storage, 0.0),
        wind_to_load,
        wind_to_storage,
        bought - (sold - storage_to_load),
        storage_to_load,
        load - wind_to_load - storage_to_load,
    )


@rule
def flows_at_rest(stored: float, price: float, wind: float, load: float) -> Any:
    """The values of `INFO_KEYS` before the first step."""
    return price, stored, 0.0, 0.0, wind, load, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
