"""A tap on a single env, beneath all its wrappers. It chooses the prices, and notes what the battery does."""

import struct
from threading import get_ident
from typing import Any

import numpy as np

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ParameterError
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.episodes import Steps
from energy_gym.simulation.simulator import Simulator
from energy_gym.support.arrays import Observations, States
from energy_gym.support.randomness import streams_of


class Tap:
    """Takes the place of the env's two kernels, so an env without a tap pays nothing for it.

    It opens the env afresh on `actions`. The caller puts the env's attributes back afterwards.
    """

    def __init__(self, env: EnergyEnv, actions: Actions, seed: int) -> None:
        same = (actions.problem, actions.kind) == (env.problem, env._actions.kind)
        spaces = {name: getattr(env, name) for name in ("action_space", "observation_space") if same}
        mode = None if env.render_mode == "human" else env.render_mode
        EnergyEnv.__init__(env, actions.problem, actions.kind, env.regret, mode)
        vars(env).update(spaces)
        env.np_random = env._seeded_from = np.random.default_rng(seed)
        self._env, self._problem, self._simulator = env, env.problem, Simulator(env.problem, env._states)
        self._reset, self._step = env._reset, env._step
        env._tap, env._reset, env._step = self, self._tapped_reset, self._tapped_step
        self._streams, self._scenarios = env._states["stream"], env._states["scenario"]
        self.copied = False
        """Whether anyone has copied the env. A copy knows the later prices."""
        self.tampered = False
        """Whether the env's state has changed other than by `reset` and `step`."""
        self._own_thread = get_ident()
        self._stepping_threads: set[int] = set()
        self._latest_state = b""
        self._unread: list[bytes] = []
        self._owners: list[tuple[int, int]] = []
        self.rows: list[bytes] = []
        """Each step of the present episode. Tuples in their place would keep the garbage collector busy."""
        self._keys = len(self._problem.dynamics.info_keys)
        shape = self._problem.dynamics.control_shape
        self._row = np.dtype(
            [
                ("state", env._states.dtype),
                ("control", "f8", shape),
                ("reward", "f8"),
                ("info", "f8", (self._keys,)),
            ]
        )
        pack = struct.Struct(f"={self._keys + (1 if shape else 2)}d").pack
        self._pack: Any = (lambda control, *rest: control.tobytes() + pack(*rest)) if shape else pack
        self._wanted: Any = None
        self._placed: Any = None
        self._held: float | None = None
        self._opening, self.over, self.ended = b"", True, False
        """`ended` by the problem itself; `over` also by a reset from a wrapper."""

    def expect(self, stream: int, scenario: int, seed: int | None, held: float | None = None) -> None:
        """Let the coming `reset(seed=seed)` start this episode, perhaps with the battery held at a level."""
        self._wanted, self._held, self._placed = (stream, scenario), held, None
        self._seeded = self._streams[0] = 0 if seed is None else streams_of([seed])[0]
        self._opening, self.over = b"", True

    def place(self, state: Any, observation: Observations) -> None:
        """Let the coming `reset` end in this state."""
        self._placed, self._wanted, self._held, self.over = (state, observation), None, None, True

    def begin(self) -> bool:
        """Call it after the outermost `reset`. Returns whether the episode starts as it was meant to."""
        self.rows, self.over, self.ended = [], not self._env._running, False
        self._wanted = self._placed = None
        return self._env._states.tobytes() == self._opening

    def _with_level(self, info: Any) -> Any:
        column = self._problem.dynamics.info_keys.index(self._problem.labels.stored_key)
        stored = float(self._problem.stored_mwh(self._env._states["level"][0]))
        return *info[:column], stored, *info[column + 1 :]

    def _hold(self, observation: Observations, info: Any) -> Any:
        self._problem.set_levels(self._env._states, np.array([self._held]))
        observation[:] = self._simulator.observe()[0]
        return self._with_level(info)

    def _tapped_reset(self, model: Any, states: States, observation: Observations) -> Any:
        # A wrapper that brings a seed or options of its own is heeded.
        ours, self.over = self._wanted and self._streams[0] == self._seeded and self._scenarios[0] < 0, True
        if ours:
            self._streams[0], self._scenarios[0] = self._wanted
        info = self._reset(model, states, observation)
        if self._placed is not None:
            states[0], observation[:] = self._placed
            info = self._with_level(info)
        elif self._held is not None:
            info = self._hold(observation, info)
        self._latest_state = states.tobytes()
        if ours:
            self._opening = self._latest_state
        return info

    def _tapped_step(self, model: Any, states: States, control: Any, observation: Observations) -> Any:
        before = states.tobytes()
        result = reward, terminated, truncated, info = self._step(model, states, control, observation)
        self._stepping_threads.add(get_ident())
        if not self.over:
            self.tampered = self.tampered or before != self._latest_state
            self.rows.append(before + self._pack(control, reward, *info[: self._keys]))
            self.over = self.ended = terminated or truncated
        if self._held is not None:
            result = reward, terminated, truncated, self._hold(observation, info)
        self._latest_state = states.tobytes()
        return result

    def require_one_thread(self) -> None:
        """Refuse steps from two sides. A wrapper may hand all steps to other threads, but then ours takes none."""
        if self._own_thread in self._stepping_threads and len(self._stepping_threads) > 1:
            raise ParameterError(
                "another thread stepped the env while it was scored; score on an env of its own, or pass the id"
            )

    def file(self, episode: int, steps: int) -> int:
        """Keep the present episode's first `steps` for `read`. Returns how many steps wait there."""
        self._unread += self.rows[:steps]
        self._owners.append((episode, min(len(self.rows), steps)))
        return len(self._unread)

    def read(self) -> Steps:
        episodes, lengths = np.array(self._owners).T
        numbers = np.arange(len(self._unread)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        rows = np.frombuffer(b"".join(self._unread), self._row)
        self._unread, self._owners = [], []
        return Steps(
            np.repeat(episodes, lengths), numbers, *(rows[name].copy() for name in self._row.names or ())
        )
