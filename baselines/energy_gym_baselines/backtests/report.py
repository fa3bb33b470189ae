"""A backtest as a table and as a page."""

import math
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from energy_gym.pictures.figures import COLOURS, blank_figure, literal, new_figure
from energy_gym.pictures.panels import Panels
from energy_gym.problems.base import Labels
from energy_gym_baselines.backtests.backtesting import Backtest
from energy_gym_baselines.pages import html_page, html_picture, html_table

_COLUMNS = {
    "revenue": ("revenue", ",.2f"),
    "hindsight": ("hindsight", ",.2f"),
    "last_week": ("last-week", ",.2f"),
    "baseline": ("baseline", ",.2f"),
    "capture": ("capture", ".3f"),
    "last_week_capture": ("last-week capture", ".3f"),
    "cycles": ("cycles", ",.1f"),
    "penalties": ("penalties", ",.2f"),
}
_TIMINGS = {
    "price": "each price is seen before the battery acts",
    "bids": "limits are set before each price is seen",
    "day-ahead": "each day is committed before its prices are seen",
    "published": "tomorrow's prices are known from {published_hour}:00",
}


def _cells(figures: dict[str, Any]) -> dict[str, str]:
    return {
        title: "-" if math.isnan(figures[name]) else format(round(figures[name], 6) + 0.0, style)
        for name, (title, style) in _COLUMNS.items()
        if name in figures and not (name == "penalties" and "baseline" in figures)
    }


def monthly_table(result: Backtest) -> tuple[list[str], list[list[str]]]:
    figures = result.as_dict()
    return ["month", *_cells(figures)], [
        *([month["month"], *_cells(month).values()] for month in figures["by_month"]),
        ["total", *_cells(figures).values()],
    ]


def dispatch_csv(result: Backtest) -> str:
    """Most values repeat, and each is formatted once, which is quicker than `to_csv`."""
    table, columns = result.dispatch.round(6) + 0.0, []
    for _, column in table.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        columns.append(np.array(list(map(repr, values.tolist())), object)[codes].tolist())
    rows = zip(table.index.astype(str).tolist(), *columns, strict=True)
    return "\n".join(map(",".join, [(str(table.index.name), *table.columns), *rows])) + "\n"


def setup(result: Backtest) -> list[str]:
    """What a reader must know to compare the figures, a line each."""
    own, (train, test) = result.battery, map(" to ".join, (result.train, result.test))
    if "wear_cost" in own:
        terms = f"round trip {own['round_trip_efficiency']:g}, wear {own['wear_cost']:g} a MWh discharged"
    else:
        wear = f"wear over {own['cycle_life']:,} sales" if own["cycle_life"] else "no wear"
        terms = f"no losses, {wear}, bids from {own['lowest_bid']:g} to {own['highest_bid']:g}"
    lines = [
        f"{result.agent} in {result.market}, trained on {train} and tested on {test}",
        f"Battery: {own['power_mw']:g} MW, {own['capacity_mwh']:g} MWh, {terms}",
        f"Unit: {result.unit or 'not named in the file, and taken to be per MWh'}",
        f"Timing: {result.timing}"
        + f" ({_TIMINGS.get(result.timing, '')})".format(**own) * (result.timing in _TIMINGS),
    ]
    if "import_fee" in own:
        limit = (
            "no export limit"
            if own["export_limit_mw"] is None
            else f"export limit {own['export_limit_mw']:g} MW"
        )
        lines.append(f"Meter: import fee {own['import_fee']:g} a MWh, {limit}")
    if own.get("forecasts"):
        lines.append(
            f"Forecasts: {', '.join(own['forecasts']['columns'])}, known from {own['published_hour']}:00 the day before"
        )
    return lines


def _gain(table: Any, column: str) -> Any:
    return table[column] - table.get("baseline", 0.0)


def _revenue_figure(result: Backtest) -> Any:
    figure, (running, monthly) = new_figure(2, height=5.5)
    times, places = pd.DatetimeIndex(result.dispatch.index).tz_localize(None), np.arange(len(result.months))
    shown = np.linspace(0, len(times) - 1, min(len(times), 4000)).astype(int)
    for offset, column, label, colour in (
        (-0.27, "hindsight", "hindsight", "0.6"),
        (0.0, "revenue", result.agent, COLOURS[0]),
        (0.27, "last_week", "last-week", COLOURS[1]),
    ):
        running.plot(
            times[shown],
            _gain(result.dispatch, column).cumsum().iloc[shown],
            color=colour,
            label=literal(label),
        )
        monthly.bar(places + offset, _gain(result.months, column), 0.27, color=colour)
    what = "Gain over the baseline" if "baseline" in result.months else "Revenue"
    running.set_ylabel(f"{what}\nso far")
    running.legend(frameon=False)
    labelled = places[:: len(places) // 13 + 1]
    monthly.set_xticks(labelled, result.months.index[labelled], fontsize=8)
    monthly.set_ylabel(f"{what}\nin the month")
    return figure


def _best_days_figure(result: Backtest) -> Any:
    dispatch: Any = result.dispatch.tz_localize(None)
    day = pd.Timestamp(
        _gain(dispatch, "hindsight").groupby(pd.DatetimeIndex(dispatch.index).normalize()).sum().idxmax()
    )
    shown = dispatch[
        (dispatch.index >= day - pd.Timedelta(days=1)) & (dispatch.index < day + pd.Timedelta(days=2))
    ]
    hours = (shown.index - day) / pd.Timedelta(hours=1)
    panels = Panels(blank_figure(4.5), Labels())
    panels.draw(
        hours, shown["price"].to_numpy()[:-1], shown["stored_mwh"].shift()
    )  # It is of an interval's end.
    panels.price.set(title=f"Around {day:%Y-%m-%d}, the best day in hindsight")
    panels.stored.set(xlabel="Hours from that day's start")
    return panels.figure


def report_page(result: Backtest, source: str) -> str:
    headline = "".join(f"<div>{name}<b>{cell}</b></div>" for name, cell in _cells(result.as_dict()).items())
    about = (
        "Hindsight is the most that the same battery could have earned with every price known, and last-week plans "
        "each day on the mean of the seven before. Capture is revenue over hindsight, on a site each less the baseline "
        "of an idle battery. Energy that is carried into the next month counts at its worth in hindsight."
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes) or "<li>no repairs were needed</li>"
    parts = [
        f'<div class="headline">{headline}</div><p>{"<br>".join(map(escape, setup(result)))}</p><p>{about}</p>',
        html_picture(_revenue_figure(result), "Revenue beside hindsight, in total and by month"),
        html_table(*monthly_table(result)),
        html_picture(_best_days_figure(result), "Price and stored energy around the best day"),
        "<h2>Battery</h2>"
        + html_table(
            ("parameter", "value"), [each for each in result.battery.items() if each[0] != "forecasts"]
        ),
        f"<h2>Notes</h2><ul>{notes}</ul>",
    ]
    return html_page(f"Backtest of {source}" + (f", {result.zone}" if result.zone else ""), parts)
