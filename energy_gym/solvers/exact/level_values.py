"""The values and the best moves of a `LevelModel`: discounted, periodic or of finite horizon."""

import math
from dataclasses import dataclass

import numpy as np

from energy_gym.problems.levels import Index, LevelModel
from energy_gym.problems.outcomes import Workspace
from energy_gym.solvers.exact.sweeps import RandomChoices, differences, pack_chains, sweep
from energy_gym.support.arrays import Floats, Integers
from energy_gym.support.compiled import bound_to_types
from energy_gym.support.progress import Tick, silent

TOLERANCE = 1e-6

_MEMORY = 12
"""How many sweeps lie between two extrapolations."""
_HISTORY_BYTES = 500e6
"""The most that the iterates kept for extrapolating may take. A larger problem keeps fewer of them."""
_STATES_A_TICK = 2**20
_BEST_MOVES = np.zeros((0, 0, 0), np.int64)
"""An empty table of moves, which tells a sweep to take the best ones."""
STATES_AT_ONCE = 2**16
PAIRS_AT_ONCE = 2**19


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
    """Backs up a model through all its phases, into the same two tables each time.

    With `kept_phases`, the tables hold just that many, and `sweep_once` leaves the first phase in their first row.
    """

    def __init__(
        self, model: LevelModel, moves: Integers | RandomChoices, kept_phases: int | None = None
    ) -> None:
        self._phases, cells, levels = model.start.shape
        self.values = np.empty((kept_phases or self._phases, cells, levels))
        self.ahead = np.empty(self.values.shape)
        at_random = moves if isinstance(moves, RandomChoices) else None
        moves = _BEST_MOVES if isinstance(moves, RandomChoices) else moves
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
        self._extras = Workspace.of(model.effects) if model.effects else None, at_random
        self._sweep = bound_to_types(
            sweep, *self._model, self.values[0], self.ahead, self.values, 0, *self._extras
        )

    def __call__(self, ending: Floats) -> tuple[float, float]:
        """Sweep from the values that follow the last phase. Returns the least and the greatest change of a value."""
        return self._sweep(*self._model, ending, self.ahead, self.values, 0, *self._extras)

    def sweep_once(self, tick: Tick) -> None:
        """Sweep from values of 0, some phases at a time, so that progress shows and Ctrl-C is heard."""
        keeps_all = len(self.values) == self._phases
        at_once = max(_STATES_A_TICK // self.values[0].size, 1) if keeps_all else len(self.values)
        ending = np.zeros(self.values.shape[1:])
        for end in range(self._phases, 0, -at_once):
            first = max(end - at_once, 0)
            rows = slice(first, end) if keeps_all else slice(end - first)
            self._sweep(*self._model, ending, self.ahead[rows], self.values[rows], first, *self._extras)
            ending[...] = self.values[rows.start or 0]
            tick(1 - first / self._phases)


def sweeps_remembered(states_a_phase: int) -> int:
    """How many sweeps are kept for an extrapolation. Each takes two tables of one phase. At 1 there is none."""
    return int(np.clip(_HISTORY_BYTES // (16 * states_a_phase), 1, _MEMORY))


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
    memory = sweeps_remembered(first_phase.size)
    history = np.zeros((memory + 1, *first_phase.shape))
    changes = np.empty((memory, first_phase.size))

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
        if latest == memory:
            if bound <= noise * max(first_phase.max(), -first_phase.min()):
                break
            tick(math.log(first_bound / bound) / math.log(first_bound / tolerance))
            history[0] = _extrapolated(history, changes) if memory > 1 else history[memory]
            latest = 0
            least, greatest = sweeper(history[0])
            if memory == 1 or gain * (greatest - least) / 2 <= contraction * bound:
                bound = gain * (greatest - least) / 2
                continue
            history[0] = history[memory]  # The guess did worse than a plain sweep is sure to.
        least, greatest = sweeper(history[latest])
        bound = gain * (greatest - least) / 2

    steps_left = np.arange(phases, 0, -1)[:, None, None]
    shift = discount**steps_left * (least + greatest) / 2 / (1 - contraction)
    sweeper.values += shift
    sweeper.ahead += shift
    return Tables(sweeper.values, sweeper.ahead, bound)


def solve_tables(
    model: LevelModel,
    moves: Integers | RandomChoices = _BEST_MOVES,
    tolerance: float = TOLERANCE,
    tick: Tick = silent,
) -> Tables:
    """The optimal values of a model, or the values of a policy.

    A finite horizon takes one backward pass. A discounted model takes value iteration.

    Args:
        model: The problem's tables.
        moves: The policy: a move that fits, by phase, cell and level, or the chances of each action.
            By default the best moves are taken.
        tolerance: Value iteration stops when every value is proven to be this close.
        tick: Receives the progress.
    """
    sweeper = _Sweeper(model, moves)
    if model.discount < 1:
        return _iterate(sweeper, model.discount, tolerance, tick)
    sweeper.sweep_once(tick)
    return Tables(sweeper.values, sweeper.ahead, 0.0)


def _starts_in_first_phase(start: Floats) -> bool:
    return bool(start[0].sum() >= 1 - 1e-12)


def value_of_moves(model: LevelModel, moves: Integers, tick: Tick = silent) -> float:
    """The expected return from the start of the policy `moves`, which holds a move that fits by phase, cell and level.

    If a finite horizon starts in its first phase, the values of the later phases are not kept.
    """
    if model.discount < 1 or not _starts_in_first_phase(model.start):
        return mean_at_start(model.start, solve_tables(model, moves, tick=tick).values)
    sweeper = _Sweeper(
        model, moves, min(max(STATES_AT_ONCE // 4 // model.start[0].size, 1), len(model.start))
    )
    sweeper.sweep_once(tick)
    return mean_at_start(model.start[:1], sweeper.values[:1])


def mean_at_start(start: Floats, values: Floats) -> float:
    phases = 1 if _starts_in_first_phase(start) else len(start)
    return float(np.einsum("pcl,pcl->", start[:phases], values[:phases]))


def best_moves(model: LevelModel, ahead: Floats, index: Index) -> Floats:
    """The controls that are greedy for the post-decision values `ahead`, at each `index`."""
    best = np.empty(len(index[0]))
    at_once = max(PAIRS_AT_ONCE // len(model.moves), 1)
    for first in range(0, len(best), at_once):
        phase, cell, level = (part[first : first + at_once, None] for part in index)
        moves = np.broadcast_to(model.fitted(level, model.moves), (len(level), len(model.moves)))
        choices = model.worth(ahead, (phase, cell, level), moves).argmax(axis=1)
        best[first : first + at_once] = moves[np.arange(len(moves)), choices]
    return best


def offered_moves(offered: Floats, moves: Floats) -> Floats:
    """The moves of the action space that have the effect of `moves`.

    A move that is not offered is one that was cut at the full or the empty store. The next offered move beyond
    it is cut to the same. The nearest offered move might be a smaller one.
    """
    next_up = np.searchsorted(offered, moves)
    next_down = np.searchsorted(offered, moves, side="right") - 1
    return offered[np.where(moves > 0, next_up, next_down)]
