"""What the bracket solvers and their problems keep for the sake of programs of earlier releases."""

from pkgutil import resolve_name
from typing import Any

RENAMED: dict[str, dict[str, str]] = {
    "energy_gym.problems.hsmm.storage": {
        "_Model": "energy_gym.problems.hsmm.rules:Model",
        "BELIEF": "energy_gym.problems.hsmm.rules:BELIEF",
        "FULL": "energy_gym.problems.hsmm.rules:FULL",
    },
    "energy_gym.problems.hsmm.tracking": {"certainties": f"{__name__}:certainties"},
    "energy_gym.problems.storage.continuous": {"_Model": "Model"},
    "energy_gym.problems.storage.processes": {
        "clock_faces": "energy_gym.problems.dynamics:clock_faces",
        "phase_of": "energy_gym.problems.dynamics:phase_of",
    },
    "energy_gym.solvers.brackets.cuts": {"Stage": "StepProgram"},
    "energy_gym.solvers.brackets.hsmm_tables": {
        "Mixtures": "energy_gym.solvers.brackets.hsmm_beliefs:Mixtures",
        "greedy_moves": "energy_gym.solvers.brackets.hsmm_beliefs:greedy_moves",
        "mixtures_of": "energy_gym.solvers.brackets.hsmm_beliefs:mixtures_of",
        "outlook_of": f"{__name__}:outlook_of",
        "paths_back": "energy_gym.solvers.brackets.hsmm_beliefs:paths_back",
    },
}


def certainties(states: Any) -> tuple[Any, Any]:
    """The true price and wind runs in the `states` of an `HSMMStorage`, as beliefs."""
    import numpy as np

    with_known_age = resolve_name("energy_gym.problems.hsmm.tracking:with_known_age")
    terciles = resolve_name("energy_gym.problems.hsmm:TERCILES")

    def certainty(runs: Any) -> Any:
        classes, ages, cells = runs.T
        return with_known_age(np.eye(terciles)[classes % terciles], ages, cells)

    return certainty(states["price"]), certainty(states["wind"])


def outlook_of(model: Any, tables: Any, steps: Any, mix: Any, with_values: bool) -> tuple[Any, Any, Any]:
    """For each observer in `mix`: the gain of each move, V̂ by level if wanted, and the expectation of the next V̂."""
    import numpy as np

    beliefs = resolve_name("energy_gym.solvers.brackets.hsmm_beliefs")
    best_of_moves = resolve_name("energy_gym.problems.levels:best_of_moves")
    amount = resolve_name("energy_gym.problems.hsmm.rules:AMOUNT")
    gains, ahead = beliefs.look_ahead(model, tables, steps, mix, np.arange(len(steps)))
    values = np.zeros_like(ahead)
    if not with_values:
        return gains, values, ahead
    best = np.empty(model.top + 1)
    for i, step in enumerate(steps):
        price_cell, wind_cell = mix.cells[i]
        price = model.prices[step, price_cell, amount]
        for entry in range(mix.firsts[i], mix.firsts[i + 1]):
            by_node = tables.node_chain @ tables.later_at(step)[mix.rows[entry]]
            for node in np.flatnonzero(tables.hats[wind_cell]):
                best_of_moves(tables.node_volumes[step, node], price, -model.most_down, by_node[node], best)
                values[i] += mix.weights[entry] * tables.hats[wind_cell, node] * best
    return gains, values, ahead
