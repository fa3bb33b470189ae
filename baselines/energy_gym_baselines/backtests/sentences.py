"""What a backtest's report says in words: the answer, what to beware of, and the setup."""

from typing import Any

import pandas as pd

from energy_gym.problems.markets.flows import assumed_unit_note
from energy_gym.problems.markets.timings import TIMING_RULES
from energy_gym_baselines.backtests.result import Backtest
from energy_gym_baselines.backtests.sizes import SizeComparison
from energy_gym_baselines.backtests.tables import capture_text, cycles_text
from energy_gym_baselines.backtests.units import Units, as_given, has_unconverted_prices


def headline(result: Backtest) -> dict[str, str]:
    """The figures that answer the analyst's question, as text by their names. The first is the answer itself."""
    units = Units.of(result)
    figures = result.as_dict()
    if result.market == "site":
        peaks = [units.peak(figures[name]) for name in ("peak_before_mw", "peak_after_mw")]
        answer = {
            "Saving": units.money(figures["saving"]),
            "Saved on energy": units.money(figures["energy_saving"]),
            "Saved on demand charges": units.money(figures["demand_saving"]),
            "Less wear": units.money(figures["wear"]),
            "Bill before": units.money(figures["bill_before"]),
            "Bill after": units.money(figures["bill_after"]),
            "Highest peak before": f"{peaks[0]} {units.power}",
            "Highest peak after": f"{peaks[1]} {units.power}",
        }
    else:
        answer = {
            "Cash": units.money(figures["cash"]),
            "Less wear": units.money(figures["wear"]),
            "Revenue": units.money(figures["revenue"]),
            f"Cash per {units.power} and year": units.money(figures["cash_per_mw_year"] / units.per_megawatt),
        }
    return answer | {"Cycles": cycles_text(figures), "Capture": capture_text(figures)}


def period_sentence(result: Backtest) -> str:
    """The days that the figures cover."""
    days = as_given(round(365 * result.years, 1))
    return f"The figures are for {days} day(s), from {result.test[0]} to {result.test[1]}."


def _cautions_on_figures(result: Backtest, units: Units) -> list[str]:
    """A sentence for each yardstick that beats the agent, and one if hindsight is not closed."""
    figures = result.as_dict()
    sentences = []
    for rival, gap in figures["loses_to"].items():
        name = "an idle battery" if rival == "idle" else f"the yardstick {rival}"
        sentences.append(f"{result.agent} loses to {name}, by {units.money(gap)}.")
    if not figures["hindsight_closed"]:
        baseline = figures.get("baseline", 0.0)
        sentences.append(
            "Hindsight is not closed to 0.1%. The best schedule that was found gains "
            f"{units.money(figures['hindsight'] - baseline)}, and none can gain more than "
            f"{units.money(figures['hindsight_upper'] - baseline)}. So the capture is {capture_text(figures)}, "
            "and a capture that stands alone is measured against the higher gain."
        )
    return sentences


def _cautions_on_currency(result: Backtest) -> list[str]:
    if result.currency:
        return []
    if result.battery.get("price_unit"):
        return [f"The currency is unknown. Money is in the whole currency of {result.unit}."]
    if has_unconverted_prices(result):
        fault = f"The money is not to scale: the prices are in {result.unit}, but count as whole currency for a MWh."
    else:
        fault = "The currency is unknown. Money is in that of the prices, which are taken to be for a MWh."
    if result.market == "bidding":
        return [fault]
    return [f"{fault} Give their unit with price_unit= (--price-unit), such as EUR/MWh or ct/kWh."]


def _cautions_on_months(result: Backtest) -> list[str]:
    """A sentence if a demand charge is paid for a month that the test period does not fill."""
    first_day, last_day = map(pd.Timestamp, result.test)
    if not result.battery.get("demand_charge") or (first_day.is_month_start and last_day.is_month_end):
        return []
    return [
        "The test period holds a part of a month, which pays a whole demand charge. "
        "So demand charges weigh more here than in a year."
    ]


def cautions(result: Backtest) -> list[str]:
    """What a reader must know before trusting the answer, a sentence or two each."""
    on_figures = _cautions_on_figures(result, Units.of(result))
    return on_figures + _cautions_on_months(result) + _cautions_on_currency(result)


def cautions_on_sizes(comparison: SizeComparison) -> list[str]:
    """The `cautions` of each size in a comparison."""
    smallest = comparison.backtests[0]
    units = Units.of(smallest)
    sentences = [
        f"At {units.battery(result)}: {sentence}"
        for result in comparison.backtests
        for sentence in _cautions_on_figures(result, units)
    ]
    return sentences + _cautions_on_months(smallest) + _cautions_on_currency(smallest)


def _price_text(result: Backtest, price: str) -> str:
    """A `price` or a fee that the user gave, with its unit."""
    unit = result.battery.get("price_unit")
    return f"{price} {unit}" if unit else f"{price} a MWh"


def _battery_line(result: Backtest, size: str) -> str:
    """The battery's `size`, losses, wear and cycles, and in bidding the range of its bids."""
    parameters = result.battery
    if result.market == "bidding":
        wear = f"wear over {parameters['cycle_life']:,} sales" if parameters["cycle_life"] else "no wear"
        bids = f"bids from {parameters['lowest_bid']:g} to {parameters['highest_bid']:g}"
        return f"Battery: {size}, no losses, {wear}, {bids}"
    wear = _price_text(result, as_given(parameters["wear_cost"]))
    line = f"Battery: {size}, round trip {parameters['round_trip_efficiency']:g}, wear {wear} discharged"
    if parameters.get("cycles_per_year") is not None:
        line += f", at most {as_given(parameters['cycles_per_year'])} cycles a year"
    return line


def _timing_line(result: Backtest) -> str:
    """The name of the timing, and what it lets the battery know."""
    if result.timing not in TIMING_RULES:
        return f"Timing: {result.timing}"
    summary = TIMING_RULES[result.timing].summary.format(**result.battery)
    return f"Timing: {result.timing} ({summary})"


def _tariff_text(result: Backtest, tariff: Any) -> str:
    """What `import_price` or `export_price` is."""
    if tariff is None:
        return "the prices"
    if isinstance(tariff, int | float):
        return _price_text(result, as_given(tariff))
    if isinstance(tariff, list | tuple):
        span = _price_text(result, f"{as_given(min(tariff))} to {as_given(max(tariff))}")
        return f"{span}, by hour of the {'day' if len(tariff) == 24 else 'week'}"
    return "a series of their own"


def _site_lines(result: Backtest, units: Units) -> list[str]:
    """A site's tariff and the limits of its meter."""
    parameters = result.battery
    imports = _tariff_text(result, parameters.get("import_price"))
    exports = _tariff_text(result, parameters.get("export_price"))
    may_export = parameters.get("export_limit_mw") != 0
    tariff = f"Tariff: imports at {imports}; " + (f"exports at {exports}" if may_export else "no exports")
    if charge := parameters.get("demand_charge"):
        amount = " ".join(filter(None, [as_given(charge / units.per_megawatt), units.currency]))
        tariff += f"; demand charge {amount} a {units.power} of each month's peak"

    meter = [f"import fee {_price_text(result, as_given(parameters['import_fee']))}"]
    for direction in ("export", "import"):
        limit_mw = parameters.get(f"{direction}_limit_mw")
        if limit_mw is None:
            meter.append(f"no {direction} limit")
        else:
            meter.append(f"{direction} limit {units.size(limit_mw)} {units.power}")
    if not parameters.get("grid_charging", True):
        meter.append("no charging from the grid")
    if not parameters.get("battery_export", True):
        meter.append("no export from the battery")
    return [tariff, f"Meter: {', '.join(meter)}"]


def _reading_line(name: str, reading: dict[str, Any]) -> str:
    """The unit in which a site's generation or load was read, and where that unit came from."""
    if reading["unit_assumed"]:
        return f"Warning: {assumed_unit_note(name)}"
    return f"{name.capitalize()}: read in {reading['unit']}, the unit from {reading['unit_from']}"


def setup(result: Backtest, size: str | None = None) -> list[str]:
    """What a reader must know to compare the figures, a line each. `size` stands in for the battery's size."""
    parameters = result.battery
    units = Units.of(result)
    train = " to ".join(result.train)
    test = " to ".join(result.test)
    lines = [
        f"{result.agent} in {result.market}, trained on {train} and tested on {test}",
        _battery_line(result, size or units.battery(result)),
        f"Unit: {result.unit or 'not named, and taken to be per MWh'}",
        _timing_line(result),
    ]
    if result.market == "site":
        lines += _site_lines(result, units)
    lines += [_reading_line(name, reading) for name, reading in result.readings.items()]
    if parameters.get("forecasts"):
        headings = ", ".join(parameters["forecasts"]["columns"])
        lines.append(f"Forecasts: {headings}, known from {parameters['published_hour']}:00 the day before")
    return lines


def setup_of_sizes(comparison: SizeComparison) -> list[str]:
    """The `setup` that all sizes of a comparison share."""
    return setup(comparison.backtests[0], f"{len(comparison.backtests)} size(s)")
