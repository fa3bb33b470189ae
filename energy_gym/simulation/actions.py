"""Spaces, and the way between a policy's actions and a problem's controls."""

from typing import Any

import numpy as np
from gymnasium import spaces

from energy_gym.errors import ActionError, ParameterError
from energy_gym.problems.base import Problem, nearest, require_discrete
from energy_gym.support.arrays import Floats, Integers, Observations
from energy_gym.support.compiled import bound_to_types, kernel
from energy_gym.support.parameters import choice

_FLOAT32 = np.dtype(np.float32)


def observation_space(problem: Problem) -> Any:
    _, low, high, _ = zip(*problem.dynamics.features, strict=True)
    return spaces.Box(np.array(low, np.float32), np.array(high, np.float32))


def observation_batch(name: str, observation: Any, width: int) -> tuple[Observations, bool]:
    """One observation or several as rows, and whether it was a lone one."""
    try:
        with np.errstate(over="ignore"):
            array = np.asarray(observation, np.float32)
    except (ValueError, TypeError, OverflowError):
        raise ParameterError(f"{name} must be an array; reset() returns (observation, info)") from None
    if array.ndim > 2 or array.shape[-1:] != (width,):
        raise ParameterError(f"{name} must have shape ({width},) or (n, {width}), not {array.shape}")
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} must hold finite numbers")
    return np.ascontiguousarray(array.reshape(-1, width)), array.ndim == 1


@kernel()
def _look_up(table: Floats, actions: Integers, controls: Floats) -> int:
    """Returns the place of an action that is out of range, or −1."""
    for i in range(len(actions)):
        if not 0 <= actions[i] < len(table):
            return i
        controls[i] = table[np.uint64(actions[i])]
    return -1


def _as_array(actions: Any, kinds: str, wanted: str) -> Any:
    try:
        array = np.asarray(actions)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in kinds:
        raise ActionError(f"an action must be {wanted}, not {repr(actions)[:60]}")
    return array


class Actions:
    """One of a problem's two action spaces: `"discrete"` or `"box"`."""

    def __init__(self, problem: Problem, kind: str | None = None) -> None:
        self.problem = problem
        self.kind = choice("discrete", "box")("actions", problem.default_actions if kind is None else kind)
        self.discrete = self.kind == "discrete"
        self._dynamics = dynamics = problem.dynamics
        if self.discrete:
            require_discrete(problem, "actions='discrete'")
        self.space: spaces.Space[Any] = (
            spaces.Discrete(len(dynamics.controls))
            if self.discrete
            else spaces.Box(-1.0, 1.0, (dynamics.box_size,), np.float32)
        )
        self._readers: dict[bool, Any] = {}
        self._wanted = (
            f"a whole number from 0 to {len(dynamics.controls) - 1}"
            if self.discrete
            else "an array of numbers"
        )
        self._shape = () if self.discrete else (dynamics.box_size,)

    def __reduce__(self) -> tuple[Any, ...]:
        return Actions, (self.problem, self.kind), {"space": self.space}

    def to_controls(self, actions: Any, count: int | None) -> Floats:
        """The controls of `count` actions, or of a lone one if `count` is None. Bad actions raise."""
        table, wanted = self._dynamics.controls, self._wanted
        array = _as_array(actions, "iu" if self.discrete else "iuf", wanted)
        shape = self._shape if count is None else (count, *self._shape)
        if array.shape != shape:
            raise ActionError(f"actions must have shape {shape}, not {array.shape}")
        controls = np.empty((1 if count is None else count, *self._dynamics.control_shape))
        if self.discrete:
            fault = _look_up(table, np.ascontiguousarray(array, np.int64), controls)
            if fault >= 0:
                raise ActionError(f"an action must be {wanted}, not {array.flat[fault]}")
        else:
            usable = array.dtype is _FLOAT32 and array.ndim == 2 and array.flags.carray
            arguments = (
                self._dynamics.model,
                array if usable else np.array(array, np.float64, order="C", ndmin=2),
                controls,
            )
            if usable not in self._readers:
                self._readers[usable] = bound_to_types(self._dynamics.kernels.read_boxes, *arguments)
            if not self._readers[usable](*arguments):
                raise ActionError("an action must be an array of numbers, not NaN")
        return controls

    def from_controls(self, controls: Floats) -> Any:
        """The actions nearest to `controls`."""
        if self.discrete:
            return nearest(self._dynamics.controls, controls)
        return np.clip(self.problem.to_box(controls), -1.0, 1.0).astype(np.float32)
