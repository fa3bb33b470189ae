"""V*, Q* and the listed MDP, and starting an episode in a chosen state."""

import numpy as np
import pytest
from quantecon.markov import DiscreteDP, backward_induction

import energy_gym
from energy_gym.errors import ParameterError, TooLargeError
from support import DISCRETE, EXACT, SAMPLE, assert_mean_is, make, make_vec, random_actions, run

SMALL = {
    "WindStorage-P02": {"levels": 9, "price_cells": 3, "wind_cells": 2, "discount": 0.9},
    "BatteryArbitrage-P17": {"c_rate": 1, "levels": 9, "price_cells": 2, "discount": 0.9},
    "HourAheadBidding-A1": {"hours": 3, "bid_prices": 4},
    "HourAheadBidding-B2": {"hours": 3, "bid_prices": 3},
    "SingleNode-S04Low": {"steps": 2},
    "MarkovStorage": {"terminal": np.arange(10.0)},
}


def visited(env, count):
    first = env.reset(seed=0)[0]
    return np.array([first, *(step[0] for step in run(env, random_actions(env, count)) if not step[2])])


@pytest.mark.parametrize("name", [name for name in SAMPLE if name in EXACT])
def test_the_bellman_equation_holds_through_step(name):
    env, envs, solution = make(name), make_vec(name, 20_000), energy_gym.solve(name)
    seen = visited(env, 30)
    assert solution.q_values(seen).max(axis=1) == pytest.approx(solution.values(seen), abs=1e-5)
    for observation, action in zip(seen[::3], random_actions(env, len(seen), seed=1), strict=False):
        assert (envs.reset(seed=action, options={"observation": observation})[0] == observation).all()
        later, rewards, *_ = envs.step(np.full(envs.num_envs, action))
        backed_up = rewards + solution.problem.gamma * solution.values(later)
        assert_mean_is(backed_up, solution.q_values(observation)[action], slack=1e-5)


@pytest.mark.filterwarnings("ignore:infinite horizon")
@pytest.mark.parametrize("name", SMALL)
def test_quantecon_solves_the_listed_mdp_to_the_same_values(name):
    solution = energy_gym.solve(name, **SMALL[name])
    mdp, horizon = solution.to_mdp(), solution.problem.horizon
    values = (
        backward_induction(DiscreteDP(**mdp), horizon)[0][0] if horizon else DiscreteDP(**mdp).solve("pi").v
    )
    assert mdp.start @ values == pytest.approx(solution.value, abs=2e-6)
    assert values[: len(mdp.observations)] == pytest.approx(solution.values(mdp.observations), abs=1e-5)


def test_what_has_no_answer_is_refused():
    solution, observation = energy_gym.solve("P02"), make("WindStorage-P02").reset(seed=0)[0]
    for wrong in (observation + np.array([0.01, 0, 0]), observation * [1, 1.01, 1], [9, 0, 0]):
        with pytest.raises(ParameterError, match="no state of"):
            solution.values(wrong)
        with pytest.raises(ParameterError, match="no state of"):
            make("WindStorage-P02").reset(options={"observation": wrong})
    with pytest.raises(ParameterError, match="only a bracket"):
        energy_gym.solve("C07").q_values(observation)
    with pytest.raises(TooLargeError, match="to_mdp"):
        energy_gym.solve("P02", price_cells=200, wind_cells=100, discount=0.1).to_mdp()
    with pytest.raises(ParameterError, match="whole state"):
        make("HSMMStorage-H05").reset(options={"observation": make("HSMMStorage-H05").reset()[0]})


@pytest.mark.parametrize("name", [name for name in SAMPLE if name in DISCRETE])
def test_an_episode_starts_with_the_energy_asked_for_and_the_same_prices(name):
    env, envs = make(name), make_vec(name, 2)
    problem, prices = env.unwrapped.problem, []
    for stored, feature in ((problem.floor_mwh, -1), (problem.capacity_mwh, 1)):
        observation, info = env.reset(seed=1, options={"stored_mwh": stored})
        assert (observation[0], info[problem.labels.stored_key]) == pytest.approx((feature, stored))
        assert (envs.reset(seed=1, options={"stored_mwh": stored})[0][0] == observation).all()
        prices.append([step[4][problem.labels.price_key] for step in run(env, random_actions(env, 5))])
    assert prices[0] == prices[1]
    with pytest.raises(ParameterError, match="stored_mwh must be from"):
        env.reset(options={"stored_mwh": 2 * problem.capacity_mwh})
