import numpy as np
import pytest
from scipy import signal, stats

from energy_gym.problems.catalogue import make_problem
from energy_gym.problems.storage import physics
from energy_gym.problems.storage.chains import equal_cells
from energy_gym.problems.storage.processes import Autoregression, PriceProcess
from support import make, random_actions, run


def test_the_cells_match_the_separate_solver():
    problem = make_problem("WindStorage-P01")
    model = problem.dynamics.model
    assert model.prices[0, [0, 10, 19]] == pytest.approx([11.03, 40.34, 92.23], rel=1e-3)
    assert problem.level_model().chains[0][-1, -1] == pytest.approx(0.810, abs=6e-4)
    assert model.winds[-1, 0] / model.winds[:, 0].mean() == pytest.approx(6.353, abs=6e-4)
    assert model.winds[:, 0].mean() == pytest.approx(0.1 * 0.25, rel=1e-9)


def test_the_cells_keep_the_mean_price():
    process = PriceProcess().noise
    shrunk = process.persistence ** np.arange(1000)
    mean = np.prod(sum(share * np.exp((size * shrunk) ** 2 / 2) for share, size in process.shocks))
    assert equal_cells(process, 20).means(np.exp).mean() == pytest.approx(mean, rel=1e-8)


def test_a_gaussian_chain_matches_its_closed_form():
    process = Autoregression(0.7, 0.4)
    chain = equal_cells(process, 2)
    assert chain.transitions[0, 0] == pytest.approx(0.5 + np.arcsin(0.7) / np.pi, abs=1e-10)
    assert chain.means(lambda y: y)[1] == pytest.approx(2 * stats.norm.pdf(0) * process.deviation, abs=1e-10)


def test_the_price_chain_matches_a_simulation_with_jumps():
    process, random, count = PriceProcess().noise, np.random.default_rng(0), 2_000_000
    jumps = (random.random(count) < process.jump_probability) * random.normal(0, process.jump_size, count)
    y = signal.lfilter([1], [1, -process.persistence], random.normal(0, process.volatility, count) + jumps)
    cells = np.searchsorted(np.quantile(y, np.arange(1, 5) / 5), y)
    counts = np.bincount(cells[:-1] * 5 + cells[1:]).reshape(5, 5)
    transitions = equal_cells(process, 5).transitions
    assert transitions == pytest.approx(counts / counts.sum(axis=1, keepdims=True), abs=0.004)
    assert transitions.sum(axis=0) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "wind", "expected"),
    [
        (0.9, 0.0, -10.0),  # buys 1 to store 0.9
        (-1.0, 0.0, 9.0),  # sells 0.9 of 1
        (0.45, 0.75, 2.5),  # stores the surplus for nothing
        (0.0, 0.75, 2.5 + 4.05),  # sells the surplus through the battery
        (-1.0, 0.75, 2.5 + 9.0),  # spills it
    ],
)
def test_earnings_by_hand(change, wind, expected):
    assert physics.earnings(change, 10.0, wind, 0.25, 0.9, 1.0) == pytest.approx(expected)


def test_the_five_flows_add_up():
    env = make("WindStorage-P05", wind_ratio=1.0)
    env.reset(seed=0)
    steps = run(env, random_actions(env, 500))
    for _, reward, _, _, info in steps:
        flow = {key.removesuffix("_mwh"): value for key, value in info.items()}
        assert flow["wind"] == pytest.approx(flow["wind_to_load"] + flow["wind_to_storage"] + flow["spilled"])
        assert flow["load"] == pytest.approx(
            flow["wind_to_load"] + flow["storage_to_load"] + flow["grid_to_load"]
        )
        assert reward == pytest.approx(
            flow["price"] * (flow["load"] - flow["grid_to_load"] - flow["grid_to_storage"])
        )
        assert min(flow["wind_to_storage"], flow["storage_to_load"], flow["grid_to_load"]) >= 0
    assert max(step[4]["spilled_mwh"] for step in steps) > 0


def test_a_rate_that_is_lost_to_whole_levels_is_announced(caplog):
    make("BatteryArbitrage-P17", c_rate=0.19)
    assert "runs at 53% of its rate" in caplog.text
