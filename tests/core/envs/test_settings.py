"""What is given to an env is heeded or refused, and `info` keeps its keys."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from energy_gym.envs.single import EnergyEnv
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import make_problem
from energy_gym.sb3 import make_vec_env
from support import EXACT, SAMPLE, make, make_vec

NAME = "WindStorage-P02"
MAKERS = [make, lambda name, **more: make_vec(name, 2, **more), make_vec_env]


@pytest.mark.parametrize("maker", MAKERS)
def test_the_problem_cannot_be_replaced(maker):
    env = maker(NAME).unwrapped
    env.problem = make_problem(NAME)
    with pytest.raises(ParameterError, match=r"problem is fixed.*make another env"):
        env.problem = make_problem(NAME, capacity_mwh=4)
    assert env.problem == make_problem(NAME)


@pytest.mark.parametrize(
    ("name", "value"),
    [("problem", make_problem("P01")), ("capacity_mwh", 4), ("actions", "box")],
)
def test_no_setter_changes_the_problem(name, value):
    setters = [
        make(NAME).set_wrapper_attr,
        pickle.loads(pickle.dumps(make(NAME))).set_wrapper_attr,
        make_vec(NAME, 2, vectorization_mode="sync").set_attr,
        make_vec_env(NAME, 2).set_attr,
    ]
    for setter in setters:
        with pytest.raises(ParameterError, match=f"{name} is fixed"):
            setter(name, value)


def test_only_a_subclass_may_set_what_step_ignores():
    class Own(EnergyEnv):
        def __init__(self):
            super().__init__(NAME, "box")
            self.action_space, self.max_episode_steps = gym.spaces.Discrete(2), 5

    assert (Own().action_space.n, Own().max_episode_steps) == (2, 5)
    env, envs, box = make(NAME).unwrapped, make_vec(NAME, 2), gym.spaces.Box(-1, 1)
    assert not hasattr(env, "max_episode_steps")
    for change in [
        (env, "action_space", box),
        (env, "max_episode_steps", 5),
        (envs, "single_action_space", box),
    ]:
        with pytest.raises(ParameterError, match="is fixed"):
            setattr(*change)


@pytest.mark.parametrize("name", SAMPLE)
def test_info_has_the_same_keys_after_reset_as_after_step(name):
    keywords = {"regret": name in EXACT, "max_episode_steps": 2}
    env = make(name, **keywords)
    first = env.reset(seed=0)[1]
    assert list(first) == list(env.step(env.action_space.sample())[4])
    assert first.get("regret") == (0.0 if name in EXACT else None)

    for mode in AutoresetMode:
        envs = make_vec(name, 2, autoreset_mode=mode, **keywords)
        keys = set(envs.reset(seed=0)[1])
        assert keys == {*first, *(f"_{key}" for key in first)}
        for _ in range(2 if mode is AutoresetMode.DISABLED else 4):
            info = envs.step(envs.action_space.sample())[4]
            assert {key for key in info if "final_" not in key} == keys == set(info.get("final_info", keys))
        assert set(envs.reset(options={"reset_mask": np.array([True, False])})[1]) == keys

    envs = make_vec_env(name, 1, **keywords)
    envs.reset()
    for _ in range(3):
        assert list(envs.reset_infos[0]) == list(first)
        info = envs.step(np.array([envs.action_space.sample()]))[3][0]
        assert set(info) - {"TimeLimit.truncated", "episode", "terminal_observation"} == set(first)


@pytest.mark.parametrize("maker", [*MAKERS, make_problem])
@pytest.mark.parametrize("name", [NAME, "MarkovStorage"])
def test_an_unknown_keyword_is_also_the_type_error_that_libraries_expect(maker, name):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        maker(name, frameskip=1)
    with pytest.raises(
        ParameterError, match=r"^unknown parameter 'discont'; did you mean 'discount'"
    ) as caught:
        maker(name, discont=0.9)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (type(caught.value), str(caught.value))
