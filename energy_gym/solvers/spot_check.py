"""A user's problem states its dynamics twice, for stepping and for solving. This checks that they agree."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc

from energy_gym.errors import ParameterError
from energy_gym.problems.base import Problem
from energy_gym.problems.levels import LevelModel, LevelProblem, feasible_move
from energy_gym.simulation.actions import Actions
from energy_gym.simulation.episodes import Returns, play_with, side_by_side, steps_to_score
from energy_gym.simulation.policy import RandomPolicy
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.critic import Critic, Reference
from energy_gym.support.arrays import Integers
from energy_gym.support.randomness import spawn_streams

_PAIRS, _REPEATS = 2000, 64
_EPISODE_STEPS = 200_000
_CHANCE = 1e-9
"""Of a false alarm in one comparison of counts."""


def _mismatch(problem: Problem, what: str) -> ParameterError:
    return ParameterError(
        f"{problem.name or type(problem).__name__} steps otherwise than its solver assumes, so no optimum or score "
        f"would be right: {what}"
    )


def _unlikely(counts: Any, trials: Any, chances: Any) -> bool:
    chances = np.clip(chances, 0, 1)
    too_few, too_many = bdtr(counts, trials, chances), np.where(counts, bdtrc(counts - 1, trials, chances), 1)
    return bool((np.minimum(too_few, too_many) < _CHANCE).any())


def _check_chains(problem: LevelProblem, model: LevelModel, cells: Integers, next_cells: Integers) -> None:
    sizes = [len(chain) for chain in model.chains]
    factors = zip(
        model.chains, np.unravel_index(cells, sizes), np.unravel_index(next_cells, sizes), strict=True
    )
    for number, (chain, now, later) in enumerate(factors):
        counts = np.bincount(now * len(chain) + later, minlength=chain.size).reshape(chain.shape)
        if _unlikely(counts, counts.sum(axis=1, keepdims=True), chain):
            raise _mismatch(problem, f"`advance` does not follow chain {number} of `level_model()`")


def _check_level_model(problem: LevelProblem, model: LevelModel) -> None:
    """Random states and moves, each stepped many times."""
    random, shape = np.random.default_rng(0), model.start.shape
    phase, cell, level = (random.integers(size, size=_PAIRS).repeat(_REPEATS) for size in shape)
    controls = random.choice(problem.dynamics.controls, _PAIRS).repeat(_REPEATS)
    streams = spawn_streams(0, len(phase), "spot check")
    states, starts = problem.states_at((phase, cell, level)), new_states(problem, streams)
    states["stream"] = streams
    step, moves = (
        Simulator(problem, states).step(controls),
        feasible_move(level, controls.astype(int), shape[2] - 1),
    )
    next_phase, next_cell, next_level = problem.index_of(states)

    def refuse_any(wrong: Any, what: str, stepped: Any, modelled: Any) -> None:
        for i in np.flatnonzero(wrong)[:1]:
            raise _mismatch(
                problem,
                f"in phase {phase[i]}, cell {cell[i]} and level {level[i]}, the move {moves[i]} gives {what} "
                f"{stepped[i]:g} in `advance` and {modelled[i]:g} in `level_model()`",
            )

    ends = (phase + 1 == shape[0]) & (model.discount == 1)
    refuse_any(step.terminated != ends, "`terminated`", step.terminated, ends)
    refuse_any(~ends & (next_level != level + moves), "the level", next_level, level + moves)
    refuse_any(
        ~ends & (next_phase != (phase + 1) % shape[0]), "the phase", next_phase, (phase + 1) % shape[0]
    )
    # A reward may be random, with its mean in the table. The whole episodes check such a mean.
    rewards, expected = (
        step.rewards,
        model.rewards[phase, cell, moves - model.lowest_move] + model.holding[level + moves],
    )
    if not np.ptp(rewards.reshape(_PAIRS, -1), axis=1).any():
        refuse_any(
            ~np.isclose(rewards, expected, 1e-5, 1e-6 * np.abs(expected).max()),
            "the reward",
            rewards,
            expected,
        )
    _check_chains(problem, model, cell[~ends], next_cell[~ends])

    Simulator(problem, starts).reset()
    for axis, drawn in enumerate(problem.index_of(starts)):
        chances = model.start.sum(axis=tuple({0, 1, 2} - {axis}))
        if drawn.max() >= len(chances) or _unlikely(
            np.bincount(drawn, minlength=len(chances)), len(drawn), chances
        ):
            raise _mismatch(
                problem,
                f"`start` draws the {('phase', 'cell', 'level')[axis]} otherwise than `level_model()`",
            )


def check_against_steps(problem: Problem, reference: Reference) -> None:
    """Whole episodes must earn, on average, what the solver's values say that they do."""
    if not isinstance(reference, Critic):
        return
    if isinstance(problem, LevelProblem):
        model = problem.level_model()
        if model.discount != problem.gamma:
            raise _mismatch(
                problem,
                f"`gamma` is {problem.gamma:g}, and the discount of `level_model()` {model.discount:g}",
            )
        if model.effects is None and all(chain.ndim == 2 for chain in model.chains):
            _check_level_model(problem, model)
    steps = steps_to_score(problem)
    at_random = RandomPolicy(Actions(problem, "box" if problem.dynamics.control_shape else "discrete"), 0)
    count = problem.pilot_episodes or max(math.ceil(_EPISODE_STEPS / steps), 32)
    for name, policy in (("the solver's policy", reference), ("a random policy", at_random)):
        play = play_with(policy.decide)
        sums = Returns(problem, count, reference)
        side_by_side(problem, new_states(problem, spawn_streams(0, count, "spot check")), play, steps, sums)
        if sums.disagree():
            raise _mismatch(
                problem,
                f"{name} earns {sums.earned.mean():,.4g}, and the solver says {sums.charged.mean():,.4g}",
            )
