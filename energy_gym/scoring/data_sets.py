"""Data sets for offline reinforcement learning."""

import warnings
from typing import Any

import numpy as np

from energy_gym.adapters.stable_baselines import seeded_sampling
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.scoring.player import Player
from energy_gym.scoring.stochastic import player_with_probabilities
from energy_gym.simulation.episodes import steps_to_score
from energy_gym.simulation.simulator import new_states
from energy_gym.solvers.critic import ExactCritic
from energy_gym.solvers.solve import exact_critic, solver_for
from energy_gym.support.machine import require_memory
from energy_gym.support.parameters import flag, integer, seed_number
from energy_gym.support.progress import progress_bar
from energy_gym.support.randomness import spawn_streams


def _most_steps(player: Player) -> int:
    """The length at which a plain loop's episodes end or are truncated. An endless problem always has one."""
    problem = player.problem
    if problem.horizon is not None:
        return min(problem.horizon, player.time_limit or problem.horizon)
    return player.time_limit or (steps_to_score(problem) if player.has_an_env else TRAINING_STEPS)


def collect(
    policy: Any, env: Any, episodes: int = 1000, seed: int = 0, *, progress: bool = False, **changes: Any
) -> dict[str, Any]:
    """Play episodes and keep every step, as a data set for offline learning and off-policy evaluation.

    Args:
        policy: Anything that `evaluate` takes.
        env: An id, or an env with any wrappers. It is left as it was. Its time limit truncates the episodes.
        episodes: The number of episodes to play.
        seed: The seed of the prices, and of the draws from a policy's `probabilities`.
        progress: Whether to show a progress bar.
        **changes: Parameters of the problem to change, and options for the policy, as in `evaluate`.

    Returns:
        Arrays with one row a step, episode after episode: `episode`, `observation`, `action`, `reward`,
        `next_observation`, `terminated` and `truncated`. Observations and actions are those that the policy saw
        and gave, and rewards are in money. `probability` is the chance that the policy had of taking its action,
        if that is known. `regret` is V*(s) − Q*(s, a), if the problem has an exact value function.
    """
    episodes = integer(1, 10**12)("episodes", episodes)
    seed = seed_number("seed", seed)
    progress = flag("progress", progress)
    player = player_with_probabilities(policy, env, seed, **changes)
    if player.abilities.probabilities is not None and not player.caller.draws:
        warnings.warn(
            "the policy's actions do not follow its probabilities, so the data has no `probability`; "
            "if its predict samples only when asked to, pass deterministic=False",
            stacklevel=2,
        )
    problem = player.problem
    steps = _most_steps(player)
    if not (problem.scenarios and problem.cut_for_training):  # Such a record is played in short stretches.
        bytes_a_step = 16 * len(problem.dynamics.features) + 100
        require_memory(float(episodes) * steps * bytes_a_step, f"episodes={episodes:,}")
    is_exact = bool(problem.solver) and issubclass(solver_for(problem), ExactCritic)
    critic = exact_critic(problem, "collect") if is_exact else None

    states = new_states(problem, spawn_streams(seed, episodes, "collect"))
    samples = not changes.get("deterministic", True)
    with progress_bar(f"Collecting on {problem.name}", progress) as tick, seeded_sampling(samples, seed):
        data = player.record(states, steps, critic, tick)
    if player.abilities.certain and data["action"].dtype.kind in "iu":
        data["probability"] = np.ones(len(data["action"]))
    return data
