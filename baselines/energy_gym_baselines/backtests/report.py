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

_COLUMNS = {"revenue": ",.2f", "hindsight": ",.2f", "capture": ".3f", "cycles": ",.1f", "penalties": ",.2f"}


def _cells(figures: dict[str, Any]) -> list[str]:
    return [
        "-" if math.isnan(figures[name]) else format(figures[name], style) for name, style in _COLUMNS.items()
    ]


def monthly_table(result: Backtest) -> tuple[list[str], list[list[str]]]:
    figures = result.as_dict()
    return ["month", *_COLUMNS], [
        *([month["month"], *_cells(month)] for month in figures["by_month"]),
        ["total", *_cells(figures)],
    ]


def _revenue_figure(result: Backtest) -> Any:
    figure, (running, monthly) = new_figure(2, height=5.5)
    times, places = pd.DatetimeIndex(result.dispatch.index).tz_localize(None), np.arange(len(result.months))
    for offset, column, label, colour in (
        (-0.2, "hindsight", "hindsight", "0.6"),
        (0.2, "revenue", result.agent, COLOURS[0]),
    ):
        running.plot(times, result.dispatch[column].cumsum(), color=colour, label=literal(label))
        monthly.bar(places + offset, result.months[column], 0.4, color=colour)
    running.set_ylabel("Revenue so far")
    running.legend(frameon=False)
    labelled = places[:: len(places) // 13 + 1]
    monthly.set_xticks(labelled, result.months.index[labelled], fontsize=8)
    monthly.set_ylabel("Revenue in the month")
    return figure


def _best_days_figure(result: Backtest) -> Any:
    dispatch: Any = result.dispatch.tz_localize(None)
    day = pd.Timestamp(
        dispatch["hindsight"].groupby(pd.DatetimeIndex(dispatch.index).normalize()).sum().idxmax()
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
    headline = "".join(
        f"<div>{name}<b>{cell}</b></div>"
        for name, cell in zip(_COLUMNS, _cells(result.as_dict()), strict=True)
    )
    about = (
        f"{result.agent} in {result.market}, trained on {' to '.join(result.train)} and tested on "
        f"{' to '.join(result.test)}. Hindsight is the most that the same battery could have earned with every price "
        "known. Capture is revenue over hindsight. Money is in the currency of the prices."
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes) or "<li>no repairs were needed</li>"
    parts = [
        f'<div class="headline">{headline}</div><p>{escape(about)}</p>',
        html_picture(_revenue_figure(result), "Revenue beside hindsight, in total and by month"),
        html_table(*monthly_table(result)),
        html_picture(_best_days_figure(result), "Price and stored energy around the best day"),
        "<h2>Battery</h2>" + html_table(("parameter", "value"), result.battery.items()),
        f"<h2>Prices</h2><ul>{notes}</ul>",
    ]
    return html_page(f"Backtest of {source}" + (f", {result.zone}" if result.zone else ""), parts)
