"""The settings of the Stable-Baselines3 agents."""

import json
import tomllib
from dataclasses import dataclass, fields
from importlib import resources
from typing import Any

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import family_of
from energy_gym.support.parameters import (
    Check,
    Parameters,
    choice,
    flag,
    fraction,
    integer,
    number,
    parameter,
    positive,
    table,
)

EXTRACTOR_KEYS = {"features_extractor_class", "features_extractor_kwargs"}
"""`gains` works through these keys of `policy_kwargs`."""
_COUNTS = ("n_steps", "batch_size", "n_epochs", "buffer_size", "target_update_interval", "policy_delay")
_CHECKS: dict[str, Check] = {
    **dict.fromkeys(_COUNTS, integer(1)),
    **dict.fromkeys(
        ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps"), fraction
    ),
    **dict.fromkeys(
        (
            "learning_rate",
            "exploration_fraction",
            "vf_coef",
            "target_policy_noise",
            "target_noise_clip",
            "action_noise",
        ),
        number(0),
    ),
    **dict.fromkeys(("clip_range", "max_grad_norm"), positive),
    "ent_coef": number(),
    "train_freq": integer(1),
    "learning_starts": integer(0, 10**12),
}
"""Stable-Baselines3 would take a bad value of these, and fail or learn nothing much later."""


def plain_values(name: str, value: Any) -> dict[str, Any]:
    """Check keywords for an algorithm's constructor. They must be values that JSON can hold."""
    values = table(name, value)
    for key, item in values.items():
        if key in _CHECKS and not (key == "ent_coef" and str(item).startswith("auto")):
            values[key] = _CHECKS[key](key, item)
    try:
        return json.loads(json.dumps(values, allow_nan=False))
    except (TypeError, ValueError):
        raise ParameterError(
            f"{name} must hold finite numbers, text, lists and dicts, not {value!r}"
        ) from None


def _gains(name: str, value: Any) -> dict[str, float]:
    return {key: number()(f"the gain of {key}", each) for key, each in table(name, value).items()}


@dataclass(frozen=True, kw_only=True)
class DeepSettings(Parameters):
    """The settings of every deep agent. deep.toml has their defaults, by algorithm and family of problems."""

    steps: int = parameter(
        100_000, integer(1, 10**12), "The number of steps to train for, summed over all envs"
    )
    envs: int = parameter(16, integer(1, 10**6), "The number of envs that run side by side in training")
    space: str = parameter(
        "discrete", choice("discrete", "box"), "The action space to train in: `discrete` or `box`"
    )
    frames: int = parameter(
        1, integer(1, 1000), "The number of latest observations that the network sees at once"
    )
    anneal: bool = parameter(False, flag, "Whether the learning rate falls linearly to 0")
    options: dict[str, Any] = parameter(
        None,
        plain_values,
        "The keywords for the Stable-Baselines3 algorithm. Any setting that is not listed here is one",
    )
    gains: dict[str, float] = parameter(
        None,
        _gains,
        "Factors by which entries of the observation are multiplied, as a dict by the entries' names",
    )
    centre: bool = parameter(False, flag, "Whether the mean reward so far is subtracted from each reward")
    reward_scale: float = parameter(1.0, positive, "A factor by which the normalised reward is multiplied")
    peers: int = parameter(
        1,
        integer(1, 10**6),
        "The number of envs that meet the same random prices and are judged against each other. 1 is the "
        "plain algorithm",
    )


def _feature_names(problem: Problem) -> list[str]:
    return [feature.name for feature in problem.dynamics.features]


def _defaults(algorithm: str, problem: Problem) -> dict[str, Any]:
    """What deep.toml has for the algorithm on `problem`.

    The algorithm's own values come first. The table of a family, such as `WindStorage`, overrides them, and the table
    of a series, such as `WindStorage-C`, overrides both. The names of those tables start with a capital letter.
    """
    written = tomllib.loads(resources.files(__package__).joinpath("deep.toml").read_text(encoding="utf-8"))
    of_algorithm = written[algorithm.removeprefix("maskable-")]
    family = family_of(problem.name)
    series = problem.name[: len(family) + 2]

    defaults: dict[str, Any] = {"gamma": problem.gamma}
    defaults |= {key: value for key, value in of_algorithm.items() if not key[0].isupper()}
    if problem.dynamics.control_shape:
        defaults["space"] = "box"
    defaults |= of_algorithm.get(family, {})
    defaults |= of_algorithm.get(series, {})
    features = _feature_names(problem)
    defaults["gains"] = {name: gain for name, gain in defaults.get("gains", {}).items() if name in features}
    return defaults


def deep_settings(algorithm: str, problem: Problem, settings: dict[str, Any]) -> DeepSettings:
    """`settings`, over those that deep.toml has for the algorithm and the problem's family.

    A keyword that is no field of `DeepSettings` goes to its `options`.
    """
    if "options" in settings:  # A saved agent brings its own, and owes nothing to today's defaults.
        given = dict(settings)
    else:
        defaults = _defaults(algorithm, problem)
        if EXTRACTOR_KEYS & table("policy_kwargs", settings.get("policy_kwargs")).keys():
            defaults["gains"] = {}
        given = defaults | settings

    features = _feature_names(problem)
    unknown_features = table("gains", given.get("gains")).keys() - set(features)
    if unknown_features:
        raise unknown("entry of the observation", min(unknown_features, key=str), features)

    own = {item.name: given.pop(item.name) for item in fields(DeepSettings) if item.name in given}
    options = {**table("options", own.pop("options", None)), **given}
    if algorithm != "sac" and "ent_coef" in options:  # SAC alone can learn it.
        number()("ent_coef", options["ent_coef"])
    return DeepSettings(**own, options=options)
