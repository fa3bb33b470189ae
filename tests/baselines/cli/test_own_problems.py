"""`module:attribute` in the place of an id."""

import sys

import pytest

SOURCE = """
import gymnasium as gym
import energy_gym

def leakless():
    return gym.make("EnergyGym/MarkovStorage-v0", next_level=None)

endless = gym.make("EnergyGym/MarkovStorage-v0", discount=0.9)
sticky = gym.wrappers.StickyAction(leakless(), 0.5)
cut = gym.wrappers.TimeLimit(leakless(), 5)
number = 3
wider = gym.make(
    "EnergyGym/MarkovStorage-v0",
    levels=2,
    periods=4,
    periods_per_day=2,
    chains={"market": energy_gym.Chain({"price": [[1], [5]], "fee": [0.5]}, [[1]])},
    states={"sales": energy_gym.State(2, lambda sales, move: sales - (move < 0), start=1)},
    choices={"insured": [0, 1]},
    allowed=lambda sales, move: -move <= sales,
    reward=lambda price, fee, move, insured: -price * move - fee * insured,
    baseline={"insured": lambda price: price > 2},
)
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sites.py").write_text(SOURCE, encoding="utf-8")
    yield tmp_path / "sites.py"
    sys.modules.pop("sites", None)


def test_it_is_solved_trained_on_and_scored(as_json):
    assert as_json("solve", "sites:leakless")["value"] == pytest.approx(646.360068)
    trained = as_json("train", "concave-adp", "sites:leakless", "--samples", 50_000, "--out", "agent.zip")
    assert as_json("evaluate", "agent.zip", "sites:leakless")["score"] == trained["score"] > 0.99
    assert as_json("list", "sites:endless")[3]["value"] == 0.9


def test_a_wider_problem_works_with_every_command(command, as_json):
    solved = as_json("solve", "sites:wider")
    # The best policy buys once at 1 and sells at 5. The baseline pays the fee in both dear periods.
    assert (solved["value"], solved["baseline"]) == pytest.approx((4, -1))
    assert as_json("solve", "sites:wider", "--start-level", 1)["value"] == pytest.approx(5)
    assert as_json("evaluate", "optimal", "sites:wider", "--actions", "box")["score"] == pytest.approx(1)
    as_json("train", "myopic", "sites:wider", "--out", "agent.zip")
    assert as_json("evaluate", "agent.zip", "sites:wider")["score"] == pytest.approx(0)
    listed = {row["parameter"]: row["value"] for row in as_json("list", "sites:wider")}
    assert listed["choices"] == [["insured", [0, 1]]]
    assert max(map(len, command("list", "sites:wider")[1].splitlines())) < 200
    status, _, errors = command("solve", "sites:wider", "--levels", 3)
    assert (status, "keeps no function" in errors) == (2, True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("sticky", "StickyAction"), ("cut", "time limit"), ("number", "must be an env"), ("none", "import")],
)
def test_what_cannot_be_heeded_is_refused(command, name, cause):
    status, _, errors = command("solve", f"sites:{name}")
    assert (status, cause in errors) == (2, True)


def test_a_leaderboard_ranks_it_and_keeps_a_changed_problem_apart(as_json, module):
    words = "leaderboard", "--agents", "myopic", "--envs", "sites:endless", "--seeds", 1
    assert [(row["family"], row["failed"]) for row in as_json(*words)["rows"]] == [("sites:endless", 0)]
    module.write_text(SOURCE.replace("0.9", "0.85"), encoding="utf-8")
    del sys.modules["sites"]
    assert [row["runs"] for row in as_json(*words)["rows"]] == [1, 1]
    del sys.modules["sites"]
    assert len(as_json("leaderboard")["rows"]) == 2
    assert "sites" not in sys.modules
