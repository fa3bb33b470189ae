"""Borrows a user's env for playing, and gives it back as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import gymnasium

from energy_gym.adapters import farama, stable_baselines
from energy_gym.adapters.lanes import GymnasiumLane, attribute_of
from energy_gym.adapters.roles import Role
from energy_gym.adapters.stack import Stack, is_our_env, role_of
from energy_gym.envs.single import EnergyEnv
from energy_gym.envs.tap import Tap
from energy_gym.errors import ParameterError
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.simulator import NO_LIMIT
from energy_gym.support.loans import on_loan
from energy_gym.support.objects import held_by, snapshot


class BorrowedEnv(NamedTuple):
    """The user's env as one episode at a time, whatever wrappers and vector env it has."""

    reset: Callable[..., Any]
    step: Callable[[Any], Any]
    action_masks: Callable[[], Any]
    action_shape: tuple[int, ...] | None
    tap: Tap
    """It lies beneath all wrappers, where it chooses the prices and notes what the battery does."""


def _other_envs_held_by(policy: Any, played: EnergyEnv) -> list[EnergyEnv]:
    """Envs that the policy may read by mistake: those that it holds, unless it holds the `played` one too."""
    code = policy.predict if hasattr(policy, "predict") else policy.__call__
    held = [Stack.of(env).base for env in held_by([policy, code], gymnasium.Env)]
    if any(env is played for env in held):
        return []
    return [env for env in held if is_our_env(env) and "action_masks" not in vars(env)]


def _masks_unless_stale(other: EnergyEnv, opening_state: bytes) -> Any:
    """A policy may step an env of its own. One that never moves gives the masks of a state that is not played."""
    if other._states.tobytes() == opening_state:
        raise ParameterError("the policy reads an env that is not being played; pass that env as env")
    return type(other).action_masks(other)


@contextmanager
def _stale_masks_refused(others: list[EnergyEnv]) -> Iterator[None]:
    try:
        for other in others:
            vars(other)["action_masks"] = partial(_masks_unless_stale, other, other._states.tobytes())
        yield
    finally:
        for other in others:
            vars(other).pop("action_masks", None)


def _prepare_wrappers(stack: Stack, lift_limits: bool, statistics: farama.FrozenStatistics | None) -> None:
    for layer in stack.single:
        if role_of(layer) is Role.RECORDS:
            layer.step = layer.env.step
            layer.reset = layer.env.reset
    if lift_limits:
        for layer in stack.time_limits:
            layer._max_episode_steps = NO_LIMIT
    for layer in stack.single + stack.vector:
        if stable_baselines.is_vec_normalize(layer):
            stable_baselines.freeze(layer)
        elif statistics is not None and farama.is_normaliser(layer):
            statistics.impose_on(layer)


def _as_one_env(stack: Stack, tap: Tap) -> BorrowedEnv:
    layers = [stack.base, *stack.single]
    if stack.vector:
        of_stable_baselines = stable_baselines.is_vec_wrapper(stack.vector[0])
        lane = (stable_baselines.VecEnvLane if of_stable_baselines else GymnasiumLane)(layers, stack.vector)
        return BorrowedEnv(lane.reset, lane.step, lane.action_masks, lane.action_space.shape, tap)
    masks, space = attribute_of(layers, "action_masks"), attribute_of(layers, "action_space")
    return BorrowedEnv(stack.outermost.reset, stack.outermost.step, masks, space.shape, tap)


@contextmanager
def borrowed(
    stack: Stack, actions: Actions, policy: Any, seed: int, statistics: farama.FrozenStatistics | None
) -> Iterator[BorrowedEnv]:
    """The user's env, made ready to play. Afterwards every layer is as it was. Other threads wait their turn.

    Args:
        stack: The env's layers.
        actions: The problem and the action space that the env is to have meanwhile.
        policy: What will be played. It may hold envs.
        seed: Of the env's own generator, which wrappers may draw from.
        statistics: If given, every `NormalizeObservation` uses these in place of its own.
    """
    layers = [stack.base, *stack.single, *stack.vector]
    others = _other_envs_held_by(policy, stack.base)
    with on_loan(lambda: layers + others), _stale_masks_refused(others):
        restore = snapshot(*layers)
        try:
            _prepare_wrappers(stack, actions.problem.cut_for_training, statistics)
            yield _as_one_env(stack, Tap(stack.base, actions, seed))
        finally:
            restore()
