"""Every parameter, setting, argument and flag, given each kind of bad value."""

import inspect
import math
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import typer

import energy_gym
import energy_gym_baselines as baselines
from energy_gym import EnergyGymError
from energy_gym.problems.catalogue import make_problem
from energy_gym.sb3 import make_vec_env
from energy_gym_baselines.cli import app, main
from support import CHALLENGES, checked_steps, make, make_vec, random_actions

SMALL = "SingleNode-S05High"
KINDS = [SMALL, "WindStorage-P02", "WindStorage-C01", "HourAheadBidding-B2", "HSMMStorage-H04"]
KINDS += ["MarketBidding", "MarketArbitrage", "MarketSite", "MarkovStorage", "StorageFleet", *CHALLENGES]
NEVER_VALID = [math.nan, math.inf, 1e300, 10**400, -1e300, 1j, object(), [[math.nan]]]
SOMETIMES_VALID = [0, -1, 0.5, "text", True, None, [], {}]
MAY_BE_NEGATIVE = {
    *("log_level", "lowest_bid", "max_episode_steps", "mean_price", "noise_high", "noise_low"),
    *("import_price", "export_price", "score", "shift", "spike_mean"),
}
MAY_BE_ZERO = MAY_BE_NEGATIVE | {
    *("amplitude", "cycle_life", "deviation", "episode_start", "exploration", "hourly_persistence"),
    *("initial_charge", "jump_probability", "jump_size", "load_mw", "loss", "min_charge", "penalty"),
    *("persistence", "quantile", "reach", "rent", "root_speed", "sale_worth", "seed"),
    *("settling_epochs", "spike_entry", "spike_exit", "spread", "terminal_rounds", "wear_cost"),
    *("published_hour", "import_fee", "export_limit_mw", "age_bins", "impact", "start_level", "wind_ratio"),
    *("cycles_per_year", "import_limit_mw", "stored_mwh", "stored_kwh", "peak_mw", "peak_kw", "cycles_used"),
    *("budget", "demand_charge", "fine", "lost_load", "start_cost", "tank"),
}
TIMES = pd.date_range("2024-01-01", periods=24 * 8, freq="h")
SERIES = pd.Series(np.random.default_rng(0).uniform(1, 90, len(TIMES)), TIMES)


def refusal(call, name, value):
    """The message, or None if the value is accepted. Any other error than ours fails the test."""
    try:
        call(**{name: value})
    except EnergyGymError as error:
        return str(error)
    return None


def assert_guarded(call, names, aliases=()):
    for name in names:
        for value in NEVER_VALID:
            message = refusal(call, name, value) or f"accepted {value!r}"
            assert any(word in message for word in (name, *aliases)), (name, message)
        messages = {repr(value): refusal(call, name, value) for value in SOMETIMES_VALID}
        assert messages["-1"] or name in MAY_BE_NEGATIVE, name
        assert messages["0"] or name in MAY_BE_ZERO, name
    with pytest.raises((EnergyGymError, TypeError), match="no_such_keyword"):
        call(no_such_keyword=1)


def played(name, **changes):
    env = make(name, **changes)
    checked_steps(env, random_actions(env, 3), seed=0)


def names_of(kind):
    return [item.name for item in fields(kind) if item.name != "name"]


@pytest.mark.parametrize("name", KINDS)
def test_the_parameters_of_each_problem(name):
    given = {"prices": SERIES} if name.startswith("Market") else {"days": 1} if name in CHALLENGES else {}
    names = [*names_of(make_problem(name, **given)), "actions", "regret"]
    assert_guarded(lambda **changes: played(name, **{**given, **changes}), names)


def test_the_fields_of_a_further_state():
    def with_state(**changes):
        state = energy_gym.State(**{"size": 3, "next": lambda heat, move: heat + move, **changes})
        played("MarkovStorage", states={"heat": state})

    assert_guarded(with_state, ["size", "next"])
    for value in [*NEVER_VALID, -1, 0.5, 3, "text", None]:
        assert "start of the state heat" in refusal(with_state, "start", value)


@pytest.mark.parametrize(
    "keyword",
    ["chains", "states", "choices", "baseline"],
)
def test_the_entries_of_each_dict_of_an_own_problem(keyword):
    name = {"chains": "price", "baseline": "move"}.get(keyword, "extra")
    for value in [*NEVER_VALID, "text", [], {}]:
        message = refusal(lambda **given: played("MarkovStorage", **given), keyword, {name: value})
        assert keyword in (message or ""), value


@pytest.mark.parametrize("process", ["price_process", "wind_process", "load_process"])
def test_the_fields_of_each_process(process):
    names = names_of(getattr(make_problem("WindStorage-C01"), process))
    assert_guarded(lambda **changes: played("WindStorage-C01", **{process: changes}), names)


@pytest.mark.parametrize("agent", baselines.names())
def test_the_settings_of_each_agent(agent):
    kind = baselines.agent_class(agent)
    problems = (make_problem(name, **({"prices": SERIES} if "Market" in name else {})) for name in KINDS)
    problem = next(filter(kind.fits, problems))
    small = {"envs": 1} if "envs" in kind.setting_names() else {}
    assert_guarded(lambda **given: kind(problem, **{**small, **given}), ["seed", *names_of(kind.Settings)])


@pytest.mark.parametrize("agent", ["ppo", "a2c", "dqn", "sac", "td3"])
def test_the_numbers_that_pass_through_to_stable_baselines3(agent):
    for name in ("learning_rate", "gamma", "n_steps", "batch_size", "buffer_size", "n_epochs", "train_freq"):
        for value in (
            [math.nan, -1, 1e300, "text"] if name in baselines.agent_class(agent).setting_names() else []
        ):
            assert name in refusal(lambda **given: baselines.make(agent, SMALL, **given), name, value)


def crossing():
    return make_problem("HSMMStorage-H04").wind_process


def policy():
    return energy_gym.baseline_policy(SMALL)


def reset_env():
    env = make(SMALL).unwrapped
    env.reset(seed=0)
    return env


def site_agent():
    """It has a demand charge and a budget of cycles, so that a schedule takes each of its arguments."""
    terms = {"timing": "published", "demand_charge": 1000, "cycles_per_year": 365}
    return baselines.make("myopic", make_problem("MarketSite", prices=SERIES, **terms))


CALLS = {
    "solve": lambda: (energy_gym.solve, {"env": SMALL}),
    "evaluate": lambda: (energy_gym.evaluate, {"policy": policy(), "env": SMALL, "episodes": 2}),
    "play_episode": lambda: (energy_gym.play_episode, {"policy": policy(), "env": SMALL}),
    "plot_episode": lambda: (energy_gym.plot_episode, {"policies": policy(), "env": SMALL}),
    "plot_policy": lambda: (energy_gym.plot_policy, {"policies": policy(), "env": SMALL}),
    "plot_regret": lambda: (energy_gym.plot_regret, {"policy": policy(), "env": SMALL}),
    "plot_overview": lambda: (energy_gym.plot_overview, {"policies": policy(), "env": SMALL}),
    "baseline_policy": lambda: (lambda env, **more: energy_gym.baseline_policy(env, **more), {"env": SMALL}),
    "random_policy": lambda: (
        lambda env, seed=0, **more: energy_gym.random_policy(env, seed, **more),
        {"env": SMALL},
    ),
    "read_prices": lambda: (energy_gym.read_prices, {"source": SERIES}),
    "read_power": lambda: (energy_gym.read_power, {"source": SERIES, "unit": "kW"}),
    "fit_price_process": lambda: (energy_gym.fit_price_process, {"prices": SERIES, "shift": 1}),
    "fit_wind_process": lambda: (energy_gym.fit_wind_process, {"wind": SERIES}),
    "fit_load_process": lambda: (energy_gym.fit_load_process, {"load": SERIES}),
    "CrossingProcess": lambda: (energy_gym.CrossingProcess, crossing().as_dict()),
    "CrossingProcess.fit": lambda: (
        energy_gym.CrossingProcess.fit,
        {"forecast": np.zeros(3000), "actual": crossing().simulate(3000), "cells": 2},
    ),
    "CrossingProcess.simulate": lambda: (crossing().simulate, {"steps": 5}),
    "CrossingProcess.scaled": lambda: (crossing().scaled, {"deviation": 1}),
    "Chain": lambda: (energy_gym.Chain, {"values": [1, 2], "transitions": np.eye(2)}),
    "Chain.fit": lambda: (energy_gym.Chain.fit, {"series": SERIES}),
    "Chain.fit of a DataFrame": lambda: (
        energy_gym.Chain.fit,
        {"series": pd.DataFrame({"price": SERIES, "load": SERIES % 7})},
    ),
    "policy_values": lambda: (energy_gym.policy_values, {"policy": policy(), "env": SMALL}),
    "policy_with_score": lambda: (energy_gym.solve(SMALL).policy_with_score, {"score": 0.5}),
    "collect": lambda: (energy_gym.collect, {"policy": policy(), "env": SMALL, "episodes": 2}),
    "values": lambda: (energy_gym.solve(SMALL).values, {"observations": reset_env().reset()[0]}),
    "predict": lambda: (
        lambda observation, episode_start=None: policy().predict(observation, None, episode_start),
        {"observation": np.zeros(5)},
    ),
    "reset": lambda: (reset_env().reset, {}),
    "vector reset": lambda: (make_vec(SMALL, 2).reset, {}),
    "make_vec": lambda: (
        lambda num_envs=2, autoreset_mode="same-step", max_episode_steps=None, **more: make_vec(
            SMALL, num_envs, autoreset_mode=autoreset_mode, max_episode_steps=max_episode_steps, **more
        ),
        {},
    ),
    "make_vec_env": lambda: (make_vec_env, {"env": SMALL}),
    "make": lambda: (baselines.make, {"name": "myopic", "env": SMALL}),
    "agent_class": lambda: (baselines.agent_class, {"name": "myopic"}),
    "learn": lambda: (baselines.make("myopic", SMALL).learn, {}),
    "save": lambda: (baselines.make("myopic", SMALL).save, {"path": "agent.zip"}),
    "load": lambda: (
        baselines.make("myopic", SMALL).save("agent.zip") or baselines.load,
        {"path": "agent.zip"},
    ),
    "backtest": lambda: (baselines.backtest, {"prices": SERIES, "agent": "myopic"}),
    "compare_sizes": lambda: (baselines.compare_sizes, {"prices": SERIES, "agent": "myopic"}),
    "schedule": lambda: (
        baselines.schedule,
        {"agent": site_agent(), "prices": SERIES, "stored_mwh": 1, "peak_mw": 1, "cycles_used": 1},
    ),
}
ALIASES = {"name": ["agent"], "policies": ["policy"], "n_envs": ["num_envs"], "source": ["prices", "values"]}


def test_every_public_function_is_among_the_calls():
    public = [getattr(package, name) for package in (energy_gym, baselines) for name in package.__all__]
    assert {each.__name__ for each in public if inspect.isfunction(each)} - CALLS.keys() == {"names"}


@pytest.mark.parametrize("label", CALLS)
def test_the_arguments_of_each_public_function(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, given = CALLS[label]()
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            assert_guarded(lambda **changed: function(**{**given, **changed}), [name], ALIASES.get(name, ()))


NUMERIC = ("seed", "seeds", "episodes", "workers", "timeout")
AMOUNTS = ("--stored-mwh", "--stored-kwh", "--peak-mw", "--peak-kw", "--cycles-used")
LINES = {
    "train": f"myopic {SMALL}",
    "evaluate": f"myopic {SMALL}",
    "dataset": f"{SMALL} --out medium-v0",
    "leaderboard": f"--agents myopic --envs {SMALL}",
    "reproduce": "moazeni-4 --quick",
    "backtest": "prices.csv --agent myopic",
}


def test_each_numeric_flag_and_each_unknown_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SERIES.to_csv("prices.csv")
    lines = {
        "list": "",
        "example-files": "",
        "solve": SMALL,
        "prices": "prices.csv",
        "power": "prices.csv",
        **LINES,
    }
    lines["schedule"] = "agent.zip prices.csv"
    for name, command in typer.main.get_command(app).commands.items():
        numeric = [each.opts[0] for each in command.params if each.name in NUMERIC]
        assert bool(numeric) == (name in LINES)
        values = ("nan", "-1", "1e300", "9" * 60, "text")
        cases = [("--no-such-flag", "1"), *((flag, value) for flag in numeric for value in values)]
        for flag, value in [*cases, *((flag, "0") for flag in numeric if flag != "--seed")]:
            status, (output, errors) = main([name, *lines[name].split(), flag, value]), capsys.readouterr()
            assert (status, output, errors.count("\n")) == (2, "", 1), (name, flag, value)
            assert flag[2:] in errors.replace("_", "-")


@pytest.mark.parametrize("flag", AMOUNTS)
def test_each_amount_of_a_schedule(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SERIES.to_csv("prices.csv")
    site_agent().save("agent.zip")
    others = [f"{each}=1" for each in ("--stored-mwh", "--peak-mw", "--cycles-used") if each[:6] != flag[:6]]
    words = ["schedule", "agent.zip", "prices.csv", *others, flag]
    for value in ("nan", "-1", "1e300", "9" * 60, "text"):
        status, (output, errors) = main([*words, value]), capsys.readouterr()
        assert (status, output, errors.count("\n")) == (2, "", 1), value
        assert flag[2:] in errors.replace("_", "-")
    assert main([*words, "0"]) == 0
