"""A bracket for `ContinuousStorage`, by the information relaxation of Brown, Smith & Sun (2010).

1. The problem is solved on a grid of levels, prices and winds. Its value beyond what idling earns is

       V̂(phase, price, wind, l) = max over moves m of  gain(m) + γ · E V̂(phase + 1, price′, wind′, l + m)

   where the gain is averaged over the load. Between the grid's points, V̂ is multilinear.
2. The lower bound is the value of the policy that is greedy for V̂, with V̂ as a control variate.
3. The upper bound is the mean optimum in hindsight, where each step pays V̂ less its expectation as a penalty.

The expectation of V̂ under the true processes has a closed form. So the penalties and the control variate have a mean
of exactly zero, however coarse the grid is.
"""

import math
from functools import cached_property, partial

import numpy as np

from energy_gym.problems.levels import LevelModel
from energy_gym.problems.storage.continuous import ContinuousStorage, Model, conditions
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import new_states
from energy_gym.solvers.brackets.continuous_grid import (
    Grid,
    fill_shortfalls,
    gain_over_idling,
    greedy_controls,
    reward_kinks,
    values_along,
    with_midpoints,
)
from energy_gym.solvers.brackets.continuous_means import baseline_gain, idle_value, normal_rule
from energy_gym.solvers.brackets.hats import node_chain, stationary_weights
from energy_gym.solvers.brackets.relaxation import (
    Outlook,
    bracket,
    hindsight_excess,
    interpolated,
    over_paths,
)
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.solvers.exact.level_values import solve_tables
from energy_gym.support.arrays import Flags, Floats, Integers, Observations, States
from energy_gym.support.machine import in_threads, meanwhile, require_memory, thread_count
from energy_gym.support.progress import Tick, silent
from energy_gym.support.randomness import spawn_streams

_PRICE_NODES = 71
_WIND_NODES = np.array([-2.0, 0.0, 0.8, 1.3, 1.7, 2.0, 2.3, 2.6, 3.0, 3.6])
"""In standard deviations. Wind matters where it exceeds the load, in its upper tail."""
_LEAST_LEVELS = 64
_PATHS = 32
_STATES_A_THREAD = 1024
"""Fewer shortfalls than this are not worth another thread."""
_TAIL_WEIGHT = 1e-3
"""Paths end where the discount has fallen to this. V̂ stands in for the rest."""


def _top_level(problem: ContinuousStorage) -> int:
    """The number of intervals between the grid's levels.

    Among grids of about the size wanted, it takes the one on which whole levels come closest to the fastest move.
    """
    fastest_share = min(problem.rate_mwh / problem.usable_mwh, 1.0)
    smallest = max(_LEAST_LEVELS, math.ceil(2 / fastest_share - 1e-9))
    sizes = smallest + np.arange(_LEAST_LEVELS // 2)
    shares_on_grid = np.floor(sizes * fastest_share + 1e-9) / sizes
    return int(sizes[np.round(shares_on_grid, 12).argmax()])


def _price_nodes(model: Model) -> Floats:
    """Nodes for the price's driver. They are densest near its mean, and reach further up than down."""
    reach = 5 * model.price.deviation
    if model.price.jump_probability > 0:
        reach += 5 * model.price.jump_size
    return reach * np.sinh(np.linspace(-2.5, 3.0, _PRICE_NODES)) / np.sinh(3.0)


def _by_phase(states: States) -> Integers:
    """The indices of `states` by time of day. In this order each part of the grid is fetched from memory once."""
    return np.argsort(states["phase"], kind="stable")


class ContinuousCritic(Critic):
    """The bracket of a `ContinuousStorage`, the policy behind its lower bound, and the values that score others."""

    slow = True

    def __init__(self, problem: ContinuousStorage, tick: Tick = silent) -> None:
        self.problem = problem
        self._tick = tick
        self._model: Model = problem.dynamics.model
        self._top = _top_level(problem)
        self._steps = math.ceil(math.log(_TAIL_WEIGHT) / math.log(problem.discount))
        states = problem.phases * _PRICE_NODES * len(_WIND_NODES) * (self._top + 1)
        path_bytes = 200.0 * self._steps * (self._top + _PATHS)
        require_memory(32.0 * states + path_bytes, f"a grid of {states:,} states")

    def _moves(self, unit_mwh: float) -> Floats:
        """The moves that the battery's rate allows, in whole levels of `unit_mwh`, ascending."""
        reach = int(min(self._model.rate_mwh, self._model.usable_mwh) / unit_mwh + 1e-9)
        return np.arange(-reach, reach + 1.0)

    def _mean_gains(self, prices: Floats, winds: Floats, changes: Floats) -> Floats:
        """(phases, prices, winds, changes): the gain over idling at these nodes, averaged over the load."""
        phases = np.arange(self.problem.phases)[:, None, None, None]
        gains = np.zeros((len(phases), len(prices), len(winds), len(changes)))
        load_nodes, load_weights = normal_rule(5)
        for load_z, weight in zip(load_nodes, load_weights, strict=True):
            price, wind, load = conditions(self._model, phases, prices[:, None, None], winds[:, None], load_z)
            gains += weight * gain_over_idling(self._model, changes, price, wind, load)
        return gains

    @cached_property
    def grid(self) -> Grid:
        """V̂, from the exact solution of the problem in which price and wind are Markov chains on the nodes."""
        problem = self.problem
        model = self._model
        unit_mwh = model.usable_mwh / self._top
        levels = self._top + 1
        prices = _price_nodes(model)
        winds = _WIND_NODES * model.wind.deviation if problem.has_wind else np.zeros(1)
        moves = self._moves(unit_mwh)
        gains = self._mean_gains(prices, winds, moves * unit_mwh)
        cells = len(prices) * len(winds)
        on_grid = LevelModel(
            rewards=gains.reshape(problem.phases, cells, len(moves)),
            lowest_move=int(moves[0]),
            holding=np.zeros(levels),
            chains=(node_chain(model.price, prices), node_chain(model.wind, winds)),
            start=np.broadcast_to(0.0, (problem.phases, cells, levels)),
            discount=problem.discount,
        )
        tables = solve_tables(on_grid, tolerance=1e-4 * np.abs(gains).mean())
        shape = problem.phases, len(prices), len(winds), levels
        values = tables.values.reshape(shape)
        return Grid(unit_mwh, problem.discount, prices, winds, values, tables.ahead.reshape(shape))

    @cached_property
    def anchor(self) -> float:  # type: ignore[override]
        """What idling earns, plus the mean of V̂ at the start: phase and level uniform, price and wind stationary."""
        over_phases = self.grid.values.mean(axis=0)
        over_levels = (over_phases[..., 1:] + over_phases[..., :-1]).mean(axis=-1) / 2
        price_weights = stationary_weights(self._model.price, self.grid.prices)
        wind_weights = stationary_weights(self._model.wind, self.grid.winds)
        return idle_value(self.problem) + float(price_weights @ over_levels @ wind_weights)

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """The controls that are greedy for V̂. The policy needs no memory."""
        return greedy_controls(self._model, self.grid, self.problem.states_seen(observations)), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """V̂(s) − Q̂(s, a), where Q̂ is the gain over idling plus the discounted expectation of the next V̂."""
        shortfalls = np.empty(len(states))
        threads = min(thread_count(), len(states) // _STATES_A_THREAD + 1)
        fill = partial(fill_shortfalls, self._model, self.grid, states, controls, out=shortfalls)
        in_threads(fill, np.array_split(_by_phase(states), threads))
        return shortfalls

    def path_bounds(self, path: States, _seen: Observations, halvings: int = 1) -> list[float]:
        """One path's optimum in hindsight, net of the penalties, on `halvings + 1` ever finer grids of levels.

        The first grid is that of V̂. Hindsight may move by whole levels, or to a kink of the reward.
        """
        model = self._model
        price, wind, load = conditions(model, path["phase"], path["price"], path["wind"], path["load"])
        kinks_mwh = np.column_stack(np.broadcast_arrays(*reward_kinks(model, wind, load)))
        values, ahead = values_along(model, self.grid, path, _by_phase(path))
        unit_mwh = self.grid.unit_mwh
        bounds = []
        for halving in range(halvings + 1):
            if halving > 0:
                values = with_midpoints(values)
                ahead = with_midpoints(ahead)
                unit_mwh /= 2
            whole_moves = np.tile(self._moves(unit_mwh), (len(path), 1))
            moves = np.hstack([whole_moves, kinks_mwh / unit_mwh])
            gains = gain_over_idling(model, moves * unit_mwh, price[:, None], wind[:, None], load[:, None])
            excess = hindsight_excess(Outlook(moves, gains, values, ahead), self.grid.discount)
            bounds.append(self.anchor + interpolated(excess, path["level"][0] / unit_mwh))
        return bounds

    def figures(self) -> Figures:
        """The bracket, whose two bounds are measured on the same paths."""
        problem = self.problem
        states = new_states(problem, spawn_streams(0, _PATHS, "bracket"))
        _ = self.anchor  # Solve the grid before two threads ask for it.
        lower, bounds = meanwhile(
            lambda: returns(problem, states.copy(), play_with(self.decide), self, self._tick, self._steps),
            lambda: over_paths(problem, states, self._steps, self.path_bounds),
        )
        coarse, fine = bounds.T
        # Hindsight on a grid falls short of hindsight on all levels. Further halvings were measured to gain
        # up to 1.4 times what this one does, so twice its gain is added.
        allowance = 2 * np.abs(fine - coarse)
        baseline = idle_value(problem) + baseline_gain(problem)
        return bracket(lower, fine + allowance, baseline, {"level_grid_error": float(allowance.mean())})
