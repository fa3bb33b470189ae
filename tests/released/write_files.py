"""Writes the files of a release into a folder. Run it with that release on the Python path, and never again."""

import ast
import gzip
import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym

import energy_gym
import energy_gym_agents
import energy_gym_baselines

MARKET = {"generated_minutes": 60, "end": "2001-01-10"}
SHORT_DAY = {"steps": 12, "capacity_mwh": 0.5}
ENVS = {
    "WindStorage-P02": {"regret": True},
    "WindStorage-C01": {"render_mode": "ansi"},
    "HourAheadBidding-B2": {"actions": "box"},
    "SingleNode-S05High": {},
    "HSMMStorage-H04": {},
    "MarketBidding": MARKET,
    "MarketArbitrage": MARKET,
}
AGENTS = [
    ("price-aware-dp", "MarketArbitrage", MARKET, {}),
    ("price-aware-dp", "MarketBidding", {**MARKET, "bid_prices": 4, "capacity_mwh": 2}, {"seasons": 1}),
    ("rule-c", "MarketBidding", MARKET, {}),
    ("ivapi", "WindStorage-P02", {"discount": 0.9}, {}),
    (
        "concave-adp",
        "SingleNode-S05High",
        {"steps": 3, "capacity_mwh": 8},
        {"samples": 5000, "price_bins": 4},
    ),
    ("concave-adp", "HSMMStorage-H01", SHORT_DAY, {"samples": 5000, "price_bins": 4}),
    ("backward-adp-linear", "HSMMStorage-H01", SHORT_DAY, {"bins": 1}),
    ("monotone-adp-post", "HourAheadBidding-A1", {"bid_prices": 4, "hours": 6}, {"iterations": 500}),
]


def defined_names(package):
    root = Path(package.__file__).parent
    for path in sorted(root.rglob("*.py")):
        nodes = ast.parse(path.read_text(encoding="utf-8")).body
        names = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
        names += [getattr(node.targets[0], "id", "_") for node in nodes if isinstance(node, ast.Assign)]
        module = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        yield module, " ".join(name for name in names if name[0] != "_")


def pickled_envs():
    for name, keywords in ENVS.items():
        for count in (None, 2):
            full = f"EnergyGym/{name}-v0"
            env = gym.make_vec(full, count, **keywords) if count else gym.make(full, **keywords)
            env.reset(seed=1)
            env.action_space.seed(1)
            actions = [env.action_space.sample() for _ in range(6)]
            env.step(actions[0])
            yield (
                pickle.dumps(env),
                env.spec.to_json(),
                [(action, env.step(action)[:2]) for action in actions],
            )


def main(folder):
    packages = energy_gym, energy_gym_agents, energy_gym_baselines
    names = {module: names for package in packages for module, names in defined_names(package)}
    (folder / "names.json").write_text(json.dumps(names, indent=0) + "\n", encoding="utf-8")
    (folder / "envs.pickle.gz").write_bytes(gzip.compress(pickle.dumps(list(pickled_envs()))))
    values = []
    for agent, name, changes, settings in AGENTS:
        env = gym.make(f"EnergyGym/{name}-v0", **changes)
        trained = energy_gym_agents.make(agent, env, **settings).learn()
        trained.save(folder / f"{agent}-{name}.zip")
        values.append([agent, name, changes, settings, energy_gym.evaluate(trained, env, 20).value])
    (folder / "agents.json").write_text(json.dumps(values) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
