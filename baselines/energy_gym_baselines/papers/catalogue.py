"""The experiments by name, with the figures that their papers print."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import energy_gym
from energy_gym_baselines.papers import case_study
from energy_gym_baselines.papers.experiment import Experiment, Trial, time_the_solver

_PAPER: dict[str, Any] = {"samples": 5000, "improvements": 30, "paired": False}
"""Least-squares policy iteration as Moazeni et al. run it."""


def _problems(letter: str, *quick_ones: str, quick: bool) -> list[tuple[str, str]]:
    """The label and id of each problem whose label starts with `letter` and has a number after it."""
    labelled = [(name.partition("-")[2], name) for name in energy_gym.names()]
    labelled = [(label, name) for label, name in labelled if label[:1] == letter and len(label) > 2]
    return [(label, name) for label, name in labelled if not quick or label in quick_ones]


def _moazeni_3(quick: bool) -> Iterator[Trial]:
    for samples in (100, 5000) if quick else (50, 100, 250, 500, 1000, 2500, 5000):
        yield Trial(
            f"N={samples}, M=30", "ivapi", "BatteryArbitrage-P17", "ivapi", {**_PAPER, "samples": samples}
        )
    for rounds in (2,) if quick else (1, 2, 3, 5, 10, 20):
        yield Trial(
            f"N=5000, M={rounds}",
            "ivapi",
            "BatteryArbitrage-P17",
            "ivapi",
            {**_PAPER, "improvements": rounds},
        )


def _moazeni_4(quick: bool) -> Iterator[Trial]:
    for label, name in _problems("P", "P01", "P02", quick=quick):
        yield Trial(label, "myopic", name, "myopic", seeded=False)
        yield from (Trial(label, agent, name, agent, _PAPER) for agent in ("lsapi", "ivapi"))
        yield Trial(
            label, "direct-search", name, "direct-search", {"simulations": 12, "episodes": 8} if quick else {}
        )


def _moazeni_5(quick: bool) -> Iterator[Trial]:
    for label, name in _problems("P", "P02", quick=quick):
        for variables in (("level", "price", "wind"), ("level", "price"), ("level",)):
            yield Trial(label, ", ".join(variables), name, "ivapi", {**_PAPER, "variables": variables})


def _moazeni_6(quick: bool) -> Iterator[Trial]:
    for label, name in _problems("C", "C07", quick=quick):
        if not quick:
            yield Trial(label, "myopic", name, "myopic", seeded=False)
        yield from (Trial(label, agent, name, agent, _PAPER) for agent in ("lsapi", "ivapi"))


def _moazeni_samples(quick: bool) -> Iterator[Trial]:
    for label in ("P01",) if quick else ("P01", "P06", "P18", "C04", "C07"):
        columns: dict[str, dict[str, Any]] = {"lsapi": {}, "ivapi": {}, "ivapi, paired": {"paired": True}}
        if label[0] == "P":
            columns["ivapi, level and price"] = {"variables": ("level", "price")}
            columns["ivapi, level"] = {"variables": ("level",)}
        for samples, (column, own) in product(10 ** np.arange(3, 5 if quick else 7), columns.items()):
            settings = {**_PAPER, "samples": int(samples), "improvements": 10, **own}
            yield Trial(f"{label}, N={samples}", column, label, column.partition(",")[0], settings)


# By iterations: the percent of optimal on problems A to F, for monotone-adp and then for avi.
_TABLE_2 = {
    1000: (58.9, 67.8, 73.5, 60.7, 56.8, 45.9, 53.7, 45.7, 66.6, 23.4, 24.8, 7.8),
    5000: (83.7, 82.8, 87.2, 73.8, 66.1, 64.1, 60.7, 67.3, 82.1, 43.8, 52.6, 49.0),
    9000: (89.4, 93.6, 93.3, 76.2, 74.9, 86.6, 70.2, 75.8, 85.3, 46.7, 58.8, 57.3),
    13000: (93.8, 89.9, 96.8, 79.8, 83.7, 88.5, 76.3, 83.1, 87.8, 49.8, 68.2, 57.8),
    17000: (95.8, 96.4, 97.8, 82.7, 86.8, 91.4, 78.0, 85.1, 90.7, 62.2, 72.0, 70.6),
    21000: (95.0, 98.4, 98.1, 90.5, 87.8, 92.7, 81.1, 87.7, 90.0, 61.0, 73.7, 76.3),
    25000: (97.0, 98.5, 98.5, 89.7, 90.4, 94.8, 86.4, 89.4, 92.1, 60.0, 75.1, 76.0),
}
_TABLE_5 = {
    2000: (82.4, 82.6, 94.6, 93.6, 82.8, 82.8, 31.3, 32.2, 43.6, 60.9, 33.0, 46.2),
    4000: (86.7, 83.7, 96.1, 99.1, 93.2, 90.0, 53.4, 46.1, 62.1, 76.9, 54.0, 62.4),
    6000: (93.6, 81.0, 88.3, 98.2, 90.2, 90.5, 64.8, 51.0, 69.3, 82.6, 63.5, 76.1),
    8000: (95.3, 86.8, 92.2, 93.8, 93.4, 88.8, 77.4, 68.0, 67.5, 79.6, 77.0, 77.0),
    10000: (94.4, 87.8, 95.8, 96.3, 95.2, 98.2, 84.1, 58.7, 77.9, 71.8, 84.3, 60.8),
}
# By problem: minutes of the exact solution and of monotone-adp, and the iterations at which table 2 has that quality.
_TABLE_3 = {
    "A1": (14_112, 1_003, 17_000),
    "B1": (24_392, 1_077, 9_000),
    "C1": (18_720, 1_167, 13_000),
    "D1": (19_448, 1_264, 21_000),
    "E1": (20_256, 1_506, 25_000),
    "F1": (56_968, 2_470, 25_000),
}


def _jiang_quality(table: dict[int, Any], variation: int, quick: bool) -> Iterator[Trial]:
    for place, letter in enumerate("A" if quick else "ABCDEF"):
        for iterations in (min(table), max(table)) if quick else table:
            for agent, paper in zip(("monotone-adp", "avi"), table[iterations][place::6], strict=True):
                name = f"HourAheadBidding-{letter}{variation}"
                yield Trial(
                    f"{letter}{variation}, N={iterations}",
                    agent,
                    name,
                    agent,
                    {"iterations": iterations},
                    paper,
                )


def _jiang_3(quick: bool) -> Iterator[Trial]:
    for label, (exact, approximate, iterations) in list(_TABLE_3.items())[: 1 if quick else None]:
        name = f"HourAheadBidding-{label}"
        yield Trial(label, "exact", name, "", paper=60.0 * exact, run=time_the_solver)
        yield Trial(
            label, "monotone-adp", name, "monotone-adp", {"iterations": iterations}, 60.0 * approximate
        )


def _dokka(quick: bool) -> Iterator[Trial]:
    budget = {"samples": 5000, "improvements": 2, "epochs": 3} if quick else {}
    for label, name in _problems("S", "S05High", "S05Low", quick=quick):
        yield Trial(label, "idle", name, "myopic", seeded=False)
        for regressor in ("linear", "svr", "network"):
            yield Trial(
                label,
                regressor,
                name,
                "fitted-api",
                {
                    "regressor": regressor,
                    "inputs": "paper",
                    "settling_epochs": 0,
                    "svr_iterations": 1000,
                    **budget,
                },
            )
        yield Trial(label, "default network", name, "fitted-api", budget)


def _durante(quick: bool) -> Iterator[Trial]:
    for label, name in _problems("H", "H09", quick=quick):
        yield Trial(label, "compact optimum", name, "backward-adp-lookup", {"share": 1.0}, seeded=False)
        yield from (
            Trial(label, f"lookup, α={share}", name, "backward-adp-lookup", {"share": share})
            for share in (0.1, 0.01)
        )
        yield Trial(label, "linear", name, "backward-adp-linear")
        yield Trial(label, "threshold", name, "threshold")


def _beyond(quick: bool) -> Iterator[Trial]:
    others = ("C01", "C05", "S05High", "S05Low", "H01", "H04")
    chosen = [
        *_problems("P", "P01", quick=quick),
        *(each for letter in "CSH" for each in _problems(letter, *others, quick=True)),
    ]
    for label, name in chosen[: 1 if quick else None]:
        yield Trial(label, "concave-adp", name, "concave-adp", {"samples": 200_000} if quick else {})
        yield Trial(label, "mpc", name, "mpc", seeded=False)


def _case_study(title: str, *agents: str) -> Experiment:
    trials, totals = partial(case_study.trials, agents), case_study.totals(*agents)
    return Experiment(title, trials, "revenue", summary="total", paper_summary=totals, needs_prices=True)


EXPERIMENTS = {
    "moazeni-3": Experiment(
        "Moazeni et al., figure 3: ivapi on P17, by samples N and improvements M",
        _moazeni_3,
        finding="The paper settles on N = 5,000 and M = 30.",
        summary=None,
    ),
    "moazeni-4": Experiment(
        "Moazeni et al., figure 4: four policies on P01-P20",
        _moazeni_4,
        finding="ivapi reaches 60-80% and beats lsapi on every problem; direct search averages 91.8% on P01-P16.",
    ),
    "moazeni-5": Experiment(
        "Moazeni et al., figure 5: ivapi on subsets of the state",
        _moazeni_5,
        finding="The level alone does poorly, level and price do fairly well, and all three do best.",
    ),
    "moazeni-6": Experiment(
        "Moazeni et al., figure 6: the continuous problems",
        _moazeni_6,
        finding="ivapi beats lsapi on every problem, and myopic beats lsapi on some.",
    ),
    "moazeni-samples": Experiment(
        "Moazeni et al.: least squares and instrumental variables, by samples N",
        _moazeni_samples,
        measure="score",
        finding="ivapi beats lsapi everywhere, and all three state variables do best.",
        summary=None,
        curves=True,
    ),
    "jiang-2": Experiment(
        "Jiang & Powell, table 2: variation 1", partial(_jiang_quality, _TABLE_2, 1), summary=None
    ),
    "jiang-3": Experiment(
        "Jiang & Powell, table 3: time to a solution",
        _jiang_3,
        measure="seconds",
        finding="monotone-adp saves 93-96% of the exact solution's time.",
        summary=None,
    ),
    "jiang-5": Experiment(
        "Jiang & Powell, table 5: variation 2", partial(_jiang_quality, _TABLE_5, 2), summary=None
    ),
    "jiang-6": _case_study("Jiang & Powell, table 6: N.Y.C. in 2012", "monotone-adp-post"),
    "jiang-7": _case_study("Jiang & Powell, table 7: the trading rules", "rule-a", "rule-b", "rule-c"),
    "jiang-model": Experiment(
        "Jiang & Powell: each month of 2011, valued under the model that is learned",
        case_study.model_trials,
        needs_prices=True,
    ),
    "dokka": Experiment(
        "Dokka & Frimpong: three regressors on the paper's inputs",
        _dokka,
        measure="percent_of_hindsight",
        finding="The network is best at low efficiency, and close to the best at high efficiency.",
    ),
    "durante": Experiment(
        "Durante et al.: backward ADP on H01-H12",
        _durante,
        measure="percent_of_compact_optimum",
        relative_to="compact optimum",
        paper_summary={"lookup, α=0.1": 99.3, "lookup, α=0.01": 97.4, "linear": 96.2, "threshold": 89.3},
    ),
    "beyond": Experiment("Two agents that the papers lack", _beyond),
}
