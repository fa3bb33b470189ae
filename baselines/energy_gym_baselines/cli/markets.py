"""The commands `prices`, `power` and `backtest`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import energy_gym
from energy_gym.errors import EnergyGymError, FileError, ParameterError
from energy_gym.support.files import require_writable, write_text
from energy_gym.support.parameters import optional
from energy_gym_baselines.cli.arguments import AsJson, Seed, keywords, reader_option_names
from energy_gym_baselines.cli.files import keep_apart
from energy_gym_baselines.cli.output import print_json
from energy_gym_baselines.cli.readings import describe

if TYPE_CHECKING:
    import pandas as pd

PriceFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, JSON, Parquet, gzip or zip file, or a folder.")
]
Zone = Annotated[str | None, typer.Option(help="The zone, node or column, where there are several.")]
TimeZone = Annotated[str | None, typer.Option(help="The time zone, such as America/New_York.")]


def _refuse_to_drop_a_unit(file: Path, series: "pd.Series[float]", options: dict[str, Any]) -> None:
    """Refuse to write as prices a `series` that holds power or energy, unless its numbers are MW as they stand.

    The heading `price` names no unit, so a site would take the values for MW. `options` are the reader's.
    """
    from energy_gym.prices.headings import words
    from energy_gym.prices.options import PowerOptions
    from energy_gym.prices.power import power_series

    heading = series.attrs["reading"]["columns"][-1]
    names_money = series.attrs["unit"] is not None or "price" in words(heading)
    if names_money or series.attrs["auction"]:
        return
    try:
        # Meter readings are not refused here, since only their unit is wanted.
        as_power = power_series(file, PowerOptions.create(**options, cumulative=False))
    except EnergyGymError:
        return
    reading = as_power.attrs["reading"]
    if reading["unit"] != "MW" and not math.isclose(as_power.mean(), series.mean()):
        raise FileError(
            f"{reading['unit_from']} gives the unit {reading['unit']}, which a file of prices would lose; "
            f"write {file.name} in MW with `energy-gym power FILE --out CLEAN`"
        )


def prices(
    context: typer.Context,
    file: PriceFile,
    zone: Zone = None,
    tz: TimeZone = None,
    out: Annotated[Path | None, typer.Option(help="Write the clean series to this CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read a price file, and show what was read.

    These settle an ambiguous one: --dayfirst true|false, --decimal MARK, --duplicates first|last|mean,
    --stamps start|end, --time-column NAME, --price-column NAME, --where COLUMN=VALUE, --encoding NAME,
    --sheet NAME, --header-row NUMBER, --time-format FORMAT, --year YEAR, --step-minutes NUMBER.
    """
    options = keywords(context.args, reader_option_names("prices"))
    series = energy_gym.read_prices(file, zone, tz, **options)
    if out is not None:
        keep_apart([file], [("out", out)])
        _refuse_to_drop_a_unit(file, series, {**options, "zone": zone, "tz": tz})
        write_text(out, series.to_csv(lineterminator="\n"))
    describe(file, series, "price", series.attrs["unit"], as_json)


def power(
    context: typer.Context,
    file: PriceFile,
    column: Annotated[str | None, typer.Option(help="The column of values, where there are several.")] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of the file: W, kW, MW, Wh, kWh or MWh.")] = None,
    zone: Zone = None,
    tz: TimeZone = None,
    out: Annotated[Path | None, typer.Option(help="Write the clean series to this CSV, in MW.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read a file of load or generation, and show what was read.

    The values are converted to MW. --cumulative says that the values are running meter readings.

    These settle an ambiguous file: --dayfirst true|false, --decimal MARK, --duplicates first|last|mean,
    --stamps start|end, --time-column NAME, --where COLUMN=VALUE, --encoding NAME,
    --sheet NAME, --header-row NUMBER, --time-format FORMAT, --year YEAR, --step-minutes NUMBER.
    """
    options = keywords(context.args, reader_option_names("power"))
    series = energy_gym.read_power(
        file, **{"column": column, "unit": unit, "zone": zone, "tz": tz, **options}
    )
    if out is not None:
        keep_apart([file], [("out", out)])
        write_text(out, series.to_csv(lineterminator="\n"))
    describe(file, series, str(series.name), "MW", as_json)


def backtest(
    context: typer.Context,
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="The prices, as `prices` reads them. A site with --import-price and --export-price needs none.",
        ),
    ] = None,
    market: Annotated[str, typer.Option(help="arbitrage, site or bidding.")] = "arbitrage",
    train: Annotated[
        str | None, typer.Option(help="The period to learn from: 2011, 2011-06 or 2011-01-01:2011-06-30.")
    ] = None,
    test: Annotated[
        str | None, typer.Option(help="The period to test on. Without periods, the series is halved.")
    ] = None,
    agent: Annotated[str, typer.Option(help="See `energy-gym list --agents`.")] = "price-aware-dp",
    zone: Zone = None,
    tz: TimeZone = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="Folder for report.html and dispatch.csv.")] = Path(
        "out/backtest"
    ),
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the trained agent, for `schedule`.")
    ] = None,
    as_json: AsJson = False,
    timing: Annotated[
        str | None,
        typer.Option(
            help="What the battery knows when it acts: price (the default), bids, day-ahead or published."
        ),
    ] = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Forecasts that are published a day ahead.")
    ] = None,
    generation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A site's generation, as `power` reads it.")
    ] = None,
    load: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A site's load, as `power` reads it.")
    ] = None,
) -> None:
    """Find what a battery would have earned or saved.

    An agent learns from one period of your data, and runs the battery through a later one. The report sets the
    result beside hindsight, which is the most that perfect foresight could have gained.

    The battery's parameters, the agent's settings and the options of `prices` may follow: --capacity-mwh 2.
    --power-kw, --capacity-kwh, --import-limit-kw and --export-limit-kw may stand for those in MW and MWh.
    Several powers or capacities compare sizes: --capacity-mwh 1,2,4.

    A site's --import-price and --export-price are each a file, or 1, 24 or 168 numbers with commas between them.
    A site takes each option of `power` for either series: --load-unit kWh, --generation-tz UTC.
    """
    # These are imported here, so that the other commands start sooner.
    from energy_gym.problems.markets.price_units import price_unit_check, require_same_unit
    from energy_gym_baselines.backtests import backtesting, dispatch_file, report, sizes
    from energy_gym_baselines.cli.backtest_options import read_options
    from energy_gym_baselines.cli.backtest_output import print_backtest, print_sizes

    # typer takes the first word that it does not know for the file, even if that word is an option.
    words = context.args if file is None else [file, *context.args]
    declared = {
        "timing": timing,
        "forecasts": forecasts,
        "generation": generation,
        "load": load,
        "zone": zone,
    }
    options = read_options(words, market, agent, declared)
    if save is not None and options.compares_sizes:
        raise ParameterError(
            "--save keeps the agent of one size; run the backtest again with the size that you pick"
        )

    page_path = out / "report.html"
    dispatch_path = out / "dispatch.csv"
    targets = [("out", page_path), ("out", dispatch_path), *([] if save is None else [("save", save)])]
    keep_apart(options.inputs, targets)
    for _, target in targets:
        require_writable(target)

    series = None
    if options.prices is not None:
        series = energy_gym.read_prices(options.prices, tz=tz, **options.reading)
        price_unit = optional(price_unit_check)("price_unit", options.battery.get("price_unit"))
        require_same_unit("prices", series, price_unit)
    arguments = (series, market, train, test, agent, seed, options.settings)
    battery = {"tz": tz, **options.battery}
    if options.compares_sizes:
        comparison = sizes.compare_sizes(*arguments, progress=True, **battery)
        write_text(dispatch_path, dispatch_file.sizes_csv(comparison))
        write_text(page_path, report.sizes_page(comparison, options.inputs[0].name))
        figures = comparison.as_dict()
        show = partial(print_sizes, comparison)
    else:
        result = backtesting.backtest(*arguments, progress=True, **battery)
        write_text(dispatch_path, dispatch_file.dispatch_csv(result))
        write_text(page_path, report.report_page(result, options.inputs[0].name))
        if save is not None and result.learner is not None:
            result.learner.save(save)
        figures = result.as_dict()
        show = partial(print_backtest, result)

    if as_json:
        saved = None if save is None else str(save)
        print_json({**figures, "report": str(page_path), "dispatch": str(dispatch_path), "saved": saved})
        return
    show()
    print(f"Report: {page_path}\nDispatch: {dispatch_path}")
    if save is not None:
        print(f"Agent: {save}")
