"""Any policy, as a function from a batch of episodes to their controls."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from energy_gym.actions import Actions, observation_space
from energy_gym.arrays import Floats, Observations, States
from energy_gym.errors import ParameterError
from energy_gym.lookup import actions_of
from energy_gym.parameters import flag
from energy_gym.scoring.wrappers import Pipeline, pipeline_for
from energy_gym.simulator import Simulator


def _keywords(function: Callable[..., Any]) -> set[str]:
    """Which of Stable-Baselines3's keywords `predict` takes."""
    parameters = inspect.signature(function).parameters.values()
    names = {parameter.name for parameter in parameters}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        names |= {"state", "episode_start", "deterministic"}
    return names & {"state", "episode_start", "deterministic", "action_masks"}


class Player:
    def __init__(self, policy: Any, actions: Actions, pipeline: Pipeline, deterministic: bool = True) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise ParameterError(
                f"policy must have a predict method or be a function, not {repr(policy)[:60]}"
            )
        if hasattr(policy, "check_problem"):
            policy.check_problem(actions.problem)
        space = getattr(policy, "action_space", None)
        if isinstance(space, spaces.Space) and not pipeline.action_steps:
            actions = Actions(actions.problem, "discrete" if isinstance(space, spaces.Discrete) else "box")
            if (space.shape, getattr(space, "n", 0)) != (actions.space.shape, getattr(actions.space, "n", 0)):
                raise ParameterError(
                    f"the policy acts in {space}, but {actions.problem.name} has {actions.space}"
                )
        expected = getattr(getattr(policy, "observation_space", None), "shape", None)
        shape = observation_space(actions.problem).shape
        if expected and not pipeline.observation_steps and expected != shape:
            raise ParameterError(
                f"the policy observes shape {expected}, but {actions.problem.name} has {shape}"
            )

        self._policy, self._actions, self._pipeline = policy, actions, pipeline
        self._keywords = _keywords(policy.predict) if hasattr(policy, "predict") else None
        self._deterministic = deterministic
        self._takes_batches: bool | None = None if hasattr(policy, "predict") else False
        self._memory: Any = None
        if isinstance(space, spaces.Space) and hasattr(policy, "get_env"):
            self._takes_batches = True

    def __call__(self, simulator: Simulator, observations: Observations, starting: bool) -> Floats:
        if starting:
            self._memory = None
            for stack in self._pipeline.stacks:
                stack.clear()
        seen: Any = observations
        for step in self._pipeline.observation_steps:
            seen = step(seen)
        extras: dict[str, Any] = {}
        if self._keywords:
            extras["episode_start"] = np.full(len(seen), starting)
            if "action_masks" in self._keywords and self._actions.discrete:
                extras["action_masks"] = simulator.masks()

        chosen = self._ask_batch(seen, extras) if self._takes_batches is not False else None
        if chosen is None:
            chosen = self._ask_each(seen, extras)
        for step in reversed(self._pipeline.action_steps):
            chosen = step(chosen)
        return self._actions.to_controls(chosen, len(seen))

    def _predict(self, seen: Any, memory: Any, extras: dict[str, Any]) -> tuple[Any, Any]:
        offered = {"state": memory, "deterministic": self._deterministic, **extras}
        answer = self._policy.predict(
            seen, **{key: offered[key] for key in offered.keys() & (self._keywords or ())}
        )
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)

    def _ask_batch(self, seen: Any, extras: dict[str, Any]) -> Any:
        """Returns None if the policy turns out to take one observation at a time."""
        if self._takes_batches:
            chosen, self._memory = self._predict(seen, self._memory, extras)
            return chosen
        self._takes_batches = False
        if len(seen) == seen.shape[-1]:  # Code for one observation could misread a square batch and not fail.
            return None
        try:
            chosen, memory = self._predict(seen, None, extras)
        except Exception:  # A true fault comes up again when the policy is asked about one observation.
            return None
        if np.shape(chosen)[:1] != (len(seen),):
            return None
        self._takes_batches, self._memory = True, memory
        return chosen

    def _ask_each(self, seen: Any, extras: dict[str, Any]) -> Any:
        if self._keywords is None:
            return [self._policy(row) for row in seen]
        memories = self._memory or [None] * len(seen)
        answers = []
        for i, row in enumerate(seen):
            own = {
                key: value[i : i + 1] if key == "episode_start" else value[i] for key, value in extras.items()
            }
            answers.append(self._predict(row, memories[i], own))
        chosen, memories = zip(*answers, strict=True)
        self._memory = memories if any(memory is not None for memory in memories) else None
        return list(chosen)

    def ask(self, states: States) -> Floats:
        """The controls in `states`, for `method="exact"`. A policy with chance or memory is refused."""
        simulator = Simulator(self._actions.problem, states)
        observations = simulator.observe()
        controls = self(simulator, observations, starting=True)
        if self._memory is not None or self._pipeline.stacks:
            raise ParameterError("method='exact' needs a policy without memory; use method='regret'")
        if not np.array_equal(controls, self(simulator, observations, starting=False)):
            raise ParameterError("method='exact' needs a deterministic policy; use method='regret'")
        return controls


def player_for(
    policy: Any, env: Any, *, normalization: Any = None, deterministic: bool = True, **changes: Any
) -> tuple[Player, Any]:
    """The policy behind the wrappers of `env`, and the problem that it plays."""
    actions = actions_of(env, **changes)
    pipeline = pipeline_for(policy, env, actions.problem, normalization)
    return Player(policy, actions, pipeline, flag("deterministic", deterministic)), actions.problem
