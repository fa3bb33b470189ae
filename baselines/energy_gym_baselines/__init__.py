"""Stable-Baselines3 runs, backtests, the papers' experiments and the command line of energy-gym."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from energy_gym.compatibility.paths import moved_names

if TYPE_CHECKING:
    from energy_gym_baselines.backtests.backtesting import backtest
    from energy_gym_baselines.backtests.schedule import schedule
    from energy_gym_baselines.backtests.sizes import compare_sizes
    from energy_gym_baselines.catalogue import agent_class, load, make, names

__all__ = ["agent_class", "backtest", "compare_sizes", "load", "make", "names", "schedule"]

_MODULES = {
    "backtest": "backtests.backtesting",
    "compare_sizes": "backtests.sizes",
    "schedule": "backtests.schedule",
}
"""The module of each name that is not in `catalogue`."""


def __getattr__(name: str) -> Any:
    """Names load when they are used, so that the command starts quickly."""
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'catalogue')}"), name)
    return import_module(f"{__name__}.{name}") if name == "catalogue" else moved_names(__name__)(name)
