"""Approximate dynamic programming agents and rule-based policies for energy-gym."""

from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.backward import BackwardLinear, BackwardLookup
from energy_gym_agents.catalogue import agent_class, load, make, names
from energy_gym_agents.concave import ConcaveADP
from energy_gym_agents.direct_search import DirectSearch
from energy_gym_agents.fitted import FittedAPI
from energy_gym_agents.least_squares import IVAPI, LSAPI
from energy_gym_agents.monotone import AVI, MonotoneADP
from energy_gym_agents.monotone_post import MonotoneADPPost
from energy_gym_agents.mpc import MPC
from energy_gym_agents.price_aware import PriceAwareDP
from energy_gym_agents.rules import RuleA, RuleB, RuleC
from energy_gym_agents.simple import Myopic, Random
from energy_gym_agents.threshold import Threshold

__all__ = [
    "AVI",
    "IVAPI",
    "LSAPI",
    "MPC",
    "Agent",
    "BackwardLinear",
    "BackwardLookup",
    "ConcaveADP",
    "DirectSearch",
    "FittedAPI",
    "MonotoneADP",
    "MonotoneADPPost",
    "Myopic",
    "PriceAwareDP",
    "Random",
    "RuleA",
    "RuleB",
    "RuleC",
    "Stage",
    "Threshold",
    "agent_class",
    "load",
    "make",
    "names",
]
