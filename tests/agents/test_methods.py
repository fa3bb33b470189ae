"""The mathematics inside the agents, each against an answer found another way."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.isotonic import isotonic_regression
from sklearn.svm import LinearSVR

import energy_gym
import energy_gym_agents as agents
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.hsmm.markov import merged_model
from energy_gym.simulation.simulator import Simulator, exogenous_paths
from energy_gym.solvers.exact.level_values import solve_tables
from energy_gym_agents.policy_iteration import regressors
from energy_gym_agents.policy_iteration.estimators import ESTIMATORS
from energy_gym_agents.search.knowledge_gradient import GaussianProcess, expected_rise
from energy_gym_agents.value_tables.backward import inclusion_chances, sampled_means
from energy_gym_agents.value_tables.concavity import make_concave
from energy_gym_agents.value_tables.monotonicity import project
from energy_gym_agents.value_tables.runs import age_bins, extend_runs
from energy_gym_agents.value_tables.stepsizes import BAKF, stepsize
from energy_gym_baselines.papers import case_study
from support import assert_mean_is

WEIGHTS = np.array([1.0, -2.0, 0.5])


def noisy_design(count):
    random = np.random.default_rng(0)
    features = random.normal(size=(count, 3))
    true_regressors = features @ np.array([[1, 0.3, 0], [0, 1, 0.3], [0.3, 0, 1]])
    return (
        features,
        true_regressors + random.normal(size=(count, 3)),
        true_regressors @ WEIGHTS + random.normal(size=count),
    )


def test_three_estimators_agree_and_recover_the_weights_where_least_squares_is_biased():
    biased, *instrumented = (estimator(*noisy_design(200_000)) for estimator in ESTIMATORS.values())
    for weights in instrumented:
        assert weights == pytest.approx(instrumented[0], abs=1e-9)
        assert weights == pytest.approx(WEIGHTS, abs=0.03)
    assert np.abs(biased - WEIGHTS).max() > 0.5


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_repeated_feature_shares_its_weight(name):
    features, regressors, rewards = noisy_design(2000)
    first, *rest = ESTIMATORS[name](features, regressors, rewards)
    doubled = ESTIMATORS[name](features[:, [0, 1, 2, 0]], regressors[:, [0, 1, 2, 0]], rewards)
    assert doubled == pytest.approx([first / 2, *rest, first / 2])


def test_the_three_estimators_give_one_agent_even_with_dependent_features():
    weights = [
        agents.make("ivapi", "BatteryArbitrage-P17", estimator=name, improvements=2).learn().arrays["weights"]
        for name in ESTIMATORS
    ]
    assert weights[2] == pytest.approx(weights[1], abs=1e-4)
    assert weights[3] == pytest.approx(weights[1], abs=1e-4)
    assert weights[0] != pytest.approx(weights[1], abs=1)


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=8))
def test_the_expected_rise_of_lines_matches_integration(lines):
    means, slopes = np.array(lines, float).T
    z = np.linspace(-9, 9, 20_001)
    expected = np.trapezoid((means + slopes * z[:, None]).max(axis=1) * np.exp(-(z**2) / 2), z) / np.sqrt(
        2 * np.pi
    )
    assert expected_rise(means.copy(), slopes.copy()) == pytest.approx(expected - means.max(), abs=1e-5)


def test_the_knowledge_gradient_matches_monte_carlo():
    random = np.random.default_rng(0)
    points = random.random((12, 2))
    belief = GaussianProcess(points, np.sin(5 * points).sum(axis=1) + random.normal(0, 0.3, 12))
    candidates = random.random((40, 2))
    gradients = belief.knowledge_gradient(candidates)
    for index in np.argsort(gradients)[-3:]:
        # Draw the function and the new value from the belief, and regress to get the mean after seeing it.
        everywhere = np.vstack([points, candidates[index]])
        functions = random.multivariate_normal(
            belief.mean(everywhere), belief.covariance(everywhere, everywhere), 400_000
        )
        seen = np.column_stack(
            [np.ones(len(functions)), functions[:, -1] + random.normal(0, belief.noise**0.5, len(functions))]
        )
        later_means = seen @ np.linalg.lstsq(seen, functions, rcond=None)[0]
        assert gradients[index] == pytest.approx(
            later_means.max(axis=1).mean() - functions.mean(axis=0).max(), rel=0.03
        )


def test_the_projection_matches_its_definition():
    random, pairs = np.random.default_rng(0), list(itertools.combinations_with_replacement(range(4), 2))
    states = np.array([(level, life, *pair) for level in range(3) for life in range(2) for pair in pairs])
    table, expected = np.zeros((6, 10), np.float32), np.zeros(60, np.float32)
    for index, value in zip(
        random.integers(60, size=500), random.integers(-9, 10, 500).astype(np.float32), strict=True
    ):
        above, below = (states >= states[index]).all(axis=1), (states <= states[index]).all(axis=1)
        expected[above], expected[below] = (
            np.maximum(expected[above], value),
            np.minimum(expected[below], value),
        )
        expected[index] = value
        project(table, 2, 4, index // 10, *states[index, 2:], value)
        assert np.array_equal(table.ravel(), expected)


def test_bakf_follows_its_recursion_worked_by_hand():
    # With the error e = estimate − observation:
    #   η ← η / (1 + η − 0.05), b ← b + η(e − b), v ← v + η(e² − v), α = 1 − (v − b²) / ((1 + λ)v), λ ← (1 − α)²λ + α².
    by_hand = [
        # observation, α, (η, b, v, λ)
        (10, 1, (1, -10, 100, 1)),
        (4, 2677 / 5109, (20 / 39, -70 / 39, 2620 / 39, 0.50115)),
        (9, 0.38797, (0.35057, -1.91722, 45.23964, 0.33824)),
    ]
    kept, estimate = np.zeros(4), 0.0
    for observation, expected_size, expected_statistics in by_hand:
        size = stepsize(BAKF, kept, estimate - observation)
        assert size == pytest.approx(expected_size, abs=1e-4)
        assert kept == pytest.approx(expected_statistics, abs=1e-4)
        estimate += size * (observation - estimate)


def test_bakf_averages_noise_and_follows_a_trend():
    def last_stepsize(observations):
        kept, estimate = np.zeros(4), 0.0
        for number, observation in enumerate(observations):
            size = stepsize(BAKF, kept, estimate - observation)
            assert size == 1 if number == 0 else 0 < size <= 1
            estimate += size * (observation - estimate)
        return size

    assert last_stepsize(np.random.default_rng(0).normal(size=500)) < 0.2
    assert last_stepsize(np.arange(1.0, 500)) > 0.9


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=12))
def test_pooling_slopes_is_isotonic_regression(slopes):
    values = np.cumsum([0.0, *slopes])
    make_concave(values, np.empty(len(values)), np.empty(len(values)))
    assert np.diff(values) == pytest.approx(isotonic_regression(np.array(slopes, float), increasing=False))


def test_sampled_expectations_are_close_to_unbiased():
    random = np.random.default_rng(0)
    transitions, values = (
        random.dirichlet(np.full(200, 0.1), 1).repeat(4000, axis=0),
        random.normal(size=(200, 1)),
    )
    chances, means = inclusion_chances(transitions, 20), np.empty((4000, 1))
    assert chances.sum(axis=1) == pytest.approx(20)
    sampled_means(transitions, chances, random.random(4000), values, means)
    assert_mean_is(means[:, 0], transitions[0] @ values[:, 0])


def test_with_every_state_the_backward_pass_solves_the_compact_model():
    problem = make_problem("HSMMStorage-H04", steps=24, capacity_mwh=1)
    agent = agents.make("backward-adp-lookup", problem, share=1).learn()
    exact = solve_tables(merged_model(problem, agent._price_groups, agent._wind_groups)).ahead
    assert agent.arrays["ahead"].reshape(exact.shape) == pytest.approx(exact - exact[..., :1], abs=1e-3)


@pytest.mark.parametrize(
    "name",
    ["WindStorage-P01", "BatteryArbitrage-P17", "WindStorage-C01", "SingleNode-S05High", "HSMMStorage-H01"],
)
def test_forecasts_and_rewards_match_the_simulation(name):
    agent = agents.make("mpc", name)
    problem, states = agent.problem, agent.episodes(20_000)
    seen = exogenous_paths(problem, states, 6)[1]
    for expected, actual in zip(problem.forecast(seen[:, 0], 6), problem.conditions(seen[:, 5]), strict=True):
        assert_mean_is(actual[:, 0] - expected[:, 5], 0)
        assert_mean_is(
            (actual[:, 0] - expected[:, 5]) * (expected[:, 5] > np.median(expected[:, 5])),
            0,
            slack=0.1 * actual.std() * ("HSMM" in name) + 1e-9,
        )

    simulator = Simulator(problem, states[:200].copy())
    controls = agent.decide(simulator.reset()[0], None, None)[0]
    step = simulator.step(controls)
    stated = problem.reward(problem.conditions(seen[:200, 0]), controls[:, None])[:, 0]
    assert step.rewards == pytest.approx(
        stated - problem.rent_when_full * (step.observations[:, 0] + 1) / 2, abs=1e-3
    )


def test_mpc_is_optimal_where_the_future_is_known():
    problem = make_problem("BatteryArbitrage-P18", price_cells=1)
    assert energy_gym.evaluate(
        agents.make("mpc", problem, lookahead=300), problem, method="exact"
    ).score == pytest.approx(1, abs=1e-6)


def test_the_support_vector_fit_is_that_of_scikit_learn():
    inputs, _, targets = noisy_design(3000)
    targets = targets + np.random.default_rng(1).exponential(2, 3000)
    theirs = LinearSVR(epsilon=0, tol=1e-6, max_iter=100_000, random_state=0).fit(inputs, targets)
    (ours,) = regressors.fit_support_vectors(inputs, targets, 0, 1000)
    assert ours[:, 0] == pytest.approx([*theirs.coef_, *theirs.intercept_], abs=0.03)


def test_an_epoch_of_the_network_is_that_of_torch():
    random, widths = np.random.default_rng(0), np.array([5, 10, 10, 1])
    rows, adam = random.normal(size=(950, 6)).astype(np.float32), np.zeros((3, 3, 11, 10), np.float32)
    views = [adam[0, i, : widths[i] + 1, : widths[i + 1]] for i in range(3)]
    for view in views:
        view[...] = random.normal(size=view.shape) / 2
    layers, draws = (
        [torch.tensor(view, requires_grad=True) for view in views],
        random.integers(2**16, size=(10, 2000)),
    )
    optimiser = torch.optim.Adam(layers)
    for batch, own in zip(torch.tensor(rows).split(100), draws.reshape(10, 2, 10, 100), strict=True):
        signal = batch[:, :5] @ layers[0][:-1] + layers[0][-1]
        for layer, drawn in zip(layers[1:], own, strict=True):
            kept = torch.tensor(drawn.T[: len(batch)] >= 2**14) / 0.75
            signal = (signal.relu() * kept) @ layer[:-1] + layer[-1]
        optimiser.zero_grad()
        ((signal - batch[:, 5:]) ** 2).mean().backward()
        optimiser.step()
    assert regressors._epoch(rows, widths, draws.astype(np.uint16), 0.25, 0, regressors._Adam(*adam)) == 10
    for view, layer in zip(views, layers, strict=True):
        assert view == pytest.approx(layer.detach().numpy(), abs=1e-5)


def test_a_run_ages_until_its_sign_changes_or_an_episode_starts():
    runs, seen = None, []
    for above, fresh in zip([1, 1, 1, 0, 0, 1, 1, 1], [1, 0, 0, 0, 0, 0, 1, 0], strict=True):
        runs = (extend_runs(runs, np.array([above], bool), np.array([fresh], bool)),)
        seen += runs[0].tolist()
    assert seen == [1, 2, 3, -1, -2, 1, 1, 2]
    assert age_bins(np.array([1, -2, 3, 4, -5, 99]), 4).tolist() == [0, 1, 2, 2, 3, 3]


def test_a_linear_policy_saves_its_weights_alone(tmp_path):
    agents.make("backward-adp-linear", "HSMMStorage-H04").save(tmp_path / "agent.zip")
    assert sum(array.nbytes for array in agents.load(tmp_path / "agent.zip").arrays.values()) == 288 * 12 * 8


def test_a_rule_whose_prices_lie_on_the_grid_earns_the_same_unrounded():
    problem = make_problem("MarketBidding", generated_minutes=15, end="2001-01-20")
    rule = agents.make("rule-b", problem).learn()
    earned = energy_gym.evaluate(rule, problem).value * problem.scenarios
    assert case_study.unrounded_revenue(rule, problem) == pytest.approx(earned)
