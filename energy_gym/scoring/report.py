"""What `evaluate` returns."""

import math
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from energy_gym.support.arrays import Floats


def percent_of(value: float, whole: float) -> float:
    """`value` as a percentage of `whole`. NaN unless `whole` is positive: of a cost, a worse value is more."""
    return 100 * value / whole if whole > 0 else math.nan


def score_of(value: float, optimal: float, baseline: float) -> float:
    """0 for the baseline and 1 for the optimum. NaN where the baseline is itself optimal."""
    gain = optimal - baseline
    return (value - baseline) / gain if gain > 1e-9 * abs(optimal) else math.nan


@dataclass(frozen=True)
class Report:
    """What `evaluate` returns: a policy's expected return and its score, beside the optimum and the baseline."""

    id: str
    """The id of the problem."""
    method: str
    """The method of scoring that was used: `"simulate"`, `"regret"` or `"exact"`."""
    episodes: int
    """The number of episodes that were played. It is 0 if nothing was sampled."""
    value: float
    """The policy's expected return."""
    ci: tuple[float, float]
    """The 95% confidence interval of `value`, as its lower and upper end."""
    standard_error: float
    """The standard error of `value`."""
    optimal: float
    """The optimum. If just a lower and an upper bound on it are known, this is the lower one."""
    upper: float
    """The optimum. If just a lower and an upper bound on it are known, this is the upper one."""
    baseline: float
    """The expected return of the baseline, which is the simple policy that scores 0."""

    @property
    def returns(self) -> Floats:
        """The return of each episode that was played to its end, discounted if the problem is.

        It is empty if nothing was sampled, or if some episodes of an endless problem were stopped early. Pass
        `episodes` to `evaluate` to have all played in full.
        """
        return np.array(vars(self).get("_returns", ()), np.float64)

    @property
    def percent_of_optimal(self) -> float:
        """`value` as a percentage of `optimal`, which is what the papers report. NaN unless `optimal` is positive."""
        return percent_of(self.value, self.optimal)

    @property
    def score(self) -> float:
        """(value − baseline) / (optimal − baseline), so the baseline scores 0 and the optimum 1.

        It is NaN if the baseline is itself optimal.
        """
        return self._scored(self.value)

    @property
    def score_ci(self) -> tuple[float, float]:
        """The 95% confidence interval of `score`, as its lower and upper end."""
        return self._scored(self.ci[0]), self._scored(self.ci[1])

    @property
    def sampled(self) -> bool:
        """Whether `value` has a sampling error, so that its interval is wider than a point."""
        return self.ci[1] - self.ci[0] > 1e-9 * abs(self.value)

    @property
    def shown_score(self) -> str:
        """The score as text, with its margin if it has one. Where there is no score, it says why."""
        if math.isnan(self.score) and math.isfinite(self.value):
            return "none (the baseline is optimal)"
        shown = f"{round(self.score, 4) + 0.0:.4f}"  # Adding 0.0 turns -0.0 into 0.0.
        if self.sampled:
            shown += f" ± {self.score_ci[1] - self.score:.4f}"
        return shown

    def _scored(self, value: float) -> float:
        return score_of(value, self.optimal, self.baseline)

    def as_dict(self) -> dict[str, Any]:
        """The report's figures and scores, as a dict that JSON can hold."""
        derived = ("percent_of_optimal", "score", "score_ci")
        return {**asdict(self), **{name: getattr(self, name) for name in derived}}

    def __str__(self) -> str:
        if vars(self).get("_optimum_is_open"):
            return (
                f"{self.id}: score {self.shown_score} against the best schedule found, value {self.value:,.2f} "
                f"(optimal between {self.optimal:,.2f} and {self.upper:,.2f}; baseline {self.baseline:,.2f})"
            )
        share = "" if math.isnan(self.percent_of_optimal) else f"{self.percent_of_optimal:.1f}% of "
        return (
            f"{self.id}: score {self.shown_score}, value {self.value:,.2f} "
            f"({share}optimal {self.optimal:,.2f}; baseline {self.baseline:,.2f})"
        )


def with_returns(report: Report, returns: Any) -> Report:
    """`report` with the `returns` of its episodes. They are no field, so `as_dict` and `==` leave them out."""
    report = replace(report)
    vars(report)["_returns"] = np.array(returns, np.float64)
    return report


def with_open_optimum(report: Report) -> Report:
    """`report` for a market whose hindsight has two ends. Its text then shows both."""
    report = copy(report)
    vars(report)["_optimum_is_open"] = True
    return report
