"""Stable-Baselines3's algorithms as agents."""

from energy_gym.moves import moved_names

__getattr__ = moved_names(__name__)
