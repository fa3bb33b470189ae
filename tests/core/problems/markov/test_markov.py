"""A problem of the user's own, against a listing of its states that shares no code with it."""

import itertools
import math
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from quantecon.markov import DiscreteDP, backward_induction

import energy_gym
import energy_gym_agents
from benchmarks.solvers import as_own_problem
from energy_gym import Chain
from energy_gym.errors import EnergyGymError, ParameterError
from energy_gym.problems.markov.rules import KERNELS
from energy_gym.solvers.exact.sweeps import sweep
from support import assert_mean_is, make, make_vec, played_return, random_actions, run

COIN = Chain([1.0, 3.0], [[0.7, 0.3], [0.4, 0.6]])


def own(**keywords):
    return make("MarkovStorage", **keywords)


def random_keywords(seed, discount):
    random = np.random.default_rng(seed)
    levels, periods = int(random.integers(2, 7)), int(random.integers(1, 5))

    def chain():
        cells = random.integers(1, 4)
        values, laws = (random.choice([0, 1]) * (periods,) for _ in range(2))
        ones = np.ones(cells)
        return Chain(
            random.normal(size=(*values, cells)),
            random.dirichlet(ones, (*laws, cells)),
            random.dirichlet(ones),
        )

    rewards = [
        lambda move, a, b: b - a * move,
        lambda period, level, move, a: np.sin(period + level * a) - move**2 / 9,
    ]
    landings = [None, lambda level, move, b: 0.8 * (level + move) + b, lambda period, move: period + move]
    return {
        "levels": levels,
        "moves": sorted({0, *random.integers(-4, 5, 4).tolist()}),
        "periods": periods,
        "discount": discount,
        "chains": {"a": chain(), "b": chain()},
        "reward": rewards[seed % 2],
        "next_level": landings[seed % 3],
        "terminal": (lambda level, a: a * level**2) if discount == 1 and seed % 4 else None,
        "start_level": random.dirichlet(np.ones(levels)),
    }


def listed_value(levels, moves, periods, discount, chains, reward, next_level, terminal, start_level):
    a, b = chains.values()
    states = list(itertools.product(range(periods), range(len(a.start)), range(len(b.start)), range(levels)))
    rewards, steps = np.zeros((len(states), len(moves))), np.zeros((len(states), len(moves), len(states)))

    def at(array, axes, period):
        return array[period] if array.ndim == axes else array

    def call(function, **known):
        return function(*(known[name] for name in function.__code__.co_varnames))

    for (row, (period, i, j, level)), (action, move) in itertools.product(
        enumerate(states), enumerate(moves)
    ):
        move = min(max(move, -level), levels - 1 - level)
        known = {
            "period": period,
            "move": move,
            "a": at(a.values, 2, period)[i],
            "b": at(b.values, 2, period)[j],
        }
        mean = np.clip(call(next_level, level=level, **known) if next_level else level + move, 0, levels - 1)
        landing = np.maximum(1 - np.abs(np.arange(levels) - mean), 0)
        rewards[row, action] = call(reward, level=level, **known)
        if terminal and period == periods - 1:
            rewards[row, action] += landing @ call(terminal, level=np.arange(levels), **known)
        laws = at(a.transitions, 3, period)[i], at(b.transitions, 3, period)[j]
        steps[row, action] = (
            np.einsum("p,i,j,l", np.eye(periods)[(period + 1) % periods], *laws, landing)
            .transpose(3, 0, 1, 2)
            .ravel()
        )
    mdp = DiscreteDP(rewards, steps, discount)
    values = backward_induction(mdp, periods)[0][0] if discount == 1 else mdp.solve("pi").v
    return np.einsum(
        "i,j,l,ijl->", a.start, b.start, start_level, values.reshape(periods, len(a.start), -1, levels)[0]
    )


@pytest.mark.filterwarnings("ignore:infinite horizon")
@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.parametrize("seed", range(12))
def test_a_random_problem_agrees_with_quantecon_and_with_its_steps(seed, discount):
    keywords = random_keywords(seed, discount)
    env = own(**keywords)
    solution = energy_gym.solve(env)
    assert solution.value == pytest.approx(listed_value(**keywords), abs=2e-6)
    if solution.value > solution.baseline + 1e-3:
        played = energy_gym.evaluate(solution.policy, env, 4000, method="simulate")
        assert abs(played.value - solution.value) < 4 * played.standard_error + 1e-4


def test_the_example_and_a_built_in_problem_have_their_values():
    assert energy_gym.solve(own()).value == pytest.approx(485.333626, abs=1e-6)
    assert energy_gym.solve(own(next_level=None)).value == pytest.approx(646.360068, abs=1e-6)
    assert energy_gym.solve(own(**as_own_problem("P02"))).value == pytest.approx(
        energy_gym.solve("P02").value, abs=2e-6
    )


def test_a_second_problem_compiles_nothing():
    counts = []
    for env in (own(), own(**random_keywords(1, 0.9)), own(**random_keywords(0, 1.0))):
        energy_gym.solve(env), env.reset(), env.step(0)
        counts.append([len(each.signatures) for each in (sweep, KERNELS.step_one, KERNELS.reset_one)])
    assert counts[0] == counts[1] == counts[2]


def test_tables_are_small_and_are_the_fingerprint():
    problem = own(
        levels=500, chains={"price": COIN, "sun": COIN}, reward=lambda move, level, price: move * price
    ).unwrapped.problem
    assert problem.reward.array.shape == (1, 2, 1, 1, 5)
    same, other = (
        own(levels=500, chains=problem.chains, reward=each)
        for each in (lambda price, move: price * move, lambda sun, move: sun * move)
    )
    assert problem.fingerprint == same.unwrapped.problem.fingerprint != other.unwrapped.problem.fingerprint


def test_an_env_made_of_lambdas_pickles_and_is_made_again_from_its_spec():
    env = own(**random_keywords(1, 1.0))
    for twin in (pickle.loads(pickle.dumps(env)), gym.make(env.spec)):
        assert twin.unwrapped.problem == env.unwrapped.problem


@pytest.mark.parametrize(
    ("keywords", "length", "ends"),
    [
        ({"discount": 0.99}, 960, (False, True)),
        ({"discount": 0.99, "max_episode_steps": 7}, 7, (False, True)),
        ({"periods": 1200, "chains": {"price": COIN}}, 1200, (True, False)),
    ],
)
def test_the_discount_decides_how_an_episode_ends(keywords, length, ends):
    env, envs = own(**keywords), make_vec("MarkovStorage", 2, **keywords)
    env.reset(seed=0), envs.reset(seed=0)
    expected = [(False, False)] * (length - 1) + [ends]
    assert [step[2:4] for step in run(env, random_actions(env, length))] == expected
    assert [tuple(each[0] for each in envs.step([0, 0])[2:4]) for _ in range(length)] == expected


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Chain([1, 2], [[0.5, 0.4], [0.5, 0.5]]), r"transitions\[0\] must sum to 1"),
        (lambda: Chain([1, 2], [[1.5, -0.5], [0.5, 0.5]]), "must be a probability"),
        (lambda: Chain([1, 2, 3], np.eye(2)), "values has 3 cells"),
        (lambda: Chain(np.ones((3, 2)), [np.eye(2)] * 4), "3 periods, but transitions has 4"),
        (lambda: Chain([1, math.nan], np.eye(2)), r"values\[1\]"),
        (lambda: own(periods=12), "periods disagree"),
        (lambda: own(reward=lambda level, price: np.sqrt(5.0 - level)), "NaN at level=6"),
        (lambda: own(reward=lambda prices: prices), "did you mean 'price'"),
        (lambda: own(reward=lambda move: max(move, 0)), "np.maximum"),
        (lambda: own(reward=lambda move: np.max(move, 0) - np.mean(move)), "alone"),
        (lambda: own(reward=lambda move: np.ones(7)), "shape"),
        (
            lambda: own(levels=10**6, moves=range(-(10**5), 10**5), reward=lambda level, move, price: level),
            "table of reward",
        ),
        (lambda: own(terminal=[1, 2]), "levels=10"),
        (lambda: own(terminal=np.ones(10), discount=0.9), "terminal needs discount=1"),
        (lambda: own(moves=[1, 2]), "hold 0"),
        (lambda: own(chains={"level": COIN}, reward=lambda: 0), "taken"),
        (lambda: energy_gym.solve(own(), levels=4), "needs reward and next_level again"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(EnergyGymError, match=message):
        build()


def test_a_fit_finds_the_chain_that_made_the_series():
    truth = Chain([[1.0, 5.0], [10.0, 20.0]], [[[0.9, 0.1], [0.3, 0.7]], [[0.6, 0.4], [0.2, 0.8]]])
    env = own(chains={"price": truth}, discount=0.5).unwrapped
    env.reset(seed=0)
    series = np.array([env.step(2)[4]["price"] for _ in range(20_000)])
    series[100:110] = np.nan
    # The index starts at noon, so its first value is of period 1.
    for record in (
        series,
        pd.Series(series[1:], pd.date_range("2000-01-01 12:00", periods=19_999, freq="12h")),
    ):
        fitted = Chain.fit(record, cells=2, periods=2)
        assert fitted.values == pytest.approx(truth.values)
        assert fitted.transitions == pytest.approx(truth.transitions, abs=0.03)


@pytest.mark.parametrize(
    "keywords", [{}, {"discount": 0.95}, {"terminal": 60.0 * np.arange(10), "moves": [-3, 0, 1]}]
)
def test_concave_adp_comes_near_the_optimum_and_is_saved_without_the_functions(keywords, tmp_path):
    env = own(**keywords, name="mine")
    energy_gym_agents.make("concave-adp", env, samples=100_000).learn().save(tmp_path / "agent.zip")
    agent = energy_gym_agents.load(tmp_path / "agent.zip")
    report = energy_gym.evaluate(agent, env, method="exact")
    assert report.score > 0.99
    if "discount" not in keywords:
        assert_mean_is([played_return(env, agent, seed) for seed in range(100)], report.value)
    with pytest.raises(ParameterError, match="this agent is for"):
        energy_gym_agents.load(tmp_path / "agent.zip", own(**keywords, reward=lambda move: move))


@pytest.mark.parametrize("actions", ["discrete", "box"])
@pytest.mark.parametrize(
    ("agent", "settings"), [("concave-adp", {"samples": 20_000}), ("threshold", {"episodes": 20})]
)
def test_agents_use_moves_that_exceed_the_store(agent, settings, actions):
    """In a store of two levels, a move of 2 is a move of 1."""
    scores = []
    for moves in ((-1, 0, 1), (-2, 0, 2)):
        env = own(levels=2, moves=moves, next_level=None, actions=actions)
        trained = energy_gym_agents.make(agent, env, **settings).learn()
        scores.append(energy_gym.evaluate(trained, env, method="exact").score)
    assert scores[0] == pytest.approx(scores[1])
    assert scores[0] > 0.5
