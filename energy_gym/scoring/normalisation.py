"""Where the statistics that a user passes as `normalization=` go among the wrappers of the env."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from gymnasium import spaces

from energy_gym.adapters import farama, stable_baselines
from energy_gym.adapters.stack import Stack, names_of
from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.simulation.actions import observation_space


class Normalised(NamedTuple):
    """An env's layers with the user's statistics in their place."""

    stack: Stack
    last_step: Callable[[Any], Any] | None = None
    """Normalises what the outermost layer shows, where no layer does."""
    imposed: farama.FrozenStatistics | None = None
    """What the stack's own `NormalizeObservation` is to use."""


def _shown_shape(stack: Stack, problem: Problem) -> tuple[int, ...] | None:
    """The shape of one observation above all layers."""
    if stack.vector and not stable_baselines.is_vec_wrapper(stack.vector[-1]):
        return stack.vector[-1].single_observation_space.shape
    for layer in reversed(stack.single + stack.vector):
        if hasattr(layer, "observation_space"):
            return layer.observation_space.shape
    return observation_space(problem).shape


def _require_shape(statistics: tuple[int, ...] | None, observations: tuple[int, ...] | None) -> None:
    if statistics != observations:
        raise ParameterError(
            f"normalization is for observations of shape {statistics}, and the env's have shape {observations}"
        )


def _without_vec_normalize(stack: Stack) -> Stack:
    return replace(
        stack, vector=[each for each in stack.vector if not stable_baselines.is_vec_normalize(each)]
    )


def require_statistics(normalization: Any) -> Any:
    """The `VecNormalize` that a user means, or the `FrozenStatistics` of their `NormalizeObservation`.

    A wrapped env will do for the latter, if nothing else in it changes observations or actions.
    """
    if stable_baselines.is_vec_normalize(normalization):
        return normalization
    if stable_baselines.is_vec_wrapper(normalization) and hasattr(normalization, "normalize_obs"):
        return normalization.normalize_obs.__self__  # An outer wrapper forwards that method.
    if farama.is_plain_normaliser(normalization):
        return farama.FrozenStatistics(normalization)
    stack = Stack.of(normalization)
    acting = stack.acting + stack.acting_on_vectors
    one_env = stack.outermost is normalization or not stack.acting
    if len(acting) == 1 and farama.is_plain_normaliser(acting[0]) and one_env:
        return farama.FrozenStatistics(acting[0])
    if any(map(farama.is_normaliser, acting)):
        raise ParameterError(
            f"normalization has more to it than one set of Gymnasium's statistics ({names_of(acting)}); "
            "pass it as env, or pass one NormalizeObservation alone"
        )
    raise ParameterError(
        f"normalization must be a VecNormalize, a NormalizeObservation or False, not {repr(normalization)[:60]}"
    )


def _with_gymnasiums(stack: Stack, problem: Problem, statistics: farama.FrozenStatistics) -> Normalised:
    own = [layer for layer in stack.single + stack.vector if farama.is_normaliser(layer)]
    if len(own) > 1:
        raise ParameterError("env has several NormalizeObservation wrappers, so leave normalization out")
    if own:
        _require_shape(statistics.shape, own[0].obs_rms.mean.shape)
        return Normalised(stack, imposed=statistics)
    if any(stable_baselines.is_vec_normalize(layer) and layer.norm_obs for layer in stack.vector):
        raise ParameterError(
            "env has a VecNormalize, so normalization must be a VecNormalize too, or be left out"
        )
    _require_shape(statistics.shape, _shown_shape(stack, problem))
    return Normalised(stack, last_step=statistics)


def _with_vec_normalize(stack: Stack, problem: Problem, vec_normalize: Any) -> Normalised:
    """It replaces the stack's own, or goes beneath the first wrapper that takes its shape, or else comes last."""
    others = _without_vec_normalize(stack)
    shape = vec_normalize.observation_space.shape
    wrappers = stack.vector if all(map(stable_baselines.is_vec_wrapper, stack.vector)) else []
    fitting = [place for place, each in enumerate(wrappers) if each.venv.observation_space.shape == shape]
    if not fitting:
        _require_shape(shape, _shown_shape(others, problem))
        return Normalised(others, last_step=vec_normalize.normalize_obs)
    own = [place for place in fitting if stable_baselines.is_vec_normalize(wrappers[place])]
    place = (own or fitting)[0]
    copy = stable_baselines.copy_onto(vec_normalize, wrappers[place].venv)
    return Normalised(replace(stack, vector=[*others.vector[:place], copy, *others.vector[place:]]))


def _require_no_lost_statistics(stack: Stack, problem: Problem, model: Any) -> None:
    """A saved model does not hold the statistics that it was trained under, but it shows that there were some."""
    if stable_baselines.trained_under_vec_normalize(model):
        lost = not any(map(stable_baselines.is_vec_normalize, stack.vector))
        wrapper = "VecNormalize"
    else:
        space = model.observation_space  # Ours are bounded, and that of NormalizeObservation is not.
        unbounded = isinstance(space, spaces.Box) and not space.is_bounded()
        same_shape = space.shape == observation_space(problem).shape
        lost = unbounded and same_shape and not (stack.acting or stack.vector)
        wrapper = "a wrapper such as NormalizeObservation"
    if lost and not stable_baselines.saw_raw_observations(
        model, observation_space(problem), problem.top_level
    ):
        raise ParameterError(
            f"this model was trained under {wrapper}, and its statistics are not at hand; pass that wrapper "
            "as env or as normalization=, or normalization=False if it left observations unchanged"
        )


def normalised(stack: Stack, problem: Problem, normalization: Any, model: Any) -> Normalised:
    """`normalization` takes the place of the stack's wrapper of its kind, or else is the last step before the policy.

    Args:
        stack: The layers of the env.
        problem: What the env simulates.
        normalization: A `VecNormalize`, a `NormalizeObservation`, False for no `VecNormalize`, or None.
        model: The Stable-Baselines3 model behind the policy, or None.
    """
    if normalization is None:
        if model is not None:
            _require_no_lost_statistics(stack, problem, model)
        return Normalised(stack)
    if normalization is False:
        return Normalised(_without_vec_normalize(stack))
    statistics = require_statistics(normalization)
    if isinstance(statistics, farama.FrozenStatistics):
        return _with_gymnasiums(stack, problem, statistics)
    return _with_vec_normalize(stack, problem, statistics)
