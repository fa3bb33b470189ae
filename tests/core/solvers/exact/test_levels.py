import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

import energy_gym
from energy_gym.errors import TooLargeError
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.levels import LevelModel
from energy_gym.solvers.exact.level_values import best_moves, solve_tables


def random_model(seed, phases, sizes, levels, discount):
    random = np.random.default_rng(seed)
    shape = (phases, int(np.prod(sizes)), levels)
    chains = tuple(random.dirichlet(np.full(size, 0.4), size) for size in sizes)
    start = np.full(shape, 1 / np.prod(shape))
    return LevelModel(
        random.normal(size=(*shape[:2], 4)), -1, random.normal(size=levels), chains, start, discount
    )


def flattened(model):
    """The state × action × state table that the solver never builds."""
    shape, joint = model.start.shape, reduce(np.kron, model.chains)
    rewards = np.full((*shape, model.rewards.shape[2]), -np.inf)
    transitions = np.zeros((*rewards.shape, *shape))
    for phase, cell, level, action in np.ndindex(rewards.shape):
        after = level + action + model.lowest_move
        transitions[
            phase, cell, level, action, (phase + 1) % shape[0], :, np.clip(after, 0, shape[2] - 1)
        ] = joint[cell]
        if 0 <= after < shape[2]:
            rewards[phase, cell, level, action] = model.rewards[phase, cell, action] + model.holding[after]
    return rewards.reshape(model.start.size, -1), transitions.reshape(model.start.size, -1, model.start.size)


def policy_values(rewards, transitions, actions, discount):
    states = np.arange(len(rewards))
    return np.linalg.solve(
        np.eye(len(states)) - discount * transitions[states, actions], rewards[states, actions]
    )


@pytest.mark.parametrize("phases", [1, 2])
def test_no_policy_among_all_of_them_does_better(phases):
    model = random_model(0, phases, (2,), 2, 0.95)
    rewards, transitions = flattened(model)
    policies = itertools.product(*(np.flatnonzero(np.isfinite(row)) for row in rewards))
    best = np.max([policy_values(rewards, transitions, list(actions), 0.95) for actions in policies], axis=0)
    assert solve_tables(model).values.ravel() == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tolerance", [3.0, 0.1, 1e-6])
@pytest.mark.parametrize(("phases", "sizes"), [(1, (5, 2)), (3, (2, 1, 3)), (1, (2, 2, 6))])
def test_the_error_bound_holds_for_the_value_and_the_policy(seed, tolerance, phases, sizes):
    model = random_model(seed, phases, sizes, 5, 0.99)
    rewards, transitions = flattened(model)
    optimal = DiscreteDP(rewards, transitions, 0.99).solve("policy_iteration").v
    tables = solve_tables(model, tolerance=tolerance)
    moves = best_moves(model, tables.ahead, np.unravel_index(np.arange(len(rewards)), model.start.shape))
    achieved = policy_values(rewards, transitions, moves.astype(int) - model.lowest_move, 0.99)
    assert tables.error_bound <= tolerance
    assert np.abs(tables.values.ravel() - [optimal, achieved]).max() <= tables.error_bound + 1e-9


def test_a_finite_horizon_matches_the_flat_recursion():
    model = random_model(1, 4, (3, 2), 4, 1.0)
    rewards, transitions = flattened(model)
    values = np.zeros(len(rewards))
    for _ in range(4):
        values = (rewards + transitions @ values).max(axis=1)
    assert solve_tables(model).values[0] == pytest.approx(values.reshape(model.start.shape)[0], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("WindStorage-P01", 1329.79),
        ("WindStorage-P06", 2477.22),
        ("WindStorage-P12", 1756.52),
        ("BatteryArbitrage-P17", 164.53),
    ],
)
def test_storage_matches_the_separate_solver(name, value):
    solution = energy_gym.solve(name)
    assert solution.value == pytest.approx(value, rel=5e-5)
    assert 0 < solution.error_bound <= 1e-6


def test_a_changed_problem_matches_quantecon():
    changes = {
        "capacity_mwh": 4,
        "round_trip_efficiency": 0.9,
        "price_cells": 5,
        "wind_cells": 3,
        "levels": 9,
    }
    model = make_problem("WindStorage-P06", **changes).level_model()
    expected = DiscreteDP(*flattened(model), 0.999).solve("policy_iteration").v.mean()
    assert energy_gym.solve("WindStorage-P06", **changes).value == pytest.approx(expected, abs=2e-6)


def test_with_one_price_the_optimum_is_to_sell_out():
    solution = energy_gym.solve("BatteryArbitrage-P17", price_cells=1, seasonal=False)
    price = solution.problem.dynamics.model.prices[0, 0]
    annuities = (1 - 0.999 ** np.arange(33)) / 0.001
    assert [solution.value, solution.baseline] == pytest.approx(
        [0.9 * price / 40 * annuities.mean()] * 2, abs=2e-6
    )


def test_huge_sums_of_money_still_converge():
    model = make_problem("WindStorage-P01").level_model()
    tables = solve_tables(replace(model, rewards=model.rewards * 1e9))
    assert tables.values.mean() == pytest.approx(1e9 * energy_gym.solve("WindStorage-P01").value, rel=1e-9)


def test_a_problem_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match=r"1,920,000,000 states needs about [\d,.]+ GB"):
        energy_gym.solve("BatteryArbitrage-P17", levels=10**6)
