import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import energy_gym
from energy_gym.problems.catalogue import make_problem
from energy_gym.simulation.simulator import new_states
from energy_gym.solvers.hindsight.levels import path_bounds
from energy_gym.support.randomness import streams_of
from support import make, run


@pytest.mark.parametrize(
    ("label", "value"), [("S01High", 310.351518), ("S04Low", 314.044128), ("S12High", 310.510126)]
)
def test_the_optimum_matches_the_separate_solver(label, value):
    solution = energy_gym.solve(f"SingleNode-{label}")
    assert solution.value == pytest.approx(value, abs=1e-6)
    assert solution.details["hindsight"] > solution.value + 4 * solution.details["hindsight_se"]


def integer_program(level, prices, winds, demands, loss):
    """Variables, a block each: charged, discharged, bought and sold."""
    one, none, sums = np.eye(10), np.zeros((10, 10)), np.tril(np.ones((10, 10)))
    rent = 0.0005 * sums.sum(axis=0)
    costs = np.concatenate([loss * prices + rent, loss * prices - rent, prices + 1, -prices])
    balance = LinearConstraint(np.hstack([-one, one, one, -one]), demands - winds, demands - winds)
    levels = LinearConstraint(np.hstack([sums, -sums, none, none]), -level, 30 - level)
    limits = Bounds(0, np.repeat([6, 3, np.inf, np.inf], 10))
    result = milp(
        costs,
        constraints=[balance, levels],
        bounds=limits,
        integrality=np.ones(40),
        options={"mip_rel_gap": 0},
    )
    return prices @ demands - 0.0005 * 10 * level - result.fun


@pytest.mark.parametrize(("name", "loss"), [("SingleNode-S04High", 0.05), ("SingleNode-S07Low", 0.3)])
def test_hindsight_matches_an_integer_program(name, loss):
    env, problem, expected = make(name), make_problem(name), []
    for seed in range(25):
        level = env.reset(seed=seed)[1]["stored_mwh"]
        infos = [step[4] for step in run(env, [3] * 10)]
        path = (np.array([info[key] for info in infos]) for key in ("price", "wind_mwh", "load_mwh"))
        expected.append(integer_program(level, *path, loss))
    assert path_bounds(problem, new_states(problem, streams_of(range(25))), 10) == pytest.approx(
        expected, abs=1e-6
    )
