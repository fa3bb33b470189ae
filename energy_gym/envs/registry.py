"""The Gymnasium ids."""

import gymnasium

from energy_gym.problems.catalogue import INSTANCES, MEANINGS, TRAINING_STEPS, env_id


def register_all() -> None:
    for spelling, name in MEANINGS.items():
        if env_id(spelling) in gymnasium.registry:
            continue
        # The environments check the order of calls and their own input, so two wrappers are spared.
        gymnasium.register(
            env_id(spelling),
            entry_point="energy_gym.envs.single:EnergyEnv",
            vector_entry_point="energy_gym.envs.vector:EnergyVectorEnv",
            max_episode_steps=TRAINING_STEPS if INSTANCES[name].endless else None,
            order_enforce=False,
            disable_env_checker=True,
            kwargs={"problem": name},
        )
