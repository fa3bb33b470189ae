"""Libraries that come with an extra."""

from importlib import import_module
from typing import Any

from energy_gym.errors import EnergyGymError


def library(module: str, extra: str = "sb3") -> Any:
    """The module, or an error that says what to install."""
    try:
        return import_module(module)
    except ImportError as missing:
        advice = f"install the extra: pip install 'energy-gym[{extra}]'"
        raise EnergyGymError(f"{missing.name} is not installed; {advice}") from None
