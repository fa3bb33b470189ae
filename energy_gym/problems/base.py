"""What every problem has."""

import hashlib
import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from energy_gym.errors import ParameterError, unknown
from energy_gym.problems.dynamics import Dynamics
from energy_gym.support.arrays import Floats, Integers, Observations, States
from energy_gym.support.compiled import rule
from energy_gym.support.parameters import Parameters, parameter, text

START_OPTIONS = ("observation", "stored_mwh")
"""The options of `reset` that are no family's own."""


@rule
def to_unit(value: Any, top: Any) -> Any:
    """0..top as −1..1, the scale of bounded observations."""
    return 2.0 * value / top - 1.0


def from_unit(feature: Any, top: Any) -> Integers:
    """The whole number in 0..top that `to_unit` shows as `feature`."""
    return np.clip(np.rint((np.asarray(feature, np.float64) + 1.0) * top / 2), 0, top).astype(np.int64)


def nearest(grid: Any, values: Any) -> Integers:
    """The index of the point of an ascending `grid` that is closest to each value."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


class Labels(NamedTuple):
    """What pictures read from `info`, and what they call it."""

    price_key: str = "price"
    stored_key: str = "stored_mwh"
    move_key: str = ""
    """Without one, the move is the change in what is stored."""
    price: str = "Price (per MWh)"
    stored: str = "Stored energy (MWh)"
    unit: str = " MWh"
    rate: str = "MW"
    time: str = "hour"

    def prices_in(self, info: Any) -> Any:
        return info[self.price_key] if self.price_key else 0 * info[self.stored_key]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem(Parameters, ABC):
    """The base class of every problem. A problem holds parameters that cannot be changed, and the rules of an env.

    Two problems of one class are equal if they behave alike, whatever their names.
    """

    name: str = parameter("", text, "The id that the problem was made from, such as WindStorage-P02")

    solver: ClassVar[str] = ""
    """The class that solves the problem, written as `module:Class`. It is imported when it is needed."""
    default_actions: ClassVar[str] = "discrete"
    """The kind of action that an env takes unless it is given `actions`: `"discrete"` or `"box"`."""
    long_last_step: ClassVar[bool] = False
    """Whether the last step of an episode covers more time than the others."""
    pilot_episodes: ClassVar[int | None] = None
    """The number of episodes that scoring starts with, where good policies are slow to play.

    More are played if the score is still in doubt. None gives the usual number.
    """

    if TYPE_CHECKING:  # Each family has it as a parameter of its own.
        capacity_mwh: float = 0.0

    @abstractmethod
    def _build(self) -> Dynamics: ...

    @abstractmethod
    def baseline_controls(self, observations: Observations) -> Floats:
        """The control that the baseline takes at each observation. The baseline is the policy that scores 0."""

    @abstractmethod
    def to_box(self, controls: Floats) -> Floats:
        """Turn `controls` into Box actions, with one row for each control."""

    @property
    @abstractmethod
    def horizon(self) -> int | None:
        """The most steps that an episode has, or None if it never ends."""

    @property
    @abstractmethod
    def top_level(self) -> int | None:
        """The highest level, counted from 0, or None if the level is continuous."""

    @property
    def floor_mwh(self) -> float:
        """The energy that is stored at level 0, in MWh."""
        return 0.0

    @property
    def full_mwh(self) -> float:
        return self.capacity_mwh

    @property
    def usable_mwh(self) -> float:
        return self.full_mwh - self.floor_mwh

    @property
    def full_level(self) -> float:
        """The level of a full battery. It is `top_level`, or the usable MWh if the level is continuous."""
        return self.top_level or self.usable_mwh

    def stored_mwh(self, levels: Any) -> Floats:
        return self.floor_mwh + self.usable_mwh * np.asarray(levels, np.float64) / self.full_level

    def set_levels(self, states: States, levels: Floats) -> None:
        """Set the level of each of `states` to its entry in `levels`. A battery that ages is also made new."""
        states["level"] = levels

    @property
    def further_state_sizes(self) -> dict[str, int]:
        """For each further state, by name: the number of values that it can take."""
        return {}

    def further_states(self, states: States) -> dict[str, Integers]:
        """The value of each further state in `states`. The arrays are views, so writing to them changes `states`."""
        return {}

    def states_seen(self, observations: Observations) -> States:
        """For each observation, the state that comes nearest to what it shows."""
        raise ParameterError(f"an observation of {self.name} does not hold its whole state")

    def info_at(self, observations: Observations) -> dict[str, Any]:
        """The `info` that `reset` gives if it starts at each observation, apart from the stored energy."""
        return {}

    @property
    def labels(self) -> Labels:
        return Labels()

    @property
    def step_hours(self) -> float:
        return 1.0

    def clock(self, observations: Observations) -> Integers:
        """The period that each observation shows: the step of the day, or the step of the episode."""
        return np.zeros(len(observations), np.int64)

    @property
    def cut_for_training(self) -> bool:
        """Whether a training episode is just a part of the longer run that a score covers."""
        return self.horizon is None

    @property
    def is_steady(self) -> bool:
        """Whether the problem is endless, and offers about the same gain on every day, the first included.

        Scoring may then stop most episodes early.
        """
        return False

    def in_stretches(self, steps: int) -> dict[str, Any]:
        """The changes of parameters that give episodes of `steps` steps, spread over all of a recorded series."""
        return {}

    def stretch_starts(self, steps_apart: int) -> Integers:
        """The steps at which one long recorded episode may be cut into parts, which are then played side by side.

        The cuts lie about `steps_apart` steps from each other. Each part starts from the episode's opening state, and
        not from its true one. So a cut belongs where the two are likely to agree soon.
        """
        assert self.horizon is not None
        return np.arange(0, self.horizon, steps_apart)

    @property
    def gamma(self) -> float:
        """The discount: the factor by which a reward counts less for each step that it lies ahead."""
        return 1.0

    @property
    def scenarios(self) -> int:
        """The number of episodes in the recorded series. It is 0 if episodes are drawn from a model."""
        return 0

    def scenario(self, options: dict[str, Any]) -> int:
        """The number of the recorded episode that the `options` of `reset` ask for, or −1 for a random one."""
        if options:
            raise unknown("reset option", next(iter(options)), [*START_OPTIONS, *self.further_state_sizes])
        return -1

    def itemised(self, states: States, controls: Floats) -> tuple[Floats, Floats] | None:
        """Each step's own reward and `info`, if the env holds them back to pay several steps at once.

        It is None if every step is paid by itself.
        """
        return None

    @property
    def dynamics(self) -> Dynamics:
        return _shared_dynamics(self)

    @property
    def built_in(self) -> bool:
        """False for a user's subclass, whose code no fingerprint or saved file describes."""
        return type(self).__module__.startswith("energy_gym.")

    def portable(self) -> dict[str, Any]:
        """The parameters that a saved policy depends on, as keywords that `create` takes."""
        return {key: value for key, value in self.as_dict().items() if key != "name"}

    def keywords_to_store(self, given: dict[str, Any]) -> dict[str, Any]:
        """The keywords that an env was `given`, in the form in which its Gymnasium `spec` stores them."""
        return {key: vars(self).get(key, value) if callable(value) else value for key, value in given.items()}

    def with_changes(self, **changes: Any) -> Self:
        return self.create(**{**{item.name: getattr(self, item.name) for item in fields(self)}, **changes})

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that decides the problem's behaviour."""
        return self._digest_of(self.as_dict())

    def _digest_of(self, parameters: dict[str, Any]) -> str:
        """A digest of this class and of `parameters`, whatever the problem's name."""
        content = json.dumps([type(self).__name__, {**parameters, "name": None}], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem) and type(other) is type(self) and self.fingerprint == other.fingerprint
        )

    def __hash__(self) -> int:
        return hash(self.fingerprint)


def require_discrete(problem: Problem, wanted_by: str) -> None:
    if problem.dynamics.control_shape:
        raise ParameterError(
            f"{wanted_by} needs Discrete actions, and {problem.name} has none: "
            f"its action is a Box of {problem.dynamics.box_size} numbers"
        )


@lru_cache(maxsize=32)
def _shared_dynamics(problem: Problem) -> Dynamics:
    return problem._build()
