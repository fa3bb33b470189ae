"""What the agents and the leaderboard keep for the sake of programs and files of earlier releases."""

from typing import Any

RENAMED: dict[str, dict[str, str]] = {
    "energy_gym.problems.bidding.settlement": {"Terms": "SettlementTerms"},
}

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
