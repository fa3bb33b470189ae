"""Steps a second, resets included."""

from collections.abc import Callable, Iterator

import gymnasium as gym

import energy_gym
from benchmarks.timing import Row, medians
from energy_gym.problems.catalogue import env_id

FAMILIES = [
    *("WindStorage-P02", "BatteryArbitrage-P18", "WindStorage-C01", "BatteryArbitrage-C03"),
    *("HourAheadBidding-F1", "HourAheadBidding-A2", "SingleNode-S05High", "HSMMStorage-H04"),
    *(name for name in energy_gym.names() if name.startswith(("Market", "Markov", "Challenge"))),
    *("StorageFleet-N08", "StorageFleet-N32"),
]


def single(name: str, steps: int) -> Callable[[], None]:
    env = gym.make(name)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector(name: str, steps: int, count: int = 1024, **changes: int) -> Callable[[], None]:
    envs = gym.make_vec(name, count, vectorization_mode="vector_entry_point", **changes)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]
    envs.reset(seed=0)

    def run() -> None:
        for action in actions:
            envs.step(action)

    return run


def stepping() -> Iterator[Row]:
    for label, build, steps in (("One env", single, 5000), ("1,024 envs", vector, 200)):
        works = [build(name, steps) for name in ("CartPole-v1", *map(env_id, FAMILIES))]
        theirs, *ours = (1e6 * time / steps for time in medians(works, 21))
        for name, time in zip(FAMILIES, ours, strict=True):
            yield (
                f"{label}, {name}",
                "CartPole-v1",
                f"{time:.1f} µs",
                f"{theirs:.1f} µs",
                f"{theirs / time:.1f}× faster",
            )
    yield from without_info()


def without_info() -> Iterator[Row]:
    works = [vector("CartPole-v1", 200), vector(env_id("WindStorage-P02"), 200, physical_info=False)]
    theirs, ours = (1e6 * time / 200 for time in medians(works, 21))
    yield (
        "1,024 envs, P02 without info",
        "CartPole-v1",
        f"{ours:.1f} µs",
        f"{theirs:.1f} µs",
        f"{theirs / ours:.1f}× faster",
    )


def training() -> Iterator[Row]:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env as make_dummy_vec_env

    from energy_gym.sb3 import make_vec_env

    torch.set_num_threads(1)
    name = env_id("WindStorage-P02")
    for count in (16, 256):
        every_envs = (
            make_vec_env(name, count, physical_info=False),
            make_dummy_vec_env(lambda: gym.make(name), count),
        )
        models = [
            PPO("MlpPolicy", envs, n_steps=4096 // count, batch_size=512, seed=0) for envs in every_envs
        ]
        ours, theirs = medians([lambda model=model: model.learn(4096) for model in models], 9)
        yield (
            f"PPO, 4,096 steps on {count} envs",
            "DummyVecEnv",
            f"{ours:.3f} s",
            f"{theirs:.3f} s",
            f"{theirs / ours:.2f}× faster",
        )
