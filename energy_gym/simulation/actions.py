"""Spaces, and the way between a policy's actions and a problem's controls.

An *action* is what a policy gives: the number of a Discrete action, or a Box array. A *control* is the same decision
in the problem's own terms, such as a move in levels. Rules and solvers know just controls.
"""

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
    """A Box with the bounds of each of the problem's features."""
    features = problem.dynamics.features
    low = np.array([feature.low for feature in features], np.float32)
    high = np.array([feature.high for feature in features], np.float32)
    return spaces.Box(low, high)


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
    """controls = table[actions]. Returns the place of an action that is out of range, or −1."""
    for i in range(len(actions)):
        if not 0 <= actions[i] < len(table):
            return i
        controls[i] = table[np.uint64(actions[i])]
    return -1


def _as_array(actions: Any, kinds: str, wanted: str) -> Any:
    """`actions` as an array whose dtype is of one of these `kinds`. `wanted` says in words what an action is."""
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
        self._box_readers: dict[bool, Any] = {}
        """The kernel that reads Box actions, bound to float32 arrays (True) and to float64 arrays (False)."""
        self._long_box_reader: Any = None
        self.space: spaces.Space[Any]
        if self.discrete:
            require_discrete(problem, "actions='discrete'")
            self.space = spaces.Discrete(len(dynamics.controls))
            self._wanted = f"a whole number from 0 to {len(dynamics.controls) - 1}"
        else:
            self.space = spaces.Box(-1.0, 1.0, (dynamics.box_size,), np.float32)
            self._wanted = "an array of numbers"
        self._shape = () if self.discrete else (dynamics.box_size,)

    def __reduce__(self) -> tuple[Any, ...]:
        return Actions, (self.problem, self.kind), {"space": self.space}

    def to_controls(self, actions: Any, count: int | None) -> Floats:
        """The controls of `count` actions, or of a lone one if `count` is None. Bad actions raise."""
        array = _as_array(actions, "iu" if self.discrete else "iuf", self._wanted)
        shape = self._shape if count is None else (count, *self._shape)
        if array.shape != shape:
            raise ActionError(f"actions must have shape {shape}, not {array.shape}")
        controls = np.empty((1 if count is None else count, *self._dynamics.control_shape))
        if self.discrete:
            fault = _look_up(self._dynamics.controls, np.ascontiguousarray(array, np.int64), controls)
            if fault >= 0:
                raise ActionError(f"an action must be {self._wanted}, not {array.flat[fault]}")
        elif self._dynamics.has_long_box:
            self._read_long_boxes(array, controls)
        else:
            self._read_boxes(array, controls)
        return controls

    def _read_long_boxes(self, actions: Any, controls: Floats) -> None:
        if np.isnan(actions).any():
            raise ActionError("an action must be an array of numbers, not NaN")
        clipped = np.clip(np.array(actions, np.float64, order="C", ndmin=2), -1.0, 1.0)
        if self._long_box_reader is None:
            kernel = self._dynamics.kernels.read_clipped_boxes
            self._long_box_reader = bound_to_types(kernel, self._dynamics.model, clipped, controls)
        self._long_box_reader(self._dynamics.model, clipped, controls)

    def _read_boxes(self, actions: Any, controls: Floats) -> None:
        is_float32 = actions.dtype is _FLOAT32 and actions.ndim == 2 and actions.flags.carray
        if not is_float32:
            actions = np.array(actions, np.float64, order="C", ndmin=2)
        arguments = self._dynamics.model, actions, controls
        if is_float32 not in self._box_readers:
            self._box_readers[is_float32] = bound_to_types(self._dynamics.kernels.read_boxes, *arguments)
        if not self._box_readers[is_float32](*arguments):
            raise ActionError("an action must be an array of numbers, not NaN")

    def from_controls(self, controls: Floats) -> Any:
        """The actions nearest to `controls`."""
        if self.discrete:
            return nearest(self._dynamics.controls, controls)
        return np.clip(self.problem.to_box(controls), -1.0, 1.0).astype(np.float32)
