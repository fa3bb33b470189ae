"""The recipes of docs/trainers.md run on the real libraries, and a score beside them is right or refused.

`scripts/test.sh -m slow` installs the libraries.
"""

import re
from importlib.metadata import version

import gymnasium as gym
import numpy as np
import pytest

import energy_gym
from manual_examples import examples_of, outdated, run_page
from support import ROOT, random_actions

# Minari warns of each field of a data set's description that is left out.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.* is set to None")]

NAME = "EnergyGym/SingleNode-S05High-v0"
PAGE = (ROOT / "docs" / "trainers.md").read_text(encoding="utf-8")
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## "))
RECIPES = {heading: text for heading, text in SECTIONS.items() if examples_of(text)}


@pytest.fixture(autouse=True)
def _data_sets_of_this_test(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def run(heading, library):
    """Check that the recipe under a heading prints what the page shows, and return the names that it leaves."""
    pytest.importorskip(library)
    names = {"__name__": __name__}
    results = run_page(RECIPES[heading], names)
    assert len(results) == 1
    assert [printed for _, printed in outdated(results)] == []
    return names


def optimal_for(undo):
    """The optimal policy, for observations that `undo` turns back into the raw ones."""
    policy = energy_gym.solve(NAME).policy
    return lambda seen: policy.predict(undo(np.asarray(seen)))[0]


def assert_optimal_or_refused(policy, env):
    try:
        score = energy_gym.evaluate(policy, env, 50).score
    except energy_gym.EnergyGymError as error:
        score, message = None, str(error)
    assert "pass" in message.lower() if score is None else score == pytest.approx(1.0)


def test_every_recipe_has_a_test():
    assert list(RECIPES) == [
        "A CleanRL-style loop",
        "TorchRL",
        "Tianshou",
        "Minari",
        "The fleet in PettingZoo",
    ]
    assert [example.output is not None for example in examples_of(PAGE)] == [True] * len(RECIPES)


@pytest.mark.parametrize("library", ["torchrl", "tensordict", "tianshou", "minari", "pettingzoo"])
def test_the_page_names_the_versions_that_are_tested(library):
    pytest.importorskip(library)
    assert re.search(rf"(?i){library}[ |]+{re.escape(version(library))}", PAGE)


def test_the_cleanrl_recipe_learns_and_is_scored_on_normalised_observations():
    names = run("A CleanRL-style loop", "torch")
    statistics = names["envs"].obs_rms

    def by_hand(seen):
        return names["greedy"](np.float32((seen - statistics.mean) / np.sqrt(statistics.var + 1e-8)))

    assert names["report"].score > 0.5
    expected = energy_gym.evaluate(by_hand, NAME, side_by_side=True)
    assert names["report"].score == pytest.approx(expected.score, abs=1e-4)


def test_the_torchrl_recipe_learns_and_scores_what_torchrl_plays():
    names = run("TorchRL", "torchrl")
    steps = names["env"].rollout(300, names["actor"], break_when_any_done=False)
    raw = (steps["observation"] - names["normalize"].loc) / names["normalize"].scale
    assert names["report"].score > 0.4
    assert names["greedy"](raw.numpy()).tolist() == steps["action"].tolist()


def test_the_tianshou_recipe_learns_and_scores_what_tianshou_plays():
    names = run("Tianshou", "tianshou")
    buffer = names["VectorReplayBuffer"](1000, 10)
    names["Collector"](names["algorithm"], names["envs"], buffer).collect(
        n_step=300, reset_before_collect=True
    )
    steps, _ = buffer.sample(0)
    assert names["report"].score > 0.4
    assert names["greedy"](steps.obs).tolist() == steps.act.tolist()


def test_the_minari_recipe_keeps_the_regret_of_each_action():
    names = run("Minari", "minari")
    solution, observations, actions = names["solution"], names["observations"], names["actions"]
    q_values = solution.q_values(observations)
    expected = q_values.max(axis=1) - q_values[np.arange(len(actions)), actions]
    assert names["regrets"] == pytest.approx(expected, abs=1e-4)
    assert names["regrets"].max() > 1
    assert names["report"].score > 0.8
    ends = names["minari"].get_normalized_score(
        names["dataset"], np.array([solution.baseline, solution.value])
    )
    assert ends == pytest.approx([0, 1])


@pytest.mark.parametrize("actions", ["discrete", "box"])
def test_minari_stores_a_wider_own_problem_and_recovers_its_env(actions):
    minari = pytest.importorskip("minari")
    weather = energy_gym.Chain({"wind": [0, 2], "price": [[9, 2], [5, 1]]}, [[0.7, 0.3], [0.4, 0.6]])
    env = gym.make(
        "EnergyGym/MarkovStorage-v0",
        actions=actions,
        levels=4,
        moves=range(-1, 2),
        periods=8,
        periods_per_day=2,
        chains={"weather": weather},
        states={"due": energy_gym.State(3, lambda offer: offer)},
        choices={"offer": range(3)},
        allowed=lambda wind, move: move <= wind,
        reward=lambda price, wind, due, move: price * (due - 2 * np.maximum(due - wind + move, 0)),
        terminal=lambda level: level,
        baseline={"offer": lambda wind: wind},
    )
    collector = minari.DataCollector(env)
    collector.reset(seed=5)
    played = [collector.step(action) for action in random_actions(env, 8)]
    collector.create_dataset("wider-v0")

    dataset = minari.load_dataset("wider-v0")
    recovered = dataset.recover_environment()
    assert recovered.unwrapped.problem == env.unwrapped.problem
    assert energy_gym.solve(recovered).value == energy_gym.solve(env).value
    (episode,) = dataset
    recovered.reset(seed=5)
    rewards = [recovered.step(action)[1] for action in episode.actions]
    assert rewards == episode.rewards.tolist() == [step[1] for step in played]
    assert any(rewards)


def test_the_pettingzoo_recipe_learns():
    assert run("The fleet in PettingZoo", "pettingzoo")["report"].score > 0.2


@pytest.mark.parametrize("name", ["WindStorage-P02", "StorageFleet-N02", "HourAheadBidding-A1"])
def test_torchrl_makes_an_env_from_its_id(name):
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv(f"EnergyGym/{name}-v0")
    envs.check_env_specs(env)
    assert len(env.rollout(5)) == 5


def test_a_torchrl_env_with_a_transform_is_scored_through_it_or_refused():
    envs = pytest.importorskip("torchrl.envs")
    normalize = envs.ObservationNorm(loc=1.0, scale=4.0, in_keys=["observation"])
    env = envs.TransformedEnv(envs.GymEnv(NAME, categorical_action_encoding=True), normalize)
    assert_optimal_or_refused(optimal_for(lambda seen: (seen - 1) / 4), env)


@pytest.mark.parametrize("kind", ["DummyVectorEnv", "SubprocVectorEnv"])
@pytest.mark.parametrize("inside", ["nothing", "a wrapper"])
def test_a_tianshou_vector_env_is_scored_through_its_wrappers_or_refused(kind, inside):
    vectors, factor = pytest.importorskip("tianshou.env"), 1 if inside == "nothing" else -4

    def make():
        env = gym.make(f"energy_gym:{NAME}")
        return (
            env if factor == 1 else gym.wrappers.TransformObservation(env, lambda seen: factor * seen, None)
        )

    envs = getattr(vectors, kind)([make] * 2)
    try:
        assert_optimal_or_refused(optimal_for(lambda seen: seen / factor), envs)
    finally:
        envs.close()


def test_tianshous_normalisation_is_heeded_or_refused():
    vectors = pytest.importorskip("tianshou.env")
    envs = vectors.VectorEnvNormObs(
        vectors.DummyVectorEnv([lambda: gym.make(NAME)] * 2), update_obs_rms=False
    )
    statistics = envs.get_obs_rms()
    statistics.mean, statistics.var = 1.0, 4.0
    assert_optimal_or_refused(optimal_for(lambda seen: 2 * seen + 1), envs)


@pytest.mark.parametrize("steps_before", [0, 7, 40], ids=["at the start", "in an episode", "in a later one"])
def test_a_score_leaves_a_minari_collector_as_it_was(steps_before):
    minari = pytest.importorskip("minari")

    def recorded(scored):
        collector = minari.DataCollector(gym.make(NAME))
        collector.reset(seed=0)
        for step in range(60):
            if scored and step == steps_before:
                report = energy_gym.evaluate(optimal_for(lambda seen: seen), collector, 20)
                assert report.score == pytest.approx(1.0)
            if any(collector.step(step % 5)[2:4]):
                collector.reset(seed=step)
        dataset = collector.create_dataset(f"scored-{scored}-v0".lower())
        return [(each.id, each.observations.tolist(), each.rewards.tolist()) for each in dataset]

    untouched = recorded(False)
    assert len(untouched) > 1
    assert recorded(True) == untouched
