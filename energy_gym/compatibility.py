"""All that exists for the sake of programs and files of earlier releases.

Programs, pickles and stored entry points name modules, classes and functions by their full paths. Those paths keep
working after a module has moved or a name has changed. The project itself uses none of them.

This file also holds the rules by which earlier fingerprints, saved agents, run records and pickles are still read.
"""

import sys
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np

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
    "energy_gym.adapters.lanes": {"Lane": "energy_gym.compatibility:lane"},
    "energy_gym.adapters.stack": {"kind_of": "energy_gym.compatibility:kind_of"},
    "energy_gym.prices.stamps": {"times_of_day": "energy_gym.compatibility:times_of_day"},
    "energy_gym.prices.tables": {"framed": "energy_gym.prices.framing:framed"},
    "energy_gym.problems.bidding.settlement": {"Terms": "SettlementTerms"},
    "energy_gym.problems.effects": {
        "outcome": "energy_gym.compatibility:outcome",
        "places_of": "energy_gym.compatibility:places_of",
    },
    "energy_gym.problems.levels": {
        "best_under_effects": "energy_gym.compatibility:best_under_effects",
        "worth_of_move": "energy_gym.compatibility:worth_of_move",
    },
    "energy_gym.problems.hsmm.storage": {
        "BELIEF": "energy_gym.problems.hsmm.rules:BELIEF",
        "FULL": "energy_gym.problems.hsmm.rules:FULL",
        "_Model": "energy_gym.problems.hsmm.rules:Model",
    },
    "energy_gym.problems.hsmm.tracking": {"certainties": "energy_gym.compatibility:certainties"},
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
        "Caller": "energy_gym.compatibility:OLD_SCORING.caller",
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
        "outlook_of": "energy_gym.compatibility:outlook_of",
        "paths_back": "energy_gym.solvers.brackets.hsmm_beliefs:paths_back",
    },
    "energy_gym.solvers.exact.levels": {
        "TOLERANCE": "energy_gym.solvers.exact.level_values:TOLERANCE",
    },
    "energy_gym.solvers.exact.sweeps": {"NO_EFFECTS": "energy_gym.compatibility:OLD_SCORING.no_effects"},
    "energy_gym_agents.markets.arbitrage_values": {
        "controls_for": "energy_gym.compatibility:controls_for",
        "features_of": "energy_gym.compatibility:features_of",
        "realised": "energy_gym.compatibility:realised",
        "worths_of": "fitted_marginal_values",
    },
    "energy_gym_agents.markets.bidding_values": {
        "best_bids": "energy_gym.compatibility:best_bids",
        "fill_worths": "energy_gym.compatibility:fill_worths",
        "hats": "interpolation_weights",
        "level_and_trend": "energy_gym.compatibility:level_and_trend",
    },
    "energy_gym_agents.markets.decisions": {
        "along": "change_on_piece",
        "level_where": "energy_gym.compatibility:level_where",
        "limits_for_worths": "energy_gym.compatibility:limits_for_worths",
        "pieces_of": "linear_pieces",
        "powers_for_worths": "energy_gym.compatibility:powers_for_worths",
        "worths_on_paths": "marginal_values_on_paths",
    },
    "energy_gym_agents.markets.outlook": {"Outlook": "forecaster_for"},
    "energy_gym_agents.markets.seen": {
        "Seen": "energy_gym.compatibility:OLD_MARKET_CLASSES.seen",
        "implied_weights": "energy_gym.compatibility:implied_weights",
        "products": "energy_gym_agents.markets.regression:pairwise_products",
        "ridge_fit": "energy_gym_agents.markets.regression:ridge_fit",
        "waves": "energy_gym.compatibility:waves",
    },
    "energy_gym_agents.markets.worth_nets": {
        "DECAYS": "WEIGHT_DECAYS",
        "forward": "energy_gym.compatibility:forward",
        "gradients": "energy_gym.compatibility:gradients",
        "net_worths": "net_marginal_values",
    },
    "energy_gym_agents.value_tables.concave": {
        "make_concave": "energy_gym_agents.value_tables.concavity:make_concave"
    },
    "energy_gym_agents.value_tables.runs": {"followed": "extend_runs"},
    "energy_gym_agents.value_tables.separable": {"Separable": "energy_gym.compatibility:Separable"},
}
"""By the present path of a module: each name that it once had, and what that is today.

That is a name in the same module, or `module:name`. What has no successor is defined further down.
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


# Scoring: functions without a successor. These and all below import what they need when they are called.


def kind_of(layer: Any) -> str:
    """The name of the library class that a wrapper steps like: "" if it passes all on, and "other" if it is unknown."""
    methods = ("reset", "step", "step_async", "step_wait", "action_masks")
    libraries = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3")
    passing_on = {
        "Wrapper",
        "RewardWrapper",
        "VectorWrapper",
        "VectorRewardWrapper",
        "VecEnv",
        "VecEnvWrapper",
    }
    kinds = set()
    for name in methods:
        owner = next((kind for kind in type(layer).__mro__ if name in vars(kind)), None)
        if name in vars(layer) or (owner and owner.__module__.partition(".")[0] not in libraries):
            return "other"
        if owner and owner.__name__ not in passing_on:
            kinds.add("TimeLimit" if owner.__name__ == "PatchedTimeLimit" else owner.__name__)
    return "other" if len(kinds) > 1 else "".join(kinds)


def lane(env: Any, layers: list[Any]) -> Any:
    """A single `env` beneath the vector wrappers `layers`, of either library."""
    of_stable_baselines = hasattr(layers[0], "venv")
    name = "stable_baselines:VecEnvLane" if of_stable_baselines else "lanes:GymnasiumLane"
    stack = resolve_name("energy_gym.adapters.stack:Stack").of(env)
    return resolve_name(f"energy_gym.adapters.{name}")([stack.base, *stack.single], layers)


class _OldScoring:
    """Objects whose modules are imported when they are first asked for."""

    @cached_property
    def caller(self) -> type:
        """A `PolicyCaller` that is made from `(policy, deterministic, discrete)`, and has `one` and `batch`."""
        base = resolve_name("energy_gym.scoring.calling:PolicyCaller")

        def __init__(caller: Any, policy: Any, deterministic: bool, discrete: bool) -> None:
            abilities = resolve_name("energy_gym.scoring.abilities:abilities_of")(policy, deterministic)
            base.__init__(caller, policy, abilities, deterministic, discrete)

        def one(caller: Any, seen: Any, info: Any, env: Any) -> Any:
            return caller.ask_one(
                seen, info, lambda: env.get_wrapper_attr("action_masks")(), env.action_space.shape
            )

        def batch(caller: Any, seen: Any, masks: Any) -> Any:
            return caller.ask_batch(seen, masks)

        return type("Caller", (base,), {"__init__": __init__, "one": one, "batch": batch})

    @cached_property
    def no_effects(self) -> Any:
        """The effects of a problem that has no tables of its own."""
        effects = resolve_name("energy_gym.problems.effects:Effects")
        return effects.of((1, 2, 1), np.zeros(1, np.int64), None, None, None)


OLD_SCORING = _OldScoring()


# Agents and run records


_VERSION_1_SETTINGS: dict[str, dict[str, Any]] = {
    "concave-adp": {"age_bins": 0},
    "lsapi": {"paired": False},
    "monotone-adp-post": {"table": "paper"},
    "price-aware-dp": {"method": "values"},
}
"""By agent: the settings that its files of format version 1 lack, with the values that give its behaviour then."""


class Version1Settings:
    """The attribute `Agent.version_1_settings`. A subclass inherits the entry of the built-in agent above it."""

    def __get__(self, _agent: object, agent_class: type) -> dict[str, Any]:
        for ancestor in agent_class.__mro__:
            name = vars(ancestor).get("name")
            if name in _VERSION_1_SETTINGS:
                return dict(_VERSION_1_SETTINGS[name])
        return {}


def saved_settings(agent_class: Any, header: dict[str, Any]) -> dict[str, Any]:
    """The settings in the header of a saved agent, with those that its format version lacks."""
    if header["version"] == 1:
        return {**agent_class.version_1_settings, **header["settings"]}
    return header["settings"]


_FIRST_DEEP_SETTINGS = {"steps", "envs", "space", "frames", "anneal", "options"}
_IDLE_DEEP_SETTINGS = {"gains": {}, "centre": False, "reward_scale": 1.0, "peers": 1}
"""Released run records leave these settings of the deep agents out where they have these values, which do nothing."""


def settings_to_match(settings: dict[str, Any]) -> dict[str, Any]:
    """A job's settings in the form in which jobs and run records of every release are compared."""
    if settings.get("training_days", 0) is None:  # Released records of the bidding agents lack this default.
        settings = {key: value for key, value in settings.items() if key != "training_days"}
    if not settings.keys() >= _FIRST_DEEP_SETTINGS:
        return settings
    return {key: value for key, value in settings.items() if (key, value) not in _IDLE_DEEP_SETTINGS.items()}


def job_to_match(job: dict[str, Any]) -> dict[str, Any]:
    """A job's fields in the form that its key is made from. Records of format version 1 have no `cap`."""
    fields = {**job, "settings": settings_to_match(job["settings"])}
    if fields["cap"] is None:
        del fields["cap"]
    return fields


class Separable:
    """The fleet's variant of `concave-adp`, with the methods of an earlier release."""

    def __init__(self, problem: Any, bins: int) -> None:
        self._problem = problem
        self._bins = bins

    def _variant(self, **settings: Any) -> Any:
        settings_class = resolve_name("energy_gym_agents.value_tables.concave_variant:ConcaveSettings")
        variant_class = resolve_name("energy_gym_agents.value_tables.separable:FleetSlopes")
        return variant_class(self._problem, settings_class(price_bins=self._bins, **settings))

    def blank_slopes(self) -> Any:
        return self._variant().initial_arrays()["slopes"]

    def controls(self, observations: Any, slopes: Any) -> Any:
        controls, _ = self._variant().decide({"slopes": slopes}, observations, None, None)
        return controls

    def train(self, episodes: Any, settings: Any, slopes: Any) -> Any:
        variant = self._variant(samples=settings.samples, patience=settings.patience)
        return variant.train({"slopes": slopes}, episodes)


# Bracket solvers


def certainties(states: Any) -> tuple[Any, Any]:
    """The true price and wind runs in the `states` of an `HSMMStorage`, as beliefs."""
    with_known_age = resolve_name("energy_gym.problems.hsmm.tracking:with_known_age")
    terciles = resolve_name("energy_gym.problems.hsmm:TERCILES")

    def certainty(runs: Any) -> Any:
        classes, ages, cells = runs.T
        return with_known_age(np.eye(terciles)[classes % terciles], ages, cells)

    return certainty(states["price"]), certainty(states["wind"])


def outlook_of(model: Any, tables: Any, steps: Any, mix: Any, with_values: bool) -> tuple[Any, Any, Any]:
    """For each observer in `mix`: the gain of each move, V̂ by level if wanted, and the expectation of the next V̂."""
    beliefs = resolve_name("energy_gym.solvers.brackets.hsmm_beliefs")
    best_of_moves = resolve_name("energy_gym.problems.levels:best_of_moves")
    amount = resolve_name("energy_gym.problems.hsmm.rules:AMOUNT")
    gains, ahead = beliefs.look_ahead(model, tables, steps, mix, np.arange(len(steps)))
    values = np.zeros_like(ahead)
    if not with_values:
        return gains, values, ahead
    best = np.empty(model.top + 1)
    for i, step in enumerate(steps):
        price_cell, wind_cell = mix.cells[i]
        price = model.prices[step, price_cell, amount]
        for entry in range(mix.firsts[i], mix.firsts[i + 1]):
            by_node = tables.node_chain @ tables.later_at(step)[mix.rows[entry]]
            for node in np.flatnonzero(tables.hats[wind_cell]):
                best_of_moves(tables.node_volumes[step, node], price, -model.most_down, by_node[node], best)
                values[i] += mix.weights[entry] * tables.hats[wind_cell, node] * best
    return gains, values, ahead


# Rendering


def viewer_state(pickled: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled `Viewer`.

    One of 0.1.0 lacks `_firsts`, since its episodes all began at step 0. One from before there were further states
    lacks `_further`.
    """
    return {"_firsts": 0 * pickled["_steps"], "_further": {}, **pickled}


# Market agents


def _of_markets(name: str) -> Any:
    """The object `module:name` of the market agents' package, which is imported only now."""
    return resolve_name(f"energy_gym_agents.markets.{name}")


def _with_old_keywords(successor: str, **new_keywords: str) -> Callable[..., Any]:
    """A function that calls `successor`, with each old keyword replaced by its entry in `new_keywords`."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        renamed = {new_keywords.get(keyword, keyword): value for keyword, value in keywords.items()}
        return _of_markets(successor)(*arguments, **renamed)

    return call


fill_worths = _with_old_keywords("bidding_values:fill_bid_values", weights="day_weights", worths="bid_values")
implied_weights = _with_old_keywords("regression:implied_price_weights", columns="forecasts")
level_where = _with_old_keywords("decisions:target_for_values", worths="marginal_values")
limits_for_worths = _with_old_keywords(
    "decisions:limits_for_values", worths="marginal_values", expected="expected_price", lasting="persistence"
)
powers_for_worths = _with_old_keywords("decisions:powers_for_values", worths="marginal_values")
realised = _with_old_keywords(
    "arbitrage_values:realised_marginal_values", worths="estimates", trust="bootstrap_weight"
)
waves = _with_old_keywords("regression:harmonics", turn="phase")


class _OldMarketClasses:
    """Classes whose bases are imported when they are first asked for."""

    @cached_property
    def seen(self) -> type:
        """Named observations that also have the attributes `turn` and `slots`."""
        old_attributes = {
            "turn": property(lambda seen: seen.day_phase),
            "slots": property(lambda seen: seen.step_of_day),
        }
        return type("Seen", (_of_markets("seen:NamedObservations"),), old_attributes)

    @cached_property
    def arbitrage(self) -> Any:
        """A problem whose observations are laid out as `features_of` expects."""
        return resolve_name("energy_gym.problems.markets.arbitrage:MarketArbitrage").create(
            name="MarketArbitrage"
        )


OLD_MARKET_CLASSES = _OldMarketClasses()


def features_of(known: Any, floor: float) -> Any:
    """The regressors, the centre and the scale, from observations of arbitrage without their first entry."""
    seen = _of_markets("seen:NamedObservations")(
        OLD_MARKET_CLASSES.arbitrage, np.pad(known, ((0, 0), (1, 0)))
    )
    return _of_markets("arbitrage_values:price_features")(seen, floor)


def controls_for(terms: Any, worths: Any, prices: Any, levels: Any) -> Any:
    """The powers of a battery that stands alone, for marginal values `worths` (rows, segments)."""
    no_flow = np.zeros((len(prices), 1))
    now = _of_markets("decisions:Paths")(prices[:, None] + 0.0, no_flow, no_flow, 1.0)
    meter = resolve_name("energy_gym.problems.markets.meter:Meter")(0.0, np.inf)
    return powers_for_worths(terms, meter, now, levels, worths)


def level_and_trend(recent: Any, floor: float) -> Any:
    """The price level and the trend, from the four price features of bidding on the last axis of `recent`."""
    prices = resolve_name("energy_gym.problems.markets.recorded:unsquash")(recent)
    last, hour, _four_hours, day = np.moveaxis(prices, -1, 0)
    return _of_markets("bidding_values:price_level_and_trend")(last, hour, day, floor)


def best_bids(
    terms: Any, worths: Any, shapes: Any, places: Any, levels: Any, on_levels: Any, on_trends: Any
) -> Any:
    """The best bid for each row of `places`, whose columns are the hour, level, life, standing bid and season."""
    states = _of_markets("bidding_values:BidStates")(*places.T.copy())
    return _of_markets("bidding_values:choose_bids")(
        terms, worths, shapes, states, levels, on_levels, on_trends
    )


def forward(layers: Any, inputs: Any) -> Any:
    """The hidden units and the output of a network whose `layers` come as a list."""
    return _of_markets("worth_nets:forward_pass")(_of_markets("worth_nets:Layers")(*layers), inputs)


def gradients(net: str, layers: Any, inputs: Any, earned: Any, prices: Any, weights: Any) -> list[Any]:
    """The gradients of the loss of a network whose `layers` come as a list."""
    named_layers = _of_markets("worth_nets:Layers")(*layers)
    return list(_of_markets("worth_nets:loss_gradients")(net, named_layers, inputs, earned, prices, weights))


# Markets


_LATER_MARKET_PARAMETERS = {
    "timing": "price",
    "published_hour": 13,
    "forecasts": None,
    "cycles_per_year": None,
    "price_unit": None,
    "import_price": None,
    "export_price": None,
    "import_limit_mw": None,
    "demand_charge": 0.0,
    "grid_charging": True,
    "battery_export": True,
}
"""Parameters that the markets of an earlier release lacked, each with the value at which a market acts as those did."""


def without_later_market_defaults(parameters: dict[str, Any]) -> dict[str, Any]:
    """A market's `parameters`, less those that an earlier release lacked if they have the value that it implied.

    A fingerprint is made from the result. So stored run records and cached solutions still match their problems.
    """
    kept = dict(parameters)
    for name, implied in _LATER_MARKET_PARAMETERS.items():
        if name in kept and kept[name] == implied:
            del kept[name]
    return kept


_LATER_STATE_FIELDS = {"peak": 0.0, "drawable": np.inf, "really_drawable": np.inf}
"""Fields that the pickled states of an earlier release lack, each with the value that they imply."""


def is_of_earlier_release(states: Any, dtype: Any) -> bool:
    """Whether `states` have the fields of `dtype`, but for some that an earlier release lacked."""
    fields, wanted = set(states.dtype.names or ()), set(dtype.names)
    return fields < wanted and wanted - fields <= _LATER_STATE_FIELDS.keys()


def unpickled_states(states: Any, dtype: Any) -> Any:
    """Pickled `states` as records of `dtype`, which is their problem's."""
    records = np.zeros(len(states), dtype)
    for name in dtype.names:
        records[name] = states[name] if name in states.dtype.names else _LATER_STATE_FIELDS[name]
    return records


# Prices


def times_of_day(texts: Any) -> Any:
    """An array with a row for each text: its seconds since midnight, and its offset from UTC."""
    stamps = resolve_name("energy_gym.prices.stamps:read_times_of_day")(texts)
    return resolve_name("numpy:column_stack")(stamps)


# Tables of effects, for a problem whose one controlled state is the level


def places_of(effects: Any, phase: Any, cells: Any) -> Any:
    """The places of the reward, the landing and the closing reward, and whether the phase is the last."""
    place_of = resolve_name("energy_gym.problems.effects:place_of")
    return *(place_of(effects, table, phase, cells) for table in range(3)), phase == effects.last_phase


def outcome(effects: Any, places: Any, level: Any, move: Any) -> tuple[Any, Any, Any]:
    """The mean reward of a move that fits, the lower level that it may reach, and the chance of the upper."""
    tables = resolve_name("energy_gym.problems.effects")
    of_reward, of_landing, of_closing, is_last = places
    lower, share = tables.landing(effects, of_landing, level, move)
    low, high = (tables.entry(effects, tables.CLOSING, of_closing, each, 0) for each in (lower, lower + 1))
    reward = tables.entry(effects, tables.REWARD, of_reward, level, move)
    return reward + is_last * (low + share * (high - low)), lower, share


def worth_of_move(effects: Any, places: Any, level: Any, move: Any, after: Any) -> Any:
    """The reward of a move, cut to fit, and the mean of `after` where it lands."""
    reward, lower, share = outcome(effects, places, level, np.clip(move, -level, effects.top - level))
    return reward + after[lower] + share * (after[lower + 1] - after[lower])


def best_under_effects(effects: Any, places: Any, after: Any, best: Any) -> None:
    """best[level] = the highest `worth_of_move` of any move on offer."""
    best[:] = worth_of_move(effects, places, np.arange(len(best))[:, None], effects.moves, after).max(axis=1)
