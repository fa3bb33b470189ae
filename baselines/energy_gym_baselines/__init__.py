"""Stable-Baselines3 runs, backtests, the papers' experiments and the command line of energy-gym."""

from energy_gym.moves import moved_names
from energy_gym_baselines.backtests.backtesting import backtest
from energy_gym_baselines.catalogue import agent_class, load, make, names

__getattr__ = moved_names(__name__)
__all__ = ["agent_class", "backtest", "load", "make", "names"]
