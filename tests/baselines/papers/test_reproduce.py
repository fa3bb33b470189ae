import pandas as pd
import pytest

import energy_gym
import energy_gym_agents
from energy_gym_baselines.papers import case_study
from energy_gym_baselines.papers.catalogue import EXPERIMENTS
from support import shared_file


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("moazeni-6", "durante", "dokka")))
        for name, each in EXPERIMENTS.items()
        if not each.needs_prices
    ],
)
def test_each_quick_experiment_runs(as_json, tmp_path, name):
    result = as_json("reproduce", name, "--quick", "--seeds", 1, "--out", tmp_path)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert all(isinstance(cell["ours"], float) and cell["score"] < 1.02 for cell in result["cells"])


def test_workers_change_nothing_and_the_papers_figure_stands_beside_ours(command, tmp_path):
    alone, shared = (
        command("reproduce", "jiang-5", "--quick", "--out", tmp_path, "--workers", count)[1]
        for count in (1, 2)
    )
    assert alone == shared
    assert "] (94.4) |" in alone


@pytest.mark.parametrize("name", ["jiang-6", "jiang-7"])
def test_the_case_study_stands_beside_hindsight(as_json, command, tmp_path, name):
    assert "needs --prices" in command("reproduce", name)[2]
    path = shared_file("data", "nyiso_nyc_5min_2011_2012.csv.gz")
    hindsight, *others = as_json(
        "reproduce", name, "--quick", "--seeds", 1, "--prices", path, "--out", tmp_path
    )["cells"]
    assert hindsight["ours"] == pytest.approx(5562.98, abs=0.005)
    assert max(cell["ours"] for cell in others) == hindsight["ours"]
    assert others[0]["paper"] == {"jiang-6": 6539.00, "jiang-7": 3078.56}[name]


@pytest.mark.parametrize(
    ("month", "modelled", "earned"), [("2011-03", 278.99, 207.29), ("2011-09", 315.87, 193.66)]
)
def test_the_exact_policy_has_the_values_of_a_separate_solver(month, modelled, earned):
    problem = case_study._month(shared_file("data", "nyiso_nyc_5min_2011_2012.csv.gz"), pd.Period(month, "M"))
    agent = energy_gym_agents.make("hourly-dp", problem).learn()
    figures = (
        agent.curve[-1]["estimate"],
        case_study.value_in_the_model(agent),
        energy_gym.evaluate(agent, problem).value,
    )
    assert figures == pytest.approx((modelled, modelled, earned), abs=0.005)
