"""Every agent that the command line knows: those of `energy_gym_agents` and of Stable-Baselines3."""

from typing import Any

import energy_gym_agents
from energy_gym.errors import unknown
from energy_gym_agents.agent import Agent, restore
from energy_gym_baselines.deep.agents import ALGORITHMS


def names() -> list[str]:
    """The name of each agent."""
    return [*energy_gym_agents.names(), *ALGORITHMS]


def agent_class(name: str) -> type[Agent]:
    """The class of the agent called `name`."""
    if name not in names():
        raise unknown("agent", name, names())
    return ALGORITHMS.get(name) or energy_gym_agents.agent_class(name)


def make(name: str, env: Any, seed: int = 0, **settings: Any) -> Agent:
    """An untrained agent, of the class called `name`."""
    return agent_class(name)(env, seed, **settings)


def load(path: Any, env: Any = None) -> Agent:
    """A saved agent. With `env`, it must be the problem that the agent is for."""
    return restore(path, env, agent_class)
