"""Imports run one way: a module imports from its own layer's part, or from a layer listed before it."""

import ast
from graphlib import TopologicalSorter

from energy_gym.compatibility.paths import MOVED_MODULES, SPLIT_MODULES
from support import ROOT

LAYERS = {
    "energy_gym": """errors compatibility support adapters prices problems simulation solvers
        pictures.figures pictures.panels pictures.rendering envs scoring pictures sb3 pettingzoo""",
    "agents/energy_gym_agents": """archive agent greedy price_days
        heuristics policy_iteration search value_tables planning markets catalogue""",
    "baselines/energy_gym_baselines": "pages lookup data_sets deep catalogue backtests papers leaderboard cli __main__",
}


def imports():
    """Each module, and those of ours that it imports anywhere in its file."""
    found = {}
    for folder in LAYERS:
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to((ROOT / folder).parent).with_suffix("").parts
            names = {
                name
                for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
                for name in named_by(node)
            }
            found[".".join(parts)] = {name for name in names if name.startswith("energy_gym")}
    return found


def named_by(node):
    if isinstance(node, ast.ImportFrom):
        return [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def rank(module):
    package, _, rest = module.partition(".")
    folders = [folder.rpartition("/")[2] for folder in LAYERS]
    parts = list(LAYERS.values())[folders.index(package)].split()
    places = [place for place, part in enumerate(parts) if f"{rest}.".startswith(f"{part}.")]
    return folders.index(package), min(places, default=-1)


def test_no_import_runs_backward():
    graph = {module: names for module, names in imports().items() if module.split(".")[1:] != ["__init__"]}
    assert [module for module in graph if rank(module)[1] < 0] == []
    assert [(module, name) for module in graph for name in graph[module] if rank(name) > rank(module)] == []


def test_no_modules_import_each_other():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) > len(graph) > 100


def test_no_agent_imports_a_solver():
    agents = [names for module, names in imports().items() if module.startswith("energy_gym_agents")]
    assert [name for names in agents for name in names if name.startswith("energy_gym.solvers")] == []
    assert len(agents) > 10


def test_few_modules_lie_loose_and_no_old_path_is_used():
    assert max(len(list((ROOT / folder).glob("[a-z]*.py"))) for folder in LAYERS) <= 5
    files = {module.removesuffix(".__init__") for module in imports()}
    assert set().union(*imports().values()) & ({*MOVED_MODULES, *SPLIT_MODULES} - files) == set()
