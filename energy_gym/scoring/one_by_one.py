"""The general way to play a policy: one episode after another, through the user's own env and wrappers."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from energy_gym.envs.single import EnergyEnv
from energy_gym.envs.tap import Tap
from energy_gym.errors import ParameterError
from energy_gym.scoring.calling import Caller
from energy_gym.scoring.lanes import Lane
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.episodes import ROWS_AT_ONCE, Steps, Take, steps_to_score
from energy_gym.simulation.simulator import NO_LIMIT, Simulator, new_states
from energy_gym.simulation.stack import RECORDERS, Stack, kind_of
from energy_gym.solvers.critic import ExactCritic
from energy_gym.support.arrays import Floats, States
from energy_gym.support.objects import held_by, snapshot
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_STEPS_TO_SEE_MEMORY = 10_000
_MOST_STEPS_A_STEP = 1000
"""A wrapper may take several actions for one step of the env, but not endlessly many."""


def needs_no_memory(why: str = "") -> ParameterError:
    return ParameterError(
        f"method='exact' needs a deterministic policy without memory, and wrappers alike{why}; use method='regret'"
    )


def _refuse_if_stale(other: EnergyEnv, opening: bytes) -> Any:
    if other._states.tobytes() == opening:
        raise ParameterError("the policy reads an env that is not being played; pass that env as env")
    return type(other).action_masks(other)


class OneByOne:
    def __init__(
        self, caller: Caller, actions: Actions, stack: Stack, last_step: Callable[[Any], Any] | None
    ) -> None:
        """`last_step` lies between the outermost wrapper and the policy."""
        self.problem, self._caller, self._actions = actions.problem, caller, actions
        self._stack, self._last_step = stack, last_step
        self.departure = ""
        """How the wrappers have made episodes differ from the problem's own, if they have."""

    @contextmanager
    def _borrowed(self, seed: int = 0) -> Iterator[tuple[Any, Tap]]:
        """The env to step, and the tap beneath it. Afterwards everything is as it was."""
        stack, policy = self._stack, self._caller.policy
        code = [policy, getattr(policy, "predict", None) or getattr(policy, "__call__", None)]  # noqa: B004
        held = [each.unwrapped for each in held_by(code, gymnasium.Env)]
        others = [] if any(each is stack.base for each in held) else held
        others = [each for each in others if isinstance(each, EnergyEnv) and "action_masks" not in vars(each)]
        restore = snapshot(stack.base, *stack.single, *stack.vector)
        try:
            for other in others:
                vars(other)["action_masks"] = partial(_refuse_if_stale, other, other._states.tobytes())
            for layer in stack.single:
                if kind_of(layer) in RECORDERS:
                    layer.step, layer.reset = layer.env.step, layer.env.reset
            for layer in stack.time_limits if self.problem.cut_for_training else ():
                layer._max_episode_steps = NO_LIMIT
            for layer in stack.vector:
                if hasattr(layer, "normalize_obs"):
                    layer.training = False
            tap = Tap(stack.base, self._actions, seed)
            yield Lane(stack.outermost, stack.vector) if stack.vector else stack.outermost, tap
        finally:
            restore()
            for other in others:
                vars(other).pop("action_masks", None)

    def play(
        self, states: States, steps: Any, take: Take, tick: Tick = silent, seeds: Any = None, held: Any = None
    ) -> None:
        """As `side_by_side`. The wrappers are reset with `seeds`; `held` keeps each battery at a level."""
        streams, scenarios = states["stream"].tolist(), states["scenario"].tolist()
        lengths = np.broadcast_to(steps, len(states)).tolist()
        # Some wrappers hand their seed to a generator that takes no more than 32 bits.
        seeds = seeds or [stream >> 32 for stream in streams]
        # Seeding takes as long as ten steps, and where no wrapper draws numbers, once is enough.
        seeding = bool(self._stack.acting or self._stack.vector)
        with self._borrowed(seeds[0]) as (env, tap):
            for episode, seed in enumerate(seeds if seeding else [None] * len(seeds)):
                tap.expect(
                    streams[episode], scenarios[episode], seed, None if held is None else held[episode]
                )
                self._play_one(env, tap, seed, lengths[episode])
                if tap.file(episode, lengths[episode]) >= ROWS_AT_ONCE or episode + 1 == len(states):
                    take(tap.read())
                    tick((episode + 1) / len(states))
            if tap.copied:
                self.departure = "the env is copied in play, and a copy knows the later prices"

    def _play_one(self, env: Any, tap: Tap, seed: int | None, steps: int) -> None:
        seen, info = env.reset(seed=seed)
        if not tap.begin():
            self.departure = "a wrapper changes how episodes start"
        self._caller.start()
        ask, plain, last_step, step, rows = (
            self._caller.one,
            self._caller.plain,
            self._last_step,
            env.step,
            tap.rows,
        )
        for _ in range(0 if tap.over else steps * _MOST_STEPS_A_STEP):
            seen = last_step(seen) if last_step else seen
            seen, _, terminated, truncated, info = step(plain(seen) if plain else ask(seen, info, env))
            if terminated or truncated or tap.over or len(rows) >= steps:
                break
        if not rows:
            raise ParameterError("the wrappers ended an episode without stepping the env beneath them")
        if not (tap.ended or len(rows) >= steps):
            self.departure = "a time limit or another wrapper ends episodes early"

    def _ask(self, env: Any, tap: Tap, states: States, resetting: bool) -> Floats:
        """The control that comes down through the wrappers if an episode starts in each of `states`."""
        caller = self._caller
        for i, observation in enumerate(Simulator(self.problem, states.copy()).observe()):
            tap.place(states[i], observation)
            seen, info = env.reset()
            tap.begin()
            caller.start(resetting)
            env.step(caller.one(self._last_step(seen) if self._last_step else seen, info, env))
            if len(tap.rows) != 1 or caller.state is not None:
                raise needs_no_memory()
            tap.file(i, 1)
        return tap.read().controls

    def exact_value(self, critic: ExactCritic) -> float:
        """Each state is asked twice, in two orders, and the answers must also be those of real episodes."""
        learning = [
            layer
            for layer in self._stack.single + self._stack.vector
            if hasattr(type(layer), "update_running_mean")
            and hasattr(layer, "obs_rms")
            and layer.update_running_mean
        ]
        if learning:
            warnings.warn(
                "method='exact' takes the statistics of NormalizeObservation as they stand, though a loop would "
                "move them; set update_running_mean=False to say so",
                stacklevel=2,
            )

        def ask_twice(states: States) -> Floats:
            order, controls = random.permutation(len(states)), self._ask(env, tap, states, True)
            if not np.array_equal(controls[order], self._ask(env, tap, states[order], False)):
                raise needs_no_memory()
            return controls

        steps, random = steps_to_score(self.problem), np.random.default_rng(0)
        episodes = new_states(
            self.problem, spawn_streams(0, math.ceil(_STEPS_TO_SEE_MEMORY / steps), "memory")
        )
        blocks: list[Steps] = []
        try:
            for layer in learning:
                layer.update_running_mean = False
            self.play(episodes, steps, blocks.append)
            if self.departure:
                raise needs_no_memory(f", but {self.departure}")
            with self._borrowed() as (env, tap):
                for block in blocks:
                    if not np.array_equal(block.controls, self._ask(env, tap, block.states, True)):
                        raise needs_no_memory()
                return critic.value_of(ask_twice)
        finally:
            for layer in learning:
                layer.update_running_mean = True
