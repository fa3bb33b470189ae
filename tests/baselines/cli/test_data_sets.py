"""`energy-gym dataset`. The tests that need Minari are slow ones, for which `scripts/test.sh -m slow` installs it."""

import sys

import gymnasium as gym
import numpy as np
import pytest

import energy_gym
from energy_gym.problems.catalogue import TRAINING_STEPS
from energy_gym.problems.markov.problem import MarkovStorage
from energy_gym_baselines import data_sets
from energy_gym_baselines.lookup import actions_named
from manual_examples import examples_of, outdated
from support import ROOT

OWN = """
import gymnasium as gym
import energy_gym

def site(discount=1.0):
    return gym.make(
        "EnergyGym/MarkovStorage-v0",
        levels=3,
        moves=range(-1, 2),
        periods=6,
        discount=discount,
        chains={"price": energy_gym.Chain([1, 5], [[0.6, 0.4], [0.3, 0.7]])},
        states={"sales": energy_gym.State(3, lambda sales, move: (sales + (move < 0)) % 3)},
        reward=lambda price, move, sales: -price * move - 0.1 * sales,
        terminal=(lambda level: level) if discount == 1 else None,
    )

endless = site(0.9)
"""
PROBLEMS = {
    "finite": ("SingleNode-S05High", {"steps": 6}),
    "endless": ("WindStorage-P02", {"discount": 0.9}),
    "bidding": ("HourAheadBidding-A1", {}),
    "challenge": ("Challenge-Peak", {"days": 2, "demand_charge": 100}),
    "own": ("own_sites:site", {}),
    "own endless": ("own_sites:endless", {}),
}


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    """The folder of Minari's data sets. The module of the own problems lies beside it."""
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "data sets"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_sites.py").write_text(OWN, encoding="utf-8")
    yield tmp_path / "data sets"
    sys.modules.pop("own_sites", None)


@pytest.fixture
def minari(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)  # The extra does not install it.
    return pytest.importorskip("minari")


def problem_of(kind):
    name, changes = PROBLEMS[kind]
    return actions_named(name, **changes).problem


def assert_lined_up(solution, random_share, observations, actions, infos):
    """Entry t + 1 of each info belongs to observation t and action t."""
    q_values = solution.q_values(observations[:-1])
    regrets = q_values.max(axis=1) - q_values[np.arange(len(actions)), actions]
    is_optimal = actions == solution.policy.predict(observations[:-1])[0]
    chances = random_share / q_values.shape[1] + (1 - random_share) * is_optimal
    assert infos["regret"] == pytest.approx([0, *regrets], abs=1e-5)
    assert infos["probability"] == pytest.approx([1, *chances])


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_spec_gives_the_same_problem_with_its_time_limit_and_regret(kind):
    problem = problem_of(kind)
    env = data_sets.recoverable_env(problem)
    assert env.unwrapped.problem == problem
    assert env.spec.max_episode_steps == (TRAINING_STEPS if "endless" in kind else None)
    assert env.unwrapped.regret


def test_a_problem_that_no_id_makes_is_refused():
    class Mine(MarkovStorage):
        pass

    with pytest.raises(energy_gym.EnergyGymError, match="no Gymnasium id makes this Mine"):
        data_sets.recoverable_env(Mine.create(name="mine"))


@pytest.mark.parametrize("kind", ["own", "own endless"])
def test_a_recording_has_lined_up_infos_and_references_only_without_a_discount(kind):
    env = data_sets.recoverable_env(problem_of(kind))
    solution = energy_gym.solve(env)
    recording = data_sets.record(env, 0.6, 3, 0)
    episodes = list(recording.episodes())
    assert len(episodes) == 3
    for episode in episodes:
        seen = episode["observations"], episode["actions"], episode["infos"]
        assert_lined_up(solution, recording.figures["random_share"], *seen)
    assert recording.figures["value"] == pytest.approx(0.4 * solution.baseline + 0.6 * solution.value)
    assert bool(recording.reference_scores()) == (kind == "own")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("MarkovStorage --out medium", "ends with a version"),
        ("MarkovStorage --out ../medium-v0", "no Minari id"),
        ("MarkovStorage --out /medium-v0", "no Minari id"),
        ("MarkovStorage", "--out"),
        ("MarkovStorage --out medium-v0 --score nan", "score must be"),
        ("MarkovStorage --out medium-v0 --actions box", "--actions discrete"),
        ("StorageFleet-N02 --out medium-v0", "exact value function"),
        ("MarketArbitrage --out medium-v0", "exact value function"),
        ("MarkovStorage --out medium-v0", "pip install 'energy-gym[minari]'"),
    ],
)
def test_bad_input_is_refused_before_the_work(command, root, monkeypatch, line, message):
    monkeypatch.setitem(sys.modules, "minari", None)
    monkeypatch.delattr(data_sets, "record")
    status, output, errors = command("dataset", *line.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not root.exists()


@pytest.mark.slow
@pytest.mark.parametrize("kind", PROBLEMS)
def test_minari_loads_the_data_set_and_recovers_its_env(minari, as_json, kind):
    name, changes = PROBLEMS[kind]
    flags = [f"--{key}={value}" for key, value in changes.items()]
    printed = as_json("dataset", name, *flags, "--score", 0.7, "--episodes", 4, "--out", "our/own/good-v1")
    problem = problem_of(kind)
    solution = energy_gym.solve(problem)

    dataset = minari.load_dataset("our/own/good-v1")
    assert list(minari.list_local_datasets()) == ["our/own/good-v1"]
    assert (dataset.total_episodes, dataset.total_steps) == (4, printed["steps"])
    exact = dataset.storage.metadata["energy_gym"]
    assert exact.items() <= printed.items()
    assert exact["score"] == pytest.approx(0.7)
    assert (exact["optimal"], exact["baseline"]) == (solution.value, solution.baseline)

    endless = problem.horizon is None
    env = dataset.recover_environment()
    assert env.unwrapped.problem == problem
    assert env.spec.max_episode_steps == (TRAINING_STEPS if endless else None)
    for episode in dataset:
        assert_lined_up(solution, exact["random_share"], episode.observations, episode.actions, episode.infos)
        assert len(episode) == (problem.horizon or TRAINING_STEPS)
        assert (episode.terminations.sum(), episode.truncations.sum()) == (not endless, endless)
        env.reset(options={"observation": episode.observations[0]})
        assert env.step(episode.actions[0])[4]["regret"] == pytest.approx(episode.infos["regret"][1])

    if endless:
        with pytest.raises(ValueError, match="Reference score not provided"):
            minari.get_normalized_score(dataset, np.zeros(1))
    else:
        assert minari.get_normalized_score(dataset, exact["value"]) == pytest.approx(0.7)


@pytest.mark.slow
def test_the_normalised_mean_return_is_the_score(minari, as_json):
    as_json("dataset", "own_sites:site", "--episodes", 1000, "--out", "medium-v0")
    dataset = minari.load_dataset("medium-v0")
    scores = minari.get_normalized_score(dataset, np.array([episode.rewards.sum() for episode in dataset]))
    assert scores.mean() == pytest.approx(0.5, abs=4 * scores.std() / np.sqrt(1000))


@pytest.mark.slow
def test_the_seed_decides_the_data(minari, as_json):
    def rewards(name, seed):
        as_json("dataset", "MarkovStorage", "--episodes", 2, "--seed", seed, "--out", name)
        return [episode.rewards.tolist() for episode in minari.load_dataset(name)]

    assert rewards("same-v0", 1) == rewards("seed/same-v0", 1) != rewards("other-v0", 2)


@pytest.mark.slow
@pytest.mark.usefixtures("minari")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out kept-v0", "exists already"),
        ("--out kept-v0/inner-v0", "inside the data set"),
        ("--out new/one-v0 --score 1.5", "no policy scores"),
        ("--out new/one-v0 --score -50", "no mixture"),
    ],
)
def test_a_refusal_plays_nothing_and_changes_no_file(command, as_json, root, monkeypatch, words, message):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}

    as_json("dataset", "MarkovStorage", "--episodes", 1, "--out", "kept-v0")
    before = files()
    monkeypatch.setattr(energy_gym, "collect", None)
    status, _, errors = command("dataset", "MarkovStorage", *words.split())
    assert (status, message in errors) == (2, True)
    assert files() == before


@pytest.mark.slow
@pytest.mark.usefixtures("minari")
def test_a_failed_write_leaves_no_part_behind(command, root, monkeypatch):
    def full_disk(_recording):
        raise OSError("No space left")

    monkeypatch.setattr(data_sets.Recording, "episodes", full_disk)
    status, _, errors = command("dataset", "MarkovStorage", "--episodes", 1, "--out", "medium-v0")
    assert (status, "No space left" in errors) == (2, True)
    assert list(root.iterdir()) == []


@pytest.mark.slow
@pytest.mark.usefixtures("minari")
def test_the_example_of_the_manual():
    """test_docs.py passes these blocks over, since the usual run has no Minari."""
    page = (ROOT / "docs" / "offline.md").read_text(encoding="utf-8")
    names = {}
    results = [(each, each.run(names)) for each in examples_of(page) if each.remark == "needs: minari"]
    assert [printed for _, printed in outdated(results)] == []
    assert len(names["regrets"]) == len(names["probabilities"]) == len(names["episode"].actions)
    assert isinstance(names["env"], gym.Env)
