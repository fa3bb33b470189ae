"""Further states, choices, constraints and baselines, against an MDP that is built here with plain loops."""

import itertools
import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
import quantecon
from gymnasium.envs.registration import EnvSpec

import energy_gym
from energy_gym import Chain, State, evaluate
from energy_gym.errors import ActionError, ParameterError, TooLargeError
from energy_gym.problems.effects import Effects, time_of_day
from energy_gym.solvers.exact import level_values, levels
from support import assert_mean_is, make, make_vec


def own(**keywords):
    return make("MarkovStorage", **keywords)


def random_keywords(seed, discount):
    """Small tables of random numbers, over a random part of all that a problem can have."""
    random = np.random.default_rng(seed)
    smooth = seed % 2  # Such a problem takes the solver's quick way.
    levels, moves = 4, [[-2, -1, 0, 1], [-5, -2, 0, 2], [-1, 0, 1, 2]][seed % 3]
    weather = Chain(
        {"wind": random.random((2, 2)), "price": random.random(2)}, random.dirichlet([1, 1], (2, 2))
    )
    rewards, nexts = random.normal(size=(4, 3, 2, 4, 11)), random.uniform(-0.5, 2.5, (3, 2, 4, 11))
    permits = random.random((3, 2, 4, 11)) < 0.7
    at = (lambda level: 0) if smooth else (lambda level: level)
    whole = np.rint if smooth else (lambda value: value)
    keywords = {
        "levels": levels,
        "moves": moves,
        "periods": 4,
        "periods_per_day": 2,
        "discount": discount,
        "start_level": 1,
        "chains": {"weather": weather, "load": Chain([0, 1], random.dirichlet([1, 1], 2), start=[0.2, 0.8])},
        "choices": {"fan": [0, 1], "bid": [-1.5, 0.5, 4]} if seed % 4 < 2 else {"fan": [0, 1]},
        "states": {
            "heat": State(
                3, lambda heat, fan, level, move: whole(nexts[heat, fan, at(level), move + 5]), start=2
            ),
            "debt": State(2, lambda heat, debt, load: whole(0.3 * heat + 0.6 * load - 0.2 * debt)),
        },
        "allowed": lambda heat, fan, level, move: permits[heat, fan, at(level), move + 5] | (move == 0),
        "reward": lambda period, heat, fan, level, move, wind, price, debt, bid=0: (
            rewards[period, heat, fan, at(level), move + 5]
            + wind * move
            - price * debt
            + 0.1 * bid * (heat - 1)
        ),
        "baseline": {
            "move": lambda wind, heat: 3 * wind - heat,
            "fan": lambda level, period: (level + period) % 2,
        },
    }
    if not smooth:
        keywords["next_level"] = lambda level, move, fan, load: 0.8 * (level + move) + 0.4 * fan * load
    if discount == 1:
        keywords["terminal"] = lambda level, heat, debt, price: level * price - heat * debt
    return keywords


def called(function, values):
    return function(
        **{
            name: values[name]
            for name in function.__code__.co_varnames[: function.__code__.co_argcount]
            if name in values
        }
    )


def neighbours(value, size):
    value = min(max(float(value), 0), size - 1)
    return [(math.floor(value), 1 - value % 1), (math.ceil(value), value % 1)]


class ByHand:
    """The problem as the manual describes it, one state and action at a time."""

    def __init__(self, keywords):
        self.keywords, finite = keywords, keywords["discount"] == 1
        self.states = list(itertools.product(range(4), range(2), range(2), range(3), range(2), range(4)))
        number = {state: i for i, state in enumerate(self.states)}
        self.actions = list(itertools.product(keywords["moves"], *keywords["choices"].values()))
        count = len(self.states) + 1
        self.R, self.Q = np.zeros((count, len(self.actions))), np.zeros((count, len(self.actions), count))
        self.Q[-1, :, -1] = 1
        self.masks, self.baseline, self.start = (
            np.ones(self.R.shape, bool),
            np.zeros(count, int),
            np.zeros(count),
        )
        weather, load = keywords["chains"].values()
        for s, (period, cell, load_cell, heat, debt, level) in enumerate(self.states):
            values = {
                "period": period,
                "level": level,
                "heat": heat,
                "debt": debt,
                "load": load.values[load_cell],
            }
            values |= {
                "wind": weather.values["wind"][period % 2, cell],
                "price": weather.values["price"][cell],
            }
            self.start[s] = 0.5 * load.start[load_cell] * ((period, heat, debt, level) == (0, 2, 0, 1))
            self.baseline[s] = self.baseline_action(values)
            for a, (wanted, *chosen) in enumerate(self.actions):
                now = {**values, **dict(zip(keywords["choices"], chosen, strict=True))}
                now["move"] = min(max(wanted, -level), 3 - level)
                while not called(keywords["allowed"], now):
                    now["move"] -= np.sign(now["move"])
                self.masks[s, a], self.R[s, a] = now["move"] == wanted, called(keywords["reward"], now)
                for (next_heat, next_debt, next_level), chance in self.landings(now):
                    if finite and period == 3:
                        left = {**now, "heat": next_heat, "debt": next_debt, "level": next_level}
                        self.R[s, a] += chance * called(keywords["terminal"], left)
                        self.Q[s, a, -1] += chance
                        continue
                    for i, j in np.ndindex(2, 2):
                        step = weather.transitions[period % 2, cell, i] * load.transitions[load_cell, j]
                        self.Q[s, a, number[(period + 1) % 4, i, j, next_heat, next_debt, next_level]] += (
                            chance * step
                        )

    def landings(self, now):
        level = called(self.keywords.get("next_level", lambda level, move: level + move), now)
        parts = [
            neighbours(called(state.next, now), state.size) for state in self.keywords["states"].values()
        ]
        for way in itertools.product(*parts, neighbours(level, 4)):
            yield [value for value, _ in way], math.prod(chance for _, chance in way)

    def baseline_action(self, values):
        offered = {"move": self.keywords["moves"], **self.keywords["choices"]}
        wanted = {name: called(function, values) for name, function in self.keywords["baseline"].items()}
        action = [
            min(options, key=lambda x: abs(x - wanted.get(name, 0))) for name, options in offered.items()
        ]
        return self.actions.index(tuple(action))

    def values(self, R, Q):
        if self.keywords["discount"] < 1:
            return quantecon.markov.DiscreteDP(R, Q, self.keywords["discount"]).solve("policy_iteration").v
        return quantecon.markov.backward_induction(quantecon.markov.DiscreteDP(R, Q, 1.0), 4)[0][0]

    def value_of(self, actions):
        rows = np.arange(len(actions))
        return self.start @ self.values(self.R[rows, actions, None], self.Q[rows, actions, None])


@pytest.mark.filterwarnings("ignore:infinite horizon")
@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))]
)
def test_random_problems_agree_with_quantecon(seed, discount):
    keywords = random_keywords(seed, discount)
    env, hand = own(**keywords), ByHand(keywords)
    solution, best = energy_gym.solve(env), hand.values(hand.R, hand.Q)
    assert [solution.value, solution.baseline] == pytest.approx(
        [hand.start @ best, hand.value_of(hand.baseline)], abs=2e-6
    )
    mdp, count = solution.to_mdp(), len(hand.states)
    pairs = count * len(hand.actions)
    np.testing.assert_allclose(mdp["R"][:pairs], hand.R[:-1].ravel(), atol=1e-12)
    np.testing.assert_allclose(
        mdp["Q"][:pairs, :count].toarray(), hand.Q[:-1, :, :-1].reshape(pairs, -1), atol=1e-12
    )
    np.testing.assert_allclose(solution.values(mdp.observations), best[:-1], atol=2e-6)
    q_values = hand.R + discount * hand.Q @ best
    np.testing.assert_allclose(solution.q_values(mdp.observations), q_values[:-1], atol=4e-6)

    envs = make_vec("MarkovStorage", count, **keywords)
    envs.reset(seed=0, options={"observation": mdp.observations})
    np.testing.assert_array_equal(envs.action_masks(), hand.masks[:-1])
    for actions in ("discrete", "box"):
        optimal = energy_gym.solve(env, actions=actions).policy
        assert evaluate(optimal, env, method="exact").score == pytest.approx(1, abs=1e-5)
        baseline = energy_gym.baseline_policy(env, actions=actions)
        assert evaluate(baseline, env, method="exact").score == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
def test_steps_follow_the_same_law(seed):
    keywords = random_keywords(seed, 1.0)
    hand, repeats = ByHand(keywords), 3000
    solution = energy_gym.solve(own(**keywords))
    observations = solution.to_mdp().observations
    number = {observation.tobytes(): i for i, observation in enumerate(observations)}
    envs, random = make_vec("MarkovStorage", repeats, **keywords), np.random.default_rng(0)
    for s, a in random.integers([len(hand.states), len(hand.actions)], size=(25, 2)):
        envs.reset(seed=int(s), options={"observation": observations[s]})
        reached, rewards, terminated, _, _ = envs.step(np.full(repeats, a))
        assert_mean_is(rewards, hand.R[s, a], 4.5)
        next_states = (
            np.full(repeats, len(number)) if terminated.all() else [number[row.tobytes()] for row in reached]
        )
        shares, chances = np.bincount(next_states, minlength=len(number) + 1) / repeats, hand.Q[s, a]
        assert (
            np.abs(shares - chances) <= 5 * np.sqrt(np.abs(chances * (1 - chances)) / repeats) + 1e-3
        ).all()


def test_every_method_and_both_kinds_of_env_agree():
    keywords = random_keywords(0, 1.0)
    env, envs = own(**keywords, regret=True), make_vec("MarkovStorage", 2, **keywords, regret=True)
    columns = env.unwrapped.problem.dynamics.columns

    def policy(observation, info):
        assert info["heat"] == observation[columns["heat"]] + 1
        return int(5 * info["heat"] + 3 * (observation[0] > 0))

    exact = evaluate(policy, env, method="exact").value
    for method in ("regret", "simulate"):
        report = evaluate(policy, env, 1000, method=method)
        assert abs(report.value - exact) < 4 * report.standard_error

    env.reset(seed=3), envs.reset(seed=3)
    for action in (23, 7, 0, 12):
        one, many = env.step(action), envs.step(np.array([action, 0]))
        np.testing.assert_array_equal(one[0], many[0][0])
        assert one[4] == {key: many[4][key][0] for key in one[4]}
    assert list(one[4]) == ["level", "move", "wind", "price", "load", "heat", "debt", "fan", "bid", "regret"]


def test_no_action_changes_the_chains():
    env, paths = own(**random_keywords(0, 0.9)), set()
    for action in range(0, 24, 5):
        env.reset(seed=1)
        paths.add(tuple((info["wind"], info["load"]) for *_, info in (env.step(action) for _ in range(30))))
    assert len(paths) == 1


@pytest.mark.parametrize(
    ("choices", "action", "chosen"),
    [
        ({"fan": [0, 1, 10]}, [1, -0.5], {"move": 2, "fan": 1}),
        ({"fan": [0, 1, 10], "bid": [-1, 1]}, [0.4, 7, -0.1], {"move": 1, "fan": 10, "bid": -1}),
    ],
)
def test_a_box_action_has_an_entry_for_the_move_and_for_each_choice(choices, action, chosen):
    env, envs = (
        own(choices=choices, actions="box"),
        make_vec("MarkovStorage", 1, choices=choices, actions="box"),
    )
    env.reset(seed=0), envs.reset(seed=0)
    assert chosen.items() <= env.step(np.array(action, np.float32))[4].items()
    info = envs.step(np.array([action], np.float32))[4]
    assert {name: info[name][0] for name in chosen} == chosen
    with pytest.raises(ActionError, match="NaN"):
        env.step(np.array([0, np.nan, 0][: len(action)], np.float32))


def test_the_published_reservoir():
    """From the examples of SDDP.jl. A level is 2.5 above the least of 5, and the choice is what is released."""
    week = Chain({"inflow": [0, 2, 4], "demand": [3, 2, 1]}, np.full((3, 3), 1 / 3))

    def cost(level, inflow, demand, release):
        released = np.minimum(release, np.minimum(level + inflow, demand))
        return 2.5 * (demand - released) + 25 * np.maximum(level + inflow - released - 4, 0)

    env = own(
        levels=5,
        start_level=2,
        moves=[0],
        discount=0.9,
        chains={"week": week},
        choices={"release": range(4)},
        reward=lambda level, inflow, demand, release: -cost(level, inflow, demand, release),
        next_level=lambda level, inflow, demand, release: level + inflow - np.minimum(release, demand),
    )
    assert -energy_gym.solve(env).value == pytest.approx(119.167, abs=5e-4)


def test_a_reset_can_set_a_further_state():
    env = own(**random_keywords(0, 1.0))
    observation, info = env.reset(seed=0, options={"heat": 1, "stored_mwh": 3})
    assert (info["heat"], info["level"]) == (1, 3)
    again, same = env.reset(options={"observation": observation})
    assert (again.tolist(), same) == (observation.tolist(), info)
    with pytest.raises(ParameterError, match="heat must be a whole number from 0 to 2"):
        env.reset(options={"heat": 3})


def test_a_table_has_just_the_axes_that_it_needs():
    price = Chain(np.arange(24.0)[:, None] * [1, 2], [[0.5, 0.5], [0.5, 0.5]])
    problem = own(
        periods=8760,
        periods_per_day=24,
        chains={"price": price},
        states={"used": State(30, lambda used, move, level: used + (move < 0) + 0 * level)},
        reward=lambda period, price, move: -(price + period % 24) * move,
        allowed=lambda used, move, period: (move >= 0) | (used < 29),
    ).unwrapped.problem
    assert problem.reward.array.shape == (24, 2, 1, 1, 5)
    assert problem.states["used"].next.array.shape == problem.allowed.array.shape == (1, 1, 30, 1, 5)
    assert problem.effects.numbers.size < 600


def test_a_function_need_not_make_sense_for_a_move_that_is_not_allowed():
    keywords = {
        "states": {"left": State(3, lambda left: left)},
        "reward": lambda left, move: np.sqrt(left + move),
    }
    assert energy_gym.solve(own(**keywords, allowed=lambda left, move: left + move >= 0)).value > 0
    with pytest.raises(ParameterError, match="reward is NaN at left=0, move=-1"):
        own(**keywords, allowed=lambda move: move >= -1)


def test_what_is_not_used_changes_no_fingerprint_and_all_else_does():
    plain = own().unwrapped.problem.fingerprint
    unused = {
        "states": {},
        "choices": {},
        "allowed": lambda move: move < 9,
        "baseline": {"move": lambda: 0.2},
    }
    assert own(**unused).unwrapped.problem.fingerprint == plain
    changes = [
        {"states": {"a": State(2, lambda a: a)}},
        {"states": {"a": State(2, lambda a: a, start=1)}},
        {"states": {"a": State(2, lambda a: 1 - a)}},
        {"choices": {"a": [0, 1]}},
        {"choices": {"a": [0, 2]}},
        {"allowed": lambda move: move < 2},
        {"baseline": {"move": 1}},
        {"baseline": {"move": 2}},
        {"periods_per_day": 24},
    ]
    assert len({plain, *(own(**each).unwrapped.problem.fingerprint for each in changes)}) == 1 + len(changes)


@pytest.mark.parametrize(
    "keywords", [random_keywords(0, 1.0), random_keywords(1, 0.9), {"moves": range(-1, 2)}]
)
def test_a_problem_survives_json_and_pickle(keywords):
    env, envs = own(**keywords), make_vec("MarkovStorage", 2, **keywords)
    problem, again = env.unwrapped.problem, gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.spec.max_episode_steps == env.spec.max_episode_steps
    assert again.unwrapped.problem == pickle.loads(pickle.dumps(env)).unwrapped.problem == problem
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).problem == problem
    assert problem.create(**json.loads(json.dumps(problem.as_dict(), sort_keys=True))) == problem


def test_a_stored_table_is_refused_for_other_values_than_it_was_made_for():
    steps = [[0.6, 0.4], [0.3, 0.7]]
    env = own(chains={"price": Chain([1, 5], steps)}, reward=lambda price, move: -price * move)
    with pytest.raises(ParameterError, match="give reward again"):
        gym.make(env.spec, chains={"price": Chain([1, 50], steps)})
    other_law = {"price": Chain([1, 5], steps[::-1])}
    expected = own(chains=other_law, reward=lambda price, move: -price * move).unwrapped.problem
    assert gym.make(env.spec, chains=other_law).unwrapped.problem == expected

    env = own(allowed=lambda move: move <= 0, reward=lambda move: np.where(move > 0, np.nan, -1.0))
    assert energy_gym.solve(env, start_level=1).value == -24
    with pytest.raises(ParameterError, match="another allowed"):
        energy_gym.solve(env, allowed=None)


def test_a_large_chain_survives_json():
    env = own(chains={"price": Chain(np.arange(40), np.full((40, 40), 1 / 40))})
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == env.unwrapped.problem


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_a_large_problem_is_solved_in_parts_and_with_less_history_to_the_same_values(discount, monkeypatch):
    env = own(**random_keywords(0, discount))
    expected, shares = energy_gym.solve(env), []
    monkeypatch.setattr(level_values, "_STATES_A_TICK", 1)
    for history in (1, 5000):
        monkeypatch.setattr(level_values, "_HISTORY_BYTES", history)
        figures = levels.LevelCritic(env.unwrapped.problem, shares.append).figures()
        assert [figures.value, figures.baseline] == pytest.approx(
            [expected.value, expected.baseline], abs=2e-6
        )
    assert len(shares) > 8
    assert 0.9 < max(shares) <= 1


def stay(size=2, start=0):
    return State(size, lambda: 0, start)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"states": {"a": stay(3)}, "allowed": lambda a, level: (a < 2) | (level < 4)},
            "0 .* at a=2, level=4",
        ),
        ({"allowed": lambda price, move: move > 0}, "0 .* at every state"),
        ({"allowed": lambda move: move + 5}, "True or False"),
        ({"states": {"price": stay()}}, "'price' is used twice"),
        ({"states": {"a": stay()}, "choices": {"a": [0]}}, "'a' is used twice"),
        (
            {"chains": {"a": Chain({"price": [1]}, [[1]]), "price": Chain([1], [[1]])}},
            "'price' is used twice",
        ),
        ({"states": {"level": stay()}}, "states cannot hold the name 'level'"),
        ({"choices": {"move": [0]}}, "choices cannot hold the name 'move'"),
        ({"states": {"a": stay(3, start=3)}}, "start of the state a must be a whole number from 0 to 2"),
        ({"states": {"a": 3}}, "must be a State"),
        ({"states": {"a": State(2, lambda b: b)}}, "next of the state a has an unknown argument 'b'"),
        ({"states": {f"s{i}": stay(1) for i in range(10)}}, "10 in all, not 11"),
        ({"choices": {"a": [1, 0]}}, "must rise"),
        ({"choices": {"a": range(10**4), "b": range(10**4)}}, "actions"),
        ({"baseline": {"move": lambda move: move}}, "cannot name 'move'"),
        ({"choices": {"a": [0, 1]}, "baseline": {"move": lambda a: a}}, "cannot name 'a'"),
        ({"baseline": {"offer": 1}}, "unknown decision of the baseline 'offer'"),
        ({"baseline": lambda: 1}, "baseline must be a dict"),
        ({"periods": 48}, "periods_per_day"),
        ({"periods": 30, "periods_per_day": 24, "discount": 0.9}, "whole days"),
    ],
)
def test_bad_input_is_refused_by_name(keywords, message):
    with pytest.raises(ParameterError, match=message):
        own(**keywords)


def test_a_problem_that_is_too_large_is_refused_before_any_function_is_called():
    with pytest.raises(TooLargeError, match=r"720,000,000 states .* largest axis is values of huge"):
        own(states={"huge": State(10**6, lambda: 1 / 0)})


@pytest.mark.parametrize("day", [1, 2, 7, 24, 288, 999_983])
def test_the_time_of_day_is_exact_in_every_phase(day):
    phases = np.arange(10**6)
    effects = Effects.of((10**6, 2, 1), np.zeros(1, np.int64), periods_per_day=day)
    assert (time_of_day(effects, phases) == phases % day).all()
