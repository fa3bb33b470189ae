"""The exact solution of a `LevelModel`: discounted, periodic or of finite horizon."""

import math
from dataclasses import dataclass

import numpy as np

from energy_gym.problems.levels import Index, LevelModel, LevelProblem, feasible_move
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator
from energy_gym.solvers.critic import Ask, ExactCritic, Figures
from energy_gym.solvers.exact.mdp import MDP, mdp_of_levels
from energy_gym.solvers.exact.sweeps import differences, pack_chains, sweep
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.machine import require_memory
from energy_gym.support.progress import Tick, silent

TOLERANCE = 1e-6

_MEMORY = 12
"""How many sweeps lie between two extrapolations."""
_BEST_MOVES = np.zeros((0, 0, 0), np.int64)
"""An empty table of moves, which tells a sweep to take the best ones."""
_STATES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Tables:
    """The values of a `LevelModel`, each by phase, cell and level."""

    values: Floats
    """Of the state before the move."""
    ahead: Floats
    """The post-decision values: of the state after the move, before the chains step."""
    error_bound: float


def _extrapolated(history: Floats, changes: Floats) -> Floats:
    """The mix of successive iterates whose changes cancel best, constants aside (Anderson 1965).

    With iterates v_0..v_m and changes d_i = v_i − v_(i−1), it is Σ w_i·v_i for the weights that sum to 1 and give
    Σ w_i·d_i the least variance over the states.

    Args:
        history: The m + 1 iterates, each by cell and level.
        changes: Working space of m rows, with a column for each state.
    """
    iterates = history.reshape(len(history), -1)
    sums = differences(iterates, changes)
    covariances = changes @ changes.T - sums[:, None] * sums / changes.shape[1]
    regularised = covariances / np.trace(covariances) + 1e-13 * np.eye(len(changes))
    weights = np.linalg.solve(regularised, np.ones(len(changes)))
    return (weights / weights.sum() @ iterates[1:]).reshape(history.shape[1:])


class _Sweeper:
    """Backs up a model through all its phases, into the same two tables each time."""

    def __init__(self, model: LevelModel, moves: Integers) -> None:
        self.values = np.empty(model.start.shape)
        self.ahead = np.empty(model.start.shape)
        rewards = np.empty((0, 0, 0)) if model.effects else model.rewards
        matrices, sizes = pack_chains(model.chains)
        self._model = (
            model.effects,
            rewards,
            model.lowest_move,
            model.holding,
            matrices,
            sizes,
            model.discount,
            moves,
        )

    def __call__(self, ending: Floats) -> tuple[float, float]:
        """Sweep from the values that follow the last phase. Returns the least and the greatest change of a value."""
        return sweep(*self._model, ending, self.ahead, self.values)


def _iterate(sweeper: _Sweeper, discount: float, tolerance: float, tick: Tick) -> Tables:
    """Value iteration for a discounted model whose phases repeat.

    A sweep T through all phases contracts by β = discount^phases. With d = Tv − v, MacQueen's bounds put
    the fixed point, and the value of the policy that is greedy in that sweep, between
    v + min d/(1 − β) and v + max d/(1 − β). Each phase of the sweep shrinks that range by the discount.
    The span of d falls as fast as the chains mix, which is far faster than β. The bounds hold for any v, so
    extrapolating every few sweeps risks nothing. The tables hold the middle of the range.
    """
    phases = len(sweeper.values)
    first_phase = sweeper.values[0]
    contraction = discount**phases
    gain = discount / (1 - contraction)
    # Below this share of the values, rounding in a sweep outweighs what the sweep gains.
    noise = 16 * np.finfo(float).eps * gain * math.sqrt(phases)
    history = np.zeros((_MEMORY + 1, *first_phase.shape))
    changes = np.empty((_MEMORY, first_phase.size))

    least, greatest = sweeper(history[0])
    tolerance *= min(
        max(abs(least), abs(greatest)), 1.0
    )  # Small rewards are solved as closely as large ones.
    first_bound = bound = gain * (greatest - least) / 2
    latest = 0
    while bound > tolerance:
        latest += 1
        # A constant changes no decision. Taking it out keeps the numbers, and so their rounding, small.
        np.subtract(first_phase, first_phase[0, 0], out=history[latest])
        if latest == _MEMORY:
            if bound <= noise * np.abs(first_phase).max():
                break
            tick(math.log(first_bound / bound) / math.log(first_bound / tolerance))
            history[0] = _extrapolated(history, changes)
            latest = 0
            least, greatest = sweeper(history[0])
            if gain * (greatest - least) / 2 <= contraction * bound:
                bound = gain * (greatest - least) / 2
                continue
            history[0] = history[_MEMORY]  # The guess did worse than a plain sweep is sure to.
        least, greatest = sweeper(history[latest])
        bound = gain * (greatest - least) / 2

    steps_left = np.arange(phases, 0, -1)[:, None, None]
    shift = discount**steps_left * (least + greatest) / 2 / (1 - contraction)
    sweeper.values += shift
    sweeper.ahead += shift
    return Tables(sweeper.values, sweeper.ahead, bound)


def solve_tables(
    model: LevelModel, moves: Integers = _BEST_MOVES, tolerance: float = TOLERANCE, tick: Tick = silent
) -> Tables:
    """The optimal values of a model, or the values of a policy.

    A finite horizon takes one backward pass. A discounted model takes value iteration.

    Args:
        model: The problem's tables.
        moves: The policy: a move that fits, by phase, cell and level. By default the best moves are taken.
        tolerance: Value iteration stops when every value is proven to be this close.
        tick: Receives the progress.
    """
    sweeper = _Sweeper(model, moves)
    if model.discount < 1:
        return _iterate(sweeper, model.discount, tolerance, tick)
    sweeper(np.zeros(model.start.shape[1:]))
    return Tables(sweeper.values, sweeper.ahead, 0.0)


def best_moves(model: LevelModel, ahead: Floats, index: Index) -> Floats:
    """The moves that are greedy for the post-decision values `ahead`."""
    phase, cell, level = (part[:, None] for part in index)
    moves = feasible_move(level, model.moves, ahead.shape[2] - 1)
    best = model.worth(ahead, (phase, cell, level), moves).argmax(axis=1)
    # Among scattered moves, a cut one may be none that is offered.
    return (model.moves[best] if model.effects else moves[np.arange(len(moves)), best]).astype(np.float64)


def offered_moves(offered: Floats, moves: Floats) -> Floats:
    """The moves of the action space that have the effect of `moves`.

    A move that is not offered is one that was cut at the full or the empty store. The next offered move beyond
    it is cut to the same. The nearest offered move might be a smaller one.
    """
    next_up = np.searchsorted(offered, moves)
    next_down = np.searchsorted(offered, moves, side="right") - 1
    return offered[np.where(moves > 0, next_up, next_down)]


class LevelCritic(ExactCritic):
    """The optimal values and the optimal policy of a `LevelProblem`."""

    def __init__(self, problem: LevelProblem, tick: Tick = silent) -> None:
        phases, cells, levels = problem.table_shape
        moves = min(len(problem.dynamics.controls), 4 * levels)
        require_memory(
            8.0 * phases * cells * ((6 + 3 * _MEMORY / phases) * levels + 4 * moves),
            f"solving {phases * cells * levels:,} states",
        )
        self.problem = problem
        self.model = problem.level_model()
        self.tables = solve_tables(self.model, tick=tick)
        self.anchor = self._start_value(self.tables)

    @property
    def largest_value(self) -> float:
        return float(max(self.tables.values.max(), -self.tables.values.min()))

    def _start_value(self, tables: Tables) -> float:
        return float((self.model.start * tables.values).sum())

    def figures(self) -> Figures:
        problem = self.problem
        baseline = self.value_of(
            lambda states: problem.baseline_controls(Simulator(problem, states).observe())
        )
        details = {"states": self.tables.values.size}
        return Figures("exact", self.anchor, self.anchor, baseline, self.tables.error_bound, details=details)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        moves = best_moves(self.model, self.tables.ahead, self.problem.locate(observations))
        return offered_moves(self.problem.dynamics.controls, moves), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        index = self.problem.index_of(states)
        move = feasible_move(index[2], controls.astype(np.int64), self.problem.top_level)
        return np.maximum(self.tables.values[index] - self.model.worth(self.tables.ahead, index, move), 0.0)

    def values_at(self, states: States) -> Floats:
        return self.tables.values[self.problem.index_of(states)]

    def to_mdp(self) -> MDP:
        return mdp_of_levels(self.problem, self.model)

    def value_of(self, ask: Ask) -> float:
        shape = self.model.start.shape
        moves = np.empty(math.prod(shape), np.int64)
        for first in range(0, len(moves), _STATES_AT_ONCE):
            numbers = np.arange(first, min(first + _STATES_AT_ONCE, len(moves)))
            phase, cell, level = np.unravel_index(numbers, shape)
            controls = ask(self.problem.states_at((phase, cell, level)))
            moves[numbers] = feasible_move(level, controls, shape[2] - 1)
        return self._start_value(solve_tables(self.model, moves.reshape(shape)))
