"""Stable-Baselines3 runs, backtests, the papers' experiments and the command line of energy-gym."""

from energy_gym_baselines.backtesting import backtest
from energy_gym_baselines.catalogue import agent_class, load, make, names

__all__ = ["agent_class", "backtest", "load", "make", "names"]
