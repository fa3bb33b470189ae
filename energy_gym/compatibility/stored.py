"""The rules by which the fingerprints, saved agents, run records and pickles of earlier releases are read."""

from typing import Any

import numpy as np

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


# Rendering


def viewer_state(pickled: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled `Viewer`.

    One of 0.1.0 lacks `_firsts`, since its episodes all began at step 0. One from before there were further states
    lacks `_further`.
    """
    return {"_firsts": 0 * pickled["_steps"], "_further": {}, **pickled}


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
