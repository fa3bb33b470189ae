"""Approximate dynamic programming agents and rule-based policies for energy-gym."""

from energy_gym_agents.agent import Agent, Stage
from energy_gym_agents.catalogue import agent_class, load, make, names
from energy_gym_agents.simple import Myopic, Random

__all__ = ["Agent", "Myopic", "Random", "Stage", "agent_class", "load", "make", "names"]
