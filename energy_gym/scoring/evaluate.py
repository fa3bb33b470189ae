"""How far from optimal a policy is."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from energy_gym.arrays import States
from energy_gym.errors import ParameterError
from energy_gym.parameters import choice, flag, integer, optional, seed_number
from energy_gym.problems.base import Problem
from energy_gym.progress import progress_bar
from energy_gym.randomness import spawn_streams
from energy_gym.scoring.player import player_for
from energy_gym.scoring.report import Report
from energy_gym.simulator import new_states, require_room_for
from energy_gym.solvers.critic import Critic
from energy_gym.solvers.rollout import returns
from energy_gym.solvers.solve import exact_critic, reference_for

_DEFAULT_STEPS = 100_000
_DEFAULT_ENDLESS_EPISODES = 64


def episodes_to_score(problem: Problem, wanted: int | None, seed: int) -> States:
    """On recorded prices, whole passes through the record; two by default, to see if the policy varies."""
    if problem.scenarios:
        count = problem.scenarios * max(math.ceil((wanted or 0) / problem.scenarios), 2)
    elif problem.horizon is None:
        count = wanted or _DEFAULT_ENDLESS_EPISODES
    else:
        count = wanted or max(_DEFAULT_STEPS // problem.horizon, 500)
    require_room_for(problem, count, "episodes")
    states = new_states(problem, spawn_streams(seed, count, "evaluate"))
    if problem.scenarios:
        states["scenario"] = np.arange(count) % problem.scenarios
    return states


def evaluate(
    policy: Any,
    env: Any,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
    *,
    deterministic: bool = True,
    normalization: Any = None,
    progress: bool = False,
    **changes: Any,
) -> Report:
    """Score a policy against the optimum of an env or an id. The env itself is not stepped.

    `policy` has Stable-Baselines3's `predict`, or is a function from one observation to one action.
    Episodes run side by side, so a policy must keep any memory in `predict`'s state.

    `method` is `"simulate"` (the mean return), `"regret"` (the optimum less the mean regret, with far
    less noise), `"exact"` (no sampling; for a deterministic policy without memory) or `"auto"`.
    `normalization` is the `VecNormalize` of a loaded model. Further keywords change the problem.
    """
    episodes = optional(integer(2, 10**12))("episodes", episodes)
    seed, progress = seed_number("seed", seed), flag("progress", progress)
    method = choice("auto", "simulate", "regret", "exact")("method", method)
    player, problem = player_for(
        policy, env, normalization=normalization, deterministic=deterministic, **changes
    )
    reference, figures = reference_for(problem, progress=progress)
    if method == "auto":
        method = "regret" if isinstance(reference, Critic) else "simulate"
    if method == "regret" and not isinstance(reference, Critic):
        raise ParameterError("method='regret' needs a model of the prices; use method='simulate'")

    with progress_bar(f"Scoring on {problem.name}", progress) as tick:
        if method == "exact" and not problem.scenarios:
            value, error, margin, count = (
                exact_critic(problem, "method='exact'").value_of(player.ask),
                0.0,
                0.0,
                0,
            )
        else:
            states = episodes_to_score(problem, episodes, seed)
            samples = returns(problem, states, player, reference if method == "regret" else None, tick)
            samples = samples.reshape(-1, problem.scenarios or 1)
            if method == "exact" and np.ptp(samples, axis=0).any():
                raise ParameterError("method='exact' needs a deterministic policy; use method='simulate'")
            # Each column is one recorded episode, or there is one column. Columns are strata.
            passes, strata = samples.shape
            value, count = float(samples.mean()), len(states)
            error = math.sqrt(samples.var(axis=0, ddof=1).mean() / count)
            margin = error * float(stdtrit((passes - 1) * strata, 0.975))
    ci = (value - margin, value + margin)
    return Report(
        problem.name, method, count, value, ci, error, figures.value, figures.upper, figures.baseline
    )
