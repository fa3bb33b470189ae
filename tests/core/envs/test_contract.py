"""The rules that every environment keeps."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

import energy_gym
from energy_gym.errors import ActionError, ParameterError
from support import (
    BRACKETS,
    CHALLENGES,
    DISCRETE,
    EXACT,
    NAMES,
    SAMPLE,
    checked_steps,
    make,
    random_actions,
    run,
    seeded_trajectory,
    with_actions,
)

PINNED = json.loads(Path(__file__).with_name("pinned.json").read_text(encoding="utf-8"))

every_problem = pytest.mark.parametrize("name", NAMES)
each_kind_of_problem = pytest.mark.parametrize("name", SAMPLE)


@with_actions(NAMES)
def test_both_checkers_pass_without_a_warning(name, actions):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name, actions=actions).unwrapped, skip_render_check=name not in SAMPLE)
        check_env_for_sb3(make(name, actions=actions))


@with_actions(NAMES)
def test_observations_rewards_and_energy(name, actions):
    env = make(name, actions=actions)
    assert np.isfinite([env.observation_space.low, env.observation_space.high]).all()
    seen = [step[0] for step in checked_steps(env, random_actions(env, 400), seed=1)]
    assert np.sqrt(np.mean(np.square(seen), axis=0)).max() < 3


@every_problem
def test_an_id_never_changes(name):
    assert seeded_trajectory(name) == pytest.approx(PINNED[name]["trajectory"], rel=1e-6, abs=1e-3)
    assert make(name).unwrapped.problem.fingerprint == PINNED[name]["fingerprint"]


@pytest.mark.parametrize("name", [*EXACT, "MarketBidding", "MarketArbitrage"])
def test_an_optimum_never_changes(name):
    solution = energy_gym.solve(name)
    assert solution.exact
    assert solution.lower == solution.value == solution.upper
    assert [solution.value, solution.baseline] == pytest.approx(
        [PINNED[name]["value"], PINNED[name]["baseline"]], abs=1e-5
    )


QUICKER = ("C03", "C05", "C07", "H02", "H04", "H09", "N02")


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name.endswith(QUICKER) else pytest.mark.slow) for name in BRACKETS],
)
def test_a_bracket_never_changes_and_is_tight(name):
    solution, pinned = energy_gym.solve(name), PINNED[name]
    assert (solution.exact, solution.kind, solution.error_bound) == (False, "bracket", None)
    # Rounding can send a fleet's solver along other paths.
    errors, widest = (6, 0.025) if name not in DISCRETE else (1, 0.02)
    assert solution.value == solution.lower == pytest.approx(pinned["value"], abs=errors * solution.lower_se)
    assert solution.baseline == pytest.approx(pinned["baseline"], abs=1e-5)
    assert 0 < solution.upper - solution.lower <= widest * (solution.lower - solution.baseline)
    assert 0 < max(solution.lower_se, solution.upper_se) <= 0.004 * (solution.lower - solution.baseline)


@every_problem
def test_no_action_changes_the_prices(name):
    paths = []
    for action_seed in (0, 1):
        env = make(name)
        env.reset(seed=3)
        keys = getattr(env.unwrapped.problem, "chain_values", ["price"])
        steps = run(env, random_actions(env, 100, action_seed))
        paths.append([[step[4][key] for key in keys] for step in steps])
    assert paths[0] == paths[1]


@each_kind_of_problem
def test_reset_forgets_everything_and_seeds_differ(name):
    used, fresh = make(name), make(name)
    used.reset(seed=9)
    actions = random_actions(used, 60)
    earlier = run(used, actions)
    assert data_equivalence(used.reset(seed=4), fresh.reset(seed=4), exact=True)
    later = run(used, actions)
    assert data_equivalence(later, run(fresh, actions), exact=True)
    assert not data_equivalence(later, earlier)


@each_kind_of_problem
def test_a_replaced_generator_seeds_the_env(name):
    envs = make(name), make(name)
    envs[0].reset(seed=1)
    for env in envs:
        env.np_random = np.random.default_rng(5)
        env.reset()
    assert data_equivalence(*(run(env, random_actions(env, 30)) for env in envs), exact=True)


@with_actions(SAMPLE)
def test_a_bad_action_raises_and_changes_nothing(name, actions):
    env, twin = make(name, actions=actions), make(name, actions=actions)
    env.reset(seed=0), twin.reset(seed=0)
    if actions == "discrete":
        bad = [-1, env.action_space.n, 2**70, 0.5, np.nan, [0, 0], np.array([0]), "0", None, True]
    else:
        size = env.action_space.shape[0]
        bad = [
            np.full(size, np.nan, np.float32),
            [np.nan] * size,
            np.zeros(size + 1),
            np.zeros((1, size)),
            0.0,
            "a",
        ]
    for action in bad:
        with pytest.raises(ActionError):
            env.step(action)
    good = random_actions(env, 5)
    assert data_equivalence(run(env, good), run(twin, good), exact=True)


@each_kind_of_problem
def test_box_actions_are_clipped(name):
    env, twin = make(name, actions="box"), make(name, actions="box")
    env.reset(seed=0), twin.reset(seed=0)
    ends = [np.sign(action) for action in random_actions(env, 20)]
    beyond = [(end * size).tolist() for end, size in zip(ends, [3.0, np.inf] * 10, strict=True)]
    assert data_equivalence(run(env, beyond), run(twin, ends), exact=True)


@pytest.mark.parametrize("name", CHALLENGES)
def test_a_masked_action_acts_as_the_one_that_is_carried_out(name):
    env = make(name).unwrapped
    problem, controls = env.problem, env.problem.dynamics.controls.tolist()
    choices = problem.choices or {}
    env.reset(seed=2)
    for action in random_actions(env, 60):
        masks, twin = env.action_masks(), copy.deepcopy(env)
        result = env.step(action)
        info = result[4]
        if info["move"] not in problem.moves:  # A cut move may fall in a gap between those on offer.
            assert not masks[action]
            continue
        made = controls.index(problem.controls_of(info["move"], **{key: info[key] for key in choices}))
        assert masks[made]
        assert masks[action] == (made == action)
        assert data_equivalence(result, twin.step(made), exact=True)


@pytest.mark.parametrize("name", [name for name in SAMPLE if name in DISCRETE and name not in CHALLENGES])
def test_a_masked_action_acts_as_the_nearest_allowed_one(name):
    env = make(name, actions="discrete").unwrapped
    env.reset(seed=2)
    for action in [0] * 40 + [env.action_space.n - 1] * 60:
        allowed = np.flatnonzero(env.action_masks())
        nearest = allowed[np.abs(allowed - action).argmin()]
        expected = copy.deepcopy(env).step(nearest)
        result = env.step(action)
        if env.problem.top_level is not None:  # A continuous level may stop between two actions.
            assert data_equivalence(result, expected, exact=True)
        assert (action in allowed) or abs(result[0][0]) == 1 or name == "MarkovStorage"  # It leaks.
        if result[2]:
            env.reset()


@each_kind_of_problem
def test_how_an_episode_ends(name):
    env = make(name)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    ends = [step[2:4] for step in run(env, random_actions(env, 2100))]
    length = 1 + [any(end) for end in ends].index(True)
    horizon = env.unwrapped.problem.horizon
    if horizon is None or name in ("MarketArbitrage", "MarketSite"):
        assert (length, ends[length - 1]) == (960 if horizon is None else 7 * 288, (False, True))
    else:
        assert ends[length - 1] == (True, False)
        assert length == (23 if name == "MarketBidding" else horizon)


@each_kind_of_problem
def test_results_are_fresh_objects(name):
    env = make(name)
    results = [
        env.reset(seed=0),
        *((step[0], step[4]) for step in run(env, random_actions(env, 3))),
        env.reset(),
    ]
    assert len({id(info) for _, info in results}) == len(results)
    assert not any(np.shares_memory(a[0], b[0]) for a in results for b in results if a is not b)


@with_actions(SAMPLE)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_same_state(name, actions, duplicate):
    env = make(name, actions=actions, regret=name in EXACT)
    env.reset(seed=0)
    run(env, random_actions(env, 5))
    twin, later = duplicate(env), random_actions(env, 60, seed=1)
    assert data_equivalence(run(env, later), run(twin, later), exact=True)


@pytest.mark.parametrize(
    ("spelling", "meaning"),
    [
        ("EnergyGym/WindStorage-v0", "WindStorage-P01"),
        ("EnergyGym/BatteryArbitrage-v0", "BatteryArbitrage-P17"),
        ("energy_gym:EnergyGym/HourAheadBidding-v0", "HourAheadBidding-A1"),
    ],
)
def test_a_bare_family_name_is_its_first_instance(spelling, meaning):
    assert gym.make(spelling).unwrapped.problem == make(meaning).unwrapped.problem


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity_mw": 3}, "did you mean 'capacity_mwh'"),
        ({"capacity_mwh": -1}, "capacity_mwh must be"),
        ({"round_trip_efficiency": 1.2}, "round_trip_efficiency must be"),
        ({"price_cells": 2.5}, "price_cells must be"),
        ({"c_rate": 0.01}, "c_rate=0.01 moves less than one level"),
        ({"actions": "continuous"}, "actions must be"),
    ],
)
def test_an_impossible_parameter_is_named(keywords, message):
    with pytest.raises(ParameterError, match=message):
        make("WindStorage-P01", **keywords)
