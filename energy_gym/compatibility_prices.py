"""Names that the modules of `energy_gym.prices` had in earlier releases."""

from pkgutil import resolve_name
from typing import Any

RENAMED = {
    "energy_gym.prices.stamps": {"times_of_day": "energy_gym.compatibility_prices:times_of_day"},
    "energy_gym.prices.tables": {"framed": "energy_gym.prices.framing:framed"},
}


def times_of_day(texts: Any) -> Any:
    """An array with a row for each text: its seconds since midnight, and its offset from UTC."""
    stamps = resolve_name("energy_gym.prices.stamps:read_times_of_day")(texts)
    return resolve_name("numpy:column_stack")(stamps)
