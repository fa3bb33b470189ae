"""How far from optimal a policy is."""

from typing import Any

from energy_gym.adapters.stable_baselines import seeded_sampling
from energy_gym.errors import ParameterError, no_effect
from energy_gym.problems.base import Problem
from energy_gym.scoring.player import Player, player_for
from energy_gym.scoring.report import Report, with_open_optimum, with_returns
from energy_gym.scoring.sampling import Estimate, episodes_to_score, may_shorten_episodes, sampled_estimate
from energy_gym.scoring.stochastic import player_with_probabilities
from energy_gym.simulation.episodes import Returns
from energy_gym.simulation.policy import Policy
from energy_gym.simulation.weighting import ShortEpisodes
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.solvers.solve import exact_critic, reference_for, warn_if_open
from energy_gym.support.parameters import choice, flag, integer, optional, seed_number
from energy_gym.support.progress import progress_bar

_ROUGH_EPISODES = 200
_ROUGH_ENDLESS_EPISODES = 64


def _report(problem: Problem, estimate: Estimate, figures: Figures) -> Report:
    report = Report(
        id=problem.name,
        method=estimate.method,
        episodes=estimate.episodes,
        value=estimate.value,
        ci=(estimate.value - estimate.margin, estimate.value + estimate.margin),
        standard_error=estimate.standard_error,
        optimal=figures.value,
        upper=figures.upper,
        baseline=figures.baseline,
    )
    report = with_returns(report, estimate.returns)
    return report if figures.details.get("closed", True) else with_open_optimum(report)


def _exact_estimate(player: Player, episodes: int | None) -> Estimate:
    if episodes is not None:
        no_effect("episodes", "method='exact' samples nothing")
    return Estimate("exact", player.exact_value(exact_critic(player.problem, "method='exact'")))


def _exact_on_a_record(estimate: Estimate) -> Estimate:
    """Every recorded episode has been played at least twice. If each earned the same every time, that is exact."""
    if estimate.varies:
        raise ParameterError("method='exact' needs a deterministic policy; use method='simulate'")
    return estimate._replace(method="exact")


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
    side_by_side: bool | None = None,
    **changes: Any,
) -> Report:
    """Score a policy against the optimum. Its value is what it earns in a plain loop of `reset` and `step`.

    Args:
        policy: A function of `(observation)` or `(observation, info)` that returns an action. Or an object whose
            `predict` is such a function, and may also take Stable-Baselines3's keywords. Its `reset()`, if it has
            one, is called before each episode. Or an object with just `probabilities(observations)`, from which its
            Discrete actions are drawn.
        env: An id, or an env with any wrappers. The env is left as it was.
        episodes: The number of episodes to play. The default makes about 100,000 steps, and is at least 500. An
            endless problem takes 64, or else 256 of which more and more stop early as the discount falls. A fleet
            takes 500 to 30,000, as many as a score within ±0.01 needs.
        seed: The seed of the episodes. Policies that are scored with the same seed meet the same prices.
        method: `"simulate"` takes the mean return. `"regret"` subtracts from the optimum what each action loses
            against the best one, which has far less noise. `"exact"` samples nothing, and needs a policy without
            memory that is deterministic or has `probabilities`. `"auto"` takes `"regret"` where the problem allows it.
        deterministic: Whether the policy is asked for its best action, and not a random draw. It is passed to a
            `predict` that takes it.
        normalization: The `VecNormalize` or `NormalizeObservation` that the policy was trained under. Its statistics
            are frozen. False leaves any `VecNormalize` out.
        progress: Whether to show a progress bar.
        side_by_side: True says that the policy takes a batch of observations, and returns an action for each row. It
            must keep no memory outside `state`. All episodes then run at once, which is far quicker for a network. By
            default it is the policy's attribute of that name.
        **changes: Parameters of the problem to change, and `actions`, as in `gym.make`.

    Returns:
        The policy's value, its confidence interval and its score.
    """
    episodes = optional(integer(2, 10**12))("episodes", episodes)
    seed = seed_number("seed", seed)
    method = choice("auto", "simulate", "regret", "exact")("method", method)
    progress = flag("progress", progress)

    options: dict[str, Any] = {
        "normalization": normalization,
        "deterministic": deterministic,
        "side_by_side": side_by_side,
    }
    if method == "exact":
        player = player_with_probabilities(policy, env, seed, **options, **changes)
    else:
        player = player_for(policy, env, seed=seed, **options, **changes)
    problem = player.problem
    reference, figures = reference_for(problem, progress=progress)
    warn_if_open(problem, figures)
    if method == "regret" and not isinstance(reference, Critic):
        raise ParameterError("method='regret' needs a model of the prices; use method='simulate'")
    is_random = player.abilities.samples or player.caller.draws
    if method == "exact" and is_random and (problem.scenarios or not player.caller.draws):
        raise ParameterError(
            "method='exact' needs a deterministic policy, or known probabilities of Discrete actions "
            "on an exact problem; use method='auto'"
        )

    with (
        progress_bar(f"Scoring on {problem.name}", progress) as tick,
        seeded_sampling(not deterministic, seed),
    ):
        if method == "exact" and not problem.scenarios:
            estimate = _exact_estimate(player, episodes)
        else:
            estimate = sampled_estimate(
                player,
                reference,
                figures,
                by_regret=method != "simulate",
                episodes=episodes,
                seed=seed,
                tick=tick,
            )
    if method == "exact" and problem.scenarios:
        estimate = _exact_on_a_record(estimate)
    return _report(problem, estimate, figures)


def rough_score(policy: Policy, problem: Problem, seed: int) -> float:
    """A score that is quick enough for each point of a learning curve. On a steady problem it is a little biased."""
    reference, figures = reference_for(problem)
    if not (may_shorten_episodes(problem) and isinstance(reference, Critic)):
        return evaluate(policy, problem, None if problem.scenarios else _ROUGH_EPISODES, seed).score
    weighting = ShortEpisodes(problem, _ROUGH_ENDLESS_EPISODES)
    returns = Returns(problem, _ROUGH_ENDLESS_EPISODES, reference, weighting)
    states = episodes_to_score(problem, _ROUGH_ENDLESS_EPISODES, seed)
    player_for(policy, problem).play(states, weighting.lengths, returns)
    return _report(problem, Estimate("regret", float(returns.charged.mean())), figures).score
