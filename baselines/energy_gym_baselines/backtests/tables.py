"""The tables of a backtest's report, as text for the terminal and the page alike."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from energy_gym_baselines.backtests.result import YARDSTICKS, Backtest
from energy_gym_baselines.backtests.sizes import SizeComparison
from energy_gym_baselines.backtests.units import Units, fixed

Columns = dict[str, tuple[str, Callable[[float], str]]]
"""By the name of a figure: the title of its column, and how a value is written."""


class Table(NamedTuple):
    """A table of plain text. The caption says what it holds, and in which currency."""

    caption: str
    headings: list[str]
    rows: list[list[str]]


_share = partial(fixed, decimals=3)
_cycles = partial(fixed, decimals=1)


def _money_columns(units: Units, *names: str) -> Columns:
    return {name: (YARDSTICKS.get(name) or name.replace("_", " "), units.amount) for name in names}


def _cells(figures: dict[str, Any], columns: Columns) -> dict[str, str]:
    """Those of the `figures` that have one of the `columns`, as text by the column's title."""
    return {title: write(figures[name]) for name, (title, write) in columns.items() if name in figures}


def _by_month(result: Backtest, columns: Columns) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows of a table with one row for each month, and one for the total."""
    figures = result.as_dict()
    total = _cells(figures, columns)
    rows = [[month["month"], *_cells(month, columns).values()] for month in figures["by_month"]]
    rows.append(["total", *total.values()])
    return ["month", *total], rows


def _saving_columns(units: Units) -> Columns:
    return {
        "energy_saving": ("saved on energy", units.amount),
        "demand_saving": ("saved on demand charges", units.amount),
        **_money_columns(units, "wear", "saving"),
    }


def monthly_table(result: Backtest) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows of a table that sets the agent's revenue beside the yardsticks', by month."""
    units = Units.of(result)
    columns: Columns = {
        **_money_columns(units, "revenue", "hindsight", "last_week", "baseline"),
        "capture": ("capture", _share),
        "last_week_capture": ("last-week capture", _share),
        "cycles": ("cycles", _cycles),
    }
    if result.market == "site":
        columns |= _money_columns(units, "self_consumption")
    else:
        columns |= _money_columns(units, "penalties", "cash", "wear")
    return _by_month(result, columns)


def revenue_table(result: Backtest) -> Table:
    """`monthly_table` with a caption, which says what a month's figures can be trusted for."""
    caption = f"Revenue after wear by month, beside the yardsticks ({Units.of(result).money_name})."
    if result.market == "site":
        caption += (
            " A site's revenue is minus its bill and its wear. The baseline is that of an idle battery."
        )
    if result.hindsight_upper is not None:
        caption += " Hindsight is the best schedule that was found. No month has a bound, or a capture."
    elif result.battery.get("demand_charge") or result.cycles_allowed is not None:
        caption += " Hindsight is the best over the whole period, so a single month's capture may pass 1."
    elif "carried" in result.months and len(result.months) > 1:
        caption += " Revenue counts energy that is carried into the next month at its value in hindsight."
    return Table(caption, *monthly_table(result))


def bill_table(result: Backtest) -> Table:
    """A site's bill, saving and peak in each month."""
    units = Units.of(result)
    columns = {
        **_money_columns(units, "bill_before", "bill_after"),
        **_saving_columns(units),
        "peak_before_mw": (f"peak before ({units.power})", units.peak),
        "peak_after_mw": (f"peak after ({units.power})", units.peak),
    }
    caption = f"The bill by month, before and after the battery ({units.money_name})."
    return Table(caption, *_by_month(result, columns))


def capture_text(figures: dict[str, Any]) -> str:
    """The agent's capture, or both its ends where hindsight is not closed."""
    if figures["hindsight_closed"]:
        return _share(figures["capture"])
    return f"{_share(figures['capture'])} to {_share(figures['capture_at_most'])}"


def cycles_text(figures: dict[str, Any]) -> str:
    """The cycles used, beside those allowed if there is a budget."""
    used = _cycles(figures["cycles"])
    return (
        used
        if figures["cycles_allowed"] is None
        else f"{used} of {_cycles(figures['cycles_allowed'])} allowed"
    )


def _gain_text(figures: dict[str, Any], name: str, units: Units) -> str:
    """The figure `name` less the baseline. That of hindsight has both its ends unless it is closed."""
    baseline = figures.get("baseline", 0.0)
    gain = units.amount(figures[name] - baseline)
    if name == "hindsight" and not figures["hindsight_closed"]:
        return f"{gain} to {units.amount(figures['hindsight_upper'] - baseline)}"
    return gain


def yardstick_table(result: Backtest) -> Table:
    """What the agent, each yardstick and hindsight gain over an idle battery in the whole period."""
    units = Units.of(result)
    figures = result.as_dict()
    rows = [[result.agent, _gain_text(figures, "revenue", units), capture_text(figures)]]
    for column, name in YARDSTICKS.items():
        if column in figures and name != result.agent:
            rows.append([name, _gain_text(figures, column, units), _share(figures[f"{column}_capture"])])
    rows.append(["hindsight", _gain_text(figures, "hindsight", units), ""])
    quantity = "saving" if result.market == "site" else "revenue"
    caption = f"The {quantity} after wear, beside the yardsticks ({units.money_name})."
    return Table(caption, ["schedule", quantity, "capture"], rows)


def tables(result: Backtest) -> list[Table]:
    """All tables of a backtest, in the order of its report."""
    if result.market == "site":
        return [yardstick_table(result), bill_table(result), revenue_table(result)]
    return [yardstick_table(result), revenue_table(result)]


def _size_cells(result: Backtest, units: Units) -> dict[str, str]:
    """One row of a comparison of sizes, by the title of each column."""
    figures = result.as_dict()
    if result.market == "site":
        columns = {
            **_saving_columns(units),
            "saving_per_year": ("saving a year", units.amount),
            "peak_after_mw": (f"peak ({units.power})", units.peak),
        }
    else:
        columns = {
            **_money_columns(units, "cash", "wear", "revenue"),
            "cash_per_mw_year": (
                f"cash per {units.power} and year",
                lambda cash: units.amount(cash / units.per_megawatt),
            ),
        }
    yardsticks = {**YARDSTICKS, "hindsight": "hindsight"}
    return {
        units.power: units.size(result.battery["power_mw"]),
        units.energy: units.size(result.battery["capacity_mwh"]),
        **_cells(figures, columns),
        **{title: _gain_text(figures, name, units) for name, title in yardsticks.items() if name in figures},
        "capture": capture_text(figures),
        "cycles": cycles_text(figures),
    }


def size_table(comparison: SizeComparison) -> Table:
    """A row for each size of battery."""
    smallest = comparison.backtests[0]
    units = Units.of(smallest)
    rows = [_size_cells(result, units) for result in comparison.backtests]
    quantity = "saving" if smallest.market == "site" else "revenue"
    caption = (
        f"What each size gains with {smallest.agent} ({units.money_name}). "
        f"The yardsticks and hindsight show their own {quantity} after wear."
    )
    if smallest.market == "site":
        figures = smallest.as_dict()
        caption += (
            f" Without a battery the bill is {units.money(figures['bill_before'])}, "
            f"and the peak is {units.peak(figures['peak_before_mw'])} {units.power}."
        )
    return Table(caption, list(rows[0]), [list(row.values()) for row in rows])
