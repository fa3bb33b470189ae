"""Every agent that the command line knows: those of `energy_gym_agents` and of Stable-Baselines3."""

from typing import Any

import energy_gym_agents
from energy_gym.errors import unknown
from energy_gym_agents.agent import Agent, restore
from energy_gym_baselines.deep.agents import ALGORITHMS


def names() -> list[str]:
    """The name of each agent, the Stable-Baselines3 agents included."""
    return [*energy_gym_agents.names(), *ALGORITHMS]


def agent_class(name: str) -> type[Agent]:
    """The class of the agent called `name`, which may be a Stable-Baselines3 agent."""
    if name not in names():
        raise unknown("agent", name, names())
    return ALGORITHMS.get(name) or energy_gym_agents.agent_class(name)


def make(name: str, env: Any, seed: int = 0, **settings: Any) -> Agent:
    """Make an untrained agent of the kind called `name`, such as `"ppo"`. Its method `learn` trains it."""
    return agent_class(name)(env, seed, **settings)


def load(path: Any, env: Any = None) -> Agent:
    """Load an agent that `Agent.save` wrote, which may be a Stable-Baselines3 agent.

    Args:
        env: An id or an env, which must be of the problem that the agent was made for. It is needed if that problem's
            class is your own.
    """
    return restore(path, env, agent_class)
