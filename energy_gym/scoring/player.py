"""Decides which env a policy is played through, and whether its episodes may run side by side."""

import warnings
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.scoring.calling import Caller, is_sb3
from energy_gym.scoring.one_by_one import OneByOne
from energy_gym.scoring.together import BATCHED, Together
from energy_gym.simulation.actions import Actions, observation_space
from energy_gym.simulation.episodes import steps_to_score
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Policy
from energy_gym.simulation.stack import Stack, kind_of, names_of
from energy_gym.support.parameters import flag

Player = OneByOne | Together


def _changes_spaces(stack: Stack) -> tuple[bool, bool]:
    """Whether the single env's wrappers change the observation space, and the action space."""
    outer, base = stack.outermost, stack.base
    if not stack.single:
        return False, False
    return outer.observation_space != base.observation_space, outer.action_space != base.action_space


def _with_the_models_wrappers(given: Stack, model: Any) -> Stack:
    """A Stable-Baselines3 model still holds its env. That fills in what `given` leaves open."""
    own = Stack.of(model.get_env())
    stack = replace(given, vector=given.acting_on_vectors or own.acting_on_vectors)
    if given.acting or not (own.acting or own.acting_elsewhere):
        return stack
    if not hasattr(given.base, "step") or any(_changes_spaces(own)) or own.acting_elsewhere:
        return replace(stack, base=own.base, single=own.single)
    warnings.warn(
        f"env lacks the model's wrapper {names_of(own.acting)}, and is played as it is", stacklevel=2
    )
    return stack


def _for_our_own_policy(stack: Stack, policy: Policy) -> Stack:
    """It takes the problem's own observations, so what prepares them for a network is left out."""
    vector = [each for each in stack.acting_on_vectors if kind_of(each) not in BATCHED]
    if any(_changes_spaces(stack)):
        outer = stack.outermost
        runs = outer.observation_space.shape == policy.observation_space.shape
        runs &= outer.action_space.shape == stack.base.action_space.shape
        outcome = "is played through them all the same" if runs else "is played without them"
        message = (
            f"the wrappers {names_of(stack.acting)} change the spaces that the policy is for; it {outcome}"
        )
        warnings.warn(message, stacklevel=2)
        if not runs:
            return Stack()
    return replace(stack, vector=vector)


def _saw_raw_observations(model: Any, problem: Problem) -> bool:
    """Whether a loaded model's `VecNormalize` left observations alone and scaled rewards alone."""
    last: Any = getattr(model, "_last_obs", None)
    if np.shape(last)[1:] != observation_space(problem).shape:
        return False
    if np.array_equal(last, model._last_original_obs):
        return True
    # Normalising takes the level off its grid.
    levels = (last[:, 0].astype(np.float64) + 1) / 2 * (problem.top_level or np.nan)
    on_grid = np.abs(levels - np.rint(levels)).max() < 1e-6 * (problem.top_level or 0)
    return bool(on_grid and last[:, 0].any() and all(map(observation_space(problem).contains, last)))


def _normalised(stack: Stack, policy: Any, problem: Problem, normalization: Any) -> tuple[Stack, Any]:
    """`normalization` takes the place of the stack's own, or else is the last step before the policy."""
    own = [layer for layer in stack.vector if hasattr(layer, "normalize_obs")]
    if normalization is None:
        trained_normalised = getattr(policy, "_last_original_obs", None) is not None
        if trained_normalised and not own and not _saw_raw_observations(policy, problem):
            raise ParameterError(
                "this model was trained under VecNormalize, and its statistics are not at hand; pass the VecNormalize "
                "as env or as normalization=, or normalization=False if it left observations unchanged"
            )
        return stack, None
    vector = [layer for layer in stack.vector if layer not in own]
    if normalization is False:
        return replace(stack, vector=vector), None
    shapes = [layer.venv.observation_space.shape if hasattr(layer, "venv") else () for layer in stack.vector]
    if normalization.observation_space.shape not in shapes:
        return replace(stack, vector=vector), normalization.normalize_obs
    place = stack.vector.index(own[0]) if own else shapes.index(normalization.observation_space.shape)
    layer = object.__new__(type(normalization))  # A copy on this stack: a loaded one has no env.
    vars(layer).update(vars(normalization), venv=None)
    layer.set_venv(stack.vector[place].venv)
    return replace(stack, vector=[*vector[:place], layer, *vector[place:]]), None


def _actions_for(policy: Any, actions: Actions, stack: Stack) -> Actions:
    """A policy that declares its spaces is played in its own kind of actions, and must fit the problem."""
    problem, space = actions.problem, getattr(policy, "action_space", None)
    if _changes_spaces(stack)[1]:  # The wrappers were made for their own env's kind.
        actions = Actions(problem, actions_of(stack.base).kind)
    elif isinstance(space, spaces.Space):
        own = Actions(problem, "discrete" if isinstance(space, spaces.Discrete) else "box")
        fits = (space.shape, getattr(space, "n", 0)) == (own.space.shape, getattr(own.space, "n", 0))
        if not (fits or stack.acting or stack.vector):
            raise ParameterError(f"the policy acts in {space}, but {problem.name} has {own.space}")
        actions = own if fits else actions
    expected, shape = (
        getattr(getattr(policy, "observation_space", None), "shape", None),
        observation_space(problem).shape,
    )
    if expected and expected != shape and not (stack.acting or stack.vector):
        raise ParameterError(f"the policy observes shape {expected}, but {problem.name} has {shape}")
    return actions


def problem_changes(options: dict[str, Any]) -> dict[str, Any]:
    """Those keywords of `player_for` that describe the problem."""
    return {key: value for key, value in options.items() if key not in ("normalization", "deterministic")}


def player_for(
    policy: Any, env: Any, *, normalization: Any = None, deterministic: bool = True, **changes: Any
) -> Player:
    actions, stack = actions_of(env, **changes), Stack.of(env)
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise ParameterError(f"policy must have a predict method or be a function, not {repr(policy)[:60]}")
    if not (normalization is None or normalization is False or hasattr(normalization, "normalize_obs")):
        raise ParameterError(f"normalization must be a VecNormalize or False, not {normalization!r}")
    if hasattr(policy, "check_problem"):
        policy.check_problem(actions.problem)
    limit, last_step = None if actions.problem.cut_for_training else stack.limit, None
    if isinstance(policy, Policy):
        stack = _for_our_own_policy(stack, policy)
    else:
        stack = replace(stack, vector=stack.acting_on_vectors)
        if hasattr(policy, "get_env"):
            stack = _with_the_models_wrappers(stack, policy)
        stack, last_step = _normalised(stack, policy, actions.problem, normalization)
    for name in stack.acting_elsewhere:
        if name != "ActionMasker":
            raise ParameterError(
                f"cannot play the wrapper {name} from another process; pass one env wrapped alike"
            )
        warnings.warn(
            "an ActionMasker in another process is out of reach, so the env's own masks are used",
            stacklevel=2,
        )
    actions = _actions_for(policy, actions, stack)

    caller = Caller(policy, flag("deterministic", deterministic), actions.discrete or bool(stack.acting))
    batches = is_sb3(policy) or (caller.predicts and getattr(policy, "side_by_side", False) is True)
    batches &= not (caller.takes_info or stack.acting) and all(
        kind_of(each) in BATCHED for each in stack.vector
    )
    if batches and (limit is None or limit >= steps_to_score(actions.problem)):
        return Together(caller, actions, stack.vector, last_step)
    if stack.outermost is None:
        own = EnergyEnv(actions.problem, actions.kind, getattr(stack.base, "regret", False))
        stack = replace(stack, base=own, single=[gymnasium.wrappers.TimeLimit(own, limit)] if limit else [])
    return OneByOne(caller, actions, stack, last_step)
