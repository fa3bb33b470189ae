"""The time limit of an id whose keywords decide whether it ends."""

import copy
import pickle

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from energy_gym import Chain
from energy_gym.envs.registry import _OpenEnded
from support import make, make_vec

ID = "EnergyGym/MarkovStorage-v0"
ENDLESS = {"discount": 0.9}
FINITE = {"periods": 1000, "chains": {"price": Chain([1, 2], [[0.5, 0.5], [0.5, 0.5]])}}
CASES = [
    (ENDLESS, 960),
    ({**ENDLESS, "max_episode_steps": 7}, 7),
    ({**ENDLESS, "max_episode_steps": 990}, 990),
    ({**ENDLESS, "max_episode_steps": -1}, None),
    (FINITE, None),
    ({**FINITE, "max_episode_steps": 960}, 960),
]


def first_truncation(env):
    """Within 999 steps."""
    env.reset(seed=0)
    vector = isinstance(env, gym.vector.VectorEnv)
    for step in range(1, 1000):
        if env.step([0])[3][0] if vector else env.step(0)[3]:
            return step
    return None


def test_making_an_env_changes_no_spec():
    before = copy.deepcopy(gym.spec(ID))
    for name, keywords in [("WindStorage-P02", {}), ("MarkovStorage", ENDLESS), ("MarkovStorage", FINITE)]:
        for maker in (make, lambda name, **more: make_vec(name, 1, **more)):
            maker(name, **keywords)
            assert (gym.spec(ID), type(gym.spec(ID)), gym.spec(ID).max_episode_steps) == (
                before,
                EnvSpec,
                None,
            )


@pytest.mark.parametrize(("keywords", "limit"), CASES)
def test_every_way_to_make_an_env_gives_the_same_limit(keywords, limit):
    env = make("MarkovStorage", **keywords)
    assert env.spec.max_episode_steps == limit
    ways = [env, gym.make(env.spec), gym.make(EnvSpec.from_json(gym.spec(ID).to_json()), **keywords)]
    for mode in ("vector_entry_point", "sync"):
        envs = make_vec("MarkovStorage", 1, vectorization_mode=mode, **keywords)
        ways += [envs, gym.make_vec(pickle.loads(pickle.dumps(envs.spec))), gym.make_vec(env.spec, 1, mode)]
    assert [first_truncation(each) for each in ways] == [limit] * len(ways)


def test_envs_in_other_processes_have_the_default_limit():
    envs = make_vec("MarkovStorage", 1, vectorization_mode="async", **ENDLESS)
    assert first_truncation(envs) == 960
    envs.close()


def test_a_limit_in_a_users_spec_is_heeded():
    spec = copy.deepcopy(gym.spec(ID))
    spec.max_episode_steps = 990
    assert first_truncation(gym.make(spec, **ENDLESS)) == 990


def test_frames_can_be_collected():
    env = make("MarkovStorage", render_mode="ansi_list", **ENDLESS)
    env.reset(), env.step(0)
    assert len(env.render()) == 2


def test_a_stored_spec_of_its_own_class_opens_as_a_plain_one():
    stored = _OpenEnded(ID, "energy_gym.envs.single:EnergyEnv", kwargs=dict(gym.spec(ID).kwargs))
    spec = pickle.loads(pickle.dumps(stored))
    assert (type(spec), first_truncation(gym.make(spec, **ENDLESS))) == (EnvSpec, 960)
