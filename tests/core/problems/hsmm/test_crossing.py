import importlib.util
import itertools

import numpy as np
import pytest
from scipy import stats

import energy_gym
from energy_gym import CrossingProcess
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.hsmm.fitting import complete_runs
from energy_gym.problems.hsmm.tracking import filtered, track
from energy_gym.simulation.simulator import Simulator
from support import ROOT, assert_mean_is, make, make_vec, shared_file


def tiny_process(seed=0):
    random = np.random.default_rng(seed)
    return CrossingProcess(
        values=[-2, -1, 1, 2],
        hazard=random.uniform(0.1, 0.9, (6, 3)),
        stay=random.dirichlet([1, 1], (6, 2)),
        switch=random.dirichlet([1, 1, 1], 6),
        entry=random.dirichlet([1, 1], 6),
    )


def flat_chain(process):
    """Every hidden state as (class, age, cell), and the transitions between them."""
    states = [(c, age, c // 3 * 2 + own) for c, age, own in itertools.product(range(6), range(3), range(2))]
    chain = np.zeros((len(states), len(states)))
    for (i, (c, age, cell)), (j, (next_c, next_age, next_cell)) in itertools.product(
        enumerate(states), repeat=2
    ):
        if (next_c, next_age) == (c, min(age + 1, 2)):
            chain[i, j] = (1 - process.hazard[c, age]) * process.stay[c, cell % 2, next_cell % 2]
        elif next_c // 3 != c // 3 and next_age == 0:
            chain[i, j] = (
                process.hazard[c, age] * process.switch[c, next_c % 3] * process.entry[next_c, next_cell % 2]
            )
    return states, chain, np.linalg.matrix_power(chain, 4096)[0]


def test_the_stationary_law_and_the_simulation_match_the_flat_chain():
    process = tiny_process()
    states, chain, stationary = flat_chain(process)
    assert process.laws.stationary.ravel() == pytest.approx(stationary, abs=1e-10)
    path = process.hidden_path(400_000)
    numbers = (path[:, 0] * 3 + path[:, 1]) * 2 + path[:, 2] % 2
    pairs = np.bincount(numbers[:-1] * len(states) + numbers[1:], minlength=chain.size) / len(path)
    assert pairs == pytest.approx((stationary[:, None] * chain).ravel(), abs=0.002)


@pytest.mark.parametrize("cells", [(0, 1, 1, 0), (3, 2, 0, 0), (1, 2, 1, 3), (2, 2, 3, 1), (0, 3, 3, 2)])
def test_the_filter_matches_the_enumeration_of_hidden_paths(cells):
    process = tiny_process(1)
    states, chain, stationary = flat_chain(process)
    posterior = np.zeros((3, 3))
    for path in itertools.product(
        *([i for i, state in enumerate(states) if state[2] == cell] for cell in cells)
    ):
        run_class, age, _ = states[path[-1]]
        posterior[age, run_class % 3] += stationary[path[0]] * np.prod(chain[path[:-1], path[1:]])

    beliefs = None
    for cell in cells:
        beliefs = filtered(process.laws, np.array([cell]), np.array([beliefs is None]), beliefs)
    weights, marks = beliefs
    belief, (width, age, _) = np.zeros((3, 3)), marks[-1]
    np.add.at(belief, np.minimum(age + np.arange(width), 2), weights[-1, :width])
    assert belief == pytest.approx(posterior / posterior.sum(), abs=1e-10)


@pytest.mark.parametrize("steps", [0, 3, 40])
@pytest.mark.parametrize("observe", ["raw", "belief"])
def test_beliefs_are_calibrated(observe, steps):
    envs, truth = (make_vec("HSMMStorage-H03", 20_000, observe=mode) for mode in (observe, "full"))
    problem, idle = envs.unwrapped.problem, np.ones(20_000, int)
    seen, revealed = envs.reset(seed=0)[0], truth.reset(seed=0)[0]
    *beliefs, memory = track(problem, seen)
    for _ in range(steps):
        seen, revealed = envs.step(idle)[0], truth.step(idle)[0]
        *beliefs, memory = track(problem, seen, memory)
    for (weights, marks), classes in zip(beliefs, (revealed[:, 7:10], revealed[:, 11:14]), strict=True):
        stated = (weights * (np.arange(weights.shape[1]) < marks[:, :1])[:, :, None]).sum(axis=1)
        for tercile, band in itertools.product(range(3), range(5)):
            chosen = np.minimum(stated[:, tercile] * 5, 4).astype(int) == band
            surprise = (classes - stated)[chosen, tercile].sum()
            assert abs(surprise) <= 4 * np.sqrt((stated * (1 - stated))[chosen, tercile].sum()) + 1


def test_neither_the_raw_observation_nor_info_gives_the_run_away():
    env = make("HSMMStorage-H01").unwrapped
    env.reset(seed=0)
    states = np.repeat(env._states, 3)
    for process in ("price", "wind"):
        states[process][:, 0] = states[process][:, 0] // 3 * 3 + np.arange(3)
        states[process][:, 1] = [0, 2, 30]
    simulator = Simulator(env.problem, states)
    assert len(np.unique(simulator.observe(), axis=0)) == 1
    assert len(np.unique(simulator.step(np.zeros(3)).infos, axis=0)) == 1


def test_the_modes_add_to_the_raw_observation():
    raw, belief, full = (
        make("HSMMStorage-H01", observe=mode).reset(seed=1)[0] for mode in ("raw", "belief", "full")
    )
    assert (len(raw), len(belief), len(full)) == (6, 14, 14)
    assert np.array_equal(raw, belief[:6])
    assert np.array_equal(belief[[0, 1, 2, 3, 4, 5, 6, 10]], full[[0, 1, 2, 3, 4, 5, 6, 10]])
    assert sorted(full[7:10]) == [0, 0, 1]
    assert belief[7:10].sum() == pytest.approx(1)


def test_fit_recovers_the_runs_of_a_known_process_through_gaps():
    process = make_problem("HSMMStorage-H01").wind_process
    assert process.deviation == pytest.approx(0.5, rel=1e-3)
    errors = process.simulate(600_000, seed=1)
    assert_mean_is(errors.reshape(60, -1).mean(axis=1), process.cell_shares @ process.values)
    errors[::50_000] = np.nan
    fitted = CrossingProcess.fit(np.full(len(errors), 3.0), 3 + errors)
    assert fitted.values == pytest.approx(process.values)
    assert fitted.cell_shares == pytest.approx(process.cell_shares, abs=0.01)
    assert (
        stats.ks_2samp(*(complete_runs(each.simulate(10**6)).lengths for each in (process, fitted))).statistic
        < 0.02
    )
    solution = energy_gym.solve("HSMMStorage-H01", steps=12, price_errors=tiny_process(), wind_errors=fitted)
    assert solution.baseline < solution.lower <= solution.upper


@pytest.mark.parametrize(
    ("forecast", "actual", "message"),
    [
        ([0, 0], [1], "one length"),
        ([0] * 50, [1, -1] * 25, "three different lengths"),
        (["a"], [1], "numbers"),
    ],
)
def test_fit_explains_what_it_cannot_use(forecast, actual, message):
    with pytest.raises(ParameterError, match=message):
        CrossingProcess.fit(forecast, actual)


def test_the_shipped_parameters_come_from_the_script_and_match_the_datas_runs():
    spec = importlib.util.spec_from_file_location("fit", ROOT / "scripts" / "fit_crossing_processes.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    series = script.read_series(shared_file("data"))
    assert script.fitted_text(series) == (
        ROOT / "energy_gym" / "problems" / "hsmm" / "fitted.json"
    ).read_text(encoding="utf-8")
    for name in ("wind", "hot"):
        data, model, autoregression = script.run_lengths(*series[name]).values()
        assert (
            stats.ks_2samp(data, model).statistic
            < 0.02
            < 0.08
            < stats.ks_2samp(data, autoregression).statistic
        )
