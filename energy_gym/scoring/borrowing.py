"""Borrows a user's env for playing, and gives it back as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from energy_gym.adapters import farama, stable_baselines
from energy_gym.adapters.lanes import GymnasiumLane, StandIn, attribute_of
from energy_gym.adapters.roles import Role
from energy_gym.adapters.stack import Stack, role_of
from energy_gym.envs.single import EnergyEnv
from energy_gym.envs.tap import Tap
from energy_gym.envs.vector import EnergyVectorEnv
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


def _other_envs_held_by(policy: Any, stack: Stack) -> list[Any]:
    """Envs that the policy may read by mistake: those that it holds, unless it holds the played one too."""
    code = policy.predict if hasattr(policy, "predict") else getattr(policy, "__call__", None)  # noqa: B004
    held = held_by([policy, code], (EnergyEnv, EnergyVectorEnv))
    if any(env is stack.base or env is stack.replaced for env in held):
        return []
    return [env for env in held if "action_masks" not in vars(env)]


def _state_of(env: Any) -> bytes:
    return (env._states if isinstance(env, EnergyEnv) else env._simulator.states).tobytes()


def _masks_unless_stale(other: Any, opening_state: bytes) -> Any:
    """A policy may step an env of its own. One that never moves gives the masks of a state that is not played."""
    if _state_of(other) == opening_state:
        raise ParameterError("the policy reads an env that is not being played; pass that env as env")
    return type(other).action_masks(other)


@contextmanager
def _stale_masks_refused(others: list[Any]) -> Iterator[None]:
    try:
        for other in others:
            vars(other)["action_masks"] = partial(_masks_unless_stale, other, _state_of(other))
        yield
    finally:
        for other in others:
            vars(other).pop("action_masks", None)


@contextmanager
def _answered_by_the_played_env(stack: Stack) -> Iterator[None]:
    """A policy may read the vector env that it was passed with. The single env that plays in its place answers."""
    envs = stack.replaced
    if envs is None:
        yield
        return
    stand_in = StandIn([stack.base, *stack.single], envs)
    answers: dict[str, Any] = {
        "action_masks": lambda: np.array(stand_in.call("action_masks")),
        "call": stand_in.call,
        "env_method": stand_in.env_method,
        "get_attr": stand_in.get_attr,
    }
    scoring_thread = get_ident()

    def answer(name: str, *arguments: Any, **keywords: Any) -> Any:
        if get_ident() == scoring_thread:
            return answers[name](*arguments, **keywords)
        return getattr(type(envs), name)(envs, *arguments, **keywords)

    names = [name for name in answers if hasattr(type(envs), name) and name not in vars(envs)]
    try:
        vars(envs).update({name: partial(answer, name) for name in names})
        yield
    finally:
        for name in names:
            del vars(envs)[name]


def _silence_recorders(stack: Stack) -> None:
    """Step past them. A monitor beneath an unknown wrapper goes on counting, since that wrapper may read it."""
    is_read = stack.has_unknown_vector_wrapper
    for layer in reversed(stack.single):
        role = role_of(layer)
        if role is Role.RECORDS and not (is_read and stable_baselines.is_monitor(layer)):
            layer.step = partial(_call_beneath, layer, "step")
            layer.reset = partial(_call_beneath, layer, "reset")
        is_read = is_read or role is Role.UNKNOWN
    for layer in filter(stable_baselines.is_monitor, stack.single + stack.vector):
        stable_baselines.mute(layer)


def _call_beneath(wrapper: Any, method: str, *arguments: Any, **keywords: Any) -> Any:
    return getattr(wrapper.env, method)(*arguments, **keywords)


def _prepare_wrappers(stack: Stack, lift_limits: bool, statistics: farama.FrozenStatistics | None) -> None:
    _silence_recorders(stack)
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
    stack: Stack,
    actions: Actions,
    policy: Any,
    seed: int,
    statistics: farama.FrozenStatistics | None,
    lift_limits: bool,
) -> Iterator[BorrowedEnv]:
    """The user's env, made ready to play. Afterwards every layer is as it was. Other threads wait their turn.

    Args:
        stack: The env's layers.
        actions: The problem and the action space that the env is to have meanwhile.
        policy: What will be played. It may hold envs.
        seed: Of the env's own generator, which wrappers may draw from.
        statistics: If given, every `NormalizeObservation` uses these in place of its own.
        lift_limits: Whether `TimeLimit` wrappers are to let episodes run on.
    """
    layers = [stack.base, *stack.single, *stack.vector]
    others = _other_envs_held_by(policy, stack)
    lent = layers + others + ([] if stack.replaced is None else [stack.replaced])
    with on_loan(lambda: lent), _stale_masks_refused(others), _answered_by_the_played_env(stack):
        restore = snapshot(*layers)
        try:
            _prepare_wrappers(stack, lift_limits, statistics)
            yield _as_one_env(stack, Tap(stack.base, actions, seed))
        finally:
            restore()
