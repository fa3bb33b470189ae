"""Stable-Baselines3 runs and the command line of energy-gym."""

from energy_gym_baselines.catalogue import agent_class, load, make, names

__all__ = ["agent_class", "load", "make", "names"]
