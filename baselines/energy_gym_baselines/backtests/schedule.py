"""The coming day's schedule, from a trained agent.

The agent plays one day of the same env as in a backtest, so it observes just what its timing allows. The other files
named `schedule_*` prepare that day:

- `schedule_series` reads the user's series onto one grid, on the clock that `schedule_clock` chooses.
- `schedule_knowledge` picks the day, checks that the series are enough for it, and fills in what is not known yet.
- `schedule_opening` checks how the battery stands as the day begins.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.errors import ParameterError
from energy_gym.problems.markets.arbitrage import MarketArbitrage
from energy_gym.problems.markets.recorded import day_check, logger, quietly
from energy_gym.problems.markets.site import MarketSite
from energy_gym.simulation.simulator import Simulator, recorded_states
from energy_gym_agents.agent import Agent
from energy_gym_baselines.backtests.backtesting import uses_kilowatts
from energy_gym_baselines.backtests.periods import read_period
from energy_gym_baselines.backtests.schedule_clock import require_known_length
from energy_gym_baselines.backtests.schedule_knowledge import Recorded, ScheduledDay, columns_of, coming_day
from energy_gym_baselines.backtests.schedule_opening import (
    CycleBudget,
    opening_budget,
    opening_level,
    opening_peak,
)
from energy_gym_baselines.backtests.schedule_series import SeriesReader
from energy_gym_baselines.catalogue import load as load_agent

_DECIMALS = 9
"""Of MW and MWh in the file. A home's battery moves thousandths of those."""


@dataclass(frozen=True)
class Schedule:
    """What `schedule` returns: how an agent charges and discharges its battery on one day."""

    day: str
    """The date, written like 2024-03-31."""
    tz: str | None
    """The time zone in which that day runs, or None if the series have bare clock times."""
    agent: str
    """The name of the agent."""
    timing: str
    """What the agent knows of the prices when it acts: `"day-ahead"` or `"published"`."""
    table: pd.DataFrame
    """A row for each interval, with `charge_mw`, `discharge_mw` and the `stored_mwh` after it.

    `firm` is False if the row rests on expected values, and so may change.
    """
    step_minutes: float
    """The length of an interval, in minutes."""
    opening_mwh: float
    """The energy that is stored as the day begins, in MWh."""
    cycles: float
    """The energy that the day draws from the battery, as a multiple of its capacity."""
    cycles_left: float | None
    """The cycles that `cycles_per_year` still allows after the day. None if there is no limit."""
    peak_mw: float | None
    """The month's highest purchase in MW, this day included. None if there is no demand charge."""
    expectations: list[str]
    """The assumptions behind the rows that are not firm, in words."""
    notes: list[str]
    """Repairs of the series, their gaps, and what else the user should know."""
    in_kilowatts: bool
    """Whether the file has kW and kWh too. It does if a keyword was given in these, or the power is below 100 kW."""

    def _rows(self) -> pd.DataFrame:
        """The table as it is written: rounded, and with each start as text in a column."""
        rows = self.table.copy()
        if self.in_kilowatts:
            in_kilo = 1000 * rows.drop(columns="firm").rename(columns=lambda name: name.replace("_mw", "_kw"))
            rows = pd.concat([rows, in_kilo], axis=1)
        numbers = rows.columns.drop("firm")
        rows[numbers] = rows[numbers].round(_DECIMALS) + 0.0  # The addition turns a negative zero into 0.
        rows.insert(0, "interval_start", [start.isoformat() for start in self.table.index])
        return rows

    def as_csv(self) -> str:
        """The text of a CSV file with a row for each interval."""
        return self._rows().to_csv(index=False, lineterminator="\n", float_format=_without_exponent)

    def as_dict(self) -> dict[str, Any]:
        """The day's totals and its intervals, as JSON can hold them."""
        step_hours = self.step_minutes / 60
        return {
            "day": self.day,
            "tz": self.tz,
            "agent": self.agent,
            "timing": self.timing,
            "step_minutes": self.step_minutes,
            "opening_mwh": self.opening_mwh,
            "closing_mwh": float(self.table["stored_mwh"].iloc[-1]),
            "charged_mwh": float(self.table["charge_mw"].sum() * step_hours),
            "discharged_mwh": float(self.table["discharge_mw"].sum() * step_hours),
            "cycles": self.cycles,
            "cycles_left": self.cycles_left,
            "peak_mw": self.peak_mw,
            "expectations": self.expectations,
            "notes": self.notes,
            "intervals": self._rows().to_dict("records"),
        }


def _without_exponent(value: Any) -> str:
    return np.format_float_positional(value, trim="-")


def _agent_to_schedule(given: Any) -> "Agent[MarketArbitrage, Any]":
    """The agent that `given` is or names. One whose day cannot be written down in advance is refused."""
    if not isinstance(given, Agent | str | os.PathLike):
        raise ParameterError(f"agent must be an agent or the path of a saved one, not {type(given).__name__}")
    agent = given if isinstance(given, Agent) else load_agent(given)
    problem = agent.problem
    if not isinstance(problem, MarketArbitrage):
        places_bids = "Bidding" in type(problem).__name__
        reason = "its bids depend on each hour's prices" if places_bids else "it does not run on your prices"
        raise ParameterError(
            f"this agent is for {problem.name}, and {reason}; a schedule needs an agent from a backtest of "
            "the market arbitrage or site"
        )
    if not problem.timing_rules.is_day_ahead_market:
        timings = "published" if isinstance(problem, MarketSite) else "day-ahead or published"
        raise ParameterError(
            f"this agent has the timing {problem.timing!r}, under which it reacts to prices during the day, so it "
            f"has no schedule in advance; backtest it with the timing {timings}"
        )
    if agent.is_random:
        raise ParameterError(f"the agent {agent.name} acts at random, so it has no schedule")
    return agent


def _market_of_day(battery: MarketArbitrage, recorded: Recorded, scheduled: ScheduledDay) -> MarketArbitrage:
    """The agent's market on the user's series, with the scheduled day as its period."""
    series = {name: scheduled.completed(name, values) for name, values in recorded.items()}
    parameters = {**battery.portable(), "generated_minutes": None, **series}
    with quietly():
        return battery.create(name=battery.name, start=scheduled.day, end=scheduled.day, **parameters)


def _play(
    agent: Agent, market: MarketArbitrage, level: float, peak_mw: float | None, budget: CycleBudget | None
) -> pd.DataFrame:
    """The `info` of each step of the `market`, for a battery that starts as the other arguments say."""
    states = recorded_states(market)
    simulator = Simulator(market, states)
    simulator.reset()
    states["level"] = level
    if peak_mw is not None:
        states["peak"] = peak_mw * market.step_hours
    if budget is not None:
        states["drawable"] = budget.cycles * market.capacity_mwh
        if market.timing_rules.settles_daily:
            states["really_drawable"] = states["drawable"]
        # The agent spreads its cycles over the steps to the episode's cut.
        states["cut"] = round(budget.hours * market.steps_an_hour)

    observations = simulator.observe()
    infos = []
    for step in range(market.horizon):
        actions, memory = agent.predict(observations, None, step == 0)
        if memory is not None:
            raise ParameterError(
                f"the agent {agent.name} remembers its earlier steps, which a schedule cannot give it; "
                "use one that acts on its observation alone"
            )
        transition = simulator.step(agent.actions.to_controls(actions, 1))
        observations = transition.observations
        infos.append(transition.infos[0])
    times = market.step_times(0).rename("interval_start")
    return pd.DataFrame(infos, times, list(market.info_keys))


def _as_table(market: MarketArbitrage, played: pd.DataFrame) -> pd.DataFrame:
    """The columns of a schedule, in MW and MWh, from the `info` of each step that was `played`."""
    in_mw = played / market.step_hours
    on_site = isinstance(market, MarketSite)
    table = pd.DataFrame(
        {
            "charge_mw": in_mw["charged_mwh" if on_site else "bought_mwh"],
            "discharge_mw": in_mw["discharged_mwh" if on_site else "sold_mwh"],
            "stored_mwh": played["stored_mwh"],
        }
    )
    if not on_site:
        return table
    return table.assign(
        load_mw=in_mw["load_mwh"],
        generation_mw=in_mw["generation_mwh"],
        curtailed_mw=in_mw["curtailed_mwh"],
        import_mw=in_mw["bought_mwh"],
        export_mw=in_mw["sold_mwh"],
    )


def schedule(
    agent: Any,
    prices: Any = None,
    *,
    stored_mwh: float | None = None,
    stored_kwh: float | None = None,
    day: Any = None,
    peak_mw: float | None = None,
    peak_kw: float | None = None,
    cycles_used: float | None = None,
    cycles_period: str | int | None = None,
    **series: Any,
) -> Schedule:
    """Plan one day's charging and discharging with a trained agent. The agent is not trained again.

    Args:
        agent: The path of an agent that a backtest saved, or a `Backtest.learner`. Its timing must be `"day-ahead"`
            or `"published"`.
        prices: Anything that `read_prices` takes. It must cover the seven days before the day. Leave it out for a
            site that was trained without prices.
        stored_mwh: The energy that is stored as the day begins, in MWh.
        stored_kwh: The energy that is stored as the day begins, in kWh. It replaces `stored_mwh`.
        day: The day to plan, such as `"2024-03-31"`. By default it is the last whole day of prices under
            `"published"`, and the day after that under `"day-ahead"`.
        peak_mw: Under a demand charge, the month's highest purchase before the day, in MW.
        peak_kw: Under a demand charge, the month's highest purchase before the day, in kW. It replaces `peak_mw`.
        cycles_used: With `cycles_per_year`, the cycles that were used in `cycles_period` before the day.
        cycles_period: The period that the budget of cycles covers, such as `"2024-07-01:2025-06-30"`. By default it
            is the day's calendar year.
        **series: The other series that the agent was trained with: `forecasts`, `generation`, `load`, `import_price`
            and `export_price`. Options for reading them, such as `tz` and `load_unit`, go here too.
    """
    agent = _agent_to_schedule(agent)
    battery = agent.problem
    level = opening_level(battery, stored_mwh, stored_kwh)
    named_day = None if day is None else read_period("day", day_check("day", day))[0]

    reader = SeriesReader(agent, prices, series)
    recorded = reader.read()
    notes = reader.notes
    columns = columns_of(recorded)
    grid = pd.DatetimeIndex(columns[0].values.index)
    day = coming_day(battery, columns, notes) if named_day is None else named_day
    scheduled = ScheduledDay(battery, day, grid)
    for column in columns:
        scheduled.require_enough(column, notes)
    require_known_length(day, grid.tz)
    peak = opening_peak(battery, day, peak_mw, peak_kw, notes)
    budget = opening_budget(battery, day, grid.tz, cycles_used, cycles_period, notes)

    market = _market_of_day(battery, recorded, scheduled)
    agent.check_problem(market)
    table = _as_table(market, _play(agent, market, level, peak, budget))

    expectations = [found for found in map(scheduled.expectation, columns) if found is not None]
    firm_until = min((expectation.since for expectation in expectations), default=scheduled.end)
    table.insert(3, "firm", table.index < firm_until)
    cycles = float(table["discharge_mw"].sum() * market.step_hours / market.efficiency / market.capacity_mwh)
    for note in notes:  # The readers have logged their repairs themselves.
        logger.warning("Schedule: %s", note)
    return Schedule(
        day=f"{day:%Y-%m-%d}",
        tz=None if grid.tz is None else str(grid.tz),
        agent=agent.name,
        timing=market.timing,
        table=table,
        step_minutes=60 / market.steps_an_hour,
        opening_mwh=level,
        cycles=cycles,
        cycles_left=None if budget is None else max(budget.cycles - cycles, 0.0),
        peak_mw=None if peak is None else max(peak, float(table["import_mw"].max())),
        expectations=list(dict.fromkeys(expectation.reason for expectation in expectations)),
        notes=list(dict.fromkeys([*reader.repairs, *notes])),
        in_kilowatts=stored_kwh is not None or peak_kw is not None or uses_kilowatts({}, market.power_mw),
    )
