"""Module paths of earlier releases. Programs, pickles and stored entry points name them, so they still import."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By package and present folder: the old modules. `old>new` was renamed too. A module that was split stands twice.
_TABLE = {
    "energy_gym": {
        "support": "arithmetic arrays compiled extras files machine parameters progress randomness",
        "problems": "instances>catalogue registry>catalogue problems.arbitrage>merchant",
        "problems.single_node": "problems.single_node>problem",
        "problems.markets": "problems.arbitrage problems.recorded problems.generated_prices "
        "problems.bidding.market>bidding problems.bidding.days",
        "simulation": "actions simulator policy lookup solvers.rollout>episodes",
        "adapters": "scoring.wrappers>stack simulation.stack scoring.lanes",
        "scoring": "scoring.together>batched scoring.one_by_one>stepping",
        "solvers.exact": "solvers.levels solvers.sweeps solvers.bidding",
        "solvers.brackets": "solvers.continuous solvers.continuous_means solvers.hats solvers.hsmm "
        "solvers.relaxation solvers.memoryless",
        "solvers.hindsight": "solvers.arbitrage_hindsight>arbitrage solvers.bidding_hindsight>bidding "
        "solvers.level_hindsight>levels",
        "envs": "registry",
        "pictures": "figures plots envs.rendering",
    },
    "energy_gym_agents": {
        "heuristics": "simple threshold",
        "policy_iteration": "least_squares estimators fitted regressors",
        "search": "direct_search knowledge_gradient",
        "value_tables": "monotone monotone_post stepsizes backward concave",
        "planning": "mpc",
        "markets": "rules price_aware arbitrage_values bidding_values",
    },
    "energy_gym_baselines": {
        "deep": "deep>agents deep_settings>settings",
        "backtests": "backtesting backtest_report>report",
    },
}

MOVES: dict[str, list[str]] = {}
for _package, _folders in _TABLE.items():
    for _folder, _modules in _folders.items():
        for _old, _, _new in (each.partition(">") for each in _modules.split()):
            MOVES.setdefault(f"{_package}.{_old}", []).append(
                f"{_package}.{_folder}.{_new or _old.split('.')[-1]}"
            )


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module whose names, or whose submodules, are now elsewhere."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in MOVES:
            return import_module(f"{module}.{name}")
        for home in map(import_module, () if name.startswith("__") else MOVES.get(module, ())):
            if hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Importer:
    """It comes last, so it is asked about paths that no file has."""

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(home) for home in MOVES[module.__name__]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
        else:
            vars(module).update(
                {name: value for home in homes for name, value in vars(home).items() if name[:2] != "__"}
            )


sys.meta_path.append(_Importer())
