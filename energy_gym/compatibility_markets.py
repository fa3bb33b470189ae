"""What the markets keep for the sake of programs and files of earlier releases."""

from typing import Any

RENAMED: dict[str, dict[str, str]] = {
    "energy_gym.problems.merchant": {"Terms": "MerchantBattery"},
    "energy_gym.problems.markets.bidding": {"_Model": "BiddingModel"},
    "energy_gym.problems.markets.trading": {
        "traded": "trade_each",
        "played": "play_schedule",
        "cleared": "cleared_power",
    },
}

_LATER_MARKET_PARAMETERS = {"timing": "price", "published_hour": 13, "forecasts": None}
"""Parameters that the markets of the first release lacked, each with the value at which a market acts as those did."""


def without_later_market_defaults(parameters: dict[str, Any]) -> dict[str, Any]:
    """A market's `parameters`, less those that the first release lacked if they have the value that it implied.

    A fingerprint is made from the result. So stored run records and cached solutions still match their problems.
    """
    kept = dict(parameters)
    for name, implied in _LATER_MARKET_PARAMETERS.items():
        if name in kept and kept[name] == implied:
            del kept[name]
    return kept
