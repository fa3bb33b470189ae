"""The quick way to play a policy, all episodes side by side, for where it is known to give the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

from energy_gym.scoring.calling import Caller, is_sb3
from energy_gym.scoring.one_by_one import needs_no_memory
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.episodes import Take, side_by_side
from energy_gym.simulation.simulator import Simulator
from energy_gym.simulation.stack import kind_of
from energy_gym.simulation.stretches import whole_record
from energy_gym.solvers.critic import ExactCritic
from energy_gym.support.arrays import Floats, Observations, States
from energy_gym.support.objects import is_ours
from energy_gym.support.progress import Tick, silent

BATCHED = ("VecNormalize", "VecFrameStack")
"""Stable-Baselines3's wrappers whose effect on a batch of any size is known."""


def stacked(frames: Any, seen: Observations, count: int, starts: Any = False) -> Observations:
    """What `VecFrameStack` shows after `frames`: the latest `count` observations, with zeros before the start."""
    width = seen.shape[1]
    if frames is None:
        frames = np.zeros((len(seen), width * count), seen.dtype)
    return np.hstack([np.where(np.reshape(starts, (-1, 1)), 0, frames[:, width:]), seen])


class Together:
    departure = ""

    def __init__(
        self, caller: Caller, actions: Actions, layers: list[Any], last_step: Callable[[Any], Any] | None
    ) -> None:
        self.problem, self._caller, self._actions = actions.problem, caller, actions
        self._layers, self._last_step = [(layer, kind_of(layer)) for layer in layers], last_step
        self._frames: dict[int, Observations] = {}

    def _controls(self, simulator: Simulator, seen: Observations, starting: bool) -> Floats:
        if starting:
            self._caller.start()
            self._frames = {}
        for place, (layer, kind) in enumerate(self._layers):
            if kind == "VecNormalize":
                seen = layer.normalize_obs(seen)
            else:
                seen = self._frames[place] = stacked(self._frames.get(place), seen, layer.stacked_obs.n_stack)
        chosen = self._caller.batch(self._last_step(seen) if self._last_step else seen, simulator.masks)
        return self._actions.to_controls(chosen, len(seen))

    def _shrink(self, count: int) -> bool:
        caller = self._caller
        if caller.state is not None:
            # An LSTM's state has the episodes on its second axis.
            axis = int(is_sb3(caller.policy))
            if not (axis or (is_ours(type(caller.policy)) and not hasattr(caller.policy, "model"))):
                return False
            caller.state = tuple(np.take(each, range(count), axis) for each in caller.state)
        self._frames = {place: frames[:count] for place, frames in self._frames.items()}
        return True

    def _in_any_order(self, states: States, steps: int) -> bool:
        """Whether these are passes through one long record, by a policy that needs no history."""
        problem, policy = self.problem, self._caller.policy
        whole = problem.cut_for_training and problem.scenarios == 1 and (states["scenario"] == 0).all()
        if not whole or steps != problem.horizon or any(kind != "VecNormalize" for _, kind in self._layers):
            return False
        if is_sb3(policy):
            return self._caller.deterministic and not hasattr(getattr(policy, "policy", policy), "lstm_actor")
        return is_ours(type(policy)) and policy.repeatable

    def play(
        self, states: States, steps: Any, take: Take, tick: Tick = silent, seeds: Any = None, held: Any = None
    ) -> None:
        def at_held_levels(simulator: Simulator, _seen: Observations, starting: bool) -> Floats:
            self.problem.set_levels(simulator.states, held)
            return self._controls(simulator, simulator.observe(), starting)

        if held is None and self._in_any_order(states, steps):
            record = whole_record(self.problem, self._controls, tick)
            for episode in range(len(states)):
                take(record._replace(episodes=record.episodes + episode))
            return
        play = self._controls if held is None else at_held_levels
        side_by_side(self.problem, states.copy(), play, steps, take, tick, self._shrink)

    def _ask(self, states: States) -> Floats:
        simulator, caller = Simulator(self.problem, states), self._caller
        seen = simulator.observe()
        controls = self._controls(simulator, seen, starting=True)
        if caller.state is not None or self._frames:
            raise needs_no_memory()
        certain = caller.deterministic and is_sb3(caller.policy)
        if not (certain or np.array_equal(controls, self._controls(simulator, seen, starting=False))):
            raise needs_no_memory()
        return controls

    def exact_value(self, critic: ExactCritic) -> float:
        return critic.value_of(self._ask)
