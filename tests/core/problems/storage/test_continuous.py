import numpy as np
import pytest
from scipy import stats

from energy_gym.problems.catalogue import make_problem
from energy_gym.simulation.simulator import Simulator, new_states
from energy_gym.support.randomness import spawn_streams
from support import assert_mean_is, make

COUNT = 300_000
PERSISTENCE, VOLATILITY, JUMPS, JUMP_SIZE = 1 - 1800.9 / 35040, 11.0971 / 35040**0.5, 0.017, 0.4229


def started(name):
    problem = make_problem(name)
    simulator = Simulator(problem, new_states(problem, spawn_streams(0, COUNT, "test")))
    simulator.reset()
    return simulator


@pytest.mark.parametrize("warm_up", [0, 60])
def test_the_processes_have_their_stationary_moments(warm_up):
    simulator, idle = started("WindStorage-C10"), np.zeros(COUNT)
    for _ in range(warm_up):
        simulator.step(idle)
    before = simulator.states.copy()
    info = dict(zip(simulator.problem.dynamics.info_keys, simulator.step(idle).infos.T, strict=True))

    variance = (VOLATILITY**2 + JUMPS * JUMP_SIZE**2) / (1 - PERSISTENCE**2)
    fourth_cumulant = 3 * JUMPS * (1 - JUMPS) * JUMP_SIZE**4 / (1 - PERSISTENCE**4)
    assert_mean_is(before["price"] ** 4, fourth_cumulant + 3 * variance**2)
    laws = {
        "price": (PERSISTENCE, variance),
        "wind": (0.7633, 0.402**2 / (1 - 0.7633**2)),
        "load": (0.9636**0.25, 1),
    }
    for name, (persistence, variance) in laws.items():
        assert_mean_is(before[name], 0)
        assert_mean_is(before[name] ** 2, variance)
        assert_mean_is((simulator.states[name] - before[name]) ** 2, 2 * (1 - persistence) * variance)
    assert_mean_is(before["price"] * before["wind"], 0)

    squares = PERSISTENCE ** (2 * np.arange(1000))
    growth = np.exp(VOLATILITY**2 * squares / 2) * (1 - JUMPS + JUMPS * np.exp(JUMP_SIZE**2 * squares / 2))
    assert_mean_is(info["price"], np.exp(4.1995) * growth.prod() - 27.2531)
    assert_mean_is(info["wind_mwh"], 0.2 * 0.25)
    assert_mean_is(info["load_mwh"], 0.25)
    assert info["load_mwh"].std() == pytest.approx(0.25 * 0.0985, rel=0.01)
    assert stats.kstest(before["level"] / 2.0, "uniform").pvalue > 0.001


def test_the_season_shapes_price_and_load():
    simulator = started("WindStorage-C01")
    hours, infos = simulator.states["phase"] // 4, simulator.step(np.zeros(COUNT)).infos
    for hour, season, shape in ((4, -0.205, 0.800), (17, 0.185, 1.152)):
        assert_mean_is(np.log(infos[hours == hour, 0] + 27.2531), 4.1995 + season)
        assert_mean_is(infos[hours == hour, 5], 0.25 * shape)


def test_an_action_is_a_share_of_the_rate():
    env = make("BatteryArbitrage-C07")
    stored = env.reset(seed=0)[1]["stored_mwh"]
    assert env.step([0.3])[4]["stored_mwh"] - stored == pytest.approx(0.3 / 40)
