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
from energy_gym.support.arrays import Flags, Integers
from energy_gym.support.randomness import spawn_streams

_PAIRS = 2000
"""How many random pairs of a state and a move are tried."""
_REPEATS = 64
_EPISODE_STEPS = 200_000
_CHANCE = 1e-9
"""Of a false alarm in one comparison of counts."""


def _mismatch(problem: Problem, what: str) -> ParameterError:
    return ParameterError(
        f"{problem.name or type(problem).__name__} steps otherwise than its solver assumes, so no optimum or score "
        f"would be right: {what}"
    )


def _unlikely(counts: Any, trials: Any, chances: Any) -> bool:
    """Whether any of `counts` is too far out in its binomial distribution to be chance."""
    chances = np.clip(chances, 0, 1)
    as_few = bdtr(counts, trials, chances)
    as_many = np.where(counts, bdtrc(counts - 1, trials, chances), 1)
    return bool((np.minimum(as_few, as_many) < _CHANCE).any())


def _check_chains(problem: LevelProblem, model: LevelModel, cells: Integers, next_cells: Integers) -> None:
    """Each chain must step from `cells` to `next_cells` about as often as its matrix says."""
    sizes = [len(chain) for chain in model.chains]
    before = np.unravel_index(cells, sizes)
    after = np.unravel_index(next_cells, sizes)
    for number, chain in enumerate(model.chains):
        pairs = before[number] * len(chain) + after[number]
        counts = np.bincount(pairs, minlength=chain.size).reshape(chain.shape)
        if _unlikely(counts, counts.sum(axis=1, keepdims=True), chain):
            raise _mismatch(problem, f"`advance` does not follow chain {number} of `level_model()`")


def _check_single_steps(problem: LevelProblem, model: LevelModel) -> None:
    """Step random states and moves, each many times, and compare what follows with the tables."""
    random = np.random.default_rng(0)
    phases, _, levels = model.start.shape
    phase, cell, level = (random.integers(size, size=_PAIRS).repeat(_REPEATS) for size in model.start.shape)
    controls = random.choice(problem.dynamics.controls, _PAIRS).repeat(_REPEATS)
    moves = feasible_move(level, controls.astype(int), levels - 1)
    states = problem.states_at((phase, cell, level))
    states["stream"] = spawn_streams(0, len(states), "spot check")
    transition = Simulator(problem, states).step(controls)
    next_phase, next_cell, next_level = problem.index_of(states)

    def refuse_any(wrong: Flags, what: str, stepped: Any, modelled: Any) -> None:
        if wrong.any():
            first = wrong.argmax()
            raise _mismatch(
                problem,
                f"in phase {phase[first]}, cell {cell[first]} and level {level[first]}, the move {moves[first]} "
                f"gives {what} {stepped[first]:g} in `advance` and {modelled[first]:g} in `level_model()`",
            )

    ends = (phase + 1 == phases) & (model.discount == 1)
    following_phase = (phase + 1) % phases
    refuse_any(transition.terminated != ends, "`terminated`", transition.terminated, ends)
    refuse_any(~ends & (next_level != level + moves), "the level", next_level, level + moves)
    refuse_any(~ends & (next_phase != following_phase), "the phase", next_phase, following_phase)

    # A reward may be random, with its mean in the table. The whole episodes check such a mean.
    is_random = np.ptp(transition.rewards.reshape(_PAIRS, -1), axis=1).any()
    if not is_random:
        expected = model.rewards[phase, cell, moves - model.lowest_move] + model.holding[level + moves]
        close = np.isclose(transition.rewards, expected, 1e-5, 1e-6 * np.abs(expected).max())
        refuse_any(~close, "the reward", transition.rewards, expected)
    _check_chains(problem, model, cell[~ends], next_cell[~ends])


def _check_starts(problem: LevelProblem, model: LevelModel) -> None:
    """Resets must draw each phase, cell and level about as often as the table of start states says."""
    starts = new_states(problem, spawn_streams(0, _PAIRS * _REPEATS, "spot check"))
    Simulator(problem, starts).reset()
    for axis, (name, drawn) in enumerate(
        zip(("phase", "cell", "level"), problem.index_of(starts), strict=True)
    ):
        chances = model.start.sum(axis=tuple({0, 1, 2} - {axis}))
        counts = np.bincount(drawn, minlength=len(chances))
        if len(counts) > len(chances) or _unlikely(counts, len(drawn), chances):
            raise _mismatch(problem, f"`start` draws the {name} otherwise than `level_model()`")


def _check_level_model(problem: LevelProblem) -> None:
    model = problem.level_model()
    if model.discount != problem.gamma:
        raise _mismatch(
            problem, f"`gamma` is {problem.gamma:g}, and the discount of `level_model()` {model.discount:g}"
        )
    if model.effects is None and all(chain.ndim == 2 for chain in model.chains):
        _check_single_steps(problem, model)
        _check_starts(problem, model)


def _check_whole_episodes(problem: Problem, critic: Critic) -> None:
    """Two policies must earn, on average, what the solver's values say that they do."""
    steps = steps_to_score(problem)
    count = problem.pilot_episodes or max(math.ceil(_EPISODE_STEPS / steps), 32)
    at_random = RandomPolicy(Actions(problem, "box" if problem.dynamics.control_shape else "discrete"), 0)
    for name, decide in (("the solver's policy", critic.decide), ("a random policy", at_random.decide)):
        returns = Returns(problem, count, critic)
        states = new_states(problem, spawn_streams(0, count, "spot check"))
        side_by_side(problem, states, play_with(decide), steps, returns)
        if returns.disagree():
            raise _mismatch(
                problem,
                f"{name} earns {returns.earned.mean():,.4g}, and the solver says {returns.charged.mean():,.4g}",
            )


def check_against_steps(problem: Problem, reference: Reference) -> None:
    """Refuse a problem whose simulated steps differ from what its solver assumes."""
    if not isinstance(reference, Critic):
        return
    if isinstance(problem, LevelProblem):
        _check_level_model(problem)
    _check_whole_episodes(problem, reference)
