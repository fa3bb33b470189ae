"""Functions and classes of earlier releases that have no successor with the same arguments.

They import what they need when they are called. `paths.RENAMED` leads their old names here.
"""

from collections.abc import Callable
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

# Scoring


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


# Agents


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
