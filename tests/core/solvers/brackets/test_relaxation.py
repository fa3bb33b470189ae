import numpy as np
import pytest
from scipy import integrate, stats

import energy_gym
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.hsmm import tracking
from energy_gym.problems.storage.processes import PriceProcess
from energy_gym.simulation.episodes import play_with, returns
from energy_gym.simulation.simulator import exogenous_paths, new_states
from energy_gym.solvers.brackets import hsmm_tables
from energy_gym.solvers.brackets.continuous import ContinuousCritic
from energy_gym.solvers.brackets.continuous_means import baseline_gain, idle_value
from energy_gym.solvers.brackets.hats import node_chain
from energy_gym.solvers.brackets.hsmm import HSMMCritic
from energy_gym.solvers.brackets.memoryless import markov_policy
from energy_gym.solvers.brackets.relaxation import over_paths
from energy_gym.solvers.exact.levels import LevelCritic
from energy_gym.solvers.hindsight.levels import path_bounds
from energy_gym.support.randomness import spawn_streams
from support import assert_mean_is

EXACT_CASES = [
    ("SingleNode-S05High", {}, 10),
    ("WindStorage-P02", {"discount": 0.95}, 400),
    ("BatteryArbitrage-P18", {"discount": 0.95}, 400),
]


def paths_of(problem, count):
    return new_states(problem, spawn_streams(1, count, "test"))


@pytest.mark.parametrize(("name", "changes", "steps"), EXACT_CASES)
def test_the_bound_is_the_optimum_with_true_values_and_above_it_with_poor_ones(name, changes, steps):
    problem = make_problem(name, **changes)
    values, states = LevelCritic(problem).tables.values, paths_of(problem, max(40_000 // steps, 800))
    optimal = values[problem.index_of(exogenous_paths(problem, states, 1)[0][:, 0])]
    assert path_bounds(problem, states, steps, values) == pytest.approx(optimal, abs=1e-5)

    income = values.mean(axis=2, keepdims=True)
    guesses = income + 0.3 * (values - income), income + 0 * values
    poor, blind = (path_bounds(problem, states, steps, guess) - optimal for guess in guesses)
    assert 4 * stats.sem(poor) < poor.mean() < blind.mean()


def test_hat_expectations_match_numerical_integration():
    process, nodes, values = (
        PriceProcess().noise,
        np.array([-0.5, -0.1, 0.0, 0.07, 0.9]),
        np.array([3.0, -1, 4, 1, 5]),
    )

    def integrand(y):
        mean = process.persistence * 0.07
        return np.interp(y, nodes, values) * sum(
            share * stats.norm.pdf(y, mean, size) for share, size in process.shocks
        )

    assert node_chain(process, nodes)[3] @ values == pytest.approx(
        integrate.quad(integrand, -5, 5, points=nodes)[0], abs=1e-9
    )


def test_the_level_grids_error_is_within_what_is_stated():
    problem = make_problem("WindStorage-C04")
    critic = ContinuousCritic(problem)
    bounds = over_paths(
        problem, paths_of(problem, 8), 2500, lambda path, seen: critic.path_bounds(path, seen, 4)
    )
    first, *further = np.diff(bounds.mean(axis=0))
    assert 0 < sum(further) < 2 * first


def test_the_quadratures_have_converged():
    problem = make_problem("WindStorage-C10", seasonal=True)
    assert idle_value(problem) == pytest.approx(idle_value(problem, 16_001), abs=0.002)
    assert baseline_gain(problem) == pytest.approx(baseline_gain(problem, 3201), abs=0.002)


def test_the_continuous_optimum_is_the_limit_of_the_discrete_ones():
    changes = {"discount": 0.99, "c_rate": 1.0}
    bracket = energy_gym.solve("BatteryArbitrage-C07", **changes)
    fine = energy_gym.solve("BatteryArbitrage-P18", seasonal=False, price_cells=400, levels=129, **changes)
    assert fine.value == pytest.approx(bracket.value, rel=0.003)


@pytest.mark.parametrize("observe", ["raw", "belief", "full"])
def test_the_lower_end_is_what_the_policy_earns_and_hindsight_beats_it_on_every_path(observe):
    problem = make_problem("HSMMStorage-H07", steps=48, capacity_mwh=2, observe=observe)
    critic, states = HSMMCritic(problem), paths_of(problem, 2000)
    lower, upper, _ = critic.path_bounds(states.copy()).T
    assert (upper >= lower - 1e-9).all()
    assert_mean_is(returns(problem, states, play_with(critic.decide), critic) - lower, 0, slack=1e-4)


def test_memory_pays_and_seeing_the_class_pays_more():
    changes = {"steps": 96, "capacity_mwh": 2}
    raw, full = (energy_gym.solve("HSMMStorage-H07", observe=mode, **changes) for mode in ("raw", "full"))
    markov = energy_gym.evaluate(markov_policy("HSMMStorage-H07", **changes), "HSMMStorage-H07", **changes)
    assert 0.7 < markov.score_ci[0] < markov.score_ci[1] < 1
    assert full.lower > raw.upper


def test_shortfalls_match_the_values_of_an_observer_who_knows_the_runs():
    problem = make_problem("HSMMStorage-H07", steps=6, capacity_mwh=2)
    critic, states = HSMMCritic(problem), exogenous_paths(problem, paths_of(problem, 200), 6)[0].ravel()
    random, each = np.random.default_rng(0), np.arange(len(states))
    states["level"] = levels = random.integers(problem.top_level + 1, size=len(states))
    controls = random.choice(problem.dynamics.controls, len(states))
    moves = np.clip(levels + controls.astype(int), 0, problem.top_level) - levels

    model, tables = problem.dynamics.model, critic._solved.tables
    mixtures = hsmm_tables.mixtures_of(model, tables, *tracking.certainties(states))
    gains, values, ahead = hsmm_tables.outlook_of(model, tables, states["step"].copy(), mixtures, True)
    expected = values[each, levels] - gains[each, moves + problem.reach] - ahead[each, levels + moves]
    assert critic.shortfall(states, controls) == pytest.approx(expected, abs=1e-9)
