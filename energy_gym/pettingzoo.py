"""The fleet as a PettingZoo `ParallelEnv`, with one agent for each battery. Needs the `pettingzoo` extra."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ActionError, ParameterError, no_effect
from energy_gym.problems.base import START_OPTIONS, Problem
from energy_gym.problems.fleet.problem import StorageFleet
from energy_gym.simulation.lookup import actions_of
from energy_gym.support.arrays import Observations
from energy_gym.support.extras import library
from energy_gym.support.parameters import choice, table

try:
    from pettingzoo import ParallelEnv
except ImportError:  # The module can still be read for its documentation. Making an env says what to install.
    ParallelEnv = object

__all__ = ["FleetParallelEnv", "JointPolicy"]

ByAgent = dict[str, Any]

_STATE_BEING_SCORED: ContextVar[Observations] = ContextVar("state being scored")
"""Set while a `JointPolicy` asks its agents. Agents that read `env.state()` then see the episode that is scored."""


class FleetParallelEnv(ParallelEnv):
    """A `StorageFleet` in which each battery is an agent, named `battery_0`, `battery_1` and so on.

    An agent's action is one number, the share of its power from −1 (discharge) to 1 (charge). Its reward is an
    equal share of the fleet's money, so the agents' best joint policy is the fleet's optimum.

    Args:
        problem: The id of a fleet, or a `StorageFleet`.
        observe: With `"fleet"`, each agent sees every level, the price and the time. With `"own"`, it sees its
            own level, the price and the time.
        **changes: Parameters of the fleet, as in `gym.make`.

    Attributes:
        fleet: The Gymnasium env that makes the steps. Pass it to `evaluate`, with a `JointPolicy`.
    """

    def __init__(
        self,
        problem: str | Problem = "StorageFleet",
        observe: str = "fleet",
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        library("pettingzoo", extra="pettingzoo")
        if not isinstance(problem, str | Problem):
            raise ParameterError(f"problem must be a fleet's id or a StorageFleet, not {repr(problem)[:60]}")
        self.observe = choice("fleet", "own")("observe", observe)
        chosen = actions_of(problem, **changes).problem
        if not isinstance(chosen, StorageFleet):
            raise ParameterError(f"{chosen.name} has one battery; use a fleet, such as 'StorageFleet-N04'")
        self.fleet = EnergyEnv(chosen, render_mode=render_mode)
        self.metadata = {**self.fleet.metadata, "name": "storage_fleet_v0", "is_parallelizable": True}
        self.render_mode = render_mode
        self.possible_agents = [f"battery_{i}" for i in range(chosen.batteries)]
        self.agents: list[str] = []

        # The fleet's observation is every battery's level, then the price and the time.
        whole: Any = self.fleet.observation_space
        columns = list(range(whole.shape[0]))
        self._columns = {
            agent: columns if observe == "fleet" else [i, *columns[chosen.batteries :]]
            for i, agent in enumerate(self.possible_agents)
        }
        self.state_space = whole
        self.observation_spaces = {
            agent: spaces.Box(whole.low[seen], whole.high[seen]) for agent, seen in self._columns.items()
        }
        self.action_spaces = {agent: spaces.Box(-1.0, 1.0, (1,), np.float32) for agent in self._columns}
        self._state: Observations | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        given = {} if options is None else table("options", options)
        # PettingZoo's own tests pass an unknown option, so that is a warning and not an error.
        for name in [name for name in given if name not in START_OPTIONS]:
            no_effect(f"the option {name!r}", "a fleet takes only 'observation', the state to start in")
        known = {name: value for name, value in given.items() if name in START_OPTIONS}
        self._state, info = self.fleet.reset(seed=seed, options=known or None)
        self.agents = list(self.possible_agents)
        return self._split(self._state), {agent: dict(info) for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("call reset() before step(), and again after an episode terminates")
        self._state, money, terminated, truncated, info = self.fleet.step(self._join(actions))
        if terminated or truncated:
            self.agents = []
        return (
            self._split(self._state),
            dict.fromkeys(agents, money / len(agents)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> Observations:
        """The fleet's whole observation, whatever the agents see."""
        state = _STATE_BEING_SCORED.get(self._state)
        if state is None:
            raise ResetNeeded("call reset() before state()")
        return state.copy()

    def render(self) -> Any:
        return self.fleet.render()

    def close(self) -> None:
        self.fleet.close()

    def _split(self, state: Observations) -> ByAgent:
        """Each agent's own copy of what it sees of one state, or of a batch of them."""
        return {agent: state[..., seen] for agent, seen in self._columns.items()}

    def _join(self, actions: Any, batch_shape: tuple[int, ...] = ()) -> Any:
        """The fleet's action, or a batch of them, from each agent's."""
        if not isinstance(actions, Mapping) or set(actions) != set(self.possible_agents):
            given = list(actions) if isinstance(actions, Mapping) else actions
            raise ActionError(
                f"actions must be a dict with an entry for each of {self.possible_agents}, not {repr(given)[:80]}"
            )
        parts, shape = [np.asarray(actions[agent]) for agent in self.possible_agents], (*batch_shape, 1)
        for agent, part in zip(self.possible_agents, parts, strict=True):
            if part.shape != shape or part.dtype.kind not in "iuf":
                raise ActionError(
                    f"the action of {agent} must be an array of numbers of shape {shape}, "
                    f"not {repr(actions[agent])[:60]}"
                )
        return np.concatenate(parts, axis=-1)


class JointPolicy:
    """The agents of a `FleetParallelEnv` as one policy for its `fleet`, which `evaluate` takes.

    Args:
        policy: A function from the dict of the agents' observations to the dict of their actions. Its `reset()`
            is called before each episode, if it has one. If it is asked side by side, each observation and each
            action has one row an episode.
        env: The `FleetParallelEnv`, without wrappers.
    """

    def __init__(self, policy: Callable[[ByAgent], ByAgent], env: FleetParallelEnv) -> None:
        if type(env) is not FleetParallelEnv:
            raise ParameterError(
                f"env must be a FleetParallelEnv itself, not a {type(env).__name__}, which a score would skip; "
                "pass a plain one, and let the policy do what its wrappers do to observations and actions"
            )
        if not callable(policy):
            raise ParameterError(
                "policy must be a function from the dict of observations to the dict of actions, "
                f"not {repr(policy)[:60]}"
            )
        self.policy, self.env = policy, env
        self.side_by_side = getattr(policy, "side_by_side", False)
        if hasattr(policy, "reset"):
            self.reset = policy.reset

    def __call__(self, observation: Observations) -> Any:
        state = np.asarray(observation)
        if state.shape[-1:] != self.env.state_space.shape:
            raise ParameterError(
                f"these agents act on {len(self.env.possible_agents)} batteries, and an observation of shape "
                f"{state.shape} is not theirs; score them on their env's `fleet`"
            )
        token = _STATE_BEING_SCORED.set(state)
        try:
            actions = self.policy(self.env._split(state))
        finally:
            _STATE_BEING_SCORED.reset(token)
        return self.env._join(actions, state.shape[:-1])
