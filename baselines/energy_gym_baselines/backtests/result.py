"""The outcome of a backtest, and the figures that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from energy_gym_agents.agent import Agent
from energy_gym_baselines.backtests.periods import DAY, Period

HOURS_A_YEAR = 8760
YARDSTICKS = {"self_consumption": "self-consumption", "last_week": "last-week"}
"""The agents that a backtest plays beside the user's, by the column that holds their money."""

_CAPTURES = {
    "revenue": "capture",
    "last_week": "last_week_capture",
    "self_consumption": "self_consumption_capture",
}
_PEAKS = ("peak_before_mw", "peak_after_mw")


def _rounding_error(baseline: float) -> float:
    """Money below this is noise in sums as large as `baseline`."""
    return 1e-9 * (1 + abs(baseline))


def _captures(figures: dict[str, float], best: float) -> dict[str, float]:
    """For the agent and each yardstick: (money − baseline) / (best − baseline). It is NaN if `best` gains nothing."""
    baseline = figures.get("baseline", 0.0)
    possible_gain = best - baseline
    is_gain = possible_gain > _rounding_error(baseline)
    return {
        name: (figures[column] - baseline) / possible_gain if is_gain else np.nan
        for column, name in _CAPTURES.items()
        if column in figures
    }


def _as_floats(row: "pd.Series[float]") -> dict[str, float]:
    return {str(name): float(value) for name, value in row.items()}


@dataclass(frozen=True)
class Backtest:
    """What `backtest` returns: what an agent earned in the test period, beside hindsight and simple rules.

    *Hindsight* is the most that could have been earned with all prices and loads known in advance. A *yardstick* is a
    simple rule that is played beside the agent.
    """

    market: str
    """The kind of market: `"arbitrage"`, `"site"` or `"bidding"`."""
    agent: str
    """The name of the agent."""
    train: Period
    """The first and the last day of the training period."""
    test: Period
    """The first and the last day of the test period."""
    battery: dict[str, Any]
    """The parameters of the battery and its market, such as `power_mw`."""
    dispatch: pd.DataFrame
    """A row for each step, with the agent's `revenue`, its parts and `info`, and what hindsight and the yardsticks
    earn.
    """
    months: pd.DataFrame
    """A row for each month, with its money, `cycles` and `penalties`, and a site's highest purchases.

    `carried` is the part of `revenue` that is a change in the value of the stored energy.
    """
    notes: list[str]
    """Messages on how the series were repaired, and on what was left out."""
    zone: str | None
    """The price zone that was read, if the prices name one."""
    unit: str | None = None
    """The unit of the prices that were given, if `price_unit` or their file names it."""
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """How a site's `generation` and `load` were read: the columns, the unit, and whether that was assumed."""
    learner: Agent | None = field(default=None, repr=False, compare=False)
    """The trained agent. `learner.save(path)` writes the file that a schedule is made from."""
    currency: str | None = None
    """The currency of all sums of money, if it is known."""
    hours: float | None = None
    """The length of the test period, in hours."""
    cycles_allowed: float | None = None
    """The number of cycles that `cycles_per_year` allows in the test period. None if there is no limit."""
    hindsight_upper: float | None = None
    """A proven upper bound on what any schedule earns. It is None if the best schedule found is within 0.1% of it."""
    in_kilowatts: bool = False
    """Whether reports show kW and kWh. They do if a keyword was given in these, or the power is below 100 kW."""

    @property
    def timing(self) -> str:
        """The name of the market's timing. Bidding has no such parameter, and gives "hour-ahead bids"."""
        return self.battery.get("timing", "hour-ahead bids")

    @property
    def years(self) -> float:
        """The length of the test period, in years of 8,760 hours."""
        whole_days = pd.Timestamp(self.test[1]) + DAY - pd.Timestamp(self.test[0])
        return (self.hours or whole_days / pd.Timedelta(hours=1)) / HOURS_A_YEAR

    def _totals(self) -> dict[str, Any]:
        """The figures of the whole test period. A peak is the highest of the months'."""
        sums = _as_floats(self.months.sum()) | _as_floats(self.months.filter(_PEAKS).max())
        is_closed = self.hindsight_upper is None
        upper = sums["hindsight"] if self.hindsight_upper is None else self.hindsight_upper
        totals: dict[str, Any] = sums | _captures(sums, upper)
        # The optimum is no lower than any schedule that was played.
        best_played = max(sums[name] for name in ("hindsight", *_CAPTURES) if name in sums)
        against_best_played = totals["capture"] if is_closed else _captures(sums, best_played)["capture"]
        # A loss is a larger share of a smaller gain, so either end may be the lower one.
        ends = (totals["capture"], against_best_played)
        totals["capture"] = float(np.fmin(*ends))
        totals["capture_at_most"] = float(np.fmax(*ends))
        totals["hindsight_upper"] = upper
        totals["hindsight_closed"] = is_closed
        totals["cycles_allowed"] = self.cycles_allowed
        if "saving" in sums:
            totals["saving_per_year"] = sums["saving"] / self.years
        elif "cash" in sums:
            totals["cash_per_mw_year"] = sums["cash"] / self.battery["power_mw"] / self.years
        totals["loses_to"] = _shortfalls(sums)
        return totals

    def _months(self) -> list[dict[str, Any]]:
        """The figures of each month. They have no capture unless hindsight is closed, since it has no monthly bound."""
        months = []
        for month, row in self.months.iterrows():
            sums = _as_floats(row)
            best = sums["hindsight"] if self.hindsight_upper is None else np.nan
            months.append({"month": month, **sums, **_captures(sums, best)})
        return months

    def as_dict(self) -> dict[str, Any]:
        """The totals, the figures of each month and the setup, as a dict that JSON can hold."""
        totals = self._totals()
        months = self._months()
        if self.in_kilowatts:
            totals["power_kw"] = 1000 * self.battery["power_mw"]
            totals["capacity_kwh"] = 1000 * self.battery["capacity_mwh"]
            for figures in (totals, *months):
                peaks = [name for name in _PEAKS if name in figures]
                figures.update({name.replace("_mw", "_kw"): 1000 * figures[name] for name in peaks})
        return {
            **totals,
            "by_month": months,
            "market": self.market,
            "agent": self.agent,
            "timing": self.timing,
            "currency": self.currency,
            "unit": self.unit,
            "readings": self.readings,
            "zone": self.zone,
            "train": self.train,
            "test": self.test,
            "years": self.years,
            "battery": self.battery,
            "notes": self.notes,
        }


def _shortfalls(sums: dict[str, float]) -> dict[str, float]:
    """By the name of each yardstick that earned more than the agent, the idle battery included: how much more."""
    baseline = sums.get("baseline", 0.0)
    rivals = {"idle": baseline} | {
        name: sums[column] for column, name in YARDSTICKS.items() if column in sums
    }
    least_gap = _rounding_error(baseline) + 1e-6 * abs(sums["hindsight"] - baseline)
    gaps = {name: money - sums["revenue"] for name, money in rivals.items()}
    return {name: gap for name, gap in gaps.items() if gap > least_gap}
