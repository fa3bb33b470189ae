"""What the agents and the leaderboard keep for the sake of programs and files of earlier releases."""

from pkgutil import resolve_name
from typing import Any

RENAMED: dict[str, dict[str, str]] = {
    "energy_gym.problems.bidding.settlement": {"Terms": "SettlementTerms"},
    "energy_gym_agents.value_tables.concave": {
        "make_concave": "energy_gym_agents.value_tables.concavity:make_concave"
    },
    "energy_gym_agents.value_tables.runs": {"followed": "extend_runs"},
    "energy_gym_agents.value_tables.separable": {"Separable": "energy_gym.compatibility_agents:Separable"},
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


_FIRST_DEEP_SETTINGS = {"steps", "envs", "space", "frames", "anneal", "options"}
_IDLE_DEEP_SETTINGS = {"gains": {}, "centre": False, "reward_scale": 1.0, "peers": 1}
"""Released run records leave these settings of the deep agents out where they have these values, which do nothing."""


def settings_to_match(settings: dict[str, Any]) -> dict[str, Any]:
    """A job's settings in the form in which jobs and run records of every release are compared."""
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
