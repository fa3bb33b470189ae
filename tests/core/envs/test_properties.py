"""The rules, over random valid parameters of every family."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import energy_gym
from energy_gym.problems.catalogue import INSTANCES
from support import CHALLENGES, checked_steps, make, make_vec, random_actions


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


def some_of(always=None, **optional):
    return st.fixed_dictionaries(always or {}, optional=optional)


def joined(*parts):
    return st.tuples(*parts).map(lambda dicts: {key: each[key] for each in dicts for key in each})


@st.composite
def prices(draw):
    """Two weekdays, with spikes of both signs and a few gaps."""
    minutes, random = draw(st.sampled_from([15, 30, 60])), np.random.default_rng(draw(st.integers(0, 999)))
    values = draw(between(-50, 100)) + draw(between(0, 300)) * random.standard_t(2, 2 * 1440 // minutes)
    values[random.integers(1, len(values) - 1, draw(st.integers(0, 2)))] = np.nan
    return pd.Series(values, pd.date_range("2024-01-02", periods=len(values), freq=f"{minutes}min"))


SITE = some_of(
    {"discount": between(0.5, 0.9), "c_rate": between(1, 8), "round_trip_efficiency": between(0.05, 1)},
    capacity_mwh=between(0.01, 100),
    min_charge=between(0, 0.9),
    load_mw=between(0, 10),
    wind_ratio=between(0, 5),
    seasonal=st.booleans(),
    price_process=some_of(
        shift=between(0, 100), persistence=between(0, 0.95), jump_probability=between(0, 0.2)
    ),
    wind_process=some_of(root_speed=between(0, 3), persistence=between(0, 0.99)),
)
BIDDER = some_of(
    {"bid_prices": st.integers(2, 8), "cycle_life": st.integers(1, 5)},
    aging=st.sampled_from(["constant", "step", "linear", "power"]),
    sale_worth=between(0, 1),
    penalty=between(0, 3),
    lowest_bid=between(-50, 40),
    no_offer=st.booleans(),
)
GRIDS = {"levels": st.integers(5, 12), "price_cells": st.integers(1, 5), "wind_cells": st.integers(1, 3)}
SIZES = {name: st.integers(1, 8) for name in ("steps", "capacity_mwh", "charge_mwh", "discharge_mwh")}
COIN = energy_gym.Chain([1.0, 3.0], [[0.7, 0.3], [0.4, 0.6]])
OWN_PROBLEMS = some_of(
    {
        "levels": st.integers(2, 6),
        # Moves may exceed the store, and may have gaps. Half of the sets have every move that fits but the largest.
        "moves": st.tuples(st.sets(st.integers(-8, 8), max_size=4), st.booleans()),
        "chains": st.just({"price": COIN}),
        "reward": st.sampled_from(
            [lambda move, price: -move * price, lambda level, move, price: -move * price - level / 9 - 5]
        ),
    },
    discount=st.just(0.9),
    next_level=st.just(lambda level, move: 0.9 * (level + move)),
    start_level=st.integers(0, 1),
)


def with_moves(parameters):
    drawn, filled = parameters["moves"]
    inner = range(2 - parameters["levels"], parameters["levels"] - 1) if filled else ()
    return {**parameters, "moves": sorted({0, *drawn, *inner})}


@st.composite
def wider_problems(draw):
    """An own problem with any of a further state, choices, a constraint, a baseline and a chain of two values."""
    parameters = with_moves(draw(OWN_PROBLEMS))
    size, rate = draw(st.integers(1, 4)), draw(st.sampled_from([1, 0.4]))
    options = st.sets(st.sampled_from([-2, -0.5, 0, 1, 3]), min_size=1, max_size=3).map(sorted)
    choices = draw(some_of(fan=options, bid=options))

    def next_heat(heat, move, fan=1):
        return heat + rate * (abs(move) - fan)

    def reward(move, price, heat=0, wind=0, fan=0, bid=0):
        return -move * (price - wind) - 0.3 * heat - 0.1 * fan**2 + bid * (price - 2)

    weather = energy_gym.Chain({"price": [[1, 3], [2, 5]], "wind": [1, 0]}, COIN.transitions)
    heat = energy_gym.State(size, next_heat, draw(st.integers(0, size - 1)))
    constraints = [lambda move, heat=0: abs(move) <= 3 - heat, lambda move, level: (move != 1) | (level > 0)]
    further = some_of(
        chains=st.just({"weather": weather}),
        states=st.just({"heat": heat}),
        allowed=st.sampled_from(constraints),
        baseline=st.just(dict.fromkeys(["move", *choices], lambda price, heat=0: 2 - price - heat)),
    )
    return {
        **parameters,
        "periods": 6,
        "periods_per_day": 2,
        "reward": reward,
        "choices": choices,
        **draw(further),
    }


FAMILIES = {
    "Challenge-Seasons": some_of({"days": st.integers(1, 3), "tank": st.integers(0, 3)}),
    "WindStorage-P02": joined(SITE, some_of(GRIDS)),
    "WindStorage-C05": joined(
        SITE, some_of(power_steps=st.integers(1, 4), load_process=some_of(deviation=between(0, 2)))
    ),
    "HourAheadBidding-A1": joined(
        BIDDER,
        some_of(
            {"hours": st.integers(1, 8), "capacity_mwh": st.integers(1, 4)},
            mean_price=between(-30, 90),
            amplitude=between(0, 50),
            noise_low=st.integers(-20, 20),
            spike_entry=between(0, 1),
            spike_exit=between(0, 1),
        ),
    ),
    "SingleNode-S05High": some_of(
        SIZES, loss=between(0, 1), rent=between(0, 1), spread=between(0, 5), jump_probability=between(0, 1)
    ),
    "HSMMStorage-H04": some_of(
        {"steps": st.integers(1, 8), "capacity_mwh": st.integers(1, 12).map(lambda levels: levels / 12)},
        observe=st.sampled_from(["raw", "belief", "full"]),
        day=st.sampled_from(["cool", "mild", "hot"]),
        power_mw=between(1, 20),
        round_trip_efficiency=between(0.05, 1),
        load_mw=between(0, 6),
    ),
    "MarketBidding": joined(
        BIDDER, some_of({"prices": prices(), "capacity_mwh": st.integers(1, 4)}, hours=st.integers(1, 24))
    ),
    "MarketArbitrage": some_of(
        {"prices": prices()},
        power_mw=between(0.01, 50),
        capacity_mwh=between(0.01, 50),
        round_trip_efficiency=between(0.05, 1),
        wear_cost=between(0, 50),
        initial_charge=between(0, 1),
        episode_hours=between(0.1, 100),
    ),
}
SEEDS = st.integers(0, 2**32)


def families(reference):
    names = [name for name in FAMILIES if INSTANCES[name].reference == reference]
    return pytest.mark.parametrize(
        "name", [pytest.param(name, marks=pytest.mark.slow if name in CHALLENGES else ()) for name in names]
    )


class Arbitrary:
    """A deterministic policy without memory, which jumps about with the observation."""

    def __init__(self, env, seed):
        self._space = env.action_space
        self._weights = 50 * np.random.default_rng(seed).normal(size=env.observation_space.shape)

    def predict(self, observations):
        return (np.asarray(observations) @ self._weights).astype(int) % self._space.n, None


@pytest.mark.parametrize("name", FAMILIES)
@given(data=st.data(), actions=st.sampled_from(["discrete", "box"]), seed=SEEDS)
def test_energy_balances_in_bounds_and_the_vector_env_agrees(name, data, actions, seed):
    parameters = {**data.draw(FAMILIES[name]), "actions": actions}
    env, envs = make(name, **parameters), make_vec(name, 2, autoreset_mode="same-step", **parameters)
    chosen = random_actions(env, 40, seed % 1000)
    envs.reset(seed=[seed + 1, seed])
    for action, (seen, *outcome, info) in zip(chosen, checked_steps(env, chosen, seed), strict=True):
        batch, *outcomes, infos = envs.step(np.array([chosen[0], action]))
        if any(outcome[1:]):
            batch, infos = infos["final_obs"], infos["final_info"]
        assert np.array_equal(batch[1], seen)
        assert ([each[1] for each in outcomes], {key: infos[key][1] for key in info}) == (outcome, info)


@families("exact")
@settings(max_examples=settings().max_examples // 2)
@given(data=st.data(), seed=SEEDS)
def test_no_policy_beats_the_optimum_and_the_optimal_one_earns_it(name, data, seed):
    parameters = data.draw(FAMILIES[name])
    env = make(name, **parameters)
    solution = energy_gym.solve(env)
    slack = 1e-5 + 1e-9 * abs(solution.value)
    for policy in (Arbitrary(env, seed), energy_gym.baseline_policy(env)):
        assert energy_gym.evaluate(policy, env, method="exact").value <= solution.value + slack
    for own in (env, make(name, actions="box", **parameters)):
        report = energy_gym.evaluate(energy_gym.solve(own).policy, own, method="exact")
        assert report.value == pytest.approx(solution.value, abs=slack)
    played = energy_gym.evaluate(solution.policy, env, 1000, seed, "simulate")
    assert abs(played.value - solution.value) <= 5 * played.standard_error + 0.02 * abs(solution.value) + 0.05


def assert_the_optimal_policy_scores_one(env):
    solution = energy_gym.solve(env)
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        action = solution.policy.predict(observation)[0]
        observation, _, terminated, _, info = env.step(action)
        assert info["regret"] == pytest.approx(0, abs=1e-5)
        if terminated:
            observation, _ = env.reset()
    report = energy_gym.evaluate(solution.policy, env, method="exact")
    assert report.value == pytest.approx(solution.value, abs=1e-5)
    assert solution.value < solution.baseline + 0.01 or report.score == pytest.approx(1, abs=1e-3)


@given(parameters=OWN_PROBLEMS.map(with_moves), actions=st.sampled_from(["discrete", "box"]))
def test_the_optimal_policy_of_an_own_problem_scores_one(parameters, actions):
    assert_the_optimal_policy_scores_one(make("MarkovStorage", actions=actions, regret=True, **parameters))


@given(parameters=wider_problems(), actions=st.sampled_from(["discrete", "box"]))
def test_the_optimal_policy_of_a_wider_problem_scores_one(parameters, actions):
    assert_the_optimal_policy_scores_one(make("MarkovStorage", actions=actions, regret=True, **parameters))


@pytest.mark.parametrize("actions", ["discrete", "box"])
@pytest.mark.parametrize("name", CHALLENGES)
def test_the_optimal_policy_of_a_challenge_scores_one(name, actions):
    assert_the_optimal_policy_scores_one(make(name, actions=actions, regret=True, days=2))


@pytest.mark.parametrize("actions", ["discrete", "box"])
@pytest.mark.parametrize(
    ("levels", "moves"),
    [(2, (-2, 0, 2)), (2, (-9, 0, 1)), (3, (-5, -1, 0, 1, 5)), (4, (-2, 0, 2)), (3, (-1, 0, 7))],
)
def test_the_optimal_policy_scores_one_when_a_move_exceeds_the_store(levels, moves, actions):
    trading = {"chains": {"price": COIN}, "reward": lambda move, price: -move * price}
    env = make("MarkovStorage", levels=levels, moves=moves, actions=actions, regret=True, **trading)
    assert energy_gym.solve(env).value > 1
    assert_the_optimal_policy_scores_one(env)


@families("bracket")
@settings(max_examples=settings().max_examples // 5)
@given(data=st.data(), seed=SEEDS)
def test_no_policy_beats_the_upper_end(name, data, seed):
    env = make(name, **data.draw(FAMILIES[name]))
    solution = energy_gym.solve(env)
    for policy in (solution.policy, energy_gym.baseline_policy(env), energy_gym.random_policy(env, seed)):
        played = energy_gym.evaluate(policy, env, 1000, seed, "simulate")
        assert played.value <= solution.upper + 5 * np.hypot(played.standard_error, solution.upper_se) + 1e-6


@families("hindsight")
@given(data=st.data(), seed=SEEDS)
def test_no_policy_beats_hindsight_and_its_schedule_earns_it(name, data, seed):
    parameters = data.draw(FAMILIES[name])
    env = make(name, actions="discrete", **parameters)
    solution = energy_gym.solve(name, **parameters)
    slack = 1e-6 * (1 + np.nansum(np.abs(parameters["prices"])) * env.unwrapped.problem.capacity_mwh)
    for policy in (
        Arbitrary(env, seed),
        energy_gym.random_policy(env, seed),
        energy_gym.baseline_policy(env),
    ):
        assert energy_gym.evaluate(policy, env).value <= solution.value + slack
    assert energy_gym.evaluate(solution.policy, env).value == pytest.approx(solution.value, abs=slack)
