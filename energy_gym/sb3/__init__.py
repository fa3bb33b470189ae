"""What Stable-Baselines3 needs to train on these envs and to watch its score. Needs the `sb3` extra."""

from energy_gym.sb3.callback import ScoreCallback
from energy_gym.sb3.vec_env import NativeVecEnv, make_vec_env

__all__ = ["NativeVecEnv", "ScoreCallback", "make_vec_env"]
