import sys

import numpy as np
import pytest
import torch
from gymnasium.wrappers import StickyAction

import energy_gym
import energy_gym_baselines as baselines
from energy_gym.errors import ParameterError
from energy_gym.problems.catalogue import INSTANCES, make_problem
from energy_gym_baselines.deep.agents import ALGORITHMS
from support import make

ON_POLICY = {"steps": 128, "envs": 2, "n_steps": 32}
SMALL = {name: {"steps": 128, "envs": 2, "learning_starts": 64} for name in ("dqn", "sac", "td3")}
SMALL |= {name: {**ON_POLICY, "batch_size": 64} for name in ("ppo", "maskable-ppo", "recurrent-ppo")} | {
    "a2c": ON_POLICY
}


@pytest.mark.parametrize(
    ("name", "frames"), [*((name, 1) for name in ALGORITHMS), ("ppo", 3), ("recurrent-ppo", 2)]
)
def test_each_algorithm_trains_and_acts_from_its_file_as_its_model_does(name, frames, tmp_path):
    agent = baselines.make(name, "SingleNode-S05High", seed=1, frames=frames, **SMALL[name])
    untrained = {key: array.copy() for key, array in agent.arrays.items()}
    agent.learn().save(tmp_path / "agent.zip")
    assert any(not np.array_equal(untrained[key], array) for key, array in agent.arrays.items())
    assert (agent.model.gamma, agent.curve[-1]["samples"]) == (1, 128)
    policies = agent.model, agent, baselines.load(tmp_path / "agent.zip")
    first, *others = (energy_gym.evaluate(policy, "SingleNode-S05High", 30).value for policy in policies)
    assert others == [first, first]


@pytest.mark.parametrize(("name", "space"), [*((name, None) for name in ALGORITHMS), ("ppo", "box")])
def test_each_algorithm_runs_on_a_challenge_with_choices(name, space, tmp_path):
    env = make("Challenge-Offers", days=1, actions="box" if space else "discrete")
    agent = baselines.make(name, env, **SMALL[name], **({"space": space} if space else {}))
    agent.learn().save(tmp_path / "agent.zip")
    first, again = (
        energy_gym.evaluate(each, env, 10) for each in (agent, baselines.load(tmp_path / "agent.zip"))
    )
    assert first.value == again.value < first.optimal


@pytest.mark.parametrize(
    "name", ["Challenge-Offers", "Challenge-Warranty", "Challenge-Pumped", "SingleNode-S05High"]
)
def test_maskable_ppo_predicts_under_the_masks_of_the_env(name):
    env = make(name)
    agent = baselines.make("maskable-ppo", env, **SMALL["maskable-ppo"])
    observation, _ = env.reset(seed=0)
    for _ in range(150):
        masks = env.unwrapped.action_masks()
        assert np.array_equal(agent._masks(observation[None])["action_masks"][0], masks)
        action, _ = agent.predict(observation, deterministic=False)
        assert masks[action]
        observation, _, ended, _, _ = env.step(action)
        if ended:
            observation, _ = env.reset()


def test_scoring_the_curve_changes_no_weight():
    plain, scored = (
        baselines.make("ppo", "HourAheadBidding-C2", **SMALL["ppo"]).learn(scored=each)
        for each in (False, True)
    )
    assert all(np.array_equal(plain.arrays[key], array) for key, array in scored.arrays.items())
    assert "score" in scored.curve[0]


@pytest.mark.parametrize("name", ["ppo", "dqn"])
def test_a_seed_fixes_training_whatever_comes_between_and_shares_no_prices(name):
    early, other = (baselines.make(name, "WindStorage-C05", seed, **SMALL[name]) for seed in (1, 2))
    other.learn()
    late = baselines.make(name, "WindStorage-C05", 1, **SMALL[name]).learn()
    assert all(np.array_equal(late.arrays[key], array) for key, array in early.learn().arrays.items())
    assert not set(early.model._last_obs[:, 1]) & set(other.model._last_obs[:, 1])


def test_without_the_extra_the_error_says_what_to_install(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    status, _, errors = command("train", "dqn", "WindStorage-P02")
    assert status == 2
    assert "pip install 'energy-gym[sb3]'" in errors


@pytest.mark.parametrize("name", ["ppo", "dqn", "maskable-ppo", "recurrent-ppo", "sac"])
def test_an_agent_samples_when_it_is_asked_to(name):
    agent = baselines.make(name, "SingleNode-S05High")
    if name == "dqn":
        agent.model.exploration_rate = 0.5
    seen = np.zeros((200, 5))
    assert [len(set(agent.predict(seen, deterministic=each)[0])) > 1 for each in (True, False)] == [
        False,
        True,
    ]
    assert energy_gym.evaluate(agent, agent.problem, 20, deterministic=False) != energy_gym.evaluate(
        agent, agent.problem, 20
    )


def test_an_agent_says_that_it_trains_without_the_wrappers():
    with pytest.warns(UserWarning, match="StickyAction has no effect"):
        baselines.make("threshold", StickyAction(make("SingleNode-S05High"), 0.5))


def test_gains_multiply_the_named_entries_of_every_frame(tmp_path):
    agent = baselines.make("ppo", "SingleNode-S05High", frames=2, gains={"price": 3, "time": -2})
    agent.save(tmp_path / "agent.zip")
    for each in (agent, baselines.load(tmp_path / "agent.zip")):
        seen = each.model.policy.features_extractor(torch.ones(1, 10))
        assert seen.tolist() == [[1, 3, 1, 1, -2] * 2]


def test_default_gains_give_way_to_the_users_extractor():
    agent = baselines.make("ppo", "WindStorage-P02", policy_kwargs={"features_extractor_kwargs": {}})
    assert agent.model.policy.features_extractor(torch.ones(1, 3)).tolist() == [[1, 1, 1]]


def test_a_default_gain_is_left_out_where_the_problem_lacks_its_entry():
    for problem in map(make_problem, INSTANCES):
        settings = ALGORITHMS["ppo"].full_settings(problem, {})
        assert set(settings.gains) <= {each.name for each in problem.dynamics.features}


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("ppo", {"gains": {"prise": 2}}, "prise"),
        ("ppo", {"gains": {"price": "high"}}, "the gain of price"),
        ("ppo", {"policy_kwargs": {"activation_fn": "relu"}}, "ReLU"),
        ("ppo", {"gains": {"price": 2}, "policy_kwargs": {"features_extractor_kwargs": {}}}, "with gains"),
        ("sac", {"peers": 2}, "sac has none"),
        ("ppo", {"action_noise": 0.1}, "action_noise"),
        ("td3", {"action_noise": -1}, "action_noise"),
    ],
)
def test_a_bad_setting_is_named(name, settings, cause):
    with pytest.raises(ParameterError, match=cause):
        baselines.make(name, "SingleNode-S05High", **settings)


@pytest.mark.parametrize("name", ["ppo", "maskable-ppo", "recurrent-ppo", "a2c"])
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
def test_peers_share_their_prices_and_compare_their_advantages(name):
    agent = baselines.make(name, "SingleNode-S05High", envs=6, peers=5, n_steps=64, steps=6 * 64)
    agent.model.train = lambda: None  # It would reorder the buffer.
    buffer = agent.learn().model.rollout_buffer
    prices, plain = buffer.observations[..., 1], buffer.returns - buffer.values
    assert (prices == prices[:, :1]).all(axis=0).tolist() == [True] * 5 + [False]
    expected = [plain[:, i] - np.delete(plain[:, :5], i, axis=1).mean(axis=1) for i in range(5)]
    assert buffer.advantages == pytest.approx(np.column_stack([*expected, plain[:, 5]]), abs=1e-5)


def test_centred_rewards_have_no_mean_and_are_scaled():
    def rewards(**settings):
        envs = baselines.make("a2c", "WindStorage-P02", envs=64, **settings).model.get_env()
        envs.reset()
        return np.array([envs.step(np.full(64, 10))[1] for _ in range(100)])[20:]

    plain, centred = rewards(centre=False, reward_scale=1), rewards(centre=True, reward_scale=1)
    assert abs(centred.mean()) / centred.std() < 0.15 < 0.4 < plain.mean() / plain.std()
    assert rewards(centre=True, reward_scale=4) == pytest.approx(4 * centred)


def test_noise_and_activation_reach_the_model():
    settings = {
        "action_noise": 0.5,
        "envs": 4000,
        "buffer_size": 8000,
        "policy_kwargs": {"activation_fn": "SiLU"},
    }
    model = baselines.make("td3", "SingleNode-S05High", **settings).model
    assert model.action_noise().std() == pytest.approx(0.5, rel=0.05)
    assert isinstance(model.actor.mu[1], torch.nn.SiLU)


def test_an_agent_runs_on_one_thread_and_leaves_the_callers_threads_alone():
    before, during = torch.get_num_threads(), set()
    torch.set_num_threads(3)
    try:
        agent = baselines.make("ppo", "SingleNode-S05High", **SMALL["ppo"])
        assert torch.get_num_threads() == 3
        agent.model.policy.action_net.register_forward_hook(lambda *_: during.add(torch.get_num_threads()))
        agent.learn().predict(agent.observation_space.sample())
        assert (during, torch.get_num_threads()) == ({1}, 3)
    finally:
        torch.set_num_threads(before)
