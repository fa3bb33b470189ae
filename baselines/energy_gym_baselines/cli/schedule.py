"""The command `schedule`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from energy_gym.support.files import write_text
from energy_gym_baselines.cli.arguments import AsJson, keywords
from energy_gym_baselines.cli.files import keep_apart
from energy_gym_baselines.cli.markets import TimeZone, Zone
from energy_gym_baselines.cli.output import print_json

if TYPE_CHECKING:
    from energy_gym_baselines.backtests.schedule import Schedule


def _file_option(about: str) -> Any:
    return typer.Option(metavar="FILE", help=about)


def _figure(value: float) -> str:
    """A number with at most three decimals."""
    return f"{round(value, 3) + 0.0:,.10g}"  # The addition turns a negative zero into 0.


def _summary(result: "Schedule") -> list[str]:
    """What the battery does on the day, and how much of that is firm, a line each."""
    totals = result.as_dict()
    factor, prefix = (1000, "k") if result.in_kilowatts else (1, "M")

    def energy(name: str) -> str:
        return f"{_figure(factor * totals[name])} {prefix}Wh"

    clock = f"on the clock of {result.tz}" if result.tz else "in clock times without a time zone"
    lines = [
        f"Schedule for {result.day}, {clock}: {len(result.table)} intervals of {result.step_minutes:g} minutes.",
        f"Agent: {result.agent}, under the timing {result.timing}.",
        f"The battery charges {energy('charged_mwh')} and discharges {energy('discharged_mwh')}. "
        f"It starts with {energy('opening_mwh')} and ends with {energy('closing_mwh')}.",
    ]
    if result.peak_mw is not None:
        lines.append(f"The month's peak is {_figure(factor * result.peak_mw)} {prefix}W after this day.")
    if result.cycles_left is not None:
        lines.append(f"The day uses {totals['cycles']:.2f} cycles, and leaves {result.cycles_left:.2f}.")

    firm = result.table["firm"]
    if firm.all():
        return [*lines, "The whole day is firm."]
    if firm.any():
        lines.append(f"It is firm until {firm.idxmin():%H:%M}. The rest depends on expectations:")
    else:
        lines.append("The whole day depends on expectations:")
    return lines + [f"- {reason}" for reason in result.expectations]


def schedule(
    context: typer.Context,
    agent: Annotated[Path, typer.Argument(metavar="AGENT", help="A file that `backtest --save` wrote.")],
    prices: Annotated[
        str | None,
        typer.Argument(metavar="PRICES", help="The prices of the last week, and any that are published."),
    ] = None,
    out: Annotated[Path, _file_option("Write the schedule to this CSV.")] = Path("out/schedule.csv"),
    stored_mwh: Annotated[float | None, typer.Option(help="The stored energy as the day begins.")] = None,
    stored_kwh: Annotated[
        float | None, typer.Option(help="The stored energy as the day begins, in kWh.")
    ] = None,
    day: Annotated[str | None, typer.Option(help="Such as 2024-03-31; by default the coming day.")] = None,
    peak_mw: Annotated[
        float | None, typer.Option(help="With a demand charge: the month's highest purchase before the day.")
    ] = None,
    peak_kw: Annotated[float | None, typer.Option(help="That highest purchase, in kW.")] = None,
    cycles_used: Annotated[
        float | None, typer.Option(help="With a budget of cycles: those used before the day.")
    ] = None,
    cycles_period: Annotated[
        str | None,
        typer.Option(
            help="What the budget covers, such as 2024-07-01:2025-06-30; by default the calendar year."
        ),
    ] = None,
    zone: Zone = None,
    tz: TimeZone = None,
    forecasts: Annotated[Path | None, _file_option("The columns that the agent was trained with.")] = None,
    generation: Annotated[Path | None, _file_option("A site's generation, as `power` reads it.")] = None,
    load: Annotated[Path | None, _file_option("A site's load, as `power` reads it.")] = None,
    import_price: Annotated[Path | None, _file_option("Needed if the backtest had a file for it.")] = None,
    export_price: Annotated[Path | None, _file_option("Needed if the backtest had a file for it.")] = None,
    as_json: AsJson = False,
) -> None:
    """Plan the coming day with a saved agent.

    The agent is not trained again. Under the timing day-ahead, the coming day is
    the day after the last whole day of prices. Under published, it is the last
    whole day itself. PRICES is left out for a site that had none.

    The options of `prices` may follow. A site takes each option of `power` for either series: --load-unit kWh.
    """
    # These are imported here, so that the other commands start sooner.
    from energy_gym_baselines.backtests import schedule as scheduling
    from energy_gym_baselines.backtests.schedule_series import reading_option_names
    from energy_gym_baselines.cli.backtest_options import take_file

    # typer takes the first word that it does not know for the prices, even if that word is an option.
    words = context.args if prices is None else [prices, *context.args]
    price_file, words = take_file(words, reading_option_names())
    options = keywords(words, reading_option_names())
    inputs = (agent, price_file, forecasts, generation, load, import_price, export_price)
    keep_apart([path for path in inputs if path is not None], [("out", out)])

    result = scheduling.schedule(
        agent,
        price_file,
        stored_mwh=stored_mwh,
        stored_kwh=stored_kwh,
        day=day,
        peak_mw=peak_mw,
        peak_kw=peak_kw,
        cycles_used=cycles_used,
        cycles_period=cycles_period,
        zone=zone,
        tz=tz,
        forecasts=forecasts,
        generation=generation,
        load=load,
        import_price=import_price,
        export_price=export_price,
        **options,
    )
    write_text(out, result.as_csv())
    if as_json:
        print_json({**result.as_dict(), "out": str(out)})
    else:
        print(*_summary(result), f"Written to {out}", sep="\n")
