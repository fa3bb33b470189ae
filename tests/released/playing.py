"""The envs of the stored files, and a plain loop that owes nothing to the scorer."""

import gymnasium as gym
import numpy as np
import pandas as pd


def make_env(name, changes):
    """JSON holds no table, so `forecasts=True` stands for a fixed one."""
    if changes.get("forecasts"):
        times = pd.date_range("2001-01-01", "2001-01-15", freq="h")
        changes = {
            **changes,
            "forecasts": pd.DataFrame({"wind": 2 + np.sin(np.arange(len(times)) / 5)}, times),
        }
    return gym.make(f"EnergyGym/{name}-v0", **changes)


def revenue(move, price):
    """A user's reward. Pickled envs name it, so it must stay here."""
    return -move * price


def earned(agent, env, steps=96):
    observation, _ = env.reset(seed=3)
    total, state = 0.0, None
    for _ in range(steps):
        action, state = agent.predict(observation, state, deterministic=True)
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        if terminated or truncated:
            (observation, _), state = env.reset(), None
    return total
