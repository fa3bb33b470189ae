"""A tap on a single env, beneath all its wrappers. It chooses the prices, and notes what the battery does.

Scoring calls the user's outermost `reset` and `step`. Whatever the wrappers do, the tap sees the state, the control
and the money of each step that reaches the env.
"""

import struct
from collections.abc import Callable
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ParameterError
from energy_gym.problems.dynamics import Dynamics
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.episodes import Steps
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Observations, States
from energy_gym.support.randomness import streams_of

Info = tuple[float, ...]
"""The values of the problem's `info_keys`, as the kernels return them."""


class _Episode(NamedTuple):
    """The episode that the coming `reset` is to start."""

    stream: int
    scenario: int
    seeded_stream: int
    """The stream that the env will have when it resets, unless a wrapper brings a seed of its own."""


def _reopen(env: EnergyEnv, actions: Actions, seed: int) -> None:
    """Make `env` a new env of `actions`. If that is what it was, it keeps its spaces, which a subclass may have set."""
    unchanged = actions.problem == env.problem and actions.kind == env._actions.kind
    spaces = {"action_space": env.action_space, "observation_space": env.observation_space}
    render_mode = None if env.render_mode == "human" else env.render_mode
    EnergyEnv.__init__(env, actions.problem, actions.kind, env.regret, render_mode)
    if unchanged:
        vars(env).update(spaces)
    env.np_random = env._seeded_from = np.random.default_rng(seed)


def _row_type(dynamics: Dynamics) -> np.dtype[Any]:
    """The record that one noted step makes."""
    return np.dtype(
        [
            ("state", dynamics.state_dtype),
            ("control", "f8", dynamics.control_shape),
            ("reward", "f8"),
            ("info", "f8", (len(dynamics.info_keys),)),
        ]
    )


def _packer(dynamics: Dynamics) -> Callable[..., bytes]:
    """Takes a control, a reward and the values of `info`. Gives the bytes of a noted step that follow its state."""
    numbers = 1 + len(dynamics.info_keys)
    if not dynamics.control_shape:
        return struct.Struct(f"={1 + numbers}d").pack
    pack = struct.Struct(f"={numbers}d").pack
    return lambda control, *rest: control.tobytes() + pack(*rest)


class Tap:
    """Takes the place of the env's two kernels, so an env without a tap pays nothing for it.

    It opens the env afresh on `actions`. The caller puts the env's attributes back afterwards. For each episode the
    caller runs `expect` or `place`, the outermost `reset`, `begin`, the steps, and `file`. `read` collects the steps.

    Attributes:
        rows: Each step of the present episode, as bytes. Tuples would keep the garbage collector busy.
        ended: Whether the problem itself has ended the present episode.
        over: Whether the present episode has ended, or a wrapper has reset the env.
        copied: Whether anyone has copied the env. A copy knows the later prices.
        tampered: Whether the env's state has changed other than by `reset` and `step`.
    """

    def __init__(self, env: EnergyEnv, actions: Actions, seed: int) -> None:
        _reopen(env, actions, seed)
        self._env = env
        self._problem = actions.problem
        self._simulator = Simulator(actions.problem, env._states)
        self._streams = env._states["stream"]
        self._scenarios = env._states["scenario"]
        self._info_count = len(actions.problem.dynamics.info_keys)
        self._row_type = _row_type(actions.problem.dynamics)
        self._pack = _packer(actions.problem.dynamics)

        self._reset_kernel = env._reset
        self._step_kernel = env._step
        env._tap = self
        env._reset = self._tapped_reset
        env._step = self._tapped_step

        self.rows: list[bytes] = []
        self.ended = False
        self.over = True
        self.copied = False
        self.tampered = False
        self._expected: _Episode | None = None
        self._placed: tuple[Any, Observations] | None = None
        self._held_level: float | None = None
        self._opening_state = b""
        self._latest_state = b""
        self._own_thread = get_ident()
        self._stepping_threads: set[int] = set()
        self._filed_rows: list[bytes] = []
        self._filed_episodes: list[int] = []
        self._filed_lengths: list[int] = []

    def expect(self, stream: int, scenario: int, seed: int | None, held: float | None = None) -> None:
        """Let the coming `reset(seed=seed)` start this episode, perhaps with the battery `held` at a level."""
        seeded_stream = 0 if seed is None else streams_of([seed])[0]
        self._streams[0] = seeded_stream
        self._expected = _Episode(stream, scenario, seeded_stream)
        self._placed = None
        self._held_level = held
        self._opening_state = b""
        self.over = True

    def place(self, state: Any, observation: Observations) -> None:
        """Let the coming `reset` end in this state, with this observation."""
        self._expected = None
        self._placed = state, observation
        self._held_level = None
        self.over = True

    def begin(self) -> bool:
        """Call it after the outermost `reset`. Returns whether the episode starts as it was meant to."""
        self.rows = []
        self.over = not self._env._running
        self.ended = False
        self._expected = None
        self._placed = None
        return self._env._states.tobytes() == self._opening_state

    def _with_present_level(self, info: Info) -> Info:
        """`info` with what is stored, and each further state, as they now stand."""
        problem, states = self._problem, self._env._states
        present = {
            problem.labels.stored_key: problem.stored_mwh(states["level"]),
            **problem.further_states(states),
        }
        values = list(info)
        for key, value in present.items():
            values[problem.dynamics.info_keys.index(key)] = float(value[0])
        return tuple(values)

    def _hold_level(self, observation: Observations, info: Info) -> Info:
        """Put the battery at the held level, and rewrite `observation` to match. Returns `info` to match."""
        self._problem.set_levels(self._env._states, np.array([self._held_level]))
        observation[:] = self._simulator.observe()[0]
        return self._with_present_level(info)

    def _tapped_reset(self, model: Any, states: States, observation: Observations) -> Info:
        self.over = True
        expected = self._expected
        if expected is not None and (self._streams[0] != expected.seeded_stream or self._scenarios[0] >= 0):
            expected = None  # A wrapper has brought a seed or options of its own, and is heeded.
        if expected is not None:
            self._streams[0] = expected.stream
            self._scenarios[0] = expected.scenario
        info = self._reset_kernel(model, states, observation)
        if self._placed is not None:
            states[0], observation[:] = self._placed
            info = self._with_present_level(info)
        elif self._held_level is not None:
            info = self._hold_level(observation, info)
        self._latest_state = states.tobytes()
        if expected is not None:
            self._opening_state = self._latest_state
        return info

    def _tapped_step(self, model: Any, states: States, control: Any, observation: Observations) -> Any:
        before = states.tobytes()
        reward, terminated, truncated, info = self._step_kernel(model, states, control, observation)
        self._stepping_threads.add(get_ident())
        if not self.over:
            self.tampered = self.tampered or before != self._latest_state
            self.rows.append(before + self._pack(control, reward, *info[: self._info_count]))
            self.over = self.ended = terminated or truncated
        if self._held_level is not None:
            info = self._hold_level(observation, info)
        self._latest_state = states.tobytes()
        return reward, terminated, truncated, info

    def require_one_thread(self) -> None:
        """Refuse steps from two sides. A wrapper may hand all steps to other threads, but then ours takes none."""
        if self._own_thread in self._stepping_threads and len(self._stepping_threads) > 1:
            raise ParameterError(
                "another thread stepped the env while it was scored; score on an env of its own, or pass the id"
            )

    def file(self, episode: int, steps: int) -> int:
        """Keep the present episode's first `steps` under the number `episode`. Returns how many steps are kept."""
        rows = self.rows[:steps]
        self._filed_rows += rows
        self._filed_episodes.append(episode)
        self._filed_lengths.append(len(rows))
        return len(self._filed_rows)

    def read(self) -> Steps:
        """The steps that were filed since the last call."""
        rows = np.frombuffer(b"".join(self._filed_rows), self._row_type)
        lengths = np.array(self._filed_lengths)
        first_rows = np.cumsum(lengths) - lengths
        steps = Steps(
            episodes=np.repeat(self._filed_episodes, lengths),
            numbers=np.arange(len(rows)) - np.repeat(first_rows, lengths),
            states=rows["state"].copy(),
            controls=rows["control"].copy(),
            rewards=rows["reward"].copy(),
            infos=rows["info"].copy(),
        )
        self._filed_rows = []
        self._filed_episodes = []
        self._filed_lengths = []
        return steps
