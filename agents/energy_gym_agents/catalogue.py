"""The agents by name."""

from typing import Any

from energy_gym.errors import FileError, unknown
from energy_gym_agents.agent import Agent, restore
from energy_gym_agents.heuristics.constant import Constant
from energy_gym_agents.heuristics.simple import Myopic, Random
from energy_gym_agents.heuristics.threshold import Threshold
from energy_gym_agents.markets.hourly_dp import HourlyDP
from energy_gym_agents.markets.last_week import LastWeek
from energy_gym_agents.markets.price_aware import PriceAwareDP
from energy_gym_agents.markets.rules import RuleA, RuleB, RuleC
from energy_gym_agents.markets.self_consumption import SelfConsumption
from energy_gym_agents.planning.mpc import MPC
from energy_gym_agents.planning.price_takers import PriceTakers
from energy_gym_agents.policy_iteration.fitted import FittedAPI
from energy_gym_agents.policy_iteration.least_squares import IVAPI, LSAPI
from energy_gym_agents.search.direct_search import DirectSearch
from energy_gym_agents.value_tables.backward import BackwardLinear, BackwardLookup
from energy_gym_agents.value_tables.concave import ConcaveADP
from energy_gym_agents.value_tables.monotone import AVI, MonotoneADP
from energy_gym_agents.value_tables.monotone_post import MonotoneADPPost
from energy_gym_agents.value_tables.sampled_dp import SampledDP

_CLASSES: tuple[type[Agent], ...] = (
    Myopic,
    Random,
    Constant,
    LSAPI,
    IVAPI,
    DirectSearch,
    MonotoneADP,
    AVI,
    FittedAPI,
    BackwardLookup,
    BackwardLinear,
    Threshold,
    ConcaveADP,
    MPC,
    MonotoneADPPost,
    HourlyDP,
    RuleA,
    RuleB,
    RuleC,
    PriceAwareDP,
    LastWeek,
    PriceTakers,
    SampledDP,
    SelfConsumption,
)
_AGENTS = {kind.name: kind for kind in _CLASSES}


def names() -> list[str]:
    """The name of each agent of this package. `energy_gym_baselines.names` adds the Stable-Baselines3 agents."""
    return list(_AGENTS)


def agent_class(name: str) -> type[Agent]:
    """The class of the agent called `name`."""
    if not isinstance(name, str) or name not in _AGENTS:
        raise unknown("agent", name, _AGENTS)
    return _AGENTS[name]


def make(name: str, env: Any, seed: int = 0, **settings: Any) -> Agent:
    """Make an untrained agent of the kind called `name`, such as `"threshold"`. Its method `learn` trains it."""
    return agent_class(name)(env, seed, **settings)


def load(path: Any, env: Any = None) -> Agent:
    """Load an agent that `Agent.save` wrote.

    Args:
        env: An id or an env, which must be of the problem that the agent was made for. It is needed if that problem's
            class is your own.
    """

    def class_of(name: str) -> type[Agent]:
        if name not in _AGENTS:
            raise FileError(
                f"{path} holds the agent {name!r}; open it with its own class's load, "
                "or with energy_gym_baselines.load if it comes from Stable-Baselines3"
            )
        return _AGENTS[name]

    return restore(path, env, class_of)
