"""Replays a user's wrappers on batches, so that a policy is scored on what it was trained on."""

import copy
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from energy_gym.actions import observation_space
from energy_gym.errors import ParameterError
from energy_gym.policy import Policy
from energy_gym.problems.base import Problem

_HARMLESS = {
    *(
        "TimeLimit",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "Autoreset",
    ),
    *("RenderCollection", "HumanRendering", "NormalizeReward", "DictInfoToList"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}


class FrameStack:
    """The latest observations, oldest first."""

    def __init__(self, size: int, padding: Any, joined: bool) -> None:
        self._size, self._padding, self._joined = size, padding, joined
        self._frames: list[Any] = []

    def clear(self) -> None:
        self._frames = []

    def __call__(self, seen: Any) -> Any:
        if not self._frames:
            filler = seen if self._padding is None else np.zeros_like(seen) + self._padding
            self._frames = [filler] * self._size
        self._frames = [*self._frames[1:], seen]
        return np.concatenate(self._frames, axis=-1) if self._joined else np.stack(self._frames, axis=1)


@dataclass
class Pipeline:
    """The steps from raw observations to a policy, and from its actions to raw ones, innermost first."""

    observation_steps: list[Callable[[Any], Any]] = field(default_factory=list)
    action_steps: list[Callable[[Any], Any]] = field(default_factory=list)
    normalised: bool = False

    @property
    def stacks(self) -> list[FrameStack]:
        return [step for step in self.observation_steps if isinstance(step, FrameStack)]


class _Remote(NamedTuple):
    name: str


def _row_by_row(layer: Any, method: str, space: Any) -> Callable[[Any], Any]:
    """Episodes run side by side, so a wrapper that remembers would carry one into another."""
    trial, space = getattr(copy.deepcopy(layer, {id(layer.env): layer.env}), method), copy.deepcopy(space)
    space.seed(0)
    samples = [space.sample() for _ in range(8)]
    forward, backward = (
        [np.array(trial(copy.copy(each))) for each in order] for order in (samples, samples[::-1])
    )
    if not np.array_equal(forward, backward[::-1], equal_nan=True):
        raise ParameterError(
            f"evaluate cannot replay the wrapper {type(layer).__name__}, which has memory or chance; "
            "apply it inside the policy instead"
        )
    function = getattr(layer, method)
    return lambda batch: np.array([function(row) for row in batch])


def _layers(env: Any) -> list[Any]:
    """The wrappers of an env, innermost first."""
    if hasattr(env, "venv"):
        return [*_layers(env.venv), env]
    if isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        return [*_layers(env.env), env]
    if getattr(env, "envs", None):
        return _layers(env.envs[0])
    if hasattr(env, "processes"):
        # Wrappers in other processes need not pickle, but they tell their names.
        described = (env.env_method if hasattr(env, "env_method") else env.call)("__str__")[0]
        for name in re.findall(r"<(\w+)(?=<)", described.partition("<EnergyEnv")[0] + "<"):
            if name not in _HARMLESS and "Reward" not in name and name != "ActionMasker":
                return [_Remote(name)]
    return []


def _overrides(layer: Any, base: type, *methods: str) -> bool:
    return any(getattr(type(layer), method) is not getattr(base, method) for method in methods)


def _add_layer(pipeline: Pipeline, layer: Any) -> None:
    if isinstance(layer, _Remote):
        raise ParameterError(
            f"evaluate cannot replay the wrapper {layer.name} from another process; pass one env wrapped alike"
        )
    kinds = {kind.__name__ for kind in type(layer).__mro__}
    if kinds & _HARMLESS or kinds & {"RewardWrapper", "VectorRewardWrapper"}:
        return
    if "VecNormalize" in kinds:
        pipeline.observation_steps.append(layer.normalize_obs)
        pipeline.normalised = True
    elif "NormalizeObservation" in kinds:  # Its own method would go on updating the statistics.
        mean, scale = layer.obs_rms.mean, np.sqrt(layer.obs_rms.var + layer.epsilon)
        pipeline.observation_steps.append(lambda seen: ((seen - mean) / scale).astype(np.float32))
    elif "VecFrameStack" in kinds:
        pipeline.observation_steps.append(FrameStack(layer.stacked_obs.n_stack, 0, joined=True))
    elif "FrameStackObservation" in kinds:
        padding = None if layer.padding_type == "reset" else layer.padding_value
        pipeline.observation_steps.append(FrameStack(layer.stack_size, padding, joined=False))
    elif "ObservationWrapper" in kinds and not _overrides(
        layer, gymnasium.ObservationWrapper, "step", "reset"
    ):
        pipeline.observation_steps.append(_row_by_row(layer, "observation", layer.env.observation_space))
    elif "ActionWrapper" in kinds and not _overrides(layer, gymnasium.ActionWrapper, "step", "reset"):
        pipeline.action_steps.append(_row_by_row(layer, "action", layer.action_space))
    elif "Wrapper" not in kinds or _overrides(layer, gymnasium.Wrapper, "step", "reset"):
        _cannot_replay(layer, kinds)


def _cannot_replay(layer: Any, kinds: set[str]) -> None:
    inner, name = layer.venv if hasattr(layer, "venv") else layer.env, type(layer).__name__
    same_spaces = (layer.observation_space, layer.action_space) == (
        inner.observation_space,
        inner.action_space,
    )
    if not same_spaces or any(kind.endswith(("ObservationWrapper", "ActionWrapper")) for kind in kinds):
        raise ParameterError(f"evaluate cannot replay the wrapper {name}; apply it inside the policy instead")
    warnings.warn(f"evaluate scores the policy without the wrapper {name}", stacklevel=2)


def _pipeline(layers: list[Any]) -> Pipeline:
    pipeline = Pipeline()
    for layer in layers:
        _add_layer(pipeline, layer)
    return pipeline


def _saw_raw_observations(model: Any, problem: Problem) -> bool:
    """Whether a loaded model's `VecNormalize` left observations alone and scaled rewards alone."""
    last = getattr(model, "_last_obs", None)
    if last is None or last.shape[1:] != observation_space(problem).shape:
        return False
    if np.array_equal(last, model._last_original_obs):
        return True
    # Normalising takes the level off its grid.
    levels = (last[:, 0].astype(np.float64) + 1) / 2 * (problem.top_level or np.nan)
    on_grid = np.abs(levels - np.rint(levels)).max() < 1e-6 * (problem.top_level or 0)
    return bool(on_grid and last[:, 0].any() and all(map(observation_space(problem).contains, last)))


def pipeline_for(policy: Any, env: Any, problem: Problem, normalization: Any) -> Pipeline:
    """The wrappers of `env`, or else those of the env that a Stable-Baselines3 model still holds."""
    if not (normalization is None or normalization is False or hasattr(normalization, "normalize_obs")):
        raise ParameterError(f"normalization must be a VecNormalize or False, not {normalization!r}")
    if isinstance(policy, Policy):
        return Pipeline()  # The project's own policies take raw observations.
    given, own = _layers(env), _layers(policy.get_env()) if hasattr(policy, "get_env") else []

    def part(vectorised: bool) -> Pipeline:
        for layers in (given, own):
            chosen = [layer for layer in layers if hasattr(layer, "venv") == vectorised]
            if normalization is not None:
                chosen = [layer for layer in chosen if not hasattr(layer, "normalize_obs")]
            found = _pipeline(chosen)
            if found.observation_steps or found.action_steps:
                break
        return found

    inner, outer = part(vectorised=False), part(vectorised=True)
    steps = inner.observation_steps + outer.observation_steps
    if normalization:
        steps.append(normalization.normalize_obs)
    trained_normalised = getattr(policy, "_last_original_obs", None) is not None
    if (
        trained_normalised
        and normalization is None
        and not outer.normalised
        and not _saw_raw_observations(policy, problem)
    ):
        raise ParameterError(
            "this model was trained under VecNormalize, and its statistics are not at hand; pass the VecNormalize "
            "as env or as normalization=, or normalization=False if it left observations unchanged"
        )
    return Pipeline(steps, inner.action_steps)
