"""How far from optimal a policy is."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.special import stdtrit

from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.base import Problem
from energy_gym.scoring.calling import is_sb3, seeded_sampling
from energy_gym.scoring.one_by_one import OneByOne
from energy_gym.scoring.player import Player, player_for
from energy_gym.scoring.report import Report
from energy_gym.simulation.episodes import Glance, Returns, Thinning, steps_to_score
from energy_gym.simulation.policy import Policy
from energy_gym.simulation.simulator import new_states, require_room_for
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.solvers.solve import exact_critic, reference_for
from energy_gym.support.arrays import Floats, States
from energy_gym.support.parameters import choice, flag, integer, optional, seed_number
from energy_gym.support.progress import Tick, progress_bar
from energy_gym.support.randomness import spawn_streams

_DEFAULT_STEPS = 100_000
_DEFAULT_ENDLESS_EPISODES = 64
_THINNED_EPISODES, _THINNED_FROM = 256, 1000
_ROUGH_EPISODES, _GLANCED_EPISODES = 200, 64
_WANTED_MARGIN, _MOST_EPISODES = 0.008, 30_000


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


def _sampled(
    player: Player, states: States, critic: Any, tick: Tick, thinning: Thinning | None = None
) -> tuple[Floats, str]:
    """Each episode's return, and the method. The regret stands in for it where that is sound."""
    problem = player.problem
    sums = Returns(problem, len(states), critic, thinning)
    player.play(states, thinning.lengths if thinning else steps_to_score(problem), sums, tick)
    doubt = player.departure
    if not doubt and critic is not None and isinstance(player, OneByOne) and sums.disagree():
        doubt = "the policy earns what its regret cannot explain, as if something tampered with the env"
    if doubt:
        warnings.warn(
            f"{doubt}, so the value is the plain mean return; the optimum is still that of the whole problem",
            stacklevel=3,
        )
    return (sums.earned, "simulate") if doubt or critic is None else (sums.charged, "regret")


def _enough(pilot: Floats, figures: Figures) -> int:
    """How many episodes would give a score the wanted margin."""
    margin = _WANTED_MARGIN * (figures.value - figures.baseline)
    return math.ceil(min((1.96 * pilot.std(ddof=1) / margin) ** 2, _MOST_EPISODES)) if margin > 0 else 0


def rough_score(policy: Policy, problem: Problem, seed: int) -> float:
    """A score that is quick enough for each point of a learning curve."""
    critic, figures = reference_for(problem)
    if problem.horizon or steps_to_score(problem) <= _THINNED_FROM or not isinstance(critic, Critic):
        return evaluate(policy, problem, None if problem.scenarios else _ROUGH_EPISODES, seed).score
    glance = Glance(problem, _GLANCED_EPISODES)
    sums = Returns(problem, _GLANCED_EPISODES, critic, glance)
    player_for(policy, problem).play(
        episodes_to_score(problem, _GLANCED_EPISODES, seed), glance.lengths, sums
    )
    value = float(sums.charged.mean())
    return Report(
        problem.name, "regret", 0, value, (value, value), 0, figures.value, figures.upper, figures.baseline
    ).score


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
    """Score a policy by what a plain loop of `reset` and `step` earns with it, against the optimum.

    Args:
        policy: A function of `(observation)` or `(observation, info)`, or an object with such a `predict`,
            which may also take Stable-Baselines3's keywords. Its `reset()` is called before each episode.
        env: An id, or an env with any wrappers. It is left as it was.
        episodes: How many to play. By default about 100,000 steps' worth, or 256 endless ones that are
            thinned as the discount falls. A fleet takes 500 to 30,000, as the policy needs for ±0.01.
        seed: Policies scored with one seed meet the same prices.
        method: `"simulate"` (the mean return), `"regret"` (the optimum less the mean regret, with far less
            noise), `"exact"` (no sampling; for a deterministic policy without memory) or `"auto"`.
        deterministic: Passed to a `predict` that takes it.
        normalization: The `VecNormalize` of a loaded model, or False for none.
        progress: Whether to show a bar.
        **changes: Parameters of the problem, and `actions`, as in `gym.make`.

    Returns:
        The policy's value, its interval and its score.
    """
    episodes = optional(integer(2, 10**12))("episodes", episodes)
    seed, progress = seed_number("seed", seed), flag("progress", progress)
    method = choice("auto", "simulate", "regret", "exact")("method", method)
    player = player_for(policy, env, normalization=normalization, deterministic=deterministic, **changes)
    problem = player.problem
    reference, figures = reference_for(problem, progress=progress)
    if method == "regret" and not isinstance(reference, Critic):
        raise ParameterError("method='regret' needs a model of the prices; use method='simulate'")
    if normalization and isinstance(policy, Policy):
        no_effect("normalization", "the project's own policies take raw observations")
    if method == "exact" and not deterministic and is_sb3(getattr(policy, "model", policy)):
        raise ParameterError("method='exact' needs a deterministic policy; use method='regret'")

    with (
        progress_bar(f"Scoring on {problem.name}", progress) as tick,
        seeded_sampling(not deterministic, seed),
    ):
        if method == "exact" and not problem.scenarios:
            if episodes is not None:
                no_effect("episodes", "method='exact' samples nothing")
            value = player.exact_value(exact_critic(problem, "method='exact'"))
            error, margin, count = 0.0, 0.0, 0
        else:
            critic = reference if method != "simulate" and isinstance(reference, Critic) else None
            pilot = None if episodes or critic is None else problem.pilot_episodes
            long = not (episodes or problem.horizon) and steps_to_score(problem) > _THINNED_FROM
            thinning = Thinning(problem, _THINNED_EPISODES, seed) if long else None
            states = episodes_to_score(problem, _THINNED_EPISODES if long else pilot or episodes, seed)
            samples, used = _sampled(player, states, critic, tick, thinning)
            if pilot and used == "regret" and (count := _enough(samples, figures)) > pilot:
                states = episodes_to_score(problem, count, seed)
                samples, used = _sampled(player, states, critic, tick)
            # Each column is one recorded episode, or there is one column. Columns are strata.
            samples = samples.reshape(-1, 1 if player.departure else problem.scenarios or 1)
            if method == "exact" and np.ptp(samples, axis=0).any():
                raise ParameterError("method='exact' needs a deterministic policy; use method='simulate'")
            (passes, strata), method = samples.shape, method if method == "exact" else used
            value, count = float(samples.mean()), len(states)
            error = math.sqrt(samples.var(axis=0, ddof=1).mean() / count)
            margin = error * float(stdtrit((passes - 1) * strata, 0.975))
    ci = (value - margin, value + margin)
    return Report(
        problem.name, method, count, value, ci, error, figures.value, figures.upper, figures.baseline
    )
