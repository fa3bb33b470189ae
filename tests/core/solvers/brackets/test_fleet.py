"""The fleet's bracket, against tables and against play."""

import copy
import pickle

import numpy as np
import pytest

import energy_gym
import energy_gym_agents
from energy_gym.errors import ParameterError
from energy_gym.problems.fleet.problem import price_chain
from energy_gym.solvers import solve as solving
from energy_gym.solvers.brackets import fleet
from energy_gym.solvers.brackets.cuts import Cut, Cuts
from support import assert_mean_is, make, played_return


def on_a_grid(problem, sizes):
    """The optimum where each step ends on a grid of levels. No policy of that kind beats the true one."""
    terms, (prices, transitions), power = problem.terms, price_chain(), problem.powers.sum()
    axes = [np.linspace(0, top, size) for top, size in zip(terms.capacity_mwh, sizes, strict=True)]
    levels = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    moves = levels[None] - levels[:, None]
    charge, discharge = np.maximum(moves, 0) / terms.efficiency, np.maximum(-moves, 0) * terms.efficiency
    net, blocks = (charge - discharge).sum(-1, keepdims=True), np.arange(6)
    filled = np.clip(np.abs(net) - blocks * power / 6, 0, power / 6)
    paid = (np.sign(net) * filled * np.exp(np.sign(net) * problem.impact * (blocks + 0.5) / 6)).sum(-1)
    wear = np.where(
        ((charge + discharge) <= problem.powers + 1e-9).all(-1), discharge @ terms.wear_cost, np.inf
    )
    values = np.zeros((9, len(levels)))
    for step in reversed(range(problem.steps)):
        pairs = zip(prices[step % 24], transitions @ values, strict=True)
        values = np.array([(ahead - price * paid - wear).max(1) for price, ahead in pairs])
    return values[4, 0]


def test_one_battery_without_impact_earns_what_its_table_does(few_paths):
    # Charging moves 16 levels and discharging 25, so the grid holds every level that matters.
    changes = {"batteries": 1, "impact": 0, "round_trip_efficiency": 0.64, "capacity_mwh": 2, "wear_cost": 1}
    solution = energy_gym.solve("StorageFleet", width=1e-4, steps=22, **changes)
    exact = on_a_grid(solution.problem, [41])
    assert exact - 1e-6 <= solution.upper <= exact * (1 + 1e-4)
    alone = energy_gym_agents.make("price-takers", solution.problem).learn()
    assert energy_gym.evaluate(alone, solution.problem).value == pytest.approx(exact, rel=2e-4)
    assert solution.value == pytest.approx(exact, rel=1e-4)


def test_two_batteries_lie_just_above_a_fine_grid():
    solution = energy_gym.solve("StorageFleet-N02")
    grid = on_a_grid(solution.problem, [21, 41])
    assert 0.99 * solution.value < grid < solution.upper


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("StorageFleet-N02", 25.80, 25.848),
        pytest.param("StorageFleet-N08", 58.17, 59.083, marks=pytest.mark.slow),
    ],
)
def test_the_bracket_meets_that_of_a_separate_solver(name, low, high):
    solution = energy_gym.solve(name)
    assert low <= solution.value <= high
    assert low <= solution.upper <= 1.01 * solution.value


def test_the_policy_earns_the_lower_end_through_step():
    env = make("StorageFleet-N02")
    solution = energy_gym.solve(env)
    earned = [played_return(env, solution.policy, seed) for seed in range(150)]
    assert_mean_is(earned, solution.value)


@pytest.mark.parametrize("agent", ["myopic", "random", "price-takers"])
def test_the_cuts_remove_noise_and_add_no_bias(agent):
    policy = energy_gym_agents.make(agent, "StorageFleet-N02").learn()
    plain = energy_gym.evaluate(policy, "StorageFleet-N02", 30_000, seed=1, method="simulate")
    cut = energy_gym.evaluate(policy, "StorageFleet-N02")
    assert (cut.method, cut.episodes > 500) == ("regret", True)
    assert abs(plain.value - cut.value) < 4 * np.hypot(plain.standard_error, cut.standard_error)
    assert agent == "random" or cut.score_ci[1] - cut.score <= 0.01


def test_no_earlier_decision_changes_a_later_one():
    env = make("StorageFleet-N02")
    seen = np.array([env.observation_space.sample() for _ in range(60)])
    seen[:, -2:] = 0
    for policy in (energy_gym.solve(env).policy, energy_gym_agents.make("mpc", env)):
        actions = policy.predict(seen)[0]
        for each in (policy, copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
            assert np.array_equal([each.predict(row)[0] for row in seen[::-1]], actions[::-1])


@pytest.fixture
def few_paths(monkeypatch):
    monkeypatch.setattr(fleet, "_PATHS", 40)


SMALL = {"batteries": 3, "steps": 8, "wear_cost": 0, "round_trip_efficiency": [0.9, 0.95, 1]}


def test_it_repeats_and_its_cuts_come_back_from_disk(few_paths, monkeypatch, tmp_path):
    monkeypatch.setenv("ENERGY_GYM_CACHE", str(tmp_path))

    def solved():
        solving._latest.clear()
        solution = energy_gym.solve("StorageFleet", **SMALL)
        return solution.as_dict(), energy_gym.evaluate(solution.policy, solution.problem, 20)

    first = solved()
    (cuts,) = tmp_path.glob("*.npz")
    cuts.write_bytes(cuts.read_bytes()[:-9])
    assert solved() == first
    monkeypatch.setattr(fleet, "_Training", None)
    assert solved() == first


def test_a_width_is_met_warned_of_or_refused(few_paths, monkeypatch):
    loose, tight = (energy_gym.solve("StorageFleet", width=width, **SMALL) for width in (0.2, 0.003))
    assert tight.upper - tight.value <= 0.003 * tight.value
    assert loose.details["iterations"] < tight.details["iterations"]
    monkeypatch.setattr(fleet, "MOST_ITERATIONS", 4)
    with pytest.warns(UserWarning, match="out of reach.*after 4 iterations"):
        energy_gym.solve("StorageFleet", width=1e-5, cache=False, **SMALL)
    assert energy_gym.solve("P02", width=0.01).exact
    with pytest.raises(ParameterError, match="takes no width"):
        energy_gym.solve("H04", width=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1e4])
def test_the_value_grows_with_the_fleets_size(few_paths, size):
    usual, scaled = (energy_gym.solve("StorageFleet", power_mw=power, **SMALL) for power in (1, size))
    assert scaled.upper == pytest.approx(size * usual.upper, rel=0.005)


@pytest.mark.parametrize("changes", [{"steps": 1}, {"steps": 4, "wear_cost": 1000}])
def test_where_nothing_pays_the_bracket_is_zero(changes):
    solution = energy_gym.solve("StorageFleet", **changes)
    assert (solution.value, solution.upper) == pytest.approx((0, 0), abs=1e-9)


def test_a_stored_cut_is_its_coefficients_and_then_its_intercept():
    planes = np.array([[[[2.0, 3.0, 10.0], [0.0, 0.0, 14.0]]]])
    cuts = Cuts(planes, np.array([[2]]))
    height, cut = cuts.mean_plane(0, np.ones(1), np.array([0.0, 1.0]))
    assert (height, cut.intercept, cut.coefficients.tolist()) == (13, 10, [2, 3])
    cuts.add(0, 0, Cut(intercept=1.0, coefficients=np.array([4.0, 5.0])))
    assert cuts.planes[0, 0].tolist() == [[2, 3, 10], [0, 0, 14], [4, 5, 1]]
