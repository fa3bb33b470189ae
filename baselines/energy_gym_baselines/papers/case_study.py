"""Tables 6 and 7 of Jiang & Powell (2015): bidding in New York City in 2012."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

import energy_gym
import energy_gym_agents
from energy_gym.problems.catalogue import make_problem
from energy_gym_baselines.papers.experiment import Outcome, Trial

_TRAINING = {"year before": 12, "month before": 1}

# The paper's revenue by month, trained on the same month of the year before and then on the month before.
REVENUES = {
    "monotone-adp-post": (
        (6539.00, 1966.02, 5810.70, 4147.60, 9030.54, 11465.39, 11323.50, 6277.31, 5754.93, 3693.01, 7228.85, 3275.84),
        (7857.69, 2061.99, 5511.07, 4223.85, 8296.17, 10934.07, 9042.77, 6206.56, 5561.24, 3623.33, 2768.00, 3160.28),
    ),
    "rule-a": (
        (3078.56, 707.02, 2380.97, 702.84, 5855.13, 3449.75, 6871.67, 1278.66, 1438.39, 701.91, 1585.50, 1240.97),
        (3539.68, 404.68, 2343.57, 1247.13, 3564.74, 4742.00, 4488.28, 1482.63, 1638.63, 751.93, 1938.98, 1012.26),
    ),
    "rule-b": (
        (3182.07, 397.38, 1837.57, 205.12, 4888.52, 4511.81, 6940.68, 1824.57, 315.94, 633.58, 1354.96, 424.56),
        (3445.84, -349.51, 2154.49, 1078.62, 3797.41, 3427.11, 6781.36, 1273.28, 1665.22, 321.80, 1359.01, 431.05),
    ),
    "rule-c": (
        (1901.89, 1503.52, 4744.29, 3403.25, 6944.26, 7329.25, 8003.43, 4724.14, 3868.75, 2879.64, 4438.00, 2703.46),
        (8461.97, 1487.59, 6214.73, 3412.50, 5013.73, 7618.00, -7066.45, 4908.08, 4336.50, 2750.99, -1270.90, 2445.46),
    ),
}  # fmt: skip


def totals(*agents: str) -> dict[str, float]:
    return {
        f"{agent}, {way}": sum(months)
        for agent in agents
        for way, months in zip(_TRAINING, REVENUES[agent], strict=True)
    }


@lru_cache(maxsize=1)
def _series(path: Path) -> Any:
    return energy_gym.read_prices(path)


@lru_cache(maxsize=4)
def _month(path: Path, month: pd.Period) -> Any:
    recent = _series(path)[str(month - 1) : str(month)]
    return make_problem(
        "MarketBidding",
        prices=recent if len(recent) else _series(path),
        start=month.start_time,
        end=month.end_time,
    )


def _run(trial: Trial, seed: int) -> Outcome:
    settings, month = dict(trial.settings), pd.Period(trial.row, "M")
    path, lag = settings.pop("prices"), settings.pop("lag", 0)
    testing = _month(path, month)
    solution = energy_gym.solve(testing)
    if not trial.agent:
        return {"revenue": solution.details["total"], "score": 1.0, "seconds": 0.0}
    agent = energy_gym_agents.make(trial.agent, _month(path, month - lag), seed, **settings).learn()
    report = energy_gym.evaluate(agent, testing)
    return {
        "revenue": report.value * testing.scenarios,
        "score": report.score,
        "seconds": agent.curve[-1]["seconds"],
    }


def trials(agents: tuple[str, ...], quick: bool, prices: Path) -> Iterator[Trial]:
    for number in range(1 if quick else 12):
        month = f"2012-{number + 1:02}"
        yield Trial(month, "hindsight", "MarketBidding", "", {"prices": prices}, seeded=False, run=_run)
        for agent in agents:
            learns = agent == "monotone-adp-post"
            for (way, lag), paper in zip(_TRAINING.items(), REVENUES[agent], strict=True):
                settings = {
                    "prices": prices,
                    "lag": lag,
                    **({"iterations": 2000} if quick and learns else {}),
                }
                yield Trial(
                    month, f"{agent}, {way}", "MarketBidding", agent, settings, paper[number], learns, _run
                )
