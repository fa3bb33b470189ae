"""Gymnasium environments for energy storage, each scored against its optimum.

Importing the package registers the ids. Everything else loads when it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from energy_gym.errors import EnergyGymError
from energy_gym.registry import names, register_all

if TYPE_CHECKING:
    from energy_gym.plots import plot_episode, plot_overview, plot_policy, plot_regret
    from energy_gym.policy import baseline_policy, random_policy
    from energy_gym.prices.read import read_prices
    from energy_gym.problems.hsmm.crossing import CrossingProcess
    from energy_gym.problems.storage.fitting import fit_load_process, fit_price_process, fit_wind_process
    from energy_gym.problems.storage.processes import LoadProcess, PriceProcess, WindProcess
    from energy_gym.scoring.episode import play_episode
    from energy_gym.scoring.evaluate import evaluate
    from energy_gym.scoring.report import Report
    from energy_gym.solvers.solution import Solution
    from energy_gym.solvers.solve import solve

__version__ = "0.1.0"

_HOMES = {
    "CrossingProcess": "problems.hsmm.crossing",
    "LoadProcess": "problems.storage.processes",
    "PriceProcess": "problems.storage.processes",
    "WindProcess": "problems.storage.processes",
    "play_episode": "scoring.episode",
    "plot_episode": "plots",
    "plot_overview": "plots",
    "plot_policy": "plots",
    "plot_regret": "plots",
    "Report": "scoring.report",
    "Solution": "solvers.solution",
    "baseline_policy": "policy",
    "read_prices": "prices.read",
    "fit_load_process": "problems.storage.fitting",
    "fit_price_process": "problems.storage.fitting",
    "fit_wind_process": "problems.storage.fitting",
    "evaluate": "scoring.evaluate",
    "random_policy": "policy",
    "solve": "solvers.solve",
}

__all__ = [
    "CrossingProcess",
    "EnergyGymError",
    "LoadProcess",
    "PriceProcess",
    "Report",
    "Solution",
    "WindProcess",
    "baseline_policy",
    "evaluate",
    "fit_load_process",
    "fit_price_process",
    "fit_wind_process",
    "names",
    "play_episode",
    "plot_episode",
    "plot_overview",
    "plot_policy",
    "plot_regret",
    "random_policy",
    "read_prices",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_all()
