"""Approximate dynamic programming agents and rule-based policies for energy-gym."""

from energy_gym.compatibility.paths import moved_names
from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.catalogue import agent_class, load, make, names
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

__getattr__ = moved_names(__name__)
__all__ = [
    "AVI",
    "IVAPI",
    "LSAPI",
    "MPC",
    "Agent",
    "BackwardLinear",
    "BackwardLookup",
    "ConcaveADP",
    "Constant",
    "DirectSearch",
    "FittedAPI",
    "HourlyDP",
    "LastWeek",
    "MonotoneADP",
    "MonotoneADPPost",
    "Myopic",
    "PriceAwareDP",
    "PriceTakers",
    "Random",
    "RuleA",
    "RuleB",
    "RuleC",
    "SampledDP",
    "SelfConsumption",
    "Stage",
    "Threshold",
    "agent_class",
    "load",
    "make",
    "names",
]
