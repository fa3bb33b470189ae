"""Tables 6 and 7 of Jiang & Powell (2015): bidding in New York City in 2012."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import energy_gym
import energy_gym_agents
from energy_gym.problems.bidding.settlement import play_hour
from energy_gym.problems.catalogue import make_problem
from energy_gym.scoring.report import percent_of
from energy_gym_agents.price_days import outcomes_of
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


def unrounded_revenue(rule: Any, testing: Any) -> float:
    """What a rule earns if it may bid any price. "At any price" and "never" stay the ends of the grid."""
    training, days, total = rule.price_days(), testing.days, 0.0
    own, (lowest, highest) = testing.terms._replace(bids=np.zeros((1, 4))), testing.grid[[0, -1]]
    for first, end in pairwise(days.first_hours):
        own.bids[0, :2], level = (lowest, highest), 0
        for hour in range(end - first):
            step = min(hour, len(training) - 2)
            expected = outcomes_of(own, training[step]).batteries[:, level, 0].mean()
            money, level, _ = play_hour(own, days.prices[first + hour], 0, level, 0)
            total += money if hour else 0.0
            own.bids[0, :2] = np.nan_to_num(rule.bid(training, step, expected), neginf=lowest, posinf=highest)
    return total


def _run(trial: Trial, seed: int) -> Outcome:
    settings, month = dict(trial.settings), pd.Period(trial.row, "M")
    path, lag, unrounded = settings.pop("prices"), settings.pop("lag", 0), settings.pop("unrounded", False)
    testing = _month(path, month)
    solution = energy_gym.solve(testing)
    if not trial.agent:
        return {"revenue": solution.details["total"], "score": 1.0, "seconds": 0.0}
    agent = energy_gym_agents.make(trial.agent, _month(path, month - lag), seed, **settings).learn()
    days = testing.scenarios
    value = (
        unrounded_revenue(agent, testing) / days if unrounded else energy_gym.evaluate(agent, testing).value
    )
    score = (value - solution.baseline) / (solution.value - solution.baseline)
    return {"revenue": value * days, "score": score, "seconds": agent.curve[-1]["seconds"]}


def _variants(agent: str, quick: bool) -> dict[str, tuple[str, dict[str, Any]]]:
    """By label: an agent and its settings. The one that is labelled `agent` has the paper's."""
    if agent == "monotone-adp-post":
        budget = {"iterations": 2000} if quick else {}
        return {
            agent: (agent, {"table": "paper", "stepsize": "harmonic", **budget}),
            "shared table": (agent, budget),
            "hourly-dp": ("hourly-dp", {}),
        }
    return {
        agent: (agent, {}),
        **({"rule-c unrounded": (agent, {"unrounded": True})} if agent == "rule-c" else {}),
    }


def trials(agents: tuple[str, ...], quick: bool, prices: Path) -> Iterator[Trial]:
    for number in range(1 if quick else 12):
        month = f"2012-{number + 1:02}"
        yield Trial(month, "hindsight", "MarketBidding", "", {"prices": prices}, seeded=False, run=_run)
        for named in agents:
            for label, (agent, own) in _variants(named, quick).items():
                for (way, lag), paper in zip(_TRAINING.items(), REVENUES[named], strict=True):
                    settings, printed = (
                        {"prices": prices, "lag": lag, **own},
                        paper[number] if label == named else None,
                    )
                    seeded = agent == "monotone-adp-post"
                    yield Trial(
                        month, f"{label}, {way}", "MarketBidding", agent, settings, printed, seeded, _run
                    )


def value_in_the_model(agent: Any) -> float:
    """A day's expected revenue from a table of bids, if each hour is that of any training day."""
    days, terms, table = agent.price_days(), agent.problem.terms, agent.arrays["bids"]
    values = np.zeros(table.shape[1:])
    for hour in reversed(range(len(table))):
        worth = outcomes_of(terms, days[hour + 1]).money.mean(axis=0) + values
        values = worth[outcomes_of(terms, days[hour]).batteries, table[hour]].mean(axis=0)
    return float(values[terms.full_life, agent.problem.widest_bid])


def _run_in_the_model(trial: Trial, seed: int) -> Outcome:
    settings = dict(trial.settings)
    month = _month(settings.pop("prices"), pd.Period(trial.row, "M"))
    agent = energy_gym_agents.make(trial.agent, month, seed, **settings).learn()
    value, best = (
        value_in_the_model(agent),
        value_in_the_model(energy_gym_agents.make("hourly-dp", month).learn()),
    )
    idle = value_in_the_model(energy_gym_agents.make("hourly-dp", month))
    return {
        "value": value,
        "percent_of_optimal": percent_of(value, best),
        "score": (value - idle) / (best - idle),
        "seconds": agent.curve[-1]["seconds"],
    }


def model_trials(quick: bool, prices: Path) -> Iterator[Trial]:
    for number in range(1 if quick else 12):
        for label, (agent, own) in _variants("monotone-adp-post", quick).items():
            month, settings = f"2011-{number + 1:02}", {"prices": prices, **own}
            yield Trial(
                month, label, "MarketBidding", agent, settings, None, agent != "hourly-dp", _run_in_the_model
            )
