"""What a family tells the simulator, and the loops that run its rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.compiled import kernel, rule
from energy_gym.support.objects import is_ours


def state_record(**own_fields: Any) -> np.dtype[Any]:
    """The NumPy dtype of one episode's state. `own_fields` gives the name and dtype of each field that a family adds.

    Every state also has these fields:

    - `stream` is the state of the episode's random number generator.
    - `step` counts the steps that have been taken.
    - `done` says that the episode has ended.
    - `scenario` is the number of a recorded episode. Below 0, one is drawn at random.
    - `cut`, if a family sets it, is the number of steps after which the episode is truncated.
    """
    shared = {"stream": "u8", "step": "i8", "cut": "i8", "scenario": "i4", "done": "?"}
    return np.dtype(list({**shared, **own_fields}.items()), align=True)


@rule
def _clipped(action: float) -> float:
    return min(max(np.float64(action), -1.0), 1.0)


@rule
def _write(info: Any, out: Floats) -> None:
    """Copy the tuple `info` into `out`. A family may give more values than its problem has keys."""
    for column, value in enumerate(info):
        if column < len(out):
            out[column] = value


@kernel(nogil=False)
def clip_boxes(_model: Any, actions: Floats, controls: Floats) -> bool:
    """Clip Box `actions` into `controls`, a row an episode. Returns whether all actions are numbers."""
    numbers = True
    for i in range(len(controls)):
        for j in range(controls.shape[1]):
            numbers &= not np.isnan(actions[i, j])
            controls[i, j] = _clipped(actions[i, j])
    return numbers


class Kernels:
    """The compiled loops that run one family's rules. Single envs, vector envs and scoring all use them.

    Each argument is a function marked with `@rule`. It receives `model`, the `Dynamics.model` of the problem. A
    *control* is an action as one float in the family's own terms, such as a move in levels. If `from_box` and
    `allowed` are left out, the control is the whole Box action as an array, and the family has no Discrete actions. A
    Box action is clipped to the range from −1 to 1 before any rule sees it.

    Args:
        start: `start(model, state) -> info` draws a start state, and writes it into `state`.
        advance: `advance(model, state, control) -> reward, terminated, info` takes one step.
        observe: `observe(model, state, out)` writes the observation into `out`.
        from_box: `from_box(model, first, last) -> control` reads the first and the last entry of a Box action.
        allowed: `allowed(model, state, control) -> bool` says whether the control is carried out unchanged.
        from_long_box: `from_long_box(model, action) -> control` reads a Box action of more than two entries.
    """

    def __init__(
        self,
        start: Callable[..., Any],
        advance: Callable[..., Any],
        observe: Callable[..., Any],
        from_box: Any = None,
        allowed: Any = None,
        from_long_box: Any = None,
    ) -> None:
        self.vectors = from_box is None
        family = "_".join([*advance.__module__.split(".")[-2:], advance.__name__])
        cached = all(map(is_ours, filter(None, (start, advance, observe, from_box, allowed, from_long_box))))
        # A single step is too short to be worth handing the interpreter to another thread.
        for_one_episode = kernel(variant=family, cached=cached, nogil=False)
        for_many_episodes = kernel(variant=family, cached=cached)

        @for_one_episode
        def reset_one(model: Any, states: States, observation: Observations) -> Any:
            state = states[0]
            state.step = 0
            state.done = False
            info = start(model, state)
            observe(model, state, observation)
            return info

        @for_one_episode
        def step_one(model: Any, states: States, control: Any, observation: Observations) -> Any:
            state = states[0]
            reward, terminated, info = advance(model, state, control)
            state.step += 1
            state.done = terminated
            observe(model, state, observation)
            return reward, terminated, 0 < state.cut <= state.step, info

        @for_one_episode
        def read_box(model: Any, first: float, last: float) -> float:
            return from_box(model, _clipped(first), _clipped(last))

        @for_many_episodes
        def reset_many(
            model: Any, states: States, chosen: Flags, observations: Observations, infos: Floats
        ) -> None:
            for i in range(len(states)):
                state = states[i]
                if chosen[i]:
                    state.step = 0
                    state.done = False
                    _write(start(model, state), infos[i])
                observe(model, state, observations[i])

        @for_many_episodes
        def step_many(
            model: Any,
            states: States,
            controls: Floats,
            limit: int,
            observations: Observations,
            rewards: Floats,
            ends: Flags,
            infos: Floats,
        ) -> int:
            """An episode that is done starts again instead of stepping. Returns how many end.

            `ends` receives a row of `terminated` and a row of `truncated`.
            """
            ended = 0
            for i in range(len(states)):
                state = states[i]
                if state.done:
                    state.step = 0
                    reward, terminated, info = 0.0, False, start(model, state)
                else:
                    reward, terminated, info = advance(model, state, controls[i])
                    state.step += 1
                truncated = (state.step >= limit) | (state.step == state.cut != 0)
                state.done = terminated or truncated
                ended += state.done
                rewards[i] = reward
                ends[0, i] = terminated
                ends[1, i] = truncated
                _write(info, infos[i])
                observe(model, state, observations[i])
            return ended

        @for_many_episodes
        def read_boxes(model: Any, actions: Floats, controls: Floats) -> bool:
            """Returns whether all actions are numbers."""
            numbers = True
            for i in range(len(controls)):
                numbers &= not (np.isnan(actions[i, 0]) | np.isnan(actions[i, -1]))
            for i in range(len(controls) if numbers else 0):
                controls[i] = from_box(model, _clipped(actions[i, 0]), _clipped(actions[i, -1]))
            return numbers

        @for_many_episodes
        def read_clipped_boxes(model: Any, actions: Floats, controls: Floats) -> None:
            for i in range(len(controls)):
                controls[i] = from_long_box(model, actions[i])

        @for_many_episodes
        def mask_many(model: Any, states: States, controls: Floats, masks: Flags) -> None:
            for i in range(len(states)):
                for action in range(len(controls)):
                    masks[i, action] = allowed(model, states[i], controls[action])

        self.reset_one = reset_one
        self.step_one = step_one
        self.read_box = read_box
        self.reset_many = reset_many
        self.step_many = step_many
        self.mask_many = mask_many
        self.read_clipped_boxes = read_clipped_boxes
        self.read_boxes = clip_boxes if self.vectors else read_boxes


class Feature(NamedTuple):
    """One entry of the observation."""

    name: str
    """The name by which the entry is found, such as `price`."""
    low: float = -1.0
    """The entry's lower bound in the observation space."""
    high: float = 1.0
    """The entry's upper bound in the observation space."""
    doc: str = ""
    """What the entry means. The manual's tables show it."""

    @classmethod
    def around(cls, name: str, values: Floats, doc: str = "") -> "Feature":
        """A feature called `name` and described by `doc`. Its bounds are whole numbers that enclose all `values`."""
        bound = float(np.ceil(np.abs(values).max() + 0.01))
        return cls(name, -bound, bound, doc)


LEVEL = Feature("level", doc="The stored energy, from −1 at the lowest charge to 1 when full")
TIME = Feature("time", doc="The time, from −1 at the start of the episode to 1 at its end")
TIME_OF_DAY = (
    Feature("time_sin", doc="The sine of the time of day, where a day is one full turn"),
    Feature("time_cos", doc="The cosine of the time of day, where a day is one full turn"),
)


def clock_faces(phases: int) -> Floats:
    """The sine and cosine of each time of day."""
    angles = 2 * np.pi * np.arange(phases) / phases
    return np.stack([np.sin(angles), np.cos(angles)], axis=1)


def phase_of(sine: Any, cosine: Any, phases: int) -> Any:
    """The time of day that `clock_faces` shows so."""
    return np.rint(np.arctan2(sine, cosine) * (phases / (2 * np.pi))).astype(np.int64) % phases


@dataclass(frozen=True)
class Dynamics:
    """All that the simulator needs to run a problem. A problem's method `_build` returns it."""

    kernels: Kernels
    """The compiled loops over the family's rules."""
    model: Any
    """A named tuple of the numbers and tables that the rules read."""
    state_dtype: np.dtype[Any]
    """The NumPy dtype of one episode's state, as `state_record` makes it."""
    features: tuple[Feature, ...]
    """The entries of the observation. The first is always a level, from −1 when empty to 1 when full."""
    info_keys: tuple[str, ...]
    """The names of the values in `info`, in the order in which the rules return them."""
    controls: Floats
    """The control of each Discrete action, in ascending order. It is empty if there are no Discrete actions."""
    box_size: int = 1
    """The number of entries in a Box action."""

    @cached_property
    def control_shape(self) -> tuple[int, ...]:
        return (self.box_size,) if self.kernels.vectors else ()

    @cached_property
    def has_long_box(self) -> bool:
        """Whether a Box action has more than two entries, and still stands for one number."""
        return self.box_size > 2 and not self.kernels.vectors

    @cached_property
    def columns(self) -> dict[str, int]:
        """Where each feature stands in the observation."""
        return {feature.name: column for column, feature in enumerate(self.features)}
