"""The base class of every agent, and how a saved agent is restored."""

import json
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

import energy_gym
from energy_gym.adapters.stack import Stack, names_of
from energy_gym.compatibility.stored import Version1Settings, saved_settings
from energy_gym.errors import EnergyGymError, FileError, ParameterError, no_effect
from energy_gym.problems.base import Problem
from energy_gym.problems.catalogue import INSTANCES, TRAINING_STEPS, id_to_rebuild
from energy_gym.problems.markets.recorded import RecordedMarket
from energy_gym.simulation.lookup import actions_of
from energy_gym.simulation.policy import Policy
from energy_gym.simulation.simulator import new_states, require_room_for
from energy_gym.support.arrays import States
from energy_gym.support.objects import is_ours
from energy_gym.support.parameters import Parameters, flag, seed_number, table
from energy_gym.support.progress import progress_bar
from energy_gym_agents.archive import TrainingData, read_archive, write_archive

_CURVE_SEED = 1_000_003
"""Curves are scored on other paths than `evaluate`'s default ones."""
_KEPT_OF_A_READING = ("unit", "stamps", "stamps_from", "tz_from")
"""What a saved agent keeps of a series' `attrs["reading"]`."""

ProblemType = TypeVar("ProblemType", bound=Problem)
SettingsType = TypeVar("SettingsType", bound=Parameters)


class Stage(NamedTuple):
    """A report of how far training has come. An agent's `train` yields these."""

    share: float
    """The share of the training that is done, from 0 to 1."""
    samples: int
    """The number of steps sampled so far. It includes any that were drawn without an env or a `Simulator`."""
    estimate: float | None = None
    """The agent's own estimate of its return, if it has one."""


@dataclass(frozen=True, kw_only=True)
class NoSettings(Parameters):
    """The settings of an agent that has none."""


def _training_data(problem: Problem) -> TrainingData | None:
    """The clock and the units of a market's recorded series. Any other problem has none."""
    if not isinstance(problem, RecordedMarket) or problem.is_generated:
        return None
    readings = {}
    for name, values in problem.recorded_series().items():
        reading = {"unit": values.attrs.get("unit"), **values.attrs.get("reading", {})}
        readings[name] = {key: reading[key] for key in _KEPT_OF_A_READING if reading.get(key)}
    clock = problem.series.index[0].tz
    return TrainingData(clock=None if clock is None else str(clock), tz=problem.tz, readings=readings)


class Agent(Policy, Generic[ProblemType, SettingsType]):
    """The base class of agents. An agent is a policy that learns, and that can be saved and loaded.

    A subclass learns in `train`, keeps all that it learns in the dict `arrays`, and acts in `decide`. It may name its
    types, as in `Agent[SingleNode, MySettings]`, so that a type checker knows `problem` and `settings`.
    """

    problem: ProblemType
    """The problem that the agent was made for."""
    settings: SettingsType
    """The agent's settings, with their defaults filled in."""
    name: ClassVar[str]
    """The name that commands and saved files use. By default it is the name of the class."""
    uses: ClassVar[str] = "step"
    """What the agent learns from.

    `"model"` is the true probabilities. `"simulator"` is samples from any state that it chooses. `"step"` is what an
    env returns. `"nothing"` is for an agent that does not learn.
    """
    problems: ClassVar[str] = "every problem"
    """The problems that the agent fits, in words, for lists and messages."""
    kinds: ClassVar[tuple[type[Problem], ...]] = (Problem,)
    """The problem classes that the agent fits."""
    Settings: ClassVar[type[Parameters]] = NoSettings
    """The class that declares the agent's settings, each with `parameter`."""
    version_1_settings: ClassVar[Any] = Version1Settings()
    """The settings that saved files of format version 1 lack, with the values that keep their behaviour."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @classmethod
    def setting_names(cls) -> set[str]:
        """The names of the agent's settings."""
        return {item.name for item in fields(cls.Settings)}

    @classmethod
    def full_settings(cls, problem: Problem, settings: dict[str, Any]) -> Parameters:
        """The agent's `Settings`: those that are given, and the defaults for this problem in place of the others."""
        return cls.Settings.create(**settings)

    @classmethod
    def within(
        cls, problem: ProblemType, settings: SettingsType, samples: int, given: Collection[str] = ()
    ) -> dict[str, Any]:
        """The changes of settings that keep training within a cap on samples. A leaderboard calls this.

        Args:
            settings: The agent's full settings.
            samples: The cap. Training should draw about this many samples, and no more.
            given: The names of the settings that the user has set. These will not be changed.
        """
        return {}

    @classmethod
    def fits(cls, problem: Problem) -> bool:
        """Whether the agent can be used on `problem`."""
        return isinstance(problem, cls.kinds)

    def __init__(self, env: Any, seed: int = 0, **settings: Any) -> None:
        super().__init__(actions_of(env))
        if not self.fits(self.problem):
            raise ParameterError(f"{self.name} does not fit {self.problem.name}; it is for {self.problems}")
        if is_ours(type(self)):
            self._warn_of_ignored_wrappers(Stack.of(env))
        self.seed = seed_number("seed", seed)
        self.settings = cast(SettingsType, self.full_settings(self.problem, settings))
        self.random = np.random.default_rng([self.seed, *self.name.encode()])
        self.curve: list[dict[str, Any]] = []
        """Points of `samples`, `seconds`, `estimate` and, after `learn(scored=True)`, `score`."""
        self.trained_on = _training_data(self.problem)
        """The clock and the units of the recorded series that the agent was made for, if there were any."""
        self.arrays: dict[str, Any] = self.initial_arrays()

    def _warn_of_ignored_wrappers(self, stack: Stack) -> None:
        """A built-in agent trains on the bare problem, so wrappers and time limits do not reach its training."""
        reason = f"{self.name} learns from the problem itself"
        wrappers = stack.acting + stack.acting_on_vectors
        if wrappers:
            no_effect(f"in training, {names_of(wrappers)}", reason)
        if stack.limit and stack.limit != (self.problem.horizon or TRAINING_STEPS):
            no_effect("in training, the time limit", reason)

    def episodes(self, count: int) -> States:
        """The states of `count` new episodes to train on. Pass them to a `Simulator`, and reset it.

        Scoring never uses their random numbers.
        """
        require_room_for(self.problem, count, "episodes")
        return new_states(self.problem, self.random.integers(2**64, size=count, dtype=np.uint64))

    def initial_arrays(self) -> dict[str, Any]:
        """The agent's `arrays` before any learning. A saved file must hold the same names, shapes and types."""
        return {}

    def train(self) -> Iterator[Stage]:
        """Learn, and yield a `Stage` now and then to report progress.

        A subclass overrides this, and users call `learn`.
        """
        yield Stage(1.0, 0)

    def run_training(self, report: Callable[[Stage], None]) -> None:
        """Learn, and call `report` with a `Stage` now and then.

        Override this in place of `train` if a library runs the training loop.
        """
        for stage in self.train():
            report(stage)

    @property
    def curve_points(self) -> int:
        """About how many points `learn` adds to the learning curve."""
        return 10

    def learn(self, progress: bool = False, scored: bool = False) -> Self:
        """Train the agent, and return it. The list `curve` then holds the points of its learning curve.

        Args:
            scored: Whether each point of the curve also gets a score. The agent does not see those scores, and their
                time does not count as training.
        """
        scored = flag("scored", scored)
        self.curve = []
        seconds = 0.0
        next_point = 0.0  # The share of the training at which the next point is due.
        resumed = time.perf_counter()

        def report(stage: Stage) -> None:
            nonlocal seconds, next_point, resumed
            seconds += time.perf_counter() - resumed
            tick(stage.share)
            if stage.share >= min(next_point, 1.0):
                points_passed = int(stage.share * self.curve_points + 1e-9)
                next_point = (points_passed + 1) / self.curve_points - 1e-9
                point = {"samples": int(stage.samples), "seconds": seconds, "estimate": stage.estimate}
                if scored:
                    point["score"] = self._score()
                self.curve.append(point)
            resumed = time.perf_counter()

        with progress_bar(f"Training {self.name}", flag("progress", progress)) as tick:
            self.run_training(report)
        return self

    def _score(self) -> float:
        """The agent's present score, for a point of its learning curve."""
        from energy_gym.scoring.evaluate import rough_score  # It loads the solvers.

        if self.problem.horizon is None and self.problem.top_level is not None:
            # Far quicker than an endless simulation, for a policy that allows it.
            with suppress(ParameterError):
                return energy_gym.evaluate(self, self.problem, method="exact").score
        return rough_score(self, self.problem, _CURVE_SEED)

    def check_problem(self, problem: Problem) -> None:
        """Raise a `ParameterError` unless `problem` is the agent's own.

        Other recorded prices with the same step pass.
        """
        if problem == self.problem:
            return
        own_name = self.problem.name
        if type(problem) is not type(self.problem):
            raise ParameterError(f"this agent is for {own_name}, not {problem.name}")
        # A saved agent's parameters have been through JSON, which turns tuples into lists.
        own = json.loads(json.dumps(self.problem.portable()))
        other = json.loads(json.dumps(problem.portable()))
        for key in own:
            if own[key] == other[key]:
                continue
            if len(f"{own[key]}{other[key]}") >= 200:  # Too long to show.
                raise ParameterError(
                    f"this agent is for a {own_name} that differs from {problem.name} in {key}"
                )
            raise ParameterError(
                f"this agent is for {own_name} with {key}={own[key]}, not {problem.name} with {key}={other[key]}"
            )

    def loaded_for(self, problem: Problem) -> Self:
        """The agent that `load` returns when it is given an env of `problem`.

        A problem that does not fit is refused.
        """
        self.check_problem(problem)
        return self

    def save(self, path: Any) -> None:
        """Write the agent to a zip file. The file holds no pickle, so loading it runs no code from it."""
        header: dict[str, Any] = {
            "agent": self.name,
            "id": id_to_rebuild(self.problem),
            "parameters": self.problem.portable(),
            "actions": self.actions.kind,
            "seed": self.seed,
            "settings": self.settings.as_dict(),
            "curve": self.curve,
            "written_by": energy_gym.__version__,
        }
        if self.trained_on is not None:
            header["trained_on"] = self.trained_on.as_dict()
        write_archive(path, header, self.arrays)

    @classmethod
    def load(cls, path: Any, env: Any = None) -> Self:
        """Load a saved agent of this class.

        Args:
            env: An id or an env, which must be of the problem that the agent was made for. It is needed if that
                problem's class is your own.
        """

        def own_class(name: str) -> type[Agent]:
            if name != cls.name:
                raise FileError(f"{path} holds the agent {name!r}, not {cls.name!r}")
            return cls

        return restore(path, env, own_class)

    def adopt(self, arrays: dict[str, Any]) -> None:
        """Make the saved `arrays` the agent's own. It checks them first, since compiled code would not."""
        for name, blank in self.arrays.items():
            saved = arrays.get(name)
            if (
                saved is None
                or (saved.shape, saved.dtype) != (blank.shape, blank.dtype)
                or np.isnan(saved).any()
            ):
                raise FileError(f"its array {name!r} is missing or does not fit")
        self.arrays = {name: np.array(arrays[name], order="C") for name in self.arrays}


def restore(path: Any, env: Any, class_of: Callable[[str], type[Agent]]) -> Any:
    """The agent that is saved at `path`. `class_of` turns the agent's name in the file into its class.

    A built-in problem is rebuilt from the file alone. A user's own problem needs `env`, which supplies its class.
    """
    header, arrays = read_archive(path)
    agent_class = class_of(header["agent"])
    given = None if env is None else actions_of(env).problem
    users_problem = None if given is None or given.built_in else given
    if users_problem is None and header["id"] not in INSTANCES:
        raise FileError(f"{path} is for {header['id']!r}, which is not a built-in problem; pass it as env")
    try:
        if users_problem is None:
            actions = actions_of(header["id"], header["actions"], **header["parameters"])
        else:
            saved_problem = users_problem.create(name=header["id"], **header["parameters"])
            actions = actions_of(saved_problem, header["actions"])
        agent = agent_class(actions, header["seed"], **saved_settings(agent_class, header))
        agent.adopt(arrays)
        if "trained_on" in header:
            agent.trained_on = TrainingData.create(**table("trained_on", header["trained_on"]))
    except (EnergyGymError, TypeError) as error:
        raise FileError(f"{path} is damaged: {error}") from None
    agent.curve = header["curve"]
    return agent if given is None else agent.loaded_for(given)
