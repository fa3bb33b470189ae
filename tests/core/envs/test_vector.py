import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from energy_gym.envs.vector import EnergyVectorEnv
from energy_gym.errors import ActionError, TooLargeError
from support import DISCRETE, EXACT, NAMES, SAMPLE, make, make_vec, with_actions


def assert_same_as_single_envs(name, mode, steps, **keywords):
    native = make_vec(name, 3, autoreset_mode=mode, max_episode_steps=30, **keywords)
    singles = SyncVectorEnv([lambda: make(name, max_episode_steps=30, **keywords)] * 3, autoreset_mode=mode)
    assert isinstance(native, EnergyVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.action_space, native.observation_space) == (
        singles.action_space,
        singles.observation_space,
    )
    assert data_equivalence(native.reset(seed=11), singles.reset(seed=11), exact=True)
    native.action_space.seed(0)
    for step in range(steps):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        ended = ours[2] | ours[3] if mode is AutoresetMode.DISABLED else np.array([step == 4, False, False])
        if ended.any():
            resets = [envs.reset(options={"reset_mask": ended.copy()}) for envs in (native, singles)]
            assert data_equivalence(*resets, exact=True)
    assert name not in DISCRETE or np.array_equal(native.action_masks(), singles.call("action_masks"))


@pytest.mark.parametrize("name", NAMES)
def test_every_problem_has_a_native_vector_env(name):
    assert_same_as_single_envs(name, AutoresetMode.NEXT_STEP, 35)


@with_actions(SAMPLE)
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_each_mode_gives_what_gymnasium_gives(name, actions, mode):
    assert_same_as_single_envs(name, mode, 70, actions=actions, regret=name in EXACT)


def test_an_endless_problem_is_truncated_and_wrappers_work():
    envs = RecordEpisodeStatistics(make_vec("WindStorage-P01", 2))
    assert envs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    envs.reset(seed=0)
    steps = [envs.step(np.ones(2, int)) for _ in range(960)]
    assert [step[3].any() for step in steps].index(True) == 959
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize(
    ("actions", "bad"),
    [
        ("discrete", [0, 3]),
        ("discrete", [0, -1]),
        ("discrete", [0]),
        ("discrete", [0.5, 1]),
        ("box", [[0], [np.nan]]),
    ],
)
def test_one_bad_action_stops_the_whole_step(actions, bad):
    envs = make_vec("WindStorage-P01", 2, actions=actions)
    envs.reset(seed=0)
    twin, good = copy.deepcopy(envs), envs.action_space.sample()
    with pytest.raises(ActionError):
        envs.step(bad)
    assert data_equivalence(envs.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize("name", SAMPLE)
def test_a_pickled_vector_env_goes_on_with_fresh_arrays(name):
    envs = make_vec(name, 2, autoreset_mode="same-step")
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    first = envs.step(actions)
    kept, twin = copy.deepcopy(first), pickle.loads(pickle.dumps(envs))
    for _ in range(30):
        assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)
    assert data_equivalence(first, kept, exact=True)


def test_stepping_out_of_turn_is_refused():
    envs = make_vec("WindStorage-P01", 1, autoreset_mode=AutoresetMode.DISABLED, max_episode_steps=1)
    with pytest.raises(ResetNeeded):
        envs.step([0])
    envs.reset()
    envs.step([0])
    with pytest.raises(ResetNeeded):
        envs.step([0])


def test_too_many_envs_are_refused():
    with pytest.raises(TooLargeError, match="GB"):
        make_vec("WindStorage-P01", 10**11)


@pytest.mark.parametrize(("limit", "cut"), [(None, True), (-1, False)])
def test_a_limit_of_none_is_the_ids_own_as_in_gym_make(limit, cut):
    envs = make_vec("WindStorage-P02", 2, max_episode_steps=limit)
    envs.reset(seed=0)
    assert [envs.step(np.zeros(2, int))[3].all() for _ in range(960)] == [False] * 959 + [cut]


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_without_physical_info_the_steps_are_the_same(mode):
    plain, bare = (
        make_vec("SingleNode-S05High", 3, autoreset_mode=mode, physical_info=each) for each in (True, False)
    )
    assert np.array_equal(plain.reset(seed=0)[0], bare.reset(seed=0)[0])
    for _ in range(25):
        actions = plain.action_space.sample()
        first, second = plain.step(actions), bare.step(actions)
        assert all(map(np.array_equal, first[:4], second[:4]))
        assert "price" in first[4].keys() - second[4].keys()
