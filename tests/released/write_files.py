"""Writes the files of a release into a folder: `python -m released.write_files FOLDER [PART ...]`.

Run it with that release and this folder's parent on the Python path. It replaces no file.
"""

import ast
import gzip
import json
import pickle
import re
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import energy_gym
import energy_gym_baselines
from energy_gym_baselines.cli import main as run_command
from released.interface import arguments_of, command_flags, find
from released.playing import earned, make_env, revenue

RELEASE = Path(energy_gym.__file__).parent.parent
MARKET = {"generated_minutes": 60, "end": "2001-01-12"}
BIDDING = {**MARKET, "bid_prices": 4, "capacity_mwh": 2}
STYLISED = {"bid_prices": 4, "hours": 6}
NODE = {"steps": 6, "capacity_mwh": 8}
SHORT_DAY = {"steps": 12, "capacity_mwh": 0.5}
FLEET = {"steps": 8}
TIMINGS = ("price", "bids", "day-ahead", "published")

FEW_BINS = {"samples": 5000, "price_bins": 4}
FEW_ROUNDS = {"samples": 5000, "improvements": 8}
NETWORK = {"steps": 64, "envs": 4, "policy_kwargs": {"net_arch": [4]}}
ON_POLICY = {**NETWORK, "n_steps": 8, "batch_size": 16}
OFF_POLICY = {**NETWORK, "learning_starts": 8, "batch_size": 8, "buffer_size": 64}
STORAGE = {
    "WindStorage-P02": {},
    "BatteryArbitrage-C07": {},
    "SingleNode-S05High": NODE,
    "HSMMStorage-H01": SHORT_DAY,
}
AGENTS = [
    ("myopic", "WindStorage-P02", {}, {}),
    ("random", "WindStorage-P02", {}, {}),
    ("lsapi", "WindStorage-P02", {}, {**FEW_ROUNDS, "paired": False}),
    ("ivapi", "WindStorage-P02", {}, FEW_ROUNDS),
    ("ivapi", "WindStorage-C01", {}, FEW_ROUNDS),
    ("direct-search", "WindStorage-P02", {}, {"simulations": 8, "episodes": 4}),
    ("monotone-adp", "HourAheadBidding-A1", STYLISED, {"iterations": 300}),
    ("monotone-adp", "HourAheadBidding-B2", STYLISED, {"iterations": 300}),
    ("avi", "HourAheadBidding-A1", STYLISED, {"iterations": 300}),
    ("monotone-adp-post", "HourAheadBidding-A1", STYLISED, {"iterations": 300}),
    ("monotone-adp-post", "HourAheadBidding-A1", STYLISED, {"iterations": 300, "table": "paper"}),
    ("monotone-adp-post", "MarketBidding", BIDDING, {"iterations": 300}),
    ("hourly-dp", "HourAheadBidding-A1", STYLISED, {}),
    ("hourly-dp", "MarketBidding", BIDDING, {}),
    *[(f"rule-{letter}", "MarketBidding", MARKET, {}) for letter in "abc"],
    *[
        ("fitted-api", "SingleNode-S05High", NODE, {**FEW_ROUNDS, "regressor": regressor, "inputs": inputs})
        for regressor, inputs in (("linear", "full"), ("svr", "paper"), ("network", "full"))
    ],
    ("backward-adp-lookup", "HSMMStorage-H01", SHORT_DAY, {"bins": 1}),
    ("backward-adp-linear", "HSMMStorage-H01", SHORT_DAY, {"bins": 1}),
    *[
        (agent, name, changes, settings)
        for name, changes in {**STORAGE, "MarkovStorage": {}}.items()
        for agent, settings in (("threshold", {"candidates": 4, "episodes": 4}), ("concave-adp", FEW_BINS))
    ],
    *[("mpc", name, changes, {"lookahead": 48}) for name, changes in STORAGE.items()],
    ("concave-adp", "StorageFleet-N02", FLEET, FEW_BINS),
    ("mpc", "StorageFleet-N02", FLEET, {"lookahead": 4}),
    ("price-takers", "StorageFleet-N02", FLEET, {}),
    *[
        (agent, name, {**MARKET, "timing": timing}, {})
        for agent in ("price-aware-dp", "last-week")
        for name, timings in (("MarketArbitrage", TIMINGS), ("MarketSite", ("price", "published")))
        for timing in timings
    ],
    ("price-aware-dp", "MarketArbitrage", MARKET, {"method": "plans"}),
    ("price-aware-dp", "MarketArbitrage", MARKET, {"method": "values"}),
    ("price-aware-dp", "MarketSite", MARKET, {"method": "values"}),
    ("price-aware-dp", "MarketArbitrage", {**MARKET, "forecasts": True}, {"method": "values"}),
    ("price-aware-dp", "MarketArbitrage", {**MARKET, "forecasts": True, "timing": "day-ahead"}, {}),
    ("price-aware-dp", "MarketBidding", BIDDING, {"seasons": 1}),
    ("price-aware-dp", "MarketBidding", {**BIDDING, "forecasts": True}, {"seasons": 1}),
    ("last-week", "MarketBidding", {"generated_minutes": 60, "bid_prices": 4}, {}),
    ("ppo", "WindStorage-P02", {}, ON_POLICY),
    ("ppo", "HourAheadBidding-A1", STYLISED, ON_POLICY),
    ("ppo", "HSMMStorage-H01", SHORT_DAY, {**ON_POLICY, "frames": 2}),
    ("ppo", "StorageFleet-N02", FLEET, ON_POLICY),
    ("maskable-ppo", "SingleNode-S05High", NODE, ON_POLICY),
    (
        "recurrent-ppo",
        "WindStorage-P02",
        {},
        {**ON_POLICY, "policy_kwargs": {"net_arch": [4], "lstm_hidden_size": 4}},
    ),
    ("a2c", "WindStorage-P02", {}, NETWORK),
    *[(agent, "WindStorage-P02", {}, OFF_POLICY) for agent in ("dqn", "sac", "td3")],
]
"""Every agent, on each family and timing for which it stores or decides in another way."""


def write_json(path, value):
    """A line for each entry."""
    if isinstance(value, dict):
        text = (
            "{\n"
            + ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in value.items())
            + "\n}\n"
        )
    else:
        text = "[\n" + ",\n".join(map(json.dumps, value)) + "\n]\n"
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def write_agents(folder):
    (folder / "agents").mkdir()
    rows = {}
    for agent, name, changes, settings in AGENTS:
        env = make_env(name, changes)
        trained = energy_gym_baselines.make(agent, env, **settings).learn()
        file = f"{len(rows):02}-{agent}-{name}.zip"
        trained.save(folder / "agents" / file)
        rows[file] = {"id": name, "changes": changes, "earned": earned(trained, env)}
    write_json(folder / "earnings.json", rows)


def write_envs(folder):
    times = pd.date_range("2023-03-20", periods=240, freq="h", tz="Europe/Berlin")
    prices = pd.Series(np.random.default_rng(0).lognormal(3.5, 0.5, len(times)).round(1), times)
    price = energy_gym.Chain([30, 80], [[0.9, 0.1], [0.2, 0.8]])
    envs = [
        ("WindStorage-P02", {"regret": True}),
        ("WindStorage-C01", {"render_mode": "ansi"}),
        ("HourAheadBidding-B2", {"actions": "box"}),
        ("SingleNode-S05High", {}),
        ("HSMMStorage-H04", SHORT_DAY),
        ("MarkovStorage", {}),
        ("MarkovStorage", {"chains": {"price": price}, "reward": revenue}),
        ("StorageFleet-N02", FLEET),
        ("MarketBidding", BIDDING),
        *[("MarketArbitrage", {**MARKET, "timing": timing}) for timing in TIMINGS],
        ("MarketArbitrage", {"prices": prices, "forecasts": prices.to_frame("forecast")}),
        ("MarketSite", MARKET),
        (
            "MarketSite",
            {"prices": prices, "generation": prices / 99, "load": prices / 50, "timing": "published"},
        ),
    ]
    stored = []
    for name, keywords in envs:
        for count in (None, 2):
            full = f"EnergyGym/{name}-v0"
            env = gym.make_vec(full, count, **keywords) if count else gym.make(full, **keywords)
            env.reset(seed=1)
            env.action_space.seed(1)
            actions = [env.action_space.sample() for _ in range(6)]
            env.step(actions[0])
            spec = None
            with suppress(TypeError, ValueError):  # JSON holds no series and no function.
                spec = env.spec.to_json()
            stored.append((pickle.dumps(env), spec, [(action, env.step(action)[:2]) for action in actions]))
    with gzip.open(folder / "envs.pickle.gz", "xb") as file:
        pickle.dump(stored, file)


def write_records(folder):
    """Runs with and without a cap and a failed one, as files and packed."""
    with tempfile.TemporaryDirectory() as board:
        suite = Path(board, "suite.toml")
        suite.write_text(
            'problems = ["SingleNode-S05High"]\nseeds = 1\nentries.threshold.settings = { candidates = 4 }',
            encoding="utf-8",
        )
        plan = "leaderboard", "--out", board, "--suite", str(suite)
        run_command([*plan])
        run_command([*plan, "--samples", "5000"])
        run_command([*plan, "--agents", "fitted-api", "--timeout", "0.1", "--pack", f"{board}/all.jsonl"])
        (folder / "records").mkdir()
        for path in [*Path(board, "records").rglob("*.json"), Path(board, "all.jsonl")]:
            (folder / "records" / path.name).write_bytes(path.read_bytes())


def write_fingerprints(folder):
    problems = {name: gym.make(f"EnergyGym/{name}-v0").unwrapped.problem for name in energy_gym.names()}
    write_json(folder / "fingerprints.json", {name: each.fingerprint for name, each in problems.items()})


def public_paths():
    """What the packages export, what docs/api.md lists, and what the manual's examples import."""
    for package in ("energy_gym", "energy_gym.sb3", "energy_gym_agents", "energy_gym_baselines"):
        yield from (f"{package}:{name}" for name in getattr(import_module(package), "__all__", ()))
    for page in sorted([*RELEASE.glob("docs/*.md"), RELEASE / "README.md"]):
        module = owner = None
        in_attributes = False
        for line in page.read_text(encoding="utf-8").splitlines():
            if found := re.match(r"\s*from (energy_gym\S*) import ([\w, ]+)", line):
                yield from (f"{found[1]}:{name.strip()}" for name in found[2].split(","))
            elif page.name != "api.md":
                continue
            elif line.startswith("## "):
                module = line[3:]
            elif line.startswith("###"):
                yield (owner := f"{module}:{line.split()[1]}")
            elif line.startswith("| Attribute") or not line:
                in_attributes = bool(line)
            elif in_attributes and (found := re.match(r"\| `(\w+)`", line)):
                yield f"{owner}.{found[1]}"


def write_interface(folder):
    interface = {}
    for path in public_paths():
        with suppress(AttributeError):  # Some attributes are set on instances alone.
            interface[path] = arguments_of(find(path))
    kinds = {name: energy_gym_baselines.agent_class(name) for name in energy_gym_baselines.names()}
    write_json(folder / "settings.json", {name: sorted(kind.setting_names()) for name, kind in kinds.items()})
    write_json(folder / "interface.json", interface)
    write_json(folder / "flags.json", command_flags())


def write_names(folder):
    """The classes and functions of each module, apart from those whose names start with an underscore."""
    names = {}
    for package in ("energy_gym", "agents/energy_gym_agents", "baselines/energy_gym_baselines"):
        for path in sorted((RELEASE / package).rglob("[a-z]*.py")):
            module = ".".join(path.relative_to((RELEASE / package).parent).with_suffix("").parts)
            body = ast.parse(path.read_bytes()).body
            defined = [each.name for each in body if isinstance(each, ast.FunctionDef | ast.ClassDef)]
            names[module] = " ".join(name for name in defined if not name.startswith("_"))
    with (folder / "names.json").open("x", encoding="utf-8") as file:
        json.dump(names, file, indent=0)


PARTS = {
    "names": write_names,
    "interface": write_interface,
    "fingerprints": write_fingerprints,
    "envs": write_envs,
    "agents": write_agents,
    "records": write_records,
}

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](Path(sys.argv[1]))
