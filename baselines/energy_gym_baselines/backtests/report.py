"""A backtest as a table and as a page."""

import math
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from energy_gym.pictures.figures import COLOURS, blank_figure, literal, new_figure
from energy_gym.pictures.panels import Panels
from energy_gym.problems.base import Labels
from energy_gym.problems.markets.flows import assumed_unit_note
from energy_gym.problems.markets.timings import TIMING_RULES
from energy_gym_baselines.backtests.backtesting import Backtest
from energy_gym_baselines.pages import html_page, html_picture, html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Column(NamedTuple):
    """How one figure of a backtest is printed."""

    title: str
    number_format: str


_COLUMNS = {
    "revenue": _Column("revenue", ",.2f"),
    "hindsight": _Column("hindsight", ",.2f"),
    "last_week": _Column("last-week", ",.2f"),
    "baseline": _Column("baseline", ",.2f"),
    "capture": _Column("capture", ".3f"),
    "last_week_capture": _Column("last-week capture", ".3f"),
    "cycles": _Column("cycles", ",.1f"),
    "penalties": _Column("penalties", ",.2f"),
}
_EXPLANATION = (
    "Hindsight is the most that the same battery could have earned with every price known, and last-week plans "
    "each day on the mean of the seven before. Capture is revenue over hindsight, on a site each less the baseline "
    "of an idle battery. Energy that is carried into the next month counts at its worth in hindsight."
)
_MOST_POINTS = 4000
"""A line in a picture is thinned to this many points."""
_BAR_WIDTH = 0.27


def _cells(figures: dict[str, Any]) -> dict[str, str]:
    """The figures of a month or of the total as text, by the title of their column."""
    on_site = "baseline" in figures
    cells = {}
    for name, column in _COLUMNS.items():
        if name not in figures or (on_site and name == "penalties"):
            continue
        value = round(figures[name], 6) + 0.0  # The addition turns a negative zero into 0.
        cells[column.title] = "-" if math.isnan(value) else format(value, column.number_format)
    return cells


def monthly_table(result: Backtest) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows of a table with one row for each month, and one for the total."""
    figures = result.as_dict()
    total = _cells(figures)
    rows = [[month["month"], *_cells(month).values()] for month in figures["by_month"]]
    rows.append(["total", *total.values()])
    return ["month", *total], rows


def _as_text(column: "pd.Series[float]") -> list[str]:
    """Each number of `column` as text. Most values repeat, so each distinct one is formatted only once."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = np.array([repr(value) for value in distinct.tolist()], object)
    return texts[codes].tolist()


def dispatch_csv(result: Backtest) -> str:
    """The text of dispatch.csv, with one line for each interval. It is made by hand, since `to_csv` is slower."""
    table = result.dispatch.round(6) + 0.0  # The addition turns a negative zero into 0.
    times = table.index.astype(str).tolist()
    columns = [_as_text(column) for _, column in table.items()]
    lines = [",".join([str(table.index.name), *table.columns])]
    lines += [",".join(row) for row in zip(times, *columns, strict=True)]
    return "\n".join(lines) + "\n"


def _battery_line(parameters: dict[str, Any]) -> str:
    """The battery's size, losses and wear, and in bidding the range of its bids."""
    size = f"{parameters['power_mw']:g} MW, {parameters['capacity_mwh']:g} MWh"
    if "wear_cost" in parameters:
        losses = f"round trip {parameters['round_trip_efficiency']:g}"
        return f"Battery: {size}, {losses}, wear {parameters['wear_cost']:g} a MWh discharged"
    wear = f"wear over {parameters['cycle_life']:,} sales" if parameters["cycle_life"] else "no wear"
    bids = f"bids from {parameters['lowest_bid']:g} to {parameters['highest_bid']:g}"
    return f"Battery: {size}, no losses, {wear}, {bids}"


def _timing_line(result: Backtest) -> str:
    """The name of the timing, and what it lets the battery know."""
    if result.timing not in TIMING_RULES:
        return f"Timing: {result.timing}"
    summary = TIMING_RULES[result.timing].summary.format(**result.battery)
    return f"Timing: {result.timing} ({summary})"


def _reading_line(name: str, reading: dict[str, Any]) -> str:
    """The unit in which a site's generation or load was read, and where that unit came from."""
    if reading["unit_assumed"]:
        return f"Warning: {assumed_unit_note(name)}"
    return f"{name.capitalize()}: read in {reading['unit']}, the unit from {reading['unit_from']}"


def setup(result: Backtest) -> list[str]:
    """What a reader must know to compare the figures, a line each."""
    parameters = result.battery
    train = " to ".join(result.train)
    test = " to ".join(result.test)
    lines = [
        f"{result.agent} in {result.market}, trained on {train} and tested on {test}",
        _battery_line(parameters),
        f"Unit: {result.unit or 'not named in the file, and taken to be per MWh'}",
        _timing_line(result),
    ]
    if "import_fee" in parameters:
        limit_mw = parameters["export_limit_mw"]
        limit = "no export limit" if limit_mw is None else f"export limit {limit_mw:g} MW"
        lines.append(f"Meter: import fee {parameters['import_fee']:g} a MWh, {limit}")
    lines += [_reading_line(name, reading) for name, reading in result.readings.items()]
    if parameters.get("forecasts"):
        headings = ", ".join(parameters["forecasts"]["columns"])
        lines.append(f"Forecasts: {headings}, known from {parameters['published_hour']}:00 the day before")
    return lines


def _gain(table: pd.DataFrame, column: str) -> "pd.Series[float]":
    """A column of money, less the baseline if the table has one."""
    return table[column] - table.get("baseline", 0.0)


def _revenue_figure(result: Backtest) -> "Figure":
    """Two panels that compare the agent with hindsight and `last-week`: the running total, and bars by month."""
    figure, (running, monthly) = new_figure(2, height=5.5)
    times = pd.DatetimeIndex(result.dispatch.index).tz_localize(None)
    shown = np.linspace(0, len(times) - 1, min(len(times), _MOST_POINTS)).astype(int)
    month_places = np.arange(len(result.months))
    for column, label, colour, bar_offset in (
        ("hindsight", "hindsight", "0.6", -_BAR_WIDTH),
        ("revenue", result.agent, COLOURS[0], 0.0),
        ("last_week", "last-week", COLOURS[1], _BAR_WIDTH),
    ):
        so_far = _gain(result.dispatch, column).cumsum()
        running.plot(times[shown], so_far.iloc[shown], color=colour, label=literal(label))
        monthly.bar(month_places + bar_offset, _gain(result.months, column), _BAR_WIDTH, color=colour)
    quantity = "Gain over the baseline" if "baseline" in result.months else "Revenue"
    running.set_ylabel(f"{quantity}\nso far")
    running.legend(frameon=False)
    labelled = month_places[:: len(month_places) // 13 + 1]  # At most 13 labels fit.
    monthly.set_xticks(labelled, result.months.index[labelled], fontsize=8)
    monthly.set_ylabel(f"{quantity}\nin the month")
    return figure


def _best_days_figure(result: Backtest) -> "Figure":
    """The price and the agent's stored energy through the three days around the best day in hindsight."""
    dispatch = result.dispatch.tz_localize(None)
    times = pd.DatetimeIndex(dispatch.index)
    gain_by_day = _gain(dispatch, "hindsight").groupby(times.normalize()).sum()
    best_day = gain_by_day.index[int(gain_by_day.argmax())]
    is_shown = (times >= best_day - pd.Timedelta(days=1)) & (times < best_day + pd.Timedelta(days=2))
    shown = dispatch[is_shown]
    hours = (times[is_shown] - best_day) / pd.Timedelta(hours=1)
    stored_at_start = shown["stored_mwh"].shift()  # The column holds the energy at each interval's end.
    figure = blank_figure(4.5)
    panels = Panels(figure, Labels())
    panels.draw(hours, shown["price"].to_numpy()[:-1], stored_at_start)
    panels.price.set(title=f"Around {best_day:%Y-%m-%d}, the best day in hindsight")
    panels.stored.set(xlabel="Hours from that day's start")
    return figure


def report_page(result: Backtest, source: str) -> str:
    """The text of report.html, a page that needs no other file. `source` names the prices in its title."""
    headline = "".join(f"<div>{name}<b>{cell}</b></div>" for name, cell in _cells(result.as_dict()).items())
    setup_lines = "<br>".join(escape(line) for line in setup(result))
    parameters = [(name, value) for name, value in result.battery.items() if name != "forecasts"]
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes or ["no repairs were needed"])
    headings, rows = monthly_table(result)
    parts = [
        f'<div class="headline">{headline}</div><p>{setup_lines}</p><p>{_EXPLANATION}</p>',
        html_picture(_revenue_figure(result), "Revenue beside hindsight, in total and by month"),
        html_table(headings, rows),
        html_picture(_best_days_figure(result), "Price and stored energy around the best day"),
        "<h2>Battery</h2>" + html_table(("parameter", "value"), parameters),
        f"<h2>Notes</h2><ul>{notes}</ul>",
    ]
    title = f"Backtest of {source}, {result.zone}" if result.zone else f"Backtest of {source}"
    return html_page(title, parts)
