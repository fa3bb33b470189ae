"""What the market agents keep for the sake of programs of earlier releases."""

from collections.abc import Callable
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

_MARKETS = "energy_gym_agents.markets"

RENAMED: dict[str, dict[str, str]] = {
    f"{_MARKETS}.arbitrage_values": {
        "controls_for": f"{__name__}:controls_for",
        "features_of": f"{__name__}:features_of",
        "realised": f"{__name__}:realised",
        "worths_of": "fitted_marginal_values",
    },
    f"{_MARKETS}.bidding_values": {
        "best_bids": f"{__name__}:best_bids",
        "fill_worths": f"{__name__}:fill_worths",
        "hats": "interpolation_weights",
        "level_and_trend": f"{__name__}:level_and_trend",
    },
    f"{_MARKETS}.decisions": {
        "along": "change_on_piece",
        "level_where": f"{__name__}:level_where",
        "limits_for_worths": f"{__name__}:limits_for_worths",
        "pieces_of": "linear_pieces",
        "powers_for_worths": f"{__name__}:powers_for_worths",
        "worths_on_paths": "marginal_values_on_paths",
    },
    f"{_MARKETS}.outlook": {"Outlook": "forecaster_for"},
    f"{_MARKETS}.seen": {
        "Seen": f"{__name__}:OLD_MARKET_CLASSES.seen",
        "implied_weights": f"{__name__}:implied_weights",
        "products": f"{_MARKETS}.regression:pairwise_products",
        "ridge_fit": f"{_MARKETS}.regression:ridge_fit",
        "waves": f"{__name__}:waves",
    },
    f"{_MARKETS}.worth_nets": {
        "DECAYS": "WEIGHT_DECAYS",
        "forward": f"{__name__}:forward",
        "gradients": f"{__name__}:gradients",
        "net_worths": "net_marginal_values",
    },
}


def _of_markets(name: str) -> Any:
    """The object `module:name` of the market agents' package, which is imported only now."""
    return resolve_name(f"{_MARKETS}.{name}")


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
    import numpy as np

    seen = _of_markets("seen:NamedObservations")(
        OLD_MARKET_CLASSES.arbitrage, np.pad(known, ((0, 0), (1, 0)))
    )
    return _of_markets("arbitrage_values:price_features")(seen, floor)


def controls_for(terms: Any, worths: Any, prices: Any, levels: Any) -> Any:
    """The powers of a battery that stands alone, for marginal values `worths` (rows, segments)."""
    import numpy as np

    no_flow = np.zeros((len(prices), 1))
    now = _of_markets("decisions:Paths")(prices[:, None] + 0.0, no_flow, no_flow, 1.0)
    meter = resolve_name("energy_gym.problems.markets.meter:Meter")(0.0, np.inf)
    return powers_for_worths(terms, meter, now, levels, worths)


def level_and_trend(recent: Any, floor: float) -> Any:
    """The price level and the trend, from the four price features of bidding on the last axis of `recent`."""
    import numpy as np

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
