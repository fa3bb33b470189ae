"""Keeps the module paths and the names of earlier releases working. The project itself uses none of them.

Programs, pickles and stored entry points name modules, classes and functions by their full paths. Importing this
module installs a hook that follows each such path to where the thing is today.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "energy_gym.actions": "energy_gym.simulation.actions",
    "energy_gym.arithmetic": "energy_gym.support.arithmetic",
    "energy_gym.arrays": "energy_gym.support.arrays",
    "energy_gym.compiled": "energy_gym.support.compiled",
    "energy_gym.envs.rendering": "energy_gym.pictures.rendering",
    "energy_gym.extras": "energy_gym.support.extras",
    "energy_gym.figures": "energy_gym.pictures.figures",
    "energy_gym.files": "energy_gym.support.files",
    "energy_gym.instances": "energy_gym.problems.catalogue",
    "energy_gym.lookup": "energy_gym.simulation.lookup",
    "energy_gym.machine": "energy_gym.support.machine",
    "energy_gym.parameters": "energy_gym.support.parameters",
    "energy_gym.plots": "energy_gym.pictures.plots",
    "energy_gym.policy": "energy_gym.simulation.policy",
    "energy_gym.problems.bidding.days": "energy_gym.problems.markets.days",
    "energy_gym.problems.bidding.market": "energy_gym.problems.markets.bidding",
    "energy_gym.problems.generated_prices": "energy_gym.problems.markets.generated_prices",
    "energy_gym.problems.recorded": "energy_gym.problems.markets.recorded",
    "energy_gym.progress": "energy_gym.support.progress",
    "energy_gym.randomness": "energy_gym.support.randomness",
    "energy_gym.scoring.lanes": "energy_gym.adapters.lanes",
    "energy_gym.scoring.one_by_one": "energy_gym.scoring.stepping",
    "energy_gym.scoring.together": "energy_gym.scoring.batched",
    "energy_gym.scoring.wrappers": "energy_gym.adapters.stack",
    "energy_gym.simulation.stack": "energy_gym.adapters.stack",
    "energy_gym.simulator": "energy_gym.simulation.simulator",
    "energy_gym.solvers.arbitrage_hindsight": "energy_gym.solvers.hindsight.arbitrage",
    "energy_gym.solvers.bidding": "energy_gym.solvers.exact.bidding",
    "energy_gym.solvers.bidding_hindsight": "energy_gym.solvers.hindsight.bidding",
    "energy_gym.solvers.continuous": "energy_gym.solvers.brackets.continuous",
    "energy_gym.solvers.continuous_means": "energy_gym.solvers.brackets.continuous_means",
    "energy_gym.solvers.hats": "energy_gym.solvers.brackets.hats",
    "energy_gym.solvers.hsmm": "energy_gym.solvers.brackets.hsmm",
    "energy_gym.solvers.level_hindsight": "energy_gym.solvers.hindsight.levels",
    "energy_gym.solvers.levels": "energy_gym.solvers.exact.levels",
    "energy_gym.solvers.memoryless": "energy_gym.solvers.brackets.memoryless",
    "energy_gym.solvers.relaxation": "energy_gym.solvers.brackets.relaxation",
    "energy_gym.solvers.rollout": "energy_gym.simulation.episodes",
    "energy_gym.solvers.sweeps": "energy_gym.solvers.exact.sweeps",
    "energy_gym_agents.arbitrage_values": "energy_gym_agents.markets.arbitrage_values",
    "energy_gym_agents.backward": "energy_gym_agents.value_tables.backward",
    "energy_gym_agents.bidding_values": "energy_gym_agents.markets.bidding_values",
    "energy_gym_agents.concave": "energy_gym_agents.value_tables.concave",
    "energy_gym_agents.direct_search": "energy_gym_agents.search.direct_search",
    "energy_gym_agents.estimators": "energy_gym_agents.policy_iteration.estimators",
    "energy_gym_agents.fitted": "energy_gym_agents.policy_iteration.fitted",
    "energy_gym_agents.knowledge_gradient": "energy_gym_agents.search.knowledge_gradient",
    "energy_gym_agents.least_squares": "energy_gym_agents.policy_iteration.least_squares",
    "energy_gym_agents.monotone": "energy_gym_agents.value_tables.monotone",
    "energy_gym_agents.monotone_post": "energy_gym_agents.value_tables.monotone_post",
    "energy_gym_agents.mpc": "energy_gym_agents.planning.mpc",
    "energy_gym_agents.price_aware": "energy_gym_agents.markets.price_aware",
    "energy_gym_agents.regressors": "energy_gym_agents.policy_iteration.regressors",
    "energy_gym_agents.rules": "energy_gym_agents.markets.rules",
    "energy_gym_agents.simple": "energy_gym_agents.heuristics.simple",
    "energy_gym_agents.stepsizes": "energy_gym_agents.value_tables.stepsizes",
    "energy_gym_agents.threshold": "energy_gym_agents.heuristics.threshold",
    "energy_gym_baselines.backtest_report": "energy_gym_baselines.backtests.report",
    "energy_gym_baselines.backtesting": "energy_gym_baselines.backtests.backtesting",
    "energy_gym_baselines.deep_settings": "energy_gym_baselines.deep.settings",
    "energy_gym.moves": "energy_gym.compatibility",
}
"""By the old path of a module: its present path."""

SPLIT_MODULES = {
    "energy_gym.compatibility": (
        "energy_gym.compatibility.paths",
        "energy_gym.compatibility.stored",
        "energy_gym.compatibility.retired",
    ),
    "energy_gym.registry": ("energy_gym.problems.catalogue", "energy_gym.envs.registry"),
    "energy_gym.problems.arbitrage": (
        "energy_gym.problems.merchant",
        "energy_gym.problems.markets.arbitrage",
    ),
    "energy_gym.problems.markets.trading": ("energy_gym.problems.markets.settlements",),
    "energy_gym.problems.single_node": ("energy_gym.problems.single_node.problem",),
    "energy_gym_baselines.deep": ("energy_gym_baselines.deep.agents",),
}
"""By the old path of a module: the modules that hold its names. The old path may be a package by now."""

RENAMED: dict[str, dict[str, str]] = {
    "energy_gym.adapters.lanes": {"Lane": "energy_gym.compatibility.retired:lane"},
    "energy_gym.adapters.stack": {"kind_of": "energy_gym.compatibility.retired:kind_of"},
    "energy_gym.prices.stamps": {"times_of_day": "energy_gym.compatibility.retired:times_of_day"},
    "energy_gym.prices.tables": {"framed": "energy_gym.prices.framing:framed"},
    "energy_gym.problems.bidding.settlement": {"Terms": "SettlementTerms"},
    "energy_gym.problems.effects": {
        "outcome": "energy_gym.compatibility.retired:outcome",
        "places_of": "energy_gym.compatibility.retired:places_of",
    },
    "energy_gym.problems.levels": {
        "best_under_effects": "energy_gym.compatibility.retired:best_under_effects",
        "worth_of_move": "energy_gym.compatibility.retired:worth_of_move",
    },
    "energy_gym.problems.hsmm.storage": {
        "BELIEF": "energy_gym.problems.hsmm.rules:BELIEF",
        "FULL": "energy_gym.problems.hsmm.rules:FULL",
        "_Model": "energy_gym.problems.hsmm.rules:Model",
    },
    "energy_gym.problems.hsmm.tracking": {"certainties": "energy_gym.compatibility.retired:certainties"},
    "energy_gym.problems.markets.bidding": {"_Model": "BiddingModel"},
    "energy_gym.problems.markets.recorded": {
        "AS_PRICE": "energy_gym.problems.markets.features:AS_PRICE",
        "CALENDAR_FEATURES": "energy_gym.problems.markets.features:CALENDAR_FEATURES",
        "FEATURE_BOUND": "energy_gym.problems.markets.features:FEATURE_BOUND",
        "PRICE_SCALE": "energy_gym.problems.markets.features:PRICE_SCALE",
        "bounded_feature": "energy_gym.problems.markets.features:bounded_feature",
        "calendar": "energy_gym.problems.markets.features:calendar",
        "price_feature": "energy_gym.problems.markets.features:price_feature",
        "squash": "energy_gym.problems.markets.features:squash",
        "unsquash": "energy_gym.problems.markets.features:unsquash",
        "MomentIndex": "energy_gym.problems.markets.moment_index:MomentIndex",
    },
    "energy_gym.problems.markets.trading": {
        "cleared": "cleared_power",
        "played": "play_schedule",
        "traded": "trade_each",
    },
    "energy_gym.problems.merchant": {"Terms": "MerchantBattery"},
    "energy_gym.problems.storage.continuous": {"_Model": "Model"},
    "energy_gym.problems.storage.processes": {
        "clock_faces": "energy_gym.problems.dynamics:clock_faces",
        "phase_of": "energy_gym.problems.dynamics:phase_of",
    },
    "energy_gym.scoring.batched": {
        "Together": "BatchedPlayer",
        "stacked": "energy_gym.adapters.stable_baselines:stacked",
    },
    "energy_gym.scoring.calling": {
        "Caller": "energy_gym.compatibility.retired:OLD_SCORING.caller",
        "is_sb3": "energy_gym.adapters.stable_baselines:is_plain_model",
        "predict_batch": "energy_gym.adapters.stable_baselines:predict_batch",
        "seeded_sampling": "energy_gym.adapters.stable_baselines:seeded_sampling",
    },
    "energy_gym.scoring.stepping": {"OneByOne": "SteppingPlayer"},
    "energy_gym.simulation.episodes": {
        "Glance": "energy_gym.simulation.weighting:ShortEpisodes",
        "NEGLIGIBLE_WEIGHT": "energy_gym.simulation.weighting:NEGLIGIBLE_WEIGHT",
        "Take": "StepsReceiver",
        "Thinning": "energy_gym.simulation.weighting:Thinning",
    },
    "energy_gym.solvers.brackets.cuts": {"Stage": "StepProgram"},
    "energy_gym.solvers.brackets.hsmm_tables": {
        "Mixtures": "energy_gym.solvers.brackets.hsmm_beliefs:Mixtures",
        "greedy_moves": "energy_gym.solvers.brackets.hsmm_beliefs:greedy_moves",
        "mixtures_of": "energy_gym.solvers.brackets.hsmm_beliefs:mixtures_of",
        "outlook_of": "energy_gym.compatibility.retired:outlook_of",
        "paths_back": "energy_gym.solvers.brackets.hsmm_beliefs:paths_back",
    },
    "energy_gym.solvers.exact.levels": {
        "TOLERANCE": "energy_gym.solvers.exact.level_values:TOLERANCE",
    },
    "energy_gym.solvers.exact.sweeps": {
        "NO_EFFECTS": "energy_gym.compatibility.retired:OLD_SCORING.no_effects"
    },
    "energy_gym_agents.markets.arbitrage_values": {
        "controls_for": "energy_gym.compatibility.retired:controls_for",
        "features_of": "energy_gym.compatibility.retired:features_of",
        "realised": "energy_gym.compatibility.retired:realised",
        "worths_of": "fitted_marginal_values",
    },
    "energy_gym_agents.markets.bidding_values": {
        "best_bids": "energy_gym.compatibility.retired:best_bids",
        "fill_worths": "energy_gym.compatibility.retired:fill_worths",
        "hats": "interpolation_weights",
        "level_and_trend": "energy_gym.compatibility.retired:level_and_trend",
    },
    "energy_gym_agents.markets.decisions": {
        "along": "change_on_piece",
        "level_where": "energy_gym.compatibility.retired:level_where",
        "limits_for_worths": "energy_gym.compatibility.retired:limits_for_worths",
        "pieces_of": "linear_pieces",
        "powers_for_worths": "energy_gym.compatibility.retired:powers_for_worths",
        "worths_on_paths": "marginal_values_on_paths",
    },
    "energy_gym_agents.markets.outlook": {"Outlook": "forecaster_for"},
    "energy_gym_agents.markets.seen": {
        "Seen": "energy_gym.compatibility.retired:OLD_MARKET_CLASSES.seen",
        "implied_weights": "energy_gym.compatibility.retired:implied_weights",
        "products": "energy_gym_agents.markets.regression:pairwise_products",
        "ridge_fit": "energy_gym_agents.markets.regression:ridge_fit",
        "waves": "energy_gym.compatibility.retired:waves",
    },
    "energy_gym_agents.markets.worth_nets": {
        "DECAYS": "WEIGHT_DECAYS",
        "forward": "energy_gym.compatibility.retired:forward",
        "gradients": "energy_gym.compatibility.retired:gradients",
        "net_worths": "net_marginal_values",
    },
    "energy_gym_agents.value_tables.concave": {
        "make_concave": "energy_gym_agents.value_tables.concavity:make_concave"
    },
    "energy_gym_agents.value_tables.runs": {"followed": "extend_runs"},
    "energy_gym_agents.value_tables.separable": {"Separable": "energy_gym.compatibility.retired:Separable"},
}
"""By the present path of a module: each name that it once had, and what that is today.

That is a name in the same module, or `module:name`. What has no successor is defined in `retired`.
"""


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module` that finds the names and the submodules that it once had."""

    def find(name: str) -> Any:
        if name in RENAMED.get(module, {}):
            successor = RENAMED[module][name]
            return resolve_name(successor if ":" in successor else f"{module}:{successor}")
        if f"{module}.{name}" in MOVED_MODULES.keys() | SPLIT_MODULES.keys():
            return import_module(f"{module}.{name}")
        if not name.startswith("__"):
            for home in map(import_module, SPLIT_MODULES.get(module, ())):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


_WITH_OLD_NAMES = {
    *RENAMED,
    *SPLIT_MODULES,
    *(path.rpartition(".")[0] for path in [*MOVED_MODULES, *SPLIT_MODULES]),
}


class _WithOldNames:
    """Loads a module as `loader` does, and then lets it answer to its old names too."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        vars(module).setdefault("__getattr__", moved_names(module.__name__))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


class _OldPaths:
    """An import hook. It keeps the modules themselves free of old names, so that mypy finds any use of one."""

    def find_spec(self, name: str, path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if name not in _WITH_OLD_NAMES and name not in MOVED_MODULES:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            spec.loader = _WithOldNames(spec.loader)
            return spec
        if name in MOVED_MODULES or name in SPLIT_MODULES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Fill a module whose file is gone."""
        old_path = module.__name__
        if old_path in MOVED_MODULES:
            sys.modules[old_path] = import_module(MOVED_MODULES[old_path])
            return
        for home in map(import_module, SPLIT_MODULES[old_path]):
            vars(module).update(
                {name: value for name, value in vars(home).items() if not name.startswith("__")}
            )
        vars(module)["__getattr__"] = moved_names(old_path)


sys.meta_path.insert(0, _OldPaths())
