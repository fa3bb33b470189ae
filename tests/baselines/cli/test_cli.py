import subprocess
import sys

import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import energy_gym
from energy_gym.problems.catalogue import INSTANCES
from energy_gym.sb3 import make_vec_env
from energy_gym_baselines.cli.policies import with_plot_folder
from support import ROOT


def test_list(as_json, command):
    assert [row["id"] for row in as_json("list")] == energy_gym.names()
    assert "ppo" in [row["agent"] for row in as_json("list", "--agents")]
    assert "degree" in command("list", "--agents", "ivapi")[1]
    assert "round_trip_efficiency" in command("list", "WindStorage-P02")[1]


@pytest.mark.parametrize("words", [("--capacity-mwh", "4"), ("--capacity_mwh=4",), ("capacity_mwh=4",)])
def test_solve_follows_a_parameter(as_json, words):
    assert (
        as_json("solve", "WindStorage-P02", *words)["value"]
        == energy_gym.solve("WindStorage-P02", capacity_mwh=4).value
    )


def test_solve_prints_a_markets_days_and_total(command):
    solution = energy_gym.solve("MarketBidding", end="2001-01-05")
    assert f"{solution.details['total']:,.2f}" in command("solve", "MarketBidding", "--end", "2001-01-05")[1]


def test_a_trained_agent_scores_the_same_from_its_file(as_json, command, tmp_path):
    path, problem = tmp_path / "new" / "ppo.zip", ("WindStorage-P02", "--discount", 0.9)
    trained = as_json(
        "train", "ppo", *problem, "--steps", 256, "--n-steps", 16, "--batch-size", 64, "--out", path
    )
    assert trained["settings"]["options"]["gamma"] == 0.9
    assert as_json("evaluate", path, *problem)["value"] == trained["value"]
    assert "discount=0.9" in command("evaluate", path, "WindStorage-P02")[2]


def test_a_name_that_agent_and_problem_share_is_the_agents(as_json):
    words = ("--steps", 64, "--envs", 2, "--problem-steps", 4, "--episodes", 2)
    trained = as_json("train", "a2c", "SingleNode-S05High", *words)
    assert trained["settings"]["steps"] == 64
    assert trained["optimal"] == energy_gym.solve("SingleNode-S05High", steps=4).value


def test_stable_baselines_own_files_are_unpickled_on_request_and_with_notice(command, tmp_path):
    envs = VecNormalize(make_vec_env("HourAheadBidding-C2"))
    PPO("MlpPolicy", envs, n_steps=64, n_epochs=1).learn(64).save(tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")
    words = ("evaluate", tmp_path / "model.zip", "HourAheadBidding-C2", "--episodes", 10)
    assert "add --sb3 ALGORITHM" in command(*words)[2]
    assert "VecNormalize" in command(*words, "--sb3", "ppo")[2]
    status, _, errors = command(*words, "--sb3", "ppo", "--vec-normalize", tmp_path / "statistics.pkl")
    assert (status, errors.count("Unpickling")) == (0, 2)


def test_evaluate_reports_the_fields_of_a_report(as_json):
    report = as_json("evaluate", "optimal", "HourAheadBidding-A1")
    assert {"value", "ci", "optimal", "baseline", "percent_of_optimal", "score"} <= report.keys()
    assert report["score"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("words", "saved"),
    [
        ((), [f"out/plots/{kind}.png" for kind in ("episode", "policy", "regret")]),
        (("all.svg",), ["all.svg"]),
    ],
)
def test_evaluate_saves_its_pictures(as_json, words, saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert as_json("evaluate", "myopic", "SingleNode-S05High", "--plot", *words)["plots"] == saved
    assert all((tmp_path / name).stat().st_size > 10_000 for name in saved)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve WindStorag-P02", "did you mean 'WindStorage-P02'"),
        ("solve P99", "unknown environment 'P99'"),
        ("solve WindStorage-P02 --capacity-mwh -1", "capacity_mwh must be"),
        ("solve WindStorage-P02 --round-trip-efficiency nan", "round_trip_efficiency must be"),
        ("solve WindStorage-P02 --capacity 1", "did you mean 'capacity_mwh'"),
        ("solve WindStorage-P02 stray", "unexpected argument 'stray'"),
        ("solve MarketBidding --prices absent.csv", "absent.csv"),
        ("train pop WindStorage-P02", "did you mean 'ppo'"),
        ("train ppo WindStorage-P02 --steps 0", "steps must be"),
        ("train ppo WindStorage-P02 --learning-rat 1", "did you mean 'learning_rate'"),
        ("evaluate optimum WindStorage-P02", "did you mean 'optimal'"),
        ("evaluate myopic WindStorage-P02 --episodes many", "--episodes"),
        ("train myopic WindStorage-P02 --name 1", "unknown option 'name'"),
        ("backtest p.csv --agent myopic --capacty-mwh 2", "did you mean 'capacity_mwh'"),
        ("evaluate myopic WindStorage-P02 --plot a.gif", "a picture must be"),
        ("sovle", "sovle"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, line, message):
    status, output, errors = command(*line.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_the_status_reaches_the_shell():
    done = subprocess.run(
        [sys.executable, "-m", "energy_gym_baselines", "solve", "nothing"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_solve_all_prints_the_table_of_the_manual(command, monkeypatch):
    chosen = ("WindStorage-P02", "SingleNode-S01High", "HourAheadBidding-A1", "MarketBidding")
    monkeypatch.setattr(
        "energy_gym_baselines.cli.problems.INSTANCES", {name: INSTANCES[name] for name in chosen}
    )
    rows = [" ".join(row.split()) for row in command("solve", "--all")[1].splitlines()[2:]]
    manual = [
        " ".join(row.split())
        for row in (ROOT / "docs" / "references.md").read_text(encoding="utf-8").splitlines()
    ]
    assert len(rows) == 3
    assert set(rows) <= set(manual)
    assert sum(row.count(" | exact |") + row.count(" | bracket |") for row in manual) == 92


def test_a_label_that_fits_one_id_is_enough(as_json):
    assert [as_json("solve", label)["id"] for label in ("P02", "s05high")] == [
        "WindStorage-P02",
        "SingleNode-S05High",
    ]


@pytest.mark.parametrize(
    ("line", "path"),
    [
        ("--plot myopic A1", "out/plots"),
        ("myopic --plot A1 --hours 4", "out/plots"),
        ("--seed 1 --plot runs/lr=1/agent.zip A1 hours=4", "out/plots"),
        ("--json --plot here myopic A1", "here"),
        ("myopic A1 --hours 4 --plot here", "here"),
    ],
)
def test_plot_takes_a_path_only_if_a_word_is_spare(line, path):
    assert f"--plot={path}" in " ".join(with_plot_folder(["evaluate", *line.split()])).replace(
        "--plot ", "--plot="
    )


def test_help_shows_the_parameters_and_an_exact_value_no_margin(command):
    assert "--wind_cells" in command("solve", "--help")[1]
    assert "--wear_cost" in command("backtest", "--help")[1]
    assert [
        "±" in command("evaluate", "myopic", "S05High", "--method", each)[1] for each in ("exact", "auto")
    ] == [False, True]
