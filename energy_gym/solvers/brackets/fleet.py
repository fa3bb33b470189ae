"""A fleet's bracket, by stochastic dual dynamic programming (Pereira & Pinto 1991).

With V_T = 0, the optimal value of the batteries' levels x in price cell c is

    V_t(c, x) = max over closing levels x′ of  money_t(c, x, x′) + Σ_c′ P(c′ | c) · V_{t+1}(c′, x′)

It is concave in x, so the duals of a step's linear program give a *cut*: a plane that lies above V_t(c, ·). Each
iteration simulates one path of prices, and adds cuts at the levels that it visits. The lowest cut at the start is
an upper bound that no sampling error touches. The lower bound is the greedy policy's value on fresh paths.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from energy_gym.problems.fleet.problem import CELLS, START_CELL, StorageFleet, price_chain
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.brackets.cuts import Cut, Cuts, StepProgram
from energy_gym.solvers.brackets.relaxation import mean_and_error
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.machine import require_memory
from energy_gym.support.progress import Tick
from energy_gym.support.randomness import spawn_streams

SEED = 0
MOST_ITERATIONS = 3000
_PATHS = 400
"""How many paths measure the lower bound."""
_FIRST_MEASUREMENT = 10
"""The first iteration after which the lower bound may be measured."""
_GAP_WINDOW = 50
"""The latest forward passes, whose gaps tell when the bracket is worth measuring."""
_FORWARD_ROUNDS = 20
_BACKWARD_ROUNDS = 5
_POLICY_ROUNDS = 200
"""The most times that a step's program is solved for one answer, in each of its three uses."""
_LIKELY_CHANCE = 0.01
"""A backward pass visits the cells that follow with more than this chance. The others keep the cuts that they have."""
_NARROW_WIDTH = 0.0025
"""A narrower bracket has every cell visited: a loose cut in a rare one would slip past the paths that measure it."""
_CELL_ALONE = np.eye(CELLS)
"""Row c gives all weight to cell c."""


def _slack(problem: StorageFleet, width: float, upper: float) -> float:
    """The money that a step's program may leave unresolved. Over an episode it is a twentieth of the width."""
    return max(width * upper / (20 * problem.steps), 1e-6 * problem.powers.sum())


def _value(cuts: Cuts, step: int, cell: int, levels: Floats) -> float:
    """The height of the lowest cut of one step and price cell."""
    height, _ = cuts.mean_plane(step, _CELL_ALONE[cell], levels)
    return height


def _upper_bound(problem: StorageFleet, cuts: Cuts) -> float:
    """The height of the lowest cut at the start, where all batteries are empty."""
    return _value(cuts, 0, START_CELL, np.zeros(problem.batteries))


class _Training:
    """The forward and backward passes that build up the `cuts`."""

    def __init__(self, problem: StorageFleet, width: float) -> None:
        program_bytes = 4e5 * (1 + problem.batteries / 16)
        require_memory(program_bytes * CELLS * problem.steps, f"solving steps={problem.steps:,}")
        self._problem = problem
        self._width = width
        self._random = np.random.default_rng(SEED)
        self._most_rows = 3 * problem.batteries + 10
        self._slack = 0.0
        self.cuts = Cuts.loosest(problem)
        self._programs = {
            (step, cell): StepProgram(problem, self.cuts, step, cell)
            for step in range(problem.steps)
            for cell in range(CELLS)
        }

    @property
    def upper(self) -> float:
        return _upper_bound(self._problem, self.cuts)

    def _visit(self, step: int, cell: int, levels: Floats, rounds: int) -> tuple[Floats, float]:
        """Solve one program from `levels`, and keep its cut if that lowers V noticeably.

        Returns the closing levels and the *gap*, which is how far the program's optimum lies below the earlier cuts.
        """
        program = self._programs[step, cell]
        closing_levels = program.best(levels, self._slack, rounds)
        cut = program.cut_at(levels)
        program.forget(self._most_rows)
        gap = _value(self.cuts, step, cell, levels) - cut.coefficients @ levels - cut.intercept
        if gap > self._slack / 3:
            self.cuts.add(step, cell, cut)
        return closing_levels, float(gap)

    def _forward_pass(self) -> tuple[list[int], list[Floats], float]:
        """Play one random path. Returns its price cells and opening levels by step, and the sum of its gaps."""
        cells = [START_CELL]
        levels: list[Floats] = [np.zeros(self._problem.batteries)]
        total_gap = 0.0
        for step in range(self._problem.steps):
            closing_levels, gap = self._visit(step, cells[step], levels[step], _FORWARD_ROUNDS)
            total_gap += gap
            levels.append(closing_levels)
            cells.append(self._random.choice(CELLS, p=price_chain().transitions[cells[step]]))
        return cells, levels, total_gap

    def _backward_pass(self, cells: list[int], levels: list[Floats], every_cell: bool) -> None:
        """Add cuts at a path's `levels`, from its last step to its first, in the cells that could have come."""
        for step in reversed(range(1, self._problem.steps)):
            chances = price_chain().transitions[cells[step - 1]]
            for cell in range(CELLS):
                if every_cell or chances[cell] > _LIKELY_CHANCE:
                    self._visit(step, cell, levels[step], _BACKWARD_ROUNDS)
        self._visit(0, START_CELL, levels[0], _POLICY_ROUNDS)

    def iterate(self, every_cell: bool) -> float:
        """Take one path forward and back. Returns the sum of its gaps, whose mean is about the bracket's width."""
        self._slack = _slack(self._problem, self._width, self.upper)
        cells, levels, total_gap = self._forward_pass()
        self._backward_pass(cells, levels, every_cell)
        return total_gap

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What the policy needs, in the form that the disk cache keeps.

        `planes` and `counts` are the cuts. `rows` is (steps, cells, room, batteries + 1): the packed cuts that each
        program holds as constraints. `held` is (steps, cells), and says how many those are.
        """
        held = np.zeros((self._problem.steps, CELLS), np.int64)
        for (step, cell), program in self._programs.items():
            held[step, cell] = len(program.rows)
        rows = np.zeros((*held.shape, held.max(), self._problem.batteries + 1))
        for (step, cell), program in self._programs.items():
            for place, cut in enumerate(program.rows):
                rows[step, cell, place] = cut.packed()
        return {"planes": self.cuts.planes, "counts": self.cuts.counts.copy(), "rows": rows, "held": held}


class FleetCritic(Critic):
    """The bracket of a `StorageFleet`, and the policy that is greedy for its cuts. V is the lowest of the cuts.

    Training goes on until the bracket is at most `width` wide, as a share of its lower bound.
    """

    slow = True
    narrows = True

    def __init__(self, problem: StorageFleet, tick: Tick, width: float | None = None) -> None:
        self._problem = problem
        self._tick = tick
        self._width = width or min(0.001 * (problem.batteries + 1), 0.025)

    def __getstate__(self) -> dict[str, Any]:
        """HiGHS's programs cannot be pickled. They and the cuts are built again from `arrays`."""
        return {"_problem": self._problem, "_tick": None, "_width": self._width, "arrays": self.arrays}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.arrays:
            self.adopt(self.arrays)

    def adopt(self, arrays: dict[str, NDArray[Any]]) -> None:
        """Take over the cuts of a training run, which may come from the disk cache."""
        self.arrays = arrays
        self._cuts = Cuts(arrays["planes"], arrays["counts"])
        self.anchor = _upper_bound(self._problem, self._cuts)
        self._programs: dict[tuple[int, int], StepProgram] = {}

    def _policy_value(self, seed: int) -> tuple[float, float]:
        """The greedy policy's mean return on fresh paths, and its standard error."""
        states = new_states(self._problem, spawn_streams(seed, _PATHS, "bracket"))
        return mean_and_error(returns(self._problem, states, play_with(self.decide), self))

    def figures(self) -> Figures:
        """Train until the bracket is narrow enough, or for `MOST_ITERATIONS`.

        Measuring the lower bound is slow. So it waits until the forward passes' gaps suggest that it will succeed,
        and after a failure it waits for a quarter more iterations.
        """
        training = _Training(self._problem, self._width)
        rounding = 1e-6 * self._problem.steps * self._problem.powers.sum()
        gaps = []
        next_measurement = _FIRST_MEASUREMENT
        for iteration in range(1, MOST_ITERATIONS + 1):
            gaps.append(training.iterate(every_cell=iteration <= 3 or self._width < _NARROW_WIDTH))
            window = min(_GAP_WINDOW, math.ceil(iteration / 2))
            recent_gap = float(np.mean(gaps[-window:]))
            wanted_gap = self._width * max(training.upper - recent_gap, 0.0) + rounding
            self._tick(0.9 * min(wanted_gap / max(recent_gap, rounding), 1.0))
            looks_narrow = iteration >= next_measurement and recent_gap <= 0.9 * wanted_gap
            if looks_narrow or iteration == MOST_ITERATIONS:
                self.adopt(training.arrays())
                lower, error = self._policy_value(SEED + iteration)
                if self.anchor - lower + 2 * error <= self._width * lower + rounding:
                    break
                next_measurement = math.ceil(1.25 * iteration)
        if self.anchor <= rounding:  # No trade pays.
            lower = 0.0
        cut_count = int(self._cuts.counts.sum())
        return Figures(
            kind="bracket",
            value=min(lower, self.anchor),
            upper=self.anchor,
            baseline=0.0,
            error_bound=None,
            lower_se=error,
            upper_se=0.0,
            details={"paths": _PATHS, "gap_se": error, "iterations": iteration, "cuts": cut_count},
        )

    def _trained_program(self, step: int, cell: int) -> StepProgram:
        """A new program with the rows that training left in it."""
        program = StepProgram(self._problem, self._cuts, step, cell)
        for plane in self.arrays["rows"][step, cell, : self.arrays["held"][step, cell]]:
            program.add_row(Cut.unpacked(plane))
        return program

    def _next_levels(self, step: int, cell: int, levels: Floats) -> Floats:
        """The greedy policy's closing levels.

        Every answer starts from the same rows and no basis, so that earlier answers do not break its ties.
        """
        # The program is taken out while in use, so another thread, or the call after a Ctrl-C, builds its own.
        program = self._programs.pop((step, cell), None)
        if program is None:
            program = self._trained_program(step, cell)
        program.highs.clearSolver()
        closing_levels = program.best(levels, _slack(self._problem, self._width, self.anchor), _POLICY_ROUNDS)
        program.keep_rows(np.arange(self.arrays["held"][step, cell]))
        self._programs[step, cell] = program
        return closing_levels

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        """The controls that are greedy for the cuts. The policy needs no memory."""
        return self._problem.controls_towards(self._next_levels, observations), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        """V(s) − Q(s, a), where Q is the reward plus the mean of V over the next price cell."""
        steps = states["step"]
        cells = states["cell"]
        values = self._cuts.heights(steps, _CELL_ALONE[cells], states["levels"])
        simulator = Simulator(self._problem, states.copy())
        simulator.states["done"] = False
        rewards = simulator.step(controls).rewards
        ahead = self._cuts.heights(steps + 1, price_chain().transitions[cells], simulator.states["levels"])
        return values - rewards - ahead
