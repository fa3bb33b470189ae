"""A fleet's bracket, by stochastic dual dynamic programming (Pereira & Pinto 1991).

The value is concave in the levels, so the duals of a step's program give a plane above it. The lowest plane at
the start is an upper bound that no sampling touches. The lower end is the greedy policy's value on fresh paths.
"""

import math
from typing import Any

import numpy as np

from energy_gym.problems.fleet.problem import CELLS, START_CELL, StorageFleet, price_chain
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.policy import Memory
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.solvers.brackets.cuts import Cuts, Stage
from energy_gym.solvers.brackets.relaxation import mean_and_error
from energy_gym.solvers.critic import Critic, Figures
from energy_gym.support.arrays import Flags, Floats, Observations, States
from energy_gym.support.machine import require_memory
from energy_gym.support.progress import Tick
from energy_gym.support.randomness import spawn_streams

SEED = 0
MOST_ITERATIONS = 3000
_PATHS = 400
_WINDOW = 50
"""The latest forward passes, whose gaps tell when the bracket is worth measuring."""
_FORWARD_ROUNDS, _BACKWARD_ROUNDS, _POLICY_ROUNDS = 20, 5, 200
_LIKELY = 0.01
"""A backward pass visits the cells that follow with at least this chance. The others keep the cuts that they have."""
_NARROW = 0.0025
"""A narrower bracket has every cell visited: a loose cut in a rare one would slip past the paths that measure it."""
_CELL_ALONE = np.eye(CELLS)


def _slack(problem: StorageFleet, width: float, upper: float) -> float:
    """What a step's program may leave unresolved. Over an episode it is a twentieth of the width."""
    return max(width * upper / (20 * problem.steps), 1e-6 * problem.powers.sum())


class _Training:
    def __init__(self, problem: StorageFleet, width: float) -> None:
        require_memory(
            4e5 * CELLS * problem.steps * (1 + problem.batteries / 16), f"solving steps={problem.steps:,}"
        )
        self._problem, self._width, self._random = problem, width, np.random.default_rng(SEED)
        self.cuts, self._rows = Cuts.loosest(problem), 3 * problem.batteries + 10
        self._stages = [
            [Stage(problem, self.cuts, step, cell) for cell in range(CELLS)] for step in range(problem.steps)
        ]
        self._slack = 0.0

    @property
    def upper(self) -> float:
        return self.cuts.mean_plane(0, _CELL_ALONE[START_CELL], np.zeros(self._problem.batteries))[0]

    def _visit(self, step: int, cell: int, levels: Floats, rounds: int) -> tuple[Floats, float]:
        """The next levels, and by how much the program lies below the cuts. It is kept as a cut if that matters."""
        stage = self._stages[step][cell]
        after, plane = stage.best(levels, self._slack, rounds), stage.cut_at(levels)
        stage.forget(self._rows)
        gap = self.cuts.mean_plane(step, _CELL_ALONE[cell], levels)[0] - plane[:-1] @ levels - plane[-1]
        if gap > self._slack / 3:
            self.cuts.add(step, cell, plane)
        return after, gap

    def iterate(self, everywhere: bool) -> float:
        """One path forward and back. Returns the sum of its gaps, whose mean is about the bracket's width."""
        transitions, path, total = price_chain()[1], [], 0.0
        levels, cell = np.zeros(self._problem.batteries), START_CELL
        self._slack = _slack(self._problem, self._width, self.upper)
        for step in range(self._problem.steps):
            path.append((levels, cell))
            levels, gap = self._visit(step, cell, levels, _FORWARD_ROUNDS)
            cell, total = self._random.choice(CELLS, p=transitions[cell]), total + gap
        for step in range(self._problem.steps - 1, 0, -1):
            for cell in np.flatnonzero(everywhere | (transitions[path[step - 1][1]] > _LIKELY)).tolist():
                self._visit(step, cell, path[step][0], _BACKWARD_ROUNDS)
        self._visit(0, START_CELL, path[0][0], _POLICY_ROUNDS)
        return total

    def arrays(self) -> dict[str, Any]:
        held = np.array([[len(stage.rows) for stage in cells] for cells in self._stages])
        rows = np.zeros((*held.shape, held.max(), self._problem.batteries + 1))
        for step, cell in np.argwhere(held):
            rows[step, cell, : held[step, cell]] = self._stages[step][cell].rows
        planes = self.cuts.planes[:, :, : self.cuts.counts.max()].copy()
        return {"planes": planes, "counts": self.cuts.counts.copy(), "rows": rows, "held": held}


class FleetCritic(Critic):
    """V is the lowest of the cuts. `width` is the bracket's, as a share of its lower end."""

    slow = narrows = True

    def __init__(self, problem: StorageFleet, tick: Tick, width: float | None = None) -> None:
        self._problem, self._tick = problem, tick
        self._width = width or min(0.001 * (problem.batteries + 1), 0.025)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tick": None, "_stages": {}}

    def adopt(self, arrays: dict[str, Any]) -> None:
        self.arrays, self._cuts = arrays, Cuts(arrays["planes"], arrays["counts"])
        self.anchor = self._cuts.mean_plane(0, _CELL_ALONE[START_CELL], np.zeros(self._problem.batteries))[0]
        self._stages: dict[tuple[int, int], Stage] = {}

    def figures(self) -> Figures:
        problem, training, gaps, due = self._problem, _Training(self._problem, self._width), [], 10
        rounding = 1e-6 * problem.steps * problem.powers.sum()
        for done in range(1, MOST_ITERATIONS + 1):
            gaps.append(training.iterate(everywhere=done <= 3 or self._width < _NARROW))
            gap = float(np.mean(gaps[-min(_WINDOW, math.ceil(done / 2)) :]))
            wanted = self._width * max(training.upper - gap, 0.0) + rounding
            self._tick(0.9 * min(wanted / max(gap, rounding), 1.0))
            if (done >= due and gap <= 0.9 * wanted) or done == MOST_ITERATIONS:
                self.adopt(training.arrays())
                states = new_states(problem, spawn_streams(SEED + done, _PATHS, "bracket"))
                lower, error = mean_and_error(returns(problem, states, play_with(self.decide), self))
                if self.anchor - lower + 2 * error <= self._width * lower + rounding:
                    break
                due = math.ceil(1.25 * done)
        if self.anchor <= rounding:  # Nothing pays.
            lower = 0.0
        details = {"paths": _PATHS, "gap_se": error, "iterations": done, "cuts": int(self._cuts.counts.sum())}
        return Figures("bracket", min(lower, self.anchor), self.anchor, 0.0, None, error, 0.0, details)

    def _next_levels(self, step: int, cell: int, levels: Floats) -> Floats:
        """Every answer starts from the same rows and no basis, so that earlier ones do not break its ties."""
        held = self.arrays["held"][step, cell]
        stage = self._stages.pop(
            (step, cell), None
        )  # Another thread, or the call after a Ctrl-C, builds its own.
        if stage is None:
            stage = Stage(self._problem, self._cuts, step, cell)
            for plane in self.arrays["rows"][step, cell, :held]:
                stage.add_row(plane)
        stage.highs.clearSolver()
        after = stage.best(levels, _slack(self._problem, self._width, self.anchor), _POLICY_ROUNDS)
        stage.keep_rows(np.arange(held))
        self._stages[step, cell] = stage
        return after

    def decide(self, observations: Observations, memory: Memory, starts: Flags) -> tuple[Floats, Memory]:
        return self._problem.controls_towards(self._next_levels, observations), None

    def shortfall(self, states: States, controls: Floats) -> Floats:
        simulator, steps, cells = Simulator(self._problem, states.copy()), states["step"], states["cell"]
        simulator.states["done"] = False
        rewards = simulator.step(controls).rewards
        ahead = self._cuts.heights(steps + 1, price_chain()[1][cells], simulator.states["levels"])
        return self._cuts.heights(steps, _CELL_ALONE[cells], states["levels"]) - rewards - ahead
