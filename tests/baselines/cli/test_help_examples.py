"""Each command's `--help` has an example, and that example runs in an empty folder as it is printed."""

import re
import shlex

import pytest
import typer

from energy_gym_baselines.cli import app
from energy_gym_baselines.cli.arguments import listing_parameters

# The first of these needs Minari, and the others take some seconds.
SLOW = ("dataset", "leaderboard", "reproduce", "backtest")


def example_in_help(command, name):
    status, output, _ = command(name, "--help")
    assert status == 0
    (section,) = re.findall(r"(?m)^Example:\n((?:  energy-gym .*\n)+)", output)
    return [shlex.split(line)[1:] for line in section.splitlines()]


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_the_example_ends_with_its_own_command(command, name):
    assert example_in_help(command, name)[-1][0] == name


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))
        for name in typer.main.get_command(app).commands
    ],
)
def test_the_example_runs(command, name, tmp_path, monkeypatch):
    if name == "dataset":
        pytest.importorskip("minari")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for words in example_in_help(command, name):
        status, output, errors = command(*words)
        assert (status, bool(output)) == (0, True), errors


def test_no_summary_is_cut_short(command):
    commands = command("--help")[1].partition("Commands:")[2]
    assert "schedule" in commands
    assert "..." not in commands


def test_a_list_of_settings_says_where_tuned_ones_replace_the_defaults(command):
    says = {name: "deep.toml" in command("list", "--agents", name)[1] for name in ("ppo", "threshold")}
    assert says == {"ppo": True, "threshold": False}


def test_a_users_own_command_that_lists_parameters_has_help_without_an_example(capsys):
    own = typer.Typer(rich_markup_mode=None)
    own.command("mine", cls=listing_parameters("MarketArbitrage"))(lambda: None)
    own(["--help"], standalone_mode=False)
    output = capsys.readouterr().out
    assert ("--capacity_mwh" in output, "Example" in output) == (True, False)
